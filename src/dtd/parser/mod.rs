//! Parses markup declarations. The production of XML 1.0 stands above each function.
//!
//! An error of syntax stops the parser. A broken validity constraint is recorded as a problem,
//! since it matters only to those who validate or publish.

mod attributes;
mod content;

use std::path::Path;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::access::Files;
use super::input::Input;
use super::{AttributeDecl, AttributeKind, Automaton, Content, Dtd};
use crate::error::Place;
use crate::xml::{self, Entity, EntityValue, ExternalId};
use crate::{Error, Result};

pub(super) struct Parser<'a> {
    input: Input<'a>,
    parsed: Parsed,
    notations: HashSet<String>,
    /// A notation may be declared after its use.
    notation_uses: Vec<(String, Place)>,
    /// Whether the declaration being read is outside the document's own text.
    external: bool,
    /// The steps that compiling content models has taken.
    effort: usize,
}

/// A DTD, with what only a reader of documents needs to know about it.
#[derive(Default)]
pub(super) struct Parsed {
    pub dtd: Dtd,
    /// Also of elements that are not declared, which still get their default values.
    pub attributes: HashMap<String, Vec<AttributeDecl>>,
    /// The elements, and the pairs `element attribute`, on which a standalone document may not rely.
    pub declared_externally: HashSet<String>,
    pub problems: Vec<Error>,
    /// Why declarations may be missing.
    pub unread: Option<Error>,
}

impl Parsed {
    /// Fails with the DTD's own validity errors.
    pub fn check(&self) -> Result<()> {
        const SHOWN: usize = 5;
        let Some((first, others)) = self.problems.split_first() else { return Ok(()) };
        let also = others.iter().take(SHOWN).map(|other| format!("also: {}", other.message()));
        let more = (others.len() > SHOWN).then(|| format!("and {} more", others.len() - SHOWN));
        Err(also.chain(more).fold(first.clone(), Error::note))
    }
}

impl<'a> Parser<'a> {
    pub fn new(files: &'a mut Files) -> Self {
        Self {
            input: Input::new(files),
            parsed: Parsed::default(),
            notations: HashSet::default(),
            notation_uses: Vec::new(),
            external: false,
            effort: 0,
        }
    }

    /// Parses an external subset that the user named.
    pub fn parse_chosen_file(&mut self, path: &Path) -> Result<()> {
        self.input.files.allow_beside(path);
        self.parse_external_subset(path, &xml::read_text(path)?)
    }

    /// `doctypedecl ::= '<!DOCTYPE' S Name (S ExternalID)? S? ('[' intSubset ']' S?)? '>'`
    ///
    /// Gives the name of the root element, and the identifier of the external subset.
    pub fn parse_doctype(
        &mut self,
        document: &Path,
        text: &str,
        start: Place,
    ) -> Result<(String, Option<ExternalId>)> {
        self.input.start_doctype(document, text, start);
        self.input.expect("<!DOCTYPE")?;
        self.input.expect_space()?;
        let root = self.input.expect_name("the name of the root element")?;
        self.input.skip_space()?;
        let has_id = !self.input.rest().starts_with(['[', '>']);
        let id = has_id.then(|| self.parse_external_id(false)).transpose()?;
        self.input.skip_space()?;
        if self.input.eat("[") {
            self.parse_declarations()?;
            if !self.input.eat("]") {
                return Err(self.input.expected("a declaration such as <!ELEMENT …>, or `]>`"));
            }
            self.input.skip_space()?;
        }
        self.input.expect(">").map(|()| (root, id))
    }

    /// Parses the external subset that the DOCTYPE at `place` names. A failure is a problem, which
    /// stops only those who validate.
    pub fn parse_named_subset(&mut self, id: &ExternalId, place: Place) {
        let outcome = match self.input.files.locate_schema(id, "dtd") {
            Ok(path) => {
                xml::read_text(&path).and_then(|text| self.parse_external_subset(&path, &text))
            }
            Err(error) => Err(error.help("name a local copy of the DTD with --dtd")),
        };
        if let Err(error) = outcome {
            self.input.leave_unread(error.at(place));
        }
    }

    /// `extSubset ::= TextDecl? (markupdecl | conditionalSect | DeclSep)*`
    fn parse_external_subset(&mut self, path: &Path, text: &str) -> Result<()> {
        self.input.start_file(path, text)?;
        self.parse_declarations()?;
        if self.input.rest().is_empty() { Ok(()) } else { Err(self.expected_declaration()) }
    }

    fn expected_declaration(&self) -> Error {
        let error = self.input.expected("a declaration such as <!ELEMENT …>");
        match self.input.rest().starts_with("<!DOCTYPE") {
            true => error.help("a DTD file holds only what stands between a DOCTYPE's `[` and `]`"),
            false => error,
        }
    }

    /// Reads up to the end of the subset, or to the first thing that is no declaration.
    fn parse_declarations(&mut self) -> Result<()> {
        let mut open_sections = Vec::new();
        loop {
            self.input.skip_between_declarations()?;
            let entity = self.input.entity_id();
            self.external = self.input.in_entity() || !self.input.in_internal_subset();
            if self.input.eat("<!--") {
                self.input.take_until("--", "the comment")?;
                if !self.input.eat(">") {
                    return Err(self.input.error("a comment cannot hold `--`"));
                }
            } else if self.input.eat("<?") {
                self.parse_processing_instruction()?;
            } else if self.input.eat("<![") {
                open_sections.extend(self.parse_section_start(entity)?.then_some(entity));
            } else if !open_sections.is_empty() && self.input.eat("]]>") {
                self.check_nesting(open_sections.pop().unwrap_or(entity), "conditional section");
            } else if self.parse_declaration()? {
                self.input.skip_space()?;
                self.input.expect(">")?;
                self.check_nesting(entity, "declaration");
            } else if self.input.rest().is_empty() && !open_sections.is_empty() {
                return Err(self.input.error("a conditional section has no closing `]]>`"));
            } else if self.input.in_entity() || !open_sections.is_empty() {
                return Err(self.expected_declaration());
            } else {
                return Ok(());
            }
        }
    }

    /// `markupdecl ::= elementdecl | AttlistDecl | EntityDecl | NotationDecl`, up to its `>`
    fn parse_declaration(&mut self) -> Result<bool> {
        let parse = match () {
            () if self.input.eat("<!ELEMENT") => Self::parse_element,
            () if self.input.eat("<!ATTLIST") => Self::parse_attribute_list,
            () if self.input.eat("<!ENTITY") => Self::parse_entity,
            () if self.input.eat("<!NOTATION") => Self::parse_notation,
            () => return Ok(false),
        };
        self.input.expect_space()?;
        parse(self).map(|()| true)
    }

    fn check_nesting(&mut self, began_in: usize, what: &str) {
        if self.input.entity_id() != began_in {
            self.input.problem(format!("this {what} begins and ends in different entities"));
        }
    }

    /// `PI ::= '<?' PITarget (S Char*)? '?>'`
    fn parse_processing_instruction(&mut self) -> Result<()> {
        if self.input.expect_name("a name")?.eq_ignore_ascii_case("xml") {
            return Err(self.input.error("`<?xml …?>` can only stand at the very start of a file"));
        }
        if !self.input.rest().starts_with(xml::is_space) {
            return self.input.expect("?>");
        }
        self.input.take_until("?>", "the processing instruction").map(drop)
    }

    /// `conditionalSect ::= '<![' S? ('INCLUDE' | 'IGNORE') S? '[' … ']]>'`
    ///
    /// Says whether the section is included. An ignored one is skipped whole.
    fn parse_section_start(&mut self, entity: usize) -> Result<bool> {
        if self.input.in_internal_subset() && !self.input.in_entity() {
            return Err(self.input.error("a conditional section can only stand in a DTD file"));
        }
        self.input.skip_space()?;
        let included = self.input.eat("INCLUDE");
        if !included && !self.input.eat("IGNORE") {
            return Err(self.input.expected("INCLUDE or IGNORE"));
        }
        self.input.skip_space()?;
        self.input.expect("[")?;
        self.check_nesting(entity, "conditional section");
        let mut depth = usize::from(!included);
        while depth > 0 {
            self.input.close_finished_entity();
            depth += self.input.take_until("]]>", "the ignored section")?.matches("<![").count();
            depth -= 1;
        }
        Ok(included)
    }

    /// `EntityDecl ::= '<!ENTITY' S ('%' S)? Name S (EntityValue | ExternalID NDataDecl?) S? '>'`
    fn parse_entity(&mut self) -> Result<()> {
        let is_parameter = self.input.eat("%");
        if is_parameter {
            self.input.expect_space()?;
        }
        let name = self.input.expect_name("the entity's name")?;
        self.input.expect_space()?;
        let value = if self.input.at_quote() {
            EntityValue::Internal(self.input.expect_entity_value()?.into())
        } else {
            let id = self.parse_external_id(false)?;
            if self.input.skip_space()? && !is_parameter && self.input.eat("NDATA") {
                self.input.expect_space()?;
                let notation = self.input.expect_name("the name of a notation")?;
                self.notation_uses.push((notation, self.input.place()));
                EntityValue::Unparsed
            } else {
                EntityValue::External(id)
            }
        };
        // The first declaration binds, which is how a document overrides its DTD.
        if is_parameter {
            self.input.parameters.entry(name).or_insert(value);
        } else {
            let entity = Entity { value, declared_externally: self.external };
            self.parsed.dtd.entities.by_name.entry(name).or_insert(entity);
        }
        Ok(())
    }

    /// `ExternalID ::= 'SYSTEM' S SystemLiteral | 'PUBLIC' S PubidLiteral S SystemLiteral`
    fn parse_external_id(&mut self, public_is_enough: bool) -> Result<ExternalId> {
        let mut id =
            ExternalId { public: None, system: String::new(), folder: self.input.folder() };
        if self.input.eat("PUBLIC") {
            self.input.expect_space()?;
            let public = self.input.expect_quoted("the public identifier")?;
            let allowed =
                |c: char| c.is_ascii_alphanumeric() || " \n-'()+,./:=?;!*#@$_%".contains(c);
            if let Some(c) = public.chars().find(|&c| !allowed(c)) {
                return Err(self.input.error(format!("a public identifier cannot hold {c:?}")));
            }
            id.public = Some(public.split_whitespace().collect::<Vec<_>>().join(" "));
        } else if !self.input.eat("SYSTEM") {
            return Err(self.input.expected("SYSTEM or PUBLIC"));
        }
        let spaced = self.input.skip_space()?;
        if public_is_enough && id.public.is_some() && !self.input.at_quote() {
            return Ok(id);
        }
        if !spaced {
            return Err(self.input.expected("white space and a system identifier"));
        }
        id.system = self.input.expect_quoted("the system identifier")?;
        Ok(id)
    }

    /// `NotationDecl ::= '<!NOTATION' S Name S (ExternalID | PublicID) S? '>'`
    fn parse_notation(&mut self) -> Result<()> {
        let name = self.input.expect_name("the notation's name")?;
        if let Some(name) = self.notations.replace(name) {
            self.input.problem(format!("notation `{name}` is declared twice"));
        }
        self.input.expect_space()?;
        self.parse_external_id(true).map(drop)
    }

    /// Joins elements to their attributes, and makes the checks that need the whole DTD.
    pub fn finish(self) -> Parsed {
        let mut parsed =
            Parsed { problems: self.input.problems, unread: self.input.unread, ..self.parsed };
        for (name, place) in self.notation_uses {
            if !self.notations.contains(&name) {
                let error = Error::input(format!("notation `{name}` is not declared"));
                parsed.problems.push(error.at(place));
            }
        }
        let any = Arc::new(Automaton::any_of(parsed.dtd.elements().map(|element| &element.name)));
        for element in &mut parsed.dtd.elements {
            element.attributes = parsed.attributes.get(&element.name).cloned().unwrap_or_default();
            let mut kinds = element.attributes.iter().map(|attribute| &attribute.kind);
            match element.content {
                Content::Any => element.automaton = Arc::clone(&any),
                Content::Empty if kinds.any(|kind| matches!(kind, AttributeKind::Notation(_))) => {
                    let message =
                        format!("<{}> is EMPTY, so it cannot have a NOTATION", element.name);
                    parsed.problems.push(Error::input(message).at(element.place.clone()));
                }
                _ => {}
            }
        }
        parsed
    }
}

//! Parses element declarations and their content models.

use std::sync::Arc;

use foldhash::HashSet;

use super::Parser;
use crate::dtd::{Automaton, Content, ElementDecl, Particle, Repeat, Term};
use crate::{Error, ErrorKind, Result};

/// Bounds every recursion over a content model.
const MAX_GROUP_DEPTH: usize = 128;

impl Parser<'_> {
    /// `elementdecl ::= '<!ELEMENT' S Name S contentspec S? '>'`
    pub(super) fn parse_element(&mut self) -> Result<()> {
        let place = self.input.place();
        let name = self.input.expect_name("the element's name")?;
        self.input.expect_space()?;
        let content = self.parse_content()?;
        if let Some(first) = self.parsed.dtd.element(&name) {
            let error = Error::input(format!("<{name}> is declared twice")).at(place);
            self.input.problems.push(error.note(format!("first at {}", first.place)));
            return Ok(());
        }
        let automaton = match &content {
            Content::Empty | Content::Any => Automaton::any_of([]),
            Content::Mixed(names) => Automaton::any_of(names),
            Content::Children(model) => Automaton::compile(&name, model, &mut self.effort)
                .unwrap_or_else(|error| {
                    self.input.problems.push(error.at(place.clone()));
                    Automaton::any_of([])
                }),
        };
        if self.external {
            self.parsed.declared_externally.insert(name.clone());
        }
        let (dtd, automaton) = (&mut self.parsed.dtd, Arc::new(automaton));
        dtd.positions.insert(name.clone(), dtd.elements.len());
        dtd.elements.push(ElementDecl { name, content, attributes: Vec::new(), automaton, place });
        Ok(())
    }

    /// `contentspec ::= 'EMPTY' | 'ANY' | Mixed | children`
    fn parse_content(&mut self) -> Result<Content> {
        if self.input.eat("EMPTY") {
            return Ok(Content::Empty);
        }
        if self.input.eat("ANY") {
            return Ok(Content::Any);
        }
        let entity = self.input.entity_id();
        if !self.input.eat("(") {
            return Err(self.input.expected("EMPTY, ANY or `(`"));
        }
        self.input.skip_space()?;
        match self.input.eat("#PCDATA") {
            true => self.parse_mixed(entity).map(Content::Mixed),
            false => self.parse_group(entity, 1).map(Content::Children),
        }
    }

    /// `Mixed ::= '(' S? '#PCDATA' (S? '|' S? Name)* S? ')*' | '(' S? '#PCDATA' S? ')'`
    fn parse_mixed(&mut self, entity: usize) -> Result<Vec<String>> {
        let form = "text mixes with elements only as in `(#PCDATA | a | b)*`";
        let (mut names, mut seen) = (Vec::new(), HashSet::default());
        loop {
            self.input.skip_space()?;
            if !self.input.eat("|") {
                break;
            }
            self.input.skip_space()?;
            let name = self.input.expect_name("an element's name")?;
            match seen.insert(name.clone()) {
                true => names.push(name),
                false => self.input.problem(format!("<{name}> is listed twice in mixed content")),
            }
        }
        if !self.input.eat(")*") {
            let closing = if names.is_empty() { ")" } else { ")*" };
            self.input.expect(closing).map_err(|error| error.help(form))?;
        }
        self.check_nesting(entity, "group");
        Ok(names)
    }

    /// `choice ::= '(' S? cp (S? '|' S? cp)+ S? ')'` and `seq ::= '(' S? cp (S? ',' S? cp)* S? ')'`
    fn parse_group(&mut self, entity: usize, depth: usize) -> Result<Particle> {
        if depth > MAX_GROUP_DEPTH {
            let message = format!("groups are nested more than {MAX_GROUP_DEPTH} deep");
            return Err(Error::new(ErrorKind::Limit, message).at(self.input.place()));
        }
        let mut parts = vec![self.parse_particle(depth)?];
        let separator = if self.input.rest().starts_with('|') { "|" } else { "," };
        while self.input.eat(separator) {
            parts.push(self.parse_particle(depth)?);
        }
        if !self.input.eat(")") {
            let separators = if parts.len() == 1 { ",`, `|" } else { separator };
            return Err(self.input.expected(&format!("`{separators}` or `)`")));
        }
        self.check_nesting(entity, "group");
        let term = if separator == "|" { Term::Choice(parts) } else { Term::Sequence(parts) };
        Ok(Particle { term, repeat: self.parse_repeat() })
    }

    /// `cp ::= (Name | choice | seq) ('?' | '*' | '+')?`, with the white space around it
    fn parse_particle(&mut self, depth: usize) -> Result<Particle> {
        self.input.skip_space()?;
        let entity = self.input.entity_id();
        let particle = if self.input.eat("(") {
            self.parse_group(entity, depth + 1)?
        } else {
            let term = Term::Name(self.input.expect_name("an element's name or `(`")?);
            Particle { term, repeat: self.parse_repeat() }
        };
        self.input.skip_space()?;
        Ok(particle)
    }

    fn parse_repeat(&mut self) -> Repeat {
        let marks = [("?", Repeat::Optional), ("*", Repeat::Star), ("+", Repeat::Plus)];
        marks.into_iter().find(|(mark, _)| self.input.eat(mark)).map_or(Repeat::One, |mark| mark.1)
    }
}

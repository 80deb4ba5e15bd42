//! Validates a document in one pass, with one automaton state for each open element.

use std::path::Path;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::parser::Parsed;
use super::{
    Access, AttributeDecl, AttributeDefault, AttributeKind, Automaton, Content, ElementDecl, Files,
    Loader, State,
};
use crate::error::Place;
use crate::xml::{Attribute, Decoder, Event, Reader, Tag, TextForm, is_blank};
use crate::{Error, Result};

/// What validation found. The document is valid if there are no problems.
#[derive(Default)]
pub struct Verdict {
    pub elements: u64,
    pub problems: Vec<Error>,
}

/// Checks `document` against `dtd`, or else against its DOCTYPE, up to `max_problems` problems.
/// Fails if the DTD cannot be read or is broken itself.
pub fn validate(
    document: &Path,
    dtd: Option<&Path>,
    access: &Access,
    max_problems: usize,
) -> Result<Verdict> {
    validate_from(Decoder::open(document)?, document, dtd, access, max_problems)
}

/// Like [`validate`], for `input` that stands in for the file `document`.
pub fn validate_from(
    input: Decoder,
    document: &Path,
    dtd: Option<&Path>,
    access: &Access,
    max_problems: usize,
) -> Result<Verdict> {
    let mut reader =
        Reader::new(input, Loader::new(document, dtd, Files::beside(document, access), true));
    while reader.advance()? && reader.depth() == 0 {}
    let parsed = Rc::clone(&reader.resolver().parsed);
    let mut validator = Validator {
        parsed: &parsed,
        standalone: reader.is_standalone() && dtd.is_none(),
        open: Vec::new(),
        ids: HashSet::default(),
        awaited_ids: HashMap::default(),
        verdict: Verdict::default(),
    };
    while validator.verdict.problems.len() < max_problems {
        validator.check(&reader);
        match reader.advance() {
            Ok(true) => continue,
            Ok(false) => validator.report_awaited_ids(),
            Err(malformed) => validator.verdict.problems.push(malformed),
        }
        break;
    }
    validator.verdict.problems.truncate(max_problems);
    Ok(validator.verdict)
}

struct Validator<'a> {
    parsed: &'a Parsed,
    standalone: bool,
    /// `None` once an element's content has a problem, since what follows would only repeat it.
    open: Vec<Option<(&'a ElementDecl, State)>>,
    ids: HashSet<Box<str>>,
    /// Each ID that has been referred to but not seen, with the first reference.
    awaited_ids: HashMap<Box<str>, Place>,
    verdict: Verdict,
}

impl<'a> Validator<'a> {
    fn check(&mut self, reader: &Reader<Loader>) {
        let event = reader.event();
        if let Some(slot) = self.open.last_mut()
            && let Some((parent, state)) = slot
            && let Err(error) = check_content(parent, state, event)
        {
            let model = format!("<!ELEMENT {} {}>", parent.name, parent.content);
            *slot = None;
            self.report(reader, error.note(shorten(&model, 300)));
        }
        match event {
            Event::Start(tag) => self.start(reader, tag),
            Event::End(_) => drop(self.open.pop()),
            Event::Text(text, _) if self.standalone && !text.is_empty() => {
                if let Some(Some((parent, _))) = self.open.last()
                    && matches!(parent.content, Content::Children(_))
                    && self.parsed.declared_externally.contains(&parent.name)
                {
                    let what = format!("to ignore the white space in <{}>", parent.name);
                    self.report_not_standalone(reader, &what);
                }
            }
            _ => {}
        }
    }

    fn start(&mut self, reader: &Reader<Loader>, tag: Tag<'_>) {
        self.verdict.elements += 1;
        let name = tag.name;
        if self.open.is_empty()
            && let Some(root) = reader.resolver().root.as_ref().filter(|root| *root != name)
        {
            let message = format!("the root is <{name}>, but the DOCTYPE names <{root}>");
            self.report(reader, Error::input(message));
        }
        let dtd = &self.parsed.dtd;
        let element = dtd.element(name);
        self.open.push(element.map(|element| (element, Automaton::START)));
        let Some(element) = element else {
            let error = Error::input(format!("<{name}> is not declared"));
            return self.report(reader, error.suggest(name, dtd.elements().map(|e| &*e.name)));
        };
        for attribute in tag.attributes() {
            match element.attributes.iter().find(|declared| declared.name == attribute.name) {
                Some(declared) => self.check_attribute(reader, name, declared, attribute),
                None => {
                    let known = element.attributes.iter().map(|declared| &*declared.name);
                    let message = format!("`{}` is not an attribute of <{name}>", attribute.name);
                    self.report(reader, Error::input(message).suggest(attribute.name, known));
                }
            }
        }
        for declared in &element.attributes {
            if declared.default == AttributeDefault::Required
                && tag.attribute(&declared.name).is_none()
            {
                let message = format!("<{name}> lacks the required attribute `{}`", declared.name);
                self.report(reader, Error::input(message));
            }
        }
    }

    fn check_attribute(
        &mut self,
        reader: &Reader<Loader>,
        element: &str,
        declared: &AttributeDecl,
        attribute: Attribute<'_>,
    ) {
        let Attribute { name, value, .. } = attribute;
        let problem = |reason: &str| {
            Error::input(format!("in <{element}>, {name}=\"{}\" {reason}", shorten(value, 80)))
        };
        if let Err(reason) = declared.check(value, &self.parsed.dtd) {
            return self.report(reader, problem(&reason));
        }
        match declared.kind {
            AttributeKind::Id if !self.ids.insert(value.into()) => {
                self.report(reader, problem("is the ID of an earlier element"));
            }
            AttributeKind::Id => drop(self.awaited_ids.remove(value)),
            AttributeKind::Idref | AttributeKind::Idrefs => {
                for id in value.split(' ').filter(|&id| !self.ids.contains(id)) {
                    self.awaited_ids.entry(id.into()).or_insert_with(|| reader.place());
                }
            }
            _ => {}
        }
        if self.standalone
            && (attribute.written.is_none() || attribute.collapsed)
            && self.parsed.declared_externally.contains(&format!("{element} {name}"))
        {
            self.report_not_standalone(
                reader,
                &format!("for the value of `{name}` in <{element}>"),
            );
        }
    }

    fn report_not_standalone(&mut self, reader: &Reader<Loader>, purpose: &str) {
        self.standalone = false;
        let message = format!("the document is standalone, but needs the external DTD {purpose}");
        self.report(reader, Error::input(message).help("remove standalone=\"yes\""));
    }

    fn report_awaited_ids(&mut self) {
        let mut awaited: Vec<_> = self.awaited_ids.drain().collect();
        awaited.sort_by(|(a, at), (b, bt)| (at.line, at.column, a).cmp(&(bt.line, bt.column, b)));
        let error = |(id, place)| Error::input(format!("no element has the ID \"{id}\"")).at(place);
        self.verdict.problems.extend(awaited.into_iter().map(error));
    }

    #[cold]
    fn report(&mut self, reader: &Reader<Loader>, problem: Error) {
        self.verdict.problems.push(reader.at_event(problem));
    }
}

/// Moves `state` past `event`, if the content of `parent` allows it.
#[inline]
fn check_content(parent: &ElementDecl, state: &mut State, event: Event<'_>) -> Result<()> {
    let found = match (event, &parent.content) {
        (Event::End(_), _) if parent.automaton.accepts(*state) => return Ok(()),
        (Event::End(name), _) => format!("</{name}>"),
        (_, Content::Empty) => {
            return Err(Error::input(format!("<{}> is EMPTY, but has content", parent.name)));
        }
        (Event::Start(tag), _) => match parent.automaton.next(*state, tag.name) {
            Some(next) => {
                *state = next;
                return Ok(());
            }
            None => format!("<{}>", tag.name),
        },
        (Event::Text(text, form), Content::Children(_))
            if form != TextForm::Literal || !is_blank(text) =>
        {
            "text".to_owned()
        }
        _ => return Ok(()),
    };
    Err(unexpected(parent, *state, &found))
}

#[cold]
fn unexpected(parent: &ElementDecl, state: State, found: &str) -> Error {
    let names = parent.automaton.expected(state);
    let mut expected: Vec<_> = names.iter().map(|name| format!("<{name}>")).collect();
    if matches!(parent.content, Content::Mixed(_) | Content::Any) {
        expected.insert(0, "text".to_owned());
    }
    if parent.automaton.accepts(state) {
        expected.push(format!("</{}>", parent.name));
    }
    let expected = shorten(&expected.join(" or "), 200);
    Error::input(format!("in <{}>, expected {expected}, found {found}", parent.name))
}

fn shorten(text: &str, length: usize) -> String {
    text.char_indices().nth(length).map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

//! Guards: the checks of validity that only the data can decide.

use super::document::{Placed, Visitor, forbidden_char};
use super::pool::{Chunk, Node, NodeId};
use super::template::{Element, Step};
use super::walk::Forest;
use super::{Document, tuple};
use crate::dtd::{AttributeDefault, Automaton, Dtd, ElementDecl};
use crate::grammar::Source;
use crate::{Error, ErrorKind};

/// A failed guard. Its path is found only if it is reported.
pub struct Violation {
    pub message: String,
    pub notes: Vec<String>,
    /// The offset of the rule in the grammar.
    pub at: usize,
    pub row: NodeId,
    /// The element at fault, unless it is the one around the row.
    pub element: Option<*const Element>,
}

impl Violation {
    fn of(placed: Placed<'_>, at: usize, message: String, note: String) -> Box<Self> {
        Box::new(Self {
            message,
            notes: vec![note],
            at,
            row: placed.row,
            element: Some(placed.element),
        })
    }

    /// The error, if the row occurs in `forest` at all.
    pub fn locate(&self, forest: Forest<'_>, source: &Source) -> Option<Error> {
        Some(self.report(forest.document, &forest.locate(self.row, self.element)?, source))
    }

    pub fn report(&self, document: &Document, path: &str, source: &Source) -> Error {
        let error = Error::new(ErrorKind::Invalid, &self.message).at(source.place(self.at));
        self.notes
            .iter()
            .fold(error.note(whereabouts(path, &document.describe(self.row))), Error::note)
    }
}

pub fn whereabouts(path: &str, row: &str) -> String {
    let path = if path.is_empty() { "/" } else { path };
    if row.is_empty() { format!("at {path}") } else { format!("at {path}, where {row}") }
}

pub fn check_text(
    text: &str,
    row: NodeId,
    element: Option<&Element>,
    at: usize,
) -> Result<(), Box<Violation>> {
    let Some(forbidden) = forbidden_char(text) else { return Ok(()) };
    Err(Box::new(Violation {
        message: format!(
            "{} holds U+{:04X}, which XML 1.0 forbids",
            tuple::show(Some(text)),
            u32::from(forbidden)
        ),
        notes: vec!["help: correct the value, or give --invalid-chars replace or drop".to_owned()],
        at,
        row,
        element: element.map(std::ptr::from_ref),
    }))
}

/// Checks the attributes of an element, and gives their size.
pub fn check_attributes(
    document: &Document,
    row: &Node,
    placed: Placed<'_>,
    dtd: &Dtd,
) -> Result<usize, Box<Violation>> {
    let mut size = 0;
    for attribute in &placed.element.attributes {
        let subject = || format!("the attribute `{}` of <{}>", attribute.name, placed.element.name);
        let fail = |message, help: &str| {
            Err(Violation::of(placed, attribute.at, message, format!("help: {help}")))
        };
        let Some(value) = document.attribute(row, attribute) else {
            if attribute
                .guard
                .as_ref()
                .is_some_and(|it| matches!(it.default, AttributeDefault::Required))
            {
                let message = format!("{} is #REQUIRED, but its value is NULL", subject());
                return fail(message, "give it a value with coalesce(…), or leave such rows out");
            }
            continue;
        };
        check_text(&value, placed.row, Some(placed.element), attribute.at)?;
        if let Some(Err(fault)) =
            attribute.guard.as_ref().map(|declared| declared.check(&value, dtd))
        {
            let message = format!("{} is {}, which {fault}", subject(), tuple::show(Some(&value)));
            return fail(message, "correct the value, or convert it in the rule");
        }
        size += attribute.name.len() + value.len() + 4;
    }
    Ok(size)
}

/// Runs an element's children through its content model.
pub struct ContentGuard<'a> {
    declaration: &'a ElementDecl,
    state: u32,
    /// The first child that did not fit, and its rule.
    misfit: Option<(String, usize)>,
}

impl<'a> ContentGuard<'a> {
    pub fn new(declaration: &'a ElementDecl) -> Self {
        Self::resume(declaration, Automaton::START)
    }

    pub fn resume(declaration: &'a ElementDecl, state: u32) -> Self {
        Self { declaration, state, misfit: None }
    }

    /// Where the children so far have led, unless one of them did not fit.
    pub fn state(&self) -> Option<u32> {
        self.misfit.is_none().then_some(self.state)
    }

    pub fn step(&mut self, child: &Element, at: usize) {
        match self.declaration.automaton.next(self.state, &child.name) {
            _ if self.misfit.is_some() => {}
            Some(next) => self.state = next,
            None => self.misfit = Some((child.name.clone(), at)),
        }
    }

    /// Checks the children, once all have passed.
    pub fn check(&self, document: &Document, placed: Placed<'_>) -> Result<(), Box<Violation>> {
        let ElementDecl { name, content, automaton, .. } = self.declaration;
        if self.misfit.is_none() && automaton.accepts(self.state) {
            return Ok(());
        }
        let expected = automaton.expected(self.state);
        let wanted =
            expected.iter().map(|name| format!("<{name}>")).collect::<Vec<_>>().join(" or ");
        let needed = self.rule_of_missing_child(document, placed);
        let (message, at) = match (&self.misfit, needed) {
            (_, Some((child, at))) => {
                (format!("<{name}> needs a <{child}>, but its rule gave none"), at)
            }
            (Some((child, at)), _) if expected.is_empty() => {
                (format!("<{name}> has room for no further <{child}>"), *at)
            }
            (Some((child, at)), _) => {
                (format!("<{name}> has a <{child}> where only {wanted} can follow"), *at)
            }
            (None, None) => (format!("<{name}> ends where it needs {wanted}"), placed.element.at),
        };
        Err(Violation::of(placed, at, message, format!("the DTD says <!ELEMENT {name} {content}>")))
    }

    /// A child that would have let the content go on, and a rule of the element that makes such.
    fn rule_of_missing_child<'d>(
        &self,
        document: &'d Document,
        placed: Placed<'d>,
    ) -> Option<(&'d str, usize)> {
        let automaton = &self.declaration.automaton;
        let helps = |child: &Element| {
            automaton.next(self.state, &child.name).is_some_and(|next| match &self.misfit {
                Some((misfit, _)) => automaton.next(next, misfit).is_some(),
                None => automaton.accepts(next),
            })
        };
        let mut pending =
            vec![(document.template(document.node(placed.row)), &placed.element.content[..], None)];
        while let Some((template, steps, rule_at)) = pending.pop() {
            for step in steps {
                match step {
                    Step::Element(child) if helps(child) => {
                        return Some((&child.name, rule_at.unwrap_or(child.at)));
                    }
                    Step::When(_, then, otherwise) => {
                        pending.extend([then, otherwise].map(|it| (template, &it[..], rule_at)))
                    }
                    Step::List(slot) => {
                        let below = &document.layout.templates[template.slots[*slot].rule];
                        pending.push((below, &below.steps, Some(below.at)));
                    }
                    _ => {}
                }
            }
        }
        None
    }
}

pub fn check_content(document: &Document, placed: Placed<'_>) -> Result<(), Box<Violation>> {
    let Some(declaration) = &placed.element.guard else { return Ok(()) };
    let mut feeder = Feeder { document, guard: ContentGuard::new(declaration) };
    document.visit_children(placed, &mut feeder);
    feeder.guard.check(document, placed)
}

struct Feeder<'a> {
    document: &'a Document,
    guard: ContentGuard<'a>,
}

impl<'a> Visitor<'a> for Feeder<'a> {
    fn element(&mut self, child: Placed<'a>) {
        self.guard.step(child.element, self.document.rule_offset(child));
    }

    /// Rows that each make one element and leave the state as it is need not be counted.
    fn rows(&mut self, list: NodeId, _: &'a Chunk) -> bool {
        let ContentGuard { declaration, state, misfit } = &self.guard;
        let steps = &self.document.template(self.document.node(list)).steps[..];
        misfit.is_some()
            || matches!(steps, [Step::Element(child)] if declaration.automaton.next(*state, &child.name) == Some(*state))
    }
}

impl Document {
    /// Where the rule that made an element stands in the grammar.
    pub(crate) fn rule_offset(&self, placed: Placed<'_>) -> usize {
        placed.origin.map_or(placed.element.at, |row| self.template(self.node(row)).at)
    }
}

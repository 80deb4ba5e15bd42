//! The one guard that spans the document: each `ID` is unique, and each `IDREF` has its `ID`.

use std::ops::ControlFlow;

use hashbrown::{HashMap, HashSet};

use super::document::Placed;
use super::guard::whereabouts;
use super::template::Attribute;
use super::walk::{self, Forest, Position, Trail};
use super::{Document, tuple};
use crate::dtd::AttributeKind;
use crate::grammar::Source;
use crate::{Error, ErrorKind, Result};

/// One name in an `ID`, `IDREF` or `IDREFS` attribute.
pub struct Mention<'a> {
    pub name: &'a str,
    pub is_id: bool,
    attribute: &'a Attribute,
    placed: Placed<'a>,
}

/// Calls `found` on each mention in `element` itself.
pub fn own_mentions(document: &Document, placed: Placed<'_>, mut found: impl FnMut(&Mention<'_>)) {
    for attribute in placed.element.attributes.iter().filter(|attribute| attribute.is_identifier())
    {
        let is_id = attribute
            .guard
            .as_ref()
            .is_some_and(|declared| matches!(declared.kind, AttributeKind::Id));
        let value = document.attribute(document.node(placed.row), attribute).unwrap_or_default();
        value
            .split_ascii_whitespace()
            .for_each(|name| found(&Mention { name, is_id, attribute, placed }));
    }
}

/// Calls `found` on each mention in and below `elements`, once for each occurrence, until it fails.
pub fn mentions<'a>(
    document: &'a Document,
    elements: Vec<Placed<'a>>,
    start: &'a Position,
    mut found: impl FnMut(&Mention<'_>, &Trail<'_>) -> Result<()>,
) -> Result<()> {
    let outcome = walk::walk(document, elements, start, |placed, trail| {
        let mut outcome = Ok(());
        own_mentions(document, placed, |mention| {
            outcome = outcome.clone().and_then(|()| found(mention, trail))
        });
        let template = document.template(document.node(placed.row));
        match outcome {
            Ok(()) => ControlFlow::Continue(
                document.layout.reaches_identifiers(template, &placed.element.content),
            ),
            Err(error) => ControlFlow::Break(error),
        }
    });
    outcome.break_value().map_or(Ok(()), Err)
}

/// Checks a document that passes by in order.
#[derive(Default)]
pub struct IdentifierGuard {
    ids: HashSet<Box<str>>,
    /// For each name that is referred to but has not been seen, its first reference.
    awaited: HashMap<Box<str>, Reference>,
    references: u64,
}

struct Reference {
    number: u64,
    at: usize,
    whereabouts: String,
}

impl IdentifierGuard {
    pub fn pass(&mut self, forest: Forest<'_>, source: &Source) -> Result<()> {
        let document = forest.document;
        if !forest
            .rows
            .first()
            .is_some_and(|&row| document.template(document.node(row)).reaches_identifiers)
        {
            return Ok(());
        }
        mentions(document, forest.elements(), forest.start, |mention, trail| {
            self.note(document, mention, &|| trail.path(), source)
        })
    }

    pub fn note(
        &mut self,
        document: &Document,
        mention: &Mention<'_>,
        path: &dyn Fn() -> String,
        source: &Source,
    ) -> Result<()> {
        let (name, at) = (mention.name, mention.attribute.at);
        let whereabouts = || whereabouts(&path(), &document.describe(mention.placed.row));
        if mention.is_id && !self.ids.insert(name.into()) {
            let message =
                format!("the ID {} occurs twice in the document", tuple::show(Some(name)));
            let error =
                Error::new(ErrorKind::Invalid, message).at(source.place(at)).note(whereabouts());
            return Err(error
                .help("make the value unique, also among other elements and repeated subtrees"));
        } else if mention.is_id {
            self.awaited.remove(name);
        } else if !self.ids.contains(name) && !self.awaited.contains_key(name) {
            self.references += 1;
            self.awaited.insert(
                name.into(),
                Reference { number: self.references, at, whereabouts: whereabouts() },
            );
        }
        Ok(())
    }

    pub fn finish(self, source: &Source) -> Result<()> {
        let others = self.awaited.len().saturating_sub(1);
        let Some((name, first)) = self.awaited.into_iter().min_by_key(|(_, first)| first.number)
        else {
            return Ok(());
        };
        let message =
            format!("the IDREF {} refers to no ID in the document", tuple::show(Some(&name)));
        let error = Error::new(ErrorKind::Invalid, message)
            .at(source.place(first.at))
            .note(first.whereabouts);
        let error = if others > 0 {
            error.note(format!("{others} more names lack their ID"))
        } else {
            error
        };
        Err(error.help("publish the element that it refers to, or leave the reference out"))
    }
}

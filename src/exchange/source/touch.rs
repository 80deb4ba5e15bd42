//! Decides from a delta alone whether a pattern can have read what changed.

use std::collections::HashSet;

use crate::delta::{Child, Edit, Edited};
use crate::exchange::setting::syntax::{Field, Pattern};

/// An element that changed, and the patterns around it.
struct Visit<'a> {
    edited: &'a Edited,
    /// Those that may match the element itself.
    matched: Vec<&'a Pattern>,
    /// Those that may match its children.
    open: Vec<&'a Pattern>,
    /// Whether its text, or that of an element around it, is read.
    is_text_read: bool,
}

/// False only if `patterns` have the same bindings before and after the edits.
pub fn touches<'a>(patterns: impl Iterator<Item = &'a Pattern>, edited: &'a [Edited]) -> bool {
    let Some(document) = edited.first() else { return false };
    let start = Visit {
        edited: document,
        matched: Vec::new(),
        open: patterns.collect(),
        is_text_read: false,
    };
    let (mut pending, mut seen) = (vec![start], HashSet::new());
    while let Some(visit) = pending.pop() {
        for edit in &visit.edited.edits {
            let is_read = match edit {
                Edit::Inside(_, index) => {
                    let inner = visit.enter(&edited[*index]);
                    let addresses = |all: &[&Pattern]| {
                        all.iter().map(|&it| std::ptr::from_ref(it)).collect::<Vec<_>>()
                    };
                    if seen.insert((
                        index,
                        addresses(&inner.matched),
                        addresses(&inner.open),
                        inner.is_text_read,
                    )) {
                        pending.push(inner);
                    }
                    false
                }
                Edit::Attribute { name, .. } => {
                    reads(&visit.matched, &Field::Attribute(name.clone()))
                }
                Edit::Add { child, new: xml, .. } | Edit::Remove { child, old: xml, .. } => {
                    visit.reads_child(*child, xml)
                }
                Edit::Replace { child, old, new } => {
                    visit.reads_child(*child, old) || visit.reads_child(*child, new)
                }
            };
            if is_read {
                return true;
            }
        }
    }
    false
}

fn reads(patterns: &[&Pattern], field: &Field) -> bool {
    patterns.iter().flat_map(|pattern| &pattern.tests).any(|test| test.field == *field)
}

impl<'a> Visit<'a> {
    fn enter(&self, edited: &'a Edited) -> Self {
        let matched: Vec<_> =
            self.open.iter().copied().filter(|it| it.matches(&edited.name)).collect();
        let still_open = self.open.iter().copied().filter(|it| it.is_descendant);
        let mut open: Vec<_> =
            still_open.chain(matched.iter().flat_map(|it| &it.children)).collect();
        open.sort_by_key(|pattern| pattern.name.at);
        open.dedup_by_key(|pattern| pattern.name.at);
        Self {
            edited,
            is_text_read: self.is_text_read || reads(&matched, &Field::Text),
            matched,
            open,
        }
    }

    fn reads_child(&self, child: Child, xml: &str) -> bool {
        // A view's XML has `<` only in tags.
        let names = || xml.split('<').skip(1).filter_map(|tag| tag.split([' ', '/', '>']).next());
        let finds = |pattern: &&Pattern| {
            names()
                .take(if pattern.is_descendant { usize::MAX } else { 1 })
                .any(|name| pattern.matches(name))
        };
        self.is_text_read || (matches!(child, Child::Element(_)) && self.open.iter().any(finds))
    }
}

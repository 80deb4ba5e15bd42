//! An update for people: each changed row's element before and after, line by line.
//!
//! ```text
//! <term>                      <term>
//!   <id>GO:7</id>               <id>GO:7</id>           unchanged neighbours come from the pool
//!   <tname>binding</tname>      <tname>bond</tname>     the old side comes from the delta
//! ```

use serde_json::{Value, json};

use crate::delta::{Child, Edit, Edited, Updated};
use crate::server::read::nodes::{self, Page, root_of};
use crate::view::Document;
use crate::view::document::Placed;
use crate::xml::{escape_text, write_attribute};

const MOST_HUNKS: usize = 50;
const MOST_LINES: usize = 200;
const LONGEST_LINE: usize = 2_000;
/// How many unchanged siblings are shown on each side of a change, and how many are always shown.
const CONTEXT: usize = 2;
const SHORT_LIST: usize = 8;

struct Writer<'a> {
    document: &'a Document,
    edited: &'a [Edited],
    lines: Vec<Value>,
}

fn shortened(xml: &str) -> String {
    xml.char_indices()
        .nth(LONGEST_LINE)
        .map_or_else(|| xml.to_owned(), |(at, _)| format!("{}…", &xml[..at]))
}

fn start_tag<'a>(name: &str, attributes: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let mut tag = format!("<{name}").into_bytes();
    attributes.for_each(|(name, value)| write_attribute(name, value, &mut tag));
    String::from_utf8_lossy(&tag).into_owned() + ">"
}

fn child_elements<'a>(document: &'a Document, parent: Placed<'a>) -> Vec<Placed<'a>> {
    let mut children = Vec::new();
    document.visit_children(parent, &mut |child| children.push(child));
    children
}

/// The hunks in document order. A shared subtree has one, at its first occurrence.
pub fn of(Updated { edited, after, .. }: &Updated) -> Value {
    let (mut hunks, mut is_seen, mut path) = (Vec::new(), vec![false; edited.len()], Vec::new());
    let mut stack: Vec<_> =
        root_of(after).filter(|_| edited.len() > 1).map(|root| (1, root, 0)).into_iter().collect();
    while let Some((index, placed, depth)) = stack.pop().filter(|_| hunks.len() < MOST_HUNKS) {
        if std::mem::replace(&mut is_seen[index], true) {
            continue;
        }
        let element = &edited[index];
        let key = element
            .key
            .iter()
            .filter(|_| element.owns_key)
            .map(|it| it.1.as_deref().unwrap_or("NULL"));
        path.truncate(depth);
        path.push(json!([element.name, key.collect::<Vec<_>>().join(", ")]));
        let mut writer = Writer { document: after, edited, lines: Vec::new() };
        if (element.owns_key || depth == 0) && writer.has_own_change(element) {
            writer.element(element, placed, 0);
            let near = &path[path.len().saturating_sub(12)..];
            hunks.push(
                json!({"path": near, "occurrences": element.occurrences, "lines": writer.lines}),
            );
        }
        let children = child_elements(after, placed);
        stack.extend(element.edits.iter().rev().filter_map(|edit| match edit {
            Edit::Inside(position, inner) => {
                Some((*inner, *children.get(position - 1)?, depth + 1))
            }
            _ => None,
        }));
    }
    hunks.into()
}

impl<'a> Writer<'a> {
    /// Whether something changes in it, rows below it aside.
    fn has_own_change(&self, element: &Edited) -> bool {
        element.edits.iter().any(|edit| self.is_shown(edit))
    }

    fn is_shown(&self, edit: &Edit) -> bool {
        let Edit::Inside(_, inner) = edit else { return true };
        !self.edited[*inner].owns_key && self.has_own_change(&self.edited[*inner])
    }

    fn line(&mut self, depth: usize, before: Option<&str>, after: Option<&str>) {
        let line = match self.lines.len() {
            MOST_LINES => json!({"depth": 0, "before": "…", "after": "…"}),
            ..MOST_LINES => {
                json!({"depth": depth, "before": before.map(shortened), "after": after.map(shortened)})
            }
            _ => return,
        };
        self.lines.push(line);
    }

    fn same(&mut self, depth: usize, text: &str) {
        self.line(depth, Some(text), Some(text));
    }

    /// The start tag of `placed`, and what it was before `edits`.
    fn start_tags(&self, placed: Placed<'a>, edits: &[Edit]) -> [String; 2] {
        let now: Vec<_> = self.document.attributes(placed).collect();
        let after: Vec<_> = now.iter().map(|(name, value)| (*name, Some(&**value))).collect();
        let mut before = after.clone();
        for edit in edits {
            let Edit::Attribute { name, old, .. } = edit else { continue };
            match before.iter_mut().find(|it| it.0 == name) {
                Some(attribute) => attribute.1 = old.as_deref(),
                None => before.push((name, old.as_deref())),
            }
        }
        [before, after].map(|all| {
            start_tag(&placed.element.name, all.into_iter().filter_map(|it| Some((it.0, it.1?))))
        })
    }

    /// The escaped text of an element that holds nothing else.
    fn text_of(&self, placed: Placed<'a>) -> Option<String> {
        let (page, mut escaped) = (Page::of(self.document, placed, 0..2), Vec::new());
        match &page.children[..] {
            [] => {}
            [nodes::Child::Text(text)] => escape_text(text, &mut escaped),
            _ => return None,
        }
        String::from_utf8(escaped).ok()
    }

    /// An unchanged element on one line: its text, or that of its first fields.
    fn summary(&self, placed: Placed<'a>) -> String {
        let content = self.text_of(placed).unwrap_or_else(|| {
            let fields =
                Page::of(self.document, placed, 0..4).children.into_iter().filter_map(|child| {
                    match child {
                        nodes::Child::Element(child) => {
                            self.text_of(child).filter(|text| !text.is_empty())
                        }
                        nodes::Child::Text(_) => None,
                    }
                });
            fields.take(2).fold("…".to_owned(), |line, field| format!("{line} {field} …"))
        });
        format!("{}{content}</{}>", self.start_tags(placed, &[])[1], placed.element.name)
    }

    fn element(&mut self, element: &Edited, placed: Placed<'a>, depth: usize) {
        let ([old_tag, new_tag], end) =
            (self.start_tags(placed, &element.edits), format!("</{}>", element.name));
        let edits: Vec<_> = element
            .edits
            .iter()
            .filter(|it| self.is_shown(it) && !matches!(it, Edit::Attribute { .. }))
            .collect();
        if let Some(text) = self.text_of(placed) {
            let old_text = match edits[..] {
                [] => Some(&*text),
                [Edit::Add { .. }] => Some(""),
                [
                    Edit::Replace { child: Child::Text(_), old, .. }
                    | Edit::Remove { child: Child::Text(_), old, .. },
                ] => Some(&**old),
                _ => None,
            };
            if let Some(old_text) = old_text {
                return self.line(
                    depth,
                    Some(&format!("{old_tag}{old_text}{end}")),
                    Some(&format!("{new_tag}{text}{end}")),
                );
            }
        }
        self.line(depth, Some(&old_tag), Some(&new_tag));
        let (children, mut shown) = (child_elements(self.document, placed), 0);
        for edit in edits {
            let (child, old, new) = match edit {
                Edit::Inside(position, _) => (Child::Element(*position), None, None),
                Edit::Add { child, new, .. } => (*child, None, Some(&**new)),
                Edit::Remove { child, old, .. } => (*child, Some(&**old), None),
                Edit::Replace { child, old, new } => (*child, Some(&**old), Some(&**new)),
                Edit::Attribute { .. } => continue,
            };
            if let Child::Element(position) = child {
                self.unchanged(children.get(shown..position - 1).unwrap_or_default(), depth + 1);
                shown = position - usize::from(matches!(edit, Edit::Remove { .. }));
            }
            match (edit, children.get(shown.wrapping_sub(1))) {
                (Edit::Inside(_, inner), Some(&child)) => {
                    self.element(&self.edited[*inner], child, depth + 1)
                }
                _ => self.line(depth + 1, old, new),
            }
        }
        self.unchanged(children.get(shown..).unwrap_or_default(), depth + 1);
        self.same(depth, &end);
    }

    fn unchanged(&mut self, run: &[Placed<'a>], depth: usize) {
        if run.len() <= SHORT_LIST {
            return run.iter().for_each(|&placed| self.same(depth, &self.summary(placed)));
        }
        self.unchanged(&run[..CONTEXT], depth);
        self.same(depth, &format!("… {} more …", run.len() - 2 * CONTEXT));
        self.unchanged(&run[run.len() - CONTEXT..], depth);
    }
}

//! Walks elements in document order, and knows the path of each.

use std::collections::HashSet;
use std::ops::ControlFlow;

use super::Document;
use super::document::{Placed, Visitor};
use super::pool::{Chunk, NodeId};
use super::template::Element;

/// A place between two children of an element.
#[derive(Clone, Default)]
pub struct Position {
    /// The element's path, such as `/db/term[2]`. It is empty outside the root.
    pub path: String,
    counts: Vec<(String, usize)>,
}

impl Position {
    pub fn inside(path: String) -> Self {
        Self { path, counts: Vec::new() }
    }

    /// Moves past a child called `name`, and gives its number among those of that name.
    pub fn pass(&mut self, name: &str) -> usize {
        let index = self.counts.iter().position(|(seen, _)| seen == name).unwrap_or_else(|| {
            self.counts.push((name.to_owned(), 0));
            self.counts.len() - 1
        });
        self.counts[index].1 += 1;
        self.counts[index].1
    }
}

/// The way from a position down to an element.
pub struct Trail<'a> {
    start: &'a str,
    steps: Vec<(&'a str, usize)>,
}

impl Trail<'_> {
    pub fn path(&self) -> String {
        const ENDS: usize = 8;
        let mut path = self.start.to_owned();
        for (index, (name, number)) in self.steps.iter().enumerate() {
            if index < ENDS || index + ENDS >= self.steps.len() {
                path = child_path(&path, name, *number);
            } else if index == ENDS {
                path.push_str("/…");
            }
        }
        path
    }
}

pub fn child_path(parent: &str, name: &str, number: usize) -> String {
    if parent.is_empty() { format!("/{name}") } else { format!("{parent}/{name}[{number}]") }
}

/// Some rows that stand side by side, and where they start.
#[derive(Clone, Copy)]
pub struct Forest<'a> {
    pub document: &'a Document,
    pub rows: &'a [NodeId],
    pub start: &'a Position,
}

impl<'a> Forest<'a> {
    pub fn elements(&self) -> Vec<Placed<'a>> {
        let mut elements = Vec::new();
        self.rows
            .iter()
            .for_each(|&row| self.document.visit_row(row, &mut |placed| elements.push(placed)));
        elements
    }

    /// The path of the first occurrence of `element` in `row`, or else of the element around `row`.
    pub fn locate(&self, row: NodeId, element: Option<*const Element>) -> Option<String> {
        if element.is_none() && self.rows.contains(&row) {
            return Some(self.start.path.clone());
        }
        let mut seen = HashSet::new();
        let found = walk(self.document, self.elements(), self.start, |placed, trail| {
            let mut finder = RowFinder { row, found: false };
            match element {
                Some(element) => {
                    finder.found = placed.row == row && std::ptr::eq(placed.element, element)
                }
                None => self.document.visit_children(placed, &mut finder),
            }
            match finder.found {
                true => ControlFlow::Break(trail.path()),
                false => ControlFlow::Continue(
                    seen.insert((placed.row, std::ptr::from_ref(placed.element))),
                ),
            }
        });
        found.break_value()
    }
}

struct RowFinder {
    row: NodeId,
    found: bool,
}

impl<'a> Visitor<'a> for RowFinder {
    fn element(&mut self, _: Placed<'a>) {}

    fn rows(&mut self, _: NodeId, rows: &'a Chunk) -> bool {
        self.found |= rows.contains(&self.row);
        self.found
    }
}

/// Calls `visit` on each of `elements`, and on the children of those for which it gives true.
pub fn walk<'a, T>(
    document: &'a Document,
    elements: Vec<Placed<'a>>,
    start: &'a Position,
    mut visit: impl FnMut(Placed<'a>, &Trail<'a>) -> ControlFlow<T, bool>,
) -> ControlFlow<T> {
    let mut trail = Trail { start: &start.path, steps: Vec::new() };
    let mut stack = vec![(elements.into_iter(), start.clone())];
    while let Some((siblings, position)) = stack.last_mut() {
        let Some(placed) = siblings.next() else {
            stack.pop();
            trail.steps.pop();
            continue;
        };
        trail.steps.push((&placed.element.name, position.pass(&placed.element.name)));
        if visit(placed, &trail)? {
            let mut children = Vec::new();
            document.visit_children(placed, &mut |child| children.push(child));
            stack.push((children.into_iter(), Position::default()));
        } else {
            trail.steps.pop();
        }
    }
    ControlFlow::Continue(())
}

//! Seals expanded nodes from the leaves up: finds cycles, runs guards, and measures the XML
//! that they stand for, all without unfolding it.

use super::document::Placed;
use super::guard::{self, Violation};
use super::plan::Program;
use super::pool::{ABSENT, Kind, Node, NodeId, Pool, ROOT, State};
use super::template::{Element, Step};
use super::walk::{Forest, Position};
use super::{Document, Limits};
use crate::dtd::Dtd;
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Copy, Default)]
pub struct Measure {
    pub size: f64,
    pub height: u32,
}

impl Measure {
    pub fn of(node: &Node) -> Self {
        Self { size: node.size, height: node.height }
    }

    /// This and `next` side by side.
    pub fn beside(self, next: Self) -> Self {
        Self { size: self.size + next.size, height: self.height.max(next.height) }
    }

    pub fn check(self, limits: &Limits) -> Result<()> {
        if self.size > limits.size as f64 {
            let size = if self.size < 1e15 {
                format!("{:.0}", self.size)
            } else {
                format!("{:.2e}", self.size)
            };
            let message =
                format!("the view unfolds to {size} bytes, past the limit of {}", limits.size);
            let error = Error::new(ErrorKind::Limit, message)
                .note("a shared subtree is written once for each path to it");
            return Err(error.help("publish less of it, or raise --max-size"));
        }
        limits.check_depth(self.height)
    }
}

/// Seals a whole view that has no buds, and holds it against its limits.
pub fn seal_whole(pool: &mut Pool, program: &Program) -> Result<()> {
    let all: Vec<_> = pool.document().nodes.iter().map(|(id, _)| id).collect();
    let sealed = seal(pool, &all, &program.grammar.checked().dtd);
    let (document, source) = (pool.document(), program.source());
    let forest = Forest { document, rows: &[ROOT], start: &Position::default() };
    sealed.map_err(|it| {
        it.locate(forest, source).unwrap_or_else(|| it.report(document, "", source))
    })?;
    Measure::of(pool.node(ROOT)).check(&program.limits)
}

/// Seals `rows` and all below them.
pub fn seal(pool: &mut Pool, rows: &[NodeId], dtd: &Dtd) -> Result<(), Box<Violation>> {
    // A node, and the chunk and the place in it of its next child.
    let mut path: Vec<(NodeId, usize, usize)> = Vec::new();
    for &row in rows {
        if pool.node(row).state != State::Sealed {
            path.push((row, 0, 0));
        }
        while let Some((id, chunk, offset)) = path.last_mut() {
            let id = *id;
            let Some(child) = next_unsealed(pool, id, chunk, offset) else {
                let measure = match pool.node(id).kind {
                    Kind::Row => check_row(pool.document(), id, dtd)?,
                    Kind::List => pool.node(id).children().fold(Measure::default(), |sum, row| {
                        sum.beside(Measure::of(pool.node(row)))
                    }),
                };
                let node = pool.node_mut(id);
                (node.size, node.height, node.state) =
                    (measure.size, measure.height, State::Sealed);
                path.pop();
                continue;
            };
            pool.node_mut(id).state = State::Sealing;
            if pool.node(child).state == State::Sealing {
                let nodes: Vec<NodeId> =
                    path.iter().map(|&(id, ..)| id).skip_while(|&id| id != child).collect();
                return Err(cycle(pool.document(), &nodes));
            }
            path.push((child, 0, 0));
        }
    }
    Ok(())
}

fn next_unsealed(pool: &Pool, id: NodeId, chunk: &mut usize, offset: &mut usize) -> Option<NodeId> {
    let chunks = pool.node(id).edges.chunks();
    loop {
        let Some(&child) = chunks.get(*chunk)?.get(*offset) else {
            (*chunk, *offset) = (*chunk + 1, 0);
            continue;
        };
        *offset += 1;
        if child != ABSENT && pool.node(child).state != State::Sealed {
            return Some(child);
        }
    }
}

/// The violation for `nodes`, of which each leads to the next and the last to the first.
pub fn cycle(document: &Document, nodes: &[NodeId]) -> Box<Violation> {
    let rows: Vec<NodeId> =
        nodes.iter().copied().filter(|&id| document.node(id).kind == Kind::Row).collect();
    cycle_through(rows.iter().map(|&row| document.describe(row)), document, rows[0])
}

/// The violation for a cycle that starts at `first`, from the description of each of its rows.
pub fn cycle_through(
    rows: impl ExactSizeIterator<Item = String>,
    document: &Document,
    first: NodeId,
) -> Box<Violation> {
    const SHOWN: usize = 10;
    let count = rows.len();
    let mut stops: Vec<String> = rows.take(SHOWN).map(|row| format!("({row})")).collect();
    if count > SHOWN {
        stops.push(format!("{} more", count - SHOWN));
    }
    stops.push(stops[0].clone());
    Box::new(Violation {
        message: "the data has a cycle, so the document would never end".to_owned(),
        notes: vec![
            format!("the cycle: {}", stops.join(" → ")),
            "help: remove one of these links, or stop the recursion in the rule".to_owned(),
        ],
        at: document.template(document.node(first)).at,
        row: first,
        element: None,
    })
}

/// Runs the guards of a row whose lists are sealed, and measures it.
pub fn check_row(document: &Document, id: NodeId, dtd: &Dtd) -> Result<Measure, Box<Violation>> {
    let row = document.node(id);
    Checker { document, dtd, id, row }.check(&document.template(row).steps, None)
}

struct Checker<'a> {
    document: &'a Document,
    dtd: &'a Dtd,
    id: NodeId,
    row: &'a Node,
}

impl Checker<'_> {
    fn check(&self, steps: &[Step], parent: Option<&Element>) -> Result<Measure, Box<Violation>> {
        let Self { document, dtd, id, row } = *self;
        let mut sum = Measure::default();
        for step in steps {
            sum = sum.beside(match step {
                Step::Text(value) => {
                    let text = document.text(row, value).unwrap_or_default();
                    guard::check_text(
                        &text,
                        id,
                        parent,
                        parent.map_or(document.template(row).at, |it| it.at),
                    )?;
                    Measure { size: text.len() as f64, height: 0 }
                }
                Step::List(slot) => document
                    .slot(row, *slot)
                    .map_or_else(Measure::default, |(_, list)| Measure::of(list)),
                Step::When(test, then, otherwise) => {
                    self.check(test.choose(&row.tuple, then, otherwise), parent)?
                }
                Step::Element(element) => {
                    let placed = Placed { row: id, element, origin: None };
                    let attributes = guard::check_attributes(document, row, placed, dtd)?;
                    guard::check_content(document, placed)?;
                    let content = self.check(&element.content, Some(element))?;
                    let name = element.name.len();
                    let tags = if content.size == 0.0 { name + 3 } else { 2 * name + 5 };
                    Measure {
                        size: content.size + (tags + attributes) as f64,
                        height: content.height + 1,
                    }
                }
            });
        }
        Ok(sum)
    }
}

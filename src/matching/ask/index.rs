//! The nodes of a document that a query may need, listed by their node in the source schema, and
//! the structural joins between such lists.
//!
//! A mapping need not keep the target's nesting. Two nodes belong together if they lie in the same
//! occurrence of the lowest schema node that is above both, or is one of them.
//!
//! An element at a cut is listed twice: under the cut, and right after that as a *re-entry* under
//! the node that the cut recurs to.

use std::collections::BTreeSet;

use super::plan::Way;
use super::twig::is_named;
use crate::schema::NodeId;
use crate::xml::{Cursor, Kind, Tree};
use crate::{Error, ErrorKind, Result, Schema};

/// A position in document order. The document itself is 0.
pub(super) type Position = u32;

/// About a hundred bytes each.
pub(super) const MAX_OCCURRENCES: usize = 20_000_000;

struct Occurrence<'t, T: Tree> {
    cursor: Cursor<'t, T>,
    /// For a re-entry, the parent of the outermost element that it repeats.
    parent: Position,
    /// The first position after its descendants.
    end: Position,
    is_reentry: bool,
}

pub(super) struct Index<'t, T: Tree> {
    occurrences: Vec<Occurrence<'t, T>>,
    limit: usize,
    pub by_node: foldhash::HashMap<NodeId, Vec<Position>>,
}

/// When an occurrence of one schema node, the upper in the twig, goes with one of another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Join {
    way: Way,
    /// Whether the upper is a cut, and its re-entry is meant.
    reenters: bool,
    /// How far each is below the node that they must share.
    upper_levels: usize,
    lower_levels: usize,
}

impl Join {
    /// An `upper` of `None` is the document. It `recurs` if its node in the target is a cut.
    pub fn new(
        from: &Schema,
        upper: Option<NodeId>,
        recurs: bool,
        lower: NodeId,
        way: Way,
    ) -> Self {
        let depth = |node: NodeId| from.nodes()[node].depth;
        let Some(upper) = upper else {
            return Self { way, reenters: false, upper_levels: 0, lower_levels: depth(lower) + 1 };
        };
        let earlier = from.nodes()[upper].recurs_to.filter(|_| recurs);
        let shared = depth(from.common_ancestor(earlier.unwrap_or(upper), lower));
        let upper_levels = depth(earlier.unwrap_or(upper)) - shared;
        Self { way, reenters: earlier.is_some(), upper_levels, lower_levels: depth(lower) - shared }
    }
}

/// For each node of `from`, the children that lead to one of `wanted`.
fn routes(from: &Schema, wanted: &[NodeId], follow_cuts: bool) -> Vec<Vec<NodeId>> {
    let mut needed: BTreeSet<_> =
        wanted.iter().flat_map(|&it| from.ancestors_or_self(it)).collect();
    // A cut leads back to an ancestor, which comes earlier, but may open the way to an earlier cut.
    let mut known = 0;
    while follow_cuts && std::mem::replace(&mut known, needed.len()) < needed.len() {
        for (cut, node) in from.nodes().iter().enumerate() {
            if node.recurs_to.is_some_and(|earlier| needed.contains(&earlier)) {
                needed.extend(from.ancestors_or_self(cut));
            }
        }
    }
    let mut routes = vec![Vec::new(); from.nodes().len()];
    for node in needed {
        from.nodes()[node].parent.into_iter().for_each(|parent| routes[parent].push(node));
    }
    routes
}

impl<'t, T: Tree> Index<'t, T> {
    /// Reads no more of `tree` than the ways to `wanted`, and no more than `limit` nodes.
    pub fn new(
        tree: &'t T,
        from: &Schema,
        wanted: &[NodeId],
        follow_cuts: bool,
        limit: usize,
    ) -> Result<Self> {
        let (nodes, routes) = (from.nodes(), routes(from, wanted, follow_cuts));
        let find = |choices: &[NodeId], name: &str, is_attribute: bool| {
            let of_kind =
                choices.iter().copied().filter(|&it| nodes[it].is_attribute == is_attribute);
            of_kind
                .filter(|&it| is_named(&nodes[it], name))
                .max_by_key(|&it| nodes[it].name == name)
        };
        let document = Cursor::new(tree);
        // For each open element: its position, the children wanted of it, and its next child.
        let mut open = vec![(0, &[0][..], document.first_child()?)];
        let top = Occurrence { cursor: document, parent: 0, end: 0, is_reentry: false };
        let mut index = Self { occurrences: vec![top], limit, by_node: Default::default() };
        while let Some((parent, choices, next)) = open.last_mut() {
            let (parent, choices) = (*parent, *choices);
            let Some(cursor) = next.take() else {
                index.occurrences[parent as usize].end = index.occurrences.len() as Position;
                open.pop();
                continue;
            };
            *next = cursor.next_sibling()?;
            if cursor.kind() != Kind::Element {
                continue;
            }
            let Some(mut node) = find(choices, cursor.label(), false) else {
                if parent == 0 {
                    let (found, expected) = (cursor.label(), &nodes[0].name);
                    let message = format!(
                        "the document's root is <{found}>, and the source schema's is <{expected}>"
                    );
                    return Err(Error::input(message));
                }
                continue;
            };
            let mut position = index.push(cursor.clone(), node, parent)?;
            if let Some(earlier) = nodes[node].recurs_to.filter(|_| follow_cuts) {
                open.push((position, &[], None));
                let above = index.above(position, nodes[node].depth - nodes[earlier].depth + 1);
                (position, node) = (index.push(cursor.clone(), earlier, above)?, earlier);
                index.occurrences[position as usize].is_reentry = true;
            }
            let choices = &routes[node][..];
            if choices.first().is_some_and(|&first| nodes[first].is_attribute) {
                for attribute in cursor.attributes(|name| find(choices, name, true).is_some())? {
                    let node = find(choices, attribute.label(), true).unwrap_or(node);
                    index.push(attribute, node, position)?;
                }
            }
            let wants_elements = choices.last().is_some_and(|&last| !nodes[last].is_attribute);
            open.push((
                position,
                choices,
                if wants_elements { cursor.first_child()? } else { None },
            ));
        }
        Ok(index)
    }

    fn push(&mut self, cursor: Cursor<'t, T>, node: NodeId, parent: Position) -> Result<Position> {
        if self.occurrences.len() > self.limit {
            let message = format!("the query touches more than {} nodes", self.limit);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let position = self.occurrences.len() as Position;
        self.occurrences.push(Occurrence { cursor, parent, end: position + 1, is_reentry: false });
        self.by_node.entry(node).or_default().push(position);
        Ok(position)
    }

    pub fn len(&self) -> usize {
        self.occurrences.len()
    }

    pub fn cursor(&self, position: Position) -> &Cursor<'t, T> {
        &self.occurrences[position as usize].cursor
    }

    fn above(&self, position: Position, levels: usize) -> Position {
        (0..levels).fold(position, |position, _| self.occurrences[position as usize].parent)
    }

    fn upper_key(&self, upper: Position, join: Join) -> Position {
        self.above(upper + Position::from(join.reenters), join.upper_levels)
    }

    /// `None` if the way down to `lower` goes round a recursion.
    fn lower_key(&self, lower: Position, join: Join) -> Option<Position> {
        (0..join.lower_levels).try_fold(lower, |position, _| {
            let occurrence = &self.occurrences[position as usize];
            (!occurrence.is_reentry).then_some(occurrence.parent)
        })
    }

    /// The positions below `upper`, without its own re-entry.
    fn descendants(&self, upper: Position) -> std::ops::Range<Position> {
        let is_cut = self.occurrences.get(upper as usize + 1).is_some_and(|next| next.is_reentry);
        upper + 1 + Position::from(is_cut)..self.occurrences[upper as usize].end
    }

    /// Those of `uppers` that go with one of `lowers`.
    pub fn uppers_with(
        &self,
        uppers: &[Position],
        lowers: &[Position],
        join: Join,
    ) -> Vec<Position> {
        let keys = Keys::new(lowers.iter().filter_map(|&it| self.lower_key(it, join)), self.len());
        let has_nested = |upper| {
            let below = self.descendants(upper);
            lowers
                .get(lowers.partition_point(|&it| it < below.start))
                .is_some_and(|it| below.contains(it))
        };
        let goes = |&upper: &Position| {
            (join.way.direct && keys.has(self.upper_key(upper, join)))
                || (join.way.nested && has_nested(upper))
        };
        uppers.iter().copied().filter(goes).collect()
    }

    /// Those of `lowers` that go with one of `uppers`.
    pub fn lowers_with(
        &self,
        uppers: &[Position],
        lowers: &[Position],
        join: Join,
    ) -> Vec<Position> {
        let keys = Keys::new(uppers.iter().map(|&upper| self.upper_key(upper, join)), self.len());
        let nesting = uppers.iter().take_while(|_| join.way.nested);
        let (mut ranges, mut covered) = (nesting.map(|&it| self.descendants(it)).peekable(), 0);
        let goes = |&lower: &Position| {
            while let Some(range) = ranges.next_if(|range| range.start <= lower) {
                covered = covered.max(range.end);
            }
            lower < covered
                || (join.way.direct && self.lower_key(lower, join).is_some_and(|it| keys.has(it)))
        };
        lowers.iter().copied().filter(goes).collect()
    }
}

/// A set of positions, a bit for each.
struct Keys(Vec<u64>);

impl Keys {
    fn new(keys: impl Iterator<Item = Position>, size: usize) -> Self {
        let mut bits = vec![0; size.div_ceil(64)];
        keys.for_each(|key| bits[key as usize / 64] |= 1 << (key % 64));
        Self(bits)
    }

    fn has(&self, key: Position) -> bool {
        self.0[key as usize / 64] >> (key % 64) & 1 == 1
    }
}

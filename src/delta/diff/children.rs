//! Lines up the children of an element in two versions.
//!
//! Children are paired by the surest evidence first: shared chunks of rows, equal rows, equal keys,
//! and then likeness. What stays alone is removed or added.

use std::borrow::Cow;
use std::collections::VecDeque;

use super::align::{self, Pairs};
use crate::delta::settle::Dirty;
use crate::view::document::{Placed, Visitor};
use crate::view::pool::{Chunk, NodeId};
use crate::view::{Document, tuple};

#[derive(Clone)]
pub enum Piece<'a> {
    Text(Cow<'a, str>),
    Element(Placed<'a>),
    /// Rows that are the same as any with their ids on the other side, and the number of elements
    /// in each.
    Quiet(&'a [NodeId], usize),
}

/// Two versions. With `dirty`, the new one grew from the old, so that equal ids are equal nodes.
#[derive(Clone, Copy)]
pub struct Sides<'a> {
    pub old: &'a Document,
    pub new: &'a Document,
    pub dirty: Option<&'a Dirty>,
}

pub struct Lineup<'a> {
    pub old: Vec<Piece<'a>>,
    pub new: Vec<Piece<'a>>,
    /// Texts are never paired.
    pub pairs: Pairs,
}

impl<'a> Lineup<'a> {
    fn push_pair(&mut self, piece: Piece<'a>) {
        self.pairs.push((self.old.len(), self.new.len()));
        self.old.push(piece.clone());
        self.new.push(piece);
    }
}

#[derive(Clone, Copy)]
enum End {
    Front,
    Back,
}

impl End {
    /// Takes off the quiet rows that both sides have at this end. An edited chunk is mostly those,
    /// and comparing their ids reads no node.
    fn peel<'a>(self, sides: &mut [VecDeque<Piece<'a>>; 2]) -> Option<Piece<'a>> {
        let outermost = |side: &VecDeque<Piece<'a>>| match self {
            Self::Front => Some(0),
            Self::Back => side.len().checked_sub(1),
        };
        let places = [outermost(&sides[0])?, outermost(&sides[1])?];
        let (&Piece::Quiet(old, width), &Piece::Quiet(new, _)) =
            (sides[0].get(places[0])?, sides[1].get(places[1])?)
        else {
            return None;
        };
        let same = |(a, b): &(&NodeId, &NodeId)| a == b;
        let count = match self {
            Self::Front => old.iter().zip(new).take_while(same).count(),
            Self::Back => old.iter().rev().zip(new.iter().rev()).take_while(same).count(),
        };
        let split = |rows: &'a [NodeId]| match self {
            Self::Front => (&rows[..count], &rows[count..]),
            Self::Back => (&rows[rows.len() - count..], &rows[..rows.len() - count]),
        };
        for ((side, place), rows) in sides.iter_mut().zip(places).zip([old, new]) {
            match split(rows).1 {
                [] => drop(side.remove(place)),
                rest => side[place] = Piece::Quiet(rest, width),
            }
        }
        (count > 0).then(|| Piece::Quiet(split(new).0, width))
    }
}

struct Collector<'a> {
    document: &'a Document,
    /// Absent if every child is wanted.
    dirty: Option<&'a Dirty>,
    pieces: Vec<Piece<'a>>,
}

impl<'a> Visitor<'a> for Collector<'a> {
    fn element(&mut self, element: Placed<'a>) {
        self.pieces.push(Piece::Element(element));
    }

    fn text(&mut self, text: Cow<'a, str>) {
        match self.pieces.last_mut() {
            _ if text.is_empty() => {}
            Some(Piece::Text(before)) => before.to_mut().push_str(&text),
            _ => self.pieces.push(Piece::Text(text)),
        }
    }

    fn rows(&mut self, list: NodeId, rows: &'a Chunk) -> bool {
        let template = self.document.template(self.document.node(list));
        let (Some(dirty), Some(width), false) =
            (self.dirty, template.width, template.is_expression || rows.is_empty())
        else {
            return false;
        };
        let changed = dirty.rows.get(&list).map_or(&[][..], Vec::as_slice);
        if changed.len() <= 8 && !changed.iter().any(|row| rows.contains(row)) {
            self.pieces.push(Piece::Quiet(rows, width));
            return true;
        }
        let is_dirty = |row: &NodeId| dirty.nodes.contains(row);
        for run in rows.chunk_by(|a, b| !is_dirty(a) && !is_dirty(b)) {
            match run {
                [row] if is_dirty(row) => self.document.visit_row(*row, self),
                quiet => self.pieces.push(Piece::Quiet(quiet, width)),
            }
        }
        true
    }
}

/// The pieces, with a quiet one taken apart.
fn opened<'a>(document: &'a Document, piece: &Piece<'a>) -> Vec<Piece<'a>> {
    let Piece::Quiet(rows, _) = piece else { return vec![piece.clone()] };
    let mut collector = Collector { document, dirty: None, pieces: Vec::new() };
    rows.iter().for_each(|&row| document.visit_row(row, &mut collector));
    collector.pieces
}

fn element_at<'a>(pieces: &[Piece<'a>], at: usize) -> Option<Placed<'a>> {
    if let Piece::Element(placed) = pieces[at] { Some(placed) } else { None }
}

/// The name of an element, and the row that brought it.
fn identity<'a>(document: &'a Document, placed: Placed<'a>) -> (&'a str, Option<&'a str>) {
    (&placed.element.name, placed.origin.map(|row| &*document.node(row).tuple))
}

fn key<'a>(document: &'a Document, placed: Placed<'a>) -> Option<(&'a str, Vec<Option<&'a str>>)> {
    let row = document.node(placed.origin?);
    let fields = &document.template(row).key;
    (!fields.is_empty()).then(|| {
        (
            placed.element.name.as_str(),
            fields.iter().map(|&index| tuple::field(&row.tuple, index)).collect(),
        )
    })
}

/// The namespaces that an element declares itself, as attribute names and values.
pub fn declared_namespaces<'a>(
    document: &'a Document,
    placed: Placed<'a>,
) -> impl Iterator<Item = (&'a str, Cow<'a, str>)> {
    document.attributes(placed).filter(|(name, _)| *name == "xmlns" || name.starts_with("xmlns:"))
}

impl<'a> Sides<'a> {
    /// Whether both are surely the same XML, without looking inside.
    pub fn is_untouched(&self, old: Placed<'_>, new: Placed<'_>) -> bool {
        old.row == new.row
            && std::ptr::eq(old.element, new.element)
            && self.dirty.is_some_and(|it| !it.nodes.contains(&new.row))
    }

    /// Whether edits can turn one into the other. A patch cannot rename, or rebind a prefix.
    pub fn can_pair(&self, old: Placed<'a>, new: Placed<'a>) -> bool {
        old.element.name == new.element.name
            && declared_namespaces(self.old, old).eq(declared_namespaces(self.new, new))
    }

    pub fn line_up(&self, old: Placed<'a>, new: Placed<'a>) -> Lineup<'a> {
        let dirty =
            self.dirty.filter(|_| old.element.is_element_only && new.element.is_element_only);
        let [old, new] = [(self.old, old), (self.new, new)].map(|(document, parent)| {
            let mut collector = Collector { document, dirty, pieces: Vec::new() };
            document.visit_children(parent, &mut collector);
            collector.pieces
        });
        let mut lineup = self.pair_chunks(old, new);
        self.pair_elements(&mut lineup);
        if self.is_only_relabelled(&lineup) {
            let Lineup { old, new, .. } = &lineup;
            let [old, new] = [(self.old, old), (self.new, new)].map(|(document, it)| {
                it.iter().flat_map(|piece| opened(document, piece)).collect::<Vec<_>>()
            });
            let elements = |pieces: &[Piece<'a>]| {
                (0..pieces.len()).filter(|&at| element_at(pieces, at).is_some()).collect::<Vec<_>>()
            };
            lineup = Lineup {
                pairs: elements(&old).into_iter().zip(elements(&new)).collect(),
                old,
                new,
            };
        }
        lineup
    }

    /// Pairs the chunks that both versions share, and takes the others apart.
    fn pair_chunks(&self, old: Vec<Piece<'a>>, new: Vec<Piece<'a>>) -> Lineup<'a> {
        if ![&old, &new]
            .iter()
            .any(|pieces| pieces.iter().any(|piece| matches!(piece, Piece::Quiet(..))))
        {
            return Lineup { old, new, pairs: Pairs::new() };
        }
        let address = |piece: &Piece<'a>| {
            if let Piece::Quiet(rows, _) = piece { Some(std::ptr::from_ref(*rows)) } else { None }
        };
        let shared = align::by_key(
            0..old.len(),
            0..new.len(),
            |at| address(&old[at]),
            |at| address(&new[at]),
        );
        let mut lineup = Lineup { old: Vec::new(), new: Vec::new(), pairs: Pairs::new() };
        for (old_gap, new_gap) in align::gaps(&shared, (old.len(), new.len())) {
            let shared = old.get(old_gap.end).cloned();
            let mut sides = [&old[old_gap], &new[new_gap]].map(|gap| VecDeque::from(gap.to_vec()));
            let [head, tail] = [End::Front, End::Back]
                .map(|end| std::iter::from_fn(|| end.peel(&mut sides)).collect::<Vec<_>>());
            head.into_iter().for_each(|piece| lineup.push_pair(piece));
            lineup.old.extend(sides[0].iter().flat_map(|piece| opened(self.old, piece)));
            lineup.new.extend(sides[1].iter().flat_map(|piece| opened(self.new, piece)));
            tail.into_iter().rev().chain(shared).for_each(|piece| lineup.push_pair(piece));
        }
        lineup
    }

    fn pair_elements(&self, Lineup { old, new, pairs }: &mut Lineup<'a>) {
        let ends = (old.len(), new.len());
        let (in_old, in_new) = (|at| element_at(old, at), |at| element_at(new, at));
        align::refine(pairs, ends, |a, b| {
            align::by_key(
                a,
                b,
                |at| Some(identity(self.old, in_old(at)?)),
                |at| Some(identity(self.new, in_new(at)?)),
            )
        });
        align::refine(pairs, ends, |a, b| {
            align::by_key(a, b, |at| key(self.old, in_old(at)?), |at| key(self.new, in_new(at)?))
        });
        align::refine(pairs, ends, |a, b| {
            let is_single = a.len() == 1 && b.len() == 1;
            align::by_likeness(a, b, |a, b| {
                in_old(a).zip(in_new(b)).is_some_and(|(a, b)| self.are_alike(a, b, is_single))
            })
        });
        pairs.retain(|&(a, b)| {
            in_old(a)
                .zip(in_new(b))
                .is_none_or(|(a, b)| self.is_untouched(a, b) || self.can_pair(a, b))
        });
    }

    /// Rows with different keys are different things. Without keys, half the fields must agree.
    fn are_alike(&self, old: Placed<'a>, new: Placed<'a>, is_single: bool) -> bool {
        let ((old_name, old_row), (new_name, new_row)) =
            (identity(self.old, old), identity(self.new, new));
        if old_name != new_name || (key(self.old, old).is_some() && key(self.new, new).is_some()) {
            return false;
        }
        let fields = tuple::fields(old_row.unwrap_or("")).zip(tuple::fields(new_row.unwrap_or("")));
        let (all, equal) =
            fields.fold((0, 0), |(all, equal), (a, b)| (all + 1, equal + usize::from(a == b)));
        is_single || 2 * equal >= all
    }

    /// Whether removing and adding the lone elements would leave the same XML: other rows, or the
    /// same in another order, can look alike.
    fn is_only_relabelled(&self, Lineup { old, new, pairs }: &Lineup<'a>) -> bool {
        let lone = |pieces: &[Piece<'a>], gap: &std::ops::Range<usize>| {
            gap.clone().filter(|&at| element_at(pieces, at).is_some()).count()
        };
        let gaps = align::gaps(pairs, (old.len(), new.len()))
            .filter(|(a, b)| lone(old, a) + lone(new, b) > 0);
        let gaps: Vec<_> = gaps.collect();
        let (Some(first), Some(last)) = (gaps.first(), gaps.last()) else { return false };
        if gaps.iter().map(|(a, _)| lone(old, a)).sum::<usize>()
            != gaps.iter().map(|(_, b)| lone(new, b)).sum::<usize>()
        {
            return false;
        }
        let sides = [
            (self.old, &old[first.0.start..last.0.end]),
            (self.new, &new[first.1.start..last.1.end]),
        ];
        let [old, new] = sides.map(|(document, pieces)| {
            let all = pieces.iter().flat_map(move |piece| opened(document, piece));
            all.filter_map(|piece| element_at(&[piece], 0))
        });
        let mut sides = old.zip(new);
        sides.all(|(a, b)| {
            self.is_untouched(a, b)
                || (a.element.name == b.element.name && self.old.xml_of(a) == self.new.xml_of(b))
        })
    }
}

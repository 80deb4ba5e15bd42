//! Shows a draft as a [`Tree`], so that any XPath can select in it. Nothing is opened for this.

use std::borrow::Cow;

use super::children::Piece;
use super::draft::{Draft, Slot, TOP};
use super::scan;
use crate::Result;
use crate::xml::{Kind, Tree, declared_prefix, split_name};

#[derive(Clone)]
pub struct Spot {
    piece: Piece,
    siblings: Siblings,
}

/// Where the siblings that follow are.
#[derive(Clone, Copy)]
enum Siblings {
    Listed { list: u32, chunk: usize, offset: usize },
    InText { end: usize },
}

impl Draft {
    /// The first node of a list from `chunk` and `offset` on.
    fn listed(&self, list: u32, mut chunk: usize, mut offset: usize) -> Option<Spot> {
        loop {
            let piece;
            (chunk, offset, piece) = self.lists[list as usize].in_chunk(chunk, offset)?;
            offset += 1;
            if piece.kind.is_some() {
                let siblings = Siblings::Listed { list, chunk, offset };
                return Some(Spot { piece: piece.clone(), siblings });
            }
        }
    }

    /// Whether a name in the element at `slot` relies on that element's declaration of `prefix`.
    pub(super) fn uses_prefix(&self, slot: Slot, prefix: &str) -> Result<bool> {
        let alone = |piece: &Piece| Spot {
            piece: piece.clone(),
            siblings: Siblings::InText { end: piece.span.end },
        };
        let mut pending = Vec::from_iter(self.get(slot).map(|piece| (alone(piece), true)));
        while let Some((node, is_top)) = pending.pop() {
            pending.extend(self.next_sibling(&node)?.map(|sibling| (sibling, false)));
            if self.kind(&node) != Kind::Element {
                continue;
            }
            let names = || scan::attributes(self.text_of(&node.piece)).map(|attribute| attribute.0);
            if !is_top && names().any(|name| declared_prefix(name) == Some(prefix)) {
                continue;
            }
            if names().chain([self.label(&node)]).any(|name| split_name(name).0 == prefix) {
                return Ok(true);
            }
            pending.extend(self.first_child(&node)?.map(|child| (child, false)));
        }
        Ok(false)
    }

    fn in_text(&self, start: usize, end: usize) -> Option<Spot> {
        self.first_piece(start..end).map(|piece| Spot { piece, siblings: Siblings::InText { end } })
    }
}

impl Tree for Draft {
    type Node = Spot;

    fn document(&self) -> Spot {
        let piece = Piece { span: 0..0, kind: Some(Kind::Document), list: Some(TOP) };
        Spot { piece, siblings: Siblings::InText { end: 0 } }
    }

    fn first_child(&self, node: &Spot) -> Result<Option<Spot>> {
        Ok(match (node.piece.list, self.kind(node)) {
            (Some(list), _) => self.listed(list, 0, 0),
            (None, Kind::Element) => {
                let (_, content) = self.split_element(&node.piece.span);
                self.in_text(content.start, content.end)
            }
            _ => None,
        })
    }

    fn next_sibling(&self, node: &Spot) -> Result<Option<Spot>> {
        Ok(match node.siblings {
            Siblings::Listed { list, chunk, offset } => self.listed(list, chunk, offset),
            Siblings::InText { end } => self.in_text(node.piece.span.end, end),
        })
    }

    fn kind(&self, node: &Spot) -> Kind {
        node.piece.kind.unwrap_or(Kind::Document)
    }

    fn label(&self, node: &Spot) -> &str {
        match self.kind(node) {
            Kind::Element | Kind::Instruction => scan::label(self.text_of(&node.piece)),
            _ => "",
        }
    }

    fn text(&self, node: &Spot) -> Result<Cow<'_, str>> {
        let written = self.text_of(&node.piece);
        Ok(match self.kind(node) {
            Kind::Comment => written["<!--".len()..written.len() - "-->".len()].into(),
            Kind::Instruction => written[2 + self.label(node).len()..written.len() - 2]
                .trim_start_matches(' ')
                .into(),
            _ => scan::unescape(written),
        })
    }

    fn attributes(&self, node: &Spot) -> Result<Vec<(&str, Cow<'_, str>)>> {
        let attributes = scan::attributes(self.text_of(&node.piece));
        Ok(attributes.map(|(name, value)| (name, scan::unescape(value))).collect())
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        self.ids.contains(&format!("{element} {attribute}"))
    }
}

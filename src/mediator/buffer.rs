//! Turns a wrapper's fragments into single moves, and keeps the latest ones up to a number of bytes.
//!
//! A move that meets a hole has it filled. The filling is kept under the hole's id and never put
//! into the tree, so that it can be evicted while nodes above and below it are in use.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::sync::Arc;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::value::fingerprint;
use super::{Equality, Fragment, Work, Wrapper};
use crate::xml::{declared_prefix, find_forbidden_char, is_name};
use crate::{Error, Result};

/// What a piece costs beside its text.
const PIECE_BYTES: usize = 120;

pub type Attributes = Vec<(String, String)>;
type Pieces = Arc<[Piece]>;

enum Piece {
    Element { name: Box<str>, attributes: Attributes, children: Pieces },
    Text(Arc<str>),
    Hole(String),
}

pub struct Buffer {
    name: String,
    pub wrapper: Box<dyn Wrapper>,
    root: OnceCell<Pieces>,
    /// Each with its size.
    fillings: Cache<String, (Pieces, u32), foldhash::fast::RandomState>,
    navigations: Cell<u64>,
    fills: Cell<u64>,
}

/// An element or a text of a source.
#[derive(Clone)]
pub struct Node {
    at: Position,
    family: Rc<Family>,
    /// How many siblings came before it.
    number: u64,
}

#[derive(Clone)]
struct Position {
    pieces: Pieces,
    index: usize,
    /// Where the siblings go on, if these pieces fill a hole that was not the last of them.
    after: Option<Rc<Position>>,
}

/// What siblings share.
struct Family {
    buffer: Rc<Buffer>,
    identity: u128,
    /// The namespace declarations of their ancestors.
    inherited: Attributes,
}

impl Buffer {
    pub fn new(name: &str, wrapper: Box<dyn Wrapper>, capacity: u64) -> Self {
        let fillings = Cache::builder()
            .max_capacity(capacity)
            .eviction_policy(EvictionPolicy::lru())
            .weigher(|_, (_, bytes): &(Pieces, u32)| *bytes)
            .build_with_hasher(Default::default());
        let (name, root) = (name.to_owned(), OnceCell::new());
        Self { name, wrapper, root, fillings, navigations: 0.into(), fills: 0.into() }
    }

    pub fn work(&self) -> Work {
        let (navigations, fills) = (self.navigations.get(), self.fills.get());
        Work { navigations, fills, rows: self.wrapper.rows() }
    }

    pub fn root(self: &Rc<Self>) -> Result<Node> {
        if self.root.get().is_none() {
            let (pieces, _) = self.receive(self.wrapper.root().map(|root| vec![root]))?;
            if !matches!(pieces[0], Piece::Element { .. }) {
                return Err(self.blame(Error::input("the root is not an element")));
            }
            self.root.get_or_init(|| pieces);
        }
        let at = Position::first(self.root.get().cloned().unwrap_or_default());
        let (identity, inherited) = (fingerprint(&self.name), Vec::new());
        Ok(Node {
            at,
            family: Rc::new(Family { buffer: self.clone(), identity, inherited }),
            number: 0,
        })
    }

    fn blame(&self, error: Error) -> Error {
        error.note(format!("in the source `{}`", self.name))
    }

    fn receive(&self, fragments: Result<Vec<Fragment>>) -> Result<(Pieces, u32)> {
        self.fills.set(self.fills.get() + 1);
        let pieces = fragments.and_then(pieces_of).map_err(|error| self.blame(error))?;
        let bytes = u32::try_from(PIECE_BYTES + bytes_of(&pieces)).unwrap_or(u32::MAX);
        Ok((pieces, bytes))
    }

    fn fill(&self, hole: &str) -> Result<Pieces> {
        if let Some((pieces, _)) = self.fillings.get(hole) {
            return Ok(pieces);
        }
        let (pieces, bytes) = self.receive(self.wrapper.fill(hole))?;
        if matches!(&pieces[..], [Piece::Hole(_)] | [Piece::Hole(_), Piece::Hole(_), ..]) {
            return Err(self.blame(Error::input("a hole was filled with nothing but holes")));
        }
        self.fillings
            .insert(hole.to_owned(), (pieces.clone(), bytes.saturating_add(hole.len() as u32)));
        self.fillings.run_pending_tasks();
        Ok(pieces)
    }

    /// The first piece at or after `at` that is not a hole.
    fn chase(&self, mut at: Position) -> Result<Option<Position>> {
        loop {
            at = match (at.pieces.get(at.index), &at.after) {
                (Some(Piece::Hole(id)), after) => {
                    let is_last = at.index + 1 == at.pieces.len();
                    let after = if is_last { after.clone() } else { Some(Rc::new(at.next())) };
                    Position { pieces: self.fill(id)?, index: 0, after }
                }
                (Some(_), _) => return Ok(Some(at)),
                (None, Some(after)) => Position::clone(after),
                (None, None) => return Ok(None),
            };
        }
    }
}

/// A wrapper may be another program, and what it sends must not become markup.
fn pieces_of(fragments: Vec<Fragment>) -> Result<Pieces> {
    let check_name = |name: &str| match is_name(name) {
        true => Ok(()),
        false => Err(Error::input(format!("{name:?} is not an XML name"))),
    };
    let check_text = |text: &str| match find_forbidden_char(text) {
        None => Ok(()),
        Some((_, c)) => Err(Error::input(format!("XML 1.0 forbids U+{:04X}", u32::from(c)))),
    };
    let mut pieces = Vec::with_capacity(fragments.len());
    for fragment in fragments {
        pieces.push(match fragment {
            Fragment::Element { name, attributes, children } => {
                check_name(&name)?;
                attributes
                    .iter()
                    .try_for_each(|(name, value)| check_name(name).and(check_text(value)))?;
                Piece::Element { name: name.into(), attributes, children: pieces_of(children)? }
            }
            Fragment::Text(text) => check_text(&text).map(|()| Piece::Text(text.into()))?,
            Fragment::Hole(id) => Piece::Hole(id),
        });
    }
    Ok(pieces.into())
}

fn bytes_of(pieces: &[Piece]) -> usize {
    let own = |piece: &Piece| match piece {
        Piece::Element { name, attributes, children } => {
            let each =
                attributes.iter().map(|(name, value)| PIECE_BYTES + name.len() + value.len());
            name.len() + each.sum::<usize>() + bytes_of(children)
        }
        Piece::Text(text) => text.len(),
        Piece::Hole(id) => id.len(),
    };
    pieces.iter().map(|piece| PIECE_BYTES + own(piece)).sum()
}

impl Position {
    fn first(pieces: Pieces) -> Self {
        Self { pieces, index: 0, after: None }
    }

    fn next(&self) -> Self {
        Self { index: self.index + 1, ..self.clone() }
    }

    fn piece(&self) -> &Piece {
        &self.pieces[self.index]
    }
}

/// The first node at or after `at`, or the first element called `name`. This is one navigation.
fn seek(
    family: &Rc<Family>,
    mut at: Position,
    mut number: u64,
    name: Option<&str>,
) -> Result<Option<Node>> {
    super::interrupt::step()?;
    let buffer = &family.buffer;
    buffer.navigations.set(buffer.navigations.get() + 1);
    while let Some(found) = buffer.chase(at)? {
        let node = |at| Ok(Some(Node { at, family: family.clone(), number }));
        match (name, found.piece()) {
            (None, _) => return node(found),
            (Some(wanted), Piece::Element { name, .. }) if **name == *wanted => return node(found),
            _ => (at, number) = (Position { index: found.index + 1, ..found }, number + 1),
        }
    }
    Ok(None)
}

impl Node {
    pub fn name(&self) -> Option<&str> {
        if let Piece::Element { name, .. } = self.at.piece() { Some(name) } else { None }
    }

    pub fn text(&self) -> Option<&Arc<str>> {
        if let Piece::Text(text) = self.at.piece() { Some(text) } else { None }
    }

    pub fn attributes(&self) -> &[(String, String)] {
        if let Piece::Element { attributes, .. } = self.at.piece() { attributes } else { &[] }
    }

    /// The namespace declarations that a copy of this element needs besides its own.
    pub fn inherited(&self) -> impl Iterator<Item = &(String, String)> {
        let is_own = |name: &str| self.attributes().iter().any(|own| own.0 == name);
        self.family.inherited.iter().filter(move |(name, _)| !is_own(name))
    }

    /// Tells the list of siblings that it was sent in from any other that is still held.
    pub fn fragment_address(&self) -> usize {
        self.at.pieces.as_ptr().addr()
    }

    /// The memory of that list, with all that was sent below it.
    pub fn fragment_bytes(&self) -> usize {
        bytes_of(&self.at.pieces)
    }

    /// The same for one node however often it is reached, as long as the same selections lead to it.
    pub fn identity(&self) -> u128 {
        fingerprint(&(self.family.identity, self.number))
    }

    /// The next sibling, or the next that is called `name`.
    pub fn right(&self, name: Option<&str>) -> Result<Option<Self>> {
        seek(&self.family, self.at.next(), self.number + 1, name)
    }

    /// The first child, or the first that is called `name`. The source may leave out those for which
    /// one of `equalities` fails: those that it does not take are left in the list.
    pub fn down(&self, name: Option<&str>, equalities: &mut Vec<Equality>) -> Result<Option<Self>> {
        let Piece::Element { attributes, children, .. } = self.at.piece() else { return Ok(None) };
        let (buffer, mut children) = (self.family.buffer.clone(), children.clone());
        let mut identity = self.identity();
        for equality in std::mem::take(equalities) {
            let narrower = match (&children[..], name) {
                ([Piece::Hole(id)], Some(name)) => buffer.wrapper.select(id, name, &equality),
                _ => Ok(None),
            };
            match narrower.map_err(|error| buffer.blame(error))? {
                Some(id) => {
                    (children, identity) =
                        ([Piece::Hole(id)].into(), fingerprint(&(identity, equality)));
                }
                None => equalities.push(equality),
            }
        }
        let own = attributes.iter().filter(|(name, _)| declared_prefix(name).is_some());
        let inherited = self.inherited().chain(own).cloned().collect();
        seek(&Rc::new(Family { buffer, identity, inherited }), Position::first(children), 0, name)
    }
}

//! A list of children that can be searched by position and edited when it has a million of them.
//!
//! The list is cut into chunks. Each remembers how many of its pieces passed each test that it was
//! asked about, so finding `*[700000]` adds up a thousand counts and looks into one chunk.

use std::ops::Range;

use crate::xml::Kind;

const CHUNK: usize = 1024;
/// The counts that a chunk remembers at most.
const MAX_COUNTS: usize = 32;

/// A node, or a part of the prolog that is none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Piece {
    /// Where it is in the draft's text. For an opened element, only its start tag up to the `>`.
    pub span: Range<usize>,
    pub kind: Option<Kind>,
    /// The number of its list of children, once it is opened.
    pub list: Option<u32>,
}

#[derive(Default)]
pub(super) struct Children {
    /// None of them is empty.
    chunks: Vec<Chunk>,
}

struct Chunk {
    pieces: Vec<Piece>,
    /// By the number of a test.
    counts: Vec<(usize, usize)>,
}

impl Children {
    pub fn new(pieces: &[Piece]) -> Self {
        let chunk = |pieces: &[Piece]| Chunk { pieces: pieces.to_vec(), counts: Vec::new() };
        Self { chunks: pieces.chunks(CHUNK).map(chunk).collect() }
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.pieces.len()).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Piece> {
        self.chunks.iter().flat_map(|chunk| &chunk.pieces)
    }

    /// The piece at `offset` in `chunk`, where the end of one chunk is the start of the next.
    pub fn in_chunk(&self, chunk: usize, offset: usize) -> Option<(usize, usize, &Piece)> {
        match self.chunks.get(chunk)?.pieces.get(offset) {
            Some(piece) => Some((chunk, offset, piece)),
            None => Some((chunk + 1, 0, self.chunks.get(chunk + 1)?.pieces.first()?)),
        }
    }

    /// The chunk of `index`, and the offset in it.
    fn split(&self, mut index: usize) -> Option<(usize, usize)> {
        for (number, chunk) in self.chunks.iter().enumerate() {
            match index.checked_sub(chunk.pieces.len()) {
                Some(later) => index = later,
                None => return Some((number, index)),
            }
        }
        None
    }

    pub fn get(&self, index: usize) -> Option<&Piece> {
        self.split(index).map(|(chunk, offset)| &self.chunks[chunk].pieces[offset])
    }

    /// For a change that no test can see: the piece keeps its kind and its name.
    pub fn get_mut(&mut self, index: usize) -> Option<&mut Piece> {
        self.split(index).map(|(chunk, offset)| &mut self.chunks[chunk].pieces[offset])
    }

    pub fn remove(&mut self, index: usize) {
        let Some((number, offset)) = self.split(index) else { return };
        let chunk = &mut self.chunks[number];
        chunk.pieces.remove(offset);
        chunk.counts.clear();
        if chunk.pieces.is_empty() {
            self.chunks.remove(number);
        }
    }

    pub fn insert(&mut self, index: usize, pieces: &[Piece]) {
        let end = || Some((self.chunks.len().checked_sub(1)?, self.chunks.last()?.pieces.len()));
        let Some((number, offset)) = self.split(index).or_else(end) else {
            *self = Self::new(pieces);
            return;
        };
        let chunk = &mut self.chunks[number];
        chunk.pieces.splice(offset..offset, pieces.iter().cloned());
        chunk.counts.clear();
        if chunk.pieces.len() >= 2 * CHUNK {
            let parts = Self::new(&chunk.pieces).chunks;
            self.chunks.splice(number..=number, parts);
        }
    }

    /// The index of the piece that `passes` after `skipped` others that do. The same `test` number
    /// must always come with the same function.
    pub fn find(
        &mut self,
        test: usize,
        passes: impl Fn(&Piece) -> bool,
        mut skipped: usize,
    ) -> Option<usize> {
        let (mut index, last) = (0, self.chunks.len().checked_sub(1)?);
        for (number, chunk) in self.chunks.iter_mut().enumerate() {
            let count = if number == last { usize::MAX } else { chunk.count(test, &passes) };
            if skipped < count {
                let mut passing = chunk.pieces.iter().enumerate().filter(|found| passes(found.1));
                return passing.nth(skipped).map(|(offset, _)| index + offset);
            }
            skipped -= count;
            index += chunk.pieces.len();
        }
        None
    }
}

impl Chunk {
    fn count(&mut self, test: usize, passes: impl Fn(&Piece) -> bool) -> usize {
        if let Some(&(_, count)) = self.counts.iter().find(|known| known.0 == test) {
            return count;
        }
        let count = self.pieces.iter().filter(|piece| passes(piece)).count();
        self.counts.truncate(MAX_COUNTS - 1);
        self.counts.insert(0, (test, count));
        count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_behaves_like_a_vector() {
        let mut random = fastrand::Rng::with_seed(1);
        let piece = |start| Piece { span: start..start, kind: None, list: None };
        let (mut children, mut plain) = (Children::default(), Vec::new());
        for round in 0..1500 {
            let index = random.usize(..=plain.len());
            if index < plain.len() && random.bool() {
                children.remove(index);
                plain.remove(index);
            } else {
                let count = if round % 500 == 7 { 2500 } else { random.usize(..3) };
                let new: Vec<_> = (0..count).map(|_| piece(random.usize(..99))).collect();
                children.insert(index, &new);
                plain.splice(index..index, new);
            }
            let (divisor, skipped) = (random.usize(1..4), random.usize(..=plain.len() / 2));
            let passes = |piece: &Piece| piece.span.start.is_multiple_of(divisor);
            let expected = (0..plain.len()).filter(|&index| passes(&plain[index])).nth(skipped);
            assert_eq!(children.find(divisor, passes, skipped), expected);
        }
        assert!(children.iter().eq(&plain));
    }
}

//! A node's children, in chunks that versions share: an edit copies only the chunks it touches.

use std::sync::Arc;

use super::NodeId;

const CHUNK: usize = 512;

pub type Chunk = Arc<[NodeId]>;

#[derive(Clone)]
pub enum Edges {
    Few(Chunk),
    Many(Arc<[Chunk]>),
}

/// Changes to a list. Both parts are ascending, and their positions are those of the old list.
#[derive(Default)]
pub struct Splice {
    pub removals: Vec<usize>,
    /// Each node goes before the old child at its position.
    pub insertions: Vec<(usize, NodeId)>,
}

impl Default for Edges {
    fn default() -> Self {
        Self::Few(Arc::default())
    }
}

impl Edges {
    pub fn new(children: &[NodeId]) -> Self {
        match children.len() {
            0 => Self::default(),
            1..=CHUNK => Self::Few(children.into()),
            _ => Self::Many(children.chunks(CHUNK).map(Arc::from).collect()),
        }
    }

    pub fn of_chunks(mut chunks: Vec<Chunk>) -> Self {
        if chunks.len() > 1 {
            Self::Many(chunks.into())
        } else {
            Self::Few(chunks.pop().unwrap_or_default())
        }
    }

    pub fn chunks(&self) -> &[Chunk] {
        match self {
            Self::Few(chunk) => std::slice::from_ref(chunk),
            Self::Many(chunks) => chunks,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = NodeId> {
        self.chunks().iter().flat_map(|chunk| chunk.iter().copied())
    }

    pub fn len(&self) -> usize {
        self.chunks().iter().map(|chunk| chunk.len()).sum()
    }

    pub fn get(&self, mut position: usize) -> Option<NodeId> {
        for chunk in self.chunks() {
            match chunk.get(position) {
                Some(&child) => return Some(child),
                None => position -= chunk.len(),
            }
        }
        None
    }

    /// Whether both are the very same edges, not merely equal ones.
    pub fn is_shared_with(&self, other: &Self) -> bool {
        std::ptr::eq(self.chunks(), other.chunks())
            || matches!((self, other), (Self::Few(a), Self::Few(b)) if Arc::ptr_eq(a, b))
    }

    pub fn spliced(&self, splice: &Splice) -> Self {
        let mut removals = splice.removals.iter().peekable();
        let mut insertions = splice.insertions.iter().peekable();
        let (mut chunks, mut start) = (Vec::with_capacity(self.chunks().len() + 1), 0);
        for chunk in self.chunks() {
            let end = start + chunk.len();
            if removals.peek().is_none_or(|&&at| at >= end)
                && insertions.peek().is_none_or(|(at, _)| *at > end)
            {
                chunks.push(chunk.clone());
                start = end;
                continue;
            }
            let mut children = Vec::with_capacity(chunk.len() + 1);
            for position in start..=end {
                while let Some((_, child)) = insertions.next_if(|(at, _)| *at == position) {
                    children.push(*child);
                }
                if position < end && removals.next_if(|&&at| at == position).is_none() {
                    children.push(chunk[position - start]);
                }
            }
            let pieces = children.len().div_ceil(CHUNK).max(1);
            chunks.extend(children.chunks(children.len().div_ceil(pieces).max(1)).map(Arc::from));
            start = end;
        }
        Self::of_chunks(chunks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splicing_agrees_with_a_vector() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut edges, mut model) = (Edges::default(), Vec::new());
        for round in 0..300 {
            let removal_odds = if round % 100 == 99 { 1 } else { 200 };
            let mut splice = Splice::default();
            let mut expected = Vec::new();
            for position in 0..=model.len() {
                if random.usize(..model.len() + 1) < 2 {
                    let added: Vec<NodeId> =
                        (0..random.usize(..40)).map(|_| random.u32(..)).collect();
                    splice.insertions.extend(added.iter().map(|&child| (position, child)));
                    expected.extend(added);
                }
                match model.get(position) {
                    Some(_) if random.usize(..removal_odds) == 0 => splice.removals.push(position),
                    child => expected.extend(child),
                }
            }
            (edges, model) = (edges.spliced(&splice), expected);
            assert_eq!(edges.iter().collect::<Vec<_>>(), model);
            assert_eq!(edges.get(model.len() / 2), model.get(model.len() / 2).copied());
        }
    }
}

//! Copies a pool to another process, as the nodes that differ from a version that both have.
//!
//! ```text
//! changes   layout (empty if it stays), then for each node: id, 0 if it is gone, or else
//!           1 row or 2 list, rule, size, height, tuple, number of chunks, chunks
//! chunk     2^31 + its index in the old node, or its length and its children
//! ```
//!
//! Numbers are little-endian and 32 bits, except the 64-bit float of the size. Texts start with
//! their length. This is part of format 1 of a view's stream.

use std::sync::Arc;

use hashbrown::HashMap;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use super::{Chunk, Edges, Kind, Node, NodeId, Pool, ROOT, State, Table};
use crate::dtd::Dtd;
use crate::view::Document;
use crate::view::seal::seal;

const OLD_CHUNK: u32 = 1 << 31;

/// A document with the sum of the hashes of its nodes and its layout, which an edit changes cheaply.
#[derive(Clone)]
pub struct Hashed {
    pub document: Document,
    pub hash: u64,
}

fn hash_of(id: NodeId, node: Option<&Node>) -> u64 {
    let Some(node) = node else { return 0 };
    let (mut hasher, mut bytes) = (Xxh3Default::new(), Vec::new());
    put(&mut bytes, [id, node.kind as u32, node.rule() as u32]);
    put_text(&mut bytes, node.tuple.as_bytes());
    for chunk in node.edges.chunks() {
        put(&mut bytes, chunk.iter().copied());
        hasher.update(&bytes);
        bytes.clear();
    }
    hasher.digest()
}

fn layout_of(document: &Document) -> Vec<u8> {
    serde_json::to_vec(&*document.layout).unwrap_or_default()
}

fn put(bytes: &mut Vec<u8>, words: impl IntoIterator<Item = u32>) {
    bytes.extend(words.into_iter().flat_map(u32::to_le_bytes));
}

fn put_text(bytes: &mut Vec<u8>, text: &[u8]) {
    put(bytes, [text.len() as u32]);
    bytes.extend(text);
}

fn has_same_content(old: &Node, new: &Node) -> bool {
    (old.kind, old.rule(), &old.tuple) == (new.kind, new.rule(), &new.tuple)
        && (old.edges.is_shared_with(&new.edges) || old.edges.chunks() == new.edges.chunks())
}

/// What the hash gains when `old` becomes `new`.
fn gain(id: NodeId, old: Option<&Node>, new: Option<&Node>) -> u64 {
    match old.zip(new) {
        Some((old, new)) if has_same_content(old, new) => 0,
        _ => hash_of(id, new).wrapping_sub(hash_of(id, old)),
    }
}

fn put_node(bytes: &mut Vec<u8>, old: Option<&Node>, node: &Node) {
    put(bytes, [1 + node.kind as u32, node.rule() as u32]);
    bytes.extend(node.size.to_le_bytes());
    put(bytes, [node.height]);
    put_text(bytes, node.tuple.as_bytes());
    let known = old.map_or(&[][..], |old| old.edges.chunks());
    let known: HashMap<_, _> = known.iter().map(Arc::as_ptr).zip(0..).collect();
    put(bytes, [node.edges.chunks().len() as u32]);
    for chunk in node.edges.chunks() {
        match known.get(&Arc::as_ptr(chunk)) {
            Some(index) => put(bytes, [OLD_CHUNK + index]),
            None => put(bytes, [chunk.len() as u32].into_iter().chain(chunk.iter().copied())),
        }
    }
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn word(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.0.split_off(..4)?.try_into().ok()?))
    }

    fn text(&mut self) -> Option<&'a [u8]> {
        let length = self.word()? as usize;
        self.0.split_off(..length)
    }

    fn node(&mut self, kind: Kind, old: Option<&Node>) -> Option<Node> {
        let (rule, size) =
            (self.word()? as usize, f64::from_le_bytes(self.0.split_off(..8)?.try_into().ok()?));
        let (height, tuple, count) =
            (self.word()?, std::str::from_utf8(self.text()?).ok()?, self.word()?);
        let mut chunk = || match self.word()? {
            length @ ..OLD_CHUNK => (0..length).map(|_| self.word()).collect::<Option<Chunk>>(),
            index => old?.edges.chunks().get((index - OLD_CHUNK) as usize).cloned(),
        };
        let edges = Edges::of_chunks((0..count).map(|_| chunk()).collect::<Option<_>>()?);
        Some(Node { size, height, state: State::Sealed, ..Node::new(kind, rule, tuple, edges) })
    }
}

impl Hashed {
    /// A state folder keeps no sizes, so they are measured again.
    pub fn of_stored(document: Document) -> Self {
        let all: Vec<NodeId> = document.nodes.iter().map(|(id, _)| id).collect();
        let mut pool = Pool::of(document);
        // A stored layout has no guards, and a stored version no cycle.
        let _ = seal(&mut pool, &all, &Dtd::default());
        let document = pool.document().clone();
        let hashes = document.nodes.iter().map(|(id, node)| hash_of(id, Some(node)));
        Self { hash: hashes.fold(xxh3_64(&layout_of(&document)), u64::wrapping_add), document }
    }

    fn start(base: Option<&Self>, layout: &[u8]) -> (Table, u64) {
        let (nodes, hash) = base.map(|it| (it.document.nodes.clone(), it.hash)).unwrap_or_default();
        let replaced = || base.map_or(0, |it| xxh3_64(&layout_of(&it.document)));
        (
            nodes,
            if layout.is_empty() {
                hash
            } else {
                hash.wrapping_sub(replaced()).wrapping_add(xxh3_64(layout))
            },
        )
    }

    /// `document` with its hash, and the changes that lead to it from `base`, or from nothing.
    pub fn send(base: Option<&Self>, document: &Document) -> (Self, Vec<u8>) {
        let is_same_layout =
            base.is_some_and(|it| Arc::ptr_eq(&it.document.layout, &document.layout));
        let (layout, mut bytes) =
            (if is_same_layout { Vec::new() } else { layout_of(document) }, Vec::new());
        put_text(&mut bytes, &layout);
        let (before, mut hash) = Self::start(base, &layout);
        for id in document
            .nodes
            .changed_since(&before)
            .into_iter()
            .chain(document.nodes.end()..before.end())
        {
            let (old, new) = (before.get(id), document.nodes.get(id));
            match (old, new) {
                (None, None) => continue,
                (Some(a), Some(b))
                    if (a.size, a.height) == (b.size, b.height) && has_same_content(a, b) =>
                {
                    continue;
                }
                (_, None) => put(&mut bytes, [id, 0]),
                (_, Some(node)) => {
                    put(&mut bytes, [id]);
                    put_node(&mut bytes, old, node);
                }
            }
            hash = hash.wrapping_add(gain(id, old, new));
        }
        (Self { document: document.clone(), hash }, bytes)
    }

    /// `None` if `bytes` are not changes to `base`.
    pub fn receive(base: Option<&Self>, bytes: &[u8]) -> Option<Self> {
        let mut input = Input(bytes);
        let sent_layout = input.text()?;
        let layout = match sent_layout {
            [] => base?.document.layout.clone(),
            json => Arc::new(serde_json::from_slice(json).ok()?),
        };
        let (mut nodes, mut hash) = Self::start(base, sent_layout);
        while !input.0.is_empty() {
            let (id, kind) = (input.word()?, input.word()?);
            let node = match kind {
                0 => None,
                _ => Some(
                    input.node(*[Kind::Row, Kind::List].get(kind as usize - 1)?, nodes.get(id))?,
                ),
            };
            hash = hash.wrapping_add(gain(id, nodes.get(id), node.as_ref()));
            *nodes.cell(id) = node;
        }
        nodes.get(ROOT)?;
        Some(Self { document: Document { layout, nodes }, hash })
    }
}

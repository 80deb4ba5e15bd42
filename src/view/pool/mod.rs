//! The hash-consed pool: each row and each list exists once, however often it occurs.
//!
//! ```text
//! row   term ('GO:7', 'binding')         a row's edges follow from its tuple, and never change
//!        ├─ list children ('GO:7') ──▶ row term ('GO:8', …), row term ('GO:9', …)
//!        └─ list proteins ('GO:7')       a bud: a list whose query has not run yet
//! ```

mod edges;
mod table;
pub mod transfer;

use std::hash::BuildHasher;
use std::sync::Arc;

pub use edges::{Chunk, Edges, Splice};
use hashbrown::HashTable;
pub use table::Table;

use super::template::{Layout, RuleId};
use super::{Document, tuple};

pub type NodeId = u32;

/// The row of rule 0.
pub const ROOT: NodeId = 0;
/// The edge of a slot whose conditions do not hold.
pub const ABSENT: NodeId = NodeId::MAX;

/// What a node costs beside its tuple and edges: its cell, its index entry and two allocations.
const NODE_OVERHEAD: usize = 130;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Row,
    List,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Bud,
    Expanded,
    /// On the path that is being sealed.
    Sealing,
    /// It and all below it are complete, measured and valid.
    Sealed,
}

#[derive(Clone)]
pub struct Node {
    pub kind: Kind,
    pub state: State,
    rule: u32,
    pub tuple: Arc<str>,
    pub edges: Edges,
    /// The bytes of its XML, escapes aside. A float, since sharing makes sizes beyond any integer.
    pub size: f64,
    /// The depth of its XML, or more.
    pub height: u32,
}

impl Node {
    pub fn new(kind: Kind, rule: RuleId, tuple: &str, edges: Edges) -> Self {
        Self {
            kind,
            state: State::Expanded,
            rule: rule as u32,
            tuple: tuple.into(),
            edges,
            size: 0.0,
            height: 0,
        }
    }

    pub fn rule(&self) -> RuleId {
        self.rule as RuleId
    }

    pub fn children(&self) -> impl Iterator<Item = NodeId> {
        self.edges.iter().filter(|&child| child != ABSENT)
    }

    fn memory(&self) -> usize {
        NODE_OVERHEAD + self.tuple.len() + self.edges.len() * size_of::<NodeId>()
    }
}

/// A list that is still to be expanded, and how many elements are around it.
#[derive(Clone, Copy)]
pub struct Bud {
    pub list: NodeId,
    pub depth: u32,
}

pub struct Pool {
    document: Document,
    /// Each id with its hash, so that growing the index reads no tuple.
    index: HashTable<(NodeId, u32)>,
    hasher: foldhash::fast::RandomState,
    free: Vec<NodeId>,
    next: NodeId,
    memory: usize,
    /// The nodes made since the last checkpoint, if there is one.
    made: Option<Vec<NodeId>>,
    pub built: u64,
    pub reused: u64,
}

/// A state of the pool to go back to.
pub struct Checkpoint {
    pub document: Document,
    memory: usize,
}

fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Pool {
    pub fn new(layout: Arc<Layout>) -> Self {
        Self::of(Document { layout, nodes: Table::default() })
    }

    /// A pool that holds the nodes of `document`.
    pub fn of(document: Document) -> Self {
        let next = document.nodes.end();
        let mut pool = Self {
            free: (0..next).rev().filter(|&id| document.nodes.get(id).is_none()).collect(),
            document: document.clone(),
            index: HashTable::new(),
            hasher: foldhash::fast::RandomState::default(),
            next,
            memory: 0,
            made: None,
            built: 0,
            reused: 0,
        };
        document.nodes.iter().for_each(|(id, node)| pool.enter(id, node));
        pool
    }

    pub fn document(&self) -> &Document {
        &self.document
    }

    pub fn count(&self) -> usize {
        self.index.len()
    }

    /// About how many bytes the nodes take.
    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn node(&self, id: NodeId) -> &Node {
        self.document.node(id)
    }

    pub fn node_mut(&mut self, id: NodeId) -> &mut Node {
        self.document.nodes.cell(id).as_mut().expect("edges lead only to nodes in the pool")
    }

    fn hash(&self, kind: Kind, rule: RuleId, tuple: &str) -> u32 {
        self.hasher.hash_one((kind, rule, tuple)) as u32
    }

    pub fn find(&self, kind: Kind, rule: RuleId, tuple: &str) -> Option<NodeId> {
        let hash = self.hash(kind, rule, tuple);
        let same = |node: &Node| node.kind == kind && node.rule() == rule && *node.tuple == *tuple;
        let found =
            self.index.find(widen(hash), |&(id, other)| other == hash && same(self.node(id)));
        found.map(|&(id, _)| id)
    }

    fn enter(&mut self, id: NodeId, node: &Node) {
        let hash = self.hash(node.kind, node.rule(), &node.tuple);
        self.index.insert_unique(widen(hash), (id, hash), |&(_, hash)| widen(hash));
        self.memory += node.memory();
    }

    fn allocate(&mut self) -> NodeId {
        self.free.pop().unwrap_or_else(|| {
            self.next += 1;
            self.next - 1
        })
    }

    fn add(&mut self, id: NodeId, node: Node) {
        self.enter(id, &node);
        *self.document.nodes.cell(id) = Some(node);
        self.made.iter_mut().for_each(|made| made.push(id));
        self.built += 1;
    }

    /// The row of `rule` with `row` as its tuple, inside `depth` elements. Those of its lists that
    /// the pool lacks become buds.
    pub fn intern_row(
        &mut self,
        rule: RuleId,
        row: &str,
        depth: u32,
        buds: &mut Vec<Bud>,
    ) -> NodeId {
        if let Some(known) = self.find(Kind::Row, rule, row) {
            self.reused += 1;
            return known;
        }
        let id = self.allocate();
        let mut edges = Edges::default();
        if !self.document.layout.templates[rule].slots.is_empty() {
            let layout = self.document.layout.clone();
            let lists = layout.templates[rule].slots.iter().map(|slot| {
                if !slot.conditions.iter().all(|(test, outcome)| test.holds(row) == *outcome) {
                    return ABSENT;
                }
                let arguments =
                    tuple::of(slot.arguments.iter().map(|&index| tuple::field(row, index)));
                self.intern_list(slot.rule, &arguments, depth + slot.depth, buds)
            });
            edges = Edges::Few(lists.collect());
        }
        self.add(id, Node::new(Kind::Row, rule, row, edges));
        id
    }

    pub fn intern_list(
        &mut self,
        rule: RuleId,
        arguments: &str,
        depth: u32,
        buds: &mut Vec<Bud>,
    ) -> NodeId {
        if let Some(known) = self.find(Kind::List, rule, arguments) {
            self.reused += 1;
            return known;
        }
        let list = self.allocate();
        self.add(
            list,
            Node { state: State::Bud, ..Node::new(Kind::List, rule, arguments, Edges::default()) },
        );
        buds.push(Bud { list, depth });
        list
    }

    pub fn set_edges(&mut self, list: NodeId, edges: Edges) {
        let added = edges.len();
        let node = self.node_mut(list);
        if node.state == State::Bud {
            node.state = State::Expanded;
        }
        let removed = std::mem::replace(&mut node.edges, edges).len();
        self.memory = self.memory + added * size_of::<NodeId>() - removed * size_of::<NodeId>();
    }

    /// Takes out a node that nothing leads to.
    pub fn remove(&mut self, id: NodeId) -> Option<Node> {
        let node = self.document.nodes.cell(id).take()?;
        let hash = self.hash(node.kind, node.rule(), &node.tuple);
        if let Ok(entry) = self.index.find_entry(widen(hash), |&(other, _)| other == id) {
            entry.remove();
        }
        self.memory -= node.memory();
        self.free.push(id);
        Some(node)
    }

    pub fn checkpoint(&mut self) -> Checkpoint {
        self.made = Some(Vec::new());
        Checkpoint { document: self.document.clone(), memory: self.memory }
    }

    /// The nodes made since the last checkpoint.
    pub fn made(&self) -> &[NodeId] {
        self.made.as_deref().unwrap_or_default()
    }

    pub fn restore(&mut self, checkpoint: Checkpoint) {
        for id in self.made.take().unwrap_or_default() {
            self.remove(id);
        }
        (self.document, self.memory) = (checkpoint.document, checkpoint.memory);
    }
}

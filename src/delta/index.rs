//! What maintenance must know about the pool beyond its edges: each node's parents, each rule's
//! lists by key, and which nodes have become garbage.
//!
//! A cut only removes an edge. What hung from it stays in the pool, and is kept current like the
//! rest, until it has been without a parent for a while. So a moved subtree is linked, not rebuilt.

use std::collections::{BTreeSet, VecDeque};
use std::hash::BuildHasher;
use std::time::Instant;

use super::derive::DeltaGrammar;
use crate::view::plan::Program;
use crate::view::plan::decorrelate::Key;
use crate::view::pool::{Kind, Node, NodeId, Pool, ROOT};
use crate::view::template::RuleId;

pub struct Index {
    /// With a parent once for each edge from it.
    parents: Vec<Vec<NodeId>>,
    rules: Vec<RuleLists>,
    hasher: foldhash::fast::RandomState,
    orphans: VecDeque<(Instant, NodeId)>,
}

#[derive(Default)]
struct RuleLists {
    by_key: Vec<(Key, BTreeSet<(u64, NodeId)>)>,
    /// Its lists and their rows, which is about what running it again costs.
    weight: usize,
}

/// The rows that one list gained and lost.
pub struct Edit {
    pub list: NodeId,
    pub buds: Vec<NodeId>,
    pub cuts: Vec<NodeId>,
}

impl Index {
    pub fn new(pool: &Pool, program: &Program, grammar: &DeltaGrammar) -> Self {
        let lists = |rule| RuleLists {
            by_key: grammar
                .rule(rule)
                .keys()
                .into_iter()
                .map(|key| (key, BTreeSet::new()))
                .collect(),
            weight: 0,
        };
        let rules =
            std::iter::once(RuleLists::default()).chain(program.rules().map(lists)).collect();
        let mut index = Self {
            parents: Vec::new(),
            rules,
            hasher: Default::default(),
            orphans: VecDeque::new(),
        };
        let nodes = &pool.document().nodes;
        index.parents.resize(nodes.end() as usize, Vec::new());
        nodes.iter().for_each(|(id, node)| index.enter(id, node));
        nodes.iter().for_each(|(id, _)| index.note_if_orphan(id));
        index
    }

    pub fn parents(&self, id: NodeId) -> &[NodeId] {
        &self.parents[id as usize]
    }

    pub fn weight_of(&self, rule: RuleId) -> usize {
        self.rules[rule].weight
    }

    pub fn weight(&self) -> usize {
        self.rules.iter().map(|rule| rule.weight).sum()
    }

    /// The lists of `rule` whose arguments have the canonical `value` in `key`.
    pub fn lists(&self, pool: &Pool, rule: RuleId, key: &Key, value: &str) -> Vec<NodeId> {
        let hash = self.hasher.hash_one(value);
        let sets = self.rules[rule].by_key.iter().filter(|(known, _)| known == key);
        let candidates =
            sets.flat_map(|(_, set)| set.range((hash, 0)..=(hash, NodeId::MAX))).map(|&(_, id)| id);
        candidates
            .filter(|&id| {
                key.0.is_empty() || key.of_list(&pool.node(id).tuple).as_deref() == Some(value)
            })
            .collect()
    }

    pub fn all_lists(&self, pool: &Pool, rule: RuleId) -> Vec<NodeId> {
        self.lists(pool, rule, &Key::default(), "")
    }

    fn enter(&mut self, id: NodeId, node: &Node) {
        node.children().for_each(|child| self.parents[child as usize].push(id));
        self.file(id, node, true);
    }

    fn file(&mut self, id: NodeId, node: &Node, is_entering: bool) {
        if node.kind != Kind::List {
            return;
        }
        let (rule, weight) = (&mut self.rules[node.rule()], 1 + node.edges.len());
        rule.weight = if is_entering { rule.weight + weight } else { rule.weight - weight };
        for (key, set) in &mut rule.by_key {
            let Some(value) = key.of_list(&node.tuple) else { continue };
            let entry = (self.hasher.hash_one(value.as_str()), id);
            if is_entering {
                set.insert(entry)
            } else {
                set.remove(&entry)
            };
        }
    }

    /// Removes edges, given as child and parent. A child may have very many parents, so each child's
    /// are gone through once.
    fn unlink(&mut self, mut edges: Vec<(NodeId, NodeId)>) {
        edges.sort_unstable();
        for group in edges.chunk_by(|a, b| a.0 == b.0) {
            let (child, mut leaving) = (group[0].0, hashbrown::HashMap::<NodeId, usize>::new());
            let parents = &mut self.parents[child as usize];
            if let [(_, parent)] = group {
                parents.iter().rposition(|other| other == parent).map(|at| parents.swap_remove(at));
            } else {
                group.iter().for_each(|&(_, parent)| *leaving.entry(parent).or_default() += 1);
                parents.retain(|parent| {
                    leaving
                        .get_mut(parent)
                        .filter(|left| **left > 0)
                        .map(|left| *left -= 1)
                        .is_none()
                });
            }
            if parents.is_empty() {
                *parents = Vec::new();
            }
        }
    }

    fn note_if_orphan(&mut self, id: NodeId) {
        if id != ROOT && self.parents(id).is_empty() {
            self.orphans.push_back((Instant::now(), id));
        }
    }

    /// Takes in the nodes that the pool has made since its checkpoint, and `edits`.
    pub fn apply(&mut self, pool: &Pool, edits: &[Edit]) {
        self.parents.resize(pool.document().nodes.end() as usize, Vec::new());
        pool.made().iter().for_each(|&id| self.enter(id, pool.node(id)));
        self.relink(pool, edits.iter().map(|edit| (edit.list, &edit.buds, &edit.cuts)));
    }

    /// Undoes [`apply`](Self::apply), before the pool goes back to its checkpoint.
    pub fn undo(&mut self, pool: &Pool, edits: &[Edit]) {
        self.relink(pool, edits.iter().map(|edit| (edit.list, &edit.cuts, &edit.buds)));
        pool.made().iter().for_each(|&id| self.file(id, pool.node(id), false));
        let edges: Vec<_> = pool
            .made()
            .iter()
            .flat_map(|&id| pool.node(id).children().map(move |child| (child, id)))
            .collect();
        self.unlink(edges.clone());
        edges.into_iter().for_each(|(child, _)| self.note_if_orphan(child));
    }

    fn relink<'a>(
        &mut self,
        pool: &Pool,
        edits: impl Iterator<Item = (NodeId, &'a Vec<NodeId>, &'a Vec<NodeId>)>,
    ) {
        let mut removed = Vec::new();
        for (list, gained, lost) in edits {
            gained.iter().for_each(|&row| self.parents[row as usize].push(list));
            removed.extend(lost.iter().map(|&row| (row, list)));
            let weight = &mut self.rules[pool.node(list).rule()].weight;
            *weight = *weight + gained.len() - lost.len();
        }
        self.unlink(removed.clone());
        removed.into_iter().for_each(|(row, _)| self.note_if_orphan(row));
    }

    /// Frees up to `most` nodes that were orphans already at `before`, or hung only from such.
    /// True if more are due.
    pub fn collect(&mut self, pool: &mut Pool, before: Instant, most: usize) -> bool {
        let mut edges = Vec::new();
        for _ in 0..most {
            let Some(&(_, id)) = self.orphans.front().filter(|(since, _)| *since <= before) else {
                break;
            };
            self.orphans.pop_front();
            if let Some(node) = self.parents(id).is_empty().then(|| pool.remove(id)).flatten() {
                self.file(id, &node, false);
                edges.extend(node.children().map(|child| (child, id)));
            }
        }
        self.unlink(edges.clone());
        for (child, _) in
            edges.into_iter().filter(|&(child, _)| self.parents[child as usize].is_empty())
        {
            self.orphans.push_front((before, child));
        }
        self.orphans.front().is_some_and(|(since, _)| *since <= before)
    }
}

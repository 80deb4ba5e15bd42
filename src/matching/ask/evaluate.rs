//! Evaluates a twig under one mapping after another, and remembers what the next can use.
//!
//! Going up, `holding` finds the nodes at which all of the twig below a site holds. Going down,
//! `select` keeps those that the path reaches. Within a block, neither depends on the mapping.

use std::rc::Rc;

use foldhash::HashMap;

use super::Algorithm;
use super::index::{Index, Join, Position};
use super::plan::{Plan, SiteId};
use super::twig::{Condition, Twig};
use crate::Result;
use crate::matching::blocks::{BlockId, BlockTree, MappingId};
use crate::schema::NodeId;
use crate::xml::Tree;
use crate::xpath::Bindings;

/// Past this many remembered positions, all is forgotten.
const MAX_REMEMBERED: usize = 64_000_000;

/// Positions in order. Two sets with one id are the same, and all empty ones have the id 0.
#[derive(Clone, Default)]
pub(super) struct Set {
    pub id: usize,
    pub positions: Rc<[Position]>,
}

/// The nodes at the end of the path, and the sites that led there, the last first.
#[derive(Clone)]
pub(super) struct Found {
    pub route: Vec<SiteId>,
    pub nodes: Set,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Operation {
    Test(usize),
    UppersWith(Join),
    LowersWith(Join),
    Union,
    Without,
}

#[derive(Default)]
struct Memory {
    holding: HashMap<(SiteId, BlockId), Set>,
    selected: HashMap<(SiteId, BlockId, Join, usize), Vec<Found>>,
    operations: HashMap<(Operation, usize, usize), Set>,
    size: usize,
}

pub(super) struct Evaluator<'a, 't, T: Tree> {
    blocks: &'a BlockTree<'a>,
    twig: &'a Twig,
    plan: &'a Plan,
    index: &'a Index<'t, T>,
    algorithm: Algorithm,
    lists: HashMap<NodeId, Set>,
    document: Set,
    last_id: usize,
    memory: Memory,
    mapping: MappingId,
    /// What `holding` gave each site under this mapping.
    held: HashMap<SiteId, Set>,
    /// How many joins, tests and unions were computed.
    pub operations: usize,
}

impl<'a, 't, T: Tree> Evaluator<'a, 't, T> {
    pub fn new(
        blocks: &'a BlockTree<'a>,
        twig: &'a Twig,
        plan: &'a Plan,
        index: &'a Index<'t, T>,
        algorithm: Algorithm,
    ) -> Self {
        let list = |(&node, all): (&NodeId, &Vec<Position>)| {
            (node, Set { id: node + 2, positions: all[..].into() })
        };
        Self {
            blocks,
            twig,
            plan,
            index,
            algorithm,
            lists: index.by_node.iter().map(list).collect(),
            document: Set { id: 1, positions: [0].into() },
            last_id: blocks.from.nodes().len() + 1,
            memory: Memory::default(),
            mapping: 0,
            held: HashMap::default(),
            operations: 0,
        }
    }

    pub fn evaluate(&mut self, mapping: MappingId) -> Result<Vec<Found>> {
        if self.memory.size > MAX_REMEMBERED {
            self.memory = Memory::default();
        }
        self.mapping = mapping;
        self.held.clear();
        self.select_each(&self.plan.first, None, &self.document.clone())
    }

    /// The pairs on the route to `found`, and those of its conditions that were met.
    pub fn pairs_behind(&mut self, found: &Found) -> Result<Vec<(NodeId, NodeId)>> {
        let (mut pairs, mut pending) = (Vec::new(), found.route.clone());
        while let Some(id) = pending.pop() {
            let site = &self.plan.sites[id];
            let Some(source) = self.source(id) else { continue };
            if self.holding(id)?.id == 0 {
                continue;
            }
            pairs.push((site.target, source));
            pending.extend(site.next.iter().filter(|_| !found.route.contains(&id)));
            for condition in &site.conditions {
                condition.try_map(&mut |below| {
                    pending.extend(below);
                    Ok(())
                })?;
            }
        }
        Ok(pairs)
    }

    fn source(&self, site: SiteId) -> Option<NodeId> {
        self.blocks.source(self.mapping, self.plan.sites[site].target)
    }

    fn block(&self, site: SiteId) -> Option<BlockId> {
        let uses_blocks = self.algorithm != Algorithm::Basic;
        uses_blocks.then(|| self.blocks.block_over(self.mapping, self.plan.sites[site].scope))?
    }

    fn join(&self, upper: Option<SiteId>, lower: SiteId) -> Option<Join> {
        let is_cut =
            |site: SiteId| self.blocks.to.nodes()[self.plan.sites[site].target].recurs_to.is_some();
        let (source, recurs) = (upper.and_then(|it| self.source(it)), upper.is_some_and(is_cut));
        Some(Join::new(
            self.blocks.from,
            source,
            recurs,
            self.source(lower)?,
            self.plan.sites[lower].way,
        ))
    }

    fn select_each(
        &mut self,
        sites: &[SiteId],
        upper: Option<SiteId>,
        uppers: &Set,
    ) -> Result<Vec<Found>> {
        let mut all = Vec::new();
        for &site in sites {
            if let Some(join) = self.join(upper, site) {
                all.extend(self.select(site, uppers, join)?);
            }
        }
        Ok(all)
    }

    fn select(&mut self, site: SiteId, uppers: &Set, join: Join) -> Result<Vec<Found>> {
        let key = self.block(site).map(|block| (site, block, join, uppers.id));
        if let Some(known) = key.and_then(|key| self.memory.selected.get(&key)) {
            return Ok(known.clone());
        }
        let holding = self.holding(site)?;
        let nodes = self.apply(Operation::LowersWith(join), &holding, uppers)?;
        let mut all = match &self.plan.sites[site].next[..] {
            _ if nodes.id == 0 => Vec::new(),
            [] => vec![Found { route: Vec::new(), nodes }],
            next => self.select_each(next, Some(site), &nodes)?,
        };
        all.iter_mut().for_each(|found| found.route.push(site));
        self.memory.selected.extend(key.map(|key| (key, all.clone())));
        Ok(all)
    }

    fn holding(&mut self, id: SiteId) -> Result<Set> {
        let key = self.block(id).map(|block| (id, block));
        if let Some(known) =
            key.and_then(|key| self.memory.holding.get(&key)).or(self.held.get(&id))
        {
            return Ok(known.clone());
        }
        let site = &self.plan.sites[id];
        let mut nodes =
            self.source(id).and_then(|it| self.lists.get(&it)).cloned().unwrap_or_default();
        for condition in &site.conditions {
            nodes = self.meeting(id, nodes, condition)?;
        }
        if !site.next.is_empty() {
            nodes = self.leading_to(id, &nodes, &site.next)?;
        }
        self.memory.holding.extend(key.map(|key| (key, nodes.clone())));
        self.held.insert(id, nodes.clone());
        Ok(nodes)
    }

    fn meeting(
        &mut self,
        site: SiteId,
        nodes: Set,
        condition: &Condition<Vec<SiteId>>,
    ) -> Result<Set> {
        match condition {
            _ if nodes.id == 0 => Ok(nodes),
            Condition::All(all) => {
                all.iter().try_fold(nodes, |nodes, it| self.meeting(site, nodes, it))
            }
            Condition::Any(any) => any.iter().try_fold(Set::default(), |union, condition| {
                let more = self.meeting(site, nodes.clone(), condition)?;
                self.apply(Operation::Union, &union, &more)
            }),
            Condition::Not(inner) => {
                let met = self.meeting(site, nodes.clone(), inner)?;
                self.apply(Operation::Without, &nodes, &met)
            }
            Condition::Exists(below) => self.leading_to(site, &nodes, below),
            Condition::Test(test) => self.apply(Operation::Test(*test), &nodes, &nodes),
        }
    }

    /// Those of `nodes` that go with a node that holds at one of the sites `below`.
    fn leading_to(&mut self, site: SiteId, nodes: &Set, below: &[SiteId]) -> Result<Set> {
        let mut union = Set::default();
        for &lower in below.iter().filter(|_| nodes.id != 0) {
            if let Some(join) = self.join(Some(site), lower) {
                let lowers = self.holding(lower)?;
                let more = self.apply(Operation::UppersWith(join), nodes, &lowers)?;
                union = self.apply(Operation::Union, &union, &more)?;
            }
        }
        Ok(union)
    }

    /// A union holds all of `these`, and any other result is a part of them.
    fn apply(&mut self, operation: Operation, these: &Set, others: &Set) -> Result<Set> {
        match (operation, these.id, others.id) {
            (Operation::Union, 0, _) => return Ok(others.clone()),
            (Operation::Union | Operation::Without, _, 0) => return Ok(these.clone()),
            (_, 0, _) | (_, _, 0) => return Ok(Set::default()),
            _ => {}
        }
        let key = (operation, these.id, others.id);
        if let Some(known) = self.memory.operations.get(&key) {
            return Ok(known.clone());
        }
        let positions = self.compute(operation, &these.positions, &others.positions)?;
        self.operations += 1;
        self.last_id += 1;
        self.memory.size += positions.len();
        let set = match positions.len() {
            0 => Set::default(),
            length if length == these.positions.len() => these.clone(),
            _ => Set { id: self.last_id, positions: positions.into() },
        };
        if self.algorithm == Algorithm::Shared {
            self.memory.operations.insert(key, set.clone());
        }
        Ok(set)
    }

    fn compute(
        &self,
        operation: Operation,
        these: &[Position],
        others: &[Position],
    ) -> Result<Vec<Position>> {
        Ok(match operation {
            Operation::UppersWith(join) => self.index.uppers_with(these, others, join),
            Operation::LowersWith(join) => self.index.lowers_with(others, these, join),
            Operation::Without => {
                these.iter().copied().filter(|it| others.binary_search(it).is_err()).collect()
            }
            Operation::Union => {
                let mut all = [these, others].concat();
                all.sort();
                all.dedup();
                all
            }
            Operation::Test(test) => {
                let (test, bindings, mut kept) =
                    (&self.twig.tests[test], Bindings::default(), Vec::new());
                for &position in these {
                    if test.evaluate(self.index.cursor(position), &bindings)?.to_boolean() {
                        kept.push(position);
                    }
                }
                kept
            }
        })
    }
}

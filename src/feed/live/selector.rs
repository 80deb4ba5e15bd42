//! Tells which subscriptions select a node, from its parent's context and its own subtree.
//!
//! Each step with its predicates is a twig of the index. The twigs that hold for a node are its class,
//! which is computed once from its children's. The routes of all subscriptions form a trie of stops,
//! and a context is the set of stops from which a child can go on:
//!
//! ```text
//! //term[id='GO:7']/proteins/protein       0 ─//t1─▶ 1 ─t2─▶ 2 ─t3─▶ 3
//!
//! context {0//} and class {t1}       give the context {0//, 1/}
//! context {0//, 2/} and class {t3}   give the context {0//}, and select the node
//! ```

use std::sync::Arc;

use foldhash::HashMap;

use super::digest::Digests;
use super::graph::{Graph, Id};
use super::route::Leg;
use super::tree::Rooted;
use crate::Result;
use crate::feed::Subscription;
use crate::feed::index::{Index, TwigId};
use crate::feed::slab::{Slab, remove_from};
use crate::xml::{Cursor, Kind, declared_prefix};
use crate::xpath::XPath;

type StopId = u32;
pub type SetId = u32;

pub const EMPTY: SetId = 0;
const UNKNOWN: SetId = SetId::MAX;
/// In list entries: the sets are dropped between two versions once they have grown by this much, and
/// to twice what the classes of one version need.
const SLACK: usize = 32 << 20;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct State {
    /// Stops times two, plus one where any descendant can go on.
    pub context: SetId,
    /// The subscriptions that select the node.
    pub selected: SetId,
}

#[derive(Default)]
struct Stop {
    /// What a context must hold to come here.
    way: u32,
    twig: TwigId,
    check: Option<(XPath, Subscription)>,
    /// The routes that pass it.
    uses: u32,
    /// How many stops follow as children, and as descendants.
    onward: [u32; 2],
    subscriptions: Vec<u32>,
}

/// Sorted sets of numbers, each held once.
pub struct Sets {
    lists: Vec<Arc<[u32]>>,
    ids: HashMap<Arc<[u32]>, SetId>,
    size: usize,
}

impl Sets {
    fn new() -> Self {
        Self { lists: vec![[].into()], ids: HashMap::from_iter([([].into(), EMPTY)]), size: 0 }
    }

    pub fn get(&self, id: SetId) -> &[u32] {
        &self.lists[id as usize]
    }

    fn intern(&mut self, mut list: Vec<u32>) -> SetId {
        list.sort();
        list.dedup();
        self.ids.get(&list[..]).copied().unwrap_or_else(|| {
            let (list, id) = (Arc::<[u32]>::from(list), self.lists.len() as SetId);
            self.size += list.len() + 16;
            self.lists.push(list.clone());
            self.ids.insert(list, id);
            id
        })
    }
}

pub struct Selector {
    index: Index,
    stops: Slab<Stop>,
    shared: HashMap<(u32, TwigId), StopId>,
    by_twig: HashMap<TwigId, Vec<StopId>>,
    ends: HashMap<u32, Vec<StopId>>,
    pub sets: Sets,
    /// For each node of the graph.
    classes: Vec<SetId>,
    transitions: HashMap<(SetId, SetId), State>,
    digests: Digests,
    is_stale: bool,
    size_limit: Option<usize>,
}

impl Selector {
    pub fn new() -> Self {
        let (shared, by_twig, ends, classes, transitions) = Default::default();
        let (index, mut stops, sets) = (Index::context_free(), Slab::default(), Sets::new());
        stops.insert(Stop::default());
        Self {
            index,
            stops,
            shared,
            by_twig,
            ends,
            sets,
            classes,
            transitions,
            digests: Digests::default(),
            is_stale: true,
            size_limit: None,
        }
    }

    pub fn insert(&mut self, id: u32, subscription: &Subscription, route: Vec<Leg>) {
        let (mut at, twigs) = (0, self.index.twig_count());
        for Leg { is_deep, test, pattern, check } in route {
            let (way, twig) = (2 * at + u32::from(is_deep), self.index.plant(&test, &pattern));
            let known = self.shared.get(&(way, twig)).copied().filter(|_| check.is_none());
            at = known.unwrap_or_else(|| {
                let (is_shared, check) =
                    (check.is_none(), check.map(|it| (it, subscription.clone())));
                let stop = self.stops.insert(Stop { way, twig, check, ..Stop::default() });
                self.shared.extend(is_shared.then_some(((way, twig), stop)));
                self.by_twig.entry(twig).or_default().push(stop);
                self.stops[at].onward[usize::from(is_deep)] += 1;
                stop
            });
            self.stops[at].uses += 1;
        }
        self.stops[at].subscriptions.push(id);
        self.ends.entry(id).or_default().push(at);
        self.transitions.clear();
        self.is_stale |= self.index.twig_count() != twigs;
    }

    pub fn remove(&mut self, id: u32) {
        self.transitions.clear();
        for mut at in self.ends.remove(&id).unwrap_or_default() {
            remove_from(&mut self.stops[at].subscriptions, &id);
            while at != 0 {
                let Stop { way, twig, .. } = self.stops[at];
                self.index.release(vec![twig]);
                self.stops[at].uses -= 1;
                if self.stops[at].uses == 0 {
                    if self.stops.remove(at).check.is_none() {
                        self.shared.remove(&(way, twig));
                    }
                    remove_from(self.by_twig.entry(twig).or_default(), &at);
                    self.stops[way / 2].onward[way as usize % 2] -= 1;
                }
                at = way / 2;
            }
        }
    }

    /// Notes that ids of the graph may come to mean other nodes.
    pub fn forget_nodes(&mut self) {
        self.is_stale = true;
    }

    /// Classifies what is new below a document node, and gives its state.
    pub fn start(&mut self, graph: &Graph, document: Id) -> Result<State> {
        self.classes.resize(graph.nodes.end(), UNKNOWN);
        let mut open = Vec::from_iter(
            (!self.ends.is_empty()).then(|| (document, graph.nodes[document].children.iter())),
        );
        while let Some((id, children)) = open.last_mut() {
            match children.find(|&&it| self.classes[it as usize] == UNKNOWN) {
                Some(&child) => open.push((child, graph.nodes[child].children.iter())),
                None => {
                    self.classes[*id as usize] = self.classify(graph, *id)?;
                    open.pop();
                }
            }
        }
        self.size_limit.get_or_insert(2 * self.sets.size + SLACK);
        Ok(self.state(&[0], Vec::new()))
    }

    /// Drops what no longer holds. No set outlives this.
    pub fn refresh(&mut self) {
        if std::mem::take(&mut self.is_stale)
            || self.sets.size + 4 * self.transitions.len() > self.size_limit.unwrap_or(SLACK)
        {
            (self.sets, self.classes, self.size_limit) = (Sets::new(), Vec::new(), None);
            self.transitions.clear();
            self.index.begin();
            let (searched, longest) = self.index.tested_texts();
            self.digests = Digests::new(searched, longest);
        }
    }

    fn classify(&mut self, graph: &Graph, id: Id) -> Result<SetId> {
        let node = &graph.nodes[id];
        if node.kind == Kind::Document
            || (node.kind == Kind::Attribute && declared_prefix(&node.name).is_some())
        {
            return Ok(EMPTY);
        }
        let mut classes: Vec<_> =
            node.children.iter().map(|&it| self.classes[it as usize]).collect();
        classes.dedup();
        let below = classes.iter().map(|&class| self.sets.get(class));
        let facts = self.index.facts_of(
            node.kind,
            &graph.expanded_name(id),
            below,
            |is_searched, is_enough| match is_searched && node.height > 1 {
                true => self.digests.of(graph, id).to_owned().into(),
                false => graph.value(id, is_enough),
            },
        )?;
        Ok(self.sets.intern(facts))
    }

    /// The state of the node `id`, whose parent has `context`.
    pub fn step(&mut self, graph: &Graph, context: SetId, id: Id) -> Result<State> {
        if context == EMPTY {
            return Ok(State::default());
        }
        let class = self.classes[id as usize];
        if let Some(&known) = self.transitions.get(&(context, class)) {
            return Ok(known);
        }
        let (ways, mut reached, mut is_general) = (self.sets.get(context), Vec::new(), true);
        for &stop in self.sets.get(class).iter().filter_map(|twig| self.by_twig.get(twig)).flatten()
        {
            if ways.binary_search(&self.stops[stop].way).is_err() {
                continue;
            }
            if let Some((check, subscription)) = &self.stops[stop].check {
                is_general = false;
                if !check
                    .is_true(&Cursor::new(&Rooted::new(graph, id)), &subscription.bindings()?)?
                {
                    continue;
                }
            }
            reached.push(stop);
        }
        let state = self.state(&reached, ways.iter().copied().filter(|way| way % 2 == 1).collect());
        self.transitions.extend(is_general.then_some(((context, class), state)));
        Ok(state)
    }

    fn state(&mut self, reached: &[StopId], mut ways: Vec<u32>) -> State {
        let mut selected = Vec::new();
        for &stop in reached {
            ways.extend(
                (0..2)
                    .filter(|&it| self.stops[stop].onward[it as usize] > 0)
                    .map(|it| 2 * stop + it),
            );
            selected.extend(&self.stops[stop].subscriptions);
        }
        State { context: self.sets.intern(ways), selected: self.sets.intern(selected) }
    }
}

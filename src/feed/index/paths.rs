//! The trie of all paths in all patterns, and the automaton that runs it.
//!
//! A node of a document is at several places of the trie at once. Such a set is one state of a
//! deterministic automaton, which is built only as far as documents lead it.

use foldhash::HashMap;

use super::TwigId;
use crate::feed::pattern::NodeTest;
use crate::feed::slab::{Slab, remove_from};
use crate::{Error, ErrorKind, Result};

pub type PlaceId = u32;
pub type StateId = u32;

/// The place of the document node.
pub const TOP: PlaceId = 0;
/// The number of every name that no pattern mentions.
const UNKNOWN: u32 = u32::MAX;
/// In list entries: when the automaton is dropped between documents, and when a document fails.
const CACHE_SIZE: usize = 16 << 20;
const MAX_SIZE: usize = 16 * CACHE_SIZE;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Label {
    Element(u32),
    Attribute(u32),
    Text,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Edge {
    Exactly(Label),
    OtherElement(Vec<u32>),
    AnyAttribute,
}

#[derive(Default)]
pub struct Place {
    /// The place above, whether any depth lies between, and the test.
    way: Option<(PlaceId, bool, Edge)>,
    /// The twigs here and the places just below.
    uses: u32,
    deep_edges: u32,
    wildcards: Vec<PlaceId>,
    /// The twigs that can hold with no fact to prompt them.
    pub unprompted: Vec<TwigId>,
    /// The tests of values, other than equalities, which a table answers.
    pub tests: Vec<TwigId>,
    pub equalities: u32,
}

/// A list from which the twigs that a document no longer needs are swapped to the end.
#[derive(Default)]
pub struct Shrinking {
    twigs: Vec<TwigId>,
    needed: usize,
    document: u64,
}

impl Shrinking {
    pub fn push(&mut self, twig: TwigId) {
        self.twigs.push(twig);
    }

    pub fn remove(&mut self, twig: TwigId) {
        remove_from(&mut self.twigs, &twig);
        self.needed = self.twigs.len();
    }

    /// The twigs for which `uses` are left in this document.
    #[inline]
    pub fn needed(&mut self, document: u64, uses: &[u32]) -> &[TwigId] {
        if std::mem::replace(&mut self.document, document) != document {
            self.needed = self.twigs.len();
        }
        for at in (0..self.needed).rev() {
            if uses[self.twigs[at] as usize] == 0 {
                self.needed -= 1;
                self.twigs.swap(at, self.needed);
            }
        }
        &self.twigs[..self.needed]
    }
}

pub struct State {
    /// The places that the node is at, ascending.
    pub places: Vec<PlaceId>,
    /// Those of the node and its ancestors from which an edge goes to any depth, ascending.
    pub deep: Vec<PlaceId>,
    pub unprompted: Shrinking,
    pub tests: Shrinking,
    pub has_tests: bool,
    pub has_equalities: bool,
    /// The state of a text node below, once it is known.
    text: Option<StateId>,
}

pub struct Paths {
    pub places: Slab<Place>,
    edges: HashMap<(PlaceId, bool, Edge), PlaceId>,
    names: HashMap<String, u32>,
    pub states: Vec<State>,
    state_ids: HashMap<[Vec<PlaceId>; 2], StateId>,
    transitions: HashMap<(StateId, Label), StateId>,
    size: usize,
    is_stale: bool,
}

impl Default for Paths {
    fn default() -> Self {
        let mut places = Slab::default();
        places.insert(Place { uses: 1, ..Place::default() });
        Self {
            places,
            edges: HashMap::default(),
            names: HashMap::default(),
            states: Vec::new(),
            state_ids: HashMap::default(),
            transitions: HashMap::default(),
            size: 0,
            is_stale: false,
        }
    }
}

impl Paths {
    /// The place one step from `from`. It lasts as long as a twig is at or below it.
    pub fn step(&mut self, from: PlaceId, is_deep: bool, test: &NodeTest) -> PlaceId {
        let mut number = |name: &String| {
            let next = self.names.len() as u32;
            *self.names.entry(name.clone()).or_insert(next)
        };
        let edge = match test {
            NodeTest::Element(name) => Edge::Exactly(Label::Element(number(name))),
            NodeTest::Attribute(name) => Edge::Exactly(Label::Attribute(number(name))),
            NodeTest::Text => Edge::Exactly(Label::Text),
            NodeTest::OtherElement(names) => Edge::OtherElement(names.iter().map(number).collect()),
            NodeTest::AnyAttribute => Edge::AnyAttribute,
        };
        let is_wildcard = !matches!(edge, Edge::Exactly(_));
        *self.edges.entry((from, is_deep, edge)).or_insert_with_key(|way| {
            let place = self.places.insert(Place { way: Some(way.clone()), ..Place::default() });
            let above = &mut self.places[from];
            above.uses += 1;
            above.deep_edges += u32::from(is_deep);
            above.wildcards.extend(is_wildcard.then_some(place));
            place
        })
    }

    pub fn above(&self, place: PlaceId) -> PlaceId {
        self.places[place].way.as_ref().map_or(TOP, |way| way.0)
    }

    /// Notes that a twig has come to `place`.
    pub fn hold(&mut self, place: PlaceId) {
        self.is_stale = true;
        self.places[place].uses += 1;
    }

    pub fn release(&mut self, mut place: PlaceId) {
        self.is_stale = true;
        self.places[place].uses -= 1;
        while self.places[place].uses == 0 {
            let Some(way) = self.places.remove(place).way else { return };
            let above = &mut self.places[way.0];
            above.uses -= 1;
            above.deep_edges -= u32::from(way.1);
            remove_from(&mut above.wildcards, &place);
            self.edges.remove(&way);
            place = way.0;
        }
    }

    #[inline]
    pub fn name_number(&self, name: &str) -> u32 {
        self.names.get(name).copied().unwrap_or(UNKNOWN)
    }

    /// The state of the document node. Earlier states may no longer exist.
    pub fn start(&mut self) -> StateId {
        if std::mem::take(&mut self.is_stale) || self.size > CACHE_SIZE {
            self.states.clear();
            self.state_ids.clear();
            self.transitions.clear();
            self.size = 0;
        }
        self.state(vec![TOP], Vec::new())
    }

    #[inline]
    pub fn next(&mut self, from: StateId, label: Label) -> Result<StateId> {
        let known = match label {
            Label::Text => self.states[from as usize].text,
            _ => self.transitions.get(&(from, label)).copied(),
        };
        known.map_or_else(|| self.explore(from, label), Ok)
    }

    #[cold]
    fn explore(&mut self, from: StateId, label: Label) -> Result<StateId> {
        if self.size > MAX_SIZE {
            let message = "the document has too many different paths for these subscriptions";
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let (state, mut places) = (&self.states[from as usize], Vec::new());
        for (sources, is_deep) in [(&state.places, false), (&state.deep, true)] {
            for &source in sources {
                places.extend(self.edges.get(&(source, is_deep, Edge::Exactly(label))));
                let passes = |&&wildcard: &&PlaceId| match (&self.places[wildcard].way, label) {
                    (Some((_, deep, Edge::OtherElement(names))), Label::Element(name)) => {
                        *deep == is_deep && !names.contains(&name)
                    }
                    (Some((_, deep, Edge::AnyAttribute)), Label::Attribute(_)) => *deep == is_deep,
                    _ => false,
                };
                places.extend(self.places[source].wildcards.iter().filter(passes));
            }
        }
        let next = self.state(places, state.deep.clone());
        match label {
            Label::Text => self.states[from as usize].text = Some(next),
            _ => drop(self.transitions.insert((from, label), next)),
        }
        Ok(next)
    }

    fn state(&mut self, mut places: Vec<PlaceId>, mut deep: Vec<PlaceId>) -> StateId {
        places.sort_unstable();
        deep.extend(places.iter().filter(|&&place| self.places[place].deep_edges > 0));
        deep.sort();
        deep.dedup();
        *self.state_ids.entry([places, deep]).or_insert_with_key(|[places, deep]| {
            let here = || places.iter().map(|&place| &self.places[place]);
            let gather = |list: fn(&Place) -> &Vec<TwigId>| Shrinking {
                twigs: here().flat_map(list).copied().collect(),
                ..Shrinking::default()
            };
            let (unprompted, tests) =
                (gather(|place| &place.unprompted), gather(|place| &place.tests));
            self.size +=
                64 + 2 * (places.len() + deep.len()) + unprompted.twigs.len() + tests.twigs.len();
            self.states.push(State {
                places: places.clone(),
                deep: deep.clone(),
                has_tests: !tests.twigs.is_empty(),
                has_equalities: here().any(|place| place.equalities > 0),
                unprompted,
                tests,
                text: None,
            });
            self.states.len() as StateId - 1
        })
    }
}

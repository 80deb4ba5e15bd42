//! Walks two versions side by side, and counts the matches that differ.
//!
//! A pair of equal nodes in equal contexts has equal matches, and is not entered. Any other pair is
//! entered once, however often it occurs: higher nodes go first, so its number is known by then.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use foldhash::HashMap;

use super::edit::Successors;
use super::graph::{Graph, Id};
use super::selector::{EMPTY, Selector, SetId, State};
use crate::Result;
use crate::feed::events::MADE;
use crate::xml::Kind;

/// A subscription, an old and a new match, and how often. A match that has no other side is the new
/// one, and a loss counts below zero.
pub type Count = (u32, Option<Id>, Id, i128);

type Side = Option<(Id, State)>;

pub struct Comparer<'a> {
    pub graph: &'a Graph,
    pub selector: &'a mut Selector,
    pub successors: &'a Successors,
    pub origins: Option<&'a HashMap<Id, Id>>,
}

#[derive(Default)]
pub struct Compared {
    pub counts: Vec<Count>,
    /// Each node that has changed, what it has become, and how often.
    pub pairs: Vec<(Id, Id, u64)>,
}

impl Comparer<'_> {
    pub fn compare(&mut self, old: Id, new: Id) -> Result<Compared> {
        let (graph, mut compared) = (self.graph, Compared::default());
        self.selector.refresh();
        let top = [
            Some((old, self.selector.start(graph, old)?)),
            Some((new, self.selector.start(graph, new)?)),
        ];
        let mut waiting = BTreeMap::from([((Reverse(u32::MAX), top), 1_u64)]);
        while let Some(((_, sides), times)) = waiting.pop_first() {
            self.count(sides, times, &mut compared);
            let contexts = sides.map(|side| side.map_or(EMPTY, |it| it.1.context));
            for ids in self.pair_children(sides.map(|side| side.map(|it| it.0)), contexts) {
                let mut below = [None; 2];
                for ((side, id), context) in below.iter_mut().zip(ids).zip(contexts) {
                    *side = id
                        .map(|id| self.selector.step(graph, context, id).map(|it| (id, it)))
                        .transpose()?;
                }
                if below[0] != below[1] {
                    let height = ids.iter().flatten().map(|&id| graph.nodes[id].height).max();
                    let sum = waiting.entry((Reverse(height.unwrap_or(0)), below)).or_default();
                    *sum = sum.saturating_add(times);
                }
            }
        }
        Ok(compared)
    }

    fn count(&self, sides: [Side; 2], times: u64, Compared { counts, pairs }: &mut Compared) {
        let ids = sides.map(|side| side.map_or(0, |it| it.0));
        let selected =
            sides.map(|side| self.selector.sets.get(side.map_or(EMPTY, |it| it.1.selected)));
        let has_changed = sides.iter().all(Option::is_some) && ids[0] != ids[1];
        pairs.extend(has_changed.then_some((ids[0], ids[1], times)));
        for &subscription in selected[0] {
            match selected[1].binary_search(&subscription) {
                Ok(_) => counts.extend(has_changed.then_some((
                    subscription,
                    Some(ids[0]),
                    ids[1],
                    times.into(),
                ))),
                Err(_) => counts.push((subscription, None, ids[0], -i128::from(times))),
            }
        }
        let gained = selected[1].iter().filter(|it| selected[0].binary_search(it).is_err());
        counts.extend(gained.map(|&subscription| (subscription, None, ids[1], times.into())));
    }

    /// The children that may have other matches, each with its counterpart if it has one.
    fn pair_children(&self, ids: [Option<Id>; 2], contexts: [SetId; 2]) -> Vec<[Option<Id>; 2]> {
        let is_same_context = contexts[0] == contexts[1];
        if is_same_context && (ids[0] == ids[1] || (contexts[0] == EMPTY && ids.contains(&None))) {
            return Vec::new();
        }
        let [mut old, mut new] =
            ids.map(|id| id.map_or(&[][..], |id| &self.graph.nodes[id].children));
        let mut pairs = Vec::new();
        let mut keep = |id: Id| pairs.extend((!is_same_context).then_some([Some(id); 2]));
        while let ([a, older @ ..], [b, newer @ ..]) = (old, new)
            && a == b
        {
            keep(*a);
            (old, new) = (older, newer);
        }
        while let ([older @ .., a], [newer @ .., b]) = (old, new)
            && a == b
        {
            keep(*a);
            (old, new) = (older, newer);
        }
        let mut surplus: HashMap<Id, isize> = HashMap::default();
        old.iter().for_each(|&id| *surplus.entry(id).or_default() += 1);
        new.iter().for_each(|&id| *surplus.entry(id).or_default() -= 1);
        let mut take = |id: Id, sign: isize| {
            surplus
                .get_mut(&id)
                .filter(|left| left.signum() == sign)
                .map(|left| *left -= sign)
                .is_some()
        };
        let (gone, kept): (Vec<Id>, Vec<Id>) = old.iter().partition(|&&id| take(id, 1));
        let come: Vec<Id> = new.iter().copied().filter(|&id| take(id, -1)).collect();
        kept.into_iter().for_each(keep);
        pairs.extend(self.pair_changed(&gone, &come));
        pairs
    }

    /// Elements pair as the delta paired their origins. Other nodes pair by name, in order.
    fn pair_changed(&self, gone: &[Id], come: &[Id]) -> Vec<[Option<Id>; 2]> {
        let key = |id: Id| {
            let node = &self.graph.nodes[id];
            let origin = self.origins.and_then(|origins| origins.get(&id)).copied().unwrap_or(id);
            (node.kind, &*node.name, if node.kind == Kind::Element { origin } else { MADE })
        };
        let (mut free, mut pairs) = (HashMap::<_, VecDeque<_>>::default(), Vec::new());
        come.iter().for_each(|&id| free.entry(key(id)).or_default().push_back(id));
        for &old in gone {
            let (kind, name, origin) = key(old);
            let mut origins =
                self.successors.get(&origin).into_iter().flatten().copied().chain([origin]);
            pairs.push([
                Some(old),
                origins.find_map(|it| free.get_mut(&(kind, name, it))?.pop_front()),
            ]);
        }
        pairs.extend(free.into_values().flatten().map(|new| [None, Some(new)]));
        pairs
    }
}

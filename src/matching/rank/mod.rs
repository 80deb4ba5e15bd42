//! Finds the best one-to-one mappings among scored pairs.
//!
//! Pairs that share no node, even through others, do not compete. So the pairs fall into
//! partitions, each is ranked alone and only as far as needed, and a heap combines the ranks:
//!
//! ```text
//! partition A   loses 0, 1, 5, …        A0 B0   A1 B0   A0 B1   A1 B1   A2 B0
//! partition B   loses 0, 2, 9, …          0       1       2       3       5
//! ```

mod assignment;
mod murty;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::{HashMap, HashSet};

use self::assignment::Graph;
use self::murty::Murty;
use crate::schema::Correspondence;
use crate::{Error, ErrorKind, Result};

/// Scores are added up as whole billionths, so that ties are exact.
pub(super) const UNIT: f64 = 1e9;
const MAX_MAPPINGS: usize = 10_000;
/// Of the pairs in one partition times the number of mappings, which bounds the memory.
const MAX_WORK: usize = 20_000_000;

pub(super) type PairId = usize;

/// How the mappings are found. Their scores are the same either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Method {
    /// Rank each connected component as `pascoal` does, and merge them with a heap
    #[default]
    Partition,
    /// Murty's method on the whole graph, solving each subproblem from its parent's solution
    Pascoal,
    /// Murty's method on the whole graph, solving each subproblem from scratch
    Murty,
}

/// How a mapping differs from another.
#[derive(Clone, Debug, Default)]
pub(super) struct Change {
    pub loss: i64,
    pub dropped: Vec<PairId>,
    pub added: Vec<PairId>,
}

impl Change {
    pub fn between(old: &[PairId], new: &[PairId], loss: i64) -> Self {
        let without = |these: &[PairId], those: &[PairId]| {
            let those = HashSet::from_iter(those);
            these.iter().filter(|pair| !those.contains(pair)).copied().collect()
        };
        Self { loss, dropped: without(old, new), added: without(new, old) }
    }
}

pub(super) struct Ranking {
    pub best: Vec<PairId>,
    /// From the best to each mapping, itself first.
    pub changes: Vec<Change>,
}

pub(super) fn weight(pair: &Correspondence) -> i64 {
    (pair.score * UNIT).round() as i64
}

pub(super) fn check_count(count: usize) -> Result<()> {
    match count {
        0 => Err(Error::new(ErrorKind::Usage, "the number of mappings must be at least 1")),
        1..=MAX_MAPPINGS => Ok(()),
        _ => Err(Error::new(ErrorKind::Limit, format!("more than {MAX_MAPPINGS} mappings"))),
    }
}

/// The `count` best mappings made of the pairs `open`, which are positions in `all`.
pub(super) fn top(
    all: &[Correspondence],
    open: &[PairId],
    count: usize,
    method: Method,
) -> Result<Ranking> {
    check_count(count)?;
    let groups =
        if method == Method::Partition { components(all, open) } else { vec![open.to_vec()] };
    if let Some(large) = groups.iter().find(|group| group.len() * count > MAX_WORK) {
        let (pairs, most) = (large.len(), MAX_WORK / large.len());
        let message = format!("{pairs} pairs compete, too many to rank {count} mappings of them");
        let advice = format!("ask for at most {most} mappings, or leave out the weakest pairs");
        return Err(Error::new(ErrorKind::Limit, message).help(advice));
    }
    let start =
        |group: &Vec<PairId>| Partition::new(Murty::new(Graph::new(all, group), count, method));
    let partitions: Vec<_> = groups.iter().map(start).collect();
    let best = partitions.iter().flat_map(|partition| &partition.best).copied().collect();
    Ok(Ranking { best, changes: merge(partitions, count) })
}

fn components(all: &[Correspondence], open: &[PairId]) -> Vec<Vec<PairId>> {
    let ends = |pair: PairId| [(&all[pair].from, false), (&all[pair].to, true)];
    let mut pairs_at: HashMap<_, Vec<PairId>> = HashMap::default();
    for &pair in open {
        ends(pair).into_iter().for_each(|end| pairs_at.entry(end).or_default().push(pair));
    }
    let (mut components, mut placed) = (Vec::new(), vec![false; all.len()]);
    for &seed in open {
        let (mut component, mut pending) = (Vec::new(), vec![seed]);
        while let Some(pair) = pending.pop() {
            if !std::mem::replace(&mut placed[pair], true) {
                component.push(pair);
                pending.extend(ends(pair).iter().filter_map(|end| pairs_at.remove(end)).flatten());
            }
        }
        components.extend((!component.is_empty()).then_some(component));
    }
    components
}

/// The mappings of one partition, found as they are asked for.
struct Partition {
    murty: Murty,
    best: Vec<PairId>,
    best_cost: i64,
    ranked: Vec<Change>,
}

impl Partition {
    fn new(mut murty: Murty) -> Self {
        let (best_cost, best) = murty.next().unwrap_or_default();
        Self { murty, best, best_cost, ranked: vec![Change::default()] }
    }

    fn loss(&mut self, rank: usize) -> Option<i64> {
        if rank == self.ranked.len() {
            let (cost, pairs) = self.murty.next()?;
            self.ranked.push(Change::between(&self.best, &pairs, cost - self.best_cost));
        }
        Some(self.ranked[rank].loss)
    }
}

/// The `count` cheapest ways to take one rank from each partition.
///
/// A vector lists only the partitions that are not at their best. With the partitions in the order
/// of their first loss, each vector has one predecessor that loses no more, and three successors:
/// its last partition a rank down, the next partition added, and the next in place of the last.
fn merge(partitions: Vec<Partition>, count: usize) -> Vec<Change> {
    let with_loss = |mut partition: Partition| Some((partition.loss(1)?, partition));
    let mut partitions: Vec<_> = partitions.into_iter().filter_map(with_loss).collect();
    partitions.sort_by_key(|&(first_loss, _)| first_loss);
    let mut heap = BinaryHeap::from([Reverse((0, 0, Vec::<(usize, usize)>::new()))]);
    let (mut changes, mut pushed) = (Vec::new(), 0);
    while let Some(Reverse((loss, _, vector))) = heap.pop() {
        let mut change = Change { loss, ..Change::default() };
        for &(partition, rank) in &vector {
            change.dropped.extend(&partitions[partition].1.ranked[rank].dropped);
            change.added.extend(&partitions[partition].1.ranked[rank].added);
        }
        changes.push(change);
        if changes.len() == count {
            break;
        }
        let mut successors = vec![(&vector[..], loss, (0, 1))];
        if let Some((&(last, rank), rest)) = vector.split_last() {
            let rest_loss = loss - partitions[last].1.ranked[rank].loss;
            successors[0].2 = (last + 1, 1);
            successors.push((rest, rest_loss, (last, rank + 1)));
            successors.extend((rank == 1).then_some((rest, rest_loss, (last + 1, 1))));
        }
        for (start, start_loss, (partition, rank)) in successors {
            if let Some(more) = partitions.get_mut(partition).and_then(|it| it.1.loss(rank)) {
                pushed += 1;
                heap.push(Reverse((
                    start_loss + more,
                    pushed,
                    [start, &[(partition, rank)]].concat(),
                )));
            }
        }
    }
    changes
}

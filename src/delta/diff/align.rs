//! Pairs two sequences in order.

use std::collections::VecDeque;
use std::hash::Hash;
use std::ops::Range;

use hashbrown::HashMap;

/// Positions in the old and the new sequence, both ascending.
pub type Pairs = Vec<(usize, usize)>;

/// The stretches of both sequences before each of `pairs`, and after the last.
pub fn gaps(
    pairs: &[(usize, usize)],
    ends: (usize, usize),
) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    let mut next = (0, 0);
    pairs.iter().copied().chain([ends]).map(move |(old, new)| {
        let (old_start, new_start) = std::mem::replace(&mut next, (old + 1, new + 1));
        (old_start..old, new_start..new)
    })
}

/// Adds to `pairs` what `pair_gap` finds in each gap that has something on both sides.
pub fn refine(
    pairs: &mut Pairs,
    ends: (usize, usize),
    mut pair_gap: impl FnMut(Range<usize>, Range<usize>) -> Pairs,
) {
    let open = gaps(pairs, ends).filter(|(old, new)| !old.is_empty() && !new.is_empty());
    let found: Pairs = open.flat_map(|(old, new)| pair_gap(old, new)).collect();
    pairs.extend(found);
    pairs.sort_unstable();
}

/// Pairs as many positions with equal keys as can stay in order. A position with no key stays alone.
pub fn by_key<K: Hash + Eq>(
    old: Range<usize>,
    new: Range<usize>,
    old_key: impl Fn(usize) -> Option<K>,
    new_key: impl Fn(usize) -> Option<K>,
) -> Pairs {
    let old: Vec<(usize, K)> = old.filter_map(|at| Some((at, old_key(at)?))).collect();
    let new: Vec<(usize, K)> = new.filter_map(|at| Some((at, new_key(at)?))).collect();
    let same = |(a, b): &(&(usize, K), &(usize, K))| a.1 == b.1;
    let positions = |(a, b): (&(usize, K), &(usize, K))| (a.0, b.0);
    let mut pairs: Pairs = old.iter().zip(&new).take_while(same).map(positions).collect();
    let (old, new) = (&old[pairs.len()..], &new[pairs.len()..]);
    let tail: Pairs =
        old.iter().rev().zip(new.iter().rev()).take_while(same).map(positions).collect();

    let mut unused: HashMap<&K, VecDeque<usize>> = HashMap::new();
    old[..old.len() - tail.len()]
        .iter()
        .for_each(|(at, key)| unused.entry(key).or_default().push_back(*at));
    let candidates = new[..new.len() - tail.len()]
        .iter()
        .filter_map(|(at, key)| Some((unused.get_mut(key)?.pop_front()?, *at)));
    pairs.extend(longest_ascending(&candidates.collect::<Pairs>()));
    pairs.extend(tail.into_iter().rev());
    pairs
}

/// The longest subsequence whose old positions ascend, by patience sorting.
fn longest_ascending(candidates: &[(usize, usize)]) -> Pairs {
    let (mut tops, mut before): (Vec<usize>, Vec<Option<usize>>) = (Vec::new(), Vec::new());
    for (index, (old, _)) in candidates.iter().enumerate() {
        let pile = tops.partition_point(|&top| candidates[top].0 < *old);
        before.push(pile.checked_sub(1).map(|previous| tops[previous]));
        if pile == tops.len() { tops.push(index) } else { tops[pile] = index }
    }
    let mut chain: Pairs = std::iter::successors(tops.last().copied(), |&index| before[index])
        .map(|index| candidates[index])
        .collect();
    chain.reverse();
    chain
}

/// Pairs positions that are alike, looking only a little ahead for each.
pub fn by_likeness(
    old: Range<usize>,
    mut new: Range<usize>,
    are_alike: impl Fn(usize, usize) -> bool,
) -> Pairs {
    const LOOK_AHEAD: usize = 16;
    let partner = |at: usize| {
        let found = new.clone().take(LOOK_AHEAD).find(|&other| are_alike(at, other))?;
        new.start = found + 1;
        Some((at, found))
    };
    old.filter_map(partner).collect()
}

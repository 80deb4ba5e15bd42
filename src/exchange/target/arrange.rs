//! Orders a bag of children as a content model demands, and adds what it lacks.
//!
//! This is a shortest-path search over the automaton's state and the children that are left. A
//! child is free, and an added element costs its size. The general problem is NP-hard, so for a
//! large bag the search is greedy: it still finds an order, but perhaps not the cheapest.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashSet;

use crate::dtd::State;
use crate::exchange::model::{ContentTable, ENDLESS, ElementId};

const LARGEST_EXACT_BAG: u64 = 12;
const SEARCH_LIMIT: u64 = 200_000;

/// Children of one name in a row.
#[derive(Clone, Copy)]
pub enum Run {
    Given(ElementId, u32),
    Added(ElementId),
}

pub enum Misfit {
    Exclusion(ElementId, ElementId),
    TooMany(ElementId, u32),
    NoOrder,
    SearchLimit,
}

struct Stop {
    state: State,
    left: Box<[u32]>,
    cost: u64,
    came_by: Option<(usize, Run)>,
}

/// `bag` has each name with its number of children.
pub fn arrange(
    content: &ContentTable,
    costs: &[u64],
    bag: &[(ElementId, u32)],
) -> Result<Vec<Run>, Misfit> {
    for (index, &(child, count)) in bag.iter().enumerate() {
        if count > content.room(0, child) {
            return Err(Misfit::TooMany(child, content.room(0, child)));
        }
        if let Some(&(other, _)) = bag[..index].iter().find(|it| content.excludes(it.0, child)) {
            return Err(Misfit::Exclusion(other, child));
        }
    }
    let total = |left: &[u32]| left.iter().copied().map(u64::from).sum::<u64>();
    let start =
        Stop { state: 0, left: bag.iter().map(|it| it.1).collect(), cost: 0, came_by: None };
    let (is_exact, limit) =
        (total(&start.left) <= LARGEST_EXACT_BAG, SEARCH_LIMIT + 32 * total(&start.left));
    let (mut stops, mut queue, mut seen) =
        (vec![start], BinaryHeap::from([Reverse((0, 0, 0))]), HashSet::new());
    while let Some(Reverse((_, _, index))) = queue.pop() {
        let (state, left, cost) =
            (stops[index].state, std::mem::take(&mut stops[index].left), stops[index].cost);
        if total(&left) == 0 && content.accepts[state as usize] {
            let way =
                std::iter::successors(stops[index].came_by, |&(before, _)| stops[before].came_by);
            let mut runs: Vec<Run> = way.map(|(_, run)| run).collect();
            runs.reverse();
            return Ok(runs);
        } else if !seen.insert((state, left.clone())) {
            continue;
        } else if seen.len() as u64 > limit {
            return Err(Misfit::SearchLimit);
        }
        for &(child, next) in &content.moves[state as usize] {
            let mut left = left.clone();
            let (run, cost) =
                match bag.iter().position(|it| it.0 == child).filter(|&it| left[it] > 0) {
                    Some(name) => {
                        let loops = !is_exact && content.next(next, child) == Some(next);
                        let count = if loops { left[name] } else { 1 };
                        left[name] -= count;
                        (Run::Given(child, count), cost)
                    }
                    None => (Run::Added(child), cost.saturating_add(costs[child as usize])),
                };
            if cost < ENDLESS
                && bag.iter().zip(&left).all(|(it, &left)| left <= content.room(next, it.0))
            {
                let rank = if is_exact { (cost, total(&left)) } else { (total(&left), cost) };
                queue.push(Reverse((rank.0, rank.1, stops.len())));
                stops.push(Stop { state: next, left, cost, came_by: Some((index, run)) });
            }
        }
    }
    Err(Misfit::NoOrder)
}

//! Lists the assignments of a graph from the cheapest, by Murty's method.
//!
//! The assignments other than a solution fall into one subproblem for each row: those that first
//! differ from it at that row. The cheapest subproblem in the queue gives the next solution.
//!
//! Pascoal's improvement takes the rows from the last, freeing one at a time, and finds each
//! subproblem's solution as one shortest path from its parent's, instead of solving it afresh.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::assignment::{Constraints, Graph, Search, Solution};
use super::{Method, PairId};

struct Solved {
    solution: Solution,
    within: Constraints,
}

impl Solved {
    /// The constraints of the subproblem that first differs at `row`.
    fn differing_at(&self, row: usize) -> Constraints {
        let mut banned =
            if row == self.within.row { self.within.banned.clone() } else { Vec::new() };
        let edge = self.solution.chosen[row];
        banned.insert(banned.partition_point(|&other| other < edge), edge);
        Constraints { row, banned }
    }
}

pub(super) struct Murty {
    graph: Graph,
    search: Search,
    from_scratch: bool,
    /// How many more solutions may be asked for. The queue need hold no more.
    left: usize,
    /// The last solution. It is split only when another is asked for.
    last: Option<Rc<Solved>>,
    /// By cost and then by age, each subproblem's parent and row.
    queue: BTreeMap<(i64, usize), (Rc<Solved>, usize)>,
    queued: usize,
}

impl Murty {
    pub fn new(graph: Graph, count: usize, method: Method) -> Self {
        let (search, from_scratch) = (Search::new(&graph), method == Method::Murty);
        Self {
            graph,
            search,
            from_scratch,
            left: count,
            last: None,
            queue: BTreeMap::new(),
            queued: 0,
        }
    }

    fn split(&mut self, parent: &Rc<Solved>) {
        let (graph, solution) = (&self.graph, &parent.solution);
        let parent_cost = graph.cost(solution);
        for row in (parent.within.row..graph.real_rows).rev() {
            let within = parent.differing_at(row);
            let cost = if self.from_scratch {
                self.search.solve(graph, &solution.chosen, &within).map(|it| graph.cost(&it))
            } else {
                let worst = self.queue.last_key_value().filter(|_| self.queue.len() >= self.left);
                let limit = worst.map_or(i64::MAX, |((cost, _), _)| cost - parent_cost);
                let path = self.search.shortest_path(graph, solution, row, &within, limit);
                path.map(|(length, _)| parent_cost + length)
            };
            if let Some(cost) = cost {
                self.queued += 1;
                self.queue.insert((cost, self.queued), (parent.clone(), row));
            }
            if self.queue.len() > self.left {
                self.queue.pop_last();
            }
        }
    }

    fn solve_cheapest(&mut self) -> Option<Solved> {
        let (_, (parent, row)) = self.queue.pop_first()?;
        let (within, mut solution) = (parent.differing_at(row), parent.solution.clone());
        match self.from_scratch {
            true => solution = self.search.solve(&self.graph, &solution.chosen, &within)?,
            false => self.search.assign(&self.graph, &mut solution, row, &within)?,
        }
        Some(Solved { solution, within })
    }
}

impl Iterator for Murty {
    /// A mapping's cost and its pairs.
    type Item = (i64, Vec<PairId>);

    fn next(&mut self) -> Option<Self::Item> {
        let left = self.left.checked_sub(1)?;
        let solved = match self.last.take() {
            Some(last) => {
                self.split(&last);
                self.solve_cheapest()
            }
            None => {
                let within = Constraints::default();
                self.search
                    .solve(&self.graph, &[], &within)
                    .map(|solution| Solved { solution, within })
            }
        };
        self.left = if solved.is_some() { left } else { 0 };
        let solution = &self.last.insert(Rc::new(solved?)).solution;
        Some((self.graph.cost(solution), self.graph.pairs(solution)))
    }
}

//! The cheapest perfect assignment in a sparse graph, by shortest augmenting paths.
//!
//! So that a node may stay unmatched, each has an image on the other side. A pair of `a` and `x`
//! gives four edges, and only the first costs anything, the negative of its score:
//!
//! ```text
//! rows      a ───── x    columns
//!              ╳
//!           x' ──── a'
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::{PairId, weight};
use crate::schema::Correspondence;

const NONE: usize = usize::MAX;

struct Edge {
    column: usize,
    cost: i64,
    pair: Option<PairId>,
}

pub(super) struct Graph {
    edges: Vec<Vec<Edge>>,
    /// The rows that are nodes come first. Their edges alone tell two mappings apart.
    pub real_rows: usize,
}

/// An assignment, with the potentials that prove it the cheapest.
#[derive(Clone)]
pub(super) struct Solution {
    /// For each row, a position among its edges.
    pub chosen: Vec<usize>,
    row_of: Vec<usize>,
    row_potentials: Vec<i64>,
    column_potentials: Vec<i64>,
}

/// The rows before `row` keep their edges, and `row` may take none of `banned`.
#[derive(Clone, Default)]
pub(super) struct Constraints {
    pub row: usize,
    pub banned: Vec<usize>,
}

impl Graph {
    pub fn new(all: &[Correspondence], pairs: &[PairId]) -> Self {
        let mut numbers = [HashMap::default(), HashMap::default()];
        let mut number = |side: usize, path| {
            let next = numbers[side].len();
            *numbers[side].entry(path).or_insert(next)
        };
        let ends: Vec<_> =
            pairs.iter().map(|&it| [number(0, &all[it].from), number(1, &all[it].to)]).collect();
        // Each real row is a subproblem of each solution, so the smaller side gives the rows.
        let side = usize::from(numbers[1].len() < numbers[0].len());
        let (rows, columns) = (numbers[side].len(), numbers[1 - side].len());
        let free = |column| Edge { column, cost: 0, pair: None };
        let images = (columns..columns + rows).chain(0..columns);
        let mut edges: Vec<_> = images.map(|column| vec![free(column)]).collect();
        for (&pair, ends) in pairs.iter().zip(ends) {
            let (row, column) = (ends[side], ends[1 - side]);
            edges[row].push(Edge { column, cost: -weight(&all[pair]), pair: Some(pair) });
            edges[rows + column].push(free(columns + row));
        }
        Self { edges, real_rows: rows }
    }

    fn edges_of<'a>(&'a self, solution: &'a Solution) -> impl Iterator<Item = &'a Edge> {
        (0..self.real_rows).map(|row| &self.edges[row][solution.chosen[row]])
    }

    pub fn cost(&self, solution: &Solution) -> i64 {
        self.edges_of(solution).map(|edge| edge.cost).sum()
    }

    pub fn pairs(&self, solution: &Solution) -> Vec<PairId> {
        self.edges_of(solution).filter_map(|edge| edge.pair).collect()
    }
}

/// Dijkstra's search, with its memory kept from one use to the next.
pub(super) struct Search {
    distances: Vec<i64>,
    /// For each column, the row and the edge that reached it.
    reached_by: Vec<(usize, usize)>,
    touched: Vec<usize>,
    /// Among columns equally far, a free one comes first.
    heap: BinaryHeap<Reverse<(i64, bool, usize)>>,
}

impl Search {
    pub fn new(graph: &Graph) -> Self {
        let size = graph.edges.len();
        let (distances, reached_by) = (vec![i64::MAX; size], vec![(NONE, NONE); size]);
        Self { distances, reached_by, touched: Vec::new(), heap: BinaryHeap::new() }
    }

    /// Solves from scratch. `kept` has the edges of the rows that keep theirs.
    pub fn solve(
        &mut self,
        graph: &Graph,
        kept: &[usize],
        within: &Constraints,
    ) -> Option<Solution> {
        let size = graph.edges.len();
        let cheapest = |edges: &Vec<Edge>| edges.iter().map(|edge| edge.cost).min().unwrap_or(0);
        let mut solution = Solution {
            chosen: vec![NONE; size],
            row_of: vec![NONE; size],
            row_potentials: graph.edges.iter().map(cheapest).collect(),
            column_potentials: vec![0; size],
        };
        for (row, &edge) in kept.iter().enumerate().take(within.row) {
            solution.chosen[row] = edge;
            solution.row_of[graph.edges[row][edge].column] = row;
        }
        (within.row..size).try_for_each(|row| self.assign(graph, &mut solution, row, within))?;
        Some(solution)
    }

    /// Gives `start` its best edge within the constraints, and moves other rows to make room.
    pub fn assign(
        &mut self,
        graph: &Graph,
        solution: &mut Solution,
        start: usize,
        within: &Constraints,
    ) -> Option<()> {
        let (length, mut column) = self.shortest_path(graph, solution, start, within, i64::MAX)?;
        solution.row_potentials[start] += length;
        for &passed in self.touched.iter().filter(|&&passed| self.distances[passed] < length) {
            let slack = length - self.distances[passed];
            solution.column_potentials[passed] -= slack;
            solution.row_potentials[solution.row_of[passed]] += slack;
        }
        loop {
            let (row, edge) = self.reached_by[column];
            solution.row_of[column] = row;
            let left = std::mem::replace(&mut solution.chosen[row], edge);
            if row == start {
                return Some(());
            }
            column = graph.edges[row][left].column;
        }
    }

    /// The length and the end of the shortest path from `start` to a column that is free or its
    /// own, if that is shorter than `limit`. In a full solution, the length is the added cost.
    pub fn shortest_path(
        &mut self,
        graph: &Graph,
        solution: &Solution,
        start: usize,
        within: &Constraints,
        limit: i64,
    ) -> Option<(i64, usize)> {
        self.touched.drain(..).for_each(|column| self.distances[column] = i64::MAX);
        self.heap.clear();
        let (mut row, mut length) = (start, 0);
        loop {
            for (position, &Edge { column, cost, .. }) in graph.edges[row].iter().enumerate() {
                let holder = solution.row_of[column];
                let distance = length + cost
                    - solution.row_potentials[row]
                    - solution.column_potentials[column];
                if holder < within.row
                    || distance >= self.distances[column].min(limit)
                    || (row == within.row && within.banned.binary_search(&position).is_ok())
                {
                    continue;
                }
                if std::mem::replace(&mut self.distances[column], distance) == i64::MAX {
                    self.touched.push(column);
                }
                self.reached_by[column] = (row, position);
                self.heap.push(Reverse((distance, holder != NONE && holder != start, column)));
            }
            let mut nearest = std::iter::from_fn(|| self.heap.pop());
            let Reverse((distance, is_held, column)) = nearest
                .find(|Reverse((distance, _, column))| *distance == self.distances[*column])?;
            if !is_held {
                return Some((distance, column));
            }
            (row, length) = (solution.row_of[column], distance);
        }
    }
}

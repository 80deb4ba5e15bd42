//! The next version while it is being made: lists are edited, and their new rows leave buds.

use std::cmp::Ordering;

use hashbrown::HashMap;

use super::generate::SignedRows;
use super::index::Edit;
use super::rank;
use crate::Result;
use crate::view::expand::Evaluator;
use crate::view::plan::query::Query;
use crate::view::pool::{Bud, Edges, Kind, NodeId, Pool, Splice};
use crate::view::template::RuleId;
use crate::view::tuple;

/// Where only PostgreSQL knows the order, a list is run again unless it has this many rows for each new one.
const ROWS_WORTH_A_SEARCH: usize = 300;

pub struct Draft<'a, 'e> {
    pub pool: &'a mut Pool,
    pub evaluator: &'a mut Evaluator<'e>,
    pub edits: Vec<Edit>,
    pub buds: Vec<Bud>,
}

/// The columns of a row, without the fields that it captured.
pub fn columns_of<'p>(pool: &'p Pool, query: &Query, row: NodeId) -> &'p str {
    tuple::split(&pool.node(row).tuple, query.captured).1
}

impl Draft<'_, '_> {
    /// Applies signed rows to their lists. Gives back the lists that must be run again instead.
    pub fn splice(&mut self, rule: RuleId, changes: SignedRows) -> Result<Vec<NodeId>> {
        let mut declined = Vec::new();
        for (list, rows) in changes {
            if !self.splice_list(rule, list, &rows)? {
                declined.push(list);
            }
        }
        Ok(declined)
    }

    fn splice_list(
        &mut self,
        rule: RuleId,
        list: NodeId,
        rows: &HashMap<String, i64>,
    ) -> Result<bool> {
        let query = self.evaluator.program.query(rule);
        let (arguments, edges) =
            (self.pool.node(list).tuple.clone(), self.pool.node(list).edges.clone());
        let whole =
            |columns: &str| format!("{}{columns}", tuple::split(&arguments, query.captured).0);
        let (mut cuts, mut arrivals) = (HashMap::new(), Vec::new());
        let program = self.evaluator.program;
        for (columns, &count) in
            rows.iter().filter(|(columns, _)| program.keeps(rule, || whole(columns)))
        {
            if count > 0 {
                arrivals.extend(std::iter::repeat_n(columns.as_str(), count as usize));
            } else if let Some(row) = self.pool.find(Kind::Row, rule, &whole(columns)) {
                cuts.insert(row, count.unsigned_abs());
            } else {
                return Ok(false);
            }
        }
        let Some(removals) = self.positions_of(query, &edges, cuts) else { return Ok(false) };
        let mut places = self.place_locally(query, &edges, &arrivals);
        if places.is_none() && edges.len() >= ROWS_WORTH_A_SEARCH * arrivals.len() {
            places = rank::place(self.evaluator, self.pool, rule, &edges, &arrivals)?;
        }
        let Some(places) = places else { return Ok(false) };
        let intern = |(position, columns)| {
            (position, self.pool.intern_row(rule, &whole(columns), 0, &mut self.buds))
        };
        let splice = Splice { removals, insertions: places.into_iter().map(intern).collect() };
        let cuts = splice.removals.iter().filter_map(|&position| edges.get(position)).collect();
        self.edit(
            Edit { list, buds: splice.insertions.iter().map(|&(_, row)| row).collect(), cuts },
            edges.spliced(&splice),
        );
        Ok(true)
    }

    /// The first position whose row does not sort before `columns`.
    fn search(&self, query: &Query, edges: &Edges, columns: &str) -> Option<usize> {
        let mut is_decided = true;
        let mut is_before = |&row: &NodeId| {
            let ordering = query.order.compare(columns_of(self.pool, query, row), columns);
            is_decided &= ordering.is_some();
            ordering == Some(Ordering::Less)
        };
        let chunks = edges.chunks();
        let passed = chunks.partition_point(|chunk| chunk.last().is_some_and(&mut is_before));
        let inside = chunks.get(passed).map_or(0, |chunk| chunk.partition_point(&mut is_before));
        is_decided.then(|| chunks[..passed].iter().map(|chunk| chunk.len()).sum::<usize>() + inside)
    }

    /// Where so many copies of each of these rows are, if the list has them all.
    fn positions_of(
        &self,
        query: &Query,
        edges: &Edges,
        mut cuts: HashMap<NodeId, u64>,
    ) -> Option<Vec<usize>> {
        let mut positions = Vec::new();
        cuts.retain(|&row, &mut count| {
            let found = self
                .search(query, edges, columns_of(self.pool, query, row))
                .filter(|&at| count == 1 && edges.get(at) == Some(row));
            positions.extend(found);
            found.is_none()
        });
        // Duplicates, and rows in an order that is not known here, are looked for one by one.
        let (mut start, few) = (0, Vec::from_iter(cuts.keys().copied().take(9)));
        for chunk in edges.chunks().iter().take_while(|_| !few.is_empty()) {
            if few.len() > 8 || few.iter().any(|row| chunk.contains(row)) {
                for (offset, row) in chunk.iter().enumerate() {
                    if let Some(left) = cuts.get_mut(row).filter(|left| **left > 0) {
                        *left -= 1;
                        positions.push(start + offset);
                    }
                }
            }
            start += chunk.len();
        }
        positions.sort_unstable();
        cuts.values().all(|&left| left == 0).then_some(positions)
    }

    fn place_locally<'r>(
        &self,
        query: &Query,
        edges: &Edges,
        arrivals: &[&'r str],
    ) -> Option<Vec<(usize, &'r str)>> {
        if arrivals.len() > 1 && !query.order.is_local() {
            return None;
        }
        let mut sorted = arrivals.to_vec();
        sorted.sort_by(|a, b| query.order.compare(a, b).unwrap_or(Ordering::Equal));
        sorted
            .into_iter()
            .map(|columns| Some((self.search(query, edges, columns)?, columns)))
            .collect()
    }

    /// Runs `rule` again for `lists`, and edits those whose rows differ.
    pub fn rerun(&mut self, rule: RuleId, lists: &[NodeId]) -> Result<()> {
        if lists.is_empty() {
            return Ok(());
        }
        for (&list, fresh) in
            lists.iter().zip(self.evaluator.rerun(self.pool, rule, lists, &mut self.buds)?)
        {
            let edges = self.pool.node(list).edges.clone();
            if edges.iter().eq(fresh.iter()) {
                continue;
            }
            // The ends that stay keep their chunks, which spares the delta and the stored state.
            let (old, new): (Vec<NodeId>, Vec<NodeId>) =
                (edges.iter().collect(), fresh.iter().collect());
            let head = old.iter().zip(&new).take_while(|(a, b)| a == b).count();
            let tail = old[head..]
                .iter()
                .rev()
                .zip(new[head..].iter().rev())
                .take_while(|(a, b)| a == b)
                .count();
            let (gone, come) = (head..old.len() - tail, &new[head..new.len() - tail]);
            let mut counts = HashMap::<NodeId, i64>::new();
            come.iter().for_each(|&row| *counts.entry(row).or_default() += 1);
            old[gone.clone()].iter().for_each(|&row| *counts.entry(row).or_default() -= 1);
            let copies = |sign: i64| {
                counts
                    .iter()
                    .flat_map(|(&row, &count)| {
                        std::iter::repeat_n(row, (sign * count).max(0) as usize)
                    })
                    .collect()
            };
            let splice = Splice {
                removals: gone.collect(),
                insertions: come.iter().map(|&row| (head, row)).collect(),
            };
            self.edit(Edit { list, buds: copies(1), cuts: copies(-1) }, edges.spliced(&splice));
        }
        Ok(())
    }

    /// A row that is new has no size yet, and adds it when it settles.
    fn edit(&mut self, edit: Edit, edges: Edges) {
        let size = |rows: &[NodeId]| rows.iter().map(|&row| self.pool.node(row).size).sum::<f64>();
        let growth = size(&edit.buds) - size(&edit.cuts);
        let height = edit.buds.iter().map(|&row| self.pool.node(row).height).max().unwrap_or(0);
        self.pool.set_edges(edit.list, edges);
        let list = self.pool.node_mut(edit.list);
        (list.size, list.height) = (list.size + growth, list.height.max(height));
        self.edits.push(edit);
    }
}

//! Turns fetched rows into nodes, and lists of them into edges.

use super::fetch::{Budget, Fetched};
use super::plan::Program;
use super::pool::{ABSENT, Bud, Edges, NodeId, Pool};
use super::template::RuleId;
use super::tuple;
use crate::Result;

pub struct Linker<'a> {
    pub program: &'a Program,
    pub rule: RuleId,
    pub fetched: &'a Fetched,
    /// The node of each distinct row that has one already.
    pub nodes: &'a mut [NodeId],
    pub children: Vec<NodeId>,
}

impl Linker<'_> {
    /// The edges of each bud, from the fetched list that it has, or `None` if they are over the
    /// budget. Many buds can have the same list, so few rows can still make many nodes.
    pub fn link_all(
        mut self,
        pool: &mut Pool,
        lists: impl Iterator<Item = (Bud, Option<usize>)>,
        budget: Option<Budget>,
        buds: &mut Vec<Bud>,
    ) -> Result<Option<Vec<Edges>>> {
        let (mut linked, before, mut edge_bytes) = (Vec::new(), pool.memory(), 0);
        for (bud, list) in lists {
            let rows = list.map_or(&[][..], |list| &self.fetched.lists[list]);
            if budget.is_some_and(|budget| rows.len() > budget.rows) {
                return Ok(None);
            }
            linked.push(self.link(pool, bud, rows, buds));
            edge_bytes += size_of_val(rows);
            let memory = pool.memory() + edge_bytes;
            if budget.is_some_and(|budget| memory - before > budget.bytes) {
                return Ok(None);
            }
            let within_limit = self.program.limits.check_memory(memory);
            within_limit.map_err(|error| self.program.blame(self.rule, error))?;
        }
        Ok(Some(linked))
    }

    fn link(&mut self, pool: &mut Pool, bud: Bud, rows: &[u32], buds: &mut Vec<Bud>) -> Edges {
        let captured = self.program.query(self.rule).captured;
        let mut whole = tuple::split(&pool.node(bud.list).tuple, captured).0.to_owned();
        let prefix = whole.len();
        self.children.clear();
        for &row in rows {
            let (columns, known) = (self.fetched.row(row), &mut self.nodes[row as usize]);
            if !self.program.keeps(self.rule, || [&whole[..prefix], columns].concat()) {
                continue;
            } else if captured > 0 {
                whole.replace_range(prefix.., columns);
                *known = pool.intern_row(self.rule, &whole, bud.depth, buds);
            } else if *known == ABSENT {
                *known = pool.intern_row(self.rule, columns, bud.depth, buds);
            } else {
                pool.reused += 1;
            }
            self.children.push(*known);
        }
        Edges::new(&self.children)
    }
}

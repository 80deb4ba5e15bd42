//! Bud-cut generation: turns a batch into edits of the pool's lists, with a fixed number of queries.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;

use super::derive::{
    Affected, Binder, Changes, DeltaGrammar, Maintenance, Read, Signed, TableRows,
};
use super::draft::Draft;
use super::index::Index;
use crate::Result;
use crate::monitor::Batch;
use crate::view::fetch::{Budget, Fetched, Grouping, Request, bud_arrays};
use crate::view::plan::query::Counted;
use crate::view::pool::NodeId;
use crate::view::template::RuleId;

/// Below this weight a view is so small that there is nothing to choose.
const SMALL_VIEW: usize = 5_000;
/// What the steps of maintenance cost, in rows of a recompute: a logged row, a bud or cut, and a row
/// of a list that is run again.
const COST_OF_A_CHANGE: usize = 30;
const COST_OF_AN_EDGE: usize = 12;
const COST_OF_A_RERUN: usize = 3;

/// For each list, how many copies of each row it gains or loses.
pub type SignedRows = HashMap<NodeId, HashMap<String, i64>>;

/// How many changed rows of a table are worth reading, for a view of this weight.
pub fn row_limit(weight: usize) -> usize {
    (weight / COST_OF_A_CHANGE).max(1_000)
}

pub struct Generator<'g, 'a, 'e> {
    pub grammar: &'g DeltaGrammar,
    pub index: &'g Index,
    pub draft: &'g mut Draft<'a, 'e>,
}

/// A rule, and what a batch did to its tables.
#[derive(Clone, Copy)]
struct Touched<'a> {
    rule: RuleId,
    reads: &'a [Read],
    rows: &'a BTreeMap<usize, TableRows<'a>>,
}

impl Generator<'_, '_, '_> {
    /// False if recomputing is cheaper. With `refresh`, the rules that drift are run again too.
    pub fn generate(&mut self, batch: &Batch, refresh: bool) -> Result<bool> {
        let (program, weight) = (self.draft.evaluator.program, self.index.weight());
        let changes: Vec<Changes<'_>> = program
            .rules()
            .map(|rule| Changes::of(batch, &self.grammar.rule(rule).reads))
            .collect();
        let mut reruns: Vec<(RuleId, Vec<NodeId>)> = Vec::new();
        let (mut whole_rules, mut touched) = (Vec::new(), Vec::new());
        for (rule, changes) in
            program.rules().zip(&changes).filter(|(rule, _)| self.index.weight_of(*rule) > 0)
        {
            let plan = self.grammar.rule(rule);
            match (changes, &plan.maintenance) {
                (Changes::None, _) if !(refresh && plan.drifts.is_some()) => {}
                (
                    Changes::Rows(rows),
                    Maintenance::EdgeDeltas(..) | Maintenance::AffectedParents(_),
                ) => {
                    touched.push(Touched { rule, reads: &plan.reads, rows });
                }
                _ => whole_rules.push(rule),
            }
        }
        let mut spent: usize =
            whole_rules.iter().map(|&rule| self.index.weight_of(rule) * COST_OF_A_RERUN).sum();
        let is_too_dear = |spent: usize| weight > SMALL_VIEW && spent > weight;
        let mut edge_deltas = Vec::new();
        for touched in touched {
            if is_too_dear(spent) {
                return Ok(false);
            }
            let lists = match &self.grammar.rule(touched.rule).maintenance {
                Maintenance::EdgeDeltas(signed, affected) => {
                    let most =
                        weight.max(SMALL_VIEW).saturating_sub(spent) / COST_OF_AN_EDGE / 2 + 1_000;
                    if let Some(rows) = self.signed_rows(touched, signed, affected, most)? {
                        spent +=
                            rows.values().map(|rows| rows.len() * COST_OF_AN_EDGE).sum::<usize>();
                        edge_deltas.push((touched.rule, rows));
                        continue;
                    }
                    self.index.all_lists(self.draft.pool, touched.rule)
                }
                Maintenance::AffectedParents(affected) => self.affected_lists(touched, affected)?,
                Maintenance::WholeRule(_) => continue,
            };
            spent += lists
                .iter()
                .map(|&list| (1 + self.draft.pool.node(list).edges.len()) * COST_OF_A_RERUN)
                .sum::<usize>();
            reruns.push((touched.rule, lists));
        }
        if is_too_dear(spent) {
            return Ok(false);
        }
        reruns.extend(
            whole_rules.into_iter().map(|rule| (rule, self.index.all_lists(self.draft.pool, rule))),
        );
        for (rule, rows) in edge_deltas {
            reruns.push((rule, self.draft.splice(rule, rows)?));
        }
        reruns.iter().try_for_each(|(rule, lists)| self.draft.rerun(*rule, lists))?;
        Ok(true)
    }

    fn fetch(&mut self, rule: RuleId, request: &Request<'_>) -> Result<Option<Fetched>> {
        let evaluator = &mut *self.draft.evaluator;
        evaluator.queries += 1;
        Fetched::run(evaluator.connection, evaluator.program, request)
            .map_err(|error| evaluator.program.blame(rule, error))
    }

    fn affected_lists(&mut self, touched: Touched<'_>, affected: &Affected) -> Result<Vec<NodeId>> {
        let Touched { rule, reads, rows } = touched;
        let query = self.draft.evaluator.program.query(rule);
        let routes = affected.routes.iter().filter(|route| rows.contains_key(&route.read));
        if routes.clone().any(|route| route.key.0.is_empty()) {
            return Ok(self.index.all_lists(self.draft.pool, rule));
        }
        let (mut lists, is_changed) = (BTreeSet::new(), |read| rows.contains_key(&read));
        for route in routes {
            let mut binder = Binder::new(reads, &is_changed, query.parameter_count);
            let (sql, grouping) = (&route.sql(query, &mut binder), Grouping::Keyed(&route.key));
            let request = Request {
                sql,
                arrays: &binder.arrays(rows),
                grouping,
                counted: Counted::No,
                budget: None,
            };
            for value in self.fetch(rule, &request)?.iter().flat_map(|fetched| fetched.keys.keys())
            {
                lists.extend(self.index.lists(self.draft.pool, rule, &route.key, value));
            }
        }
        Ok(lists.into_iter().collect())
    }

    /// The sum of a rule's terms, unless one has more than `most` rows.
    fn signed_rows(
        &mut self,
        touched: Touched<'_>,
        signed: &Signed,
        affected: &Affected,
        most: usize,
    ) -> Result<Option<SignedRows>> {
        let Touched { rule, reads, rows } = touched;
        let query = self.draft.evaluator.program.query(rule);
        let buds = if signed.decorrelated.is_none() {
            self.affected_lists(touched, affected)?
        } else {
            Vec::new()
        };
        let tuples: Vec<_> =
            buds.iter().map(|&list| self.draft.pool.node(list).tuple.clone()).collect();
        let tuples: Vec<&str> = tuples.iter().map(|tuple| &**tuple).collect();
        // The limit is part of the statement, so it is rounded to keep the prepared ones few.
        let budget = Some(Budget { rows: 1 << most.ilog2(), bytes: usize::MAX });
        let (mut sums, is_changed) = (SignedRows::new(), |read| rows.contains_key(&read));
        for source in (0..signed.sources.len()).filter(|&source| is_changed(signed.sources[source]))
        {
            let mut binder = Binder::new(reads, &is_changed, query.parameter_count);
            let sql = &signed.term(query, source, &mut binder);
            let mut arrays = binder.arrays(rows);
            let grouping = match &signed.decorrelated {
                Some(decorrelated) => Grouping::Keyed(&decorrelated.key),
                None if buds.is_empty() => break,
                None => {
                    arrays.extend(bud_arrays(query, &tuples));
                    Grouping::Numbered(buds.len())
                }
            };
            let Some(fetched) = self.fetch(
                rule,
                &Request { sql, arrays: &arrays, grouping, counted: Counted::Yes, budget },
            )?
            else {
                return Ok(None);
            };
            let mut add = |list: NodeId, group: usize| {
                for (&row, count) in
                    fetched.lists[group].iter().zip(fetched.counts.get(group).into_iter().flatten())
                {
                    *sums.entry(list).or_default().entry_ref(fetched.row(row)).or_default() +=
                        count;
                }
            };
            match grouping {
                Grouping::Numbered(_) => {
                    buds.iter().enumerate().for_each(|(number, &list)| add(list, number))
                }
                Grouping::Keyed(key) => fetched.keys.iter().for_each(|(value, &group)| {
                    self.index
                        .lists(self.draft.pool, rule, key, value)
                        .into_iter()
                        .for_each(|list| add(list, group));
                }),
            }
        }
        sums.retain(|_, rows| {
            rows.retain(|_, count| *count != 0);
            !rows.is_empty()
        });
        Ok(Some(sums))
    }
}

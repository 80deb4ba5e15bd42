//! The one evaluator: completes buds, a level at a time.
//!
//! A level's buds are grouped by rule, so the number of queries follows the depth of the new
//! subtrees and not their size. A row that the pool already holds is linked and goes no further:
//!
//! ```text
//! level 1   children(GO:7)                     1 query
//!           term(GO:8)  term(GO:9) = in pool
//! level 2   children(GO:8)  proteins(GO:8)     2 queries
//! ```
//!
//! A rule that is run once for all buds runs on a connection of its own, in the same snapshot. Its
//! buds wait for it while the other rules go on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::JoinHandle;

use super::cost::{BUDS_BEFORE_ESTIMATE, Costs, ONCE_BUDGET, Strategy};
use super::fetch::{Budget, Fetched, Grouping, Request, bud_arrays};
use super::link::Linker;
use super::plan::Program;
use super::plan::query::Counted;
use super::pool::{ABSENT, Bud, Edges, NodeId, Pool};
use super::template::RuleId;
use crate::db::{Connection, quote_literal};
use crate::{Database, Error, ErrorKind, Result};

/// With fewer buds than this, a join gains nothing.
const FEW_BUDS: usize = 3;
/// A cheaper run would be over before a new connection is ready.
const COST_WORTH_A_CONNECTION: f64 = 1_000.0;
const MAX_SIDE_CONNECTIONS: usize = 3;

pub struct Evaluator<'a> {
    pub program: &'a Arc<Program>,
    pub connection: &'a mut Connection,
    /// Where to get more connections. Absent if they could not see what this one sees.
    database: Option<&'a Database>,
    snapshot: Option<String>,
    strategy: Strategy,
    rules: BTreeMap<RuleId, RuleState>,
    pub queries: u64,
    pub rows: u64,
}

#[derive(Default)]
struct RuleState {
    buds: usize,
    queries: usize,
    costs: Option<Costs>,
    once: Once,
}

#[derive(Default)]
enum Once {
    #[default]
    Undecided,
    RuledOut,
    Running(JoinHandle<Result<Option<Fetched>>>),
    /// The rows of all buds, and the nodes of those that are in the pool.
    Ready(Fetched, Vec<NodeId>),
}

/// Whether buds were completed, or given up because they hold more than a budget allows.
#[derive(PartialEq)]
pub enum Completion {
    Done,
    OverBudget,
}

impl<'a> Evaluator<'a> {
    pub fn new(
        program: &'a Arc<Program>,
        connection: &'a mut Connection,
        database: Option<&'a Database>,
        strategy: Strategy,
    ) -> Self {
        Self {
            program,
            connection,
            database,
            snapshot: None,
            strategy,
            rules: BTreeMap::new(),
            queries: 0,
            rows: 0,
        }
    }

    /// Forgets which rows are in the pool, since there is a new one.
    pub fn forget_nodes(&mut self) {
        for state in self.rules.values_mut() {
            if let Once::Ready(_, nodes) = &mut state.once {
                nodes.fill(ABSENT);
            }
        }
    }

    /// Expands `buds` and all that grows from them. The budget spares recursive parts, which must
    /// be whole to be checked. `on_level` sees the pool after each level that leaves buds.
    pub fn complete(
        &mut self,
        pool: &mut Pool,
        mut buds: Vec<Bud>,
        budget: Option<Budget>,
        on_level: &mut dyn FnMut(&Pool),
    ) -> Result<Completion> {
        let program = self.program;
        let (mut waiting, mut spent) = (BTreeMap::<RuleId, Vec<Bud>>::new(), 0);
        loop {
            for bud in buds.drain(..) {
                let rule = pool.node(bud.list).rule();
                program
                    .limits
                    .check_depth(bud.depth)
                    .map_err(|error| program.blame(rule, error))?;
                waiting.entry(rule).or_default().push(bud);
            }
            let Some(&first) = waiting.keys().next() else { return Ok(Completion::Done) };
            let budget_of = |rule: RuleId| budget.filter(|_| !program.in_recursion[rule]);
            for (&rule, batch) in &waiting {
                self.choose(rule, batch.len(), budget_of(rule).is_some())?;
            }
            let mut level: Vec<RuleId> =
                waiting.keys().copied().filter(|rule| !self.is_running(*rule)).collect();
            if level.is_empty() {
                // A rule that leads to more buds is the better one to wait for.
                level.push(
                    waiting
                        .keys()
                        .copied()
                        .find(|&it| !program.layout.templates[it].slots.is_empty())
                        .unwrap_or(first),
                );
            }
            for rule in level {
                let (batch, before) = (waiting.remove(&rule).unwrap_or_default(), pool.memory());
                let Some(lists) = self.rows_of(pool, rule, &batch, budget_of(rule), &mut buds)?
                else {
                    return Ok(Completion::OverBudget);
                };
                batch.iter().zip(lists).for_each(|(bud, edges)| pool.set_edges(bud.list, edges));
                spent += budget_of(rule).map_or(0, |_| pool.memory() - before);
                if budget.is_some_and(|budget| spent > budget.bytes) {
                    return Ok(Completion::OverBudget);
                }
            }
            if !buds.is_empty() || !waiting.is_empty() {
                on_level(pool);
            }
        }
    }

    /// Runs `rule` again for lists that are already expanded, and gives their new edges.
    pub fn rerun(
        &mut self,
        pool: &mut Pool,
        rule: RuleId,
        lists: &[NodeId],
        buds: &mut Vec<Bud>,
    ) -> Result<Vec<Edges>> {
        let batch: Vec<Bud> = lists.iter().map(|&list| Bud { list, depth: 0 }).collect();
        Ok(self.expand(pool, rule, &batch, None, buds)?.unwrap_or_default())
    }

    /// The edges of some lists of one rule, or `None` if they are over the budget.
    pub fn expand(
        &mut self,
        pool: &mut Pool,
        rule: RuleId,
        batch: &[Bud],
        budget: Option<Budget>,
        buds: &mut Vec<Bud>,
    ) -> Result<Option<Vec<Edges>>> {
        self.choose(rule, batch.len(), budget.is_some())?;
        self.rows_of(pool, rule, batch, budget, buds)
    }

    fn is_running(&self, rule: RuleId) -> bool {
        matches!(self.rules.get(&rule), Some(RuleState { once: Once::Running(thread), .. }) if !thread.is_finished())
    }

    /// Starts the one run of `rule` for all buds, if that is now the cheaper way.
    fn choose(&mut self, rule: RuleId, buds: usize, is_budgeted: bool) -> Result<()> {
        let program = self.program;
        let state = self.rules.entry(rule).or_default();
        if !matches!(state.once, Once::Undecided) || program.query(rule).decorrelated.is_none() {
            return Ok(());
        }
        (state.buds, state.queries) = (state.buds + buds, state.queries + 1);
        if self.strategy != Strategy::Once
            && (self.strategy != Strategy::Auto || state.buds < BUDS_BEFORE_ESTIMATE)
        {
            return Ok(());
        }
        if state.costs.is_none() {
            state.costs = Costs::estimate(self.connection, program, rule)
                .map_err(|error| program.blame(rule, error))?;
        }
        let Some(costs) = state.costs else { return Ok(()) };
        let pays = costs.of_joins(state.buds, state.queries)
            >= costs.turning_point(program.in_recursion[rule]);
        let fits = costs.bytes <= program.limits.memory as f64 / 2.0
            && (!is_budgeted || costs.fits_a_stream());
        if self.strategy == Strategy::Auto && !(pays && fits) {
            return Ok(());
        }
        let budget = is_budgeted.then_some(ONCE_BUDGET);
        let running = self.rules.keys().filter(|&&other| self.is_running(other)).count();
        let once = match self
            .database
            .filter(|_| costs.once >= COST_WORTH_A_CONNECTION && running < MAX_SIDE_CONNECTIONS)
        {
            Some(database) => {
                let (database, program, snapshot) =
                    (database.clone(), program.clone(), self.export_snapshot()?);
                Once::Running(std::thread::spawn(move || {
                    run_once_aside(&database, &snapshot, &program, rule, budget)
                }))
            }
            None => self.run_once_here(rule, budget)?,
        };
        self.rules.entry(rule).or_default().once = once;
        Ok(())
    }

    fn export_snapshot(&mut self) -> Result<String> {
        if self.snapshot.is_none() {
            self.snapshot =
                Some(self.connection.query_one("SELECT pg_export_snapshot()", &[])?.get(0));
        }
        Ok(self.snapshot.clone().unwrap_or_default())
    }

    fn run_once_here(&mut self, rule: RuleId, budget: Option<Budget>) -> Result<Once> {
        let program = self.program;
        let fetched =
            self.attempt(|connection| run_once(connection, program, rule, budget))?.flatten();
        Ok(self.ready(fetched))
    }

    fn ready(&mut self, fetched: Option<Fetched>) -> Once {
        self.queries += 1;
        fetched.map_or(Once::RuledOut, |fetched| {
            self.rows += fetched.row_count as u64;
            let nodes = vec![ABSENT; fetched.distinct_rows()];
            Once::Ready(fetched, nodes)
        })
    }

    /// Runs a statement that may see rows outside the view. If it fails on one of them, that is no
    /// fault of the view's, and a more careful statement must decide.
    fn attempt<T>(&mut self, run: impl FnOnce(&mut Connection) -> Result<T>) -> Result<Option<T>> {
        self.connection.batch_execute("SAVEPOINT pleach_attempt")?;
        let (outcome, ending) = match run(self.connection) {
            Ok(value) => (Some(value), "RELEASE pleach_attempt"),
            Err(error)
                if error.kind() == ErrorKind::Database && error.sql_state() != Some("57014") =>
            {
                (None, "ROLLBACK TO pleach_attempt; RELEASE pleach_attempt")
            }
            Err(error) => return Err(error),
        };
        self.connection.batch_execute(ending)?;
        Ok(outcome)
    }

    /// The edges of each of `batch`, or `None` if they are over the budget.
    fn rows_of(
        &mut self,
        pool: &mut Pool,
        rule: RuleId,
        batch: &[Bud],
        budget: Option<Budget>,
        buds: &mut Vec<Bud>,
    ) -> Result<Option<Vec<Edges>>> {
        let query = self.program.query(rule);
        let mut once = match std::mem::take(&mut self.rules.entry(rule).or_default().once) {
            // Whatever kept the other connection from it, this one may still succeed.
            Once::Running(thread) => match thread.join() {
                Ok(Ok(fetched)) => self.ready(fetched),
                _ => self.run_once_here(rule, budget.map(|_| ONCE_BUDGET))?,
            },
            settled => settled,
        };
        let program = self.program;
        let mut link = |pool: &mut Pool, fetched: &_, nodes: &mut _, lists: Vec<Option<usize>>| {
            let linker = Linker { program, rule, fetched, nodes, children: Vec::new() };
            linker.link_all(pool, batch.iter().copied().zip(lists), budget, buds)
        };
        let lists = match (&mut once, &query.decorrelated) {
            (Once::Ready(fetched, nodes), Some(decorrelated)) => {
                let list_of = |bud: &Bud| {
                    let key = decorrelated.key.of_list(&pool.node(bud.list).tuple)?;
                    fetched.keys.get(&key).copied()
                };
                let lists = batch.iter().map(list_of).collect();
                link(pool, fetched, &mut nodes[..], lists)
            }
            _ => self.run_for_buds(pool, rule, batch, budget)?.map_or(Ok(None), |fetched| {
                let list_of = |number: usize| Some(if query.used.is_empty() { 0 } else { number });
                let nodes = &mut vec![ABSENT; fetched.distinct_rows()][..];
                link(pool, &fetched, nodes, (0..batch.len()).map(list_of).collect())
            }),
        };
        self.rules.entry(rule).or_default().once = once;
        lists
    }

    fn run_for_buds(
        &mut self,
        pool: &Pool,
        rule: RuleId,
        batch: &[Bud],
        budget: Option<Budget>,
    ) -> Result<Option<Fetched>> {
        let (program, query) = (self.program, self.program.query(rule));
        let tuples: Vec<&str> = batch.iter().map(|bud| &*pool.node(bud.list).tuple).collect();
        let (arrays, grouping) = (&bud_arrays(query, &tuples), Grouping::Numbered(batch.len()));
        let run = |connection: &mut Connection, sql: &str| {
            Fetched::run(
                connection,
                program,
                &Request { sql, arrays, grouping, counted: Counted::No, budget },
            )
        };
        let joins = match self.strategy {
            Strategy::Lateral => false,
            Strategy::Join => true,
            Strategy::Auto | Strategy::Once => batch.len() >= FEW_BUDS && query.may_join(),
        };
        let joined =
            if joins { self.attempt(|connection| run(connection, &query.joined()))? } else { None };
        let fetched = match joined {
            Some(fetched) => fetched,
            None => run(self.connection, &query.lateral())
                .map_err(|error| program.blame(rule, error))?,
        };
        self.queries += 1;
        self.rows += fetched.as_ref().map_or(0, |fetched| fetched.row_count as u64);
        Ok(fetched.map(|fetched| fetched.sorted(&query.order)))
    }
}

fn run_once(
    connection: &mut Connection,
    program: &Program,
    rule: RuleId,
    budget: Option<Budget>,
) -> Result<Option<Fetched>> {
    let query = program.query(rule);
    let Some(decorrelated) = &query.decorrelated else { return Ok(None) };
    let sql = &(query.for_all(decorrelated, Counted::No) + &query.remote_order());
    let request = Request {
        sql,
        arrays: &[],
        grouping: Grouping::Keyed(&decorrelated.key),
        counted: Counted::No,
        budget,
    };
    Ok(Fetched::run(connection, program, &request)?.map(|fetched| fetched.sorted(&query.order)))
}

fn run_once_aside(
    database: &Database,
    snapshot: &str,
    program: &Program,
    rule: RuleId,
    budget: Option<Budget>,
) -> Result<Option<Fetched>, Error> {
    let mut connection = database.connection()?;
    // Queueing behind DDL that waits for our first connection would be a deadlock that nobody sees.
    connection.begin(&format!(
        "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET TRANSACTION SNAPSHOT {}; SET LOCAL lock_timeout = '100ms'",
        quote_literal(snapshot)
    ))?;
    run_once(&mut connection, program, rule, budget)
}

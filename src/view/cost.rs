//! Chooses how to run a rule, from PostgreSQL's estimates.
//!
//! How many buds a rule will have is not known until the end. So batches are joined with their
//! buds until they have cost a good part of what one run for all buds would, and then that is run.

use postgres::types::ToSql;

use super::fetch::{Array, Budget, bud_arrays};
use super::plan::Program;
use super::plan::query::Counted;
use super::template::RuleId;
use crate::Result;
use crate::db::{Connection, TextColumn};

/// In PostgreSQL's units: sending and reading one row, and one round trip.
const ROW_COST: f64 = 0.03;
const QUERY_COST: f64 = 10.0;
/// The estimate for one bud reads every page from disk. The others of its batch find them in memory.
const FURTHER_BUD_SHARE: f64 = 1.0 / 16.0;
/// With fewer buds than this, an estimate is not worth asking for.
pub const BUDS_BEFORE_ESTIMATE: usize = 24;
/// What a streaming publish may hold of a rule that it runs once.
pub const ONCE_BUDGET: Budget = Budget { rows: 2_000_000, bytes: 32 << 20 };

/// How a rule is run for a batch of buds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Strategy {
    /// Whichever is cheapest by the statistics.
    #[default]
    Auto,
    /// Once for each bud, inside one statement.
    Lateral,
    /// As a join with the buds.
    Join,
    /// Once for all buds, wherever the parameters can become columns.
    Once,
}

/// The costs of a rule that can be decorrelated.
#[derive(Clone, Copy)]
pub struct Costs {
    pub one_bud: f64,
    pub once: f64,
    /// The size of the result of the one run.
    pub bytes: f64,
}

struct Estimate {
    cost: f64,
    bytes: f64,
}

impl Costs {
    pub fn estimate(
        connection: &mut Connection,
        program: &Program,
        rule: RuleId,
    ) -> Result<Option<Self>> {
        let query = program.query(rule);
        let Some(decorrelated) = &query.decorrelated else { return Ok(None) };
        let once = estimate(connection, program, &query.for_all(decorrelated, Counted::No), &[])?;
        let one_bud = estimate(connection, program, &query.lateral(), &bud_arrays(query, &[""]))?;
        Ok(Some(Self { one_bud: one_bud.cost, once: once.cost + QUERY_COST, bytes: once.bytes }))
    }

    /// The cost of `queries` joins with `buds` buds in all.
    pub fn of_joins(&self, buds: usize, queries: usize) -> f64 {
        buds as f64 * self.further_bud() + queries as f64 * (self.one_bud + QUERY_COST)
    }

    pub fn further_bud(&self) -> f64 {
        self.one_bud * FURTHER_BUD_SHARE
    }

    pub fn fits_a_stream(&self) -> bool {
        self.bytes <= ONCE_BUDGET.bytes as f64
    }

    /// What joins may cost before the one run takes over. A recursion has more levels to come.
    pub fn turning_point(&self, in_recursion: bool) -> f64 {
        if in_recursion { self.once / 8.0 } else { self.once }
    }
}

fn estimate(
    connection: &mut Connection,
    program: &Program,
    sql: &str,
    arrays: &[Array<'_>],
) -> Result<Estimate> {
    let values = program.parameter_values();
    let parameters = values
        .iter()
        .map(|value| value as &(dyn ToSql + Sync))
        .chain(arrays.iter().map(|array| array as _));
    let row = connection
        .query_one(&format!("EXPLAIN (FORMAT JSON) {sql}"), &parameters.collect::<Vec<_>>())?;
    let plan: serde_json::Value =
        serde_json::from_str(row.try_get::<_, TextColumn<'_>>(0)?.0).unwrap_or_default();
    let [cost, rows, width] = ["Total Cost", "Plan Rows", "Plan Width"]
        .map(|name| plan[0]["Plan"][name].as_f64().unwrap_or(f64::MAX));
    Ok(Estimate { cost: cost + rows * ROW_COST, bytes: rows * (width + 16.0) })
}

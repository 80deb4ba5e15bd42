//! Finds where new rows belong in a long list whose order only PostgreSQL knows.
//!
//! Each round has PostgreSQL sort the new rows together with evenly spaced rows from the range
//! that each can still be in. A million siblings take four rounds.

use std::collections::BTreeSet;
use std::ops::Range;

use super::draft::columns_of;
use crate::Result;
use crate::view::expand::Evaluator;
use crate::view::fetch::Array;
use crate::view::pool::{Edges, Pool};
use crate::view::template::RuleId;
use crate::view::tuple;

const PIVOTS: usize = 32;

/// The `arrivals` in order, each with the position that it goes before. `None` if a column's type
/// cannot be sent back.
pub fn place<'r>(
    evaluator: &mut Evaluator<'_>,
    pool: &Pool,
    rule: RuleId,
    edges: &Edges,
    arrivals: &[&'r str],
) -> Result<Option<Vec<(usize, &'r str)>>> {
    let query = evaluator.program.query(rule);
    let Some(sql) = query.for_ranking() else { return Ok(None) };
    let statement = evaluator.connection.prepare_cached(&sql)?;
    let mut ranges: Vec<Range<usize>> = vec![0..edges.len(); arrivals.len()];
    loop {
        let spaced = |range: &Range<usize>| {
            let step = range.len().div_ceil(PIVOTS).max(1);
            (range.start + step / 2..range.end).step_by(step)
        };
        let pivots: Vec<usize> =
            ranges.iter().flat_map(spaced).collect::<BTreeSet<_>>().into_iter().collect();
        let old_rows =
            pivots.iter().filter_map(|&at| edges.get(at)).map(|row| columns_of(pool, query, row));
        let mut arrays: Vec<Array<'_>> = vec![Vec::new(); query.columns.len()];
        for row in old_rows.chain(arrivals.iter().copied()) {
            arrays.iter_mut().zip(tuple::fields(row)).for_each(|(array, field)| array.push(field));
        }
        evaluator.queries += 1;
        let sorted = evaluator
            .connection
            .query(&statement, &arrays.iter().map(|array| array as _).collect::<Vec<_>>())?;
        let (mut passed, mut placed) = (0, Vec::new());
        for number in sorted.iter().map(|row| row.get::<_, i64>(0) as usize - 1) {
            let Some(arrival) = number.checked_sub(pivots.len()) else {
                passed += 1;
                continue;
            };
            let range = &mut ranges[arrival];
            range.start = range.start.max(if passed == 0 { 0 } else { pivots[passed - 1] + 1 });
            range.end = range.end.min(pivots.get(passed).copied().unwrap_or(usize::MAX));
            placed.push((range.start, arrivals[arrival]));
        }
        if ranges.iter().all(Range::is_empty) {
            return Ok(Some(placed));
        }
    }
}

//! Reads the log that the triggers write.

use super::batch::{Collector, Values};
use crate::Result;
use crate::db::Connection;

/// Collects the rows written by the transactions in the inclusive `ranges` of ids.
pub fn read(
    connection: &mut Connection,
    ranges: &[(i64, i64)],
    collector: &mut Collector<'_>,
) -> Result<()> {
    let leaves = collector.layout.leaves.keys().copied();
    let leaves: Vec<u32> = leaves.filter(|&leaf| collector.wants(leaf)).collect();
    let (firsts, lasts): (Vec<i64>, Vec<i64>) = ranges.iter().copied().unzip();
    let row_limit = collector.row_limit.min(1 << 60) as i64;
    let statement =
        connection.prepare_cached("SELECT * FROM pleach_monitor.read($1, $2, $3, $4)")?;
    for entry in connection.query(&statement, &[&leaves, &firsts, &lasts, &row_limit])? {
        let leaf = entry.try_get(0)?;
        let Some(lines) = entry.try_get::<_, Option<Vec<&str>>>(1)? else {
            collector.give_up(leaf);
            continue;
        };
        for line in lines {
            match parse_line(line) {
                Some((values, sign)) => collector.add(leaf, &values, sign),
                None => collector.give_up(leaf),
            }
        }
    }
    Ok(())
}

/// A sign and a record as PostgreSQL prints it: `+(1,,"","a ""b"" \\")` has 1, NULL, the empty
/// string, and `a "b" \`.
fn parse_line(line: &str) -> Option<(Values, i64)> {
    let (sign, record) = line.split_at_checked(1)?;
    let mut rest = record.strip_prefix('(')?;
    let mut values = Vec::new();
    while !rest.is_empty() {
        let value = if let Some(mut quoted) = rest.strip_prefix('"') {
            let mut value = String::new();
            loop {
                let (plain, special) = quoted.split_at(quoted.find(['"', '\\'])?);
                value.push_str(plain);
                if !special.starts_with("\"\"") && !special.starts_with("\\\\") {
                    rest = special.strip_prefix('"')?;
                    break Some(value);
                }
                value.push_str(&special[..1]);
                quoted = &special[2..];
            }
        } else {
            let plain;
            (plain, rest) = rest.split_at(rest.find([',', ')'])?);
            (!plain.is_empty()).then(|| plain.to_owned())
        };
        values.push(value);
        rest = rest.strip_prefix([',', ')'])?;
    }
    Some((values, if sign == "+" { 1 } else { -1 }))
}

//! Batches of signed rows, and their summing.

use std::collections::HashMap;

use super::cursor::Cursor;
use super::layout::Layout;

/// A row's values, each as its type's output text under the pinned session settings.
pub type Values = Vec<Option<String>>;

/// What happened between two cursors.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    /// By the oid that was asked for. A table whose rows are as before is absent.
    pub tables: HashMap<u32, TableChange>,
    /// Why the changes cannot be known. The caller compiles again, calls `ensure_installed`, and
    /// recomputes at a new cursor.
    pub doubt: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TableChange {
    /// How many copies of each row came (positive) or went (negative), sorted by their text.
    /// The rows of inheritance children are among them, which `FROM ONLY` would not return.
    Rows { columns: Vec<String>, rows: Vec<(Values, i64)> },
    /// Any row may have changed.
    Unknown,
}

impl Batch {
    pub(super) fn doubtful(reason: impl Into<String>) -> Self {
        Self { tables: HashMap::new(), doubt: Some(reason.into()) }
    }
}

/// Sums the rows of leaves, which are the tables that store rows, under the tables asked for.
pub struct Collector<'a> {
    pub layout: &'a Layout,
    pub row_limit: usize,
    /// In the order of the layout's tables. `None` once a table is unknown.
    sums: Vec<Option<Sum>>,
}

#[derive(Default)]
struct Sum {
    counts: foldhash::HashMap<Values, i64>,
    rows_seen: usize,
}

impl<'a> Collector<'a> {
    pub fn new(layout: &'a Layout, since: &Cursor, now: &Cursor, row_limit: usize) -> Self {
        let sums = layout.tables.iter().map(|table| {
            let same_storage = since.storage.get(&table.oid) == now.storage.get(&table.oid);
            (same_storage && !table.has_foreign_part).then(Sum::default)
        });
        Self { layout, row_limit, sums: sums.collect() }
    }

    /// Whether more rows of `leaf` could still make a difference.
    pub fn wants(&self, leaf: u32) -> bool {
        let targets = self.layout.leaves.get(&leaf).map_or(&[][..], |leaf| &leaf.targets);
        targets.iter().any(|target| self.sums[target.table].is_some())
    }

    /// Counts a row, given in the columns of `leaf`.
    pub fn add(&mut self, leaf: u32, values: &[Option<String>], sign: i64) {
        let Some(leaf) = self.layout.leaves.get(&leaf) else { return };
        for target in &leaf.targets {
            let slot = &mut self.sums[target.table];
            match (slot.as_mut(), &target.positions) {
                (Some(sum), Some(positions))
                    if values.len() == leaf.columns.len() && sum.rows_seen < self.row_limit =>
                {
                    let row = positions.iter().map(|&position| values[position].clone());
                    *sum.counts.entry(row.collect()).or_default() += sign;
                    sum.rows_seen += 1;
                }
                _ => *slot = None,
            }
        }
    }

    /// Notes that `leaf` has changed in some way that was not recorded.
    pub fn give_up(&mut self, leaf: u32) {
        for target in self.layout.leaves.get(&leaf).into_iter().flat_map(|leaf| &leaf.targets) {
            self.sums[target.table] = None;
        }
    }

    pub fn finish(self) -> Batch {
        let changes = self.layout.tables.iter().zip(self.sums).filter_map(|(table, sum)| {
            let Some(sum) = sum else { return Some((table.oid, TableChange::Unknown)) };
            let mut rows: Vec<_> =
                sum.counts.into_iter().filter(|&(_, count)| count != 0).collect();
            rows.sort_unstable();
            (!rows.is_empty())
                .then(|| (table.oid, TableChange::Rows { columns: table.columns.clone(), rows }))
        });
        Batch { tables: changes.collect(), doubt: None }
    }
}

impl Batch {
    /// These changes and then `second`, as one batch.
    pub fn then(self, second: Self, row_limit: usize) -> Self {
        let mut first = self;
        for (table, later) in second.tables {
            let both = match (first.tables.remove(&table), later) {
                (None, later) => later,
                (
                    Some(TableChange::Rows { rows: earlier, .. }),
                    TableChange::Rows { columns, rows },
                ) if earlier.len() + rows.len() <= row_limit => {
                    let mut sums = HashMap::new();
                    earlier
                        .into_iter()
                        .chain(rows)
                        .for_each(|(values, count)| *sums.entry(values).or_insert(0) += count);
                    TableChange::Rows {
                        columns,
                        rows: sums.into_iter().filter(|&(_, count)| count != 0).collect(),
                    }
                }
                _ => TableChange::Unknown,
            };
            first.tables.insert(table, both);
        }
        first
    }
}

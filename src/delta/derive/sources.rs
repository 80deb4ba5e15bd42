//! The tables that a rule reads, their changed rows, and both as SQL.

use std::collections::{BTreeMap, HashMap};

use crate::db::{Relation, TableColumn, quote_identifier};
use crate::monitor::{Batch, TableChange};
use crate::view::fetch::Array;
use crate::view::plan::query::unnested;

/// The column that holds how often a row counts: 1 in a table, and signed among its changes.
pub const WEIGHT: &str = "pleach_w";

/// A table, and those of its columns that can matter to a rule.
pub struct Read {
    pub table: Relation,
    pub columns: Vec<TableColumn>,
}

/// The changed rows of a table in the columns of a [`Read`], as one array for each and one of counts.
pub struct TableRows<'a> {
    columns: Vec<Array<'a>>,
    counts: Vec<String>,
}

/// What a batch means to one rule.
pub enum Changes<'a> {
    None,
    /// By the index of the [`Read`].
    Rows(BTreeMap<usize, TableRows<'a>>),
    Unknown,
}

impl Read {
    pub fn whole(table: Relation) -> Self {
        Self { columns: table.columns.clone(), table }
    }
}

impl<'a> Changes<'a> {
    /// Sums the rows again after dropping columns, so that a change to others is no change.
    pub fn of(batch: &'a Batch, reads: &[Read]) -> Self {
        let mut changed = BTreeMap::new();
        for (index, read) in reads.iter().enumerate() {
            let (names, rows) = match batch.tables.get(&read.table.oid) {
                Some(TableChange::Rows { columns, rows }) => (columns, rows),
                Some(TableChange::Unknown) => return Self::Unknown,
                None => continue,
            };
            let position =
                |column: &TableColumn| names.iter().position(|name| *name == column.name);
            let Some(positions) = read.columns.iter().map(position).collect::<Option<Vec<_>>>()
            else {
                return Self::Unknown;
            };
            let mut sums: HashMap<Array<'a>, i64> = HashMap::new();
            for (values, count) in rows {
                *sums
                    .entry(positions.iter().map(|&at| values[at].as_deref()).collect())
                    .or_default() += count;
            }
            let mut table =
                TableRows { columns: vec![Vec::new(); positions.len()], counts: Vec::new() };
            for (values, count) in sums.into_iter().filter(|&(_, count)| count != 0) {
                table.columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
                table.counts.push(count.to_string());
            }
            if !table.counts.is_empty() {
                changed.insert(index, table);
            }
        }
        if changed.is_empty() { Self::None } else { Self::Rows(changed) }
    }
}

/// Writes tables as subqueries for one statement, and numbers the parameters that they need.
pub struct Binder<'a> {
    reads: &'a [Read],
    is_changed: &'a dyn Fn(usize) -> bool,
    first_parameter: usize,
    /// The reads whose changes are parameters, in their order.
    bound: Vec<usize>,
}

impl<'a> Binder<'a> {
    pub fn new(
        reads: &'a [Read],
        is_changed: &'a dyn Fn(usize) -> bool,
        first_parameter: usize,
    ) -> Self {
        Self { reads, is_changed, first_parameter, bound: Vec::new() }
    }

    fn select(&self, read: usize, weight: &str, from: &str) -> String {
        let columns =
            self.reads[read].columns.iter().map(|column| quote_identifier(&column.name) + ", ");
        format!("SELECT {}{weight} AS {WEIGHT} FROM {from}", columns.collect::<String>())
    }

    /// The table as it is now.
    pub fn current(&self, read: usize) -> String {
        format!("({})", self.select(read, "1::int8", &self.reads[read].table.name))
    }

    /// The rows that came and went.
    pub fn changes(&mut self, read: usize) -> String {
        format!("({})", self.select_changes(read, ""))
    }

    /// The table as it was: its rows now, and its changes undone.
    pub fn previous(&mut self, read: usize) -> String {
        match (self.is_changed)(read) {
            true => {
                format!("({} UNION ALL {})", self.current(read), self.select_changes(read, "-"))
            }
            false => self.current(read),
        }
    }

    fn select_changes(&mut self, read: usize, sign: &str) -> String {
        if !self.bound.contains(&read) {
            self.bound.push(read);
        }
        let before: usize = self
            .bound
            .iter()
            .take_while(|&&other| other != read)
            .map(|&other| self.reads[other].columns.len() + 1)
            .sum();
        let columns = self.reads[read].columns.iter().enumerate();
        let casts: Vec<_> = columns
            .map(|(index, it)| (format!("c{index}"), format!("{}{}", it.type_name, it.collation)))
            .collect();
        let named = self.reads[read]
            .columns
            .iter()
            .enumerate()
            .map(|(index, it)| format!("c{index} AS {}, ", quote_identifier(&it.name)));
        let rows = unnested(
            &[casts, vec![("w".to_owned(), "int8".to_owned())]].concat(),
            self.first_parameter + before,
        );
        format!("SELECT {}{sign}w AS {WEIGHT} FROM {rows} AS changed", named.collect::<String>())
    }

    pub fn parameter_count(&self) -> usize {
        self.bound.iter().map(|&read| self.reads[read].columns.len() + 1).sum()
    }

    /// The values of the parameters.
    pub fn arrays<'r>(&self, changed: &'r BTreeMap<usize, TableRows<'r>>) -> Vec<Array<'r>> {
        let arrays = |read: &usize| {
            let rows = &changed[read];
            rows.columns.iter().cloned().chain([rows
                .counts
                .iter()
                .map(|count| Some(count.as_str()))
                .collect()])
        };
        self.bound.iter().flat_map(arrays).collect()
    }
}

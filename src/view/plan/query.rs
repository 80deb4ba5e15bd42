//! A rule's query, and the statements that run it for one bud, for a batch, or for all at once.
//!
//! Whichever runs, the rule's own SQL is a subquery `pleach_row(c1, c2, …)` that reads its
//! arguments from `pleach_bud`. Every column comes back as text.

use super::ast::{BUD, argument_name};
use super::decorrelate::Decorrelated;
use super::order::{Order, column_name};
use crate::db::SqlType;

#[derive(Clone)]
pub struct Query {
    /// What the rule makes, for people: `children → term`.
    pub label: String,
    /// Gives the grammar's parameters their types, since a statement need not use them all.
    pub prelude: String,
    pub parameter_count: usize,
    /// The types of a list's tuple. The first `captured` fields also start each of its rows.
    pub arguments: Vec<SqlType>,
    pub argument_names: Vec<String>,
    pub captured: usize,
    /// The arguments that the SQL reads.
    pub used: Vec<usize>,
    /// The rule's SQL without its order and limit, and with hidden columns for its sort keys.
    pub body: String,
    pub columns: Vec<Column>,
    /// Expressions from the rules below, composed into this query as further columns.
    pub composed: Vec<(String, SqlType)>,
    /// Where those stand in the grammar.
    pub composed_at: Vec<usize>,
    pub order: Order,
    pub distinct_on: Vec<usize>,
    pub limit: Option<String>,
    pub spans_rows: bool,
    pub decorrelated: Option<Decorrelated>,
}

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub of_type: SqlType,
    /// Known only for sort keys.
    pub collation: Option<String>,
}

/// Whether each row comes with a signed count, in a column after the rule's own.
#[derive(Clone, Copy, PartialEq)]
pub enum Counted {
    No,
    Yes,
}

impl Query {
    /// Whether rows are dropped by rank, so that one row's fate depends on the others.
    pub fn is_ranked(&self) -> bool {
        self.limit.is_some() || !self.distinct_on.is_empty()
    }

    /// Whether PostgreSQL could do better than to run the rule for each bud in turn.
    pub fn may_join(&self) -> bool {
        !self.used.is_empty() && !self.is_ranked()
    }

    /// A piece of this query's SQL with the grammar's names, for people.
    pub fn readable(&self, sql: &str) -> String {
        let columns = self.columns.iter().enumerate().map(|(at, it)| (column_name(at), &it.name));
        let arguments = self.argument_names.iter().enumerate();
        let names = columns.chain(arguments.map(|(at, name)| (argument_name(at), name)));
        // From the last, since `c1` is also the start of `c10`.
        let names: Vec<_> = names.collect();
        names.iter().rfold(sql.to_owned(), |sql, (ours, theirs)| sql.replace(ours, theirs))
    }

    fn subquery(&self, sql: &str, more_columns: &[String]) -> String {
        let names = (1..=self.columns.len())
            .map(|number| format!("c{number}"))
            .chain(more_columns.iter().cloned());
        let names = names.collect::<Vec<_>>().join(", ");
        if names.is_empty() {
            format!("({sql}) AS pleach_row")
        } else {
            format!("({sql}) AS pleach_row ({names})")
        }
    }

    /// The body with its `DISTINCT ON` and `LIMIT`, which apply after ties are broken.
    pub fn core(&self) -> String {
        let mut sql = self.body.clone();
        if !self.distinct_on.is_empty() {
            let groups: Vec<String> =
                self.distinct_on.iter().map(|&column| column_name(column)).collect();
            let (from, order) = (self.subquery(&sql, &[]), self.order.clause(&groups, true));
            sql = format!("SELECT DISTINCT ON ({}) * FROM {from}{order}", groups.join(", "));
        }
        if let Some(limit) = &self.limit {
            let keeps_ties = limit.to_lowercase().contains("with ties");
            sql = format!(
                "SELECT * FROM {}{} {limit}",
                self.subquery(&sql, &[]),
                self.order.clause(&[], !keeps_ties)
            );
        }
        sql
    }

    fn select(&self, first: Vec<String>, from: &str, counted: Counted) -> String {
        let count = (counted == Counted::Yes).then(|| "pleach_row.w::int8".to_owned());
        let own = self
            .columns
            .iter()
            .enumerate()
            .map(|(index, column)| column.of_type.as_text(&column_name(index)));
        let composed = self.composed.iter().map(|(sql, of_type)| of_type.as_text(sql));
        let list: Vec<String> = first.into_iter().chain(count).chain(own).chain(composed).collect();
        format!("{}SELECT {} FROM {from}", self.prelude, list.join(", "))
    }

    /// The clause that a statement needs if its rows cannot be sorted here.
    pub fn remote_order(&self) -> String {
        if self.order.is_local() { String::new() } else { self.order.clause(&[], true) }
    }

    /// The buds as a relation, from one array of text for each used argument. `first_parameter`
    /// counts from 0 after the grammar's own.
    pub fn buds(&self, first_parameter: usize) -> String {
        let types = self
            .used
            .iter()
            .map(|&index| (format!("a{}", index + 1), self.arguments[index].name.clone()));
        match self.used.len() {
            0 => format!("(SELECT 1::int8 AS pleach_n) AS {BUD}"),
            _ => {
                let types: Vec<_> = types.collect();
                let names: String = types.iter().map(|(name, _)| format!("{name}, ")).collect();
                let rows = unnested(&types, self.parameter_count + first_parameter);
                // The rule can see these names, and a column `n` would hide a table of that name.
                format!("{rows} AS {BUD} ({names}pleach_n)")
            }
        }
    }

    /// Runs `sql` for each of some buds. A row starts with its bud's number.
    pub fn for_buds(&self, sql: &str, first_parameter: usize, counted: Counted) -> String {
        let count = Vec::from_iter((counted == Counted::Yes).then(|| "w".to_owned()));
        let from =
            format!("{}, LATERAL {}", self.buds(first_parameter), self.subquery(sql, &count));
        self.select(vec![format!("{BUD}.pleach_n")], &from, counted)
    }

    /// `OFFSET 0` keeps PostgreSQL from merging the rule with the buds, so it sees no other rows.
    pub fn lateral(&self) -> String {
        self.for_buds(
            &format!("SELECT * FROM ({}) AS pleach_rule OFFSET 0", self.core()),
            0,
            Counted::No,
        ) + &self.remote_order()
    }

    pub fn joined(&self) -> String {
        self.for_buds(&self.core(), 0, Counted::No) + &self.remote_order()
    }

    /// Runs a decorrelated query. A row starts with its key.
    pub fn for_all(&self, decorrelated: &Decorrelated, counted: Counted) -> String {
        let keys: Vec<String> =
            (1..=decorrelated.key_types.len()).map(|number| format!("k{number}")).collect();
        let as_text = keys
            .iter()
            .zip(&decorrelated.key_types)
            .map(|(key, of_type)| of_type.as_text(&format!("pleach_row.{key}")));
        let count = (counted == Counted::Yes).then(|| "w".to_owned());
        let more: Vec<String> = count.into_iter().chain(keys.iter().cloned()).collect();
        self.select(as_text.collect(), &self.subquery(&decorrelated.sql, &more), counted)
    }

    /// Runs the rule for one bud, in order, with a parameter for each used argument.
    pub fn for_one(&self) -> String {
        self.for_one_where(std::iter::empty())
    }

    /// The SQL and the type of a column, of the rule's own or composed into its query.
    pub fn output(&self, column: usize) -> (String, &SqlType) {
        match column.checked_sub(self.columns.len()) {
            None => (column_name(column), &self.columns[column].of_type),
            Some(index) => (self.composed[index].0.clone(), &self.composed[index].1),
        }
    }

    /// Like [`Query::for_one`], with a further parameter for the text of each of `columns`.
    pub fn for_one_where(&self, columns: impl Iterator<Item = usize>) -> String {
        let argument = |(number, &index): (usize, &usize)| {
            format!(
                "${}::{} AS a{}",
                self.parameter_count + number + 1,
                self.arguments[index].name,
                index + 1
            )
        };
        let arguments: Vec<String> = self.used.iter().enumerate().map(argument).collect();
        let from = format!(
            "(SELECT {}) AS {BUD}, LATERAL {}",
            arguments.join(", "),
            self.subquery(&self.core(), &[])
        );
        let mut sql = self.select(Vec::new(), &from, Counted::No);
        for (index, (value, of_type)) in columns.map(|column| self.output(column)).enumerate() {
            sql += if index == 0 { " WHERE " } else { " AND " };
            sql += &of_type.has_text(&value, self.parameter_count + self.used.len() + index + 1);
        }
        sql + &self.order.clause(&[], true)
    }

    /// Sorts rows that are given as one array for each column, and gives their numbers in order.
    pub fn for_ranking(&self) -> Option<String> {
        let cast = |(index, column): (usize, &Column)| {
            let collate =
                column.collation.as_ref().map_or(String::new(), |name| format!(" COLLATE {name}"));
            column
                .of_type
                .is_readable
                .then(|| (format!("c{}", index + 1), format!("{}{collate}", column.of_type.name)))
        };
        let columns: Vec<_> = self.columns.iter().enumerate().map(cast).collect::<Option<_>>()?;
        Some(format!(
            "SELECT n FROM {} AS pleach_row{}, n",
            unnested(&columns, 0),
            self.order.clause(&[], true)
        ))
    }
}

/// A subquery with named and typed `columns`, from as many arrays of text, and a row number `n`.
/// The arrays are the parameters after the first `before`.
pub fn unnested(columns: &[(String, String)], before: usize) -> String {
    let numbered = || columns.iter().enumerate().map(|(index, column)| (index + 1, column));
    let casts: Vec<String> =
        numbered().map(|(number, (name, cast))| format!("v{number}::{cast} AS {name}")).collect();
    let arrays: Vec<String> =
        numbered().map(|(number, _)| format!("${}::text[]", before + number)).collect();
    let values: Vec<String> = numbered().map(|(number, _)| format!("v{number}")).collect();
    format!(
        "(SELECT {}, n FROM unnest({}) WITH ORDINALITY AS u ({}, n))",
        casts.join(", "),
        arrays.join(", "),
        values.join(", ")
    )
}

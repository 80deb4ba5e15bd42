//! The order of a rule's rows: its `ORDER BY`, and then its columns from left to right.
//!
//! PostgreSQL has the last word. But where every key has a plain type, the same order is followed
//! here, which spares the server a sort and maintenance a round trip.

use std::cmp::Ordering;

use crate::db::{Comparison, SqlType};
use crate::grammar::SortItem;
use crate::view::tuple;

#[derive(Clone, Default)]
pub struct Order {
    keys: Vec<SortKey>,
    /// How many of the keys the rule itself gave.
    explicit: usize,
}

#[derive(Clone)]
struct SortKey {
    column: usize,
    sql: String,
    descending: bool,
    nulls_first: bool,
    comparison: Option<Comparison>,
}

/// The name of a rule's column in the statements around it.
pub fn column_name(index: usize) -> String {
    format!("pleach_row.c{}", index + 1)
}

impl Order {
    pub fn add_explicit(&mut self, item: &SortItem, column: usize, comparison: Option<Comparison>) {
        let direction = match &item.operator {
            Some(operator) => format!(" USING {operator}"),
            None => if item.descending { " DESC" } else { "" }.to_owned(),
        };
        let nulls =
            item.nulls_first.map_or("", |first| if first { " NULLS FIRST" } else { " NULLS LAST" });
        self.keys.push(SortKey {
            column,
            sql: format!("{}{direction}{nulls}", column_name(column)),
            descending: item.descending,
            nulls_first: item.nulls_first.unwrap_or(item.descending),
            comparison: comparison.filter(|_| item.operator.is_none()),
        });
        self.explicit += 1;
    }

    /// Breaks ties by a selected column. `c_is_by_code_point` says how the server sorts under "C".
    pub fn add_tie(&mut self, column: usize, of_type: &SqlType, c_is_by_code_point: bool) {
        let settles = |key: &SortKey| {
            of_type.has_one_spelling() || key.comparison == Some(Comparison::Bytewise)
        };
        if self.keys.iter().any(|key| key.column == column && settles(key)) {
            return;
        }
        let name = column_name(column);
        let mut add = |sql, comparison| {
            self.keys.push(SortKey {
                column,
                sql,
                descending: false,
                nulls_first: false,
                comparison,
            })
        };
        if of_type.is_ordered && !of_type.is_string {
            add(
                if of_type.is_collatable { format!("{name} COLLATE \"C\"") } else { name.clone() },
                of_type.comparison(),
            );
        }
        if !of_type.has_one_spelling() {
            let text = of_type.as_text(&name);
            let sql = if c_is_by_code_point {
                format!("({text}) COLLATE \"C\"")
            } else {
                format!("convert_to({text}, 'UTF8')")
            };
            add(sql, Some(Comparison::Bytewise));
        }
    }

    /// The `ORDER BY` clause, after the sort expressions in `first`.
    pub fn clause(&self, first: &[String], with_ties: bool) -> String {
        let keys = if with_ties { &self.keys[..] } else { &self.keys[..self.explicit] };
        let items: Vec<&str> =
            first.iter().chain(keys.iter().map(|key| &key.sql)).map(String::as_str).collect();
        if items.is_empty() { String::new() } else { format!(" ORDER BY {}", items.join(", ")) }
    }

    pub fn is_local(&self) -> bool {
        self.keys.iter().all(|key| key.comparison.is_some())
    }

    /// Compares two rows by their fields. `None` means that only PostgreSQL can tell.
    pub fn compare_fields<'a>(
        &self,
        a: impl Fn(usize) -> Option<&'a str>,
        b: impl Fn(usize) -> Option<&'a str>,
    ) -> Option<Ordering> {
        for key in &self.keys {
            let null_side = if key.nulls_first { Ordering::Less } else { Ordering::Greater };
            let ordering = match (a(key.column), b(key.column)) {
                (a, b) if a == b => continue,
                (Some(a), Some(b)) if key.descending => key.comparison?.compare(b, a),
                (Some(a), Some(b)) => key.comparison?.compare(a, b),
                (None, _) => key.comparison.map(|_| null_side)?,
                (_, None) => key.comparison.map(|_| null_side.reverse())?,
            };
            if ordering.is_ne() {
                return Some(ordering);
            }
        }
        Some(Ordering::Equal)
    }

    pub fn compare(&self, a: &str, b: &str) -> Option<Ordering> {
        self.compare_fields(|column| tuple::field(a, column), |column| tuple::field(b, column))
    }
}

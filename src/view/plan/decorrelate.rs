//! Turns a rule's parameters into columns, so that one run of it answers every bud.
//!
//! ```text
//! SELECT t.name FROM ancestors a JOIN terms t ON … WHERE a.parent_id = $children
//! SELECT t.name, a.parent_id FROM ancestors a JOIN terms t ON …
//! ```
//!
//! The rows are then matched to buds here, by the text of the new columns. So this is done only
//! for types whose equality can be told from their text.

use sqlparser::ast::{Distinct, Expr, GroupByExpr, Ident, Query, Select, SelectItem, SetExpr};

use super::ast::{self, BUD};
use crate::db::Equality;
use crate::grammar::Sql;
use crate::view::tuple;

#[derive(Clone)]
pub struct Decorrelated {
    /// The rule's columns, and then one for each part of the key.
    pub sql: String,
    pub key: Key,
    pub key_types: Vec<crate::db::SqlType>,
}

/// Some of a list's arguments, each with the way in which it is compared.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Key(pub Vec<(usize, Equality)>);

impl Key {
    /// The tuple that all equal keys share, from values in the key's own order. NULL equals nothing.
    pub fn canonical<'a>(
        &self,
        values: impl Iterator<Item = Option<&'a str>>,
        out: &mut String,
    ) -> Option<()> {
        out.clear();
        for ((_, equality), value) in self.0.iter().zip(values) {
            tuple::push(out, Some(equality.canonical(value?)));
        }
        Some(())
    }

    /// The same, from a list's tuple.
    pub fn of_list(&self, arguments: &str) -> Option<String> {
        let mut key = String::new();
        self.canonical(self.0.iter().map(|&(index, _)| tuple::field(arguments, index)), &mut key)
            .map(|()| key)
    }
}

/// The query without its parameters, and the arguments that its new columns must equal.
/// `spans_rows` says whether it calls an aggregate anywhere.
pub fn decorrelate(sql: &str, spans_rows: bool) -> Option<(String, Vec<usize>)> {
    if !sql.contains(BUD) {
        return Some((sql.to_owned(), Vec::new()));
    }
    if Sql::of_text(sql).0.iter().any(|token| token.is_word("over")) {
        return None;
    }
    let mut query = ast::parse_query(sql)?;
    let arguments = lift_from_query(&mut query, spans_rows)?;
    let sql = query.to_string();
    (!sql.contains(BUD)).then_some((sql, arguments))
}

fn lift_from_query(query: &mut Query, spans_rows: bool) -> Option<Vec<usize>> {
    if ast::is_limited(query) { None } else { lift(&mut query.body, spans_rows) }
}

fn lift(body: &mut SetExpr, spans_rows: bool) -> Option<Vec<usize>> {
    match body {
        SetExpr::Select(select) => lift_from_select(select, spans_rows),
        SetExpr::Query(query) => lift_from_query(query, spans_rows),
        SetExpr::SetOperation { left, right, .. } => lift(left, spans_rows)
            .filter(|arguments| Some(arguments) == lift(right, spans_rows).as_ref()),
        _ => None,
    }
}

fn lift_from_select(select: &mut Select, spans_rows: bool) -> Option<Vec<usize>> {
    let is_grouped = !ast::plain_grouping(select)?.is_empty();
    // Without GROUP BY, an aggregate gives a row even for a bud that no row matches.
    if (!is_grouped && (spans_rows || select.having.is_some()))
        || matches!(select.distinct, Some(Distinct::On(_)))
    {
        return None;
    }
    let (mut keys, mut others): (Vec<(usize, Expr)>, Vec<Expr>) = (Vec::new(), Vec::new());
    for condition in ast::conjuncts(select.selection.as_ref()) {
        let key = ast::as_equality(condition).and_then(|(left, right)| {
            ast::as_argument(right)
                .map(|index| (index, left))
                .or(ast::as_argument(left).map(|index| (index, right)))
        });
        match key {
            // In GROUP BY, a bare constant would be taken for a column's number.
            Some((index, column)) if !matches!(ast::unnested(column), Expr::Value(_)) => {
                keys.push((index, column.clone()))
            }
            _ => others.push(condition.clone()),
        }
    }
    keys.sort_by_key(|(index, _)| *index);
    select.selection = ast::conjunction(others);
    for (number, (_, column)) in keys.iter().enumerate() {
        select.projection.push(SelectItem::ExprWithAlias {
            expr: column.clone(),
            alias: Ident::new(format!("pleach_key{number}")),
        });
        if let (GroupByExpr::Expressions(expressions, _), true) = (&mut select.group_by, is_grouped)
        {
            expressions.push(column.clone());
        }
    }
    Some(keys.into_iter().map(|(index, _)| index).collect())
}

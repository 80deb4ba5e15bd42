//! Asks PostgreSQL for the names and types in a rule's SQL, and puts its errors at the rule.

use postgres::Statement;
use postgres::error::{ErrorPosition, SqlState};

use super::ast::BUD;
use super::calls::Calls;
use super::decorrelate::{Decorrelated, Key, decorrelate};
use super::order::{Order, column_name};
use super::query::{Column, Query};
use crate::db::{Catalog, Equality, SqlType, TextParameter};
use crate::grammar::{Clauses, Rendered, Source, Sql, Variable};
use crate::{Error, ErrorKind, Result};

pub struct Describer<'a, 'c> {
    pub catalog: &'a mut Catalog<'c>,
    pub source: &'a Source,
    pub prelude: String,
    /// The values of the grammar's parameters.
    pub parameters: Vec<Option<String>>,
}

/// A query with what only the planner needs to know of it.
pub struct Described {
    pub query: Query,
    pub selected: usize,
    pub primary_key: Vec<usize>,
}

/// A relation of no rows that has these columns. It is opaque, so nothing is folded away.
pub fn typed_relation(name: &str, prefix: char, types: &[SqlType]) -> String {
    let column = |(index, of_type): (usize, &SqlType)| {
        format!("NULL::{} AS {prefix}{}", of_type.name, index + 1)
    };
    format!(
        "(SELECT {} LIMIT 0) AS {name}",
        types.iter().enumerate().map(column).collect::<Vec<_>>().join(", ")
    )
}

impl Describer<'_, '_> {
    /// Prepares `sql` between `before` and `after`. An error points at the token that it is about.
    pub fn prepare(&mut self, before: &str, sql: &Rendered, after: &str) -> Result<Statement> {
        let start = self.prelude.len() + before.len();
        let text = format!("{}{before}{}{after}", self.prelude, sql.text);
        let cause = match self.catalog.connection.prepare(&text) {
            Ok(statement) => return Ok(statement),
            Err(cause) => cause,
        };
        let position = match cause.as_db_error().and_then(|reported| reported.position()) {
            Some(ErrorPosition::Original(position)) => {
                text.char_indices().nth(*position as usize - 1).map(|(at, _)| at)
            }
            _ => None,
        };
        let offset = position.map_or(0, |at| at.saturating_sub(start));
        let is_unknown_table = cause.code() == Some(&SqlState::UNDEFINED_TABLE);
        let is_syntax = cause.code() == Some(&SqlState::SYNTAX_ERROR);
        let mut error = Error::from(cause);
        if error.kind() == ErrorKind::Connection {
            return Err(error);
        }
        if is_syntax && offset >= sql.text.len() {
            error = Error::input("this SQL ends too soon");
        } else if is_syntax
            && (sql.text[offset..].contains("<-")
                || sql.text[offset..]
                    .trim_start_matches(|c: char| c.is_alphanumeric() || " _?@".contains(c))
                    .starts_with('='))
        {
            error = error.help("if a new rule starts here, end the one before with `;`");
        } else if let Some(name) =
            error.message().split('"').nth(1).filter(|_| is_unknown_table).map(str::to_owned)
        {
            error = error.suggest(
                &name,
                self.catalog.visible_relations()?.iter().map(|(_, name)| name.as_str()),
            );
        }
        Err(error.at(self.source.place(sql.origin(offset).unwrap_or(0))))
    }

    fn prepare_rule(&mut self, arguments: &[SqlType], sql: &Rendered) -> Result<Statement> {
        let before =
            format!("SELECT pleach_row.* FROM {}, LATERAL (", typed_relation(BUD, 'a', arguments));
        self.prepare(&before, sql, ") AS pleach_row")
    }

    /// `sql` itself, unless PostgreSQL would take one of its aggregates for the buds' own.
    pub fn anchor(
        &mut self,
        sql: &Sql,
        arguments: &[SqlType],
        replace: &mut dyn FnMut(&Variable) -> Result<String>,
    ) -> Result<Sql> {
        let anchored = sql.with_anchored_aggregates(&mut |name| {
            Ok(self.catalog.functions(name)?.iter().any(|function| function.spans_rows))
        })?;
        let Some(anchored) = anchored else { return Ok(sql.clone()) };
        let pattern =
            if sql.starts_a_query() && sql.0[0].text != "(" { "{}" } else { "SELECT ({})" };
        let query = Sql::compose(pattern, &[sql], sql.at()).render(replace)?;
        let refusal = self.prepare_rule(arguments, &query).err();
        let code = Some(SqlState::GROUPING_ERROR.code());
        Ok(if refusal.is_some_and(|it| it.sql_state() == code) { anchored } else { sql.clone() })
    }

    /// The type of an expression over `relation`. In `WHERE`, PostgreSQL refuses what would not
    /// give exactly one value: aggregates and functions that return sets.
    pub fn expression_type(&mut self, relation: &str, sql: &Rendered) -> Result<SqlType> {
        let statement = self.prepare("SELECT (", sql, &format!(") FROM {relation}"))?;
        if sql.text.contains('(')
            && self.prepare(&format!("SELECT FROM {relation} WHERE ("), sql, ") IS NULL").is_err()
        {
            let error = self
                .source
                .error(sql.origin(0).unwrap_or(0), "an expression must give exactly one value");
            return Err(error.help("aggregates and functions that return sets belong in a query"));
        }
        self.catalog.sql_type(statement.columns()[0].type_().oid())
    }

    fn columns(&mut self, statement: &Statement) -> Result<Vec<Column>> {
        let column = |column: &postgres::Column| {
            Ok(Column {
                name: column.name().to_owned(),
                of_type: self.catalog.sql_type(column.type_().oid())?,
                collation: None,
            })
        };
        statement.columns().iter().map(column).collect()
    }

    /// Describes `sql`, in which `replace` turns variables into the bud's `arguments`.
    pub fn describe(
        &mut self,
        sql: &Sql,
        arguments: Vec<SqlType>,
        replace: &mut dyn FnMut(&Variable) -> Result<String>,
    ) -> Result<Described> {
        let as_written = self.prepare_rule(&arguments, &sql.render(replace)?)?;
        let mut columns = self.columns(&as_written)?;
        let names: Vec<String> = columns.iter().map(|column| column.name.clone()).collect();
        let clauses = Clauses::of(sql);
        let mut hidden: Vec<Sql> = Vec::new();
        let mut column_of = |expression: &Sql| {
            clauses.selected_column(expression, &names).unwrap_or_else(|| {
                let known = hidden.iter().position(|other| other.is_same(expression));
                names.len()
                    + known.unwrap_or_else(|| (hidden.len(), hidden.push(expression.clone())).0)
            })
        };
        let sort_columns: Vec<usize> =
            clauses.order.iter().map(|item| column_of(&item.expression)).collect();
        let distinct_on = clauses.distinct_on.iter().map(&mut column_of).collect();
        let body = clauses.body_with(&hidden).render(replace)?;
        if !hidden.is_empty() {
            let statement = self.prepare_rule(&arguments, &body)?;
            columns = self.columns(&statement)?;
        }
        if columns.len() != names.len() + hidden.len() {
            return Err(self
                .source
                .error(sql.at(), "to sort this query, select its sort keys as columns"));
        }
        let mut query = Query {
            label: String::new(),
            prelude: self.prelude.clone(),
            parameter_count: self.parameters.len(),
            arguments,
            argument_names: Vec::new(),
            captured: 0,
            used: Vec::new(),
            body: body.text,
            columns,
            composed: Vec::new(),
            composed_at: Vec::new(),
            order: Order::default(),
            distinct_on,
            limit: clauses
                .limit
                .as_ref()
                .map(|limit| limit.render(replace))
                .transpose()?
                .map(|limit| limit.text),
            spans_rows: Calls::of(sql, self.catalog)?.span_rows,
            decorrelated: None,
        };
        for (item, &column) in clauses.order.iter().zip(&sort_columns) {
            let mut comparison = query.columns[column].of_type.comparison();
            if query.columns[column].of_type.is_collatable {
                let from = format!(
                    "{}, LATERAL ({})",
                    typed_relation(BUD, 'a', &query.arguments),
                    query.body
                );
                let collation = self
                    .collation(&from, column, 0)
                    .map_err(|error| error.at(self.source.place(sql.at())))?;
                let is_bytewise = collation
                    .as_ref()
                    .map_or(Ok(false), |name| self.catalog.sorts_bytewise(name))?;
                comparison = comparison.filter(|_| is_bytewise);
                query.columns[column].collation = collation;
            }
            query.order.add_explicit(item, column, comparison);
        }
        let by_code_point = self.catalog.bytes_follow_code_points()?;
        for (index, column) in query.columns.iter().enumerate().take(names.len()) {
            query.order.add_tie(index, &column.of_type, by_code_point);
        }
        Ok(Described { query, selected: names.len(), primary_key: self.primary_key(&as_written)? })
    }

    /// The collation of a column of the subquery that ends `from`, which has `arrays` parameters
    /// after the grammar's.
    fn collation(&mut self, from: &str, column: usize, arrays: usize) -> Result<Option<String>> {
        let names: Vec<String> = (1..=column + 1).map(|number| format!("c{number}")).collect();
        let sql = format!(
            "{}SELECT pg_collation_for(c) FROM (SELECT) AS one
               LEFT JOIN (SELECT {} AS c FROM {from} AS pleach_row ({}) LIMIT 0) AS no_rows ON true",
            self.prelude,
            column_name(column),
            names.join(", ")
        );
        let values =
            self.parameters.iter().map(Option::as_deref).chain(std::iter::repeat_n(None, arrays));
        let values: Vec<TextParameter<'_>> = values.map(TextParameter).collect();
        let values: Vec<_> = values.iter().map(|value| value as _).collect();
        Ok(self.catalog.connection.query_one(&sql, &values)?.get(0))
    }

    fn primary_key(&mut self, statement: &Statement) -> Result<Vec<usize>> {
        let mut key = Vec::new();
        for (index, column) in statement.columns().iter().enumerate() {
            let (Some(table), Some(number)) = (column.table_oid(), column.column_id()) else {
                continue;
            };
            if self
                .catalog
                .relation(table)?
                .columns
                .iter()
                .any(|it| it.number == number && it.is_in_primary_key)
            {
                key.push(index);
            }
        }
        Ok(key)
    }

    /// Prepares SQL that was derived from a rule. A refusal only means that a slower plan is used.
    pub fn try_prepare(&mut self, sql: &str) -> Result<Option<Statement>> {
        match self.catalog.connection.prepare(sql).map_err(Error::from) {
            Err(error) if error.kind() == ErrorKind::Connection => Err(error),
            outcome => Ok(outcome.ok()),
        }
    }

    /// Decorrelates `sql`, which is the body of `query` or was derived from it.
    pub fn decorrelate(&mut self, query: &Query, sql: &str) -> Result<Option<Decorrelated>> {
        let Some((sql, arguments)) = decorrelate(sql, query.spans_rows) else { return Ok(None) };
        let Some((key_types, equalities)) = self.key_columns(query, &sql, &arguments)? else {
            return Ok(None);
        };
        let key = arguments
            .into_iter()
            .zip(equalities)
            .map(|(argument, equality)| Some((argument, equality?)));
        Ok(key.collect::<Option<_>>().map(|key| Decorrelated { sql, key: Key(key), key_types }))
    }

    /// The types of the last columns of `sql`, which must equal `arguments` of `query`, and how
    /// that can be told from their text.
    pub fn key_columns(
        &mut self,
        query: &Query,
        sql: &str,
        arguments: &[usize],
    ) -> Result<Option<KeyColumns>> {
        let Some(statement) =
            self.try_prepare(&format!("{}SELECT * FROM ({sql}) AS pleach_row", self.prelude))?
        else {
            return Ok(None);
        };
        let columns = self.columns(&statement)?;
        let first = columns.len() - arguments.len();
        let loose_collations = self.catalog.nondeterministic_collations()?;
        let mut equalities = Vec::new();
        for (column, &argument) in (first..).zip(arguments) {
            let of_type = &columns[column].of_type;
            let mut equality =
                of_type.equality().filter(|&it| Some(it) == query.arguments[argument].equality());
            if of_type.is_collatable && !loose_collations.is_empty() {
                let collation = self.collation(
                    &format!("({sql})"),
                    column,
                    statement.params().len() - self.parameters.len(),
                )?;
                equality = equality
                    .filter(|_| collation.is_some_and(|name| !loose_collations.contains(&name)));
            }
            equalities.push(equality);
        }
        Ok(Some((
            columns.into_iter().skip(first).map(|column| column.of_type).collect(),
            equalities,
        )))
    }
}

pub type KeyColumns = (Vec<SqlType>, Vec<Option<Equality>>);

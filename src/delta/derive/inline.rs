//! Rewrites a rule so that it names only base tables, each occurrence by a number.
//!
//! ```text
//! WITH k AS (SELECT * FROM c) SELECT v FROM k JOIN some_view USING (id)
//! SELECT v FROM (SELECT * FROM pleach_source_0_ AS c) AS k JOIN (… pleach_source_1_ …) AS some_view USING (id)
//! ```

use std::ops::ControlFlow;

use sqlparser::ast::{
    Expr, Ident, ObjectName, Query, Select, SelectItem, TableAlias, TableFactor, TableInheritance,
    VisitMut, VisitorMut,
};

use super::Read;
use crate::db::{Catalog, Relation, RelationKind};
use crate::grammar::Sql;
use crate::view::plan::ast::{self, name_of};
use crate::{Error, Result};

/// Views on views can double at each level.
const MAX_SOURCES: usize = 64;

pub struct Inlined {
    pub query: Query,
    pub reads: Vec<Read>,
    /// For each occurrence of a table, which of `reads` it is.
    pub sources: Vec<usize>,
    /// Whether a row is used as a whole, so that it must have exactly its table's columns.
    pub uses_whole_rows: bool,
}

pub fn placeholder(source: usize) -> String {
    format!("pleach_source_{source}_")
}

/// The occurrence that a table in an inlined query stands for.
pub fn source_of(factor: &TableFactor) -> Option<usize> {
    let TableFactor::Table { name, args: None, .. } = factor else { return None };
    name.to_string().strip_prefix("pleach_source_")?.strip_suffix('_')?.parse().ok()
}

enum Stop {
    Unsupported(&'static str),
    Failed(Error),
}

struct Inliner<'a, 'c> {
    catalog: &'a mut Catalog<'c>,
    /// The common table expressions in scope, each with those that it can see itself.
    named: Vec<Named>,
    /// How many were in scope before each open query.
    marks: Vec<usize>,
    tables: Vec<Relation>,
    /// Each relation's name in the query, with the table behind it.
    aliases: Vec<(String, Option<usize>)>,
    bare_names: Vec<String>,
    has_wildcard: bool,
    expression_depth: usize,
    lateral_depth: usize,
}

#[derive(Clone)]
struct Named {
    alias: TableAlias,
    query: Query,
}

/// The inner error says why the rule cannot be analysed.
pub fn inline(sql: &str, catalog: &mut Catalog<'_>) -> Result<Result<Inlined, &'static str>> {
    let Some(mut query) = ast::parse_query(sql) else {
        return Ok(Err("its SQL is beyond the analysis"));
    };
    let mut inliner = Inliner {
        catalog,
        named: Vec::new(),
        marks: Vec::new(),
        tables: Vec::new(),
        aliases: Vec::new(),
        bare_names: Vec::new(),
        has_wildcard: false,
        expression_depth: 0,
        lateral_depth: 0,
    };
    match query.visit(&mut inliner) {
        ControlFlow::Break(Stop::Failed(error)) => return Err(error),
        ControlFlow::Break(Stop::Unsupported(reason)) => return Ok(Err(reason)),
        ControlFlow::Continue(()) => {}
    }
    let Inliner { tables, aliases, bare_names, has_wildcard, .. } = inliner;
    let tokens = Sql::of_text(&query.to_string()).0;
    let is_own_column = |name: &str, table: Option<usize>| {
        table.is_some_and(|it| tables[it].columns.iter().any(|column| column.name == name))
    };
    let uses_whole_rows = aliases
        .iter()
        .any(|(alias, table)| bare_names.contains(alias) && !is_own_column(alias, *table))
        || tokens.iter().any(|token| token.is_word("natural"));
    let uses_all = has_wildcard
        || uses_whole_rows
        || tokens.windows(2).any(|pair| pair[0].is_symbol(".") && pair[1].is_symbol("*"));
    let names: Vec<String> = tokens.iter().filter_map(|token| token.name()).collect();
    let (mut reads, mut sources) = (Vec::<Read>::new(), Vec::new());
    for table in tables {
        sources.push(reads.iter().position(|read| read.table.oid == table.oid).unwrap_or_else(
            || {
                let columns = table
                    .columns
                    .iter()
                    .filter(|column| uses_all || names.contains(&column.name))
                    .cloned()
                    .collect();
                reads.push(Read { table, columns });
                reads.len() - 1
            },
        ));
    }
    Ok(Ok(Inlined { query, reads, sources, uses_whole_rows }))
}

impl Inliner<'_, '_> {
    /// Inlines `query`, which sees only the first `visible` common table expressions.
    fn derived(
        &mut self,
        mut query: Query,
        alias: TableAlias,
        visible: usize,
    ) -> ControlFlow<Stop, TableFactor> {
        let hidden = self.named.split_off(visible);
        query.visit(self)?;
        self.named.extend(hidden);
        ControlFlow::Continue(TableFactor::Derived {
            lateral: false,
            subquery: Box::new(query),
            alias: Some(alias),
            sample: None,
        })
    }

    fn replace(
        &mut self,
        name: &ObjectName,
        given: Option<TableAlias>,
    ) -> ControlFlow<Stop, Option<TableFactor>> {
        let unsupported = |reason| ControlFlow::Break(Stop::Unsupported(reason));
        let Some(last) = name.0.last().and_then(|part| part.as_ident()) else {
            return unsupported("its SQL is beyond the analysis");
        };
        let mut alias = given.unwrap_or(TableAlias {
            explicit: true,
            name: last.clone(),
            columns: Vec::new(),
            at: None,
        });
        let is_it =
            |named: &Named| name.0.len() == 1 && name_of(&named.alias.name) == name_of(last);
        if let Some(index) = self.named.iter().rposition(is_it) {
            let named = self.named[index].clone();
            alias.columns.extend(named.alias.columns.into_iter().skip(alias.columns.len()));
            self.aliases.push((name_of(&alias.name), None));
            return self.derived(named.query, alias, index).map_continue(Some);
        }
        let relation = match self.catalog.find_relation(&name.to_string()) {
            Ok(Some(relation)) => relation,
            Ok(None) => return unsupported("its SQL is beyond the analysis"),
            Err(error) => return ControlFlow::Break(Stop::Failed(error)),
        };
        if let RelationKind::View(definition) = &relation.kind {
            let Some(query) = ast::parse_query(definition) else {
                return unsupported("a view's SQL is beyond the analysis");
            };
            // The view's names for its columns, which need not be those in its definition.
            let renamed = relation.columns.iter().skip(alias.columns.len());
            let columns = renamed.map(|column| sqlparser::ast::TableAliasColumnDef {
                name: Ident::with_quote('"', &column.name),
                data_type: None,
            });
            alias.columns.extend(columns.collect::<Vec<_>>());
            self.aliases.push((name_of(&alias.name), None));
            return self.derived(query, alias, 0).map_continue(Some);
        }
        if !alias.columns.is_empty() {
            return unsupported("it renames a table's columns");
        }
        if self.tables.len() == MAX_SOURCES {
            return unsupported("it reads very many tables");
        }
        self.aliases.push((name_of(&alias.name), Some(self.tables.len())));
        let sql = format!("{} AS {}", placeholder(self.tables.len()), alias.name);
        self.tables.push(relation);
        ControlFlow::Continue(ast::parse(&sql, |parser| parser.parse_table_factor()))
    }
}

impl VisitorMut for Inliner<'_, '_> {
    type Break = Stop;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Stop> {
        self.marks.push(self.named.len());
        if let Some(with) = query.with.take() {
            if with.recursive {
                return ControlFlow::Break(Stop::Unsupported(
                    "it has a recursive common table expression",
                ));
            }
            // It may refer to the query around it, and once it is moved, that name could mean another.
            if self.expression_depth > 0 || self.lateral_depth > 0 {
                return ControlFlow::Break(Stop::Unsupported(
                    "it has a common table expression in a correlated subquery",
                ));
            }
            self.named.extend(
                with.cte_tables
                    .into_iter()
                    .map(|cte| Named { alias: cte.alias, query: *cte.query }),
            );
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Stop> {
        self.named.truncate(self.marks.pop().unwrap_or(0));
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Stop> {
        let over_subqueries = |select: &Select| {
            select.from.iter().all(|from| {
                from.joins.is_empty() && matches!(from.relation, TableFactor::Derived { .. })
            })
        };
        self.has_wildcard |=
            select.projection.iter().any(|item| matches!(item, SelectItem::Wildcard(_)))
                && !over_subqueries(select);
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Stop> {
        if let Expr::Identifier(ident) = expr {
            self.bare_names.push(name_of(ident));
        }
        self.expression_depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Stop> {
        self.expression_depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Stop> {
        self.lateral_depth +=
            usize::from(matches!(factor, TableFactor::Derived { lateral: true, .. }));
        ControlFlow::Continue(())
    }

    /// After the visit, so that what is put in its place is not visited again.
    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Stop> {
        self.lateral_depth -=
            usize::from(matches!(factor, TableFactor::Derived { lateral: true, .. }));
        match factor {
            TableFactor::Table { inheritance: Some(TableInheritance::Only { .. }), .. } => {
                return ControlFlow::Break(Stop::Unsupported(
                    "it reads a table without its children",
                ));
            }
            TableFactor::Table { name, alias, args: None, .. } => match self
                .replace(name, alias.clone())?
            {
                Some(replacement) => *factor = replacement,
                None => {
                    return ControlFlow::Break(Stop::Unsupported("its SQL is beyond the analysis"));
                }
            },
            TableFactor::Derived { alias: Some(alias), .. }
            | TableFactor::NestedJoin { alias: Some(alias), .. } => {
                self.aliases.push((name_of(&alias.name), None));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }
}

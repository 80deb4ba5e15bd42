//! Edge deltas: for select, project, join and `UNION ALL`, the change of the result is a sum with
//! one term for each occurrence of a changed table.
//!
//! ```text
//! Δ(a ⋈ b ⋈ c)  =  Δa ⋈ b(old) ⋈ c(old)  +  a ⋈ Δb ⋈ c(old)  +  a ⋈ b ⋈ Δc
//! ```
//!
//! Only the new tables can be read, so an old one is written as the new one less its changes. Every
//! row carries a weight, and a joined row the product of them: positive for a bud, negative for a cut.

use sqlparser::ast::{
    Distinct, Expr, Ident, JoinOperator, Query as Tree, Select, SelectItem,
    SelectItemQualifiedWildcardKind, SetExpr, SetOperator, SetQuantifier, TableFactor,
    TableWithJoins,
};

use super::Binder;
use super::inline::{Inlined, placeholder, source_of};
use super::links::{column_names, sources_in};
use super::sources::WEIGHT;
use crate::Result;
use crate::db::quote_identifier;
use crate::grammar::Sql;
use crate::view::plan::ast::{self, name_of};
use crate::view::plan::calls::Calls;
use crate::view::plan::decorrelate::{Decorrelated, decorrelate};
use crate::view::plan::describe::Describer;
use crate::view::plan::query::{Counted, Query};

pub struct Signed {
    /// The rule with a weight after its columns, and placeholders for its tables and branches.
    pattern: String,
    /// For each occurrence of a table, which of the rule's reads it is.
    pub sources: Vec<usize>,
    /// For each branch of a union, the occurrences in the other branch. Their terms leave it out.
    rivals: Vec<Vec<usize>>,
    /// The pattern with its parameters as columns. Without it, a term runs for the affected buds.
    pub decorrelated: Option<Decorrelated>,
}

fn branch_placeholder(branch: usize) -> String {
    format!("pleach_branch_{branch}_")
}

impl Signed {
    pub fn derive(
        inlined: &Inlined,
        query: &Query,
        describer: &mut Describer<'_, '_>,
    ) -> Result<Option<Self>> {
        let mut tree = inlined.query.clone();
        let sql = Sql::of_text(&tree.to_string());
        if query.is_ranked()
            || inlined.uses_whole_rows
            || Calls::of(&sql, describer.catalog)?.span_rows
        {
            return Ok(None);
        }
        let mut weigher = Weigher { inlined, rivals: Vec::new(), weighed: 0 };
        // A table that was not weighed stands in a subquery, whose result is not linear in it.
        if weigher.query(&mut tree, &[]).is_none()
            || weigher.weighed != inlined.sources.len()
            || tree.to_string().contains(".*")
        {
            return Ok(None);
        }
        let mut signed = Self {
            pattern: tree.to_string(),
            sources: inlined.sources.clone(),
            rivals: weigher.rivals,
            decorrelated: None,
        };
        let binder = || Binder::new(&inlined.reads, &|_| true, query.parameter_count);
        if let Some((pattern, _)) = decorrelate(&signed.pattern, false) {
            let instance = signed.fill(&signed.pattern, 0, &mut binder());
            signed.decorrelated = describer
                .decorrelate(query, &instance)?
                .map(|found| Decorrelated { sql: pattern, ..found });
        }
        for source in 0..signed.sources.len() {
            if describer.try_prepare(&signed.term(query, source, &mut binder()))?.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(signed))
    }

    fn fill(&self, pattern: &str, changed: usize, binder: &mut Binder<'_>) -> String {
        let mut sql = pattern.to_owned();
        for (branch, rivals) in self.rivals.iter().enumerate() {
            sql = sql.replace(
                &branch_placeholder(branch),
                if rivals.contains(&changed) { "false" } else { "true" },
            );
        }
        for (source, &read) in self.sources.iter().enumerate() {
            let state = match source.cmp(&changed) {
                std::cmp::Ordering::Less => binder.current(read),
                std::cmp::Ordering::Equal => binder.changes(read),
                std::cmp::Ordering::Greater => binder.previous(read),
            };
            sql = sql.replace(&placeholder(source), &state);
        }
        sql
    }

    /// The statement for the term of one occurrence. Its rows start with their key if the rule is
    /// decorrelated. If not, they start with their bud's number, and the buds are the last parameters.
    pub fn term(&self, query: &Query, changed: usize, binder: &mut Binder<'_>) -> String {
        match &self.decorrelated {
            Some(decorrelated) => {
                let sql = self.fill(&decorrelated.sql, changed, binder);
                query.for_all(&Decorrelated { sql, ..decorrelated.clone() }, Counted::Yes)
            }
            None => {
                let sql = self.fill(&self.pattern, changed, binder);
                query.for_buds(&sql, binder.parameter_count(), Counted::Yes)
            }
        }
    }
}

/// Adds the weight to every select of a query. `None` means that the query is not linear.
struct Weigher<'a> {
    inlined: &'a Inlined,
    rivals: Vec<Vec<usize>>,
    weighed: usize,
}

impl Weigher<'_> {
    /// `branches` are those of the unions that the query is part of.
    fn query(&mut self, query: &mut Tree, branches: &[usize]) -> Option<()> {
        if ast::is_limited(query) || !sources_in(&query.order_by).is_empty() {
            return None;
        }
        query.order_by = None;
        self.body(&mut query.body, branches)
    }

    fn body(&mut self, body: &mut SetExpr, branches: &[usize]) -> Option<()> {
        match body {
            SetExpr::Select(select) => self.select(select, branches),
            SetExpr::Query(query) => self.query(query, branches),
            SetExpr::SetOperation {
                left,
                op: SetOperator::Union,
                set_quantifier: SetQuantifier::All,
                right,
            } => {
                let first = self.rivals.len();
                self.rivals.extend([sources_in(right), sources_in(left)]);
                self.body(left, &[branches, &[first]].concat())?;
                self.body(right, &[branches, &[first + 1]].concat())
            }
            _ => None,
        }
    }

    fn select(&mut self, select: &mut Select, branches: &[usize]) -> Option<()> {
        let is_plain =
            matches!(select.distinct, None | Some(Distinct::All)) && select.having.is_none();
        if !is_plain || !ast::plain_grouping(select)?.is_empty() {
            return None;
        }
        self.expand_wildcards(select)?;
        let mut factors = vec!["1::int8".to_owned()];
        for from in &mut select.from {
            self.joins(from, &mut factors)?;
        }
        let weight = ast::parse_expression(&factors.join(" * "))?;
        select
            .projection
            .push(SelectItem::ExprWithAlias { expr: weight, alias: Ident::new(WEIGHT) });
        let switches =
            branches.iter().map(|&branch| Expr::Identifier(Ident::new(branch_placeholder(branch))));
        select.selection = ast::conjunction(select.selection.take().into_iter().chain(switches));
        Some(())
    }

    fn joins(&mut self, from: &mut TableWithJoins, factors: &mut Vec<String>) -> Option<()> {
        self.factor(&mut from.relation, factors)?;
        from.joins.iter_mut().try_for_each(|join| match join.join_operator {
            JoinOperator::Join(_) | JoinOperator::Inner(_) | JoinOperator::CrossJoin(_) => {
                self.factor(&mut join.relation, factors)
            }
            _ => None,
        })
    }

    fn factor(&mut self, factor: &mut TableFactor, factors: &mut Vec<String>) -> Option<()> {
        let is_source = source_of(factor).is_some();
        let alias = match factor {
            // Functions and constant rows weigh 1.
            _ if sources_in(factor).is_empty() => return Some(()),
            TableFactor::Table { alias, .. } if is_source => {
                self.weighed += 1;
                alias
            }
            TableFactor::Derived { subquery, alias, .. } => {
                self.query(subquery, &[]).map(|()| alias)?
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.joins(table_with_joins, factors);
            }
            _ => return None,
        };
        factors.push(format!("{}.{WEIGHT}", alias.as_ref()?.name));
        Some(())
    }

    /// Spells out `*`, which would otherwise take in the weights.
    fn expand_wildcards(&self, select: &mut Select) -> Option<()> {
        let relations = select.from.iter().flat_map(|from| {
            [&from.relation].into_iter().chain(from.joins.iter().map(|join| &join.relation))
        });
        let mut items = Vec::new();
        for item in &select.projection {
            let wanted = match item {
                // `USING` reorders the columns.
                SelectItem::Wildcard(_)
                    if Sql::of_text(&select.to_string()).0.iter().any(|it| it.is_word("using")) =>
                {
                    return None;
                }
                SelectItem::Wildcard(_) => None,
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => Some(name_of(name.0.last()?.as_ident()?)),
                _ => {
                    items.push(item.clone());
                    continue;
                }
            };
            let before = items.len();
            for relation in relations.clone() {
                let (alias, columns) = column_names(self.inlined, relation)
                    .filter(|_| !matches!(relation, TableFactor::NestedJoin { .. }))?;
                for column in
                    columns.iter().filter(|_| wanted.as_ref().is_none_or(|wanted| *wanted == alias))
                {
                    let spelled =
                        format!("{}.{}", quote_identifier(&alias), quote_identifier(column));
                    items.push(SelectItem::UnnamedExpr(ast::parse_expression(&spelled)?));
                }
            }
            (items.len() > before).then_some(())?;
        }
        select.projection = items;
        Some(())
    }
}

//! The equalities that must hold for a table's row to matter to a bud.
//!
//! ```text
//! SELECT … FROM p LEFT JOIN c ON c.pid = p.id WHERE p.grp = $g
//!
//! c.pid ──▶ p.id        p.grp ──▶ $g
//! ```
//!
//! A link has a direction. A row of `c` matters only beside the `p` that it joins, but a row of `p`
//! matters with no `c` at all. In the same way, a subquery's tables link to the query around it and
//! not the reverse. Leaving a link out is always safe: it only makes more parents look affected.

use std::ops::ControlFlow;

use sqlparser::ast::{
    DataType, Distinct, Expr, InTarget, JoinConstraint, JoinOperator, Query, Select, SelectItem,
    SelectItemQualifiedWildcardKind, SetExpr, TableAlias, TableFactor, TableWithJoins, Visit,
    Visitor,
};

use super::inline::{Inlined, source_of};
use crate::grammar::Sql;
use crate::view::plan::ast::{self, name_of};

/// A column of one occurrence of a table.
#[derive(Clone, PartialEq)]
pub struct SourceColumn {
    pub source: usize,
    pub name: String,
}

#[derive(Clone)]
pub enum Target {
    Column(SourceColumn),
    Argument(usize),
}

pub struct Link {
    pub from: SourceColumn,
    pub to: Target,
}

/// What is known of an expression's value.
#[derive(Clone, Default)]
struct Meaning {
    /// The columns whose rows matter only where this has their value.
    carries: Vec<SourceColumn>,
    /// Where its value always comes from.
    origin: Option<Target>,
}

/// The columns of a relation, in order, if they are all known.
type Columns = Option<Vec<(Option<String>, Meaning)>>;

/// The relations of one `FROM`, or of one join in it.
#[derive(Clone, Default)]
struct Level {
    relations: Vec<(String, Columns)>,
    /// The columns that `USING` makes one.
    merged: Vec<(String, Meaning)>,
}

struct Finder<'a> {
    inlined: &'a Inlined,
    links: Vec<Link>,
}

pub fn find(inlined: &Inlined) -> Vec<Link> {
    let mut finder = Finder { inlined, links: Vec::new() };
    finder.query(&inlined.query, &[]);
    finder.links
}

/// The names of a relation's columns, if they are all known.
pub fn column_names(inlined: &Inlined, factor: &TableFactor) -> Option<(String, Vec<String>)> {
    let (alias, columns) = Finder { inlined, links: Vec::new() }
        .factor(factor, &[], &Level::default())
        .relations
        .pop()?;
    Some((alias, columns?.into_iter().map(|(name, _)| name).collect::<Option<_>>()?))
}

impl Level {
    fn joined(mut self, other: Self) -> Self {
        self.relations.extend(other.relations);
        self.merged.extend(other.merged);
        self
    }

    /// `None` if the name belongs to a level further out.
    fn resolve(&self, relation: Option<&str>, column: &str) -> Option<Meaning> {
        if let Some((_, meaning)) =
            self.merged.iter().rfind(|(name, _)| relation.is_none() && name == column)
        {
            return Some(meaning.clone());
        }
        let candidates = self
            .relations
            .iter()
            .filter(|(alias, _)| relation.is_none_or(|wanted| wanted == alias || alias.is_empty()));
        let (mut found, mut is_uncertain) = (Vec::new(), false);
        for (_, columns) in candidates {
            let columns = columns.as_deref();
            is_uncertain |= relation.is_some()
                || columns.is_none_or(|all| all.iter().any(|(name, _)| name.is_none()));
            found.extend(
                columns
                    .unwrap_or_default()
                    .iter()
                    .filter(|(name, _)| name.as_deref() == Some(column)),
            );
        }
        match found[..] {
            [(_, meaning)] => Some(meaning.clone()),
            [] if !is_uncertain => None,
            _ => Some(Meaning::default()),
        }
    }
}

fn within(outer: &[Level], level: &Level) -> Vec<Level> {
    [outer, std::slice::from_ref(level)].concat()
}

impl Finder<'_> {
    fn link(&mut self, from: &Meaning, to: &Meaning, is_allowed: impl Fn(usize) -> bool) {
        let carried = from.carries.iter().filter(|column| is_allowed(column.source));
        self.links.extend(
            carried
                .filter_map(|column| Some(Link { from: column.clone(), to: to.origin.clone()? })),
        );
    }

    /// Links the two sides of each equality in `condition`, from the sources that `may_start`.
    fn condition(
        &mut self,
        condition: Option<&Expr>,
        scope: &[Level],
        may_start: &impl Fn(usize) -> bool,
    ) {
        for (left, right) in ast::conjuncts(condition).into_iter().filter_map(ast::as_equality) {
            let (left, right) = (self.meaning(left, scope), self.meaning(right, scope));
            self.link(&left, &right, may_start);
            self.link(&right, &left, may_start);
        }
    }

    fn meaning(&self, expr: &Expr, scope: &[Level]) -> Meaning {
        if let Some(argument) = ast::as_argument(expr) {
            return Meaning { carries: Vec::new(), origin: Some(Target::Argument(argument)) };
        }
        let (relation, column) = match ast::unnested(expr) {
            Expr::Identifier(column) => (None, name_of(column)),
            Expr::CompoundIdentifier(parts) if parts.len() == 2 => {
                (Some(name_of(&parts[0])), name_of(&parts[1]))
            }
            // PostgreSQL prints this cast wherever a view compares a varchar.
            Expr::Cast { expr, data_type: DataType::Text, .. } => {
                let inner = self.meaning(expr, scope);
                let is_varchar = matches!(&inner.origin, Some(Target::Column(it)) if self.type_name(it).starts_with("character varying"));
                return if is_varchar { inner } else { Meaning::default() };
            }
            _ => return Meaning::default(),
        };
        let mut levels = scope.iter().rev().enumerate();
        let Some((depth, meaning)) = levels
            .find_map(|(depth, level)| Some((depth, level.resolve(relation.as_deref(), &column)?)))
        else {
            return Meaning::default();
        };
        // An outer row matters whether or not the subquery finds a match for it.
        if depth == 0 { meaning } else { Meaning { carries: Vec::new(), ..meaning } }
    }

    fn type_name(&self, column: &SourceColumn) -> &str {
        let table = &self.inlined.reads[self.inlined.sources[column.source]].table;
        table.columns.iter().find(|it| it.name == column.name).map_or("", |it| &it.type_name)
    }

    fn query(&mut self, query: &Query, outer: &[Level]) -> Columns {
        let columns = self.body(&query.body, outer);
        if ast::is_limited(query) { opaque(columns) } else { columns }
    }

    fn body(&mut self, body: &SetExpr, outer: &[Level]) -> Columns {
        match body {
            SetExpr::Select(select) => self.select(select, outer),
            SetExpr::Query(query) => self.query(query, outer),
            SetExpr::SetOperation { left, right, .. } => {
                let (left, right) = (self.body(left, outer), self.body(right, outer));
                let both = |((name, left), (_, right)): ((_, Meaning), (_, Meaning))| {
                    // Across types, the union would convert the value.
                    let carries = [left.carries, right.carries].concat();
                    let is_uniform = carries.len() > 1
                        && carries
                            .iter()
                            .all(|it| self.type_name(it) == self.type_name(&carries[0]));
                    (
                        name,
                        Meaning {
                            carries: if is_uniform { carries } else { Vec::new() },
                            origin: None,
                        },
                    )
                };
                Some(left?.into_iter().zip(right?).map(both).collect())
            }
            _ => None,
        }
    }

    fn select(&mut self, select: &Select, outer: &[Level]) -> Columns {
        let mut level = Level::default();
        for from in &select.from {
            let joined = self.joins(from, outer, &level);
            level = level.joined(joined);
        }
        let scope = within(outer, &level);
        self.condition(select.selection.as_ref(), &scope, &|_| true);
        let mut subqueries = Subqueries::default();
        let _ = (
            select.projection.visit(&mut subqueries),
            select.selection.visit(&mut subqueries),
            select.having.visit(&mut subqueries),
        );
        for subquery in &subqueries.found {
            self.query(subquery, &scope);
        }
        for condition in ast::conjuncts(select.selection.as_ref()) {
            if let Expr::In { expr, target: InTarget::Subquery(subquery), negated: false, .. } =
                ast::unnested(condition)
                && let Some([(_, member)]) = self.query(subquery, &scope).as_deref()
            {
                self.link(member, &self.meaning(expr, &scope), |_| true);
            }
        }
        let mut columns = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::ExprWithAlias { expr, alias } => {
                    columns.push((Some(name_of(alias)), self.meaning(expr, &scope)))
                }
                SelectItem::UnnamedExpr(expr) => {
                    columns.push((implied_name(expr), self.meaning(expr, &scope)))
                }
                SelectItem::Wildcard(_) if level.merged.is_empty() => {
                    level
                        .relations
                        .iter()
                        .try_for_each(|(_, own)| own.clone().map(|own| columns.extend(own)))?;
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => {
                    let wanted = name_of(name.0.last()?.as_ident()?);
                    columns.extend(
                        level.relations.iter().find(|(alias, _)| *alias == wanted)?.1.clone()?,
                    );
                }
                _ => return None,
            }
        }
        // With these, a row can change what other rows give, whatever its values.
        let has_window =
            Sql::of_text(&select.to_string()).0.iter().any(|token| token.is_word("over"));
        let spreads = has_window
            || matches!(select.distinct, Some(Distinct::On(_)))
            || ast::plain_grouping(select).is_none();
        if spreads { opaque(Some(columns)) } else { Some(columns) }
    }

    /// `before` holds the relations to its left in the same `FROM`, which a lateral subquery sees.
    fn joins(&mut self, from: &TableWithJoins, outer: &[Level], before: &Level) -> Level {
        let mut left = self.factor(&from.relation, outer, before);
        for join in &from.joins {
            let right = self.factor(&join.relation, outer, &before.clone().joined(left.clone()));
            let (constraint, from_left, from_right) = match &join.join_operator {
                JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => {
                    (on, true, true)
                }
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (on, false, true),
                JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (on, true, false),
                JoinOperator::FullOuter(on) => (on, false, false),
                _ => (&JoinConstraint::Natural, false, false),
            };
            let right_sources = sources_in(&join.relation);
            let may_start = |source: usize| {
                if right_sources.contains(&source) { from_right } else { from_left }
            };
            let mut both = left.clone().joined(right.clone());
            match constraint {
                JoinConstraint::On(condition) => {
                    self.condition(Some(condition), &within(outer, &both), &may_start)
                }
                JoinConstraint::Using(names) => {
                    for name in
                        names.iter().filter_map(|name| name.0.last()?.as_ident().map(name_of))
                    {
                        let [in_left, in_right] = [&left, &right]
                            .map(|side| side.resolve(None, &name).unwrap_or_default());
                        self.link(&in_left, &in_right, may_start);
                        self.link(&in_right, &in_left, may_start);
                        both.merged.push((
                            name,
                            if from_right {
                                in_left
                            } else if from_left {
                                in_right
                            } else {
                                Meaning::default()
                            },
                        ));
                    }
                }
                JoinConstraint::None => {}
                _ => both = Level { relations: vec![(String::new(), None)], merged: Vec::new() },
            }
            left = both;
        }
        left
    }

    fn factor(&mut self, factor: &TableFactor, outer: &[Level], before: &Level) -> Level {
        let (alias, columns) = match (factor, source_of(factor)) {
            (TableFactor::Table { alias, .. }, Some(source)) => {
                let column = |name: &String| {
                    let column = SourceColumn { source, name: name.clone() };
                    (
                        Some(name.clone()),
                        Meaning {
                            carries: vec![column.clone()],
                            origin: Some(Target::Column(column)),
                        },
                    )
                };
                let table = &self.inlined.reads[self.inlined.sources[source]].table;
                (alias.as_ref(), Some(table.columns.iter().map(|it| column(&it.name)).collect()))
            }
            (TableFactor::Derived { lateral, subquery, alias, .. }, _) => {
                let scope = if *lateral { within(outer, before) } else { outer.to_vec() };
                (alias.as_ref(), self.query(subquery, &scope))
            }
            (TableFactor::NestedJoin { table_with_joins, alias: None }, _) => {
                return self.joins(table_with_joins, outer, before);
            }
            (
                TableFactor::Table { alias, .. }
                | TableFactor::Function { alias, .. }
                | TableFactor::UNNEST { alias, .. },
                _,
            ) => (alias.as_ref(), None),
            _ => (None, None),
        };
        // A relation whose name is not known has the empty one, which may be any.
        Level {
            relations: vec![(
                alias.map_or(String::new(), |it| name_of(&it.name)),
                renamed(columns, alias),
            )],
            merged: Vec::new(),
        }
    }
}

fn renamed(mut columns: Columns, alias: Option<&TableAlias>) -> Columns {
    let names = alias.into_iter().flat_map(|alias| &alias.columns);
    columns
        .iter_mut()
        .flatten()
        .zip(names)
        .for_each(|((name, _), given)| *name = Some(name_of(&given.name)));
    columns
}

/// The values still come from their tables, but a row can matter wherever its own values go.
fn opaque(mut columns: Columns) -> Columns {
    columns.iter_mut().flatten().for_each(|(_, meaning)| meaning.carries.clear());
    columns
}

fn implied_name(expr: &Expr) -> Option<String> {
    match ast::unnested(expr) {
        Expr::Identifier(name) => Some(name_of(name)),
        Expr::CompoundIdentifier(parts) => parts.last().map(name_of),
        _ => None,
    }
}

/// The occurrences of tables anywhere in a piece of an inlined query.
pub fn sources_in(node: &impl Visit) -> Vec<usize> {
    struct Sources(Vec<usize>);
    impl Visitor for Sources {
        type Break = ();

        fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
            self.0.extend(source_of(factor));
            ControlFlow::Continue(())
        }
    }
    let mut sources = Sources(Vec::new());
    let _ = node.visit(&mut sources);
    sources.0
}

/// The outermost subqueries of some expressions.
#[derive(Default)]
struct Subqueries {
    found: Vec<Query>,
    depth: usize,
}

impl Visitor for Subqueries {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.found.extend((self.depth == 0).then(|| query.clone()));
        self.depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

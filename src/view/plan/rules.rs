//! Finds the rules of a program, starting from the root.
//!
//! A rule of the grammar becomes one rule of the program for each set of types that reaches it.
//! That is nearly always one, and it is what lets a recursion end.

use std::collections::{HashMap, VecDeque};

use super::ast::{BUD, argument_name};
use super::describe::{Describer, typed_relation};
use super::query::Query;
use super::scope::{Binding, Closure, Fields, Scope, field_name, listing};
use super::steps::Builder;
use crate::Result;
use crate::db::SqlType;
use crate::grammar::{Action, Checked, Rule, Sql, Variable};
use crate::view::template::{RuleId, Template};

const MAX_RULES: usize = 20_000;

pub struct Planner<'p, 'a, 'c> {
    pub grammar: &'a Checked,
    pub describer: &'p mut Describer<'a, 'c>,
    /// The grammar's parameters.
    pub globals: Scope,
    pub queries: Vec<Query>,
    templates: Vec<Template>,
    known: HashMap<(*const Rule, Scope), RuleId>,
    pending: VecDeque<Pending<'a>>,
}

/// What a rule of the program runs, and what becomes of its rows.
pub enum Purpose {
    /// The rule's own query.
    Rows,
    /// Expressions, in one row, after which the rule goes on with their values.
    Values(Vec<(String, Sql)>),
    /// One expression, whose value an attribute reads.
    Attribute(Sql),
}

/// A rule whose template is still to be built.
struct Pending<'a> {
    id: RuleId,
    rule: &'a Rule,
    parent: &'a str,
    scope: Scope,
    fields: Fields,
}

impl<'p, 'a, 'c> Planner<'p, 'a, 'c> {
    pub fn new(grammar: &'a Checked, describer: &'p mut Describer<'a, 'c>, globals: Scope) -> Self {
        let templates = vec![Template { at: grammar.syntax.root.at, ..Template::default() }];
        Self {
            grammar,
            describer,
            globals,
            queries: Vec::new(),
            templates,
            known: HashMap::new(),
            pending: VecDeque::new(),
        }
    }

    pub fn plan(mut self) -> Result<(Vec<Template>, Vec<Query>)> {
        (self.templates[0].steps, self.templates[0].slots) =
            Builder::new(&mut self, 0, "").root()?;
        while let Some(Pending { id, rule, parent, scope, fields }) = self.pending.pop_front() {
            let built = Builder::new(&mut self, id, parent).row(rule, &scope, fields)?;
            (self.templates[id].steps, self.templates[id].slots) = built;
        }
        for query in
            self.queries.iter_mut().filter(|query| !query.is_ranked() && !query.used.is_empty())
        {
            query.decorrelated = self.describer.decorrelate(query, &query.body)?;
        }
        Ok((self.templates, self.queries))
    }

    /// The program's rule for `rule` in the element `parent`, and the fields that are its arguments.
    pub fn rule_for(
        &mut self,
        rule: &'a Rule,
        purpose: Purpose,
        parent: &'a str,
        scope: &Scope,
    ) -> Result<(RuleId, Vec<usize>)> {
        let source = &self.grammar.source;
        let own: Vec<&Sql> = match &purpose {
            Purpose::Rows => rule.sql(),
            Purpose::Values(values) => values.iter().map(|(_, sql)| sql).collect(),
            Purpose::Attribute(sql) => vec![sql],
        };
        let mut closure = Closure::default();
        closure.take(rule.captured_variables(), scope, source)?;
        let (captured, inner_scope) = (closure.arguments.len(), closure.scope.clone());
        let used = closure.take(own.iter().flat_map(|sql| sql.variables()), scope, source)?;
        let arguments = closure.arguments.iter().map(|(index, ..)| *index).collect();
        if let Some(&known) = self.known.get(&(std::ptr::from_ref(rule), closure.scope.clone())) {
            return Ok((known, arguments));
        }
        let id = self.templates.len();
        if id > MAX_RULES {
            return Err(
                source.error(rule.at, format!("the grammar needs more than {MAX_RULES} queries"))
            );
        }
        let types: Vec<SqlType> =
            closure.arguments.iter().map(|(_, of_type, _)| of_type.clone()).collect();
        let mut replace = |variable: &Variable| match closure.scope.resolve(variable, source)? {
            Binding::Field(_, of_type) if !of_type.is_readable => {
                let error = source.error(
                    variable.at,
                    format!("a value of type {} cannot be passed to SQL", of_type.name),
                );
                Err(error.help("select its parts as columns, or cast it to a named type"))
            }
            Binding::Field(index, _) => Ok(argument_name(*index)),
            Binding::Constant(sql, _) => Ok(sql.clone()),
        };
        let own = own.into_iter().map(|sql| self.describer.anchor(sql, &types, &mut replace));
        let own = own.collect::<Result<Vec<Sql>>>()?;
        let is_expression = !matches!(purpose, Purpose::Rows);
        let sql = if is_expression {
            for sql in &own {
                self.describer.expression_type(
                    &typed_relation(BUD, 'a', &types),
                    &sql.render(&mut replace)?,
                )?;
            }
            let values: Vec<Sql> =
                own.iter().map(|sql| Sql::compose("({})", &[sql], sql.at())).collect();
            Sql::compose("SELECT {}", &[&Sql::join(&values, ", ", rule.at)], rule.at)
        } else {
            own[0].clone()
        };
        let described = self.describer.describe(&sql, types, &mut replace)?;
        let (variable, made) = subject(rule);
        let column = |(index, column): (usize, &super::query::Column)| {
            let name = if let Purpose::Values(values) = &purpose {
                &values[index].0
            } else {
                &column.name
            };
            (name.clone(), Binding::Field(captured + index, column.of_type.clone()))
        };
        let fields: Fields = described
            .query
            .columns
            .iter()
            .enumerate()
            .take(described.selected)
            .map(column)
            .collect();
        let own_names = fields.iter().map(|(name, _)| {
            variable.map_or(String::new(), |it| field_name(it, name, fields.len()))
        });
        let key = self.declared_key(rule, &fields)?.unwrap_or(described.primary_key);
        self.templates.push(Template {
            field_names: closure.arguments[..captured]
                .iter()
                .map(|(.., name)| name.clone())
                .chain(own_names)
                .collect(),
            key: if is_expression {
                Vec::new()
            } else {
                key.into_iter().map(|index| captured + index).collect()
            },
            is_expression,
            at: rule.at,
            ..Template::default()
        });
        let argument_names = closure.arguments.iter().map(|(.., name)| name.clone()).collect();
        let mut query = Query {
            label: format!("{parent} → {made}"),
            argument_names,
            captured,
            used,
            ..described.query
        };
        if is_expression {
            query.order = Default::default();
        }
        self.queries.push(query);
        self.known.insert((rule, closure.scope), id);
        if !matches!(purpose, Purpose::Attribute(_)) {
            self.pending.push_back(Pending { id, rule, parent, scope: inner_scope, fields });
        }
        Ok((id, arguments))
    }

    fn declared_key(&self, rule: &Rule, fields: &Fields) -> Result<Option<Vec<usize>>> {
        let (Action::Each { key, .. } | Action::For { key, .. }) = &rule.action else {
            return Ok(None);
        };
        let columns = key.iter().map(|name| {
            let found = fields.iter().position(|(field, _)| {
                *field == name.text || *field == name.text.to_ascii_lowercase()
            });
            found.ok_or_else(|| {
                let error = self
                    .grammar
                    .source
                    .error(name.at, format!("the query has no column `{}`", name.text));
                error
                    .note(listing(fields))
                    .suggest(&name.text, fields.iter().map(|(field, _)| field.as_str()))
            })
        });
        columns
            .collect::<Result<Vec<_>>>()
            .map(|columns| Some(columns).filter(|columns| !columns.is_empty()))
    }
}

/// The variable that a rule binds, and a name for what it makes.
fn subject(rule: &Rule) -> (Option<&str>, String) {
    let made = match &rule.action {
        Action::Each { element, .. } | Action::One { element, .. } => element.clone(),
        Action::For { variable, .. } => format!("for ${variable}"),
        Action::Attribute { name, .. } => format!("@{name}"),
        Action::Text(_) => "text()".to_owned(),
        Action::If { .. } => "if".to_owned(),
    };
    (rule.bodies().0, made)
}

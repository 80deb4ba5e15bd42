//! Builds one rule's template from the blocks below it.
//!
//! An expression gets the cheapest of three forms:
//!
//! ```text
//! tname = $term.name;               a field of the row
//! tname = upper($term.name);        a further column, composed into the row's own query
//! count = (SELECT count(*) …);      a rule of its own, with one row
//! ```

use std::sync::Arc;

use super::calls::Calls;
use super::describe::typed_relation;
use super::order::column_name;
use super::rules::{Planner, Purpose};
use super::scope::{Binding, Fields, Scope, listing};
use crate::Result;
use crate::db::SqlType;
use crate::dtd::{AttributeDefault, AttributeKind, Content, ElementDecl};
use crate::grammar::{self, Action, Body, Rule, Sql, Variable};
use crate::view::template::{Attribute, Element, RuleId, Slot, Step, Test, Value};

/// Past these, a child becomes a rule of its own, so that no grammar makes a huge template.
const MAX_INLINED_DEPTH: usize = 40;
const MAX_INLINED_ELEMENTS: usize = 2_000;
/// PostgreSQL allows 1,664 columns in all.
const MAX_COMPOSED: usize = 500;

pub struct Builder<'b, 'p, 'a, 'c> {
    planner: &'b mut Planner<'p, 'a, 'c>,
    id: RuleId,
    slots: Vec<Slot>,
    /// The tests that lead to the place being built.
    conditions: Vec<(Test, bool)>,
    /// The element around the row, and then the row's own that are open.
    open: Vec<&'a str>,
    elements: usize,
}

impl<'b, 'p, 'a, 'c> Builder<'b, 'p, 'a, 'c> {
    pub fn new(planner: &'b mut Planner<'p, 'a, 'c>, id: RuleId, parent: &'a str) -> Self {
        Self {
            planner,
            id,
            slots: Vec::new(),
            conditions: Vec::new(),
            open: vec![parent],
            elements: 0,
        }
    }

    pub fn root(mut self) -> Result<(Vec<Step>, Vec<Slot>)> {
        let root = &self.planner.grammar.syntax.root;
        let element = self.element(&root.text, None, root.at, Fields::new(), &Scope::default())?;
        Ok((vec![element], self.slots))
    }

    pub fn row(
        mut self,
        rule: &'a Rule,
        scope: &Scope,
        fields: Fields,
    ) -> Result<(Vec<Step>, Vec<Slot>)> {
        Ok((self.with_values(rule, scope, fields)?, self.slots))
    }

    fn body(&mut self, body: &'a Body, scope: &Scope) -> Result<Vec<Step>> {
        let mut steps = Vec::new();
        for rule in &body.rules {
            steps.extend(self.rule(rule, scope)?);
        }
        Ok(steps)
    }

    fn rule(&mut self, rule: &'a Rule, scope: &Scope) -> Result<Vec<Step>> {
        let source = &self.planner.grammar.source;
        let mut must_stand_alone = false;
        let values: Vec<(String, Sql)> = match &rule.action {
            Action::Attribute { .. } => return Ok(Vec::new()),
            Action::Each { .. } | Action::For { .. } => {
                return Ok(vec![Step::List(self.slot(rule, Purpose::Rows, scope)?)]);
            }
            Action::Text(sql) => vec![(String::new(), sql.clone())],
            Action::If { .. } if !makes_content(rule) => return Ok(Vec::new()),
            Action::If { branches, .. } => vec![(String::new(), branch_number(branches, rule.at))],
            Action::One { element, value, block, .. } => {
                let recurses = block.is_none() && self.open[1..].contains(&element.as_str());
                let is_large =
                    self.open.len() > MAX_INLINED_DEPTH || self.elements > MAX_INLINED_ELEMENTS;
                must_stand_alone = recurses
                    || (is_large
                        && (block.is_some()
                            || self.planner.grammar.syntax.block(element).is_some()));
                match value {
                    grammar::Value::Tuple(fields) => fields.clone(),
                    grammar::Value::Expression(sql) => match sql.as_variable() {
                        Some(variable) => {
                            let fields = scope.read_by(variable, source)?;
                            if !must_stand_alone {
                                return self.with_values(rule, scope, fields.to_vec());
                            }
                            fields
                                .iter()
                                .map(|(name, _)| (name.clone(), sql.with_field(name)))
                                .collect()
                        }
                        None => vec![(element.clone(), sql.clone())],
                    },
                }
            }
        };
        let mut fields = Fields::new();
        for (name, sql) in values.iter().filter(|_| !must_stand_alone) {
            let Some(binding) = self.binding(sql, scope)? else { break };
            fields.push((name.clone(), binding));
        }
        if fields.len() == values.len() && !must_stand_alone {
            return self.with_values(rule, scope, fields);
        }
        Ok(vec![Step::List(self.slot(rule, Purpose::Values(values), scope)?)])
    }

    /// The steps of a rule whose row or expressions are known as `fields`.
    fn with_values(&mut self, rule: &'a Rule, scope: &Scope, fields: Fields) -> Result<Vec<Step>> {
        match &rule.action {
            Action::Attribute { .. } => Ok(Vec::new()),
            Action::Text(_) => {
                Ok(fields.iter().map(|(_, binding)| Step::Text(binding.value())).collect())
            }
            Action::For { variable, body, .. } => self.body(body, &scope.with(variable, fields)),
            Action::If { .. } => match &fields[..] {
                [(_, Binding::Field(selector, _))] => {
                    self.branches(*selector, &rule.bodies().1, 0, scope)
                }
                _ => Ok(Vec::new()),
            },
            Action::One { element, optional: true, block, .. }
                if !fields
                    .iter()
                    .any(|(_, binding)| matches!(binding, Binding::Constant(_, Some(_)))) =>
            {
                let index = |(_, binding): &(String, Binding)| {
                    if let Binding::Field(index, _) = binding { Some(*index) } else { None }
                };
                let test = Test::AnyNotNull(fields.iter().filter_map(index).collect());
                let then = self.under(&test, true, |this| {
                    this.element(element, block.as_ref(), rule.at, fields, scope)
                })?;
                Ok(vec![Step::When(test, vec![then], Vec::new())])
            }
            Action::Each { element, block, .. } | Action::One { element, block, .. } => {
                Ok(vec![self.element(element, block.as_ref(), rule.at, fields, scope)?])
            }
        }
    }

    fn branches(
        &mut self,
        selector: usize,
        bodies: &[&'a Body],
        number: usize,
        scope: &Scope,
    ) -> Result<Vec<Step>> {
        if number + 1 == bodies.len() {
            return self.body(bodies[number], scope);
        }
        let test = Test::Equals(selector, number.to_string());
        let then = self.under(&test, true, |this| this.body(bodies[number], scope))?;
        let otherwise =
            self.under(&test, false, |this| this.branches(selector, bodies, number + 1, scope))?;
        Ok(vec![Step::When(test, then, otherwise)])
    }

    fn under<T>(&mut self, test: &Test, outcome: bool, build: impl FnOnce(&mut Self) -> T) -> T {
        self.conditions.push((test.clone(), outcome));
        let built = build(self);
        self.conditions.pop();
        built
    }

    fn slot(&mut self, rule: &'a Rule, purpose: Purpose, scope: &Scope) -> Result<usize> {
        let (rule, arguments) =
            self.planner.rule_for(rule, purpose, self.open[self.open.len() - 1], scope)?;
        self.slots.push(Slot {
            rule,
            arguments,
            conditions: self.conditions.clone(),
            depth: self.open.len() as u32 - 1,
        });
        Ok(self.slots.len() - 1)
    }

    fn element(
        &mut self,
        name: &'a str,
        block: Option<&'a Body>,
        at: usize,
        fields: Fields,
        scope: &Scope,
    ) -> Result<Step> {
        let grammar = self.planner.grammar;
        let declaration = grammar.dtd.element(name).expect("the static check found every element");
        let body = block.or_else(|| grammar.syntax.block(name));
        let scope = if block.is_some() { scope } else { &self.planner.globals }.with(name, fields);
        let holds_text = matches!(declaration.content, Content::Mixed(_) | Content::Any);
        self.elements += 1;
        self.open.push(name);
        let attributes = self.attributes(declaration, body, at, &scope)?;
        let content = match (body, scope.fields(name)) {
            (Some(body), _) => self.body(body, &scope)?,
            (None, [(_, only)]) if holds_text => vec![Step::Text(only.value())],
            (None, fields) if holds_text && !fields.is_empty() => {
                let error = grammar
                    .source
                    .error(at, format!("<{name}> has no block, so its text must be one field"));
                return Err(error.note(listing(fields)).help(format!(
                    "add a block `{{ text() = {}.FIELD; }}`",
                    Variable::spell(name)
                )));
            }
            (None, _) => Vec::new(),
        };
        self.open.pop();
        let is_guarded =
            body.is_some_and(|body| grammar.findings.guarded_bodies.contains(&body.at));
        let guard = is_guarded.then(|| Arc::new(declaration.clone()));
        Ok(Step::Element(Element {
            name: name.to_owned(),
            attributes,
            content,
            is_element_only: !holds_text,
            guard,
            at,
        }))
    }

    fn attributes(
        &mut self,
        element: &ElementDecl,
        body: Option<&'a Body>,
        element_at: usize,
        scope: &Scope,
    ) -> Result<Vec<Attribute>> {
        let rules = body.map_or(Vec::new(), attribute_rules);
        let mut attributes = Vec::new();
        for declared in &element.attributes {
            let (mut values, mut at) = (Vec::new(), body.map_or(element_at, |body| body.at));
            for (_, rule, sql) in rules.iter().filter(|(name, ..)| *name == declared.name) {
                at = rule.at;
                values.push(match self.binding(sql, scope)? {
                    Some(binding) => binding.value(),
                    None => {
                        let slot = self.slot(rule, Purpose::Attribute(sql.clone()), scope)?;
                        Value::Expression(
                            slot,
                            self.planner.queries[self.slots[slot].rule - 1].columns[0]
                                .of_type
                                .format(),
                        )
                    }
                });
            }
            let is_plain = matches!(declared.kind, AttributeKind::Cdata)
                && matches!(declared.default, AttributeDefault::Implied);
            // A reader that skips the DTD still needs namespaces and `xml:space`, and a default
            // reference needs its guard.
            let must_be_written = matches!(&*declared.name, "xmlns" | "xml:space")
                || declared.name.starts_with("xmlns:")
                || matches!(declared.kind, AttributeKind::Idref | AttributeKind::Idrefs);
            match &declared.default {
                AttributeDefault::Fixed(text) => values.push(Value::Constant(Some(text.clone()))),
                AttributeDefault::Value(text) if must_be_written => {
                    values.push(Value::Constant(Some(text.clone())))
                }
                _ => {}
            }
            if !values.is_empty() {
                attributes.push(Attribute {
                    name: declared.name.clone(),
                    values,
                    guard: (!is_plain).then(|| declared.clone()),
                    at,
                });
            }
        }
        Ok(attributes)
    }

    /// The value of `sql`, if it needs no rule of its own.
    fn binding(&mut self, sql: &Sql, scope: &Scope) -> Result<Option<Binding>> {
        if let Some(variable) = sql.as_variable() {
            return scope.resolve(variable, &self.planner.grammar.source).cloned().map(Some);
        }
        if let Some(text) = sql.as_token().and_then(|token| token.string()) {
            return Ok(Some(Binding::Constant(format!("({sql}::text)"), Some(text))));
        }
        // Under a condition, the expression must not run for rows that fail it.
        if self.id == 0 || !self.conditions.is_empty() || sql.has_subquery() {
            Ok(None)
        } else {
            self.compose(sql, scope)
        }
    }

    /// Adds `sql` to the row's query as a column, if it depends on nothing but that row.
    fn compose(&mut self, sql: &Sql, scope: &Scope) -> Result<Option<Binding>> {
        let Planner { grammar, describer, queries, .. } = &mut *self.planner;
        let query = &mut queries[self.id - 1];
        let mut is_own = query.composed.len() < MAX_COMPOSED;
        let rendered = sql.render(&mut |variable: &Variable| {
            Ok(match scope.resolve(variable, &grammar.source)? {
                Binding::Constant(sql, _) => sql.clone(),
                Binding::Field(index, of_type) => {
                    let column = index
                        .checked_sub(query.captured)
                        .filter(|&it| it < query.columns.len() && of_type.is_readable);
                    is_own &= column.is_some();
                    // A variable is a value, and does not carry its column's collation.
                    let name = column_name(column.unwrap_or(0));
                    if of_type.is_collatable {
                        format!("((SELECT {name} COLLATE \"default\")::{})", of_type.name)
                    } else {
                        name
                    }
                }
            })
        })?;
        if !is_own || !Calls::of(sql, describer.catalog)?.are_pure() {
            return Ok(None);
        }
        let types: Vec<SqlType> =
            query.columns.iter().map(|column| column.of_type.clone()).collect();
        let of_type =
            describer.expression_type(&typed_relation("pleach_row", 'c', &types), &rendered)?;
        let column = (format!("({})", rendered.text), of_type.clone());
        let position = query
            .composed
            .iter()
            .position(|known| *known == column)
            .unwrap_or(query.composed.len());
        if position == query.composed.len() {
            query.composed.push(column);
            query.composed_at.push(sql.at());
        }
        Ok(Some(Binding::Field(query.captured + query.columns.len() + position, of_type)))
    }
}

fn makes_content(rule: &Rule) -> bool {
    match rule.action {
        Action::Attribute { .. } => false,
        Action::If { .. } => {
            rule.bodies().1.iter().any(|body| body.rules.iter().any(makes_content))
        }
        _ => true,
    }
}

/// SQL for the number of the branch that is taken. `else` has the last.
fn branch_number(branches: &[(Sql, Body)], at: usize) -> Sql {
    let arms: String =
        (0..branches.len()).map(|number| format!("WHEN {{}} THEN {number} ")).collect();
    let conditions: Vec<&Sql> = branches.iter().map(|(condition, _)| condition).collect();
    Sql::compose(&format!("CASE {arms}ELSE {} END", branches.len()), &conditions, at)
}

/// The attribute rules of a block. Those inside an `if` come with SQL that is NULL on other branches.
fn attribute_rules(body: &Body) -> Vec<(&str, &Rule, Sql)> {
    let mut found = Vec::new();
    for rule in &body.rules {
        match &rule.action {
            Action::Attribute { name, value } => found.push((name.as_str(), rule, value.clone())),
            Action::If { branches, .. } => {
                let taken = branch_number(branches, rule.at);
                for (number, branch) in rule.bodies().1.into_iter().enumerate() {
                    let pattern = format!("CASE WHEN {{}} = {number} THEN {{}} END");
                    let guarded = |(name, rule, sql): (_, _, Sql)| {
                        (name, rule, Sql::compose(&pattern, &[&taken, &sql], sql.at()))
                    };
                    found.extend(attribute_rules(branch).into_iter().map(guarded));
                }
            }
            _ => {}
        }
    }
    found
}

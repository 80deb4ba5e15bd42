//! Plans a grammar on a database: each rule gets a typed query and a template.

pub mod ast;
pub mod calls;
pub mod decorrelate;
pub mod describe;
pub mod order;
mod parameters;
pub mod query;
mod rules;
mod scope;
mod steps;

use std::sync::Arc;

use describe::Describer;
use query::Query;

use super::shard::Split;
use super::template::{Layout, RuleId};
use super::{Limits, Options};
use crate::db::{Catalog, RelationKind, TextParameter};
use crate::grammar::Source;
use crate::xml::Address;
use crate::{Error, ErrorKind, Grammar, Result};

/// A grammar in normal form, ready to run.
pub struct Program {
    pub grammar: Grammar,
    pub layout: Arc<Layout>,
    pub limits: Limits,
    /// The queries of rules 1 and up.
    queries: Vec<Query>,
    pub parameters: Vec<Option<String>>,
    /// For each rule, whether it is part of a recursion or can occur below one.
    pub in_recursion: Vec<bool>,
    /// The relations to lock before a snapshot is taken: a rewritten table looks empty to an older one.
    pub relations: Vec<String>,
    pub split: Option<Split>,
}

impl Program {
    pub fn compile(
        grammar: &Grammar,
        options: &Options,
        catalog: &mut Catalog<'_>,
    ) -> Result<Self> {
        let checked = grammar.checked();
        let mut describer = Describer {
            catalog,
            source: &checked.source,
            prelude: String::new(),
            parameters: Vec::new(),
        };
        let globals = parameters::bind(&checked.syntax, options, &mut describer)?;
        let (templates, queries) = rules::Planner::new(checked, &mut describer, globals).plan()?;
        let parameters = describer.parameters;
        let mut layout = Layout {
            prolog: prolog(checked),
            dtd: checked.dtd_text.clone(),
            invalid_chars: options.invalid_chars,
            templates,
        };
        let split = options.shard.map(|shard| Split::new(shard, &mut layout)).transpose();
        let split =
            split.map_err(|error| error.at(checked.source.place(checked.syntax.root.at)))?;
        layout.finish();
        let statements: Vec<String> = queries.iter().map(Query::joined).collect();
        let read = catalog.relations_read_by(&statements).map_err(|error| {
            let mut rules = (1..).zip(&statements);
            let culprit = rules.find(|(_, sql)| catalog.connection.prepare(sql).is_err());
            error.at(checked.source.place(culprit.map_or(0, |(rule, _)| layout.templates[rule].at)))
        })?;
        let lockable = read.into_iter().filter(|it| {
            it.is_readable && matches!(it.kind, RelationKind::Table | RelationKind::View(_))
        });
        Ok(Self {
            grammar: grammar.clone(),
            in_recursion: in_recursion(&layout),
            layout: Arc::new(layout),
            limits: options.limits,
            queries,
            parameters,
            split,
            relations: lockable.map(|relation| relation.name).collect(),
        })
    }

    /// A shard is a view of its own.
    pub fn name(&self) -> String {
        let whole = self.grammar.name();
        self.split.as_ref().map_or(whole.to_owned(), |split| split.shard.name_for(whole))
    }

    /// Whether a row belongs to this view, and not to another shard.
    pub fn keeps<T: AsRef<str>>(&self, rule: RuleId, row: impl FnOnce() -> T) -> bool {
        let split = self.split.as_ref().filter(|split| split.divides(rule));
        split.is_none_or(|split| split.keeps(&self.layout.templates[rule].key, row().as_ref()))
    }

    pub fn query(&self, rule: RuleId) -> &Query {
        &self.queries[rule - 1]
    }

    /// The rules that have a query.
    pub fn rules(&self) -> std::ops::Range<RuleId> {
        1..self.layout.templates.len()
    }

    pub fn source(&self) -> &Source {
        &self.grammar.checked().source
    }

    pub fn parameter_values(&self) -> Vec<TextParameter<'_>> {
        self.parameters.iter().map(|value| TextParameter(value.as_deref())).collect()
    }

    /// Puts an error that came up while a rule ran at that rule.
    pub fn blame(&self, rule: RuleId, error: Error) -> Error {
        let composed = rule.checked_sub(1).map_or(&[][..], |it| &self.queries[it].composed_at);
        let mut lines: Vec<_> =
            composed.iter().map(|&at| self.source().place(at).line.to_string()).collect();
        lines.dedup();
        let error = match error.kind() {
            ErrorKind::Connection => return error,
            ErrorKind::Database if !lines.is_empty() => error
                .note(format!("this query also computes the values on line {}", lines.join(", "))),
            _ => error,
        };
        error.at(self.source().place(self.layout.templates[rule].at))
    }

    /// Opens a read-only snapshot.
    pub fn opening(&self) -> String {
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY";
        match self.relations.is_empty() {
            true => begin.to_owned(),
            false => {
                format!("{begin}; LOCK TABLE {} IN ACCESS SHARE MODE", self.relations.join(", "))
            }
        }
    }
}

/// What is left after taking away, again and again, the rules that nothing leads to.
fn in_recursion(layout: &Layout) -> Vec<bool> {
    let mut parents = vec![0_usize; layout.templates.len()];
    layout
        .templates
        .iter()
        .flat_map(|template| &template.slots)
        .for_each(|slot| parents[slot.rule] += 1);
    let mut free = vec![0];
    while let Some(rule) = free.pop() {
        for slot in &layout.templates[rule].slots {
            parents[slot.rule] -= 1;
            free.extend((parents[slot.rule] == 0).then_some(slot.rule));
        }
    }
    parents.into_iter().map(|count| count > 0).collect()
}

fn prolog(grammar: &crate::grammar::Checked) -> String {
    let syntax = &grammar.syntax;
    let doctype = syntax.doctype.as_ref();
    let address = match doctype {
        Some(doctype) => {
            Address::Given { public: doctype.public.as_deref(), system: &doctype.system }
        }
        None => Address::Path(&syntax.dtd.text),
    };
    crate::xml::prolog(&syntax.root.text, address)
}

//! The delta grammar: for each rule, how its lists follow from the changes to its tables.
//!
//! Each rule gets the best plan that its SQL allows. Every derived statement is put to PostgreSQL
//! first, and whatever it or the analysis declines falls to the next plan, never to an error.

mod affected;
mod dependencies;
mod explain;
mod inline;
mod links;
mod signed;
mod sources;

pub use affected::Affected;
use dependencies::Dependencies;
pub use signed::Signed;
pub use sources::{Binder, Changes, Read, TableRows};

use crate::db::Catalog;
use crate::view::plan::Program;
use crate::view::plan::decorrelate::Key;
use crate::view::plan::describe::Describer;
use crate::view::template::RuleId;
use crate::{Error, Result};

pub struct DeltaGrammar {
    /// For rules 1 and up.
    rules: Vec<RulePlan>,
    /// What the monitor captures, and what it only watches for a new definition.
    pub tables: Vec<u32>,
    pub other_relations: Vec<u32>,
    pub functions: Vec<u32>,
}

pub struct RulePlan {
    pub reads: Vec<Read>,
    /// Why the rule can change with no write to its tables, if it can.
    pub drifts: Option<String>,
    pub maintenance: Maintenance,
}

pub enum Maintenance {
    /// The changed rows, joined with the other tables, are the buds and cuts.
    EdgeDeltas(Signed, Affected),
    /// The rule runs again for the lists that a changed row can reach.
    AffectedParents(Affected),
    /// The rule runs again for all its lists, for this reason.
    WholeRule(String),
}

impl DeltaGrammar {
    pub fn derive(program: &Program, catalog: &mut Catalog<'_>) -> Result<Self> {
        let mut grammar = Self {
            rules: Vec::new(),
            tables: Vec::new(),
            other_relations: Vec::new(),
            functions: Vec::new(),
        };
        for rule in program.rules() {
            let query = program.query(rule);
            let dependencies =
                Dependencies::of(query, catalog).map_err(|error| program.blame(rule, error))?;
            grammar.tables.extend(dependencies.tables.iter().map(|table| table.oid));
            grammar.other_relations.extend(&dependencies.other_relations);
            grammar.functions.extend(&dependencies.functions);
            let (prelude, parameters) = (query.prelude.clone(), program.parameters.clone());
            let mut describer =
                Describer { catalog, source: program.source(), prelude, parameters };
            grammar.rules.push(RulePlan::derive(program, rule, dependencies, &mut describer)?);
        }
        Ok(grammar)
    }

    pub fn rule(&self, rule: RuleId) -> &RulePlan {
        &self.rules[rule - 1]
    }

    pub fn drifts(&self) -> bool {
        self.rules.iter().any(|plan| plan.drifts.is_some())
    }

    pub fn warnings(&self, program: &Program) -> Vec<Error> {
        let warning = |rule: RuleId| {
            let reason = self.rule(rule).drifts.as_ref()?;
            let message = format!("this rule can change with no write that Pleach sees: {reason}");
            Some(
                program
                    .blame(rule, Error::input(message))
                    .note("it is run again with every batch, at every start and on an interval"),
            )
        };
        program.rules().filter_map(warning).collect()
    }
}

impl RulePlan {
    fn derive(
        program: &Program,
        rule: RuleId,
        dependencies: Dependencies,
        describer: &mut Describer<'_, '_>,
    ) -> Result<Self> {
        let query = program.query(rule);
        let Dependencies { tables, drifts, obstacle, .. } = dependencies;
        let whole = |reason: &str| {
            let reads = tables.iter().map(|table| Read::whole(table.clone())).collect();
            Ok(Self {
                reads,
                drifts: drifts.clone(),
                maintenance: Maintenance::WholeRule(reason.to_owned()),
            })
        };
        if let Some(reason) = drifts.as_ref().or(obstacle.as_ref()) {
            return whole(reason);
        }
        if tables.is_empty() {
            return whole("it reads no table");
        }
        let inlined = match inline::inline(&query.core(), describer.catalog)? {
            Ok(inlined) => inlined,
            Err(reason) => return whole(reason),
        };
        if !tables.iter().all(|table| inlined.reads.iter().any(|read| read.table.oid == table.oid))
        {
            return whole("it reads a table in a way that is not analysed");
        }
        let affected = Affected::derive(&inlined, query, describer)?;
        let maintenance = match Signed::derive(&inlined, query, describer)? {
            Some(signed) => Maintenance::EdgeDeltas(signed, affected),
            None => Maintenance::AffectedParents(affected),
        };
        Ok(Self { reads: inlined.reads, drifts: None, maintenance })
    }

    /// The keys by which this rule's lists are looked up. The empty key finds them all.
    pub fn keys(&self) -> Vec<Key> {
        let mut keys = vec![Key::default()];
        match &self.maintenance {
            Maintenance::EdgeDeltas(Signed { decorrelated: Some(decorrelated), .. }, _) => {
                keys.push(decorrelated.key.clone())
            }
            Maintenance::EdgeDeltas(_, affected) | Maintenance::AffectedParents(affected) => {
                keys.extend(affected.routes.iter().map(|route| route.key.clone()));
            }
            Maintenance::WholeRule(_) => {}
        }
        let mut seen = std::collections::HashSet::new();
        keys.retain(|key| seen.insert(key.clone()));
        keys
    }
}

//! Says how a rule is maintained: its plan, the derived SQL, and the indexes that it lacks.

use std::collections::BTreeSet;

use super::{Binder, Maintenance, RulePlan};
use crate::db::quote_identifier;
use crate::view::plan::query::Query;

impl RulePlan {
    /// Lines of a heading and a text.
    pub fn explain(&self, query: &Query) -> Vec<(&'static str, String)> {
        let (plan, signed, affected) = match &self.maintenance {
            Maintenance::EdgeDeltas(signed, affected) => {
                ("by edge deltas".to_owned(), Some(signed), Some(affected))
            }
            Maintenance::AffectedParents(affected) => {
                ("by a re-run for the affected parents".to_owned(), None, Some(affected))
            }
            Maintenance::WholeRule(_) if self.reads.is_empty() && self.drifts.is_none() => {
                ("never changes: it reads no table".to_owned(), None, None)
            }
            Maintenance::WholeRule(reason) => {
                (format!("by a re-run of the rule, because {reason}"), None, None)
            }
        };
        let mut lines = vec![("maintained", plan)];
        for (source, route) in
            affected.iter().flat_map(|affected| affected.routes.iter().enumerate())
        {
            let only_this = |read: usize| read == route.read;
            let binder = || Binder::new(&self.reads, &only_this, query.parameter_count);
            let table = &self.reads[route.read].table.name;
            if signed.is_none_or(|signed| signed.decorrelated.is_none()) {
                let parents = if route.key.0.is_empty() {
                    "all of them".to_owned()
                } else {
                    route.sql(query, &mut binder())
                };
                lines.push(("parents", format!("for {table}: {parents}")));
            }
            lines.extend(signed.map(|signed| {
                (
                    "buds, cuts",
                    format!("for {table}: {}", signed.term(query, source, &mut binder())),
                )
            }));
        }
        let mut lacking = BTreeSet::new();
        for (read, name) in affected.iter().flat_map(|affected| &affected.looked_up) {
            let table = &self.reads[*read].table;
            if table.columns.iter().any(|column| column.name == *name && !column.leads_an_index) {
                lacking.insert(format!(
                    "CREATE INDEX ON {} ({});",
                    table.name,
                    quote_identifier(name)
                ));
            }
        }
        lines.extend(lacking.into_iter().map(|statement| ("lacks index", statement)));
        lines
    }
}

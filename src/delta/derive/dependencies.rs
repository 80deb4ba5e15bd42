//! All that a rule's result depends on: through views, policies and the bodies of functions.

use crate::Result;
use crate::db::{Catalog, Relation, RelationKind};
use crate::grammar::Sql;
use crate::view::plan::calls::Calls;
use crate::view::plan::query::Query;

/// They differ for a row that was rewritten with the same values, which no batch shows.
const SYSTEM_COLUMNS: &[&str] = &["ctid", "xmin", "xmax", "cmin", "cmax"];

#[derive(Default)]
pub struct Dependencies {
    pub tables: Vec<Relation>,
    pub other_relations: Vec<u32>,
    pub functions: Vec<u32>,
    /// Why the result can change with no write to `tables`.
    pub drifts: Option<String>,
    /// Why the logged rows of `tables` do not tell how the result changes.
    pub obstacle: Option<String>,
}

impl Dependencies {
    pub fn of(query: &Query, catalog: &mut Catalog<'_>) -> Result<Self> {
        let mut found = Self::default();
        let mut pending = vec![query.core()];
        if Sql::of_text(&query.body).0.iter().any(|token| token.is_any_word(&["from", "table"]))
            || query.is_ranked()
        {
            for relation in catalog.relations_read_by(&[query.joined()])? {
                found.add_relation(relation, catalog, &mut pending)?;
            }
        }
        while let Some(text) = pending.pop() {
            let sql = Sql::of_text(&text);
            if let Some(column) = sql.0.iter().find(|token| token.is_any_word(SYSTEM_COLUMNS)) {
                found.drifts.get_or_insert(format!("it reads the system column {}", column.text));
            }
            // PostgreSQL's own catalogs, and the tables in a function's body, are not among the locks.
            for name in relation_names(&sql) {
                if let Some(relation) = catalog.find_relation(&name)? {
                    found.add_relation(relation, catalog, &mut pending)?;
                }
            }
            let calls = Calls::of(&sql, catalog)?;
            found.drifts =
                found.drifts.or(calls.changing.first().map(|what| format!("it uses {what}")));
            for function in calls.user_functions {
                if found.functions.contains(&function.oid) {
                    continue;
                }
                found.functions.push(function.oid);
                let reads_tables = function
                    .sql
                    .as_ref()
                    .is_some_and(|body| !relation_names(&Sql::of_text(body)).is_empty());
                if reads_tables {
                    found
                        .obstacle
                        .get_or_insert(format!("the function {} reads tables", function.name));
                }
                match function.sql {
                    Some(body) => pending.push(body),
                    None if function.is_immutable => {}
                    None => drop(found.drifts.get_or_insert(format!(
                        "what the function {} reads cannot be known",
                        function.name
                    ))),
                }
            }
        }
        Ok(found)
    }

    fn add_relation(
        &mut self,
        relation: Relation,
        catalog: &mut Catalog<'_>,
        pending: &mut Vec<String>,
    ) -> Result<()> {
        if self.other_relations.contains(&relation.oid)
            || self.tables.iter().any(|known| known.oid == relation.oid)
        {
            return Ok(());
        }
        match &relation.kind {
            RelationKind::Table => {
                if relation.has_row_security {
                    self.obstacle
                        .get_or_insert(format!("{} has row-level security", relation.name));
                    let policies = "SELECT pg_get_expr(polqual, polrelid) FROM pg_policy WHERE polrelid = $1 AND polqual IS NOT NULL";
                    pending.extend(
                        catalog
                            .query(policies, &[&relation.oid])?
                            .iter()
                            .map(|row| row.get::<_, String>(0)),
                    );
                } else if !relation.is_readable {
                    self.obstacle
                        .get_or_insert(format!("this role may not read all of {}", relation.name));
                }
                self.tables.push(relation);
            }
            RelationKind::View(definition) => {
                pending.push(definition.clone());
                self.other_relations.push(relation.oid);
            }
            RelationKind::MaterializedView => {
                // A concurrent refresh changes its rows and leaves no trace in the catalog.
                self.drifts.get_or_insert(format!("{} is a materialized view", relation.name));
                self.other_relations.push(relation.oid);
            }
            RelationKind::Untracked => drop(
                self.drifts
                    .get_or_insert(format!("changes to {} cannot be captured", relation.name)),
            ),
        }
        Ok(())
    }
}

/// The names that stand where a relation can: after `FROM`, `JOIN` or `TABLE`, or after a comma in a
/// `FROM` list. This needs no parser, and errs towards too many.
fn relation_names(sql: &Sql) -> Vec<String> {
    const ENDS_FROM: &[&str] =
        &["where", "group", "having", "window", "order", "limit", "select", "returning"];
    let (mut names, mut in_from, mut expects_name) = (Vec::new(), vec![false], false);
    let mut tokens = sql.0.iter().peekable();
    while let Some(token) = tokens.next() {
        let depth = in_from.len() - 1;
        if token.is_any_word(&["from", "join", "table"]) {
            (in_from[depth], expects_name) = (true, true);
        } else if token.is_symbol("(") || token.is_symbol("[") {
            in_from.push(expects_name);
        } else if token.is_symbol(")") || token.is_symbol("]") {
            in_from.truncate(depth.max(1));
            expects_name = false;
        } else if token.is_any_word(ENDS_FROM) || token.is_symbol(";") {
            (in_from[depth], expects_name) = (false, false);
        } else if token.is_symbol(",") {
            expects_name = in_from[depth];
        } else if !token.is_any_word(&["only", "lateral"])
            && std::mem::take(&mut expects_name)
            && token.name().is_some()
        {
            let mut name = token.text.clone();
            if let Some(table) = tokens
                .next_if(|next| next.is_symbol("."))
                .and_then(|_| tokens.next_if(|next| next.name().is_some()))
            {
                name = format!("{name}.{}", table.text);
            }
            names.extend(tokens.peek().is_none_or(|next| !next.is_symbol("(")).then_some(name));
        }
    }
    names
}

//! The tables that a view reads.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use postgres::fallible_iterator::FallibleIterator;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Desk;
use crate::db::{Catalog, Connection, Relation, quote_identifier};
use crate::server::read::nodes::{LARGEST_PAGE, at_most};
use crate::server::reply::{Refusal, Reply, json, json_within, too_large};
use crate::{Result, View};

fn relations(view: &View, connection: &mut Connection) -> Result<Vec<Relation>> {
    let mut catalog = Catalog::new(connection);
    let found =
        view.program.relations.iter().filter_map(|name| catalog.find_relation(name).transpose());
    let mut relations = found.collect::<Result<Vec<_>>>()?;
    relations.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(relations)
}

pub async fn list(State(desk): State<Arc<Desk>>, Path(name): Path<String>) -> Reply {
    const ESTIMATE: &str =
        "SELECT nullif(reltuples, -1)::int8 FROM pg_catalog.pg_class WHERE oid = $1";
    let keeper = desk.keeper(&name)?;
    let job = move |_: &_| {
        let view = keeper.view();
        let mut connection = view.database.connection()?;
        let relations = relations(&view, &mut connection)?;
        let describe = |relation: Relation| -> Result<Value> {
            let rows: Option<i64> = connection.query_one(ESTIMATE, &[&relation.oid])?.get(0);
            let columns = relation.columns.iter().map(
                |it| json!({"name": it.name, "type": it.type_name, "key": it.is_in_primary_key}),
            );
            Ok(
                json!({"name": relation.name, "estimated_rows": rows, "columns": columns.collect::<Value>()}),
            )
        };
        Ok(json(json!({"tables": relations.into_iter().map(describe).collect::<Result<Value>>()?})))
    };
    desk.site.run(job).await
}

#[derive(Deserialize)]
pub struct Wanted {
    #[serde(default)]
    offset: u32,
    limit: Option<usize>,
}

/// A page of rows as text, in the order of the primary key.
pub async fn rows(
    State(desk): State<Arc<Desk>>,
    Path((name, table)): Path<(String, String)>,
    Query(wanted): Query<Wanted>,
) -> Reply {
    let (keeper, limits) = (desk.keeper(&name)?, desk.site.limits);
    let limit = at_most("limit", wanted.limit, 50, LARGEST_PAGE)?;
    let job = move |_: &_| {
        let view = keeper.view();
        let mut connection = view.database.connection()?;
        let relation = relations(&view, &mut connection)?.into_iter().find(|it| it.name == table);
        let relation =
            relation.ok_or_else(|| Refusal::missing(format!("the view reads no table {table}")))?;
        let column = |name: &str| format!("t.{}", quote_identifier(name));
        let values: Vec<_> =
            relation.columns.iter().map(|it| column(&it.name) + "::text").collect();
        let key: Vec<_> = relation
            .columns
            .iter()
            .filter(|it| it.is_in_primary_key)
            .map(|it| column(&it.name))
            .collect();
        let order =
            if key.is_empty() { String::new() } else { format!("ORDER BY {}", key.join(", ")) };
        let query = format!(
            "SELECT ARRAY[{}]::text[] FROM {table} t {order} LIMIT {} OFFSET {}",
            values.join(", "),
            limit + 1,
            wanted.offset
        );
        let mut rows = view.database.within(limits.statement, &mut connection, |connection| {
            let (mut sent, mut rows, mut room) =
                (connection.query_raw(&query, [0; 0])?, Vec::new(), limits.result);
            while let Some(row) = sent.next()? {
                room = room
                    .checked_sub(row.raw_size_bytes())
                    .ok_or_else(|| too_large(limits.result))?;
                rows.push(row.try_get::<_, Vec<Option<String>>>(0)?);
            }
            Ok(rows)
        })?;
        let more = rows.len() > limit;
        rows.truncate(limit);
        json_within(limits.result, &json!({"rows": rows, "more": more}))
    };
    desk.site.run(job).await
}

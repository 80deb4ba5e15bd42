//! A mediator query, whose sources are the served views under their names.

use std::io::Write;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use serde::Deserialize;

use super::Desk;
use crate::Error;
use crate::mediator::{Interruptible, Mediator, Paged, Wanted};
use crate::server::read::nodes::{Describer, find};
use crate::server::reply::{Reply, capped};

const BUFFER_BYTES: u64 = 32 << 20;
const MAX_HELD_BYTES: u64 = 250_000_000;
/// No view can have this name.
const ANSWER: &str = "";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Asked {
    query: String,
    /// The most children of the answer's root.
    limit: Option<usize>,
}

pub async fn run(State(desk): State<Arc<Desk>>, Json(asked): Json<Asked>) -> Reply {
    let site = desk.site.clone();
    site.run_apart(move |allowance| {
        let allowance = allowance.clone();
        let _interruptible = Interruptible::by(move || allowance.check());
        let mut mediator = Mediator::with_buffer(BUFFER_BYTES).max_memory(MAX_HELD_BYTES);
        for (name, shelf) in &desk.site.shelves {
            let version = shelf.current().map_err(|it| it.error);
            let page = move |wanted: Wanted<'_>| {
                let document = &version.as_ref().map_err(Error::clone)?.document;
                let placed = find(document, wanted.id)
                    .ok_or_else(|| Error::input("there is no such node"))?;
                Ok(Describer::new(document, wanted.limit).element(
                    placed,
                    wanted.offset,
                    wanted.levels,
                ))
            };
            mediator.add_wrapper(name, Paged(page))?;
        }
        mediator.add_query_from(ANSWER, "query", &asked.query)?;
        let document = capped(desk.site.limits.result, |out| {
            mediator.root(ANSWER)?.write_start(asked.limit.unwrap_or(usize::MAX), &mut *out)?;
            Ok(out.write_all(b"\n")?)
        })?;
        Ok(([("content-type", "application/xml; charset=utf-8")], document).into_response())
    })
    .await
}

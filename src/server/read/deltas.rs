//! What has changed since a version: as one answer, or as events.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use serde::Deserialize;
use serde_json::json;

use crate::server::history::Mark;
use crate::server::reply::{Refusal, Reply, json_text};
use crate::server::shelf::Shelved;
use crate::server::site::Site;
use crate::server::stream::{self, Teller, parse_mark, write_event};

const MOST_DELTAS: usize = 1_000;
const ADVICE: &str = "fetch the document again, and go on from its ETag";

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Json,
    Patch,
}

impl Format {
    fn of(self, shelved: &Shelved, limit: usize) -> Option<&Bytes> {
        match self {
            Self::Json => shelved.json.as_ref(),
            Self::Patch => shelved.patch(limit),
        }
    }
}

#[derive(Deserialize)]
pub struct Wanted {
    since: Option<String>,
    #[serde(default)]
    format: Format,
}

pub async fn deltas(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    Query(wanted): Query<Wanted>,
) -> Reply {
    let (shelf, limit) = (site.shelf(&name)?, site.limits.result);
    let since = wanted.since.ok_or_else(|| Refusal::bad("`since` is missing"))?;
    let mut at = parse_mark(&since, &Mark::of(&shelf.current()?))?;
    let gone = move || {
        Refusal::new(
            StatusCode::GONE,
            format!("the deltas since {since} are not kept, or too large"),
        )
        .help(ADVICE)
    };
    site.run(move |_| {
        let (mut text, start) = (br#"{"deltas":["#.to_vec(), at.number);
        for shelved in shelf.deltas.after(&at, MOST_DELTAS).ok_or_else(&gone)? {
            let is_first = at.number == start;
            let Some(delta) = wanted
                .format
                .of(&shelved, limit)
                .filter(|it| is_first || text.len() + it.len() < limit)
            else {
                if is_first {
                    return Err(gone());
                }
                break;
            };
            text.extend((!is_first).then_some(b','));
            match wanted.format {
                Format::Json => text.extend_from_slice(delta),
                Format::Patch => {
                    text.extend(json!(String::from_utf8_lossy(delta)).to_string().bytes())
                }
            }
            at.number += 1;
        }
        text.extend(format!(r#"],"id":"{at}","more":{}}}"#, at != shelf.deltas.last()).bytes());
        Ok(json_text(text))
    })
    .await
}

struct Deltas {
    format: Format,
    limit: usize,
}

impl Teller for Deltas {
    type Event = Shelved;

    fn tell(&mut self, shelved: &Shelved, at: &Mark, out: &mut Vec<u8>) -> bool {
        let Some(delta) = self.format.of(shelved, self.limit) else { return self.tell_of_gap(out) };
        write_event("delta", Some(at), &[delta], out);
        true
    }

    /// It has no id, so that a client which only connects again is told again.
    fn tell_of_gap(&mut self, out: &mut Vec<u8>) -> bool {
        write_event("reset", None, &[json!({"message": ADVICE}).to_string().as_bytes()], out);
        false
    }
}

pub async fn events(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    Query(Wanted { since, format }): Query<Wanted>,
    headers: HeaderMap,
) -> Reply {
    let (shelf, limit) = (site.shelf(&name)?, site.limits.result);
    shelf.current()?;
    stream::open(site, shelf.deltas.clone(), &headers, since.as_deref(), Deltas { format, limit })
}

//! SQL by view name: apply it and answer with its delta, or compare the two ways to the result.

use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Path, State};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Desk, hunks};
use crate::Version;
use crate::delta::{Script, Trial};
use crate::server::history::Mark;
use crate::server::reply::{Reply, capped, json, json_text};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Update {
    sql: String,
    #[serde(default)]
    dry_run: bool,
    #[serde(default)]
    hunks: bool,
}

pub async fn update(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Update>,
) -> Reply {
    let ((keeper, turn), limits) = (desk.turn(&name).await?, desk.site.limits);
    let job = move |_: &_| {
        let script =
            Script::parse("sql", &asked.sql)?.limited(&keeper.view().database, limits.statement);
        let started = Instant::now();
        let (trial, updated) =
            keeper.try_out(&script).map_err(|error| error.note("the update was rolled back"))?;
        let notices = trial.notices.clone();
        if asked.dry_run {
            drop(trial)
        } else {
            trial.commit()?
        }
        drop(turn);
        let ms = started.elapsed().as_micros() as f64 / 1000.0;
        let shown = (!asked.dry_run).then(|| keeper.catch_up()).flatten();
        // The commit stands, so a delta that is too large is left out, and is no failure.
        let delta = capped(limits.result, |out| updated.delta(&name, "", 0).write_json(out)).ok();
        let changes = delta
            .and_then(|text| Some(serde_json::from_slice::<Value>(&text).ok()?["changes"].take()));
        let mut answer = json!({
            "view": name, "committed": !asked.dry_run, "ms": ms, "notices": notices,
            "epoch": shown.as_ref().map(Version::epoch), "version": shown.as_ref().map(Version::number),
            "id": shown.as_ref().map(|it| Mark::of(it).to_string()),
            "work": updated.work.to_json(),
        });
        answer["changes"] = changes.into();
        if asked.hunks {
            answer["hunks"] = hunks::of(&updated);
        }
        Ok(json(answer))
    };
    desk.site.run(job).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Comparison {
    sql: String,
}

pub async fn compare(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Comparison>,
) -> Reply {
    let ((keeper, turn), limit) = (desk.turn(&name).await?, desk.site.limits.statement);
    let job = move |_: &_| {
        let (view, _turn) = (keeper.view(), turn);
        let script = Script::parse("sql", &asked.sql)?.limited(&view.database, limit);
        Ok(json_text(Trial::begin(&view)?.compare(&script)?.to_json().into_bytes()))
    };
    desk.site.run(job).await
}

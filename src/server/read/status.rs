//! How the server and its views are doing, for programs, probes and Prometheus.

use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::extract::{Path, Query, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Version;
use crate::server::access::Right;
use crate::server::history::Mark;
use crate::server::reply::{Refusal, Reply, describe, json};
use crate::server::shelf::{Shelf, Standing};
use crate::server::site::Site;
use crate::view::pool::ROOT;

fn lag(standing: &Standing) -> f64 {
    standing.current_at.elapsed().as_millis() as f64 / 1000.0
}

fn summary(shelf: &Shelf) -> Value {
    let standing = shelf.standing();
    let current = standing.current.as_ref();
    let status = match (current, &standing.trouble) {
        (None, None) => "starting",
        (None, Some(_)) => "failing",
        (Some(_), None) => "current",
        (Some(_), Some(_)) => "stale",
    };
    json!({
        "name": shelf.name,
        "status": status,
        "epoch": current.map(Version::epoch),
        "version": current.map(Version::number),
        "id": current.map(|it| Mark::of(it).to_string()),
        "lag_seconds": lag(&standing),
        "document_bytes": current.map(|it| it.document.node(ROOT).size as u64),
        "pool_nodes": standing.pool_nodes,
        "pool_bytes": standing.pool_bytes,
        "error": standing.trouble.as_ref().map(describe),
    })
}

pub async fn views(State(site): State<Arc<Site>>) -> Response {
    json(json!({"views": site.shelves.values().map(|shelf| summary(shelf)).collect::<Value>()}))
}

pub async fn view(State(site): State<Arc<Site>>, Path(name): Path<String>) -> Reply {
    Ok(json(summary(&*site.shelf(&name)?)))
}

/// What is turned on, and what the sender may do of it.
pub async fn server(State(site): State<Arc<Site>>, headers: HeaderMap) -> Response {
    let may = |right| site.gate.check(right, &headers).is_ok();
    json(json!({
        "release": env!("CARGO_PKG_VERSION"),
        "allows": {"updates": site.gate.allows_updates, "edits": site.gate.allows_edits},
        "may": {"update": may(Right::Update), "edit": may(Right::Edit), "subscribe": may(Right::Subscribe)},
    }))
}

pub async fn health() -> Response {
    json(json!({"status": "ok"}))
}

#[derive(Deserialize)]
pub struct Readiness {
    max_lag: Option<f64>,
}

/// Needs no token, so it names no view.
pub async fn ready(State(site): State<Arc<Site>>, Query(wanted): Query<Readiness>) -> Reply {
    for standing in site.shelves.values().map(|shelf| shelf.standing()) {
        if standing.current.is_none() {
            return Err(Refusal::unavailable("a view has no version yet"));
        }
        if wanted.max_lag.is_some_and(|most| lag(&standing) > most) {
            return Err(Refusal::unavailable("a view is too far behind the database"));
        }
    }
    Ok(json(json!({"status": "ready"})))
}

type OfView = fn(&Standing) -> f64;

const OF_EACH_VIEW: [(&str, &str, OfView); 5] = [
    ("view_version", "The number of the latest version", |it| {
        it.current.as_ref().map_or(0.0, |it| it.number as f64)
    }),
    ("view_lag_seconds", "The time since the view was last known to hold every commit", lag),
    ("view_current", "1 while the view follows the database, 0 while it cannot", |it| {
        f64::from(it.current.is_some() && it.trouble.is_none())
    }),
    ("pool_nodes", "The nodes in the pool", |it| it.pool_nodes as f64),
    ("pool_bytes", "About how much memory the pool takes", |it| it.pool_bytes as f64),
];

pub async fn metrics(State(site): State<Arc<Site>>) -> Response {
    let mut text = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(text, "# HELP pleach_{name} {help}.\n# TYPE pleach_{name} {kind}");
        for (labels, value) in samples {
            let _ = writeln!(text, "pleach_{name}{labels} {value}");
        }
    };
    for (name, help, value) in OF_EACH_VIEW {
        let sample = |shelf: &Arc<Shelf>| {
            (format!("{{view={}}}", json!(shelf.name)), value(&shelf.standing()))
        };
        family(name, help, site.shelves.values().map(sample).collect());
    }
    for (name, help, value) in [
        ("streams", "The open event streams", site.streams.taken() as u64),
        ("subscriptions", "The stored subscriptions", site.subscriptions.load(Ordering::Relaxed)),
        ("downloads", "The documents on their way", site.downloads.taken() as u64),
        (
            "dropped_clients_total",
            "The clients dropped for not reading",
            site.dropped_clients.load(Ordering::Relaxed),
        ),
    ] {
        family(name, help, vec![(String::new(), value as f64)]);
    }
    let replies = |class: usize| {
        (format!("{{status=\"{class}xx\"}}"), site.replies[class].load(Ordering::Relaxed) as f64)
    };
    family("requests_total", "The requests answered", (2..6).map(replies).collect());
    ([("content-type", "text/plain; version=0.0.4; charset=utf-8")], text).into_response()
}

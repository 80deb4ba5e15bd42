//! Publishers keep their own schemas. Each has a mapping into the subscribers' vocabulary, by which
//! its documents are matched; they are delivered as they were posted.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Desk;
use super::schemas::Given;
use super::store::{PUBLISHERS, Store};
use crate::feed::{Envelope, Mapping, Mediator};
use crate::server::lock;
use crate::server::reply::{Refusal, Reply, describe, json};
use crate::{Correspondences, Error, ErrorKind, Result};

const MOST_PUBLISHERS: usize = 1_000;
const LONGEST_NAME: usize = 200;

/// As it is stored, so the names are a format.
#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    name: String,
    /// Counts the registrations that changed the mapping.
    version: u64,
    schema: Option<Given>,
    mapping: String,
}

pub struct Publishers {
    store: Arc<Store>,
    entries: Mutex<BTreeMap<String, (Entry, Mapping)>>,
}

fn missing(name: &str) -> Refusal {
    Refusal::missing(format!("the publisher `{name}` is not registered"))
}

fn summary(entry: &Entry) -> Value {
    json!({"name": entry.name, "version": entry.version, "mapping": entry.mapping})
}

impl Publishers {
    pub fn open(store: Arc<Store>) -> Result<Self> {
        let load = |entry: Entry| {
            Mapping::parse(&entry.mapping).map(|it| (entry.name.clone(), (entry, it)))
        };
        let entries = store.all(PUBLISHERS)?.into_iter().map(load).collect::<Result<_>>()?;
        Ok(Self { store, entries: Mutex::new(entries) })
    }

    fn put(&self, name: String, schema: Option<Given>, mapping: Mapping) -> Result<Value> {
        let (mut entries, text) = (lock(&self.entries), mapping.to_string());
        let version = match entries.get(&name) {
            Some((known, _)) => known.version + u64::from(known.mapping != text),
            None if entries.len() < MOST_PUBLISHERS => 1,
            None => {
                return Err(Error::new(
                    ErrorKind::Limit,
                    format!("the limit of {MOST_PUBLISHERS} publishers is reached"),
                ));
            }
        };
        let entry = Entry { name: name.clone(), version, schema, mapping: text };
        self.store.set(PUBLISHERS, &name, Some(&entry))?;
        let answer = summary(&entry);
        entries.insert(name, (entry, mapping));
        Ok(answer)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Registration {
    schema: Option<Given>,
    /// The operators; or else the subscribers' schema and the pairs to derive them from.
    mapping: Option<String>,
    global: Option<Given>,
    pairs: Option<String>,
}

pub async fn register(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Registration>,
) -> Reply {
    if name.len() > LONGEST_NAME {
        return Err(Refusal::bad(format!(
            "a publisher's name may have at most {LONGEST_NAME} bytes"
        )));
    }
    let site = desk.site.clone();
    site.run(move |_| {
        let schema = asked.schema.as_ref().map(|it| it.load(&desk, "schema")).transpose()?;
        let (mapping, warnings) = match (asked.mapping, schema, asked.global, asked.pairs) {
            (text, _, None, None) => (Mapping::parse(&text.unwrap_or_default())?, Vec::new()),
            (None, Some(schema), Some(global), Some(pairs)) => {
                let mut mediator = Mediator::with_global(global.load(&desk, "global")?);
                mediator.register(&name, schema, &Correspondences::parse(&pairs)?)?;
                let (derived, _) = mediator.mapping(&name).ok_or_else(|| missing(&name))?;
                (derived.mapping.clone(), derived.unhonoured.iter().map(describe).collect())
            }
            _ => {
                return Err(Refusal::bad(
                    "give either `mapping`, or all of `schema`, `global` and `pairs`",
                ));
            }
        };
        let mut answer = desk.publishers.put(name, asked.schema, mapping)?;
        answer["warnings"] = warnings.into();
        Ok(json(answer))
    })
    .await
}

pub async fn list(State(desk): State<Arc<Desk>>) -> Response {
    json(
        json!({"publishers": lock(&desk.publishers.entries).values().map(|it| summary(&it.0)).collect::<Value>()}),
    )
}

pub async fn delete(State(desk): State<Arc<Desk>>, Path(name): Path<String>) -> Reply<StatusCode> {
    let site = desk.site.clone();
    site.run(move |_| {
        let mut entries = lock(&desk.publishers.entries);
        desk.publishers.store.set(PUBLISHERS, &name, None::<&Entry>)?;
        entries.remove(&name).map(|_| StatusCode::NO_CONTENT).ok_or_else(|| missing(&name))
    })
    .await
}

pub async fn post(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    document: Bytes,
) -> Reply {
    let site = desk.site.clone();
    site.run(move |_| {
        let known = lock(&desk.publishers.entries).get(&name).map(|(entry, it)| (entry.version, it.clone()));
        let (version, mapping) = known.ok_or_else(|| missing(&name))?;
        let about = || {
            let text = std::str::from_utf8(&document).ok().filter(|text| !text.contains('\0'));
            let encoded = text.is_none().then(|| BASE64_STANDARD.encode(&document));
            json!({"publisher": name, "mapping_version": version, "document": text, "document_base64": encoded})
        };
        let matched = desk.subscriptions.deliver(&Envelope::new(&*document, Some(&mapping)), about)?;
        Ok(json(json!({"matched": matched})))
    })
    .await
}

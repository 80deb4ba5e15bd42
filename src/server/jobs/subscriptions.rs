//! Subscriptions to a view or to posted documents, and the one history of all their matches.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, mpsc};
use std::time::SystemTime;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Desk;
use super::follower::{self, Order};
use super::store::{SUBSCRIPTIONS, Store};
use crate::feed::{Envelope, Filter, Subscription, SubscriptionId};
use crate::server::history::{History, Mark};
use crate::server::reply::{Refusal, Reply, json};
use crate::server::site::Site;
use crate::server::stream::{self, Teller, write_event};
use crate::server::{lock, random_token};
use crate::{Error, ErrorKind, Result};

const LARGEST_SUBSCRIPTION: usize = 8_000;

/// As it is sent, stored and listed, so the names are a format.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    #[serde(default)]
    id: String,
    #[serde(default)]
    created: String,
    name: Option<String>,
    /// Without one, it is to the documents that publishers post.
    view: Option<String>,
    xpath: String,
    #[serde(default)]
    namespaces: BTreeMap<String, String>,
}

impl Entry {
    fn subscription(&self) -> Result<Subscription> {
        let namespaces: Vec<_> =
            self.namespaces.iter().map(|(prefix, uri)| (&**prefix, &**uri)).collect();
        Subscription::with_namespaces(&self.xpath, &namespaces)
    }
}

/// An event for one subscription.
pub struct Told {
    subscription: Arc<str>,
    name: &'static str,
    /// The second part is shared by all who get one document.
    data: [Bytes; 2],
}

impl Told {
    /// With its bytes, for the history.
    pub fn new(subscription: &Arc<str>, name: &'static str, data: &Value) -> (Self, usize) {
        let data = data.to_string();
        let bytes = data.capacity();
        (
            Self { subscription: subscription.clone(), name, data: [data.into(), Bytes::new()] },
            bytes,
        )
    }
}

pub struct Subscriptions {
    site: Arc<Site>,
    store: Arc<Store>,
    entries: Mutex<BTreeMap<String, Entry>>,
    followers: BTreeMap<String, mpsc::Sender<Order>>,
    documents: Mutex<Documents>,
    told: Arc<History<Told>>,
}

#[derive(Default)]
struct Documents {
    filter: Filter,
    owners: BTreeMap<SubscriptionId, Arc<str>>,
}

impl Documents {
    fn insert(&mut self, id: &str, subscription: &Subscription) {
        self.owners.insert(self.filter.insert(subscription), id.into());
    }
}

fn missing(id: &str) -> Refusal {
    Refusal::missing(format!("there is no subscription `{id}`"))
}

impl Subscriptions {
    /// Those to a view that is not served now are kept, and hear nothing.
    pub fn open(site: &Arc<Site>, store: Arc<Store>) -> Result<Self> {
        let entries: Vec<Entry> = store.all(SUBSCRIPTIONS)?;
        let start = Mark { epoch: random_token()?[..16].into(), number: 0 };
        let told = Arc::new(History::new(start, site.limits.history));
        let (mut documents, mut followers) = (Documents::default(), BTreeMap::new());
        for entry in entries.iter().filter(|entry| entry.view.is_none()) {
            documents.insert(&entry.id, &entry.subscription()?);
        }
        for (name, shelf) in &site.shelves {
            let own = entries.iter().filter(|entry| entry.view.as_ref() == Some(name));
            let own = own
                .map(|entry| Ok((entry.id.as_str().into(), entry.subscription()?)))
                .collect::<Result<_>>()?;
            followers.insert(
                name.clone(),
                follower::spawn(shelf.clone(), told.clone(), site.limits.result, own),
            );
        }
        site.subscriptions.store(entries.len() as u64, Ordering::Relaxed);
        let entries =
            Mutex::new(entries.into_iter().map(|entry| (entry.id.clone(), entry)).collect());
        Ok(Self {
            site: site.clone(),
            store,
            entries,
            followers,
            documents: Mutex::new(documents),
            told,
        })
    }

    pub fn close(&self) {
        self.followers.values().for_each(|follower| drop(follower.send(Order::Stop)));
    }

    fn add(&self, entry: &Entry) -> Result<()> {
        let (subscription, most) = (entry.subscription()?, self.site.limits.subscriptions);
        let mut entries = lock(&self.entries);
        if entries.len() >= most {
            let error = Error::new(
                ErrorKind::Limit,
                format!("the limit of {most} subscriptions is reached"),
            );
            return Err(error.help("delete some, or raise --max-subscriptions"));
        }
        entries.insert(entry.id.clone(), entry.clone());
        self.site.subscriptions.store(entries.len() as u64, Ordering::Relaxed);
        drop(entries);
        let started = match &entry.view {
            None => {
                lock(&self.documents).insert(&entry.id, &subscription);
                Ok(())
            }
            Some(view) => {
                let (answer, answered) = mpsc::channel();
                let _ = self.followers[view].send(Order::Add(
                    entry.id.as_str().into(),
                    subscription,
                    answer,
                ));
                answered
                    .recv()
                    .unwrap_or_else(|_| Err(Error::new(ErrorKind::Io, "matching has stopped")))
            }
        };
        started
            .and_then(|()| self.store.set(SUBSCRIPTIONS, &entry.id, Some(entry)))
            .inspect_err(|_| self.forget(&entry.id))
    }

    fn forget(&self, id: &str) {
        let Some(entry) = lock(&self.entries).remove(id) else { return };
        self.site.subscriptions.fetch_sub(1, Ordering::Relaxed);
        if let Some(view) = &entry.view {
            return self
                .followers
                .get(view)
                .into_iter()
                .for_each(|it| drop(it.send(Order::Remove(id.into()))));
        }
        let Documents { filter, owners } = &mut *lock(&self.documents);
        owners.retain(|own, owner| **owner != *id || filter.remove(*own).is_none());
    }

    fn entry(&self, id: &str) -> Reply<Entry> {
        lock(&self.entries).get(id).cloned().ok_or_else(|| missing(id))
    }

    /// Sends `about`, a JSON object, to the subscriptions that `envelope` matches, and gives those.
    pub fn deliver(
        &self,
        envelope: &Envelope,
        about: impl FnOnce() -> Value,
    ) -> Result<Vec<String>> {
        let Documents { filter, owners } = &mut *lock(&self.documents);
        let matched: Vec<_> = filter.matches(envelope)?.iter().map(|own| &owners[own]).collect();
        if !matched.is_empty() {
            let shared = Bytes::from(about().to_string()).slice(1..);
            self.told.extend(matched.iter().map(|&id| {
                let data = [format!(r#"{{"subscription":"{id}","#).into(), shared.clone()];
                (
                    Told { subscription: id.clone(), name: "document", data },
                    100 + shared.len() / matched.len(),
                )
            }));
        }
        Ok(matched.iter().map(|id| id.to_string()).collect())
    }
}

pub async fn create(State(desk): State<Arc<Desk>>, Json(mut entry): Json<Entry>) -> Reply {
    entry.view.iter().try_for_each(|view| desk.site.shelf(view).map(drop))?;
    if json!(entry).to_string().len() > LARGEST_SUBSCRIPTION {
        return Err(Refusal::bad(format!(
            "a subscription may have at most {LARGEST_SUBSCRIPTION} bytes"
        )));
    }
    entry.id = random_token()?[..16].to_owned();
    entry.created = humantime::format_rfc3339_micros(SystemTime::now()).to_string();
    let site = desk.site.clone();
    site.run(move |_| {
        desk.subscriptions.add(&entry)?;
        let location = [("location", format!("/subscriptions/{}", entry.id))];
        Ok((StatusCode::CREATED, location, json(json!(entry))).into_response())
    })
    .await
}

pub async fn list(State(desk): State<Arc<Desk>>) -> Response {
    let mut entries: Vec<Entry> = lock(&desk.subscriptions.entries).values().cloned().collect();
    entries.sort_by(|a, b| a.created.cmp(&b.created));
    json(json!({"subscriptions": entries}))
}

pub async fn show(State(desk): State<Arc<Desk>>, Path(id): Path<String>) -> Reply {
    Ok(json(json!(desk.subscriptions.entry(&id)?)))
}

pub async fn delete(State(desk): State<Arc<Desk>>, Path(id): Path<String>) -> Reply<StatusCode> {
    let site = desk.site.clone();
    site.run(move |_| {
        let subscriptions = &desk.subscriptions;
        subscriptions.entry(&id)?;
        subscriptions.store.set(SUBSCRIPTIONS, &id, None::<&Entry>)?;
        subscriptions.forget(&id);
        subscriptions.told.extend([Told::new(
            &id.as_str().into(),
            "deleted",
            &json!({"subscription": id}),
        )]);
        Ok(StatusCode::NO_CONTENT)
    })
    .await
}

/// The events of one subscription, or of all.
struct Matches(Option<String>);

impl Teller for Matches {
    type Event = Told;

    fn tell(&mut self, told: &Told, at: &Mark, out: &mut Vec<u8>) -> bool {
        if self.0.as_ref().is_some_and(|id| *id != *told.subscription) {
            return true;
        }
        write_event(told.name, Some(at), &[&told.data[0], &told.data[1]], out);
        self.0.is_none() || told.name != "deleted"
    }

    fn tell_of_gap(&mut self, out: &mut Vec<u8>) -> bool {
        let data = json!({"subscription": self.0, "message": "some matches may have been missed"});
        write_event("gap", None, &[data.to_string().as_bytes()], out);
        true
    }
}

#[derive(Deserialize)]
pub struct Wanted {
    since: Option<String>,
}

pub async fn events(
    State(desk): State<Arc<Desk>>,
    Path(id): Path<String>,
    Query(wanted): Query<Wanted>,
    headers: HeaderMap,
) -> Reply {
    desk.subscriptions.entry(&id)?;
    stream::open(
        desk.site.clone(),
        desk.subscriptions.told.clone(),
        &headers,
        wanted.since.as_deref(),
        Matches(Some(id)),
    )
}

pub async fn all_events(
    State(desk): State<Arc<Desk>>,
    Query(wanted): Query<Wanted>,
    headers: HeaderMap,
) -> Reply {
    stream::open(
        desk.site.clone(),
        desk.subscriptions.told.clone(),
        &headers,
        wanted.since.as_deref(),
        Matches(None),
    )
}

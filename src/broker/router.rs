//! Matches posted documents, delivers them to this router's subscribers, and forwards them.
//!
//! Every router reads all subscriptions and links from the registry, so it knows behind which
//! neighbour each subscriber is. A document is acknowledged only once all that follows from it is stored.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::Message;
use bytes::Bytes;
use foldhash::HashMap;

use super::connection::Broker;
use super::documents::{DEAD, DOCUMENT_ID, ERROR, MATCHES, PUBLISHER, Queue, id_of, names_header};
use super::message::{Body, FORMAT, check_format, header, header_json, name_of, token};
use super::registry::{Entry, Registry};
use crate::feed::{Envelope, Filter, Mapping, Subscription, SubscriptionId};
use crate::view::shard::Shard;
use crate::{Error, ErrorKind, Result};

/// The routers that a document has passed, separated by spaces.
const PASSED: &str = "Pleach-Passed";

type Outgoing = (String, (HeaderMap, Bytes));

pub struct Router {
    broker: Broker,
    name: String,
    queue: Queue,
    registry: Registry,
    table: Table,
}

/// The registry as this router needs it. All names but those of subscriptions are tokens.
#[derive(Default)]
struct Table {
    shard: Option<Shard>,
    filter: Filter,
    ids: HashMap<String, SubscriptionId>,
    holders: HashMap<SubscriptionId, Holder>,
    mappings: HashMap<String, Mapping>,
    upstreams: HashMap<String, String>,
    notices: Vec<String>,
}

struct Holder {
    subscriber: String,
    name: String,
    router: String,
}

impl Router {
    pub fn open(
        broker: &Broker,
        name: &str,
        upstream: Option<&str>,
        shard: Option<Shard>,
        takeover: Duration,
    ) -> Result<Self> {
        let registry = Registry::open(broker)?;
        registry.register_router(name, upstream)?;
        broker.deliveries()?;
        let name = token(name)?;
        let consumer = shard.unwrap_or(Shard::WHOLE).name_for(&name);
        let queue = Queue::open(
            broker,
            &broker.documents()?,
            &consumer,
            format!("pleach.documents.{name}"),
            takeover,
        )?;
        Ok(Self {
            broker: broker.clone(),
            name,
            queue,
            registry,
            table: Table { shard, ..Table::default() },
        })
    }

    /// Routes some documents, and gives their number.
    pub fn poll(&mut self) -> Result<usize> {
        let taken = self.queue.take(usize::MAX)?;
        self.registry.catch_up(|key, entry| self.table.update(key, entry))?;
        let mut outgoing = Vec::new();
        for message in taken.messages.iter() {
            outgoing.extend(self.route(message)?);
        }
        self.broker.send_all(&outgoing)?;
        let count = taken.messages.len();
        self.queue.finish(taken).map(|()| count)
    }

    pub fn is_drained(&self) -> Result<bool> {
        self.queue.is_drained()
    }

    pub fn take_notices(&mut self) -> Vec<String> {
        std::mem::take(&mut self.table.notices)
    }

    fn route(&mut self, message: &Message) -> Result<Vec<Outgoing>> {
        let (id, headers) = (id_of(message), message.headers.clone().unwrap_or_default());
        let plain = |name| {
            header(&headers, name)
                .filter(|it| it.len() < 1000 && it.bytes().all(|it| (b' '..=b'~').contains(&it)))
        };
        let (publisher, passed) = (plain(PUBLISHER), plain(PASSED).unwrap_or_default());
        let body = Body::of(&headers, &message.payload);
        let document =
            check_format(header(&headers, FORMAT)).and_then(|()| self.broker.unpack(&body));
        let matched = document.and_then(|document| self.table.matches(&document, publisher));
        let body = if let Body::Inline(bytes) = body { self.broker.pack(bytes)? } else { body };
        let send = |subject: String, from: &str, field: &[(&str, &str)]| {
            let fields = [
                &[(DOCUMENT_ID, id.as_str())],
                field,
                &Vec::from_iter(publisher.map(|it| (PUBLISHER, it))),
            ]
            .concat();
            let message = body.message(&format!("{id} {from}>{subject}"), &fields);
            (subject, message)
        };
        let matched = match matched {
            Err(error) if error.kind() == ErrorKind::Connection => return Err(error),
            Err(error) => {
                self.table
                    .notices
                    .push(format!("warning: document {id} goes to {DEAD}: {}", error.message()));
                let reason: String =
                    error.to_string().chars().take(self.broker.header_room() / 12).collect();
                return Ok(vec![send(DEAD.to_owned(), "", &[(ERROR, &header_json(&reason))])]);
            }
            Ok(matched) => matched,
        };
        let (mut subscribers, mut routers) = (BTreeMap::<&str, Vec<&str>>::new(), BTreeSet::new());
        for Holder { subscriber, name, router } in matched.iter().map(|id| &self.table.holders[id])
        {
            if *router == self.name {
                subscribers.entry(subscriber).or_default().push(name);
            } else {
                routers.insert(router.as_str());
            }
        }
        let hops = routers.into_iter().filter_map(|router| self.table.next_hop(&self.name, router));
        let hops: BTreeSet<&str> =
            hops.filter(|hop| !passed.split(' ').any(|it| it == *hop)).collect();
        let passed = format!("{passed} {}", self.name);
        let forwarded = hops
            .into_iter()
            .map(|hop| send(format!("pleach.documents.{hop}"), "", &[(PASSED, passed.trim())]));
        let delivered = subscribers.into_iter().map(|(subscriber, mut names)| {
            names.sort_unstable();
            let names = names_header(&names, self.broker.header_room());
            send(format!("pleach.subscriber.{subscriber}"), &self.name, &[(MATCHES, &names)])
        });
        Ok(forwarded.chain(delivered).collect())
    }
}

impl Table {
    fn update(&mut self, key: &str, entry: Option<Entry>) {
        if let Some(id) = self.ids.remove(key) {
            self.filter.remove(id);
            self.holders.remove(&id);
        }
        key.strip_prefix("publisher.").map(|name| self.mappings.remove(name));
        key.strip_prefix("router.").map(|name| self.upstreams.remove(name));
        if let Some(Err(error)) = entry.map(|entry| self.enter(key, entry)) {
            self.notices.push(format!("warning: {key} is left out: {}", error.message()));
        }
    }

    fn enter(&mut self, key: &str, entry: Entry) -> Result<()> {
        match entry {
            Entry::Subscription { subscriber, .. }
                if self.shard.is_some_and(|it| !it.owns(&subscriber)) => {}
            Entry::Subscription { subscriber, name, router, xpath, namespaces } => {
                let holder =
                    Holder { subscriber: token(&subscriber)?, name, router: token(&router)? };
                let namespaces: Vec<_> =
                    namespaces.iter().map(|(prefix, uri)| (&**prefix, &**uri)).collect();
                let id = self.filter.insert(&Subscription::with_namespaces(&xpath, &namespaces)?);
                self.ids.insert(key.to_owned(), id);
                self.holders.insert(id, holder);
            }
            Entry::Publisher { name, mapping, .. } => {
                drop(self.mappings.insert(token(&name)?, Mapping::parse(&mapping)?))
            }
            Entry::Router { name, upstream: Some(upstream) } => {
                drop(self.upstreams.insert(token(&name)?, token(&upstream)?))
            }
            Entry::Router { upstream: None, .. } => {}
        }
        Ok(())
    }

    fn matches(&mut self, document: &[u8], publisher: Option<&str>) -> Result<Vec<SubscriptionId>> {
        let mapping = |name| {
            self.mappings.get(name).ok_or_else(|| {
                Error::input(format!("the publisher `{}` is not registered", name_of(name)))
            })
        };
        let envelope = Envelope::new(document, publisher.map(mapping).transpose()?);
        self.filter.matches(&envelope)
    }

    /// The neighbour of `from` on the way to `to`, if they are in one tree.
    fn next_hop<'a>(&'a self, from: &'a str, to: &'a str) -> Option<&'a str> {
        let upwards = |start: &'a str| {
            let way = std::iter::successors(Some(start), |it| {
                self.upstreams.get(*it).map(String::as_str)
            });
            way.take(self.upstreams.len() + 1).collect::<Vec<_>>()
        };
        let (own, other) = (upwards(from), upwards(to));
        match other.iter().position(|&router| router == from) {
            Some(below) => other.get(below.checked_sub(1)?).copied(),
            None => own.get(1).copied().filter(|_| own.iter().any(|it| other.contains(it))),
        }
    }
}

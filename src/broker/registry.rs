//! What routers know, in the key-value store. Each value is JSON with a `format`.
//!
//! ```text
//! subscription.SUBSCRIBER.NAME    the XPath, and the router that serves it
//! publisher.NAME                  a mapping, and perhaps the schema that it starts from
//! router.NAME                     the router above it in the tree, if any
//! ```

use std::time::Duration;

use async_nats::jetstream::kv;
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use super::connection::Broker;
use super::message::{check_format, token};
use crate::Result;
use crate::feed::{Mapping, Subscription};

const BUCKET: &str = "pleach-routing";

#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Entry {
    Subscription {
        subscriber: String,
        name: String,
        router: String,
        xpath: String,
        namespaces: Vec<(String, String)>,
    },
    Publisher {
        name: String,
        mapping: String,
        schema: Option<String>,
    },
    Router {
        name: String,
        upstream: Option<String>,
    },
}

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    format: u32,
    #[serde(flatten)]
    entry: T,
}

pub struct Registry {
    broker: Broker,
    bucket: kv::Store,
    watch: Option<kv::Watch>,
    /// The last revision that was read.
    revision: u64,
}

impl Registry {
    pub fn open(broker: &Broker) -> Result<Self> {
        Ok(Self {
            broker: broker.clone(),
            bucket: broker.bucket(BUCKET)?,
            watch: None,
            revision: 0,
        })
    }

    fn put(&self, key: &str, entry: Entry) -> Result<()> {
        let value = serde_json::to_vec(&Stored { format: 1, entry }).unwrap_or_default();
        self.broker.wait(&format!("store {key}"), self.bucket.put(key, value.into())).map(drop)
    }

    /// Replaces any subscription of this subscriber and name.
    pub fn subscribe(
        &self,
        subscriber: &str,
        name: &str,
        router: &str,
        subscription: &Subscription,
    ) -> Result<()> {
        let key = format!("subscription.{}.{}", token(subscriber)?, token(name)?);
        token(router)?;
        let [subscriber, name, router, xpath] =
            [subscriber, name, router, subscription.as_str()].map(str::to_owned);
        self.put(
            &key,
            Entry::Subscription {
                subscriber,
                name,
                router,
                xpath,
                namespaces: subscription.namespaces.to_vec(),
            },
        )
    }

    /// Ends the subscriptions with these names, or with none given all. Gives how many there were.
    pub fn unsubscribe(&mut self, subscriber: &str, names: &[String]) -> Result<usize> {
        let mut keys = Vec::new();
        self.catch_up(|key, entry| match entry {
            Some(Entry::Subscription { subscriber: owner, name, .. }) if owner == subscriber => {
                keys.extend((names.is_empty() || names.contains(&name)).then(|| key.to_owned()))
            }
            _ => {}
        })?;
        keys.iter().try_for_each(|key| {
            self.broker.wait(&format!("delete {key}"), self.bucket.delete(key))
        })?;
        Ok(keys.len())
    }

    pub fn register_publisher(
        &self,
        name: &str,
        mapping: &Mapping,
        schema: Option<String>,
    ) -> Result<()> {
        let entry =
            Entry::Publisher { name: name.to_owned(), mapping: mapping.to_string(), schema };
        self.put(&format!("publisher.{}", token(name)?), entry)
    }

    pub(super) fn register_router(&self, name: &str, upstream: Option<&str>) -> Result<()> {
        upstream.map(token).transpose()?;
        let entry = Entry::Router { name: name.to_owned(), upstream: upstream.map(str::to_owned) };
        self.put(&format!("router.{}", token(name)?), entry)
    }

    /// Hands over each key that has changed, with its entry unless it is gone, up to at least the
    /// moment of this call. So a document meets every subscription that was made before it.
    pub(super) fn catch_up(&mut self, mut changed: impl FnMut(&str, Option<Entry>)) -> Result<()> {
        let action = "read the subscriptions";
        let state = self.broker.wait(action, self.bucket.stream.get_info())?.state;
        while self.revision < state.last_sequence && state.messages > 0 {
            let (bucket, known, mut watch) = (&self.bucket, self.revision, self.watch.take());
            // If this fails the watch is dropped, since it may have died with its server.
            let (watch, entry) = self.broker.wait(action, async move {
                let mut watch = match watch.take() {
                    Some(watch) => watch,
                    None if known == 0 => bucket.watch_with_history(">").await?,
                    None => bucket.watch_all_from_revision(known + 1).await?,
                };
                let entry = tokio::time::timeout(Duration::from_secs(2), watch.next()).await?;
                Ok::<_, async_nats::Error>((watch, entry.ok_or("the watch has ended")??))
            })?;
            self.watch = Some(watch);
            if entry.revision > self.revision {
                let format = serde_json::from_slice::<Stored<serde_json::Value>>(&entry.value)
                    .map(|it| it.format.to_string());
                check_format(format.ok().as_deref())?;
                changed(
                    &entry.key,
                    serde_json::from_slice::<Stored<Entry>>(&entry.value).ok().map(|it| it.entry),
                );
                self.revision = entry.revision;
            }
        }
        Ok(())
    }
}

impl Drop for Registry {
    /// A watch unsubscribes in a task.
    fn drop(&mut self) {
        let _inside = self.broker.runtime.enter();
        self.watch = None;
    }
}

//! Which watcher of a view leads: the one that keeps rewriting a key.
//!
//! Another takes the key once it has seen no new revision for a while, by its own clock. This only
//! saves work. Versions cannot fork even if two think that they lead, since each publish names the
//! sequence number that it expects.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use async_nats::jetstream::kv;
use bytes::Bytes;

use super::connection::Broker;
use crate::Result;

const BUCKET: &str = "pleach-leases";
const UNDECIDED: u8 = 0;
const OURS: u8 = 1;
const THEIRS: u8 = 2;

pub struct Lease {
    broker: Broker,
    shared: Arc<Shared>,
    task: tokio::task::JoinHandle<()>,
}

struct Shared {
    bucket: kv::Store,
    key: String,
    holder: AtomicU8,
    /// The last one that we wrote.
    revision: AtomicU64,
}

impl Lease {
    pub fn contend(broker: &Broker, key: &str, takeover: Duration) -> Result<Self> {
        let (bucket, key) = (broker.bucket(BUCKET)?, key.to_owned());
        let shared = Arc::new(Shared { bucket, key, holder: UNDECIDED.into(), revision: 0.into() });
        let task = broker.runtime.spawn(contend(shared.clone(), takeover));
        Ok(Self { broker: broker.clone(), shared, task })
    }

    /// `None` until the key has been taken, or its holder has been seen alive.
    pub fn is_held(&self) -> Option<bool> {
        Some(self.shared.holder.load(Ordering::Relaxed))
            .filter(|&it| it != UNDECIDED)
            .map(|it| it == OURS)
    }
}

async fn contend(shared: Arc<Shared>, takeover: Duration) {
    let Shared { bucket, key, holder, revision: own_revision } = &*shared;
    let (name, mut seen) = (Bytes::from(crate::delta::random_name()), None::<(u64, Instant)>);
    loop {
        match bucket.entry(key).await {
            // Nobody could have renewed it meanwhile.
            Err(_) => seen = None,
            Ok(entry) => {
                let (revision, value) =
                    entry.map_or((0, Bytes::new()), |it| (it.revision, it.value));
                let has_moved = seen.is_some_and(|(before, _)| before != revision);
                let since =
                    seen.filter(|_| !has_moved).map_or_else(Instant::now, |(_, since)| since);
                seen = Some((revision, since));
                if value.is_empty() || value == name || since.elapsed() >= takeover {
                    if let Ok(revision) = bucket.update(key, name.clone(), revision).await {
                        own_revision.store(revision, Ordering::Relaxed);
                        holder.store(OURS, Ordering::Relaxed);
                    }
                } else if has_moved || holder.load(Ordering::Relaxed) == OURS {
                    holder.store(THEIRS, Ordering::Relaxed);
                }
            }
        }
        tokio::time::sleep(takeover / 5).await;
    }
}

impl Drop for Lease {
    /// Empties the key, so that a standby need not wait.
    fn drop(&mut self) {
        self.task.abort();
        let Shared { bucket, key, revision, .. } = &*self.shared;
        if self.is_held() == Some(true) {
            let revision = revision.load(Ordering::Relaxed);
            let _ =
                self.broker.wait("give up the lease", bucket.update(key, Bytes::new(), revision));
        }
    }
}

//! A watcher's link to its view's stream: it appends while it holds the lease, and follows otherwise.
//!
//! Whenever it is in doubt, say after a publish with no answer, it reads the stream to its end and
//! lets the watcher go on from there.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::connection::{Broker, failure};
use super::lease::Lease;
use super::replica::{Replica, SNAPSHOTS, Step};
use crate::delta::{Relay, Turn};
use crate::view::pool::transfer::Hashed;
use crate::{Delta, Result, Version};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

pub struct Leader {
    broker: Broker,
    view: String,
    replica: Replica,
    lease: Lease,
    takeover: Duration,
    /// When the stream was last seen to end with our own message, while we lead.
    confirmed: Option<Instant>,
    was_leading: Option<bool>,
    snapshot_interval: Duration,
    snapshot: Option<(Instant, JoinHandle<Result<()>>)>,
}

impl Leader {
    pub fn new(
        broker: &Broker,
        view: &str,
        takeover: Duration,
        snapshot_interval: Duration,
    ) -> Result<Self> {
        let replica = Replica::new(broker, view)?;
        replica.create_stream()?;
        let lease = Lease::contend(broker, &replica.key, takeover)?;
        let (broker, view) = (broker.clone(), view.to_owned());
        Ok(Self {
            broker,
            view,
            replica,
            lease,
            takeover,
            confirmed: None,
            was_leading: None,
            snapshot_interval,
            snapshot: None,
        })
    }

    fn holds_lease(&self) -> Result<bool> {
        let started = Instant::now();
        while started.elapsed() < 3 * self.takeover {
            match self.lease.is_held() {
                Some(is_held) => return Ok(is_held),
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        Err(failure("read the lease", "timed out"))
    }

    fn is_at_the_end(&self) -> Result<bool> {
        let extent = self.replica.extent()?;
        if extent.is_none() {
            self.replica.create_stream()?;
        }
        Ok(extent.is_some_and(|(last, _)| last == self.replica.position))
    }

    fn announce(&mut self, is_leading: bool) {
        if self.was_leading.replace(is_leading) != Some(is_leading) {
            let role = if is_leading { "leading" } else { "standing by for" };
            self.replica.notices.push(format!("{role} pleach.view.{}", self.replica.key));
        }
    }

    /// Replaces the stored snapshot now and then, on a thread of its own, unless it is this one.
    fn snapshot_if_due(&mut self) {
        let is_due = |(started, thread): &(Instant, JoinHandle<_>)| {
            started.elapsed() >= self.snapshot_interval && thread.is_finished()
        };
        let Some(held) =
            self.replica.held.clone().filter(|_| self.snapshot.as_ref().is_none_or(is_due))
        else {
            return;
        };
        if let Some(Ok(Err(error))) = self.snapshot.take().map(|(_, thread)| thread.join()) {
            self.replica.notices.push(format!("warning: {}", error.message()));
        }
        let (broker, view, key) =
            (self.broker.clone(), self.view.clone(), self.replica.key.clone());
        let description = serde_json::to_string(&self.replica.position).unwrap_or_default();
        let store = move || {
            let store = broker.create_object_store(SNAPSHOTS, Duration::ZERO)?;
            let stored = broker.wait("read the snapshot", store.info(&key));
            if stored.is_ok_and(|it| it.description.as_ref() == Some(&description) && !it.deleted) {
                return Ok(());
            }
            let (_, pool) = Hashed::send(None, &held.pool.document);
            broker.put_object(&store, &key, &description, &held.encode(&view, &pool, None)?)
        };
        self.snapshot = Some((Instant::now(), std::thread::spawn(store)));
    }
}

impl Relay for Leader {
    fn turn(&mut self) -> Result<Turn> {
        let holds_lease = self.holds_lease()?;
        if let Some(confirmed) = self.confirmed.filter(|_| holds_lease) {
            // A leader that was paused may have appended after we took over.
            if confirmed.elapsed() >= CHECK_INTERVAL {
                self.confirmed = self.is_at_the_end()?.then(Instant::now);
            }
            if self.confirmed.is_some() {
                self.snapshot_if_due();
                return Ok(Turn::Lead);
            }
        }
        self.confirmed = None;
        loop {
            if holds_lease {
                self.replica.distrust();
            }
            if let Step::Reached(version, delta) = self.replica.step()? {
                return Ok(Turn::Adopt(version, delta));
            } else if !holds_lease {
                self.announce(false);
                return Ok(Turn::Wait);
            } else if self.is_at_the_end()? {
                break;
            }
        }
        self.announce(true);
        self.confirmed = Some(Instant::now());
        Ok(match (&self.replica.held, self.replica.position.sequence) {
            (Some(_), _) => Turn::Lead,
            (None, 0) => Turn::Begin,
            (None, _) => Turn::BeginEpoch,
        })
    }

    fn publish(&mut self, version: &Version, delta: Option<&Delta>, cursor: &str) -> Result<()> {
        self.replica.append(version, delta, cursor).inspect_err(|_| self.confirmed = None)?;
        self.snapshot_if_due();
        Ok(())
    }

    fn take_notices(&mut self) -> Vec<String> {
        std::mem::take(&mut self.replica.notices)
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let _ = self.snapshot.take().map(|(_, thread)| thread.join());
    }
}

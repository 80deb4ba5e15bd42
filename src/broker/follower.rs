//! A read replica, which needs no database. Its state folder spares it a snapshot at the next start.

use std::path::Path;
use std::time::{Duration, Instant};

use super::connection::Broker;
use super::replica::{Held, Replica, Step};
use crate::delta::{Header, Store};
use crate::view::pool::transfer::Hashed;
use crate::{Delta, Error, Result, Version};

/// The stream has the versions in between, so not each one need be stored.
const SAVE_INTERVAL: Duration = Duration::from_millis(500);

pub struct Follower {
    replica: Replica,
    store: Option<Store>,
    current: Option<Version>,
    saved: Instant,
}

impl Follower {
    pub fn open(broker: &Broker, view: &str, state: Option<&Path>) -> Result<Self> {
        let mut follower = Self {
            replica: Replica::new(broker, view)?,
            store: None,
            current: None,
            saved: Instant::now(),
        };
        let Some(folder) = state else { return Ok(follower) };
        let (mut store, header) = Store::open(folder, Header::default())?;
        if !header.consumer.is_empty() {
            let message = format!("{} is a watcher's state folder", folder.display());
            return Err(Error::input(message).help("give the follower a folder of its own"));
        }
        if let Some(document) = store.load(&header)? {
            let pool = Hashed::of_stored(document);
            let version = Version::whole(&header.epoch, header.version, pool.document.clone());
            follower.replica.position = serde_json::from_str(&header.followed).unwrap_or_default();
            follower.replica.held = Some(Held { version: version.clone(), pool });
            follower.current = Some(version);
        }
        Ok(Self { store: Some(store), ..follower })
    }

    /// The next delta. The version can also change without one, by a jump. As with a watcher,
    /// calling this again says that the last delta was delivered.
    pub fn poll(&mut self) -> Result<Option<Delta>> {
        if self.saved.elapsed() >= SAVE_INTERVAL {
            self.save()?;
        }
        let Step::Reached(version, delta) = self.replica.step()? else { return Ok(None) };
        self.current = Some(version);
        Ok(delta)
    }

    pub fn current(&self) -> Option<Version> {
        self.current.clone()
    }

    /// False while it waits for a snapshot.
    pub fn is_whole(&self) -> bool {
        self.replica.held.is_some()
    }

    pub fn take_notices(&mut self) -> Vec<String> {
        std::mem::take(&mut self.replica.notices)
    }

    pub fn save(&mut self) -> Result<()> {
        self.saved = Instant::now();
        let Some((store, Held { version, .. })) =
            self.store.as_mut().zip(self.replica.held.as_ref())
        else {
            return Ok(());
        };
        let header = Header {
            epoch: version.epoch().to_owned(),
            version: version.number(),
            delivered: version.number(),
            followed: serde_json::to_string(&self.replica.position).unwrap_or_default(),
            ..Header::default()
        };
        store.save(&header, Some(&version.document), None)
    }
}

//! What a watcher does when a [`Relay`] keeps its view's history.

use super::Watcher;
use crate::Result;
use crate::delta::relay::{Relay, Turn};
use crate::delta::state::Header;
use crate::delta::{Delta, Version, diff, random_name};

impl Watcher {
    pub(crate) fn relay_through(&mut self, relay: Box<dyn Relay>) {
        self.relay = Some(relay);
    }

    /// Whether this watcher is to look at the database now.
    pub(super) fn take_turn(&mut self) -> Result<bool> {
        self.has_jumped = false;
        while let Some(relay) = &mut self.relay {
            match (relay.turn()?, self.current()) {
                (Turn::Adopt(version, delta), _) => self.adopt(version, delta)?,
                (Turn::Wait, _) => {
                    if !std::mem::replace(&mut self.is_standing_by, true) {
                        self.forget_the_pool();
                        // Otherwise the retention limit does this later.
                        let _ = self.monitor.retire();
                    }
                    return Ok(false);
                }
                (Turn::Begin, Some(version)) => {
                    self.offer(&version, None)?;
                    break;
                }
                (Turn::BeginEpoch, _) => {
                    self.notices
                        .push("the stream cannot be continued, so a new epoch begins".to_owned());
                    self.forget_the_pool();
                    (self.header.epoch, self.header.version, self.header.delivered) =
                        (random_name(), 0, 0);
                    self.reader.shown().current = None;
                    break;
                }
                (Turn::Begin | Turn::Lead, _) => break,
            }
            if self.is_replaying() {
                return Ok(false);
            }
        }
        self.is_standing_by = false;
        Ok(true)
    }

    /// The next poll then recomputes, and compares with the version that readers have.
    fn forget_the_pool(&mut self) {
        (*self.live.lock(), self.cursor, self.setback) = (None, None, None);
    }

    pub(super) fn offer(&mut self, version: &Version, delta: Option<&Delta>) -> Result<()> {
        let Some(relay) = &mut self.relay else { return Ok(()) };
        let cursor = self.cursor.as_ref().map(|cursor| cursor.snapshot.to_string());
        relay
            .publish(version, delta, &cursor.unwrap_or_default())
            .inspect_err(|_| self.forget_the_pool())
    }

    fn adopt(&mut self, version: Version, delta: Option<Delta>) -> Result<()> {
        let is_own = |own: Version| {
            (own.epoch(), own.number()) == (version.epoch(), version.number())
                && diff::compare(&own.document, &version.document, None).edits.is_empty()
        };
        if self.current().is_some_and(is_own) {
            return Ok(());
        }
        self.forget_the_pool();
        self.header = Header {
            epoch: version.epoch().to_owned(),
            version: version.number(),
            delivered: version.number() - u64::from(delta.is_some()),
            consumer: std::mem::take(&mut self.header.consumer),
            ..Header::default()
        };
        if let Some(store) = &mut self.store {
            store.save(&self.header, Some(&version.document), delta.as_ref())?;
        }
        self.reader.shown().current = Some(version);
        self.has_jumped = delta.is_none();
        self.undelivered.extend(delta);
        Ok(())
    }
}

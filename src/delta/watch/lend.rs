//! What a server does with a watcher between two polls.

use super::Watcher;
use crate::delta::state::Header;
use crate::delta::update::{Trial, Updated};
use crate::delta::{Delta, Live, Maintained};
use crate::monitor::Capture;
use crate::view::Document;
use crate::{Result, View};

impl Watcher {
    /// Opens a transaction for an update, and brings the pool to its snapshot, which may make a
    /// version. Gives the view as it then is, or `None` if the update must compute its own.
    pub(crate) fn begin_trial(&mut self) -> Result<Option<(Trial, Document)>> {
        let is_usable = self.options.capture == Capture::Triggers
            && self.setback.is_none()
            && self.undelivered.is_empty();
        let Some(since) = self.cursor.clone().filter(|_| is_usable) else { return Ok(None) };
        let database = self.maintained.view.database.clone();
        let (mut connection, spare) = (database.connection()?, database.connection()?);
        let row_limit = self.live.lock().as_mut().map_or(0, Live::row_limit);
        let now = self.monitor.begin(&mut connection, true)?;
        let batch = self.monitor.read(&mut connection, &since, &now, row_limit)?;
        if batch.doubt.is_some() {
            return Ok(None);
        }
        if !batch.tables.is_empty() || self.maintained.grammar.drifts() {
            let applied = self.apply(&mut connection, &batch);
            self.reader.shown().upcoming = None;
            let Ok(Some(edited)) = applied else { return Ok(None) };
            self.conclude(spare, now, Ok(edited), None)?;
        }
        let trial = Trial::of(self.maintained.clone(), self.monitor.for_own_changes()?, connection);
        Ok(self.live.lock().as_ref().map(|live| (trial, live.pool.document().clone())))
    }

    /// Finds what `trial` has done to the view, and leaves the pool as it was. No poll may have
    /// advanced since [`Self::begin_trial`]. `None` means that only a recompute can tell.
    pub(crate) fn rehearse(&mut self, trial: &mut Trial) -> Result<Option<Updated>> {
        self.live.lock().as_mut().map_or(Ok(None), |live| trial.rehearse(live))
    }

    /// Has the next poll recompute with another grammar. The epoch goes on.
    pub(crate) fn replace_view(&mut self, view: View) -> Result<()> {
        let maintained = Maintained::new(view)?;
        self.monitor = maintained.monitor(self.options.capture, Some(&self.header.consumer))?;
        (self.maintained, self.cursor, self.setback) = (maintained, None, None);
        Ok(())
    }

    /// The unbroken run of stored deltas that leads to the stored version, the oldest first.
    pub(crate) fn journal(&self) -> Vec<Delta> {
        let stored = |version: u64| {
            let span = Header { delivered: version - 1, version, ..Header::default() };
            self.store.as_ref()?.deltas_after(&span).ok()?.pop_front()
        };
        let mut deltas: Vec<Delta> = (2..=self.header.version).rev().map_while(stored).collect();
        deltas.reverse();
        deltas
    }

    /// The nodes of the pool, and about how many bytes they take.
    pub(crate) fn pool_size(&self) -> (usize, usize) {
        self.live.lock().as_ref().map_or((0, 0), |live| (live.pool.count(), live.pool.memory()))
    }
}

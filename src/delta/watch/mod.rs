//! Follows other clients' commits: each poll takes a snapshot, reads the batch that leads to it, and
//! applies that, or recomputes when in doubt.
//!
//! A version is stored before anyone sees it, and the monitor forgets a change only once a later
//! cursor is stored. So a crash can repeat a delta, but never skip or alter one.

mod lend;
mod options;
mod turns;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::db::Connection;
use crate::delta::collector::Collected;
use crate::delta::derive::DeltaGrammar;
use crate::delta::diff::{self, Edited};
use crate::delta::format::{Delta, Record};
use crate::delta::live::{Live, Work};
use crate::delta::relay::Relay;
use crate::delta::state::{Header, Store};
use crate::delta::version::{Reader, Version};
use crate::delta::{Maintained, random_name};
use crate::monitor::{Batch, Cursor, DEFAULT_RETENTION, Monitor};
use crate::view::expand::Evaluator;
use crate::view::pool::Pool;
use crate::{Error, ErrorKind, Result, View};
pub use options::WatchOptions;

/// How often a cursor that brought no new version is stored, and a failed set-up is tried again.
const SECOND: Duration = Duration::from_secs(1);
const STATELESS_RETENTION: Duration = Duration::from_secs(600);

/// Keeps a view current.
///
/// ```no_run
/// use pleach::{Database, Grammar, Options, View, WatchOptions};
///
/// let view = View::new(&Database::from_env()?, &Grammar::load("grammars/go.atg")?, &Options::default())?;
/// let mut watcher = view.watch(&WatchOptions::default().state("go.state"))?;
/// loop {
///     match watcher.poll()? {
///         Some(delta) => delta.write_json(std::io::stdout())?,
///         None => std::thread::sleep(std::time::Duration::from_millis(50)),
///     }
/// }
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Watcher {
    maintained: Maintained,
    options: WatchOptions,
    monitor: Monitor,
    live: Collected,
    reader: Reader,
    store: Option<Store>,
    header: Header,
    /// How far changes have been read. Absent when the monitor must be set up again.
    cursor: Option<Cursor>,
    /// Why the view is not at the cursor, and what lies between, unless only a recompute can tell.
    setback: Option<Setback>,
    undelivered: VecDeque<Delta>,
    refreshed: Option<Instant>,
    stored: Instant,
    work: Work,
    notices: Vec<String>,
    relay: Option<Box<dyn Relay>>,
    /// Whether it has let go of the database, since another watcher leads.
    is_standing_by: bool,
    /// Whether the last poll only took over a version, with no delta that leads to it.
    has_jumped: bool,
}

struct Setback {
    error: Error,
    backlog: Option<Batch>,
    at: Instant,
}

impl View {
    /// Installs the monitor if it is missing, and opens the state folder if there is one. The view
    /// is computed or caught up by the first [`Watcher::poll`].
    pub fn watch(&self, options: &WatchOptions) -> Result<Watcher> {
        let maintained = Maintained::new(self.clone())?;
        let fresh = Header { epoch: random_name(), consumer: random_name(), ..Header::default() };
        let (store, header) = match &options.state {
            Some(folder) => {
                Store::open(folder, fresh).map(|(store, header)| (Some(store), header))?
            }
            None => (None, fresh),
        };
        if header.consumer.is_empty() {
            let error = Error::input("the state folder is a follower's");
            return Err(error.help("give the watcher a folder of its own"));
        }
        let mut watcher = Watcher {
            monitor: maintained.monitor(options.capture, Some(&header.consumer))?,
            maintained,
            options: options.clone(),
            live: Collected::new(None),
            reader: Reader::default(),
            store,
            header,
            cursor: None,
            setback: None,
            undelivered: VecDeque::new(),
            refreshed: None,
            stored: Instant::now(),
            work: Work::default(),
            notices: Vec::new(),
            relay: None,
            is_standing_by: false,
            has_jumped: false,
        };
        watcher.load()?;
        watcher.install()?;
        Ok(watcher)
    }
}

impl Watcher {
    /// Brings the view up to date, and gives the delta if its XML has changed. Calling this again
    /// says that the last delta was delivered; until then, a restart would repeat it.
    ///
    /// After an error the last version stays, and polling can go on: it succeeds again once the
    /// database is back, or its data valid. Only [`ErrorKind::Io`], from the state folder, is final.
    pub fn poll(&mut self) -> Result<Option<Delta>> {
        self.work = Work::default();
        if self.undelivered.is_empty() {
            self.header.delivered = self.header.version;
            let outcome =
                self.take_turn().and_then(|leads| if leads { self.advance() } else { Ok(()) });
            self.reader.shown().upcoming = None;
            outcome?;
        }
        let next = self.undelivered.pop_front();
        self.header.delivered =
            next.as_ref().map_or(self.header.version, |delta| delta.version() - 1);
        Ok(next)
    }

    /// A handle from which other threads get the versions.
    pub fn reader(&self) -> Reader {
        self.reader.clone()
    }

    /// What the last poll took.
    pub fn work(&self) -> Work {
        self.work
    }

    /// Ends the watch, with every delta so far counted as delivered. Without a state folder, the
    /// database stops keeping changes for it, as it does when a watcher is dropped.
    pub fn close(mut self) -> Result<()> {
        self.header.delivered = self.header.version - self.undelivered.len() as u64;
        self.save(None)
    }

    pub(crate) fn current(&self) -> Option<Version> {
        self.reader.current()
    }

    /// Whether it is still handing out what came before a restart, or from another watcher.
    pub(crate) fn is_replaying(&self) -> bool {
        !self.undelivered.is_empty() || self.has_jumped
    }

    /// Those deltas, the oldest first.
    pub(crate) fn undelivered(&mut self) -> &[Delta] {
        self.undelivered.make_contiguous()
    }

    /// What a person should hear of: warnings, installs and the reasons for recomputes.
    pub(crate) fn take_notices(&mut self) -> Vec<String> {
        let relayed = self.relay.iter_mut().flat_map(|relay| relay.take_notices());
        relayed.chain(self.notices.drain(..)).collect()
    }

    fn load(&mut self) -> Result<()> {
        let Maintained { view, grammar, .. } = &self.maintained;
        self.notices.extend(
            grammar.warnings(&view.program).iter().map(|warning| format!("warning: {warning}")),
        );
        let Some(store) = &mut self.store else { return Ok(()) };
        let Some(stored) = store.load(&self.header)? else { return Ok(()) };
        self.undelivered = store.deltas_after(&self.header)?;
        let current = crate::view::Document {
            layout: view.program.layout.clone(),
            nodes: stored.nodes.clone(),
        };
        // A changed DTD can make the same nodes invalid.
        let live = (self.header.fingerprint == self.maintained.fingerprint())
            .then(|| Live::of(view.program.clone(), grammar.clone(), Pool::of(current)).ok())
            .flatten();
        let document = live.as_ref().map_or(stored, |live| live.pool.document().clone());
        self.reader.shown().current = Some(self.version(document, self.header.version, false));
        match live {
            Some(live) => {
                self.live.replace(live);
                self.cursor = self.header.cursor.clone();
            }
            None => self.notices.push(
                "recomputing: the grammar, its parameters or the schema have changed".to_owned(),
            ),
        }
        Ok(())
    }

    fn install(&mut self) -> Result<()> {
        let default = if self.store.is_some() { DEFAULT_RETENTION } else { STATELESS_RETENTION };
        self.monitor.retention(self.options.retention.unwrap_or(default));
        if self.monitor.ensure_installed()? {
            self.notices.push(format!("installed the monitor ({})", self.options.capture.name()));
        }
        Ok(())
    }

    fn version(&self, document: crate::view::Document, number: u64, is_partial: bool) -> Version {
        Version { epoch: self.header.epoch.as_str().into(), number, document, is_partial }
    }

    fn advance(&mut self) -> Result<()> {
        let outcome = match (self.cursor.clone(), &self.setback) {
            (Some(since), _) => self.follow(&since),
            (None, Some(setback)) if setback.at.elapsed() < SECOND => {
                return Err(setback.error.clone());
            }
            (None, _) => self.start_over(),
        };
        if let Err(error) = &outcome
            && self.cursor.is_none()
            && error.kind() != ErrorKind::Connection
        {
            self.setback =
                Some(Setback { error: error.clone(), backlog: None, at: Instant::now() });
        }
        if self.undelivered.is_empty()
            && !matches!(&outcome, Err(error) if matches!(error.kind(), ErrorKind::Connection | ErrorKind::Io))
        {
            self.keep_up()?;
        }
        outcome
    }

    /// What can wait until no delta does: stores the cursor, and lets the monitor prune.
    fn keep_up(&mut self) -> Result<()> {
        self.live.lock().as_mut().map(Live::prepare);
        if self.stored.elapsed() >= SECOND {
            self.save(None)?;
        }
        self.acknowledge()
    }

    fn acknowledge(&mut self) -> Result<()> {
        // With no stored cursor a restart recomputes, so no change need be kept for it.
        let stored = self.store.as_ref().and(self.header.cursor.as_ref());
        stored.or(self.cursor.as_ref()).map_or(Ok(()), |cursor| self.monitor.acknowledge(cursor))
    }

    fn follow(&mut self, since: &Cursor) -> Result<()> {
        // Under a steady stream of versions, this is the only chance.
        self.acknowledge()?;
        let mut connection = self.maintained.view.database.connection()?;
        let row_limit = self.live.lock().as_mut().map_or(0, Live::row_limit);
        let now = self.monitor.begin(&mut connection, false)?;
        let batch = self.monitor.read(&mut connection, since, &now, row_limit)?;
        if let Some(reason) = &batch.doubt {
            self.notices.push(format!("recomputing: {reason}"));
            self.cursor = None;
            drop(connection);
            return self.start_over();
        }
        let is_due = self.refreshed.is_none_or(|last| last.elapsed() >= self.options.refresh);
        if batch.tables.is_empty()
            && !(is_due && (self.maintained.grammar.drifts() || self.setback.is_some()))
        {
            connection.commit()?;
            self.cursor = Some(now);
            return self.setback.as_ref().map_or(Ok(()), |setback| Err(setback.error.clone()));
        }
        let backlog = match &self.setback {
            Some(setback) => setback.backlog.clone().map(|backlog| backlog.then(batch, row_limit)),
            None => Some(batch),
        };
        let applied = backlog.as_ref().map_or(Ok(None), |batch| self.apply(&mut connection, batch));
        match applied.transpose() {
            Some(outcome) => self.conclude(connection, now, outcome, backlog),
            None => {
                // The attempt may have aborted the transaction.
                let later = self.monitor.begin(&mut connection, false)?;
                if self.monitor.read(&mut connection, &now, &later, 0)?.doubt.is_some() {
                    self.cursor = None;
                    drop(connection);
                    return self.start_over();
                }
                let outcome = self.recompute(&mut connection);
                self.conclude(connection, later, outcome, None)
            }
        }
    }

    /// Plans the view again, repairs the monitor, and recomputes.
    fn start_over(&mut self) -> Result<()> {
        loop {
            self.maintained.view.database.forget_statements();
            self.install()?;
            let mut connection = self.maintained.view.database.connection()?;
            let now = self.monitor.begin(&mut connection, false)?;
            // Planned after the cursor, which then sees any later change of the schema.
            let View { database, program, options } = &self.maintained.view;
            let planned = Maintained::new(View::new(database, &program.grammar, options)?)?;
            if planned.fingerprint() == self.maintained.fingerprint() {
                self.maintained = planned;
                let outcome = self.recompute(&mut connection);
                return self.conclude(connection, now, outcome, None);
            }
            self.monitor = planned.monitor(self.options.capture, Some(&self.header.consumer))?;
            self.maintained = planned;
        }
    }

    fn show_partial(&self) -> impl FnMut(&Pool) + '_ {
        |pool| {
            if self.reader.is_shared() {
                self.reader.shown().upcoming =
                    Some(self.version(pool.document().clone(), self.header.version + 1, true));
            }
        }
    }

    fn evaluator<'a>(&'a self, connection: &'a mut Connection) -> Evaluator<'a> {
        let View { database, program, options } = &self.maintained.view;
        Evaluator::new(program, connection, Some(database), options.strategy)
    }

    fn apply(&mut self, connection: &mut Connection, batch: &Batch) -> Result<Option<Vec<Edited>>> {
        let mut live = self.live.lock();
        let Some(live) = live.as_mut() else { return Ok(None) };
        let applied =
            live.apply(&mut self.evaluator(connection), batch, true, &mut self.show_partial())?;
        Ok(applied.map(|applied| {
            self.work = applied.work;
            applied.edits
        }))
    }

    fn recompute(&mut self, connection: &mut Connection) -> Result<Vec<Edited>> {
        let grammar: Arc<DeltaGrammar> = self.maintained.grammar.clone();
        let (live, work) =
            Live::compute(&mut self.evaluator(connection), grammar, &mut self.show_partial())?;
        let edits = self.current().map_or(Vec::new(), |old| {
            diff::compare(&old.document, live.pool.document(), None).edits
        });
        self.work = work;
        self.live.replace(live);
        Ok(edits)
    }

    /// Moves the cursor to `now`, and makes a version if the view has reached it with changes.
    fn conclude(
        &mut self,
        connection: Connection,
        now: Cursor,
        outcome: Result<Vec<Edited>>,
        backlog: Option<Batch>,
    ) -> Result<()> {
        // The transaction only read, and the view has moved whether or not it ends well.
        drop(connection);
        let edited = match outcome {
            Err(error) if error.kind() == ErrorKind::Connection => return Err(error),
            outcome => {
                (self.cursor, self.refreshed) = (Some(now), Some(Instant::now()));
                self.setback = outcome.as_ref().err().map(|error| Setback {
                    error: error.clone(),
                    backlog,
                    at: Instant::now(),
                });
                outcome?
            }
        };
        let is_first = self.header.version == 0;
        let number = self.header.version + u64::from(is_first || !edited.is_empty());
        let (view, epoch) = (self.maintained.view.program.name(), self.header.epoch.clone());
        let delta =
            (!edited.is_empty()).then_some(Delta(Record { view, epoch, version: number, edited }));
        let document = self.live.lock().as_ref().map(|live| live.pool.document().clone());
        let version = document.map(|document| self.version(document, number, false));
        if let Some(version) = version.as_ref().filter(|_| number > self.header.version) {
            self.offer(version, delta.as_ref())?;
            self.header.version = number;
            if is_first {
                self.header.delivered = number;
            }
            self.save(delta.as_ref())?;
        }
        let previous = std::mem::replace(&mut self.reader.shown().current, version);
        drop(previous);
        self.undelivered.extend(delta);
        Ok(())
    }

    fn save(&mut self, delta: Option<&Delta>) -> Result<()> {
        let Some(store) = &mut self.store else { return Ok(()) };
        self.stored = Instant::now();
        let is_current = self.setback.is_none() && self.cursor.is_some();
        self.header.cursor = self.cursor.clone().filter(|_| is_current);
        let document = self
            .live
            .lock()
            .as_ref()
            .filter(|_| is_current)
            .map(|live| live.pool.document().clone());
        if document.is_some() {
            self.header.fingerprint = self.maintained.fingerprint().to_owned();
        }
        store.save(&self.header, document.as_ref(), delta)
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        if self.store.is_none() {
            // If the database is gone, the retention limit does this later.
            let _ = self.monitor.retire();
        }
    }
}

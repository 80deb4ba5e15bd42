//! Turns commits into batches of signed rows, by triggers or from the WAL.
//!
//! A cursor is a snapshot, because any counter would skip a transaction that commits late. The
//! batch between two cursors holds the transactions that the second sees and the first does not:
//!
//! ```text
//! writer 701   ├── insert a ─────────────────────────── commit ┤
//! writer 702        ├── insert b ── commit ┤
//! cursor     701:701:                        701:703:701          703:703:
//! batch                                      +b                   +a
//! ```
//!
//! The caller queries the tables in the cursor's own transaction, so batch and tables always agree.
//! Whatever could make a batch incomplete is marked in the cursor too, and gives a doubt instead.

mod batch;
mod cursor;
mod install;
mod layout;
mod log;
mod pgoutput;
mod status;
#[cfg(test)]
mod tests;
mod wal;

use std::time::{Duration, Instant};

use postgres::SimpleQueryMessage;
use serde::{Deserialize, Serialize};

use self::batch::Collector;
pub use self::batch::{Batch, TableChange};
pub use self::cursor::Cursor;
use self::layout::{Layout, Poll};
use crate::db::{Connection, Database};
use crate::{Error, ErrorKind, Result};

/// How long a watcher may be gone before its changes are no longer kept.
pub const DEFAULT_RETENTION: Duration = Duration::from_secs(24 * 60 * 60);
const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_secs(1);
/// Well under `deadlock_timeout`, so that in a deadlock we give way and the application does not.
const LIMIT_LOCK_WAIT: &str = "SET LOCAL lock_timeout = '200ms'";
/// How long to keep trying for a lock.
const PATIENCE: Duration = Duration::from_secs(30);

/// How changes are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Capture {
    /// Triggers write to a change log. Needs no superuser
    #[default]
    Triggers,
    /// Logical decoding. Needs wal_level = logical and the REPLICATION attribute
    Wal,
}

impl Capture {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Triggers => "triggers",
            Self::Wal => "wal",
        }
    }
}

pub struct Monitor {
    database: Database,
    capture: Capture,
    view: String,
    consumer: Option<String>,
    retention: Duration,
    tables: Vec<u32>,
    other_relations: Vec<u32>,
    functions: Vec<u32>,
    layout: Option<Layout>,
    /// The latest `begin`: its cursor, and what the consumer had acknowledged by then.
    begun: Option<(Cursor, Option<cursor::Snapshot>)>,
    last_acknowledged: Option<Instant>,
    slot: wal::Slot,
}

impl Monitor {
    /// A monitor of `tables`, with their partitions and inheritance children. It does not touch the
    /// database yet. Only a named `consumer` can [`read`](Self::read); changes are kept for it.
    pub fn new(
        database: &Database,
        capture: Capture,
        tables: &[u32],
        consumer: Option<&str>,
    ) -> Result<Self> {
        let tables = sorted(tables);
        let view = format!("tables {tables:?}");
        Ok(Self {
            database: database.clone(),
            capture,
            slot: wal::Slot::new(consumer.unwrap_or_default(), &view),
            view,
            consumer: consumer.map(str::to_owned),
            retention: DEFAULT_RETENTION,
            tables,
            other_relations: Vec::new(),
            functions: Vec::new(),
            layout: None,
            begun: None,
            last_acknowledged: None,
        })
    }

    /// Names the view, which `status` shows and `uninstall` goes by. Every command must give one
    /// grammar the same name. Without one, a view is known only by the oids of its tables.
    pub fn name_view(&mut self, name: &str) {
        self.view = name.to_owned();
        self.slot = wal::Slot::new(self.consumer.as_deref().unwrap_or_default(), name);
        self.layout = None;
    }

    /// Sets how long this consumer may be gone before it has to recompute.
    pub fn retention(&mut self, limit: Duration) {
        self.retention = limit;
    }

    /// Makes it a doubt when one of these views or functions is redefined or refreshed. The
    /// policies, enums and composite types of every relation are covered unasked.
    pub fn also_depend_on(&mut self, relations: &[u32], functions: &[u32]) {
        self.other_relations = sorted(&[&self.other_relations, relations].concat());
        self.functions = sorted(&[&self.functions, functions].concat());
        self.layout = None;
    }

    /// Opens a `REPEATABLE READ` transaction, which the caller ends with `commit` or `rollback`.
    /// Unless the schema has changed, this is one round trip.
    pub fn begin(&mut self, connection: &mut Connection, writable: bool) -> Result<Cursor> {
        let begin = match writable {
            true => {
                "BEGIN ISOLATION LEVEL REPEATABLE READ, READ WRITE; SET LOCAL pleach.read_own = on"
            }
            false => "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY",
        };
        connection.rollback()?;
        let mut opened = patiently(|| self.open(connection, begin));
        if opened.as_ref().is_err_and(is_missing_object) {
            // A table may only have a new name.
            connection.rollback()?;
            self.layout = None;
            opened = patiently(|| self.open(connection, begin));
        }
        let begun = match opened {
            Ok(begun) => begun,
            Err(error) if is_missing_object(&error) => {
                connection.begin(begin)?;
                self.layout = None;
                (Cursor::faulty(format!("the monitor is not in place: {}", error.message())), None)
            }
            Err(error) => {
                let _ = connection.rollback();
                return Err(error);
            }
        };
        Ok(self.begun.insert(begun).0.clone())
    }

    fn open(
        &mut self,
        connection: &mut Connection,
        begin: &str,
    ) -> Result<(Cursor, Option<cursor::Snapshot>)> {
        let mut layout = match self.layout.take() {
            Some(layout) => layout,
            None => Layout::survey(self, connection)?,
        };
        // TRUNCATE and rewrites look empty to older snapshots, so the locks come before the snapshot.
        let sql = format!(
            "{begin}; {LIMIT_LOCK_WAIT}; {}; SET LOCAL lock_timeout TO DEFAULT; {}",
            layout.lock_sql, layout.poll_sql
        );
        let mut poll = Poll::parse(&connection.begin_with(|client| client.simple_query(&sql))?)?;
        if poll.marks != layout.marks {
            layout = Layout::survey(self, connection)?;
            poll = Poll::parse(&connection.simple_query(&layout.poll_sql)?)?;
            layout.marks.clone_from(&poll.marks);
        }
        Ok((self.layout.insert(layout).cursor(&poll), poll.acknowledged))
    }

    /// The changes that `now` sees and `since` does not. `now` is the cursor of the open transaction.
    pub fn read(
        &mut self,
        connection: &mut Connection,
        since: &Cursor,
        now: &Cursor,
        row_limit: usize,
    ) -> Result<Batch> {
        if let Some(reason) = since.doubt_before(now) {
            return Ok(Batch::doubtful(reason));
        }
        let (Some(layout), Some((_, Some(acknowledged)))) = (&self.layout, &self.begun) else {
            return Ok(Batch::doubtful(
                "no changes are kept for this watcher: it was gone for too long, or the server has restarted",
            ));
        };
        if since.enrolment != now.enrolment || !since.snapshot.covers(acknowledged) {
            return Ok(Batch::doubtful("the changes since the last version are no longer kept"));
        }
        if since.snapshot == now.snapshot {
            return Ok(Batch::default());
        }
        let mut collector = Collector::new(layout, since, now, row_limit);
        match self.capture {
            Capture::Triggers => {
                log::read(connection, &since.snapshot.unseen_until(&now.snapshot), &mut collector)?
            }
            Capture::Wal => {
                let span = (&since.snapshot, &now.snapshot);
                if let Some(loss) = self.slot.read(&self.database, span, &mut collector)? {
                    return Ok(Batch::doubtful(loss));
                }
            }
        }
        Ok(collector.finish())
    }

    /// A monitor that can [`read_own`](Self::read_own) in the transaction that this one has begun.
    pub fn for_own_changes(&self) -> Result<Self> {
        let blank = Self::new(&self.database, self.capture, &self.tables, None)?;
        Ok(Self { layout: self.layout.clone(), begun: self.begun.clone(), ..blank })
    }

    /// All that the open, writable transaction has changed so far. Its deferred constraints and
    /// triggers are run first, since they could change more. Needs [`Capture::Triggers`].
    pub fn read_own(&mut self, connection: &mut Connection, row_limit: usize) -> Result<Batch> {
        let (Some(layout), Some((since, _)), Capture::Triggers) =
            (&self.layout, &self.begun, self.capture)
        else {
            return Ok(Batch::doubtful("the trigger monitor is not in place"));
        };
        let sql = format!(
            "SET CONSTRAINTS ALL IMMEDIATE; {}; \
             SELECT pg_current_xact_id_if_assigned(), current_setting('pleach.read_own', true)",
            layout.poll_sql
        );
        let messages = connection.simple_query(&sql)?;
        let now = layout.cursor(&Poll::parse(&messages)?);
        let own = rows(&messages).last();
        if let Some(reason) = since.doubt_before(&now) {
            return Ok(Batch::doubtful(reason));
        }
        if own.and_then(|row| row.get(1)) != Some("on") {
            return Ok(Batch::doubtful("the transaction has reset the session's settings"));
        }
        let Some(xid) = own.and_then(|row| row.get(0)?.parse().ok()) else {
            return Ok(Batch::default());
        };
        let mut collector = Collector::new(layout, since, &now, row_limit);
        log::read(connection, &[(xid, xid)], &mut collector)?;
        Ok(collector.finish())
    }

    /// Says that nothing from before `cursor` will be asked for again, and that the consumer is
    /// still there. Call it outside the transaction; it acts about once a second at most.
    pub fn acknowledge(&mut self, cursor: &Cursor) -> Result<()> {
        let interval = ACKNOWLEDGE_INTERVAL.min(self.retention / 10);
        let too_soon = self.last_acknowledged.is_some_and(|last| last.elapsed() < interval);
        let Some(enrolment) = cursor.enrolment.as_deref().filter(|_| !too_soon) else {
            return Ok(());
        };
        self.last_acknowledged = Some(Instant::now());
        match self.record_progress(enrolment, &cursor.snapshot) {
            // The next read will have a doubt, which leads to the repair.
            Err(error) if is_missing_object(&error) => Ok(()),
            outcome => outcome,
        }
    }

    fn record_progress(&mut self, enrolment: &str, seen: &cursor::Snapshot) -> Result<()> {
        let advance = match self.capture {
            Capture::Triggers => None,
            Capture::Wal => self.slot.plan_advance(&self.database, seen)?,
        };
        // Recorded before the slot moves, so that an older cursor is never taken for complete.
        let insist = advance.as_ref().is_some_and(|advance| advance.passes_changes);
        let mut connection = self.database.connection()?;
        connection.begin(install::BEGIN)?;
        let statement = connection.prepare_cached(
            "SELECT pleach_monitor.acknowledge($1::text::uuid, $2::text::pg_snapshot, \
                    make_interval(secs => $3), $4), pleach_monitor.drop_abandoned_slots()",
        )?;
        let retention = self.retention.as_secs_f64();
        let row = connection
            .query_one(&statement, &[&enrolment, &seen.to_string(), &retention, &insist])?;
        connection.commit()?;
        match advance {
            Some(advance) if row.get(0) => self.slot.advance(&self.database, &advance),
            _ => Ok(()),
        }
    }
}

fn sorted(oids: &[u32]) -> Vec<u32> {
    oids.iter().copied().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

fn rows(messages: &[SimpleQueryMessage]) -> impl Iterator<Item = &postgres::SimpleQueryRow> {
    messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(row),
        _ => None,
    })
}

/// Whether a table, function or schema is gone, or is no longer ours to use.
fn is_missing_object(error: &Error) -> bool {
    matches!(error.sql_state(), Some("42P01" | "42883" | "3F000" | "42501" | "42809"))
}

/// Repeats `attempt` while it runs into [`LIMIT_LOCK_WAIT`]. The pauses let the application's
/// statements through, which queue up behind a lock that we wait for.
fn patiently<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if matches!(error.sql_state(), Some("55P03" | "40P01")) => {
                if start.elapsed() > PATIENCE {
                    let message = format!("a table has been locked for over {PATIENCE:?}");
                    return Err(Error::new(ErrorKind::Connection, message)
                        .help("look for a long transaction or a vacuum in pg_stat_activity"));
                }
                std::thread::sleep((start.elapsed() / 4).min(Duration::from_secs(1)));
            }
            outcome => return outcome,
        }
    }
}

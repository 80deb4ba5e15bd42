//! Reads changes from a logical replication slot.
//!
//! The order of commits in the WAL is not the order in which they become visible. So reading only
//! peeks, and keeps the transactions that lie between the two snapshots. Later the slot advances to
//! just before the first commit that the acknowledged snapshot does not see.

use std::collections::HashMap;

use postgres::fallible_iterator::FallibleIterator;
use postgres::types::PgLsn;

use super::PATIENCE;
use super::batch::Collector;
use super::cursor::Snapshot;
use super::pgoutput::Message;
use crate::db::{Connection, Database};
use crate::{Error, ErrorKind, Result};

const PEEK: &str = "SELECT data FROM pg_logical_slot_peek_binary_changes(pleach_monitor.slot($1), \
    $2, NULL, 'proto_version', '1', 'publication_names', pleach_monitor.publication($3))";

/// A commit with `synchronous_commit = off` is visible before it is flushed, and only flushed WAL
/// is decoded. A commit of our own flushes all that precedes it.
const FLUSH: &str = "SET LOCAL synchronous_commit = local; \
    SELECT pg_logical_emit_message(true, 'pleach', '') \
     WHERE pg_current_wal_flush_lsn() < pg_current_wal_insert_lsn()";

pub struct Slot {
    consumer: String,
    view: String,
    /// Decoding throws away a session's cached plans, so it gets a connection to itself.
    connection: Option<Connection>,
    /// Whether decoding has failed in a way that only a new slot mends.
    broken: bool,
}

/// Where the slot can move to.
pub struct Advance {
    position: PgLsn,
    pub passes_changes: bool,
}

impl Slot {
    pub fn new(consumer: &str, view: &str) -> Self {
        Self {
            consumer: consumer.to_owned(),
            view: view.to_owned(),
            connection: None,
            broken: false,
        }
    }

    /// For after a doubt, which may stem from a restart that the connection has not survived.
    pub fn disconnect(&mut self) {
        self.connection = None;
    }

    pub fn is_usable(&self, connection: &mut Connection) -> Result<bool> {
        let sql = "SELECT FROM pg_replication_slots WHERE slot_name = pleach_monitor.slot($1) \
                      AND wal_status <> 'lost' AND confirmed_flush_lsn IS NOT NULL";
        Ok(!self.broken && connection.query_opt(sql, &[&self.consumer])?.is_some())
    }

    pub fn exists(&self, connection: &mut Connection) -> Result<bool> {
        let sql = "SELECT FROM pleach_monitor.slots WHERE slot_name = pleach_monitor.slot($1)";
        Ok(connection.query_opt(sql, &[&self.consumer])?.is_some())
    }

    pub fn create(&mut self, connection: &mut Connection) -> Result<()> {
        let limit = PATIENCE.as_millis();
        connection
            .begin(&format!("{}; SET LOCAL statement_timeout = {limit}", super::install::BEGIN))?;
        let sql =
            "SELECT FROM pg_create_logical_replication_slot(pleach_monitor.slot($1), 'pgoutput')";
        connection.execute(sql, &[&self.consumer]).map_err(|cause| match Error::from(cause) {
            error if error.sql_state() == Some("57014") => {
                Error::new(ErrorKind::Connection, "cannot create a replication slot yet")
                    .note("it has to wait for every transaction on the server that has written")
            }
            error => error,
        })?;
        self.broken = false;
        connection.commit()
    }

    /// Collects the changes between two snapshots, or returns why they are lost.
    pub fn read(
        &mut self,
        database: &Database,
        (since, now): (&Snapshot, &Snapshot),
        collector: &mut Collector<'_>,
    ) -> Result<Option<String>> {
        self.with_connection(database, |connection| Ok(connection.batch_execute(FLUSH)?))?;
        let leaves = &collector.layout.leaves;
        let mut wanted = false;
        // Not so if the table has a generated column, which is not published.
        let mut has_all_columns = HashMap::new();
        self.peek(database, PEEK, None, |message| match message {
            Message::Begin { xid, .. } => wanted = now.sees_short(xid) && !since.sees_short(xid),
            Message::Relation { oid, columns } => {
                has_all_columns
                    .insert(oid, leaves.get(&oid).is_some_and(|it| it.columns == columns));
            }
            Message::Change { oid, rows } if wanted => match rows {
                Some(rows) if has_all_columns.get(&oid) == Some(&true) => {
                    rows.iter().for_each(|(values, sign)| collector.add(oid, values, *sign));
                }
                _ => collector.give_up(oid),
            },
            _ => {}
        })
    }

    /// How far the slot can move without passing a commit that `seen` does not see.
    pub fn plan_advance(
        &mut self,
        database: &Database,
        seen: &Snapshot,
    ) -> Result<Option<Advance>> {
        let sql = "SELECT pg_current_wal_flush_lsn() FROM pg_replication_slots \
                    WHERE slot_name = pleach_monitor.slot($1) \
                      AND confirmed_flush_lsn < pg_current_wal_flush_lsn()";
        let consumer = self.consumer.clone();
        let behind = self.with_connection(database, |it| Ok(it.query_opt(sql, &[&consumer])?))?;
        let Some(flushed) = behind.map(|row| row.get(0)) else { return Ok(None) };
        let (mut first_unseen, mut passes_changes) = (None, false);
        let beginnings = format!("{PEEK} WHERE get_byte(data, 0) = ascii('B')");
        let loss = self.peek(database, &beginnings, Some(flushed), |message| {
            if let (Message::Begin { commit_position, xid }, None) = (message, first_unseen) {
                passes_changes |= seen.sees_short(xid);
                first_unseen = (!seen.sees_short(xid)).then(|| commit_position.into());
            }
        })?;
        let position = first_unseen.unwrap_or(flushed);
        Ok(loss.is_none().then_some(Advance { position, passes_changes }))
    }

    pub fn advance(&mut self, database: &Database, advance: &Advance) -> Result<()> {
        let sql = "SELECT pg_replication_slot_advance(slot_name, $2) FROM pg_replication_slots \
                    WHERE slot_name = pleach_monitor.slot($1) AND confirmed_flush_lsn < $2";
        let consumer = self.consumer.clone();
        self.with_connection(database, |it| Ok(it.execute(sql, &[&consumer, &advance.position])?))?;
        Ok(())
    }

    /// Hands the messages to `visit`. Returns the reason if the slot has become useless.
    fn peek(
        &mut self,
        database: &Database,
        sql: &str,
        until: Option<PgLsn>,
        mut visit: impl FnMut(Message),
    ) -> Result<Option<String>> {
        let (consumer, view) = (self.consumer.clone(), self.view.clone());
        let outcome = self.with_connection(database, |connection| {
            let statement = connection.prepare_cached(sql)?;
            let parameters: [&dyn postgres::types::ToSql; 3] = [&consumer, &until, &view];
            let mut rows = connection.query_raw(&statement, parameters)?;
            while let Some(row) = rows.next()? {
                visit(Message::parse(row.try_get(0)?).ok_or_else(|| {
                    Error::new(ErrorKind::Database, "pgoutput sent a malformed message")
                })?);
            }
            Ok(())
        });
        match outcome {
            // The slot or the publication does not exist, or the WAL has been removed.
            Err(error) if matches!(error.sql_state(), Some("42704" | "55000" | "58P01")) => {
                self.broken = true;
                Ok(Some(format!("the replication slot is lost: {}", error.message())))
            }
            outcome => outcome.map(|()| None),
        }
    }

    /// A connection on which something has failed is not kept, since it may be broken.
    fn with_connection<T>(
        &mut self,
        database: &Database,
        work: impl FnOnce(&mut Connection) -> Result<T>,
    ) -> Result<T> {
        let mut connection = self.connection.take().map_or_else(|| database.connection(), Ok)?;
        let result = work(&mut connection)?;
        self.connection = Some(connection);
        Ok(result)
    }
}

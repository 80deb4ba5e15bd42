//! What the monitor holds in a database, and how far its watchers are behind.

use std::fmt::{self, Display};

use indicatif::HumanBytes;
use serde::Serialize;

use super::Monitor;
use super::install::{Presence, presence};
use crate::Result;

/// Whether the view is captured is judged in the modes that it was installed with, if any.
const TABLES: &str = "
    SELECT DISTINCT member::regclass::text, mode, pleach_monitor.is_captured(member, $2, mode)
      FROM pleach_monitor.members($1),
           unnest(coalesce((SELECT array_agg(capture) FROM pleach_monitor.uses WHERE view = $2), ARRAY[$3])) mode
     WHERE kind = 'r' ORDER BY 1, 2";

const WATCHERS: &str = "
    SELECT name, view, capture, name IN (SELECT name FROM pleach_monitor.live_consumers),
           to_char(expires, 'YYYY-MM-DD\"T\"HH24:MI:SS\"Z\"'),
           CASE capture WHEN 'triggers' THEN (
             SELECT coalesce(sum(size), 0) FROM pleach_monitor.changes
              WHERE NOT pg_visible_in_snapshot(xid::text::xid8, acknowledged)
                AND relation IN (SELECT member FROM pleach_monitor.uses u, pleach_monitor.members(relations)
                                  WHERE u.view = c.view)) END,
           (SELECT (pg_current_wal_lsn() - confirmed_flush_lsn)::bigint FROM pleach_monitor.slots
             WHERE slot_name = pleach_monitor.slot(name))
      FROM pleach_monitor.consumers c ORDER BY view, name";

const SIZES: &str = "
    SELECT ARRAY(SELECT DISTINCT view FROM pleach_monitor.uses ORDER BY 1),
           (SELECT coalesce(sum(size), 0) FROM pleach_monitor.changes),
           pg_total_relation_size('pleach_monitor.log'),
           (SELECT (pg_current_wal_lsn() - min(restart_lsn))::bigint FROM pleach_monitor.slots),
           current_setting('max_slot_wal_keep_size') = '-1'";

#[derive(Debug, Default, Serialize)]
pub struct Status {
    pub installed: bool,
    /// Every view that uses the monitor.
    pub views: Vec<String>,
    /// The tables of the view that was asked about.
    pub tables: Vec<TableStatus>,
    pub watchers: Vec<WatcherStatus>,
    pub log_rows: i64,
    pub log_bytes: i64,
    /// The WAL that the server keeps for our slots, if there are any.
    pub wal_bytes: Option<i64>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct TableStatus {
    pub name: String,
    pub capture: String,
    pub captured: bool,
}

#[derive(Debug, Serialize)]
pub struct WatcherStatus {
    pub name: String,
    pub view: String,
    pub capture: String,
    /// False once it will have to recompute.
    pub live: bool,
    pub kept_until: String,
    pub rows_behind: Option<i64>,
    pub bytes_behind: Option<i64>,
}

impl Monitor {
    /// Changes nothing.
    pub fn status(&self) -> Result<Status> {
        let mut connection = self.primary()?;
        let mut status = Status::default();
        match presence(&mut connection)? {
            Presence::Absent => return Ok(status),
            Presence::Damaged => {
                status.warnings.push("parts of it remain; install or uninstall it".to_owned());
                return Ok(status);
            }
            Presence::Whole => status.installed = true,
        }
        for row in connection.query(TABLES, &[&self.tables, &self.view, &self.capture.name()])? {
            let (name, capture, captured) = (row.get(0), row.get(1), row.get(2));
            status.tables.push(TableStatus { name, capture, captured });
        }
        for row in connection.query(WATCHERS, &[])? {
            status.watchers.push(WatcherStatus {
                name: row.get(0),
                view: row.get(1),
                capture: row.get(2),
                live: row.get(3),
                kept_until: row.get(4),
                rows_behind: row.get(5),
                bytes_behind: row.get(6),
            });
        }
        let row = connection.query_one(SIZES, &[])?;
        (status.views, status.log_rows) = (row.get(0), row.get(1));
        (status.log_bytes, status.wal_bytes) = (row.get(2), row.get(3));
        if status.wal_bytes.is_some() && row.get(4) {
            let warning =
                "set max_slot_wal_keep_size, or a stopped watcher's slot can fill the disk";
            status.warnings.push(warning.to_owned());
        }
        Ok(status)
    }
}

impl Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = |bytes: i64| HumanBytes(bytes.max(0) as u64);
        if self.installed {
            writeln!(f, "views    {}", self.views.join(", "))?;
            writeln!(f, "log      {} rows, {}", self.log_rows, size(self.log_bytes))?;
        } else {
            writeln!(f, "The monitor is not installed.")?;
        }
        if let Some(bytes) = self.wal_bytes {
            writeln!(f, "WAL      {} kept for slots", size(bytes))?;
        }
        for TableStatus { name, capture, captured } in &self.tables {
            let state = if *captured { "captured" } else { "NOT captured" };
            writeln!(f, "table    {name}: {state} by {capture}")?;
        }
        for watcher in &self.watchers {
            write!(f, "watcher  {} of {}: ", watcher.name, watcher.view)?;
            let rows = watcher.rows_behind.map(|rows| format!("{rows} rows"));
            match rows.or(watcher.bytes_behind.map(|bytes| size(bytes).to_string())) {
                Some(lag) if watcher.live => {
                    writeln!(f, "{lag} behind, kept until {}", watcher.kept_until)?
                }
                _ => writeln!(f, "will recompute when it returns")?,
            }
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}

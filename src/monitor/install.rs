//! Puts the objects of `sql/` into a database, and takes them out again.

use super::{Capture, LIMIT_LOCK_WAIT, Monitor, is_missing_object, patiently};
use crate::db::{Connection, quote_identifier, quote_literal};
use crate::{Error, ErrorKind, Result};

/// The version that `sql/schema.sql` writes to `pleach_monitor.format`.
pub const FORMAT: i32 = 1;
const OLDEST_SERVER: i32 = 14;

/// Spelled out, because the role's default could be another isolation level.
pub const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED, READ WRITE";

/// Running it again restores whatever has been dropped.
const OBJECTS: &str = concat!(
    include_str!("../../sql/schema.sql"),
    "\n",
    include_str!("../../sql/triggers.sql"),
    "\n",
    include_str!("../../sql/consumers.sql"),
    "\n",
    include_str!("../../sql/wal.sql"),
    "\n",
    include_str!("../../sql/install.sql"),
    "\n",
    include_str!("../../sql/poll.sql"),
);

/// The lock of `pleach_monitor.take_turn`, which may not exist yet.
const TAKE_TURN: &str = "SELECT pg_advisory_xact_lock(1886152033, 1)";

#[derive(PartialEq)]
pub enum Presence {
    Absent,
    Damaged,
    Whole,
}

impl Monitor {
    /// Installs or repairs the capture, and has changes kept for the consumer from now on. True if
    /// the capture needed it; enrolling the consumer does not count.
    pub fn ensure_installed(&mut self) -> Result<bool> {
        let mut connection = self.primary()?;
        self.check_server(&mut connection)?;
        let changed = in_turn(&mut connection, |connection| {
            let incomplete = presence(connection)? != Presence::Whole;
            if incomplete {
                connection.batch_execute(OBJECTS)?;
            }
            let call = self.install_call(connection)?;
            Ok(connection.query_one(&call, &[])?.get::<_, bool>(0) || incomplete)
        });
        let changed = changed.map_err(|error| match error.sql_state() {
            Some("42501") => error.note("while installing the monitor").help(
                "have the tables' owner run the SQL that `pleach monitor install --print` shows",
            ),
            _ => error,
        })?;
        self.layout = None;
        self.slot.disconnect();
        self.enrol(&mut connection)?;
        Ok(changed)
    }

    /// A connection, unless it is to a standby.
    pub(super) fn primary(&self) -> Result<Connection> {
        let mut connection = self.database.connection()?;
        if connection.query_one("SELECT pg_is_in_recovery()", &[])?.get(0) {
            let error = Error::new(ErrorKind::Database, "changes cannot be followed on a standby");
            return Err(error.help("connect to the primary"));
        }
        Ok(connection)
    }

    fn check_server(&self, connection: &mut Connection) -> Result<()> {
        let server = connection.query_one(
            "SELECT current_setting('server_version_num')::int / 10000, \
                    current_setting('wal_level') = 'logical', rolsuper OR rolreplication \
               FROM pg_roles WHERE rolname = current_user",
            &[],
        )?;
        let refuse = |reason: &str| Error::new(ErrorKind::Database, reason);
        let decodes = self.capture == Capture::Wal;
        if server.get::<_, i32>(0) < OLDEST_SERVER {
            Err(refuse(&format!("following changes needs PostgreSQL {OLDEST_SERVER} or later")))
        } else if decodes && !server.get::<_, bool>(1) {
            Err(refuse("--capture wal needs wal_level = logical")
                .help("set it and restart the server, or use --capture triggers"))
        } else if decodes && self.consumer.is_some() && !server.get::<_, bool>(2) {
            Err(refuse("--capture wal needs a role with the REPLICATION attribute")
                .help("run ALTER ROLE … REPLICATION, or use --capture triggers"))
        } else {
            Ok(())
        }
    }

    fn enrol(&mut self, connection: &mut Connection) -> Result<()> {
        let Some(consumer) = self.consumer.clone() else {
            return in_turn(
                connection,
                |it| Ok(it.batch_execute("SELECT pleach_monitor.prune()")?),
            );
        };
        let decodes = self.capture == Capture::Wal;
        let needs_slot = in_turn(connection, |connection| {
            if decodes && !self.slot.is_usable(connection)? {
                connection.execute("SELECT pleach_monitor.retire($1)", &[&consumer])?;
            }
            connection.batch_execute("SELECT pleach_monitor.drop_abandoned_slots()")?;
            connection.execute(
                "SELECT pleach_monitor.enrol($1, $2, $3, make_interval(secs => $4))",
                &[&consumer, &self.view, &self.capture.name(), &self.retention.as_secs_f64()],
            )?;
            Ok(decodes && !self.slot.exists(connection)?)
        })?;
        if needs_slot { self.slot.create(connection) } else { Ok(()) }
    }

    fn install_call(&self, connection: &mut Connection) -> Result<String> {
        let names = connection.query(
            "SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_class \
              WHERE oid = ANY ($1) ORDER BY 1",
            &[&self.tables],
        )?;
        let names: Vec<_> = names.iter().map(|row| quote_literal(row.get(0))).collect();
        Ok(format!(
            "SELECT pleach_monitor.install({}, '{}', ARRAY[{}]::regclass[])",
            quote_literal(&self.view),
            self.capture.name(),
            names.join(", ")
        ))
    }

    /// A script with which an administrator installs the capture for the connected role.
    pub fn install_sql(&self) -> Result<String> {
        let mut connection = self.database.connection()?;
        let call = self.install_call(&mut connection)?;
        let role = connection.query_one("SELECT current_user::text", &[])?;
        let role = quote_identifier(role.get(0));
        Ok(format!(
            "BEGIN;\nSET LOCAL lock_timeout = '2s';\n\n{OBJECTS}\n{call};\n\
             GRANT USAGE ON SCHEMA pleach_monitor TO {role};\nCOMMIT;\n"
        ))
    }

    /// Stops keeping changes for the consumer, which will not come back.
    pub fn retire(&mut self) -> Result<()> {
        let Some(consumer) = &self.consumer else { return Ok(()) };
        let retired = in_turn(&mut self.database.connection()?, |connection| {
            connection.execute("SELECT pleach_monitor.retire($1)", &[consumer])?;
            Ok(connection.batch_execute("SELECT pleach_monitor.drop_abandoned_slots()")?)
        });
        retired.or_else(|error| if is_missing_object(&error) { Ok(()) } else { Err(error) })
    }

    /// Removes the view's capture, in either mode, and its consumers. Returns the other views that
    /// use the monitor. If there are none, nothing of it is left.
    pub fn uninstall(&mut self) -> Result<Vec<String>> {
        self.layout = None;
        in_turn(&mut self.primary()?, |connection| {
            match presence(connection)? {
                Presence::Absent => return Ok(Vec::new()),
                Presence::Damaged => connection.batch_execute(OBJECTS)?,
                Presence::Whole => {}
            }
            connection.execute("SELECT pleach_monitor.uninstall($1)", &[&self.view])?;
            connection.batch_execute("SELECT pleach_monitor.drop_abandoned_slots()")?;
            let others = connection
                .query("SELECT DISTINCT view FROM pleach_monitor.uses ORDER BY 1", &[])?;
            if others.is_empty() {
                refuse_to_leave_slots(connection)?;
                connection.batch_execute("DROP SCHEMA pleach_monitor CASCADE")?;
            }
            Ok(others.iter().map(|row| row.get(0)).collect())
        })
    }
}

/// A slot that nobody knows of any more would fill the disk.
fn refuse_to_leave_slots(connection: &mut Connection) -> Result<()> {
    match connection.query_opt("SELECT slot_name::text FROM pleach_monitor.slots LIMIT 1", &[])? {
        Some(slot) => {
            let message = format!("cannot drop the replication slot {}", slot.get::<_, &str>(0));
            Err(Error::new(ErrorKind::Database, message)
                .help("stop its watcher, and uninstall as a role with the REPLICATION attribute"))
        }
        None => Ok(()),
    }
}

/// Runs `work` in a transaction that waits only briefly for locks, and while no other does the like.
fn in_turn<T>(
    connection: &mut Connection,
    mut work: impl FnMut(&mut Connection) -> Result<T>,
) -> Result<T> {
    patiently(|| {
        connection.begin(&format!("{BEGIN}; {LIMIT_LOCK_WAIT}; {TAKE_TURN}"))?;
        let outcome = work(connection);
        // A failed attempt must let go of its locks before the pause.
        let ended = if outcome.is_ok() { connection.commit() } else { connection.rollback() };
        outcome.and_then(|result| ended.map(|()| result))
    })
}

/// Fails for a format that this version does not know.
pub fn presence(connection: &mut Connection) -> Result<Presence> {
    let found = connection.query_opt(
        "SELECT ARRAY(SELECT relname::text FROM pg_class WHERE relnamespace = n.oid \
                      UNION SELECT proname::text FROM pg_proc WHERE pronamespace = n.oid) \
           FROM pg_namespace n WHERE nspname = 'pleach_monitor'",
        &[],
    )?;
    let Some(found) = found else { return Ok(Presence::Absent) };
    let names: Vec<&str> = found.get(0);
    if names.contains(&"format") {
        let row = connection.query_one("SELECT max(version) FROM pleach_monitor.format", &[])?;
        if let Some(format) = row.get::<_, Option<i32>>(0).filter(|&format| format > FORMAT) {
            let message = format!("the monitor in this database has format {format}, not {FORMAT}");
            return Err(Error::new(ErrorKind::Database, message).help("use a newer Pleach"));
        }
    }
    let mut created = OBJECTS
        .lines()
        .filter(|line| line.starts_with("CREATE "))
        .filter_map(|line| line.split_once("pleach_monitor.")?.1.split([' ', '(']).next());
    Ok(if created.all(|name| names.contains(&name)) { Presence::Whole } else { Presence::Damaged })
}

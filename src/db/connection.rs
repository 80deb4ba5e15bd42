//! The connection pool.
//!
//! r2d2 connects on a thread of its own and retries until a timeout, which hides the cause of a
//! failure. So its pool holds *seats*, which cannot fail, and whoever draws an empty seat connects.

use std::collections::HashMap;
use std::convert::Infallible;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use postgres::{Client, Statement};
use scheduled_thread_pool::{OnPoolDropBehavior, ScheduledThreadPool};

use super::conninfo::Conninfo;
use super::session::Connector;
use crate::{Error, ErrorKind, Result};

const MAX_CONNECTIONS: u32 = 64;
const MAX_CACHED_STATEMENTS: usize = 2_000;

/// How often any connection has broken. The driver does not reliably say which, and a server that
/// restarts breaks them all, so each one is tested at its next checkout.
static BREAKS: AtomicU64 = AtomicU64::new(0);

pub(super) fn note_break() {
    BREAKS.fetch_add(1, Ordering::Relaxed);
}

/// A PostgreSQL database. Clones share one pool of connections, which are opened when first needed.
///
/// ```
/// let database = pleach::Database::connect("postgresql://ann:secret@localhost/shop")?;
/// assert!(!format!("{database:?}").contains("secret"));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct Database {
    connector: Arc<Connector>,
    seats: r2d2::Pool<Seats>,
    /// How often the prepared statements have been outdated.
    schema_changes: Arc<AtomicU64>,
}

impl Database {
    /// The database that `conninfo` names: a `postgresql://` URL, `key=value` pairs, or a bare
    /// database name. As in psql, the `PG*` variables and the password file fill in the rest.
    ///
    /// This fails only if `conninfo` is malformed. The server is first contacted when it is used.
    pub fn connect(conninfo: &str) -> Result<Self> {
        let conninfo = Conninfo::parse(conninfo)?.with_defaults(|name| std::env::var(name).ok());
        // By default three threads would outlive the pool, until its next sweep for idle seats.
        let housekeeper = ScheduledThreadPool::builder()
            .num_threads(1)
            .thread_name_pattern("pleach-pool")
            .on_drop_behavior(OnPoolDropBehavior::DiscardPendingScheduled);
        let connector = Arc::new(Connector::new(conninfo)?);
        let seats = r2d2::Pool::builder()
            .thread_pool(Arc::new(housekeeper.build()))
            .max_size(MAX_CONNECTIONS)
            .min_idle(Some(0))
            .max_lifetime(None)
            .test_on_check_out(false)
            .build_unchecked(Seats);
        Ok(Self { connector, seats, schema_changes: Arc::default() })
    }

    /// The database that the environment names: `DATABASE_URL`, else the `PG*` variables, else the
    /// private server of `pleach db start` if it runs.
    pub fn from_env() -> Result<Self> {
        let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        if let Some(url) = variable("DATABASE_URL") {
            return Self::connect(&url).map_err(|error| error.note("in DATABASE_URL"));
        }
        let naming = ["PGHOST", "PGHOSTADDR", "PGPORT", "PGDATABASE", "PGUSER", "PGSERVICE"];
        if naming.into_iter().any(|name| variable(name).is_some()) {
            return Self::connect("");
        }
        match super::PrivateServer::from_env().ok().and_then(|server| server.url()) {
            Some(url) => Self::connect(&url),
            None => Err(Error::new(ErrorKind::Connection, "no database is named")
                .help("give --db URL, set DATABASE_URL, or run `pleach db start`")),
        }
    }

    /// Has every connection prepare its statements anew from its next use on.
    pub(crate) fn forget_statements(&self) {
        self.schema_changes.fetch_add(1, Ordering::Relaxed);
    }

    /// A connection outside any transaction. Dropping it gives it back.
    pub(crate) fn connection(&self) -> Result<Connection> {
        let mut seat = self.seats.get().map_err(|_| {
            Error::new(ErrorKind::Limit, format!("all {MAX_CONNECTIONS} connections are in use"))
        })?;
        let breaks = BREAKS.load(Ordering::Relaxed);
        let alive = seat.take().and_then(|mut session| {
            let alive =
                session.breaks_before == breaks || session.client.check_connection().is_ok();
            alive.then_some(session)
        });
        let session = match alive {
            Some(session) => Session { breaks_before: breaks, ..session },
            None => Session {
                client: self.connector.open()?,
                statements: HashMap::new(),
                breaks_before: breaks,
                schema_changes: 0,
            },
        };
        let schema_changes = self.schema_changes.load(Ordering::Relaxed);
        let is_outdated = session.schema_changes != schema_changes;
        *seat = Some(Session { schema_changes, ..session });
        let mut connection = Connection { seat, in_transaction: false, is_discarded: false };
        if is_outdated {
            connection.forget_statements();
        }
        Ok(connection)
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Database({})", self.connector)
    }
}

struct Session {
    client: Client,
    statements: HashMap<String, Statement>,
    breaks_before: u64,
    schema_changes: u64,
}

struct Seats;

impl r2d2::ManageConnection for Seats {
    type Connection = Option<Session>;
    type Error = Infallible;

    fn connect(&self) -> Result<Option<Session>, Infallible> {
        Ok(None)
    }

    fn is_valid(&self, _: &mut Option<Session>) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, seat: &mut Option<Session>) -> bool {
        seat.is_none()
    }
}

/// One connection from the pool. Open transactions with [`Connection::begin`], so that one left
/// open is rolled back when the connection is dropped.
pub struct Connection {
    seat: r2d2::PooledConnection<Seats>,
    in_transaction: bool,
    is_discarded: bool,
}

impl Connection {
    /// Runs `sql`, which starts with `BEGIN` and may go on with more statements. If one of them
    /// fails, no transaction is left open.
    pub fn begin(&mut self, sql: &str) -> Result<()> {
        self.begin_with(|client| client.batch_execute(sql))
    }

    /// Like [`Connection::begin`], for an opening that also returns rows.
    pub fn begin_with<T>(
        &mut self,
        open: impl FnOnce(&mut Client) -> Result<T, postgres::Error>,
    ) -> Result<T> {
        self.rollback()?;
        self.in_transaction = true;
        open(self).map_err(|cause| {
            // The first failure says more than a failure to roll back would.
            let _ = self.rollback();
            cause.into()
        })
    }

    pub fn commit(&mut self) -> Result<()> {
        self.batch_execute("COMMIT")?;
        self.in_transaction = false;
        Ok(())
    }

    /// Does nothing if no transaction is open.
    pub fn rollback(&mut self) -> Result<()> {
        if self.in_transaction {
            self.batch_execute("ROLLBACK")?;
            self.in_transaction = false;
        }
        Ok(())
    }

    /// Prepares `sql` once for the life of this connection.
    pub fn prepare_cached(&mut self, sql: &str) -> Result<Statement> {
        let session = self.session();
        if let Some(statement) = session.statements.get(sql) {
            return Ok(statement.clone());
        }
        if session.statements.len() >= MAX_CACHED_STATEMENTS {
            session.statements.clear();
        }
        let statement = session.client.prepare(sql)?;
        session.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }

    /// Empties the cache of statements, whose result types a schema change may have outdated.
    pub fn forget_statements(&mut self) {
        self.session().statements.clear();
        self.clear_type_cache();
    }

    /// Has it closed when it is dropped, and not given back.
    pub fn discard_later(&mut self) {
        self.is_discarded = true;
    }

    fn session(&mut self) -> &mut Session {
        self.seat.as_mut().expect("a seat is filled before it is handed out")
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.seat.as_ref().expect("a seat is filled before it is handed out").client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.session().client
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if self.rollback().is_err() || self.is_closed() || self.is_discarded {
            *self.seat = None;
        }
    }
}

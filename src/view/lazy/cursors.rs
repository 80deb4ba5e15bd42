//! Reads any rows of any statement by their numbers, through a few open cursors in one snapshot.
//!
//! A cursor that was closed, or has passed the rows, is opened again and moved there.

use postgres::Row;

use crate::db::{Connection, TextParameter};
use crate::{Error, ErrorKind, Result};

const MAX_OPEN: usize = 32;
const FIRST_PAGE: usize = 8;
const LARGEST_PAGE: usize = 2_048;

/// The statements that follow `begin` to fix the snapshot, and to mark where to go after an error.
pub fn opening(begin: &str) -> String {
    // A scan that joined another one midway would give its rows in a new order each time.
    format!("{begin}; SET LOCAL synchronize_seqscans = off; SELECT 1; SAVEPOINT pleach_lazy")
}

/// How many rows to read from row `start` on: as many as came before, if the buffer has room.
pub fn page_size(start: usize, buffer_bytes: u64) -> usize {
    const BUFFER_A_ROW: u64 = 8_000;
    let room = (buffer_bytes / BUFFER_A_ROW).clamp(1, LARGEST_PAGE as u64);
    start.max(FIRST_PAGE).min(room as usize)
}

#[derive(PartialEq)]
pub struct Statement {
    pub sql: String,
    pub values: Vec<Option<String>>,
}

struct Open {
    statement: Statement,
    name: String,
    position: usize,
}

#[derive(Default)]
pub struct Cursors {
    /// The one that was used last comes last.
    open: Vec<Open>,
    /// The error that ended the snapshot.
    lost: Option<Error>,
    pub queries: u64,
    pub rows: u64,
}

impl Cursors {
    pub fn fetch(
        &mut self,
        connection: &mut Connection,
        statement: Statement,
        start: usize,
        count: usize,
    ) -> Result<Vec<Row>> {
        let usable = |open: &Open| open.position <= start && open.statement == statement;
        let mut cursor = match self.open.iter().rposition(usable) {
            Some(index) => self.open.remove(index),
            None => self.declare(connection, statement)?,
        };
        let name = &cursor.name;
        if cursor.position < start {
            connection.batch_execute(&format!("MOVE {} IN {name}", start - cursor.position))?;
        }
        let rows = connection.query_typed(&format!("FETCH {count} FROM {name}"), &[])?;
        self.rows += rows.len() as u64;
        if rows.len() < count {
            connection.batch_execute(&format!("CLOSE {name}"))?;
        } else {
            cursor.position = start + count;
            self.open.push(cursor);
        }
        Ok(rows)
    }

    fn declare(&mut self, connection: &mut Connection, statement: Statement) -> Result<Open> {
        if self.open.len() >= MAX_OPEN {
            connection.batch_execute(&format!("CLOSE {}", self.open.remove(0).name))?;
        }
        self.queries += 1;
        let name = format!("pleach_{}", self.queries);
        let values: Vec<_> =
            statement.values.iter().map(|it| TextParameter(it.as_deref())).collect();
        let values: Vec<_> = values.iter().map(|value| value as _).collect();
        connection
            .execute(&format!("DECLARE {name} NO SCROLL CURSOR FOR {}", statement.sql), &values)?;
        Ok(Open { statement, name, position: 0 })
    }

    /// Fails if the snapshot is gone.
    pub fn check(&self) -> Result<()> {
        self.lost.clone().map_or(Ok(()), Err)
    }

    /// Makes the snapshot usable again after `error`, if that can be done. Gives what to report.
    pub fn recover(&mut self, connection: &mut Connection, error: Error) -> Error {
        self.open.clear();
        let is_alive = error.kind() != ErrorKind::Connection
            && connection.batch_execute("ROLLBACK TO pleach_lazy").is_ok();
        if is_alive {
            return error;
        }
        let message = format!("the connection to the database was lost: {}", error.message());
        let lost = Error::new(ErrorKind::Connection, message)
            .help("its snapshot went with it, so open the source again");
        self.lost.get_or_insert(lost).clone()
    }
}

//! A time limit that the SQL under it cannot lift, as it could `statement_timeout`.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::{Connection, Database};
use crate::{Error, ErrorKind, Result};

impl Database {
    /// Runs `work` on `connection`, whose session is ended if that takes longer than `limit`. The
    /// connection is not used again once it is dropped, since such SQL may have changed its settings.
    pub(crate) fn within<T>(
        &self,
        limit: Duration,
        connection: &mut Connection,
        work: impl FnOnce(&mut Connection) -> Result<T>,
    ) -> Result<T> {
        connection.discard_later();
        let process: i32 = connection.query_typed("SELECT pg_backend_pid()", &[])?[0].get(0);
        let (finished, waiting) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            let watchdog = scope.spawn(move || -> Result<bool> {
                if waiting.recv_timeout(limit) != Err(RecvTimeoutError::Timeout) {
                    return Ok(false);
                }
                self.connection()?.execute("SELECT pg_terminate_backend($1)", &[&process])?;
                Ok(true)
            });
            let outcome = work(connection);
            drop(finished);
            if !matches!(watchdog.join(), Ok(Ok(true))) {
                return outcome;
            }
            let limit = humantime::format_duration(limit);
            Err(Error::new(ErrorKind::Limit, format!("the SQL ran for longer than {limit}"))
                .help("raise --statement-timeout"))
        })
    }
}

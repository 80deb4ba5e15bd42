//! PostgreSQL's errors in our form, sorted by whether connecting again may help.

use std::error::Error as _;
use std::io;

use postgres::error::Severity;

use crate::{Error, ErrorKind};

// For `?` inside the crate. The driver is no part of the API.
#[doc(hidden)]
impl From<postgres::Error> for Error {
    fn from(cause: postgres::Error) -> Self {
        let Some(reported) = cause.as_db_error() else {
            let broken = cause.is_closed() || cause.source().is_some_and(|it| it.is::<io::Error>());
            return Self::new(kind_of(broken), with_causes(&cause));
        };
        let code = reported.code().code();
        let ends_session =
            matches!(reported.parsed_severity(), Some(Severity::Fatal | Severity::Panic));
        let mut error = Self::new(kind_of(ends_session), reported.message()).with_sql_state(code);
        if let Some(detail) = reported.detail() {
            error = error.note(detail);
        }
        match reported.hint() {
            Some(hint) => error.help(hint),
            None => error,
        }
    }
}

fn kind_of(broken: bool) -> ErrorKind {
    if !broken {
        return ErrorKind::Database;
    }
    super::connection::note_break();
    ErrorKind::Connection
}

/// The driver's errors say little by themselves: the reason is further down the chain.
pub(super) fn with_causes(error: &postgres::Error) -> String {
    let chain = std::iter::successors(error.source(), |cause| (*cause).source());
    chain.fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}

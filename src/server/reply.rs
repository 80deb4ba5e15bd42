//! The forms of an answer: JSON of a bounded size, or a refusal with its cause and place.

use std::io::{self, Write};

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::{Error, ErrorKind, Result};

pub type Reply<T = Response> = std::result::Result<T, Refusal>;

pub struct Refusal {
    pub status: StatusCode,
    pub error: Error,
}

impl Refusal {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, error: Error::input(message) }
    }

    pub fn bad(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn missing(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, message)
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub fn help(self, advice: impl std::fmt::Display) -> Self {
        Self { error: self.error.help(advice), ..self }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let status = match (error.kind(), error.sql_state()) {
            (ErrorKind::Connection, _) => StatusCode::SERVICE_UNAVAILABLE,
            // Another transaction came between, so trying again may help.
            (_, Some("40001" | "40P01")) => StatusCode::CONFLICT,
            (ErrorKind::Invalid | ErrorKind::Limit, _) => StatusCode::UNPROCESSABLE_ENTITY,
            (ErrorKind::Io | ErrorKind::ClosedPipe, _) => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        Self { status, error }
    }
}

pub fn describe(error: &Error) -> Value {
    let place = error.place().map(
        |it| json!({"file": it.file, "line": it.line, "column": it.column, "excerpt": it.excerpt}),
    );
    json!({
        "message": error.message(), "notes": error.notes(), "place": place,
        "sql_state": error.sql_state(),
    })
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response =
            (self.status, json(json!({"error": describe(&self.error)}))).into_response();
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(advice.map(|(name, text)| (name, header::HeaderValue::from_static(text))));
        response
    }
}

pub fn json(value: Value) -> Response {
    json_text(value.to_string().into_bytes())
}

pub fn json_text(text: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], text).into_response()
}

/// Like [`json`], for a result that may be larger than `limit`.
pub fn json_within(limit: usize, value: &Value) -> Reply {
    let write = |out: &mut Capped| Ok(serde_json::to_writer(out, value).map_err(io::Error::from)?);
    Ok(json_text(capped(limit, write)?))
}

/// Takes bytes up to a limit.
pub struct Capped {
    bytes: Vec<u8>,
    limit: usize,
    is_full: bool,
}

impl Write for Capped {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.is_full |= self.bytes.len() + bytes.len() > self.limit;
        if self.is_full { Err(io::ErrorKind::FileTooLarge.into()) } else { self.bytes.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What `write` writes, which is stopped at `limit` bytes.
pub fn capped(limit: usize, write: impl FnOnce(&mut Capped) -> Result<()>) -> Result<Vec<u8>> {
    let mut out = Capped { bytes: Vec::new(), limit, is_full: false };
    let outcome = write(&mut out);
    if out.is_full { Err(too_large(limit)) } else { outcome.map(|()| out.bytes) }
}

pub fn too_large(limit: usize) -> Error {
    Error::new(ErrorKind::Limit, format!("the result is larger than the limit of {limit} bytes"))
        .help("ask for less, or raise --max-result")
}

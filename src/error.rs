//! An error says where, why, and what to do.
//!
//! ```text
//! error: <country> needs at least one <population>, but the query returned no row
//!   ┌─ mondial.atg:14:3
//! 14│   population <- SELECT year, population FROM countrypops WHERE country = $country.code
//!   = at /mondial/country[212], where $country.code = 'XK'
//!   = help: add the row, or leave such countries out
//! ```

use std::fmt::{self, Display};
use std::io;
use std::path::Path;

/// The result of anything in Pleach that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The arguments do not make sense together.
    Usage,
    /// A grammar, DTD, document or other input is at fault.
    Input,
    /// The data gives no valid document: a guard failed, or there is a cycle.
    Invalid,
    /// A stated limit of size or depth was passed.
    Limit,
    /// PostgreSQL refused a statement.
    Database,
    /// The database cannot be reached, or the connection broke. Trying again may help.
    Connection,
    /// A file could not be read or written.
    Io,
    /// Whoever was reading the output has stopped.
    ClosedPipe,
}

/// A failure with its cause, its place and advice. `Display` prints all three.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
    notes: Vec<String>,
    sql_state: Option<String>,
}

/// A position in a named text. Lines and columns count from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The line's text, or empty if it is no longer at hand.
    pub excerpt: String,
}

impl Place {
    /// The place of byte `offset` in `text`.
    pub fn in_text(file: &str, text: &str, offset: usize) -> Self {
        const REACH: usize = 100;
        let offset = (0..=offset.min(text.len())).rfind(|&at| text.is_char_boundary(at));
        let before = &text[..offset.unwrap_or(0)];
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let column = before[line_start..].chars().count();
        let line = text[line_start..].lines().next().unwrap_or("");
        Self {
            file: file.to_owned(),
            line: before.matches('\n').count() + 1,
            column: column + 1,
            excerpt: line.chars().skip(column.saturating_sub(REACH)).take(2 * REACH).collect(),
        }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, place: None, notes: Vec::new(), sql_state: None }))
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// A failed `action`, such as "read" or "create", on a file.
    pub(crate) fn file(action: &str, path: &Path, cause: io::Error) -> Self {
        Self::new(ErrorKind::Io, format!("cannot {action} {}: {cause}", path.display()))
    }

    /// Sets the place, unless a more exact one is known already.
    pub(crate) fn at(mut self, place: Place) -> Self {
        self.0.place.get_or_insert(place);
        self
    }

    pub(crate) fn note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(note.into());
        self
    }

    pub(crate) fn help(self, advice: impl Display) -> Self {
        self.note(format!("help: {advice}"))
    }

    /// Suggests the one of `known` that `name` is likely a slip for, if there is one.
    pub(crate) fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let lower = name.to_lowercase();
        let distance = |other: &str| strsim::osa_distance(&lower, &other.to_lowercase());
        let near = known.into_iter().map(|other| (distance(other), other)).min();
        match near.filter(|&(edits, _)| edits <= name.chars().count().div_ceil(3)) {
            Some((_, near)) => self.help(format!("did you mean `{near}`?")),
            None => self,
        }
    }

    pub(crate) fn with_sql_state(mut self, code: &str) -> Self {
        self.0.sql_state = Some(code.to_owned());
        self
    }

    pub(crate) fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    pub(crate) fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause alone, without place and advice.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// PostgreSQL's five-character code, if the failure came from there.
    pub fn sql_state(&self) -> Option<&str> {
        self.0.sql_state.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        let mut margin = 2;
        if let Some(place) = &self.0.place {
            margin = place.line.to_string().len().max(margin);
            write!(f, "\n{:margin$}┌─ {place}", "")?;
            if !place.excerpt.is_empty() {
                write!(f, "\n{:margin$}│ {}", place.line, place.excerpt.trim_end())?;
            }
        }
        self.0.notes.iter().try_for_each(|note| write!(f, "\n{:margin$}= {note}", ""))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.kind)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        let closed = cause.kind() == io::ErrorKind::BrokenPipe;
        Self::new(if closed { ErrorKind::ClosedPipe } else { ErrorKind::Io }, cause.to_string())
    }
}

//! Lazy queries over views, tables and files.
//!
//! A [`Mediator`] holds named sources. A query over them is one more source, whose document is
//! computed only as far as it is navigated.
//!
//! ```
//! use pleach::mediator::Mediator;
//!
//! let mut mediator = Mediator::default();
//! mediator.add_file("homes", "examples/query/homes.xml")?;
//! mediator.add_query(
//!     "cheap",
//!     "CONSTRUCT <cheap> $H {$H} </cheap>
//!      WHERE homes homes.home $H AND $H price._ $P AND $P < 500000",
//! )?;
//! let first = mediator.root("cheap")?.first_child()?.expect("a home");
//! assert_eq!(first.attribute("id"), Some("h2"));
//! assert_eq!(first.child("addr")?.expect("an address").text()?, "El Cajon");
//! # Ok::<(), pleach::Error>(())
//! ```
//!
//! ```text
//! Node ──moves──▶ operators ──moves──▶ buffer ──root, fill, select──▶ Wrapper
//! ```

mod buffer;
mod dom;
mod interrupt;
mod language;
mod plan;
mod run;
mod stream;
mod value;
mod wrapper;
mod wrappers;

use std::path::Path;
use std::rc::Rc;

use buffer::Buffer;
pub use dom::Node;
pub(crate) use interrupt::Interruptible;
use language::Query;
use plan::{Origin, Plan, Sources};
pub use wrapper::{Equality, Fragment, Wrapper};
pub(crate) use wrappers::remote::{Paged, Wanted, open as open_remote};
use wrappers::{FileWrapper, TableWrapper, ViewWrapper};

use crate::dtd::{self, Access, Loader};
use crate::view::lazy::DEFAULT_BUFFER;
use crate::{Database, Error, ErrorKind, InvalidChars, Result, View, xml};

const DEFAULT_MAX_MEMORY: u64 = 4_000_000_000;

/// Named sources, and queries over them. It and its nodes belong to one thread.
///
/// Each source in a database holds a connection and a snapshot, from when it is added until the
/// mediator and all nodes from it are dropped.
pub struct Mediator {
    sources: Sources,
    buffer_bytes: u64,
    max_memory: u64,
    pub(crate) invalid_chars: InvalidChars,
}

/// What has been asked of a source so far.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// The moves down, to the right, or to the next sibling of some name.
    pub navigations: u64,
    /// How often its wrapper was asked for the root or to fill a hole.
    pub fills: u64,
    /// The rows that the database sent, if it is in one.
    pub rows: Option<u64>,
}

impl Default for Mediator {
    /// A mediator with a buffer of 256 MB for each source.
    fn default() -> Self {
        Self::with_buffer(DEFAULT_BUFFER)
    }
}

impl Mediator {
    /// A mediator that keeps at most so many bytes of what each source has sent. Any size gives
    /// the same answers.
    pub fn with_buffer(bytes: u64) -> Self {
        Self {
            sources: Vec::new(),
            buffer_bytes: bytes,
            max_memory: DEFAULT_MAX_MEMORY,
            invalid_chars: InvalidChars::default(),
        }
    }

    /// Sets how many bytes each join, `ORDER BY` and grouping may hold, in the queries that are added
    /// from now on. The default is 4 GB.
    #[must_use]
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: bytes, ..self }
    }

    /// Adds the document that `view` would publish now.
    pub fn add_view(&mut self, name: &str, view: &View) -> Result<()> {
        // Half of the buffer holds the view's rows, and half the fragments made of them.
        let half = self.buffer_bytes / 2;
        self.wrap(name, Box::new(ViewWrapper::open(view, half)?), half)
    }

    /// Adds a table, named as in SQL, as `<table><row><column>…`.
    pub fn add_table(&mut self, name: &str, database: &Database, table: &str) -> Result<()> {
        let wrapper =
            TableWrapper::open(database, Some(table), self.buffer_bytes, self.invalid_chars)?;
        self.add_wrapper(name, wrapper)
    }

    /// Adds the readable tables on the search path, in one snapshot, as `<database><table><row>…`.
    pub fn add_database(&mut self, name: &str, database: &Database) -> Result<()> {
        let wrapper = TableWrapper::open(database, None, self.buffer_bytes, self.invalid_chars)?;
        self.add_wrapper(name, wrapper)
    }

    /// Adds an XML file, which is parsed only as far as it is navigated.
    pub fn add_file(&mut self, name: &str, path: impl AsRef<Path>) -> Result<()> {
        self.add_reader(name, dtd::open(path.as_ref(), None, &Access::default())?)
    }

    pub(crate) fn add_reader(&mut self, name: &str, reader: xml::Reader<Loader>) -> Result<()> {
        self.add_wrapper(name, FileWrapper::new(reader)?)
    }

    /// Adds a source of any other kind.
    pub fn add_wrapper(&mut self, name: &str, wrapper: impl Wrapper + 'static) -> Result<()> {
        self.wrap(name, Box::new(wrapper), self.buffer_bytes)
    }

    /// Adds the answer to an XMAS query over the sources so far. None of them is read yet.
    pub fn add_query(&mut self, name: &str, text: &str) -> Result<()> {
        self.add_query_from(name, name, text.trim_start_matches('\u{FEFF}'))
    }

    /// Errors in the query are placed in `file`.
    pub(crate) fn add_query_from(&mut self, name: &str, file: &str, text: &str) -> Result<()> {
        let plan = Plan::new(Query::parse(file, text)?, &self.sources, self.max_memory)?;
        self.add(name, Origin::Query(Rc::new(plan)))
    }

    fn wrap(&mut self, name: &str, wrapper: Box<dyn Wrapper>, buffer_bytes: u64) -> Result<()> {
        self.add(name, Origin::Wrapped(Rc::new(Buffer::new(name, wrapper, buffer_bytes))))
    }

    fn add(&mut self, name: &str, origin: Origin) -> Result<()> {
        if self.find(name).is_ok() {
            return Err(Error::new(ErrorKind::Usage, format!("two sources are called `{name}`")));
        }
        self.sources.push((name.to_owned(), origin));
        Ok(())
    }

    fn find(&self, name: &str) -> Result<&Origin> {
        let found = self.sources.iter().find(|(known, _)| known == name);
        found.map(|(_, origin)| origin).ok_or_else(|| {
            Error::new(ErrorKind::Usage, format!("there is no source `{name}`"))
                .suggest(name, self.sources.iter().map(|(known, _)| known.as_str()))
        })
    }

    fn buffer(&self, name: &str) -> Option<&Buffer> {
        if let Ok(Origin::Wrapped(buffer)) = self.find(name) { Some(buffer) } else { None }
    }

    /// The root element of a source, or of a query's answer.
    pub fn root(&self, name: &str) -> Result<Node> {
        self.find(name)?.root().map(Node::alone)
    }

    /// The plan of a query and its browsability, for people.
    pub fn explain(&self, name: &str) -> Option<String> {
        if let Ok(Origin::Query(plan)) = self.find(name) { Some(plan.explain()) } else { None }
    }

    /// What has been asked of a source that is not a query.
    pub fn work(&self, name: &str) -> Option<Work> {
        self.buffer(name).map(Buffer::work)
    }

    /// The wrapper of a source that is not a query, to serve it to a client elsewhere. Pleach's own
    /// wrappers sign their hole ids, and refuse one that is forged or from another snapshot.
    pub fn wrapper(&self, name: &str) -> Option<&dyn Wrapper> {
        self.buffer(name).map(|buffer| &*buffer.wrapper)
    }
}

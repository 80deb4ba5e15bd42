//! Publishes a PostgreSQL database as XML that is valid against a DTD, and keeps it current.

mod error;
mod output;

mod db;
mod xml;

mod dtd;
mod monitor;
mod xpath;

mod patch;

mod grammar;
mod schema;

mod skeleton;
mod view;

mod delta;

pub mod exchange;
pub mod feed;
mod matching;
pub mod mediator;

mod broker;
mod ontology;
mod server;

mod cli;
#[cfg(any(test, feature = "fuzz"))]
#[doc(hidden)]
pub mod fuzz;

#[doc(hidden)]
pub use cli::main as run_command_line;
pub use db::Database;
pub use delta::{Delta, Reader, Version, WatchOptions, Watcher, Work};
pub use error::{Error, ErrorKind, Result};
pub use grammar::Grammar;
pub use matching::{Matcher, PossibleMappings};
pub use monitor::Capture;
pub use schema::{Correspondences, Schema};
pub use view::{InvalidChars, Options, Published, View};

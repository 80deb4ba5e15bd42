//! Connections to PostgreSQL, and the private server.
//!
//! Every connection has the same session settings, so a value's text never depends on who asks.

mod catalog;
mod connection;
mod conninfo;
mod deadline;
mod errors;
mod passfile;
mod private;
mod programs;
mod session;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod tls;
mod values;

pub use catalog::{Catalog, Function, Relation, RelationKind, TableColumn};
pub use connection::{Connection, Database};
pub use private::PrivateServer;
pub use values::{Comparison, Equality, Format, SqlType, TextColumn, TextParameter};

/// `name` as an SQL identifier that means exactly these characters.
pub fn quote_identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// `text` as an SQL string, whatever `standard_conforming_strings` says.
pub fn quote_literal(text: &str) -> String {
    let escape = if text.contains('\\') { "E" } else { "" };
    format!("{escape}'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

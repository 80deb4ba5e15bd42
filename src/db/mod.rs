//! Connections to PostgreSQL, and the private server.
//!
//! Every connection has the same session settings, so a value's text never depends on who asks.

mod connection;
mod conninfo;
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

pub use connection::{Connection, Database};
pub use private::PrivateServer;

/// `name` as an SQL identifier that means exactly these characters.
pub fn quote_identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// `text` as an SQL string, whatever `standard_conforming_strings` says.
pub fn quote_literal(text: &str) -> String {
    let escape = if text.contains('\\') { "E" } else { "" };
    format!("{escape}'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

//! The arguments that name two schemas, for every command that works between them.

use std::path::{Path, PathBuf};

use super::print::warn;
use crate::dtd::Access;
use crate::{ErrorKind, Result, Schema};

#[derive(clap::Args)]
pub struct SchemaArgs {
    /// The schema that the documents have: a DTD, an XSD or an XDR file
    #[arg(value_name = "FROM")]
    from: PathBuf,
    /// The other schema
    #[arg(value_name = "TO")]
    to: PathBuf,
    /// The root element of FROM, if it has several
    #[arg(long, value_name = "NAME")]
    from_root: Option<String>,
    /// The root element of TO, if it has several
    #[arg(long, value_name = "NAME")]
    to_root: Option<String>,
}

impl SchemaArgs {
    /// `roots` are those that the pairs in hand start with. They count unless a flag names others.
    pub fn load(&self, roots: Option<(&str, &str)>, access: &Access) -> Result<(Schema, Schema)> {
        let from_root = self.from_root.as_deref().or(roots.map(|roots| roots.0));
        let to_root = self.to_root.as_deref().or(roots.map(|roots| roots.1));
        let from = load(&self.from, from_root, "--from-root", access)?;
        Ok((from, load(&self.to, to_root, "--to-root", access)?))
    }
}

/// Reads a schema and prints its warnings. `flag` is the one that chooses its root.
pub fn load(path: &Path, root: Option<&str>, flag: &str, access: &Access) -> Result<Schema> {
    let schema = Schema::load_with(path, root, access).map_err(|error| {
        let needs_root = error.message().contains(" has several roots: ");
        match needs_root || error.kind() == ErrorKind::Limit {
            true => error.help(format!("name the root with {flag}")),
            false => error,
        }
    })?;
    schema.warnings().iter().for_each(warn);
    Ok(schema)
}

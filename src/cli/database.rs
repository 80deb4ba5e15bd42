//! The `--db` option, for every command that reads a database.

use crate::{Database, Result};

#[derive(clap::Args)]
pub struct DatabaseArgs {
    /// A postgresql:// URL or key=value pairs [default: DATABASE_URL, the PG* variables, or the
    /// private server]
    #[arg(long = "db", value_name = "URL")]
    conninfo: Option<String>,
}

impl DatabaseArgs {
    pub fn open(&self) -> Result<Database> {
        self.conninfo.as_deref().map_or_else(Database::from_env, Database::connect)
    }
}

//! `pleach import-go`: the Gene Ontology tables.

use std::path::PathBuf;

use super::database::DatabaseArgs;
use super::print::say;
use crate::{Result, ontology};

/// Fill or update the Gene Ontology tables
///
/// Without files, this imports the bundled release of 2022-07-01 with its human annotations. Only
/// the rows that differ are written, in one transaction, so a watcher sees one small delta.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach import-go --obo go-basic.obo --gaf goa_human.gaf.gz")]
pub struct Args {
    /// The ontology, which replaces the terms and their edges
    #[arg(long, value_name = "FILE")]
    obo: Option<PathBuf>,
    /// Annotations. All these files together replace the proteins and their annotations
    #[arg(long, value_name = "FILE", num_args = 1..)]
    gaf: Vec<PathBuf>,
    /// Import the regulates edges too, besides is-a and part-of
    #[arg(long)]
    with_regulates: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let database = self.database.open()?;
        let summary = if self.obo.is_none() && self.gaf.is_empty() {
            ontology::import_bundled(&database, self.with_regulates)?
        } else {
            ontology::import_files(&database, self.obo.as_deref(), &self.gaf, self.with_regulates)?
        };
        say(summary);
        Ok(())
    }
}

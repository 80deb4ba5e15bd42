//! `pleach mapping check`: holds correspondences against their schemas.

use std::path::PathBuf;

use crate::cli::access::AccessArgs;
use crate::cli::print::OutputArgs;
use crate::cli::schemas::SchemaArgs;
use crate::{Correspondences, Result};

/// Check that every path of a pairs file is in its schema, and print the pairs in standard form
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    pleach mapping check ours.dtd theirs.xsd --pairs spreadsheet.csv -o pairs.tsv")]
pub struct Args {
    #[command(flatten)]
    schemas: SchemaArgs,
    /// The correspondences; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pairs: PathBuf,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let pairs = Correspondences::load_some(&self.pairs)?;
        let (from, to) = self.schemas.load(pairs.roots(), &self.access.access()?)?;
        let resolved = pairs.resolve(&from, &to)?;
        self.output.write(Correspondences::from_pairs(&resolved, &from, &to))
    }
}

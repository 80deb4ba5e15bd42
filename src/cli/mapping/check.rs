//! `pleach mapping check`: holds correspondences against their schemas.

use std::io::Write;
use std::path::PathBuf;

use crate::cli::access::AccessArgs;
use crate::cli::schemas::SchemaArgs;
use crate::output::Output;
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
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let pairs = Correspondences::load_some(&self.pairs)?;
        let (from, to) = self.schemas.load(pairs.roots(), &self.access.access()?)?;
        let resolved = pairs.resolve(&from, &to)?;
        let mut output = Output::open(self.output.as_deref())?;
        write!(output, "{}", Correspondences::from_pairs(&resolved, &from, &to))?;
        output.finish(false)
    }
}

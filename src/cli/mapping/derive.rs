//! `pleach mapping derive`: from correspondences to rewriting operators.

use std::io::Write;
use std::path::PathBuf;

use crate::cli::access::AccessArgs;
use crate::cli::schemas::SchemaArgs;
use crate::feed::Mapping;
use crate::output::Output;
use crate::{Correspondences, Error, Result};

/// Find the operators that rewrite a publisher's documents (FROM) into the global schema (TO)
///
/// Each pair that no operators can honour gets a warning.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    cd examples/feed && pleach mapping derive reed.dtd courses.dtd --pairs reed.pairs")]
pub struct Args {
    #[command(flatten)]
    schemas: SchemaArgs,
    /// The correspondences; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pairs: PathBuf,
    /// Fail unless every pair is honoured
    #[arg(long)]
    strict: bool,
    /// Write to this file instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let pairs = Correspondences::load(&self.pairs)?;
        let (local, global) = self.schemas.load(pairs.roots(), &self.access.access()?)?;
        let derived = Mapping::derive(&local, &global, &pairs)?;
        derived.unhonoured.iter().for_each(|reason| eprintln!("warning: {reason}"));
        if self.strict && !derived.unhonoured.is_empty() {
            let (left, all) = (derived.unhonoured.len(), pairs.all.len());
            return Err(Error::input(format!("{left} of {all} pairs cannot be honoured")));
        }
        let mut output = Output::open(self.output.as_deref())?;
        write!(output, "{}", derived.mapping)?;
        output.finish(false)
    }
}

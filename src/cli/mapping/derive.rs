//! `pleach mapping derive`: from correspondences to rewriting operators.

use std::path::PathBuf;

use crate::cli::access::AccessArgs;
use crate::cli::print::{OutputArgs, warn};
use crate::cli::schemas::SchemaArgs;
use crate::feed::Mapping;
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
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let pairs = Correspondences::load(&self.pairs)?;
        let (local, global) = self.schemas.load(pairs.roots(), &self.access.access()?)?;
        let derived = Mapping::derive(&local, &global, &pairs)?;
        derived.unhonoured.iter().for_each(warn);
        if self.strict && !derived.unhonoured.is_empty() {
            let (left, all) = (derived.unhonoured.len(), pairs.all.len());
            return Err(Error::input(format!("{left} of {all} pairs cannot be honoured")));
        }
        self.output.write(derived.mapping)
    }
}

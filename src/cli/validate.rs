//! `pleach validate`: DTD validation of any document.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::access::AccessArgs;
use super::print::{complain, say};
use crate::{Error, Result, dtd};

/// Check that a document is well-formed and valid against its DTD
///
/// The document is streamed, so it may be of any size. Nothing is fetched from the network.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  pleach validate go.xml\n  pleach validate go.xml.gz --dtd go.dtd"
)]
pub struct Args {
    /// The document, gzipped or not; `-` is standard input
    #[arg(value_name = "DOC")]
    document: PathBuf,
    /// Validate against this DTD, instead of the one in the DOCTYPE
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    /// Stop after this many errors
    #[arg(long, value_name = "N", default_value = "20")]
    max_errors: NonZeroUsize,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (access, limit) = (self.access.access()?, self.max_errors.get());
        let verdict = dtd::validate(&self.document, self.dtd.as_deref(), &access, limit)?;
        let name = self.document.display();
        for problem in &verdict.problems {
            complain(problem);
        }
        let counted =
            |count: u64, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        if verdict.problems.is_empty() {
            say(format!("{name} is valid: {}", counted(verdict.elements, "element")));
            return Ok(());
        }
        let stopped = if verdict.problems.len() == limit { "stopped after " } else { "" };
        let errors = counted(verdict.problems.len() as u64, "error");
        Err(Error::input(format!("{name} is not valid: {stopped}{errors}")))
    }
}

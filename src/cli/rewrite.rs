//! `pleach rewrite`

use std::path::PathBuf;

use super::access::AccessArgs;
use super::print::{OutputArgs, warn};
use crate::Result;
use crate::dtd::{self, Loader};
use crate::feed::Mapping;

/// Print a document as a mapping rewrites it, which is how subscriptions see it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach rewrite --mapping examples/feed/reed.map reed.xml")]
pub struct Args {
    /// An XML file, gzipped or not; `-` is standard input
    #[arg(value_name = "DOC")]
    document: PathBuf,
    /// The operators
    #[arg(long, value_name = "FILE")]
    mapping: PathBuf,
    /// Take entities and default attributes from this DTD, instead of the one in the DOCTYPE
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mapping = Mapping::load(&self.mapping)?;
        let mut reader = dtd::open(&self.document, self.dtd.as_deref(), &self.access.access()?)?;
        let mut out = self.output.open()?;
        mapping.rewrite_from(&mut reader, &mut out)?;
        Loader::warning(&reader).iter().for_each(warn);
        out.finish(false)
    }
}

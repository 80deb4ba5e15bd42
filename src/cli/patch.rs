//! `pleach patch`: applies XML Patch to a copy of a document.

use std::path::{Path, PathBuf};

use super::access::AccessArgs;
use super::print::{OutputArgs, warn};
use crate::dtd::{self, Loader};
use crate::patch::{self, Draft};
use crate::xml::Decoder;
use crate::{Error, ErrorKind, Result};

/// Apply XML Patch (RFC 5261) to a document, and print the result
///
/// PATCH holds any number of <diff> documents, as `pleach watch --format patch` prints them. They
/// are applied in order. If one operation fails, nothing is written. The file of -o may be DOC.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach patch go.xml changes.patch -o go.xml")]
pub struct Args {
    /// The document, gzipped or not; `-` is standard input
    #[arg(value_name = "DOC")]
    document: PathBuf,
    /// The patch, gzipped or not; `-` is standard input
    patch: PathBuf,
    #[command(flatten)]
    output: OutputArgs,
    /// Take entities and the order of attributes from this DTD, instead of the one in the DOCTYPE
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.document == Path::new("-") && self.patch == self.document {
            let message = "DOC and PATCH cannot both be standard input";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let mut reader = dtd::open(&self.document, self.dtd.as_deref(), &self.access.access()?)?;
        let patch = Decoder::open(&self.patch)?;
        let mut draft = Draft::read(&mut reader)?;
        if let Some(warning) = Loader::warning(&reader) {
            warn(warning);
        }
        patch::apply(&mut draft, reader.resolver(), patch)?;
        let mut output = self.output.open()?;
        draft.write(&mut output)?;
        output.finish(false)
    }
}

//! What the commands that handle changes share: SQL going in, and deltas coming out.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;

use crate::delta::Script;
use crate::output::Output;
use crate::{Delta, Result, xml};

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
pub struct SqlArgs {
    /// The SQL statements
    #[arg(short, long, value_name = "SQL")]
    command: Option<String>,
    /// A file of SQL statements; - is standard input
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
}

impl SqlArgs {
    pub fn script(&self) -> Result<Script> {
        match &self.file {
            Some(path) => Script::parse(&path.display().to_string(), &xml::read_text(path)?),
            None => Script::parse("--command", self.command.as_deref().unwrap_or_default()),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// A diff for people
    #[default]
    Text,
    /// One line of JSON a version
    Json,
    /// One RFC 5261 <diff> a line
    Patch,
}

impl Format {
    /// Writes `delta` to `out`, which is standard output, and returns once it has left the process.
    pub fn print(self, delta: &Delta, out: &mut Output) -> Result<()> {
        let coloured = std::io::stdout().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        match self {
            Self::Text => delta.write_text(&mut *out, coloured)?,
            Self::Json => delta.write_json(&mut *out)?,
            Self::Patch => delta.write_patch(&mut *out)?,
        }
        Ok(out.flush()?)
    }
}

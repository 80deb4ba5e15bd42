//! Results go to standard output or the file of `-o`, and all else to standard error. The standard
//! macros are not used for either, since they panic on a closed pipe or a full disk.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::Result;
use crate::output::Output;

#[derive(clap::Args)]
pub struct OutputArgs {
    /// Replace this file once the result is whole, instead of printing it; .gz compresses
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl OutputArgs {
    pub fn path(&self) -> Option<&Path> {
        self.output.as_deref()
    }

    pub fn open(&self) -> Result<Output> {
        Output::open(self.path())
    }

    pub fn write(&self, result: impl Display) -> Result<()> {
        write_whole(self.path(), result)
    }
}

/// Makes `text` the content of `path`, or prints it if there is none.
pub fn write_whole(path: Option<&Path>, text: impl Display) -> Result<()> {
    let mut output = Output::open(path)?;
    write!(output, "{text}")?;
    output.finish(false)
}

pub fn print_line(line: impl Display) -> Result<()> {
    write_whole(None, format_args!("{line}\n"))
}

/// That nobody reads a message is no reason to stop the work.
pub fn say(message: impl Display) {
    let _ = std::io::stderr().write_all(format!("{message}\n").as_bytes());
}

pub fn warn(warning: impl Display) {
    say(format_args!("warning: {warning}"));
}

pub fn complain(error: impl Display) {
    say(format_args!("error: {error}"));
}

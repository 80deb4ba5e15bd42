//! `pleach publish`

use std::io::IsTerminal;
use std::path::Path;
use std::time::{Duration, Instant};

use indicatif::{DecimalBytes, HumanCount, ProgressBar, ProgressStyle};

use super::print::{OutputArgs, say};
use super::view::ViewArgs;
use crate::output::Output;
use crate::view::shard::Shard;
use crate::{Result, View};

/// Write the document
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach publish grammars/go.atg -o go.xml")]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    output: OutputArgs,
    /// Indent element-only content
    #[arg(long)]
    pretty: bool,
    /// Wait until the file is on the disk
    #[arg(long, requires = "output")]
    sync: bool,
    /// Write only part I of N of the root's children, for `pleach join`
    #[arg(long, value_name = "I/N", conflicts_with = "pretty")]
    shard: Option<Shard>,
    /// Read the state that `pleach snapshot` holds under this id
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let started = Instant::now();
        let mut view = self.view.open_shard(self.shard)?;
        (view.options.pretty, view.options.snapshot) = (self.pretty, self.snapshot);
        publish(&view, self.output.path(), self.sync, started)
    }
}

/// Publishes with a progress bar, and then says what it took.
pub fn publish(view: &View, path: Option<&Path>, sync: bool, started: Instant) -> Result<()> {
    let mut output = Output::open(path)?;
    let shares_the_terminal = path.is_none() && std::io::stdout().is_terminal();
    let progress =
        if shares_the_terminal { ProgressBar::hidden() } else { ProgressBar::no_length() };
    if let (Ok(style), false) = (
        ProgressStyle::with_template("{spinner} {decimal_bytes} written, {elapsed}"),
        progress.is_hidden(),
    ) {
        progress.set_style(style);
        progress.enable_steady_tick(Duration::from_millis(100));
    }
    let outcome = view.publish(progress.wrap_write(&mut output));
    progress.finish_and_clear();
    let published = outcome?;
    output.finish(sync)?;
    say(format!(
        "published {} in {:.2} s: {} rows from {} queries",
        DecimalBytes(published.bytes),
        started.elapsed().as_secs_f64(),
        HumanCount(published.rows),
        HumanCount(published.queries)
    ));
    Ok(())
}

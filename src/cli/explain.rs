//! `pleach explain`

use std::io::Write;

use super::view::ViewArgs;
use crate::Result;
use crate::output::Output;
use crate::view::explain::explain;

/// Show each rule's SQL, its order, and how it will be run
///
/// Costs are PostgreSQL's estimates, in its own units. No rule is run.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach explain grammars/go.atg")]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    /// Also print the statements that are sent to PostgreSQL
    #[arg(long)]
    statements: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let view = self.view.plan_only(&self.view.load()?)?;
        let mut output = Output::open(None)?;
        for explanation in explain(&view, self.statements)? {
            writeln!(output, "{explanation}")?;
        }
        output.finish(false)
    }
}

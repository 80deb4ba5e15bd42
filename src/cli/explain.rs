//! `pleach explain`

use std::io::Write;

use super::view::ViewArgs;
use crate::Result;
use crate::delta::Maintained;
use crate::output::Output;
use crate::view::explain::explain;

/// Show each rule's SQL, its order, how it is run and maintained, and the indexes that it lacks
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
        let maintained = Maintained::new(view)?;
        let program = &maintained.view.program;
        for mut explanation in explain(&maintained.view, self.statements)? {
            let rule = explanation.rule;
            for (heading, text) in maintained.grammar.rule(rule).explain(program.query(rule)) {
                explanation.add(heading, text);
            }
            writeln!(output, "{explanation}")?;
        }
        output.finish(false)
    }
}

//! `pleach check`

use std::io::Write;

use super::print::warn;
use super::view::ViewArgs;
use crate::delta::Maintained;
use crate::output::Output;
use crate::{ErrorKind, Result};

/// Check a grammar against its DTD and the database, and list its guards
///
/// A guard is a condition of validity that only the data can decide, and that each run checks.
/// Without a database, all but the SQL is checked. No rule is run.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach check grammars/catalogue.atg")]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let grammar = self.view.load()?;
        let (source, findings) = (&grammar.checked().source, &grammar.checked().findings);
        findings.warnings.iter().for_each(warn);
        let scope = match self.view.plan_only(&grammar).and_then(Maintained::new) {
            Ok(Maintained { view, grammar, .. }) => {
                grammar.warnings(&view.program).iter().for_each(warn);
                "its DTD and the database"
            }
            Err(error) if error.kind() == ErrorKind::Connection => {
                warn(format!("the SQL was not checked: {error}"));
                "its DTD"
            }
            Err(error) => return Err(error),
        };
        let mut output = Output::open(None)?;
        for (at, guard) in &findings.guards {
            writeln!(output, "{}: guard: {guard}", source.place(*at))?;
        }
        let guards = match findings.guards.len() {
            0 => "no guard".to_owned(),
            1 => "1 guard".to_owned(),
            count => format!("{count} guards"),
        };
        writeln!(output, "{} fits {scope}, with {guards}", source.file)?;
        output.finish(false)
    }
}

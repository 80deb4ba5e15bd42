//! `pleach update`

use super::changes::{Format, SqlArgs};
use super::print::say;
use super::view::ViewArgs;
use crate::delta::{Script, Trial};
use crate::output::Output;
use crate::{Result, View};

/// Apply SQL and print the XML delta; roll back if the view would be invalid
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach update grammars/go.atg -c \"UPDATE terms SET name = 'x' WHERE go_id = 'GO:0006355'\""
)]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    sql: SqlArgs,
    /// Print the delta, and roll back
    #[arg(long)]
    dry_run: bool,
    /// The form of the delta
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let script = self.sql.script()?;
        update(&self.view.open()?, &script, self.dry_run, self.format)
    }
}

pub fn update(view: &View, script: &Script, dry_run: bool, format: Format) -> Result<()> {
    let mut trial = Trial::begin(view)?;
    let outcome = trial.update(script);
    trial.notices.iter().for_each(say);
    let delta = outcome?;
    // A delta is printed only for what has really been committed.
    if dry_run {
        drop(trial)
    } else {
        trial.commit()?
    }
    let printed = delta.iter().try_for_each(|delta| format.print(delta, &mut Output::open(None)?));
    // Said even if the delta was not printed, or a failure would look like a rollback.
    let ending = if dry_run { "rolled back" } else { "committed" };
    say(format!("{ending}{}", if delta.is_none() { "; no delta" } else { "" }));
    printed
}

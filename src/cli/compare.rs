//! `pleach compare`

use std::time::Duration;

use indicatif::HumanCount;

use super::changes::SqlArgs;
use super::print::{print_line, say};
use super::view::ViewArgs;
use crate::delta::{Compared, Script, Trial};
use crate::{Error, ErrorKind, Result, View, Work};

/// Time incremental maintenance against recomputing for some SQL, then roll it back
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach compare grammars/go.atg -c \"DELETE FROM protein2go WHERE protein_id = 'P04637'\""
)]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    #[command(flatten)]
    sql: SqlArgs,
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let script = self.sql.script()?;
        compare(&self.view.open()?, &script, self.json)
    }
}

pub fn compare(view: &View, script: &Script, json: bool) -> Result<()> {
    let trial = Trial::begin(view)?;
    trial.notices.iter().for_each(say);
    let compared = trial.compare(script)?;
    print_line(if json { compared.to_json() } else { as_table(&compared) })?;
    match compared.identical {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Invalid, "the two results differ")
            .help("`pleach check` warns of rules whose result can differ from run to run")),
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn as_table(compared: &Compared) -> String {
    let row = |name: &str, time: Duration, work: &Work| {
        let [queries, built, reused] = [work.queries, work.nodes_built, work.nodes_reused]
            .map(|count| HumanCount(count).to_string());
        format!("{name:<12}{:>9.2} ms{queries:>9}{built:>13}{reused:>14}\n", milliseconds(time))
    };
    format!(
        "{:>24}{:>9}{:>13}{:>14}\n{}{}{}speed-up {:.1}x; the results {}",
        "time",
        "queries",
        "nodes built",
        "nodes reused",
        row("incremental", compared.incremental, &compared.incremental_work),
        row("recompute", compared.recompute, &compared.recompute_work),
        if compared.incremental_work.recomputed {
            "for a change like this, maintenance recomputes\n"
        } else {
            ""
        },
        compared.speedup(),
        if compared.identical { "are identical" } else { "DIFFER" },
    )
}

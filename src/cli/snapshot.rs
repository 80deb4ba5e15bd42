//! `pleach snapshot`

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::print::print_line;
use super::signals::Stop;
use super::view::ViewSettings;
use crate::{Grammar, Options, Result, View};

/// Print the id of a snapshot and hold it open, so that several publishes read one state
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach snapshot shop.atg > id &\n  pleach publish shop.atg --snapshot $(cat id) --shard 1/2 -o 1.xml"
)]
pub struct Args {
    /// Keep TRUNCATE and rewrites off this grammar's tables, which a snapshot would see as empty
    grammar: Option<PathBuf>,
    /// Let go after this long, if no signal has come. VACUUM has to keep old rows until then
    #[arg(long = "for", value_name = "TIME", default_value = "1h", value_parser = humantime::parse_duration)]
    duration: Duration,
    #[command(flatten)]
    settings: ViewSettings,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (stop, database) = (Stop::on_signal(), self.settings.database.open()?);
        let mut opening = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY".to_owned();
        if let Some(path) = &self.grammar {
            let grammar = Grammar::load_with(path, &self.settings.access.access()?)?;
            let options = Options { unset_parameters_are_null: true, ..self.settings.options() };
            opening = View::new(&database, &grammar, &options)?.program.opening();
        }
        let mut connection = database.connection()?;
        connection
            .begin(&format!("{opening}; SET LOCAL idle_in_transaction_session_timeout = 0"))?;
        let id: String = connection.query_one("SELECT pg_export_snapshot()", &[])?.get(0);
        print_line(id)?;
        let started = Instant::now();
        while !stop.is_requested() && started.elapsed() < self.duration {
            stop.sleep(self.duration.saturating_sub(started.elapsed()).min(Duration::from_secs(1)));
            connection.batch_execute("SELECT")?;
        }
        Ok(())
    }
}

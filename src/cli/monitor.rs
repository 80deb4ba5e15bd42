//! `pleach monitor`

use std::io::Write;

use super::print::{say, warn};
use super::view::ViewArgs;
use crate::delta::Maintained;
use crate::monitor::Monitor;
use crate::output::Output;
use crate::{Capture, Result};

/// Install, show or remove what Pleach keeps in the database
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach monitor status grammars/go.atg")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start capturing the changes to the tables that the grammar reads
    #[command(after_help = "Example:\n  pleach monitor install grammars/go.atg --print")]
    Install {
        #[command(flatten)]
        view: ViewArgs,
        /// How changes are found
        #[arg(long, value_parser = super::choices::capture(), default_value = "triggers")]
        capture: Capture,
        /// Print the SQL for an administrator, and change nothing
        #[arg(long)]
        print: bool,
    },
    /// Show the captured tables, each watcher's lag, and the size of the log
    #[command(after_help = "Example:\n  pleach monitor status grammars/go.atg")]
    Status {
        #[command(flatten)]
        view: ViewArgs,
        /// Print one line of JSON
        #[arg(long)]
        json: bool,
    },
    /// Remove what no other view needs
    #[command(after_help = "Example:\n  pleach monitor uninstall grammars/go.atg")]
    Uninstall {
        #[command(flatten)]
        view: ViewArgs,
    },
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut out = Output::open(None)?;
        match self.action {
            Action::Install { view, capture, print } => {
                let mut monitor = Maintained::new(view.open()?)?.monitor(capture, None)?;
                match print {
                    true => write!(out, "{}", monitor.install_sql()?)?,
                    false if monitor.ensure_installed()? => {
                        say(format!("installed the monitor ({})", capture.name()))
                    }
                    false => say("the monitor is installed already"),
                }
            }
            Action::Status { view, json } => {
                let planned = view
                    .open()
                    .and_then(Maintained::new)
                    .and_then(|it| it.monitor(Capture::default(), None));
                let status = planned
                    .or_else(|error| {
                        warn(format!("the view's tables are not listed: {}", error.message()));
                        by_name(&view)
                    })?
                    .status()?;
                writeln!(
                    out,
                    "{}",
                    if json {
                        serde_json::json!(status).to_string()
                    } else {
                        status.to_string().trim_end().to_owned()
                    }
                )?;
            }
            Action::Uninstall { view } => match &by_name(&view)?.uninstall()?[..] {
                [] => say("nothing of the monitor is left"),
                others => say(format!("uninstalled; the monitor stays for {}", others.join(", "))),
            },
        }
        out.finish(false)
    }
}

/// A monitor that needs only the view's name, so that it works when the grammar no longer does.
fn by_name(view: &ViewArgs) -> Result<Monitor> {
    let mut monitor = Monitor::new(&view.settings.database.open()?, Capture::default(), &[], None)?;
    monitor.name_view(&view.grammar.file_stem().unwrap_or_default().to_string_lossy());
    Ok(monitor)
}

//! `pleach db`: the private server.

use std::io::Write;

use crate::db::PrivateServer;
use crate::output::Output;
use crate::{Error, ErrorKind, Result};

/// Run a private PostgreSQL server, which commands use when no other database is named
///
/// Its data is kept in PLEACH_HOME, by default ~/.local/share/pleach. Only you can connect to it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach db start\n  psql \"$(pleach db url)\"")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Start the server, creating it the first time, and print its URL
    #[command(after_help = "Example:\n  pleach db start")]
    Start,
    /// Stop the server and keep its data
    #[command(after_help = "Example:\n  pleach db stop")]
    Stop,
    /// Print the URL of the running server
    #[command(after_help = "Example:\n  pleach db url")]
    Url,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let server = PrivateServer::from_env()?;
        let url = match self.action {
            Action::Start => {
                let url = server.start()?;
                eprintln!("The private server is running in {}", server.folder().display());
                url
            }
            Action::Url => server.url().ok_or_else(|| {
                Error::new(ErrorKind::Connection, "the private server is not running")
                    .help("run `pleach db start`")
            })?,
            Action::Stop => {
                let state = if server.stop()? { "has stopped" } else { "was not running" };
                eprintln!("The private server {state}");
                return Ok(());
            }
        };
        let mut output = Output::open(None)?;
        writeln!(output, "{url}")?;
        output.finish(false)
    }
}

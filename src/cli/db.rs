//! `pleach db`: the private server.

use super::print::{complain, print_line, say};
use super::signals;
use crate::db::PrivateServer;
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
                if server.url().is_none() {
                    stop_if_interrupted(&server);
                }
                let url = server.start()?;
                say(format!("The private server is running in {}", server.folder().display()));
                url
            }
            Action::Url => server.url().ok_or_else(|| {
                Error::new(ErrorKind::Connection, "the private server is not running")
                    .help("run `pleach db start`")
            })?,
            Action::Stop => {
                let state = if server.stop()? { "has stopped" } else { "was not running" };
                say(format!("The private server {state}"));
                return Ok(());
            }
        };
        print_line(url)
    }
}

/// For a command that is about to start the server.
pub fn stop_if_interrupted(server: &PrivateServer) {
    let server = server.clone();
    signals::undo_if_interrupted(move || server.stop().err().into_iter().for_each(complain));
}

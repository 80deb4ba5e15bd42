//! `pleach mapping`: from correspondences to mappings.

mod check;
mod derive;
mod paths;
mod top;

use crate::Result;

/// Work with the correspondences between two schemas
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach mapping paths grammars/go.dtd")]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    Top(top::Args),
    Paths(paths::Args),
    Check(check::Args),
    Derive(derive::Args),
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.command {
            Command::Top(args) => args.run(),
            Command::Paths(args) => args.run(),
            Command::Check(args) => args.run(),
            Command::Derive(args) => args.run(),
        }
    }
}

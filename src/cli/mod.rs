//! Arguments and printing, one file a command.

mod access;
mod check;
mod database;
mod db;
mod explain;
mod import_go;
mod init;
mod patch;
mod publish;
mod signals;
mod validate;
mod view;
mod xpath;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{ErrorKind, Result};

/// Publishes a PostgreSQL database as XML valid against a DTD, and keeps it current.
#[derive(Parser)]
#[command(name = "pleach", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Db(db::Args),
    ImportGo(import_go::Args),
    Init(init::Args),
    Check(check::Args),
    Explain(explain::Args),
    Publish(publish::Args),
    Validate(validate::Args),
    Patch(patch::Args),
    Xpath(xpath::Args),
}

impl Command {
    fn run(self) -> Result<()> {
        signals::end_without_litter()?;
        match self {
            Self::Db(args) => args.run(),
            Self::ImportGo(args) => args.run(),
            Self::Init(args) => args.run(),
            Self::Check(args) => args.run(),
            Self::Explain(args) => args.run(),
            Self::Publish(args) => args.run(),
            Self::Validate(args) => args.run(),
            Self::Patch(args) => args.run(),
            Self::Xpath(args) => args.run(),
        }
    }
}

/// Runs the command that the process was given, and turns its outcome into an exit status.
pub fn main() -> ExitCode {
    match Arguments::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.kind() == ErrorKind::ClosedPipe => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if error.kind() == ErrorKind::Usage { 2 } else { 1 })
        }
    }
}

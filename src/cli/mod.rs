//! Arguments and printing, one file a command.

#![warn(clippy::print_stdout, clippy::print_stderr)]

mod access;
mod ask;
mod changes;
mod check;
mod choices;
mod compare;
mod database;
mod db;
mod demo;
mod exchange;
mod explain;
mod filter;
mod import_go;
mod init;
mod join;
mod lazy;
mod manual;
mod mapping;
mod match_schemas;
mod mirror;
mod monitor;
mod nats;
mod patch;
mod polling;
mod print;
mod publish;
mod query;
mod rewrite;
mod schemas;
mod serve;
mod signals;
mod snapshot;
mod source;
mod subscriptions;
mod update;
mod validate;
mod verdicts;
mod view;
mod watch;
mod xpath;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{ErrorKind, Result, output};

/// Publishes a PostgreSQL database as XML valid against a DTD, and keeps it current.
#[derive(Parser)]
#[command(name = "pleach", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Db(db::Args),
    ImportGo(import_go::Args),
    Init(init::Args),
    Check(check::Args),
    Explain(explain::Args),
    Publish(publish::Args),
    Validate(validate::Args),
    Update(update::Args),
    Watch(watch::Args),
    Compare(compare::Args),
    Monitor(monitor::Args),
    Patch(patch::Args),
    Xpath(xpath::Args),
    Query(query::Args),
    Exchange(exchange::Args),
    Follow(nats::follow::Args),
    Route(nats::route::Args),
    Subscribe(nats::subscribe::Args),
    Unsubscribe(nats::unsubscribe::Args),
    Register(nats::register::Args),
    Post(nats::post::Args),
    Listen(nats::listen::Args),
    Snapshot(snapshot::Args),
    Join(join::Args),
    Completions(manual::Completions),
    Man(manual::Man),
    Filter(filter::Args),
    Rewrite(rewrite::Args),
    Match(match_schemas::Args),
    Mapping(mapping::Args),
    Ask(ask::Args),
    Serve(serve::Args),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Db(args) => args.run(),
            Self::ImportGo(args) => args.run(),
            Self::Init(args) => args.run(),
            Self::Check(args) => args.run(),
            Self::Explain(args) => args.run(),
            Self::Publish(args) => args.run(),
            Self::Validate(args) => args.run(),
            Self::Update(args) => args.run(),
            Self::Watch(args) => args.run(),
            Self::Compare(args) => args.run(),
            Self::Monitor(args) => args.run(),
            Self::Patch(args) => args.run(),
            Self::Xpath(args) => args.run(),
            Self::Query(args) => args.run(),
            Self::Exchange(args) => args.run(),
            Self::Follow(args) => args.run(),
            Self::Route(args) => args.run(),
            Self::Subscribe(args) => args.run(),
            Self::Unsubscribe(args) => args.run(),
            Self::Register(args) => args.run(),
            Self::Post(args) => args.run(),
            Self::Listen(args) => args.run(),
            Self::Snapshot(args) => args.run(),
            Self::Join(args) => args.run(),
            Self::Completions(args) => args.run(),
            Self::Man(args) => args.run(),
            Self::Filter(args) => args.run(),
            Self::Rewrite(args) => args.run(),
            Self::Match(args) => args.run(),
            Self::Mapping(args) => args.run(),
            Self::Ask(args) => args.run(),
            Self::Serve(args) => args.run(),
        }
    }
}

/// Runs the command that the process was given, and turns its outcome into an exit status.
pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let outcome = signals::listen().and_then(|()| command.run());
    signals::give_way();
    let status = match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.kind() == ErrorKind::ClosedPipe => ExitCode::FAILURE,
        Err(error) => {
            print::complain(&error);
            ExitCode::from(if error.kind() == ErrorKind::Usage { 2 } else { 1 })
        }
    };
    // Another thread may still be writing.
    output::discard_unfinished();
    status
}

//! `pleach follow`

use std::path::PathBuf;
use std::time::Duration;

use super::{NatsArgs, keep_at};
use crate::broker::Follower;
use crate::cli::changes::Format;
use crate::cli::mirror::{Content, Mirror, MirrorArgs};
use crate::cli::print::say;
use crate::cli::serve::SiteArgs;
use crate::output::Output;
use crate::server::ReplicaServer;
use crate::{Error, Result};

const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(50));

/// Keep a read replica of a view that `watch --nats` publishes, with no database
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach follow go --nats nats://localhost --state go.replica -o go.xml"
)]
pub struct Args {
    /// The view's name, which is the stem of its grammar's file
    view: String,
    /// Keep the replica here, and go on from there
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    #[command(flatten)]
    mirror: MirrorArgs,
    /// Catch up and exit
    #[arg(long)]
    once: bool,
    /// The form of the deltas
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Serve the read API of `pleach serve` at this address
    #[arg(long, value_name = "ADDR", conflicts_with = "once")]
    listen: Option<String>,
    #[command(flatten)]
    site: SiteArgs,
    #[command(flatten)]
    nats: NatsArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut mirror = self.mirror.open(Content::Document { pretty: self.mirror.pretty })?;
        let mut follower =
            Follower::open(&self.nats.connect()?, &self.view, self.state.as_deref())?;
        let serve =
            |address: &String| ReplicaServer::start(&self.view, &self.site.settings(address)?);
        let server = self.listen.as_ref().map(serve).transpose()?;
        server.iter().for_each(|server| say(format!("listening on {}", server.url())));
        server.iter().for_each(|server| server.note(follower.current(), &Ok(None), false));
        let (mut out, mut pause, mut shown) = (Output::open(None)?, PAUSES.0, None);
        keep_at(self.once, || {
            let polled = follower.poll();
            follower.take_notices().iter().for_each(say);
            server.iter().for_each(|it| it.note(follower.current(), &polled, follower.is_whole()));
            let (delta, current) = (polled?, follower.current());
            let reached = Some(current.as_ref().map(|it| (it.epoch().to_owned(), it.number())));
            if shown.is_none() && delta.is_some() {
                say("following, from where it stopped");
            }
            let has_moved = std::mem::replace(&mut shown, reached.clone()) != reached;
            match (&delta, &current) {
                (Some(delta), _) => self.format.print(delta, &mut out)?,
                _ if self.once && !follower.is_whole() && !has_moved => {
                    return Err(Error::input(format!(
                        "NATS has no current version of the view `{}`",
                        self.view
                    ))
                    .help("run `pleach watch --nats` on its grammar"));
                }
                (_, Some(version)) if has_moved => {
                    say(format!("following; at version {}", version.number()))
                }
                (_, None) if has_moved => say(format!("waiting for a version of `{}`", self.view)),
                _ => {}
            }
            mirror
                .as_mut()
                .zip(current)
                .map_or(Ok(()), |(mirror, version)| mirror.offer(version, None))?;
            pause = if has_moved { Duration::ZERO } else { (pause * 2).clamp(PAUSES.0, PAUSES.1) };
            Ok((has_moved || !self.once).then_some(pause))
        })?;
        mirror.as_mut().map_or(Ok(()), Mirror::finish)?;
        server.into_iter().for_each(ReplicaServer::stop);
        follower.save()
    }
}

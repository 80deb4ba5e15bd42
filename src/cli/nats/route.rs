//! `pleach route`

use std::time::Duration;

use super::{MAIN_ROUTER, NatsArgs, TakeoverArgs, keep_at};
use crate::broker::Router;
use crate::cli::print::say;
use crate::view::shard::Shard;
use crate::{Error, ErrorKind, Result};

/// Match posted documents against subscriptions, and deliver them through NATS
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach route --nats nats://localhost --name edge --upstream main"
)]
pub struct Args {
    /// Processes with one name and shard share the documents
    #[arg(long, default_value = MAIN_ROUTER)]
    name: String,
    /// The router above this one in a tree
    #[arg(long, value_name = "NAME")]
    upstream: Option<String>,
    /// Serve only part I of N of the subscribers
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Route what is waiting, and exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    nats: NatsArgs,
    #[command(flatten)]
    failover: TakeoverArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.upstream.as_ref() == Some(&self.name) {
            return Err(Error::new(ErrorKind::Usage, "a router cannot be its own upstream")
                .help("give it a --name"));
        }
        let broker = self.nats.connect()?;
        let mut router = Router::open(
            &broker,
            &self.name,
            self.upstream.as_deref(),
            self.shard,
            self.failover.takeover,
        )?;
        say(format!("routing as {}", self.name));
        let mut routed = 0;
        keep_at(self.once, || {
            let polled = router.poll();
            router.take_notices().iter().for_each(say);
            routed += polled?;
            Ok((!(self.once && router.is_drained()?)).then_some(Duration::ZERO))
        })?;
        say(format!("routed {routed} documents"));
        Ok(())
    }
}

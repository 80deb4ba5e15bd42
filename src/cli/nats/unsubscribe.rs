//! `pleach unsubscribe`

use super::NatsArgs;
use crate::broker::Registry;
use crate::cli::print::say;
use crate::{Error, Result};

/// End subscriptions that `subscribe` made
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach unsubscribe ann heavy --nats nats://localhost")]
pub struct Args {
    /// The name that was given to `subscribe`
    subscriber: String,
    /// The subscriptions; with none, all of the subscriber's
    names: Vec<String>,
    #[command(flatten)]
    nats: NatsArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        match Registry::open(&self.nats.connect()?)?.unsubscribe(&self.subscriber, &self.names)? {
            0 => Err(Error::input(format!("{} has no such subscription", self.subscriber))),
            ended => {
                say(format!("ended {ended} of the subscriptions of {}", self.subscriber));
                Ok(())
            }
        }
    }
}

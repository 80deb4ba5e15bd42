//! `pleach listen`

use std::io::Write;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{NatsArgs, TakeoverArgs, keep_at};
use crate::Result;
use crate::broker::{Listener, Mailbox};
use crate::output::Output;

/// Print a subscriber's deliveries as lines of JSON, from where the last listener stopped
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach listen ann --nats nats://localhost")]
pub struct Args {
    /// The name that was given to `subscribe`
    #[arg(required_unless_present = "dead", conflicts_with = "dead")]
    subscriber: Option<String>,
    /// Print the documents that no router could match, with the reasons
    #[arg(long)]
    dead: bool,
    /// Print what is waiting, and exit
    #[arg(long)]
    once: bool,
    /// Exit after this many deliveries
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    #[command(flatten)]
    nats: NatsArgs,
    #[command(flatten)]
    failover: TakeoverArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mailbox = self.subscriber.as_deref().map_or(Mailbox::DeadLetters, Mailbox::Subscriber);
        let listener = Listener::open(&self.nats.connect()?, &mailbox, self.failover.takeover)?;
        let (mut out, mut left) = (Output::open(None)?, self.limit.unwrap_or(usize::MAX));
        keep_at(self.once, || {
            if left == 0 || (self.once && listener.is_drained()?) {
                return Ok(None);
            }
            listener.poll(left, |delivery| {
                let mut line = serde_json::json!(delivery);
                match std::str::from_utf8(&delivery.document) {
                    Ok(text) => line["document"] = text.into(),
                    Err(_) => line["document_base64"] = STANDARD.encode(&delivery.document).into(),
                }
                left = left.saturating_sub(1);
                writeln!(out, "{line}")?;
                Ok(out.flush()?)
            })?;
            Ok(Some(Duration::ZERO))
        })
    }
}

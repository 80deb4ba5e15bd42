//! `pleach subscribe`

use std::path::PathBuf;

use super::{MAIN_ROUTER, NatsArgs};
use crate::Result;
use crate::broker::Registry;
use crate::cli::print::say;
use crate::cli::subscriptions;
use crate::feed::{Listed, Subscription};

/// Have routers deliver the documents that match an XPath to a subscriber's subject
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach subscribe ann '//course[credits > 3]' --name heavy --nats nats://localhost"
)]
pub struct Args {
    /// Who gets the documents, with `listen`
    subscriber: String,
    /// What a document must match
    #[arg(required_unless_present = "subscriptions", conflicts_with = "subscriptions")]
    xpath: Option<String>,
    /// What deliveries call it. It replaces one of the same name [default: a hash of the XPath]
    #[arg(long, requires = "xpath")]
    name: Option<String>,
    /// Take names and XPaths from this file
    #[arg(long, value_name = "FILE")]
    subscriptions: Option<PathBuf>,
    /// The router that serves the subscriber
    #[arg(long, value_name = "NAME", default_value = MAIN_ROUTER)]
    router: String,
    #[command(flatten)]
    nats: NatsArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut listed =
            self.subscriptions.as_deref().map_or(Ok(Listed::default()), subscriptions::load)?;
        if let Some(xpath) = &self.xpath {
            let hash = format!("{:016x}", xxhash_rust::xxh3::xxh3_64(xpath.as_bytes()));
            listed.accepted.push((self.name.unwrap_or(hash), Subscription::new(xpath)?));
        }
        let registry = Registry::open(&self.nats.connect()?)?;
        for (name, subscription) in &listed.accepted {
            registry.subscribe(&self.subscriber, name, &self.router, subscription)?;
        }
        match &listed.accepted[..] {
            [(name, _)] => say(format!("subscribed {} to {name}", self.subscriber)),
            all => say(format!("subscribed {} to {} XPaths", self.subscriber, all.len())),
        }
        subscriptions::verdict(&listed)
    }
}

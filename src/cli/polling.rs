//! The flags of the commands that follow a database.

use std::time::Duration;

use humantime::parse_duration;

use crate::{Capture, WatchOptions};

#[derive(clap::Args)]
pub struct PollingArgs {
    /// How changes are found
    #[arg(long, value_parser = super::choices::capture(), default_value = "triggers")]
    capture: Capture,
    /// The longest pause between two polls
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = parse_duration)]
    pub interval: Duration,
    /// How often the rules that can change with no write are run
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = parse_duration)]
    refresh: Duration,
    /// How long the database keeps changes for this process once it is gone [default: 24h, or 10m
    /// without --state]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    retention: Option<Duration>,
}

impl PollingArgs {
    pub fn options(&self) -> WatchOptions {
        let options = WatchOptions::default().capture(self.capture).refresh(self.refresh);
        self.retention.into_iter().fold(options, WatchOptions::retention)
    }
}

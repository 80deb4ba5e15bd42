//! The commands that work through NATS, and the flags and the loop that they share.

pub mod follow;
pub mod listen;
pub mod post;
pub mod register;
pub mod route;
pub mod subscribe;
pub mod unsubscribe;

use std::path::PathBuf;
use std::time::Duration;

use super::signals::Stop;
use crate::broker::{Broker, Leader, Settings};
use crate::cli::print::{complain, say};
use crate::{Error, ErrorKind, Result, View, Watcher};

/// The router that a command means if it names none.
const MAIN_ROUTER: &str = "main";
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(next_help_heading = "NATS")]
pub struct NatsArgs {
    /// The servers, separated by commas, with any user and password or token; `env` means $NATS_URL
    #[arg(long = "nats", value_name = "URL")]
    urls: Option<String>,
    /// A .creds file
    #[arg(long, value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// Use TLS, and trust these authorities
    #[arg(long, value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", requires = "nats_key")]
    nats_cert: Option<PathBuf>,
    /// Its key
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,
    /// How many servers keep a stream or bucket that this command creates
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=5))]
    nats_replicas: u8,
}

#[derive(clap::Args)]
pub struct TakeoverArgs {
    /// How long a process may be silent before another takes over its work
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_period, help_heading = "NATS")]
    takeover: Duration,
}

/// For the commands that watch a database.
#[derive(clap::Args)]
pub struct LeaderArgs {
    #[command(flatten)]
    nats: NatsArgs,
    #[command(flatten)]
    failover: TakeoverArgs,
    /// How often a changed pool is stored for new followers
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = parse_period, help_heading = "NATS")]
    snapshot_every: Duration,
}

fn parse_period(text: &str) -> Result<Duration, String> {
    let period = humantime::parse_duration(text).map_err(|cause| cause.to_string())?;
    let allowed = Duration::from_millis(100)..=Duration::from_secs(24 * 60 * 60);
    allowed
        .contains(&period)
        .then_some(period)
        .ok_or("expected a time from 100ms to 1day".to_owned())
}

impl NatsArgs {
    /// `NATS_URL` keeps a password out of the list of processes.
    fn connect(&self) -> Result<Broker> {
        let Some(urls) =
            self.urls.clone().filter(|it| it != "env").or(std::env::var("NATS_URL").ok())
        else {
            return Err(Error::new(ErrorKind::Usage, "no NATS server is named")
                .help("give --nats URL, or set NATS_URL"));
        };
        Broker::connect(&Settings {
            urls,
            credentials: self.nats_creds.clone(),
            authority: self.nats_ca.clone(),
            certificate_and_key: self.nats_cert.clone().zip(self.nats_key.clone()),
            replicas: self.nats_replicas.into(),
        })
    }
}

impl LeaderArgs {
    /// With `--nats`, gives a function that makes a view's stream the history of its watcher.
    pub fn connect(&self) -> Result<Option<impl Fn(&View, &mut Watcher) -> Result<()> + use<>>> {
        let (takeover, snapshot_every) = (self.failover.takeover, self.snapshot_every);
        let broker = self.nats.urls.as_ref().map(|_| self.nats.connect()).transpose()?;
        Ok(broker.map(|broker| {
            move |view: &View, watcher: &mut Watcher| {
                let leader = Leader::new(&broker, &view.program.name(), takeover, snapshot_every)?;
                watcher.relay_through(Box::new(leader));
                Ok(())
            }
        }))
    }
}

/// Calls `work` until a signal comes or it gives `None`, and pauses for as long as it says. The
/// broker may be away meanwhile, unless `is_strict`.
fn keep_at(is_strict: bool, mut work: impl FnMut() -> Result<Option<Duration>>) -> Result<()> {
    let (stop, mut has_trouble) = (Stop::on_signal(), false);
    while !stop.is_requested() {
        match work() {
            Ok(None) => break,
            Ok(Some(pause)) => {
                if std::mem::take(&mut has_trouble) {
                    say("NATS is back");
                }
                stop.sleep(pause);
            }
            Err(error) if is_strict || error.kind() != ErrorKind::Connection => return Err(error),
            Err(error) => {
                if !std::mem::replace(&mut has_trouble, true) {
                    complain(error.note("trying again"));
                }
                stop.sleep(RETRY_PAUSE);
            }
        }
    }
    Ok(())
}

//! `pleach watch`

use std::path::PathBuf;
use std::time::Duration;

use super::changes::Format;
use super::exchange::TargetArgs;
use super::mirror::{Content, Mirror};
use super::stop::Stop;
use super::subscriptions::{self, Subscribers};
use super::view::ViewArgs;
use crate::feed::{Listed, Mapping};
use crate::output::Output;
use crate::{Capture, Error, ErrorKind, Result, WatchOptions, Watcher};

const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(10);
/// One commit often comes before others, so the pause starts short and doubles up to the interval.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

/// Follow other clients' commits, and print a delta for each new version
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach watch grammars/go.atg --state go.state --format json")]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    /// Keep the view and its history here, and go on from there
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Keep this file equal to the document; .gz compresses
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Indent the file; patches do not apply to an indented one
    #[arg(long, requires = "output")]
    pretty: bool,
    /// Catch up and exit
    #[arg(long)]
    once: bool,
    /// How changes are found
    #[arg(long, value_enum, default_value_t)]
    capture: Capture,
    /// The form of the deltas
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Print the matches that these XPath subscriptions gain, lose and change, instead of the deltas
    #[arg(long, value_name = "FILE")]
    subscriptions: Option<PathBuf>,
    /// Operators that rewrite the view into the subscriptions' vocabulary
    #[arg(long, value_name = "FILE", requires = "subscriptions")]
    mapping: Option<PathBuf>,
    /// Keep the file of -o equal to this setting's target, instead of the document
    #[arg(long, value_name = "SETTING", requires = "output")]
    exchange: Option<PathBuf>,
    #[command(flatten)]
    target: TargetArgs,
    /// The longest pause between two polls
    #[arg(long, value_name = "TIME", default_value = "50ms", value_parser = humantime::parse_duration)]
    interval: Duration,
    /// How often the rules that can change with no write are run
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = humantime::parse_duration)]
    refresh: Duration,
    /// How long the database keeps changes for this watcher once it is gone [default: 24h, or 10m
    /// without --state]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    retention: Option<Duration>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.subscriptions.is_some() && self.format == Format::Patch {
            return Err(Error::new(ErrorKind::Usage, "matches have no form as a patch")
                .help("use --format text or json"));
        }
        let listed = self.subscriptions.as_deref().map(subscriptions::load).transpose()?;
        let mapping = self.mapping.as_ref().map(Mapping::load).transpose()?;
        let content = match &self.exchange {
            Some(setting) => {
                let exchange = self.target.load(setting, &self.view.settings)?.pretty(self.pretty);
                Content::Target { exchange, is_strict: self.once }
            }
            None => Content::Document { pretty: self.pretty },
        };
        let view = self.view.open()?;
        let mut mirror = self.output.clone().map(|path| Mirror::new(path, content)).transpose()?;
        let mut options = WatchOptions::default().capture(self.capture).refresh(self.refresh);
        if let Some(retention) = self.retention {
            options = options.retention(retention);
        }
        if let Some(folder) = &self.state {
            options = options.state(folder);
        }
        let mut watcher = view.watch(&options)?;
        let followed = self.follow(&mut watcher, &mut mirror, listed.as_ref(), mapping.as_ref());
        let mirrored = mirror.as_mut().map_or(Ok(()), Mirror::finish);
        // After a failure to print, the last delta must not count as delivered.
        let is_delivered = !followed.as_ref().is_err_and(|error| {
            listed.is_some() || matches!(error.kind(), ErrorKind::Io | ErrorKind::ClosedPipe)
        });
        let closed = if is_delivered { watcher.close() } else { Ok(()) };
        followed
            .and(mirrored)
            .and(closed)
            .and(listed.as_ref().map_or(Ok(()), subscriptions::verdict))
    }

    fn follow(
        &self,
        watcher: &mut Watcher,
        mirror: &mut Option<Mirror>,
        listed: Option<&Listed>,
        mapping: Option<&Mapping>,
    ) -> Result<()> {
        let subscribe = |watcher: &mut Watcher| {
            let start = listed.zip(watcher.current());
            start
                .map(|(listed, version)| {
                    Subscribers::new(listed, mapping, &version, watcher.undelivered())
                })
                .transpose()
        };
        let mut subscribers = subscribe(watcher)?;
        let (stop, mut out) = (Stop::on_signal()?, Output::open(None)?);
        let (mut pause, mut trouble, mut has_started) = (SHORTEST_PAUSE, None::<Error>, false);
        while !stop.is_requested() {
            let is_replaying = watcher.is_replaying();
            let polled = watcher.poll();
            watcher.take_notices().iter().for_each(|notice| eprintln!("{notice}"));
            let current = watcher.current();
            let number = current.as_ref().map_or(0, |version| version.number());
            match (&polled, &mut subscribers) {
                (Ok(Some(delta)), Some(subscribers)) => {
                    subscribers.tell(delta, self.format, &mut out)?
                }
                (Ok(Some(delta)), None) => self.format.print(delta, &mut out)?,
                (Ok(None), None) => subscribers = subscribe(watcher)?,
                _ => {}
            }
            mirror.as_mut().zip(current).map_or(Ok(()), |(mirror, version)| {
                mirror.offer(version, polled.as_ref().ok().and_then(Option::as_ref))
            })?;
            pause = match polled {
                Ok(_) if is_replaying => continue,
                Ok(_) if self.once => break,
                Ok(delta) => {
                    if trouble.take().is_some() || !std::mem::replace(&mut has_started, true) {
                        eprintln!("watching; at version {number}");
                    }
                    if delta.is_some() {
                        Duration::ZERO
                    } else {
                        (pause * 2).max(SHORTEST_PAUSE).min(self.interval)
                    }
                }
                Err(error) if self.once || error.kind() == ErrorKind::Io => return Err(error),
                Err(error) => {
                    let is_cut_off = error.kind() == ErrorKind::Connection;
                    if trouble
                        .replace(error.clone())
                        .is_none_or(|last| last.message() != error.message())
                    {
                        let plan = if is_cut_off {
                            "connecting again"
                        } else {
                            "watching goes on, and catches up once this is mended"
                        };
                        let kept = if number > 0 {
                            format!("version {number} stays; ")
                        } else {
                            String::new()
                        };
                        eprintln!("error: {}", error.note(format!("{kept}{plan}")));
                    }
                    if is_cut_off {
                        (pause * 2).clamp(FIRST_BACK_OFF, LONGEST_BACK_OFF)
                    } else {
                        self.interval
                    }
                }
            };
            stop.sleep(pause);
        }
        Ok(())
    }
}

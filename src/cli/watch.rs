//! `pleach watch`

use std::path::PathBuf;

use super::changes::Format;
use super::exchange::TargetArgs;
use super::mirror::{Content, Mirror, MirrorArgs};
use super::nats::LeaderArgs;
use super::polling::PollingArgs;
use super::print::{complain, say, warn};
use super::signals::Stop;
use super::subscriptions::{self, Subscribers};
use super::view::ViewArgs;
use crate::delta::{News, Pace};
use crate::feed::{Listed, Mapping};
use crate::output::Output;
use crate::view::shard::Shard;
use crate::{Error, ErrorKind, Result, Watcher};

/// Follow other clients' commits, and print a delta for each new version
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach watch grammars/go.atg --state go.state --format json")]
pub struct Args {
    #[command(flatten)]
    view: ViewArgs,
    /// Keep the view and its history here, and go on from there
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
    #[command(flatten)]
    polling: PollingArgs,
    /// Watch only part I of N of the root's children, as a view of its own
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    #[command(flatten)]
    nats: LeaderArgs,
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
                let exchange =
                    self.target.load(setting, &self.view.settings)?.pretty(self.mirror.pretty);
                Content::Target { exchange, is_strict: self.once }
            }
            None => Content::Document { pretty: self.mirror.pretty },
        };
        let (view, attach) = (self.view.open_shard(self.shard)?, self.nats.connect()?);
        let (mut mirror, mut options) = (self.mirror.open(content)?, self.polling.options());
        if let Some(folder) = &self.state {
            options = options.state(folder);
        }
        let mut watcher = view.watch(&options)?;
        attach.map_or(Ok(()), |attach| attach(&view, &mut watcher))?;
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
        let (stop, mut out) = (Stop::on_signal(), Output::open(None)?);
        let mut pace = Pace::new(self.polling.interval);
        while !stop.is_requested() {
            let is_replaying = watcher.is_replaying();
            let polled = watcher.poll();
            watcher.take_notices().iter().for_each(say);
            let current = watcher.current();
            let number = current.as_ref().map_or(0, |version| version.number());
            match (&polled, &mut subscribers) {
                (Ok(Some(delta)), Some(subscribers)) => {
                    subscribers.tell(delta, self.format, &mut out)?
                }
                (Ok(Some(delta)), None) => self.format.print(delta, &mut out)?,
                (Ok(None), Some(told)) if current.as_ref().is_some_and(|it| !told.is_at(it)) => {
                    warn(format!("the matches up to version {number} are not known"));
                    subscribers = subscribe(watcher)?;
                }
                (Ok(None), None) => subscribers = subscribe(watcher)?,
                _ => {}
            }
            mirror.as_mut().zip(current).map_or(Ok(()), |(mirror, version)| {
                mirror.offer(version, polled.as_ref().ok().and_then(Option::as_ref))
            })?;
            if (is_replaying || watcher.is_replaying()) && polled.is_ok() {
                continue;
            }
            if self.once {
                return polled.map(drop);
            }
            match pace.note(&polled, number)? {
                Some(News::Current) => say(format!("watching; at version {number}")),
                Some(News::Trouble(error)) => complain(error),
                None => {}
            }
            stop.sleep(pace.pause());
        }
        Ok(())
    }
}

//! Keeps a file up with the latest version, on a thread of its own. Versions that arrive while one
//! is being written are skipped, except for the last.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;

use super::print::{complain, say};
use crate::exchange::Exchange;
use crate::output::Output;
use crate::{Delta, ErrorKind, Result, Version};

#[derive(clap::Args)]
pub struct MirrorArgs {
    /// Keep this file equal to the document; .gz compresses
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Indent the file; patches do not apply to an indented one
    #[arg(long, requires = "output")]
    pub pretty: bool,
}

impl MirrorArgs {
    pub fn open(&self, content: Content) -> Result<Option<Mirror>> {
        self.output.clone().map(|path| Mirror::new(path, content)).transpose()
    }
}

pub struct Mirror {
    shared: Arc<(Mutex<Wanted>, Condvar)>,
    thread: Option<JoinHandle<Result<()>>>,
    offered: Option<(Arc<str>, u64)>,
    exchange: Option<Exchange>,
}

#[derive(Default)]
struct Wanted {
    version: Option<Version>,
    is_last: bool,
}

/// What the file holds.
pub enum Content {
    Document {
        pretty: bool,
    },
    /// While there is no solution the file stays, and that ends the watch only if `is_strict`.
    Target {
        exchange: Exchange,
        is_strict: bool,
    },
}

impl Mirror {
    fn new(path: PathBuf, content: Content) -> Result<Self> {
        // A path that cannot be written is better found now than after the view is computed.
        drop(Output::open(Some(&path))?);
        let shared = Arc::new((Mutex::new(Wanted::default()), Condvar::new()));
        let own = shared.clone();
        let exchange = match &content {
            Content::Target { exchange, .. } => Some(exchange.clone()),
            Content::Document { .. } => None,
        };
        let thread = std::thread::spawn(move || {
            loop {
                let wanted = own.0.lock().unwrap_or_else(PoisonError::into_inner);
                let wanted = own.1.wait_while(wanted, |it| it.version.is_none() && !it.is_last);
                let Some(version) = wanted.unwrap_or_else(PoisonError::into_inner).version.take()
                else {
                    return Ok(());
                };
                content.write(&version, &path)?;
            }
        });
        Ok(Self { shared, thread: Some(thread), offered: None, exchange })
    }

    fn want(&self, change: impl FnOnce(&mut Wanted)) {
        change(&mut self.shared.0.lock().unwrap_or_else(PoisonError::into_inner));
        self.shared.1.notify_one();
    }

    /// `delta` is the one that was just polled. Fails if an earlier version could not be written.
    pub fn offer(&mut self, version: Version, delta: Option<&Delta>) -> Result<()> {
        let before = self.offered.replace((version.epoch.clone(), version.number()));
        let before = before.filter(|(epoch, _)| *epoch == version.epoch).map(|(_, number)| number);
        let is_unread = self.exchange.as_ref().zip(delta).is_some_and(|(exchange, delta)| {
            before == Some(delta.version() - 1)
                && delta.version() == version.number()
                && !exchange.is_affected_by(delta)
        });
        if before != Some(version.number()) && !is_unread {
            self.want(|wanted| wanted.version = Some(version));
        }
        if self.thread.as_ref().is_some_and(JoinHandle::is_finished) {
            self.finish()
        } else {
            Ok(())
        }
    }

    /// Waits until the last version that was offered is in place.
    pub fn finish(&mut self) -> Result<()> {
        self.want(|wanted| wanted.is_last = true);
        self.thread.take().map_or(Ok(()), |thread| {
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

impl Content {
    fn write(&self, version: &Version, path: &Path) -> Result<()> {
        let mut output = Output::open(Some(path))?;
        let (exchange, is_strict) = match self {
            Self::Document { pretty } => {
                version.document.write_as(*pretty, &mut output)?;
                return output.finish(false);
            }
            Self::Target { exchange, is_strict } => (exchange, *is_strict),
        };
        match exchange.clone().version(version)?.solve() {
            Ok(solution) => {
                solution.write_to(&mut output)?;
                output.finish(false)?;
                say(format!("exchanged version {}; {}", version.number(), solution.report()));
            }
            Err(error) if is_strict || error.kind() == ErrorKind::Input => return Err(error),
            Err(error) => complain(error.note(format!("{} stays as it is", path.display()))),
        }
        Ok(())
    }
}

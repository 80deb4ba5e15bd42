//! Keeps a file equal to the latest version, on a thread of its own. Versions that arrive while one
//! is being written are skipped, except for the last.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;

use crate::output::Output;
use crate::{Result, Version};

pub struct Mirror {
    shared: Arc<(Mutex<Wanted>, Condvar)>,
    thread: Option<JoinHandle<Result<()>>>,
    offered: Option<u64>,
}

#[derive(Default)]
struct Wanted {
    version: Option<Version>,
    is_last: bool,
}

impl Mirror {
    pub fn new(path: PathBuf, pretty: bool) -> Result<Self> {
        // A path that cannot be written is better found now than after the view is computed.
        drop(Output::open(Some(&path))?);
        let shared = Arc::new((Mutex::new(Wanted::default()), Condvar::new()));
        let own = shared.clone();
        let thread = std::thread::spawn(move || {
            loop {
                let wanted = own.0.lock().unwrap_or_else(PoisonError::into_inner);
                let wanted = own.1.wait_while(wanted, |it| it.version.is_none() && !it.is_last);
                let Some(version) = wanted.unwrap_or_else(PoisonError::into_inner).version.take()
                else {
                    return Ok(());
                };
                write(&version, &path, pretty)?;
            }
        });
        Ok(Self { shared, thread: Some(thread), offered: None })
    }

    fn want(&self, change: impl FnOnce(&mut Wanted)) {
        change(&mut self.shared.0.lock().unwrap_or_else(PoisonError::into_inner));
        self.shared.1.notify_one();
    }

    /// Fails if an earlier version could not be written.
    pub fn offer(&mut self, version: Version) -> Result<()> {
        if self.offered.replace(version.number()) != Some(version.number()) {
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

fn write(version: &Version, path: &Path, pretty: bool) -> Result<()> {
    let mut output = Output::open(Some(path))?;
    version.document.write_as(pretty, &mut output)?;
    output.finish(false)
}

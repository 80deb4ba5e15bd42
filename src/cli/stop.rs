//! For a command that winds down by itself on Ctrl-C or SIGTERM.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::{Result, output};

pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// The first signal asks the command to stop, and a second ends the process.
    pub fn on_signal() -> Result<Self> {
        let (mut signals, is_requested) =
            (Signals::new([SIGINT, SIGTERM])?, Arc::new(AtomicBool::new(false)));
        let (flag, sleeper) = (is_requested.clone(), std::thread::current());
        std::thread::spawn(move || {
            for signal in &mut signals {
                if flag.swap(true, Ordering::Relaxed) {
                    let _no_new_files = output::discard_unfinished();
                    let _ = signal_hook::low_level::emulate_default_handler(signal);
                }
                sleeper.unpark();
            }
        });
        Ok(Self(is_requested))
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Sleeps for `time`, or until a stop is requested.
    pub fn sleep(&self, time: Duration) {
        let started = Instant::now();
        while !self.is_requested() && started.elapsed() < time {
            std::thread::park_timeout(time.saturating_sub(started.elapsed()));
        }
    }
}

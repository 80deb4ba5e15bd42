//! A signal ends the process as usual, but leaves no half-written file and no stray server.
//!
//! A command that winds down by itself takes a [`Stop`]. The first signal then only asks it to.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::{Result, output};

static IS_STOP_REQUESTED: AtomicBool = AtomicBool::new(false);
static PLAN: Mutex<Plan> = Mutex::new(Plan { sleeper: None, undo: None });

/// What the next signal does.
struct Plan {
    sleeper: Option<Thread>,
    undo: Option<Box<dyn FnOnce() + Send>>,
}

fn plan() -> MutexGuard<'static, Plan> {
    PLAN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn listen() -> Result<()> {
    // A handler would undo `nohup`, which also takes standard error off the terminal.
    let hangup = std::io::stderr().is_terminal().then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM, SIGXFSZ].into_iter().chain(hangup))?;
    std::thread::spawn(move || {
        // With SIGXFSZ caught, a write past `ulimit -f` fails like one to a full disk.
        for signal in signals.forever().filter(|&signal| signal != SIGXFSZ) {
            let mut plan = plan();
            if let Some(sleeper) = plan.sleeper.take() {
                IS_STOP_REQUESTED.store(true, Ordering::Relaxed);
                sleeper.unpark();
                continue;
            }
            output::discard_unfinished();
            if let Some(undo) = plan.undo.take() {
                undo();
            }
            let _ = emulate_default_handler(signal);
        }
    });
    Ok(())
}

/// Has `undo` run if a signal ends the process.
pub fn undo_if_interrupted(undo: impl FnOnce() + Send + 'static) {
    plan().undo = Some(Box::new(undo));
}

/// Does not return while a signal is ending the process, whose undoing can make a command fail.
pub fn give_way() {
    drop(plan());
}

pub struct Stop(());

impl Stop {
    /// The first signal asks this thread to stop, and a second ends the process.
    pub fn on_signal() -> Self {
        plan().sleeper = Some(std::thread::current());
        Self(())
    }

    pub fn is_requested(&self) -> bool {
        IS_STOP_REQUESTED.load(Ordering::Relaxed)
    }

    /// Sleeps for `time`, or until a stop is requested.
    pub fn sleep(&self, time: Duration) {
        let started = Instant::now();
        while !self.is_requested() && started.elapsed() < time {
            std::thread::park_timeout(time.saturating_sub(started.elapsed()));
        }
    }
}

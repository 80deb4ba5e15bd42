//! Collects a live view's garbage on a thread of its own, in slices that hold up no batch for long.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::live::Live;

/// How long a cut subtree is kept, for a later commit that links it again.
const GRACE: Duration = Duration::from_secs(2);
const INTERVAL: Duration = Duration::from_millis(250);

/// A live view with its collector, which ends when this is dropped.
pub struct Collected(Arc<Mutex<Option<Live>>>);

fn lock(live: &Mutex<Option<Live>>) -> MutexGuard<'_, Option<Live>> {
    live.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Collected {
    pub fn new(live: Option<Live>) -> Self {
        let shared = Arc::new(Mutex::new(live));
        let weak = Arc::downgrade(&shared);
        std::thread::spawn(move || {
            while let Some(shared) = weak.upgrade() {
                let before = Instant::now().checked_sub(GRACE);
                let has_more = lock(&shared)
                    .as_mut()
                    .zip(before)
                    .is_some_and(|(live, before)| live.collect_garbage(before));
                drop(shared);
                std::thread::sleep(if has_more { Duration::from_micros(100) } else { INTERVAL });
            }
        });
        Self(shared)
    }

    pub fn lock(&self) -> MutexGuard<'_, Option<Live>> {
        lock(&self.0)
    }

    /// Puts `live` in place. Freeing a large pool takes a while, so that happens aside.
    pub fn replace(&self, live: Live) {
        if let Some(old) = self.lock().replace(live) {
            std::thread::spawn(move || drop(old));
        }
    }
}

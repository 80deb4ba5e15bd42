//! What a user may choose about a watch.

use std::path::PathBuf;
use std::time::Duration;

use crate::monitor::Capture;

/// How a view is watched.
#[derive(Clone, Debug)]
pub struct WatchOptions {
    pub(super) capture: Capture,
    pub(super) state: Option<PathBuf>,
    pub(super) retention: Option<Duration>,
    pub(super) refresh: Duration,
}

impl Default for WatchOptions {
    fn default() -> Self {
        Self {
            capture: Capture::Triggers,
            state: None,
            retention: None,
            refresh: Duration::from_secs(60),
        }
    }
}

impl WatchOptions {
    /// Says how changes are found. The default is by triggers.
    #[must_use]
    pub fn capture(self, capture: Capture) -> Self {
        Self { capture, ..self }
    }

    /// Keeps the view and its history in `folder`, so that a later watcher goes on from there.
    #[must_use]
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// Sets how long the database keeps changes for a watcher that is gone. The default is a day,
    /// or ten minutes without a state folder, since only a lost connection can then be resumed.
    #[must_use]
    pub fn retention(self, retention: Duration) -> Self {
        Self { retention: Some(retention), ..self }
    }

    /// Sets how often the rules that can change with no write are run. The default is a minute.
    #[must_use]
    pub fn refresh(self, refresh: Duration) -> Self {
        Self { refresh, ..self }
    }
}

//! The latest events, numbered without a gap. Each is kept once, and a client is only a mark in
//! it, so the writer's work and the memory do not follow the clients or their speed.

use std::collections::VecDeque;
use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use super::lock;
use crate::Version;

const MOST_BYTES: usize = 64 << 20;

/// A place in a history, written `EPOCH-NUMBER`.
#[derive(Clone, PartialEq)]
pub struct Mark {
    pub epoch: Arc<str>,
    pub number: u64,
}

impl Mark {
    pub fn of(version: &Version) -> Self {
        Self { epoch: version.epoch.clone(), number: version.number }
    }

    /// Reads an event id or an ETag. A number alone is one of `epoch`.
    pub fn parse(text: &str, epoch: &str) -> Option<Self> {
        let text = text.trim().trim_start_matches("W/").trim_matches('"');
        let (epoch, number) = text.rsplit_once('-').unwrap_or((epoch, text));
        Some(Self { epoch: epoch.into(), number: number.parse().ok()? })
    }
}

impl Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.epoch, self.number)
    }
}

pub struct History<T> {
    kept: Mutex<Kept<T>>,
    most: usize,
    pub grown: watch::Sender<()>,
}

struct Kept<T> {
    last: Mark,
    /// Each with its bytes.
    events: VecDeque<(Arc<T>, usize)>,
    bytes: usize,
}

impl<T> History<T> {
    pub fn new(start: Mark, most: usize) -> Self {
        let kept = Mutex::new(Kept { last: start, events: VecDeque::new(), bytes: 0 });
        Self { kept, most, grown: watch::Sender::new(()) }
    }

    pub fn last(&self) -> Mark {
        lock(&self.kept).last.clone()
    }

    /// The earliest mark after which all is kept.
    pub fn first(&self) -> Mark {
        let kept = lock(&self.kept);
        Mark { number: kept.last.number - kept.events.len() as u64, ..kept.last.clone() }
    }

    /// Forgets all, and goes on from `start`.
    pub fn restart(&self, start: Mark) {
        *lock(&self.kept) = Kept { last: start, events: VecDeque::new(), bytes: 0 };
        self.grown.send_replace(());
    }

    /// Adds events, each with the bytes that it takes. The newest is kept however large it is.
    pub fn extend(&self, events: impl IntoIterator<Item = (T, usize)>) {
        let mut kept = lock(&self.kept);
        for (event, bytes) in events {
            kept.events.push_back((Arc::new(event), bytes));
            (kept.last.number, kept.bytes) = (kept.last.number + 1, kept.bytes + bytes);
        }
        while kept.events.len() > self.most.max(1)
            || (kept.bytes > MOST_BYTES && kept.events.len() > 1)
        {
            kept.bytes -= kept.events.pop_front().map_or(0, |(_, bytes)| bytes);
        }
        drop(kept);
        self.grown.send_replace(());
    }

    /// Up to `most` of the events after `mark`, or `None` if they are not kept.
    pub fn after(&self, mark: &Mark, most: usize) -> Option<Vec<Arc<T>>> {
        let kept = lock(&self.kept);
        let behind =
            kept.last.number.checked_sub(mark.number).filter(|_| mark.epoch == kept.last.epoch)?;
        let start = kept.events.len().checked_sub(usize::try_from(behind).ok()?)?;
        Some(kept.events.range(start..).take(most).map(|(event, _)| event.clone()).collect())
    }
}

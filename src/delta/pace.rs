//! When to poll next, and what a person should hear of the last poll.

use std::time::Duration;

use super::Delta;
use crate::{Error, ErrorKind, Result};

const FIRST_BACK_OFF: Duration = Duration::from_millis(100);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(10);
/// One commit often comes before others, so the pause starts short and doubles up to the interval.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);

pub struct Pace {
    interval: Duration,
    pause: Duration,
    trouble: Option<Error>,
    has_started: bool,
}

/// Each is told once, however many polls it lasts.
pub enum News {
    Current,
    Trouble(Error),
}

impl Pace {
    /// `interval` is the longest pause while the database answers.
    pub fn new(interval: Duration) -> Self {
        Self { interval, pause: SHORTEST_PAUSE, trouble: None, has_started: false }
    }

    pub fn pause(&self) -> Duration {
        self.pause
    }

    /// Takes in a poll that has left the view at `version`. Fails if polling cannot go on.
    pub fn note(&mut self, polled: &Result<Option<Delta>>, version: u64) -> Result<Option<News>> {
        let error = match polled {
            Err(error) if error.kind() == ErrorKind::Io => return Err(error.clone()),
            Err(error) => error,
            Ok(delta) => {
                self.pause = match delta {
                    Some(_) => Duration::ZERO,
                    None => (self.pause * 2).max(SHORTEST_PAUSE).min(self.interval),
                };
                let is_first = !std::mem::replace(&mut self.has_started, true);
                return Ok((self.trouble.take().is_some() || is_first).then_some(News::Current));
            }
        };
        let plan;
        (self.pause, plan) = match error.kind() {
            ErrorKind::Connection => {
                ((self.pause * 2).clamp(FIRST_BACK_OFF, LONGEST_BACK_OFF), "connecting again")
            }
            _ => (self.interval, "watching goes on, and catches up once this is mended"),
        };
        let last = self.trouble.replace(error.clone());
        let kept = if version > 0 { format!("version {version} stays; ") } else { String::new() };
        let is_new = last.is_none_or(|last| last.message() != error.message());
        Ok(is_new.then(|| News::Trouble(error.clone().note(format!("{kept}{plan}")))))
    }
}

//! Lets several watchers of one view share one history, which is kept somewhere else.

use super::{Delta, Version};
use crate::Result;

/// What a watcher is to do next.
pub enum Turn {
    /// Another watcher makes the versions.
    Wait,
    /// Take over a version that another watcher made, and ask again.
    Adopt(Version, Option<Delta>),
    /// Make the next version, after the last one that was adopted or published.
    Lead,
    /// Lead, where there has never been a history.
    Begin,
    /// Lead, where the history so far cannot be continued.
    BeginEpoch,
}

pub trait Relay: Send {
    fn turn(&mut self) -> Result<Turn>;

    /// Offers a version before anyone else sees it. After an error it may or may not be part of the
    /// history, and the next turns tell which.
    fn publish(&mut self, version: &Version, delta: Option<&Delta>, cursor: &str) -> Result<()>;

    fn take_notices(&mut self) -> Vec<String>;
}

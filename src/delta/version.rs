//! Versions, and how readers get them while the next one is being built.

use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use crate::view::Document;
use crate::view::pool::ROOT;
use crate::{Error, ErrorKind, Result};

/// One state of a watched view. It never changes, so holding it blocks nobody.
#[derive(Clone)]
pub struct Version {
    pub(crate) epoch: Arc<str>,
    pub(crate) number: u64,
    pub(crate) document: Document,
    pub(crate) is_partial: bool,
}

impl Version {
    pub(crate) fn whole(epoch: &str, number: u64, document: Document) -> Self {
        Self { epoch: epoch.into(), number, document, is_partial: false }
    }

    /// The random name of the history that this version belongs to.
    pub fn epoch(&self) -> &str {
        &self.epoch
    }

    /// Counts from 1, and grows by one with each change to the XML.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Whether this is the upper part of a version that is still being completed. Its guards have
    /// not run, and `<?pleach pending?>` stands where children are still to come.
    pub fn is_partial(&self) -> bool {
        self.is_partial
    }

    /// Writes the whole document, and gives the number of bytes.
    pub fn write_to(&self, out: impl Write + Send) -> Result<u64> {
        if self.is_partial && self.has_cycle() {
            return Err(Error::new(
                ErrorKind::Invalid,
                "the data has a cycle, so this version will not be completed",
            ));
        }
        self.document.write_as(false, out)
    }

    fn has_cycle(&self) -> bool {
        let mut is_open: HashMap<_, _> = HashMap::from([(ROOT, true)]);
        let mut path = vec![(ROOT, self.document.node(ROOT).children())];
        while let Some((id, children)) = path.last_mut() {
            match children.next().map(|child| (child, is_open.get(&child).copied())) {
                Some((_, Some(true))) => return true,
                Some((_, Some(false))) => {}
                Some((child, None)) => {
                    is_open.insert(child, true);
                    path.push((child, self.document.node(child).children()));
                }
                None => {
                    is_open.insert(*id, false);
                    path.pop();
                }
            }
        }
        false
    }
}

impl std::fmt::Debug for Version {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "Version({} {}{})",
            self.epoch,
            self.number,
            if self.is_partial { ", partial" } else { "" }
        )
    }
}

/// Hands out a watched view's versions, on any thread and without waiting for maintenance.
#[derive(Clone, Debug, Default)]
pub struct Reader(Arc<Mutex<Shown>>);

#[derive(Debug, Default)]
pub(crate) struct Shown {
    pub current: Option<Version>,
    pub upcoming: Option<Version>,
}

impl Reader {
    /// The latest valid version. There is none until a poll has succeeded or state was loaded.
    pub fn current(&self) -> Option<Version> {
        self.shown().current.clone()
    }

    /// The upper levels of the next version, while its deeper buds are being completed.
    pub fn upcoming(&self) -> Option<Version> {
        self.shown().upcoming.clone()
    }

    pub(crate) fn shown(&self) -> MutexGuard<'_, Shown> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

//! A position in a database's history.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

/// A snapshot, and the circumstances that must stay the same for the batch after it to be complete.
/// State folders store it, so its fields are part of their format.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub snapshot: Snapshot,
    /// New whenever the keeping of changes for the consumer starts afresh.
    pub(super) enrolment: Option<String>,
    /// How many writers are still running that began while nothing was logged.
    pub(super) missed: u64,
    /// A hash of the definitions that the rules depend on.
    pub(super) schema: u64,
    /// For each table, a hash of its files and its partitions.
    pub(super) storage: BTreeMap<u32, u64>,
    /// Why changes were not being captured, if so.
    pub(super) fault: Option<String>,
}

impl Cursor {
    pub(super) fn faulty(reason: String) -> Self {
        Self { fault: Some(reason), ..Self::default() }
    }

    /// Why the captured rows may not be all that happened between this cursor and `later`.
    pub(super) fn doubt_before(&self, later: &Self) -> Option<String> {
        let reason = if let Some(fault) = later.fault.as_ref().or(self.fault.as_ref()) {
            fault
        } else if self.schema != later.schema || !self.storage.keys().eq(later.storage.keys()) {
            "the schema, the privileges or the monitor's triggers have changed"
        } else if !later.snapshot.covers(&self.snapshot) {
            "the database has gone back in time"
        } else if self.missed != later.missed {
            "a transaction that began before the watcher has ended"
        } else {
            return None;
        };
        Some(reason.to_owned())
    }
}

/// Which transactions had ended at some moment: all below `next`, except the `running` ones.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Snapshot {
    next: i64,
    /// In ascending order.
    running: Vec<i64>,
}

impl Snapshot {
    /// Reads PostgreSQL's `xmin:xmax:xip,…`.
    pub fn parse(text: &str) -> Option<Self> {
        let (next, running) = text.split_once(':')?.1.split_once(':')?;
        let running = running.split_terminator(',').map(|xid| xid.parse().ok());
        Some(Self { next: next.parse().ok()?, running: running.collect::<Option<_>>()? })
    }

    fn sees(&self, xid: i64) -> bool {
        xid < self.next && self.running.binary_search(&xid).is_err()
    }

    /// The WAL has only the low half of an id. The id meant is the one nearest to the snapshot.
    pub fn sees_short(&self, xid: u32) -> bool {
        self.sees(self.next + i64::from(xid.wrapping_sub(self.next as u32) as i32))
    }

    /// Whether this snapshot sees all that `earlier` does.
    pub fn covers(&self, earlier: &Self) -> bool {
        self.next >= earlier.next && !self.running.iter().any(|&xid| earlier.sees(xid))
    }

    /// Inclusive ranges that hold all ids that `later` sees and this snapshot does not. Any others
    /// in them are still running in `later`.
    pub fn unseen_until(&self, later: &Self) -> Vec<(i64, i64)> {
        let ended = self.running.iter().filter(|&&xid| later.sees(xid));
        ended.map(|&xid| (xid, xid)).chain([(self.next, later.next - 1)]).collect()
    }
}

impl Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let running: Vec<_> = self.running.iter().map(i64::to_string).collect();
        let oldest = self.running.first().unwrap_or(&self.next);
        write!(f, "{oldest}:{}:{}", self.next, running.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::Snapshot;

    #[test]
    fn short_ids_are_placed_across_the_wraparound() {
        let text = "4294967290:4294967300:4294967290,4294967299";
        let snapshot = Snapshot::parse(text).unwrap();
        assert_eq!(snapshot.to_string(), text);
        let seen = [4294967289, 4294967290, 4294967295, 3, 4].map(|xid| snapshot.sees_short(xid));
        assert_eq!(seen, [true, false, true, false, false]);
    }
}

//! What a subscriber is told.

use std::{fmt, io};

use super::compare::Count;
use super::graph::{Graph, Id};
use super::tree::Rooted;
use crate::feed::SubscriptionId;
use crate::xml::{self, Cursor, Kind};

/// A match that a subscription has gained, has lost, or that has changed.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Notice<'a> {
    /// Whose match it is.
    pub subscription: SubscriptionId,
    /// The match as it was, unless it was gained.
    pub before: Option<Match<'a>>,
    /// The match as it is, unless it was lost.
    pub after: Option<Match<'a>>,
    /// At how many places of the document this has happened.
    pub occurrences: u64,
}

/// A node that a subscription selects. `Display` writes an element's XML, with the namespaces that it
/// inherits, and the plain value of anything else. Until then its size costs nothing.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    graph: &'a Graph,
    id: Id,
}

impl Notice<'_> {
    /// What the JSON forms call it.
    pub(crate) fn op(&self) -> &'static str {
        match (self.before, self.after) {
            (None, _) => "gained",
            (_, None) => "lost",
            _ => "changed",
        }
    }
}

/// Sums the signed counts first, so that a match that has only moved is no news.
pub fn summed(graph: &Graph, mut counts: Vec<Count>) -> Vec<Notice<'_>> {
    let key = |&(subscription, old, new, _): &Count| (subscription, old, new);
    counts.sort_unstable_by_key(key);
    let notices = counts.chunk_by(|a, b| key(a) == key(b)).filter_map(|equal| {
        let ((subscription, old, new), sum) =
            (key(&equal[0]), equal.iter().map(|it| it.3).sum::<i128>());
        let [before, after] = if sum < 0 { [Some(new), None] } else { [old, Some(new)] }
            .map(|id| id.map(|id| Match { graph, id }));
        let occurrences = sum.unsigned_abs().try_into().unwrap_or(u64::MAX);
        (sum != 0).then_some(Notice {
            subscription: SubscriptionId(subscription),
            before,
            after,
            occurrences,
        })
    });
    notices.collect()
}

impl fmt::Display for Match<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = &self.graph.nodes[self.id];
        match node.kind {
            Kind::Element | Kind::Document => {
                let tree = Rooted::new(self.graph, self.id);
                xml::write_node(&Cursor::new(&tree), &mut Formatted(f)).map_err(|_| fmt::Error)
            }
            _ => f.write_str(&node.text),
        }
    }
}

impl fmt::Debug for Match<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The writer of nodes never splits a character between two writes.
struct Formatted<'a, 'f>(&'a mut fmt::Formatter<'f>);

impl io::Write for Formatted<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .write_str(&String::from_utf8_lossy(bytes))
            .map(|()| bytes.len())
            .map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

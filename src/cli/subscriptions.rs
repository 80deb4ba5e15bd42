//! What the commands that take subscriptions share: the file going in, and notices coming out.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::path::Path;

use foldhash::HashMap;
use serde::{Serialize, Serializer};

use super::changes::Format;
use super::print::{complain, warn};
use crate::feed::{Listed, LiveFilter, Mapping, Match, Notice, SubscriptionId};
use crate::{Delta, Error, Result, Version};

/// Reads a subscriptions file, and reports its bad lines.
pub fn load(path: &Path) -> Result<Listed> {
    let listed = Listed::load(path)?;
    listed.refused.iter().for_each(complain);
    if listed.accepted.is_empty() {
        verdict(&listed)?;
        warn(format!("{} has no subscriptions", path.display()));
    }
    Ok(listed)
}

/// Fails if any line was bad.
pub fn verdict(listed: &Listed) -> Result<()> {
    match (listed.refused.len(), listed.accepted.len()) {
        (0, _) => Ok(()),
        (bad, good) => {
            Err(Error::input(format!("{bad} of {} subscriptions were refused", bad + good)))
        }
    }
}

/// Named subscriptions on a live view.
pub struct Subscribers {
    filter: LiveFilter,
    names: HashMap<SubscriptionId, String>,
    /// The epoch and the version that have been told.
    at: (String, u64),
}

#[derive(Serialize)]
struct Line<'a> {
    view: &'a str,
    epoch: &'a str,
    version: u64,
    matches: Vec<Entry<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    subscription: &'a str,
    op: &'static str,
    old: Option<Streamed<'a>>,
    new: Option<Streamed<'a>>,
    occurrences: u64,
}

/// A match can be as large as the document.
struct Streamed<'a>(Match<'a>);

impl Serialize for Streamed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl Subscribers {
    /// Starts before the deltas that led to `version` and are still `untold`.
    pub fn new(
        listed: &Listed,
        mapping: Option<&Mapping>,
        version: &Version,
        untold: &[Delta],
    ) -> Result<Self> {
        let (mut filter, mut names) = (LiveFilter::new(version, mapping)?, HashMap::default());
        untold.iter().rev().try_for_each(|delta| filter.rewind(delta))?;
        for (name, subscription) in &listed.accepted {
            let id = filter.insert(subscription);
            if filter.is_evaluated(id) {
                warn(format!(
                    "subscription {name} is evaluated anew for each version, since it is not a path that only looks down"
                ));
            }
            names.insert(id, name.clone());
        }
        filter.prepare()?;
        Ok(Self {
            filter,
            names,
            at: (version.epoch().to_owned(), version.number() - untold.len() as u64),
        })
    }

    pub fn is_at(&self, version: &Version) -> bool {
        (self.at.0.as_str(), self.at.1) == (version.epoch(), version.number())
    }

    /// Prints the notices of a version, if it has any.
    pub fn tell(&mut self, delta: &Delta, format: Format, out: &mut impl Write) -> Result<()> {
        self.at.1 = delta.version();
        let notices = self.filter.advance(delta)?;
        if notices.is_empty() {
            return Ok(());
        }
        let entry = |notice @ &Notice { subscription, before, after, occurrences }| Entry {
            subscription: &self.names[&subscription],
            op: notice.op(),
            old: before.map(Streamed),
            new: after.map(Streamed),
            occurrences,
        };
        let matches = notices.iter().map(entry).collect();
        let line =
            Line { view: &delta.0.view, epoch: delta.epoch(), version: delta.version(), matches };
        if format == Format::Json {
            serde_json::to_writer(&mut *out, &line).map_err(io::Error::from)?;
            writeln!(out)?;
        } else {
            write_text(&line, out)?;
        }
        Ok(out.flush()?)
    }
}

fn write_text(line: &Line<'_>, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{} version {}", line.view, line.version)?;
    for Entry { subscription, op, old, new, occurrences } in &line.matches {
        let places =
            if *occurrences > 1 { format!("  (in {occurrences} places)") } else { String::new() };
        writeln!(out, "  {subscription}: {op}{places}")?;
        for (sign, side) in [('-', old), ('+', new)] {
            side.iter().try_for_each(|it| writeln!(out, "    {sign} {}", Excerpt::of(it.0)))?;
        }
    }
    Ok(())
}

/// The start of a text, on one line. It stops the writer once it is full.
struct Excerpt(String);

impl Excerpt {
    const BYTES: usize = 400;

    fn of(found: Match<'_>) -> String {
        let mut excerpt = Self(String::new());
        let is_whole = write!(excerpt, "{found}").is_ok();
        excerpt.0 + if is_whole { "" } else { "…" }
    }
}

impl fmt::Write for Excerpt {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for c in text.chars() {
            match c {
                _ if self.0.len() >= Self::BYTES => return Err(fmt::Error),
                _ if c.is_control() => write!(self.0, "&#{};", u32::from(c))?,
                _ => self.0.push(c),
            }
        }
        Ok(())
    }
}

//! Rewrites a stream of events by a mapping.
//!
//! ```text
//! events ─▶ namer ─▶ stage ─▶ stage ─▶ … ─▶ rewritten events
//!           roles, rename, to-element      one for each operator that moves elements
//! ```
//!
//! An event passes by every stage whose subject is not open.

mod namer;
mod stage;
mod tape;

use std::io::{self, Write};
use std::sync::Arc;

pub use namer::Namer;
pub use stage::Stages;

use super::events::{self, Event, Sink, Writer};
use super::mapping::{Mapping, Plan, RoleId};
use crate::dtd::{self, Loader};
use crate::xml::Reader;
use crate::{Error, ErrorKind, Result};

/// Operators copy subtrees, so a small document can ask for any amount of memory.
const MAX_HELD_BYTES: usize = 1 << 30;

pub struct Rewriter<'a> {
    namer: Namer<'a>,
    stages: Stages<'a>,
}

impl<'a> Rewriter<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { namer: Namer::new(plan), stages: Stages::new(plan) }
    }

    /// For a stream of one element that has `role`, and is not the root.
    pub fn below(plan: &'a Plan, role: RoleId) -> Self {
        Self { namer: Namer::below(plan, role), stages: Stages::new(plan) }
    }

    #[inline]
    pub fn put(&mut self, event: Event<'_>, out: &mut impl Sink) -> Result<()> {
        self.namer.put(event, &mut |event: Event<'_>| self.stages.put(event, out))
    }
}

impl Mapping {
    /// Writes `document` in the global vocabulary, as UTF-8. No other file is read, not even a DTD.
    pub fn rewrite(&self, document: &[u8], out: impl Write) -> Result<()> {
        self.rewrite_from(&mut dtd::open_bytes("document", document.into())?, out)
    }

    /// The whole rewritten document, for the `static` strategy.
    pub(super) fn rewritten(&self, reader: &mut Reader<Loader>) -> Result<Arc<[u8]>> {
        let mut held = Held(Some(Vec::new()));
        let outcome = self.rewrite_from(reader, &mut held);
        let bytes = held.0.ok_or_else(|| {
            Error::new(ErrorKind::Limit, "the rewritten document is larger than 1 GiB")
                .help("choose a strategy other than `static`")
        })?;
        outcome.map(|()| bytes.into())
    }

    pub(crate) fn rewrite_from(
        &self,
        reader: &mut Reader<Loader>,
        mut out: impl Write,
    ) -> Result<()> {
        out.write_all(b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n")?;
        let (mut rewriter, mut writer) = (Rewriter::new(&self.0), Writer::new(&mut out));
        events::read(reader, &mut |event: Event<'_>| rewriter.put(event, &mut writer))?;
        writer.finish()?;
        Ok(out.write_all(b"\n")?)
    }
}

/// All that was written, unless that came to be too much.
struct Held(Option<Vec<u8>>);

impl Write for Held {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.take_if(|held| held.len() + bytes.len() > MAX_HELD_BYTES);
        self.0.as_mut().ok_or(io::ErrorKind::OutOfMemory)?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

//! Applies XML Patch (RFC 5261) to a document, at a cost that follows the operations.
//!
//! The document is held as one string in the form that Pleach publishes. Only the elements that a
//! selector passes through are opened into lists of pieces. New content is appended to the string:
//!
//! ```text
//! <db><term>…</term><term><id>7</id></term></db>8        after replacing /*/*[2]/*[1]/text()
//!
//! <db> ─┬─ 4..18                 one piece, never looked into
//!       └─ <term> ── <id> ── 46..47
//! ```

mod children;
mod content;
mod draft;
mod navigate;
mod operation;
mod scan;
mod select;

use std::fmt::Display;

pub use self::draft::Draft;
use self::operation::Patcher;
use crate::dtd::Loader;
use crate::xml::{Decoder, Event, Namespaces, NoDtd, Reader, is_blank, split_name};
use crate::{Error, Result};

/// Applies the `<diff>` documents of `patch`, in order. `dtd` says where new attributes go.
pub fn apply(draft: &mut Draft, dtd: &Loader, patch: Decoder) -> Result<()> {
    let mut reader = Reader::new(patch, NoDtd).sequence();
    let mut patcher = Patcher::new(draft, dtd);
    let mut namespaces = Namespaces::default();
    while reader.advance()? {
        match reader.event() {
            Event::Start(tag) if reader.depth() == 1 => {
                if matches!(split_name(tag.name).1, "add" | "replace" | "remove") {
                    let message = format!("<{}> must stand inside a <diff>", tag.name);
                    return Err(reader.at_event(refusal("invalid-diff-format", message)));
                }
                namespaces =
                    Namespaces::default().enter(tag.attributes().map(|a| (a.name, a.value)))?;
            }
            Event::Start(_) => patcher.apply_operation(&mut reader, &namespaces)?,
            Event::Text(text, _) if !is_blank(text) => {
                let error = refusal("invalid-diff-format", "text cannot stand between operations");
                return Err(reader.at_event(error));
            }
            _ => {}
        }
    }
    Ok(())
}

/// An error that starts with the name that RFC 5261 gives its condition.
fn refusal(condition: &str, cause: impl Display) -> Error {
    Error::input(format!("{condition}: {cause}"))
}

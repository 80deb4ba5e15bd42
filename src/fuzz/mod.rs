//! Feeds arbitrary bytes to each parser, and what it accepts to the code behind it.
//!
//! An input is one or more files, with a line of `===` between them:
//!
//! ```text
//! rename /a b        a mapping
//! ===
//! <a/>               and a document to rewrite with it
//! ```
//!
//! An error is a good outcome. A panic is a finding, and so is a result that a second way contradicts.
//! `scripts/fuzz` runs a target under libFuzzer, and the tests replay all that `fuzz/seeds` holds.

mod targets;

use std::path::PathBuf;
use std::sync::Arc;

use crate::Result;
use crate::dtd::{self, Loader};
use crate::xml::{Document, Reader};

/// Runs the target called `name` on `bytes`, and says whether the input was accepted.
pub fn run(name: &str, bytes: &[u8]) -> Result<()> {
    let (_, target) = targets::ALL.iter().find(|it| it.0 == name).expect("a target's name");
    let (mut parts, mut start) = (Vec::new(), 0);
    for end in memchr::memmem::find_iter(bytes, SEPARATOR).chain([bytes.len()]) {
        parts.push(&bytes[start..end]);
        start = end + SEPARATOR.len();
    }
    // Printing an error cuts an excerpt from the input, which can go wrong too.
    target(&Input { parts, folder: tempfile::tempdir()? }).inspect_err(|it| drop(it.to_string()))
}

const SEPARATOR: &[u8] = b"\n===\n";

struct Input<'a> {
    parts: Vec<&'a [u8]>,
    folder: tempfile::TempDir,
}

impl Input<'_> {
    fn bytes(&self, part: usize) -> &[u8] {
        self.parts.get(part).copied().unwrap_or_default()
    }

    fn text(&self, part: usize) -> String {
        String::from_utf8_lossy(self.bytes(part)).into_owned()
    }

    fn file(&self, part: usize, name: &str) -> Result<PathBuf> {
        let path = self.folder.path().join(name);
        std::fs::write(&path, self.bytes(part))?;
        Ok(path)
    }
}

fn reader(xml: &[u8]) -> Result<Reader<Loader>> {
    dtd::open_bytes("input", Arc::from(xml))
}

fn tree(xml: &[u8]) -> Result<Document> {
    Document::read(&mut reader(xml)?)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    /// A seed is accepted, unless its name says that it is refused.
    #[test]
    fn every_seed_and_finding_has_its_outcome() {
        for (target, _) in super::targets::ALL {
            let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds").join(target);
            for entry in std::fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                let outcome = super::run(target, &std::fs::read(&path).unwrap());
                let is_refused = path.extension().is_some_and(|it| it == "refused");
                assert_eq!(outcome.is_err(), is_refused, "{}: {outcome:?}", path.display());
            }
        }
    }

    #[test]
    fn a_patch_that_breaks_off_anywhere_is_refused_with_a_place() {
        let patch =
            "<diff><add sel='a'>x&amp;<!--c--><?p d?><b c='d'><![CDATA[e]]></b></add></diff>";
        for end in 1..patch.len() {
            let input = format!("{}\n===\n<a/>", &patch[..end]);
            let error = super::run("patch", input.as_bytes()).unwrap_err();
            assert!(error.to_string().contains("input.patch:1:"), "{error}");
        }
    }
}

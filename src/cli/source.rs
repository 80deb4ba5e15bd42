//! Opens a SOURCE: an XML file, or a grammar for its live view.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::print::warn;
use super::view::ViewSettings;
use crate::dtd::{self, Loader};
use crate::{Error, Grammar, Result, View, view, xml};

/// The flags that go with a SOURCE. Each command names the path itself.
#[derive(clap::Args)]
#[command(next_help_heading = "Source")]
pub struct SourceArgs {
    /// Take a file's entities, default attributes and IDs from this DTD, instead of its DOCTYPE's
    #[arg(long, value_name = "FILE")]
    pub dtd: Option<PathBuf>,
    #[command(flatten)]
    pub settings: ViewSettings,
}

/// The first is a `Tree`, and so is a reference to the second.
pub enum Source {
    File(Box<xml::Document>),
    /// The pool of the view, as of one snapshot.
    View(view::Document),
}

pub fn is_grammar(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("atg"))
}

/// The bytes of a file as they are, or of standard input for `-`.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = match path == Path::new("-") {
        true => std::io::stdin().read_to_end(&mut bytes).map(|_| bytes),
        false => std::fs::read(path),
    };
    read.map_err(|cause| Error::file("read", path, cause))
}

impl SourceArgs {
    pub fn view(&self, path: &Path) -> Result<View> {
        let grammar = Grammar::load_with(path, &self.settings.access.access()?)?;
        View::new(&self.settings.database.open()?, &grammar, &self.settings.options())
    }

    pub fn reader(&self, path: &Path) -> Result<xml::Reader<Loader>> {
        dtd::open(path, self.dtd.as_deref(), &self.settings.access.access()?)
    }

    /// A name that ends in `.atg` is a grammar, and `-` is a document on standard input.
    pub fn open(&self, path: &Path) -> Result<Source> {
        if is_grammar(path) {
            return self.view(path)?.evaluate().map(Source::View);
        }
        self.file(path).map(|document| Source::File(Box::new(document)))
    }

    pub fn file(&self, path: &Path) -> Result<xml::Document> {
        let mut reader = self.reader(path)?;
        let document = xml::Document::read(&mut reader)?;
        Loader::warning(&reader).iter().for_each(warn);
        Ok(document)
    }
}

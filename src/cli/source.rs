//! Opens a SOURCE: an XML file, or a grammar for its live view.

use std::path::{Path, PathBuf};

use super::view::ViewSettings;
use crate::dtd::{self, Loader};
use crate::{Grammar, Result, View, view, xml};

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

impl SourceArgs {
    /// A name that ends in `.atg` is a grammar, and `-` is a document on standard input.
    pub fn open(&self, path: &Path) -> Result<Source> {
        let access = self.settings.access.access()?;
        if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("atg")) {
            let grammar = Grammar::load_with(path, &access)?;
            let view =
                View::new(&self.settings.database.open()?, &grammar, &self.settings.options())?;
            return view.evaluate().map(Source::View);
        }
        let mut reader = dtd::open(path, self.dtd.as_deref(), &access)?;
        let document = xml::Document::read(&mut reader)?;
        Loader::warning(&reader).iter().for_each(|warning| eprintln!("warning: {warning}"));
        Ok(Source::File(Box::new(document)))
    }
}

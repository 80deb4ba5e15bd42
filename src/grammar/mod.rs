//! From `.atg` text to a checked grammar.
//!
//! A grammar attaches rules to the elements of a DTD. Everything here needs no database: names and
//! types of columns are settled later, when the grammar becomes a view.

mod anchor;
mod check;
mod clauses;
mod hints;
mod parse;
mod scanner;
mod sql;
mod syntax;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

pub(crate) use clauses::{Clauses, SortItem};
pub(crate) use scanner::Scanner;
pub(crate) use sql::{Rendered, Sql, Token, TokenKind, Variable};
pub(crate) use syntax::{Action, Body, Rule, Syntax, Value};

use crate::dtd::{Access, Dtd};
use crate::error::Place;
use crate::{Error, Result, xml};

/// A parsed grammar that fits its DTD. Cloning is cheap.
#[derive(Clone)]
pub struct Grammar(Arc<Checked>);

pub(crate) struct Checked {
    pub name: String,
    pub source: Source,
    pub syntax: Syntax,
    pub dtd: Dtd,
    /// The DTD's own file, if that refers to no other, or else all its declarations.
    pub dtd_text: String,
    pub findings: Findings,
}

/// What the static check leaves to run time, and what it merely doubts.
#[derive(Default)]
pub(crate) struct Findings {
    /// The offsets of the bodies whose children only the data can make valid.
    pub guarded_bodies: HashSet<usize>,
    pub guards: Vec<(usize, String)>,
    pub warnings: Vec<Error>,
}

/// A grammar's text, which every offset in its syntax points into.
pub(crate) struct Source {
    pub file: String,
    pub text: String,
}

impl Source {
    pub fn place(&self, at: usize) -> Place {
        Place::in_text(&self.file, &self.text, at)
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> Error {
        Error::input(message).at(self.place(at))
    }
}

impl Grammar {
    /// Reads the grammar at `path` and the DTD that it names, and checks one against the other.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path.as_ref(), &Access::default())
    }

    pub(crate) fn load_with(path: &Path, access: &Access) -> Result<Self> {
        Self::of_text(path, xml::read_text(path)?, access, None)
    }

    /// What the file at `path` would be with `text` in it. With `only_dtd`, no other DTD is read.
    pub(crate) fn of_text(
        path: &Path,
        text: String,
        access: &Access,
        only_dtd: Option<&str>,
    ) -> Result<Self> {
        let source = Source { file: path.display().to_string(), text };
        let syntax = parse::parse(&source)?;
        if let Some(only) = only_dtd.filter(|&only| only != syntax.dtd.text) {
            return Err(source.error(
                syntax.dtd.at,
                format!("the DTD must stay '{only}' while the view is served"),
            ));
        }
        let dtd_path = path.parent().unwrap_or(Path::new("")).join(&syntax.dtd.text);
        let dtd = Dtd::load(&dtd_path, access).map_err(|e| e.at(source.place(syntax.dtd.at)))?;
        let findings = check::check(&source, &syntax, &dtd)?;
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let stands_alone =
            |text: &String| !["<?xml", "SYSTEM", "PUBLIC"].iter().any(|it| text.contains(it));
        let dtd_text =
            xml::read_text(&dtd_path).ok().filter(stands_alone).unwrap_or_else(|| dtd.flattened());
        Ok(Self(Arc::new(Checked { name, source, syntax, dtd, dtd_text, findings })))
    }

    /// The view's name, which is the stem of the grammar's file.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn checked(&self) -> &Checked {
        &self.0
    }
}

impl std::fmt::Debug for Grammar {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Grammar").field(&self.0.source.file).finish()
    }
}

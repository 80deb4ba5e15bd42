//! Restructures documents and views into another DTD, with keys and functional dependencies.
//!
//! ```text
//! sources ─▶ bindings ─▶ canonical instance ─▶ merge ⇄ chase ─▶ order, complete ─▶ XML
//!            hash joins   a fragment for each   keys    fds      content models
//! ```

mod draft;
mod model;
mod setting;
mod source;
mod symbols;
mod target;

use std::fmt::{self, Display};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

pub(crate) use draft::draft;
use indicatif::HumanCount;
use setting::Setting;
use source::{Content, Input, Sources};

use crate::dtd::{self, Access};
use crate::{Delta, Error, Result, Version, View, view, xml};

const DEFAULT_MAX_NODES: usize = 50_000_000;

/// A setting, with the sources that it is to read. Cloning is cheap.
///
/// ```
/// use pleach::exchange::{Exchange, Nulls};
///
/// let setting = Exchange::load("examples/exchange/writers.xchg")?.nulls(Nulls::Empty);
/// let mut xml = Vec::new();
/// setting.file("examples/exchange/staff.xml")?.solve()?.write_to(&mut xml)?;
/// assert!(xml.ends_with(b"</writers>\n"));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct Exchange {
    setting: Arc<Setting>,
    inputs: Vec<Input>,
    nulls: Nulls,
    pretty: bool,
    max_nodes: usize,
}

/// How a value that is still unknown is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nulls {
    /// As `_:n1`, `_:n2` and so on.
    #[default]
    Label,
    /// By leaving out the attribute, or an element that holds nothing else.
    Omit,
    /// As the empty string.
    Empty,
}

/// A target document that is valid and meets every constraint.
pub struct Solution {
    xml: Vec<u8>,
    report: Report,
}

/// What merging and the chase did. `Display` prints it as one line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The elements of all fragments, and those that the DTD required besides.
    pub nodes_before: u64,
    /// The elements of the document.
    pub nodes_after: u64,
    /// The values that no source gave.
    pub nulls_made: u64,
    /// Those of them that gave way to a constant or another null.
    pub nulls_resolved: u64,
    /// The others.
    pub nulls_left: u64,
}

impl Exchange {
    /// Reads an `.xchg` file and the DTDs that it names, and checks one against the others.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path.as_ref(), &Access::default())
    }

    pub(crate) fn load_with(path: &Path, access: &Access) -> Result<Self> {
        Self::of(Setting::load(path, access, None)?)
    }

    /// For a setting from a stranger, which may name no DTD but `files`.
    pub(crate) fn load_among(path: &Path, files: &[std::path::PathBuf]) -> Result<Self> {
        Self::of(Setting::load(path, &Access::default(), Some(files))?)
    }

    fn of(setting: Setting) -> Result<Self> {
        let setting = Arc::new(setting);
        Ok(Self {
            setting,
            inputs: Vec::new(),
            nulls: Nulls::Label,
            pretty: false,
            max_nodes: DEFAULT_MAX_NODES,
        })
    }

    /// Adds an XML file as a source.
    pub fn file(self, path: impl AsRef<Path>) -> Result<Self> {
        let mut reader = dtd::open(path.as_ref(), self.source_dtd(), &Access::default())?;
        let document = xml::Document::read(&mut reader)?;
        Ok(self.document(&path.as_ref().display().to_string(), document))
    }

    /// Adds a view as a source, as it is now.
    pub fn view(self, view: &View) -> Result<Self> {
        Ok(self.pool(view.program.grammar.name(), view.evaluate()?))
    }

    /// Adds a version of a watched view as a source.
    pub fn version(self, version: &Version) -> Result<Self> {
        if version.is_partial() {
            return Err(Error::input("a partial version cannot be a source"));
        }
        Ok(self.pool(&format!("version {}", version.number()), version.document.clone()))
    }

    pub(crate) fn document(mut self, name: &str, document: xml::Document) -> Self {
        self.inputs
            .push(Input { name: name.to_owned(), content: Content::File(Arc::new(document)) });
        self
    }

    pub(crate) fn pool(mut self, name: &str, document: view::Document) -> Self {
        self.inputs.push(Input { name: name.to_owned(), content: Content::View(document) });
        self
    }

    /// The DTD that gives files their entities and defaults, unless the setting has several.
    pub(crate) fn source_dtd(&self) -> Option<&Path> {
        if let [only] = &self.setting.source_dtds[..] { Some(only) } else { None }
    }

    /// Says how unknown values are written.
    #[must_use]
    pub fn nulls(self, nulls: Nulls) -> Self {
        Self { nulls, ..self }
    }

    /// Indents element-only content.
    #[must_use]
    pub fn pretty(self, pretty: bool) -> Self {
        Self { pretty, ..self }
    }

    /// Limits the matches of a pattern, and the target's elements before merging. The default is
    /// 50 million.
    #[must_use]
    pub fn max_nodes(self, most: usize) -> Self {
        Self { max_nodes: most.min(i32::MAX as usize), ..self }
    }

    /// Whether the source patterns can have read what `delta` changes. If not, the target stays.
    pub fn is_affected_by(&self, delta: &Delta) -> bool {
        source::touches(self.setting.source_patterns(), &delta.0.edited)
    }

    /// Builds the target. If there is no solution, the error is of the kind
    /// [`Invalid`](crate::ErrorKind::Invalid), and names the constraint and the source nodes.
    pub fn solve(&self) -> Result<Solution> {
        self.check_roots()?;
        let sources =
            Sources { setting: &self.setting, inputs: &self.inputs, max_rows: self.max_nodes };
        let mut symbols = self.setting.symbols.clone();
        let bindings = self.setting.rules.iter().map(|rule| sources.bindings(rule, &mut symbols));
        let bindings = bindings.collect::<Result<Vec<_>>>()?;
        target::build(self, &sources, &bindings, &mut symbols)
    }

    /// A source that no pattern reads is far more likely a slip than meant to add nothing.
    fn check_roots(&self) -> Result<()> {
        for input in &self.inputs {
            let root = input.root_name()?;
            if !self.setting.source_patterns().any(|it| it.is_descendant || it.matches(&root)) {
                let (name, setting) = (&input.name, &self.setting.source.file);
                let message =
                    format!("the root of {name} is <{root}>, where no pattern of {setting} starts");
                return Err(Error::input(message));
            }
        }
        Ok(())
    }
}

impl Solution {
    /// Writes the document.
    pub fn write_to(&self, mut out: impl Write) -> Result<()> {
        Ok(out.write_all(&self.xml)?)
    }

    /// What it took.
    pub fn report(&self) -> Report {
        self.report
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [before, after, made, resolved, left] = [
            self.nodes_before,
            self.nodes_after,
            self.nulls_made,
            self.nulls_resolved,
            self.nulls_left,
        ]
        .map(HumanCount);
        write!(
            f,
            "nodes: {before} before merging, {after} after; nulls: {made} made, {resolved} resolved, {left} left"
        )
    }
}

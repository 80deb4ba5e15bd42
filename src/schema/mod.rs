//! Schema trees, and correspondences between two of them.
//!
//! A schema is unfolded into one node for each path that a document may have. Where an element
//! would occur inside itself, the tree is cut, and the cut points back to the earlier node:
//!
//! ```text
//! <!ELEMENT part (name, part*)>         0 /part
//! <!ATTLIST part id ID #REQUIRED>       1 /part/@id
//!                                       2 /part/name
//!                                       3 /part/part      optional, repeats, recurs to 0
//! ```
//!
//! Nodes are numbered in preorder, attributes before elements, so a subtree is a range.

mod correspondences;
mod dtd;
mod extend;
mod markup;
mod unfold;
mod xdr;
mod xsd;

use std::ops::Range;
use std::path::Path;

pub use correspondences::Correspondences;
pub(crate) use correspondences::{Correspondence, Pair};

use crate::dtd::{Access, Dtd};
use crate::{Error, Result};

/// A position in a schema's preorder. The root is 0.
pub(crate) type NodeId = usize;

/// The tree of the paths that a schema allows, with recursion cut.
///
/// ```
/// let schema = pleach::Schema::load("grammars/go.dtd", None)?;
/// assert!(schema.paths().any(|path| path == "/db/term/proteins/protein"));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Schema {
    /// What messages call the schema.
    file: String,
    nodes: Vec<Node>,
    warnings: Vec<Error>,
}

/// An element or an attribute, at one path.
#[derive(Clone, Debug)]
pub(crate) struct Node {
    /// Without the `@` of an attribute.
    pub name: String,
    pub is_attribute: bool,
    pub parent: Option<NodeId>,
    /// The attributes, then the elements in the order in which the content model first names them.
    pub children: Vec<NodeId>,
    /// Whether the parent may lack it.
    pub optional: bool,
    /// Whether the parent may have several.
    pub repeats: bool,
    /// The type of an attribute's value or an element's text. `None` if it has no text.
    pub text: Option<ValueType>,
    /// For a cut, which has no children here, the ancestor whose children it has in a document.
    pub recurs_to: Option<NodeId>,
    /// The number of ancestors.
    pub depth: usize,
    /// The first node after its subtree.
    end: NodeId,
}

/// The families of types that mean the same in every schema language.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueType {
    Text,
    /// One of a list of values.
    Code,
    Boolean,
    Integer,
    Decimal,
    /// A date, a time or a duration.
    Time,
    Binary,
}

impl ValueType {
    pub fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Code => "code",
            Self::Boolean => "boolean",
            Self::Integer => "integer",
            Self::Decimal => "decimal",
            Self::Time => "time",
            Self::Binary => "binary",
        }
    }

    /// The family of a type that XSD or XDR has built in.
    fn built_in(name: &str) -> Self {
        match name.trim_end_matches(".tz") {
            "enumeration" => Self::Code,
            "boolean" => Self::Boolean,
            "int" | "integer" | "long" | "short" | "byte" | "i1" | "i2" | "i4" | "i8" => {
                Self::Integer
            }
            "ui1" | "ui2" | "ui4" | "ui8" => Self::Integer,
            name if name.ends_with("Integer") || name.starts_with("unsigned") => Self::Integer,
            "decimal" | "float" | "double" | "number" | "fixed.14.4" | "r4" | "r8" => Self::Decimal,
            "date" | "time" | "dateTime" | "dateTimeStamp" | "duration" => Self::Time,
            "gYear" | "gYearMonth" | "gMonth" | "gMonthDay" | "gDay" => Self::Time,
            "base64Binary" | "hexBinary" | "bin.base64" | "bin.hex" => Self::Binary,
            _ => Self::Text,
        }
    }
}

impl Schema {
    /// Reads a DTD, an XSD or an XDR file. `root` may be left out if the schema has only one likely root element.
    pub fn load(path: impl AsRef<Path>, root: Option<&str>) -> Result<Self> {
        Self::load_with(path.as_ref(), root, &Access::default())
    }

    pub(crate) fn load_with(path: &Path, root: Option<&str>, access: &Access) -> Result<Self> {
        let file = path.display().to_string();
        if !markup::is_document(path)? {
            return Self::from_dtd(&Dtd::load(path, access)?, root, &file);
        }
        let top = markup::Tag::read(path, access)?;
        let declarations = match (top.name.as_str(), top.namespace.as_str()) {
            ("schema", uri) if xsd::NAMESPACES.contains(&uri) => {
                xsd::declarations(top, path, access)?
            }
            ("Schema", xdr::NAMESPACE | "") => xdr::declarations(&top)?,
            (name, uri) => {
                let error = top.error(format!("{file} is not a DTD, an XSD or an XDR schema"));
                return Err(error.note(format!("its root is <{name}> in the namespace \"{uri}\"")));
            }
        };
        declarations.unfold(root, &file)
    }

    /// The tree of a parsed DTD, which messages call `file`.
    pub(crate) fn from_dtd(dtd: &Dtd, root: Option<&str>, file: &str) -> Result<Self> {
        dtd::declarations(dtd).unfold(root, file)
    }

    /// The same schema, which messages call `file`.
    pub(crate) fn called(self, file: &str) -> Self {
        Self { file: file.to_owned(), ..self }
    }

    /// The path of each element and attribute, parents first.
    pub fn paths(&self) -> impl Iterator<Item = String> {
        (0..self.nodes.len()).map(|node| self.path(node))
    }

    /// What was left out of the tree, and why.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// `node` and all below it.
    pub(crate) fn subtree(&self, node: NodeId) -> Range<NodeId> {
        node..self.nodes[node].end
    }

    /// `node`, its parent, and so on up to the root.
    pub(crate) fn ancestors_or_self(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        std::iter::successors(Some(node), |&node| self.nodes[node].parent)
    }

    /// The lowest node whose subtree holds both.
    pub(crate) fn common_ancestor(&self, one: NodeId, other: NodeId) -> NodeId {
        self.ancestors_or_self(one).find(|&above| self.subtree(above).contains(&other)).unwrap_or(0)
    }

    pub(crate) fn path(&self, node: NodeId) -> String {
        let way: Vec<_> = self.ancestors_or_self(node).collect();
        way.iter().rev().fold(String::new(), |path, &step| {
            let Node { name, is_attribute, .. } = &self.nodes[step];
            path + if *is_attribute { "/@" } else { "/" } + name
        })
    }

    /// The node at `path`. An attribute needs its `@` only if an element beside it has its name.
    pub(crate) fn find(&self, path: &str) -> Result<NodeId> {
        let mut found: Option<NodeId> = None;
        for step in path.trim_start_matches('/').split('/') {
            let choices = found.map_or(&[0][..], |parent| &self.nodes[parent].children);
            let name = step.trim_start_matches('@');
            let fits = |node: &Node| node.name == name && (node.is_attribute || name == step);
            let child = choices.iter().rfind(|&&child| fits(&self.nodes[child]));
            found = Some(*child.ok_or_else(|| self.no_such_path(path, found, name))?);
        }
        Ok(found.unwrap_or(0))
    }

    fn no_such_path(&self, path: &str, reached: Option<NodeId>, name: &str) -> Error {
        let error = Error::input(format!("{} has no {path}", self.file));
        let Some(reached) = reached else {
            return error.note(format!("its root is /{}", self.nodes[0].name));
        };
        let Node { recurs_to, children, .. } = &self.nodes[reached];
        if let Some(earlier) = *recurs_to {
            let (cut, earlier) = (self.path(reached), self.path(earlier));
            return error.note(format!("{cut} recurs")).help(format!("go on from {earlier}"));
        }
        let names = children.iter().map(|&child| self.nodes[child].name.as_str());
        error.note(format!("{} has no `{name}`", self.path(reached))).suggest(name, names)
    }
}

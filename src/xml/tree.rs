//! The one way to navigate XML, whatever holds it: a parsed file, the pool, or a lazy view.
//!
//! A tree only leads down and to the right. One subtree may occur in many places, so a node knows
//! neither its parent nor its place in document order: a [`Cursor`](super::Cursor) adds both.

use std::borrow::Cow;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::Result;

/// The seven kinds of node in XPath's data model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Document,
    Element,
    Text,
    Comment,
    Instruction,
    /// Only a cursor is of this kind or the next, never a node of a tree.
    Attribute,
    Namespace,
}

/// A condition on an element: some node at a path below it has a certain value.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Equality {
    /// The names of children, of which the last may be `@name`. Empty for the element itself.
    pub path: Vec<String>,
    /// The text of that node.
    pub value: String,
    /// Whether both are compared as numbers, so that `7.0` is `7`.
    pub is_number: bool,
}

/// The elements that a reader is looking for among some siblings.
pub struct Wanted<'a> {
    pub name: &'a str,
    pub equalities: Vec<Equality>,
}

/// Text nodes are never empty and never adjacent. Any step that may have to fetch can fail.
pub trait Tree {
    /// Enough to find the next sibling. Where subtrees are shared, that is an edge: the parent
    /// and a position in it.
    type Node: Clone;

    /// Whether selecting is any cheaper than visiting each sibling.
    const CAN_SELECT: bool = false;

    /// The node above the root element.
    fn document(&self) -> Self::Node;

    fn first_child(&self, node: &Self::Node) -> Result<Option<Self::Node>>;

    fn next_sibling(&self, node: &Self::Node) -> Result<Option<Self::Node>>;

    fn kind(&self, node: &Self::Node) -> Kind;

    /// An element's name with its prefix, or an instruction's target. Empty for other nodes.
    fn label<'a>(&'a self, node: &'a Self::Node) -> &'a str;

    /// The content of a text node, comment or instruction.
    fn text<'a>(&'a self, node: &'a Self::Node) -> Result<Cow<'a, str>>;

    /// An element's attributes as names and values, namespace declarations among them.
    fn attributes<'a>(&'a self, node: &'a Self::Node) -> Result<Vec<(&'a str, Cow<'a, str>)>>;

    /// The sibling before `node`, which is child number `index` of `parent`, counting from 0.
    /// A tree that can step back need not walk there from the first child.
    fn previous_sibling(
        &self,
        parent: &Self::Node,
        _node: &Self::Node,
        index: usize,
    ) -> Result<Option<Self::Node>> {
        self.nth_child(parent, index.checked_sub(1))
    }

    /// Child number `index`, counting from 0, found by walking there.
    fn nth_child(&self, parent: &Self::Node, index: Option<usize>) -> Result<Option<Self::Node>> {
        let Some(index) = index else { return Ok(None) };
        let next = |child: Option<_>, _| child.map_or(Ok(None), |it| self.next_sibling(&it));
        (0..index).try_fold(self.first_child(parent)?, next)
    }

    /// Like `first_child`, but may pass over children that are not wanted. From the node that it
    /// gives, only `select_sibling` with the same wish leads to the right.
    fn select_child(&self, node: &Self::Node, _wanted: &Wanted<'_>) -> Result<Option<Self::Node>> {
        self.first_child(node)
    }

    fn select_sibling(&self, node: &Self::Node, _: &Wanted<'_>) -> Result<Option<Self::Node>> {
        self.next_sibling(node)
    }

    /// The labels of all elements that can have one called `name` below them, if they are known.
    fn ancestors_of(&self, _name: &str) -> Option<&HashSet<String>> {
        None
    }

    /// Whether `node` may have an `xmlns` attribute. If not, passing it fetches no attributes.
    fn may_declare_namespaces(&self, _node: &Self::Node) -> bool {
        true
    }

    /// Whether the DTD gives this attribute the type `ID`.
    fn is_id(&self, _element: &str, _attribute: &str) -> bool {
        false
    }
}

/// Appends all the text below an element or a document, in order.
pub fn append_text_below<T: Tree>(tree: &T, node: &T::Node, text: &mut String) -> Result<()> {
    let mut open = Vec::new();
    let mut next = tree.first_child(node)?;
    while let Some(node) = next.take().or_else(|| open.pop()) {
        next = tree.next_sibling(&node)?;
        match tree.kind(&node) {
            Kind::Text => text.push_str(&tree.text(&node)?),
            Kind::Element => open.extend(std::mem::replace(&mut next, tree.first_child(&node)?)),
            _ => {}
        }
    }
    Ok(())
}

//! The one way to navigate XML, whatever holds it: a parsed file, the pool, or a lazy view.
//!
//! A tree only leads down and to the right. One subtree may occur in many places, so a node knows
//! neither its parent nor its place in document order: a [`Cursor`](super::Cursor) adds both.

use std::borrow::Cow;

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

/// Text nodes are never empty and never adjacent. Any step that may have to fetch can fail.
pub trait Tree {
    /// Enough to find the next sibling. Where subtrees are shared, that is an edge: the parent
    /// and a position in it.
    type Node: Clone;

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
        let first = if index == 0 { None } else { self.first_child(parent)? };
        (1..index).try_fold(first, |child, _| child.map_or(Ok(None), |c| self.next_sibling(&c)))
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

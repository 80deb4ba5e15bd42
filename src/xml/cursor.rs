//! One occurrence of a node in a [`Tree`]: the node, and the way to it from the document.
//!
//! ```text
//! document ◀── db (0) ◀── term (3) ◀── id (1)        cursors share the start of their ways
//!                 ▲
//!                 └────── term (7) ◀── id (1)        the same node perhaps, another occurrence
//! ```
//!
//! Cursors compare in document order, and are equal if they stand for the same occurrence.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::rc::Rc;

use super::{Kind, Namespaces, Tree, Wanted, declared_prefix};
use crate::Result;

pub struct Cursor<'t, T: Tree>(Rc<Link<'t, T>>);

struct Link<'t, T: Tree> {
    tree: &'t T,
    parent: Option<Cursor<'t, T>>,
    item: Item<T::Node>,
    /// Among the parent's children, or its attributes, or its namespaces.
    index: usize,
    depth: usize,
    namespaces: Namespaces,
}

enum Item<N> {
    Node(N),
    /// An attribute or a namespace, with its name and value.
    Property(Kind, Box<(String, String)>),
}

impl<'t, T: Tree> Cursor<'t, T> {
    /// The document node of `tree`.
    pub fn new(tree: &'t T) -> Self {
        let (item, namespaces) = (Item::Node(tree.document()), Namespaces::default());
        Self(Rc::new(Link { tree, parent: None, item, index: 0, depth: 0, namespaces }))
    }

    fn below(&self, item: Item<T::Node>, index: usize, namespaces: Namespaces) -> Self {
        let (tree, parent, depth) = (self.tree(), Some(self.clone()), self.depth() + 1);
        Self(Rc::new(Link { tree, parent, item, index, depth, namespaces }))
    }

    fn child(&self, node: Option<T::Node>, index: usize) -> Result<Option<Self>> {
        let (Some(node), tree) = (node, self.tree()) else { return Ok(None) };
        let namespaces = if tree.kind(&node) == Kind::Element && tree.may_declare_namespaces(&node)
        {
            self.namespaces().enter(tree.attributes(&node)?)?
        } else {
            self.namespaces().clone()
        };
        Ok(Some(self.below(Item::Node(node), index, namespaces)))
    }

    pub fn tree(&self) -> &'t T {
        self.0.tree
    }

    /// `None` for an attribute or a namespace.
    pub fn node(&self) -> Option<&T::Node> {
        match &self.0.item {
            Item::Node(node) => Some(node),
            Item::Property(..) => None,
        }
    }

    pub fn kind(&self) -> Kind {
        match &self.0.item {
            Item::Node(node) => self.tree().kind(node),
            Item::Property(kind, _) => *kind,
        }
    }

    /// The name as written, or a namespace's prefix.
    pub fn label(&self) -> &str {
        match &self.0.item {
            Item::Node(node) => self.tree().label(node),
            Item::Property(_, property) => &property.0,
        }
    }

    /// The namespace URI, empty if there is none, and the local name.
    pub fn expanded_name(&self) -> (&str, &str) {
        match self.kind() {
            Kind::Element => self.namespaces().expand(self.label(), true),
            Kind::Attribute => self.namespaces().expand(self.label(), false),
            _ => ("", self.label()),
        }
    }

    /// The bindings in scope here.
    pub fn namespaces(&self) -> &Namespaces {
        &self.0.namespaces
    }

    /// The number of siblings before this one.
    pub fn index(&self) -> usize {
        self.0.index
    }

    /// The number of ancestors.
    pub fn depth(&self) -> usize {
        self.0.depth
    }

    pub fn parent(&self) -> Option<&Self> {
        self.0.parent.as_ref()
    }

    /// This cursor, its parent, and so on up to the document.
    pub fn ancestors_or_self(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |cursor| cursor.parent())
    }

    pub fn first_child(&self) -> Result<Option<Self>> {
        match (self.node(), self.kind()) {
            (Some(node), Kind::Document | Kind::Element) => {
                self.child(self.tree().first_child(node)?, 0)
            }
            _ => Ok(None),
        }
    }

    pub fn next_sibling(&self) -> Result<Option<Self>> {
        let (Some(node), Some(parent)) = (self.node(), self.parent()) else { return Ok(None) };
        parent.child(self.tree().next_sibling(node)?, self.index() + 1)
    }

    /// The first child that may be `wanted`. Its index counts only the siblings that were selected.
    pub fn select_child(&self, wanted: &Wanted<'_>) -> Result<Option<Self>> {
        let Some(node) = self.node() else { return Ok(None) };
        self.child(self.tree().select_child(node, wanted)?, 0)
    }

    pub fn select_sibling(&self, wanted: &Wanted<'_>) -> Result<Option<Self>> {
        let (Some(node), Some(parent)) = (self.node(), self.parent()) else { return Ok(None) };
        parent.child(self.tree().select_sibling(node, wanted)?, self.index() + 1)
    }

    pub fn previous_sibling(&self) -> Result<Option<Self>> {
        let (Some(node), Some(parent), 1..) = (self.node(), self.parent(), self.index()) else {
            return Ok(None);
        };
        let Some(above) = parent.node() else { return Ok(None) };
        parent.child(self.tree().previous_sibling(above, node, self.index())?, self.index() - 1)
    }

    /// The next node in document order that is deeper than `depth`, unless one that is not comes first.
    pub fn next_below(&self, depth: usize) -> Result<Option<Self>> {
        self.first_child()?.map_or_else(|| self.skip_below(depth), |child| Ok(Some(child)))
    }

    /// Like [`Cursor::next_below`], but passes over this node's descendants.
    pub fn skip_below(&self, depth: usize) -> Result<Option<Self>> {
        let mut open = self.ancestors_or_self().take_while(|cursor| cursor.depth() > depth);
        open.find_map(|cursor| cursor.next_sibling().transpose()).transpose()
    }

    /// The attributes whose names are `wanted`. Namespace declarations are not attributes here.
    pub fn attributes(&self, wanted: impl Fn(&str) -> bool) -> Result<Vec<Self>> {
        let (Some(node), Kind::Element) = (self.node(), self.kind()) else { return Ok(Vec::new()) };
        let all = self.tree().attributes(node)?.into_iter().enumerate();
        Ok(all
            .filter(|(_, (name, _))| declared_prefix(name).is_none() && wanted(name))
            .map(|(index, (name, value))| self.property(Kind::Attribute, index, name, &value))
            .collect())
    }

    /// One node for each binding in scope at an element.
    pub fn namespace_nodes(&self) -> Vec<Self> {
        let all = self.namespaces().iter().enumerate().filter(|_| self.kind() == Kind::Element);
        all.map(|(index, (prefix, uri))| self.property(Kind::Namespace, index, prefix, uri))
            .collect()
    }

    fn property(&self, kind: Kind, index: usize, name: &str, value: &str) -> Self {
        let item = Item::Property(kind, Box::new((name.to_owned(), value.to_owned())));
        self.below(item, index, self.namespaces().clone())
    }

    /// XPath's string value: for an element, all the text below it.
    pub fn string_value(&self) -> Result<Cow<'_, str>> {
        let (tree, node) = match &self.0.item {
            Item::Property(_, property) => return Ok(property.1.as_str().into()),
            Item::Node(node) => (self.tree(), node),
        };
        if !matches!(self.kind(), Kind::Document | Kind::Element) {
            return tree.text(node);
        }
        let mut text = String::new();
        super::append_text_below(tree, node, &mut text)?;
        Ok(text.into())
    }

    /// Whether this is an ancestor of `other`, or `other` itself.
    pub fn contains(&self, other: &Self) -> bool {
        other.ancestors_or_self().find(|above| above.depth() <= self.depth()) == Some(self)
    }

    /// The place under the parent: namespaces come first, then attributes, then children.
    fn rank(&self) -> (u8, usize) {
        match self.0.item {
            Item::Property(Kind::Namespace, _) => (0, self.index()),
            Item::Property(..) => (1, self.index()),
            Item::Node(_) => (2, self.index()),
        }
    }
}

impl<T: Tree> Ord for Cursor<'_, T> {
    fn cmp(&self, other: &Self) -> Ordering {
        let depth = self.depth().min(other.depth());
        let ours = self.ancestors_or_self().skip(self.depth() - depth);
        let theirs = other.ancestors_or_self().skip(other.depth() - depth);
        // The difference nearest to the document decides. With none, an ancestor comes first.
        (ours.zip(theirs).take_while(|(a, b)| !Rc::ptr_eq(&a.0, &b.0)))
            .fold(self.depth().cmp(&other.depth()), |below, (a, b)| {
                a.rank().cmp(&b.rank()).then(below)
            })
    }
}

impl<T: Tree> PartialOrd for Cursor<'_, T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Tree> PartialEq for Cursor<'_, T> {
    fn eq(&self, other: &Self) -> bool {
        (self.depth(), self.rank()) == (other.depth(), other.rank()) && self.cmp(other).is_eq()
    }
}

impl<T: Tree> Eq for Cursor<'_, T> {}

impl<T: Tree> Clone for Cursor<'_, T> {
    fn clone(&self) -> Self {
        Self(Rc::clone(&self.0))
    }
}

/// Unlinks one at a time, since dropping a long way by recursion would overflow the stack.
impl<T: Tree> Drop for Link<'_, T> {
    fn drop(&mut self) {
        let mut above = self.parent.take();
        while let Some(mut link) = above.and_then(|cursor| Rc::into_inner(cursor.0)) {
            above = link.parent.take();
        }
    }
}

//! A version of a view as a [`Tree`]: `Cursor::new(&&document)` reads the pool in place.

use std::borrow::Cow;
use std::rc::Rc;

use super::Document;
use super::document::{Placed, Visitor};
use super::pool::{NodeId, ROOT};
use super::template::Element;
use crate::Result;
use crate::xml::{Kind, Tree, declared_prefix};

/// A child, with all its siblings.
#[derive(Clone)]
pub struct Node<'a> {
    siblings: Rc<Vec<Piece<'a>>>,
    index: usize,
}

enum Piece<'a> {
    Document,
    Element(Placed<'a>),
    Text(Cow<'a, str>),
}

impl<'a> Visitor<'a> for Vec<Piece<'a>> {
    fn element(&mut self, element: Placed<'a>) {
        self.push(Piece::Element(element));
    }

    fn text(&mut self, text: Cow<'a, str>) {
        match self.last_mut() {
            _ if text.is_empty() => {}
            Some(Piece::Text(before)) => before.to_mut().push_str(&text),
            _ => self.push(Piece::Text(text)),
        }
    }
}

impl<'a> Node<'a> {
    pub fn placed(&self) -> Option<Placed<'a>> {
        if let Piece::Element(placed) = self.siblings[self.index] { Some(placed) } else { None }
    }

    fn sibling(&self, index: usize) -> Option<Self> {
        (index < self.siblings.len()).then(|| Self { siblings: self.siblings.clone(), index })
    }

    /// What all occurrences of one element share, within one version.
    pub fn identity(&self) -> Option<(NodeId, *const Element)> {
        self.placed().map(|placed| (placed.row, std::ptr::from_ref(placed.element)))
    }
}

impl<'a> Tree for &'a Document {
    type Node = Node<'a>;

    fn document(&self) -> Node<'a> {
        Node { siblings: Rc::new(vec![Piece::Document]), index: 0 }
    }

    fn first_child(&self, node: &Node<'a>) -> Result<Option<Node<'a>>> {
        let mut children: Vec<Piece<'a>> = Vec::new();
        match node.siblings[node.index] {
            Piece::Document => self.visit_row(ROOT, &mut children),
            Piece::Element(placed) => self.visit_children(placed, &mut children),
            Piece::Text(_) => {}
        }
        Ok((!children.is_empty()).then(|| Node { siblings: Rc::new(children), index: 0 }))
    }

    fn next_sibling(&self, node: &Node<'a>) -> Result<Option<Node<'a>>> {
        Ok(node.sibling(node.index + 1))
    }

    fn previous_sibling(
        &self,
        _: &Node<'a>,
        node: &Node<'a>,
        _: usize,
    ) -> Result<Option<Node<'a>>> {
        Ok(node.index.checked_sub(1).and_then(|index| node.sibling(index)))
    }

    fn kind(&self, node: &Node<'a>) -> Kind {
        match node.siblings[node.index] {
            Piece::Document => Kind::Document,
            Piece::Element(_) => Kind::Element,
            Piece::Text(_) => Kind::Text,
        }
    }

    fn label<'b>(&'b self, node: &'b Node<'a>) -> &'b str {
        node.placed().map_or("", |placed| &placed.element.name)
    }

    fn text<'b>(&'b self, node: &'b Node<'a>) -> Result<Cow<'b, str>> {
        Ok(if let Piece::Text(text) = &node.siblings[node.index] { text } else { "" }.into())
    }

    fn attributes<'b>(&'b self, node: &'b Node<'a>) -> Result<Vec<(&'b str, Cow<'b, str>)>> {
        Ok(node.placed().into_iter().flat_map(|it| Document::attributes(self, it)).collect())
    }

    fn may_declare_namespaces(&self, node: &Node<'a>) -> bool {
        let mut attributes = node.placed().into_iter().flat_map(|it| &it.element.attributes);
        attributes.any(|attribute| declared_prefix(&attribute.name).is_some())
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        self.layout.is_id(element, attribute)
    }
}

//! The graph as a [`Tree`], for the evaluator and the writer.

use std::borrow::Cow;

use super::graph::{Graph, Id};
use crate::Result;
use crate::view::Document;
use crate::xml::{Kind, Tree, declared_prefix};

/// A document node, or an element as the root of a document.
pub struct Rooted<'a> {
    graph: &'a Graph,
    content: Vec<Id>,
    /// The declarations that the root inherits.
    inherited: Vec<(String, &'a str)>,
    /// The view that says which attributes are IDs.
    pub ids: Option<&'a Document>,
}

/// A parent, absent above the root, and a position in its content. `None` is the document.
pub type Edge = Option<(Option<Id>, usize)>;

impl<'a> Rooted<'a> {
    pub fn new(graph: &'a Graph, top: Id) -> Self {
        let node = &graph.nodes[top];
        let content = if node.kind == Kind::Document { node.children.to_vec() } else { vec![top] };
        let is_own = |prefix: &str| {
            graph
                .parts(top)
                .0
                .iter()
                .any(|&it| declared_prefix(&graph.nodes[it].name) == Some(prefix))
        };
        let inherited = graph.scopes[node.scope as usize].iter().filter(|it| !is_own(&it.0));
        let inherited =
            inherited.map(|(prefix, uri)| (crate::xml::declaration_name(prefix), uri.as_str()));
        Self { graph, content, inherited: inherited.collect(), ids: None }
    }

    fn children(&self, parent: Option<Id>) -> &[Id] {
        parent.map_or(&self.content, |parent| &self.graph.nodes[parent].children)
    }

    pub fn id(&self, edge: &Edge) -> Option<Id> {
        edge.map(|(parent, index)| self.children(parent)[index])
    }

    fn edge(&self, parent: Option<Id>, index: usize) -> Result<Option<Edge>> {
        Ok((index < self.children(parent).len()).then_some(Some((parent, index))))
    }
}

impl Tree for Rooted<'_> {
    type Node = Edge;

    fn document(&self) -> Edge {
        None
    }

    fn first_child(&self, edge: &Edge) -> Result<Option<Edge>> {
        let id = self.id(edge);
        self.edge(id, id.map_or(0, |id| self.graph.parts(id).0.len()))
    }

    fn next_sibling(&self, edge: &Edge) -> Result<Option<Edge>> {
        edge.map_or(Ok(None), |(parent, index)| self.edge(parent, index + 1))
    }

    fn previous_sibling(&self, _: &Edge, edge: &Edge, before: usize) -> Result<Option<Edge>> {
        edge.filter(|_| before > 0).map_or(Ok(None), |(parent, index)| self.edge(parent, index - 1))
    }

    fn kind(&self, edge: &Edge) -> Kind {
        self.id(edge).map_or(Kind::Document, |id| self.graph.nodes[id].kind)
    }

    fn label<'a>(&'a self, edge: &'a Edge) -> &'a str {
        self.id(edge).map_or("", |id| &self.graph.nodes[id].name)
    }

    fn text<'a>(&'a self, edge: &'a Edge) -> Result<Cow<'a, str>> {
        Ok(self.id(edge).map_or("", |id| &self.graph.nodes[id].text).into())
    }

    fn attributes<'a>(&'a self, edge: &'a Edge) -> Result<Vec<(&'a str, Cow<'a, str>)>> {
        let inherited = self.inherited.iter().filter(|_| matches!(edge, Some((None, _))));
        let own = self.id(edge).into_iter().flat_map(|id| self.graph.parts(id).0);
        let own = own
            .map(|&it| (&*self.graph.nodes[it].name, Cow::Borrowed(&*self.graph.nodes[it].text)));
        Ok(inherited.map(|(name, uri)| (name.as_str(), Cow::Borrowed(*uri))).chain(own).collect())
    }

    fn may_declare_namespaces(&self, _: &Edge) -> bool {
        self.graph.scopes.len() > 1
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        self.ids.is_some_and(|view| view.is_id(element, attribute))
    }
}

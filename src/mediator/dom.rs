//! The client's view of a lazy document: nodes that act as if all of it were in memory.

use std::borrow::Cow;
use std::io::Write;

use super::buffer;
use super::stream::{Iter, Stream};
use super::value::Value;
use crate::Result;
use crate::xml::{self, Cursor, Kind, Tree};

/// An element or a text. Cloning is cheap, and a node stays usable for as long as it is held.
#[derive(Clone)]
pub struct Node {
    value: Value,
    siblings: Siblings,
}

#[derive(Clone)]
enum Siblings {
    /// It stands where it does in its source.
    Own(buffer::Node),
    /// A query has put it before these.
    Listed(Stream<Value>),
}

impl Node {
    fn first_of(values: &Stream<Value>) -> Result<Option<Self>> {
        Ok(values.split()?.map(|(value, rest)| Self { value, siblings: Siblings::Listed(rest) }))
    }

    fn in_source(node: buffer::Node) -> Self {
        Self { value: Value::of(node.clone()), siblings: Siblings::Own(node) }
    }

    pub(super) fn alone(value: Value) -> Self {
        Self { value, siblings: Siblings::Listed(Stream::new(Box::new(std::iter::empty()))) }
    }

    /// An element's name with its prefix, or `None` for text.
    pub fn name(&self) -> Option<&str> {
        self.value.name()
    }

    /// The names and values of the attributes, namespace declarations among them. A copy of an
    /// element also declares the namespaces that it inherited in its source.
    pub fn attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        let copied = match (&self.value, &self.siblings) {
            (Value::Element(node), Siblings::Listed(_)) => Some(node),
            _ => None,
        };
        let all =
            copied.into_iter().flat_map(buffer::Node::inherited).chain(self.value.attributes());
        all.map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The value of one attribute.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes().find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    /// All the text in and below this node.
    pub fn text(&self) -> Result<String> {
        Ok(self.value.text()?.to_string())
    }

    /// Moves down.
    pub fn first_child(&self) -> Result<Option<Self>> {
        match &self.value {
            Value::Element(node) => Ok(node.down(None, &mut Vec::new())?.map(Self::in_source)),
            other => Self::first_of(&Stream::new(other.children()?)),
        }
    }

    /// Moves right.
    pub fn next_sibling(&self) -> Result<Option<Self>> {
        match &self.siblings {
            Siblings::Own(node) => Ok(node.right(None)?.map(Self::in_source)),
            Siblings::Listed(rest) => Self::first_of(rest),
        }
    }

    /// The children in order, each found only when the iterator comes to it. An error ends it.
    pub fn children(&self) -> impl Iterator<Item = Result<Self>> + use<> {
        let (mut last, mut is_parent) = (Some(self.clone()), true);
        std::iter::from_fn(move || {
            let from = last.take()?;
            let next = if std::mem::take(&mut is_parent) {
                from.first_child()
            } else {
                from.next_sibling()
            };
            last = next.clone().ok().flatten();
            next.transpose()
        })
    }

    /// The first child element called `name`.
    pub fn child(&self, name: &str) -> Result<Option<Self>> {
        self.children().find(|it| !it.as_ref().is_ok_and(|it| it.name() != Some(name))).transpose()
    }

    /// Writes this node and all below it as XML, while it is being read.
    pub fn write_xml(&self, out: impl Write) -> Result<()> {
        self.write_start(usize::MAX, out)
    }

    /// Like [`Node::write_xml`], with no more than `limit` children.
    pub(crate) fn write_start(&self, limit: usize, mut out: impl Write) -> Result<()> {
        let tree = Subtree { top: self.value.clone(), limit };
        xml::write_node(&Cursor::new(&tree), &mut out)
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.value {
            Value::Text(text) => text.fmt(f),
            other => write!(f, "<{}>", other.name().unwrap_or_default()),
        }
    }
}

/// A node as the root of a [`Tree`], with at most so many children.
struct Subtree {
    top: Value,
    limit: usize,
}

#[derive(Clone)]
enum Place {
    Document,
    Top(Node),
    Below(Node),
}

impl Place {
    fn node(&self) -> Option<&Node> {
        if let Self::Top(node) | Self::Below(node) = self { Some(node) } else { None }
    }
}

impl Tree for Subtree {
    type Node = Place;

    fn document(&self) -> Place {
        Place::Document
    }

    fn first_child(&self, place: &Place) -> Result<Option<Place>> {
        let child = match place {
            Place::Document => return Ok(Some(Place::Top(Node::alone(self.top.clone())))),
            Place::Top(node) if self.limit < usize::MAX => {
                let children: Iter<Value> = Box::new(node.value.children()?.take(self.limit));
                Node::first_of(&Stream::new(children))?
            }
            Place::Top(node) | Place::Below(node) => node.first_child()?,
        };
        Ok(child.map(Place::Below))
    }

    fn next_sibling(&self, place: &Place) -> Result<Option<Place>> {
        Ok(place.node().map_or(Ok(None), Node::next_sibling)?.map(Place::Below))
    }

    fn kind(&self, place: &Place) -> Kind {
        place.node().map_or(Kind::Document, |it| it.name().map_or(Kind::Text, |_| Kind::Element))
    }

    fn label<'a>(&'a self, place: &'a Place) -> &'a str {
        place.node().and_then(Node::name).unwrap_or_default()
    }

    fn text<'a>(&'a self, place: &'a Place) -> Result<Cow<'a, str>> {
        Ok(if let Some(Value::Text(text)) = place.node().map(|it| &it.value) {
            &**text
        } else {
            ""
        }
        .into())
    }

    fn attributes<'a>(&'a self, place: &'a Place) -> Result<Vec<(&'a str, Cow<'a, str>)>> {
        let all = place.node().into_iter().flat_map(Node::attributes);
        Ok(all.map(|(name, value)| (name, value.into())).collect())
    }
}

//! Reads nodes as XML: the text of a value, and the children of an element.

use std::borrow::Cow;
use std::io::Write;
use std::sync::Arc;

use super::pool::{ABSENT, Chunk, Node, NodeId, ROOT, Table};
use super::template::{Attribute, Element, InvalidChars, Layout, Step, Template, Value};
use super::tuple;
use super::write::Writer;
use crate::{Result, xml};

/// One state of a view's XML. It never changes, and cloning it is cheap.
#[derive(Clone)]
pub struct Document {
    pub(crate) layout: Arc<Layout>,
    pub(crate) nodes: Table,
}

/// One element of one row.
#[derive(Clone, Copy)]
pub struct Placed<'a> {
    pub row: NodeId,
    pub element: &'a Element,
    /// The query's row that brought it into its parent, unless it is the parent's own.
    pub origin: Option<NodeId>,
}

pub trait Visitor<'a> {
    fn element(&mut self, element: Placed<'a>);

    fn text(&mut self, _text: Cow<'a, str>) {}

    /// Offers some rows of a list as a whole. True means that they need no visit.
    fn rows(&mut self, _list: NodeId, _rows: &'a Chunk) -> bool {
        false
    }
}

impl<'a, F: FnMut(Placed<'a>)> Visitor<'a> for F {
    fn element(&mut self, element: Placed<'a>) {
        self(element);
    }
}

/// The first character in `text` that XML 1.0 forbids.
pub fn forbidden_char(text: &str) -> Option<char> {
    // Without a branch, so that the common case is one vectorised pass.
    let suspect = text.bytes().fold(false, |found, byte| found | (byte < 0x20) | (byte == 0xEF));
    suspect.then(|| text.chars().find(|&c| !xml::is_xml_char(c))).flatten()
}

impl InvalidChars {
    /// `text` without what XML forbids, unless that is to be an error.
    pub(crate) fn apply(self, text: Cow<'_, str>) -> Cow<'_, str> {
        let replacement = match self {
            Self::Error => return text,
            _ if forbidden_char(&text).is_none() => return text,
            Self::Replace => "\u{fffd}",
            Self::Drop => "",
        };
        text.replace(|c| !xml::is_xml_char(c), replacement).into()
    }
}

impl Document {
    /// Writes the whole document, and gives the number of bytes.
    pub(crate) fn write_as(&self, pretty: bool, mut out: impl Write + Send) -> Result<u64> {
        let mut writer = Writer::new(&mut out, pretty, u64::MAX);
        writer.markup(&self.layout.prolog);
        writer.row(self, ROOT)?;
        writer.markup("\n");
        writer.finish()
    }

    pub(crate) fn xml_of(&self, element: Placed<'_>) -> String {
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes, false, u64::MAX);
        // Memory takes every write, and the writer only ever joins strings.
        let _ = writer.element(self, element).and_then(|()| writer.finish());
        String::from_utf8(bytes).unwrap_or_default()
    }

    pub(crate) fn node(&self, id: NodeId) -> &Node {
        self.nodes.get(id).expect("edges lead only to nodes in the pool")
    }

    pub(crate) fn template(&self, node: &Node) -> &Template {
        &self.layout.templates[node.rule()]
    }

    /// The list in a slot of `row`.
    pub(crate) fn slot(&self, row: &Node, slot: usize) -> Option<(NodeId, &Node)> {
        row.edges.get(slot).filter(|&list| list != ABSENT).map(|list| (list, self.node(list)))
    }

    pub(crate) fn text<'a>(&'a self, row: &'a Node, value: &'a Value) -> Option<Cow<'a, str>> {
        let text = match value {
            Value::Constant(text) => Cow::Borrowed(text.as_deref()?),
            Value::Field(index, format) => format.apply(tuple::field(&row.tuple, *index)?),
            Value::Expression(slot, format) => {
                let result = self.node(self.slot(row, *slot)?.1.edges.get(0)?);
                format.apply(tuple::field(&result.tuple, 0)?)
            }
        };
        Some(self.layout.invalid_chars.apply(text))
    }

    pub(crate) fn attribute<'a>(
        &'a self,
        row: &'a Node,
        attribute: &'a Attribute,
    ) -> Option<Cow<'a, str>> {
        attribute.values.iter().find_map(|value| self.text(row, value))
    }

    /// The attributes that are not NULL, as names and values.
    pub(crate) fn attributes<'a>(
        &'a self,
        placed: Placed<'a>,
    ) -> impl Iterator<Item = (&'a str, Cow<'a, str>)> {
        let row = self.node(placed.row);
        placed
            .element
            .attributes
            .iter()
            .filter_map(move |it| Some((it.name.as_str(), self.attribute(row, it)?)))
    }

    pub(crate) fn visit_children<'a>(&'a self, parent: Placed<'a>, visitor: &mut impl Visitor<'a>) {
        self.visit(parent.row, &parent.element.content, None, visitor);
    }

    /// Visits what a row puts into the element around it.
    pub(crate) fn visit_row<'a>(&'a self, row: NodeId, visitor: &mut impl Visitor<'a>) {
        self.visit(row, &self.template(self.node(row)).steps, Some(row), visitor);
    }

    /// This recurses only as deep as the grammar nests its rules inside one element.
    fn visit<'a>(
        &'a self,
        row: NodeId,
        steps: &'a [Step],
        origin: Option<NodeId>,
        visitor: &mut impl Visitor<'a>,
    ) {
        let node = self.node(row);
        for step in steps {
            match step {
                Step::Element(element) => visitor.element(Placed { row, element, origin }),
                Step::Text(value) => {
                    self.text(node, value).into_iter().for_each(|text| visitor.text(text))
                }
                Step::When(test, then, otherwise) => {
                    self.visit(row, test.choose(&node.tuple, then, otherwise), origin, visitor);
                }
                Step::List(slot) => {
                    let Some((id, list)) = self.slot(node, *slot) else { continue };
                    let template = self.template(list);
                    for chunk in list.edges.chunks() {
                        if visitor.rows(id, chunk) {
                            continue;
                        }
                        for &child in chunk.iter() {
                            let origin = if template.is_expression { origin } else { Some(child) };
                            self.visit(child, &template.steps, origin, visitor);
                        }
                    }
                }
            }
        }
    }

    /// The fields of a row as they read in a message: `$term.go_id = 'GO:7', …`.
    pub(crate) fn describe(&self, row: NodeId) -> String {
        const SHOWN: usize = 6;
        let node = self.node(row);
        let fields = self.template(node).field_names.iter().zip(tuple::fields(&node.tuple));
        let named = fields.filter(|(name, _)| !name.is_empty()).take(SHOWN);
        named
            .map(|(name, value)| format!("{name} = {}", tuple::show(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

//! A parsed document in memory: one array of nodes in document order, and one string of text.
//!
//! ```text
//! <a n="1">x<b/></a>      0 document   1 <a>   2 @n   3 text   4 <b>      "1x"
//! ```

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use super::{Event, Kind, Reader, Resolver, Tree, declared_prefix};
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub struct Document {
    nodes: Vec<Record>,
    text: String,
    labels: Vec<String>,
    label_numbers: HashMap<String, u32>,
    /// Pairs of an element's and an attribute's label.
    ids: HashSet<(u32, u32)>,
}

/// Node 0 is nobody's sibling, so 0 stands for none.
struct Record {
    /// The text runs up to where that of the next record starts.
    text_start: usize,
    label: u32,
    next: u32,
    previous: u32,
    kind: Kind,
    has_children: bool,
    declares_namespaces: bool,
}

impl Document {
    /// Reads all the events of `reader`.
    pub fn read(reader: &mut Reader<impl Resolver>) -> Result<Self> {
        let mut document = Self::default();
        // Each open node, with its last child so far.
        let mut open = vec![(document.push(Kind::Document, "", "")?, 0)];
        while reader.advance()? {
            let depth = open.len() - 1;
            let (parent, last) = open[depth];
            let node = match reader.event() {
                Event::Start(tag) => {
                    let element = document.push(Kind::Element, tag.name, "")?;
                    for attribute in tag.attributes() {
                        let node =
                            document.push(Kind::Attribute, attribute.name, attribute.value)?;
                        document.record_mut(element).declares_namespaces |=
                            declared_prefix(attribute.name).is_some();
                        if attribute.is_id {
                            let labels =
                                (document.record(element).label, document.record(node).label);
                            document.ids.insert(labels);
                        }
                    }
                    open.push((element, 0));
                    element
                }
                Event::End(_) => {
                    open.pop();
                    continue;
                }
                Event::Prolog(_) | Event::Text("", _) => continue,
                Event::Text(text, _) if document.record(last).kind == Kind::Text => {
                    document.text.push_str(text);
                    continue;
                }
                Event::Text(text, _) => document.push(Kind::Text, "", text)?,
                Event::Comment(text) => document.push(Kind::Comment, "", text)?,
                Event::Instruction { target, data } => {
                    document.push(Kind::Instruction, target, data)?
                }
            };
            match last {
                0 => document.record_mut(parent).has_children = true,
                _ => document.record_mut(last).next = node,
            }
            document.record_mut(node).previous = last;
            open[depth].1 = node;
        }
        Ok(document)
    }

    fn push(&mut self, kind: Kind, label: &str, text: &str) -> Result<u32> {
        let node = u32::try_from(self.nodes.len())
            .map_err(|_| Error::new(ErrorKind::Limit, "the document has over 2^32 nodes"))?;
        let label = self.label_numbers.get(label).copied().unwrap_or_else(|| {
            let number = self.labels.len() as u32;
            self.labels.push(label.to_owned());
            self.label_numbers.insert(label.to_owned(), number);
            number
        });
        self.nodes.push(Record {
            text_start: self.text.len(),
            label,
            next: 0,
            previous: 0,
            kind,
            has_children: false,
            declares_namespaces: false,
        });
        self.text.push_str(text);
        Ok(node)
    }

    fn record(&self, node: u32) -> &Record {
        &self.nodes[node as usize]
    }

    fn record_mut(&mut self, node: u32) -> &mut Record {
        &mut self.nodes[node as usize]
    }

    fn text_of(&self, node: u32) -> &str {
        let end = self.nodes.get(node as usize + 1).map_or(self.text.len(), |next| next.text_start);
        &self.text[self.record(node).text_start..end]
    }

    fn attribute_nodes(&self, element: u32) -> std::ops::Range<u32> {
        let after = self.nodes[element as usize + 1..].iter();
        let count = after.take_while(|record| record.kind == Kind::Attribute).count();
        element + 1..element + 1 + count as u32
    }
}

impl Tree for Document {
    type Node = u32;

    fn document(&self) -> u32 {
        0
    }

    fn first_child(&self, &node: &u32) -> Result<Option<u32>> {
        Ok(self.record(node).has_children.then(|| self.attribute_nodes(node).end))
    }

    fn next_sibling(&self, &node: &u32) -> Result<Option<u32>> {
        Ok(Some(self.record(node).next).filter(|&next| next != 0))
    }

    fn previous_sibling(&self, _: &u32, &node: &u32, _: usize) -> Result<Option<u32>> {
        Ok(Some(self.record(node).previous).filter(|&previous| previous != 0))
    }

    fn kind(&self, &node: &u32) -> Kind {
        self.record(node).kind
    }

    fn label(&self, &node: &u32) -> &str {
        &self.labels[self.record(node).label as usize]
    }

    fn text(&self, &node: &u32) -> Result<Cow<'_, str>> {
        Ok(self.text_of(node).into())
    }

    fn attributes(&self, &node: &u32) -> Result<Vec<(&str, Cow<'_, str>)>> {
        let name = |node| self.labels[self.record(node).label as usize].as_str();
        Ok(self.attribute_nodes(node).map(|node| (name(node), self.text_of(node).into())).collect())
    }

    fn may_declare_namespaces(&self, &node: &u32) -> bool {
        self.record(node).declares_namespaces
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        let number = |label| self.label_numbers.get(label).copied();
        number(element).zip(number(attribute)).is_some_and(|pair| self.ids.contains(&pair))
    }
}

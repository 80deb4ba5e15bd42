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

/// Makes a document from its nodes in order.
pub struct Builder {
    document: Document,
    /// Each open node, with its last child so far.
    open: Vec<(u32, u32)>,
}

impl Builder {
    pub fn new() -> Result<Self> {
        let mut document = Document::default();
        let open = vec![(document.push(Kind::Document, "", "")?, 0)];
        Ok(Self { document, open })
    }

    /// Opens an element. An attribute is a name, a value, and whether it is an `ID`.
    pub fn start<'a>(
        &mut self,
        name: &str,
        attributes: impl Iterator<Item = (&'a str, &'a str, bool)>,
    ) -> Result<()> {
        let document = &mut self.document;
        let element = document.push(Kind::Element, name, "")?;
        for (name, value, is_id) in attributes {
            let node = document.push(Kind::Attribute, name, value)?;
            document.record_mut(element).declares_namespaces |= declared_prefix(name).is_some();
            if is_id {
                document.ids.insert((document.record(element).label, document.record(node).label));
            }
        }
        self.link(element);
        self.open.push((element, 0));
        Ok(())
    }

    pub fn end(&mut self) {
        self.open.pop();
    }

    /// Adds a comment, an instruction, or text, which joins the text before it.
    pub fn leaf(&mut self, kind: Kind, label: &str, text: &str) -> Result<()> {
        let last = self.open.last().map_or(0, |open| open.1);
        if kind == Kind::Text && self.document.record(last).kind == Kind::Text {
            self.document.text.push_str(text);
            return Ok(());
        }
        self.document.push(kind, label, text).map(|node| self.link(node))
    }

    fn link(&mut self, node: u32) {
        let Some((parent, last)) = self.open.last_mut() else { return };
        match *last {
            0 => self.document.record_mut(*parent).has_children = true,
            _ => self.document.record_mut(*last).next = node,
        }
        self.document.record_mut(node).previous = std::mem::replace(last, node);
    }

    pub fn add(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::Start(tag) => {
                self.start(tag.name, tag.attributes().map(|it| (it.name, it.value, it.is_id)))?
            }
            Event::End(_) => self.end(),
            Event::Prolog(_) | Event::Text("", _) => {}
            Event::Text(text, _) => self.leaf(Kind::Text, "", text)?,
            Event::Comment(text) => self.leaf(Kind::Comment, "", text)?,
            Event::Instruction { target, data } => self.leaf(Kind::Instruction, target, data)?,
        }
        Ok(())
    }

    /// The nodes so far.
    pub fn document(&self) -> &Document {
        &self.document
    }

    /// The number that the next node will have.
    pub fn count(&self) -> usize {
        self.document.nodes.len()
    }

    /// Whether `node` may still get children.
    pub fn is_open(&self, node: u32) -> bool {
        self.open.binary_search_by_key(&node, |open| open.0).is_ok()
    }

    /// Whether `node` is the last child so far of one that may get more.
    pub fn ends_open_element(&self, node: u32) -> bool {
        let around = &self.open[..self.open.partition_point(|open| open.0 < node)];
        around.last().is_some_and(|parent| parent.1 == node)
    }

    pub fn finish(self) -> Document {
        self.document
    }
}

impl Document {
    /// Reads all the events of `reader`.
    pub fn read(reader: &mut Reader<impl Resolver>) -> Result<Self> {
        let mut builder = Builder::new()?;
        while reader.advance()? {
            builder.add(reader.event())?;
        }
        Ok(builder.finish())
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

//! Writes nodes as XML, with a stack of its own.
//!
//! A node that comes up a second time is likely to come up again. If it is small, its bytes are
//! kept, and from then on it costs one copy.

use std::io::Write;
use std::ops::Range;
use std::slice;

use super::Document;
use super::document::Placed;
use super::pool::{Chunk, Kind, Node, NodeId, State};
use super::template::{Element, Step};
use crate::{Error, ErrorKind, Result, xml};

const BUFFER: usize = 256 << 10;
const LARGEST_KEPT: f64 = (64 << 10) as f64;
const KEPT_IN_ALL: usize = 64 << 20;

pub struct Writer<'w> {
    out: &'w mut (dyn Write + Send),
    buffer: Vec<u8>,
    flushed: u64,
    max_bytes: u64,
    pretty: bool,
    open: Vec<Open>,
    /// Absent while a fragment is written, which would not repay a table of all nodes.
    kept: Option<Kept>,
}

struct Open {
    /// Where the content starts, counted from the start of the output.
    content: u64,
    indents: bool,
}

#[derive(Default)]
struct Kept {
    bytes: Vec<u8>,
    by_node: Vec<Sighting>,
    /// The nodes finished inside the one that is being kept, with their places in the buffer.
    pending: Vec<(NodeId, u32, Range<usize>)>,
    recording: usize,
}

#[derive(Clone, Copy, Default)]
enum Sighting {
    #[default]
    Never,
    Before,
    Kept {
        indent: u32,
        start: u32,
        end: u32,
    },
}

enum Frame<'a> {
    Steps(&'a Node, slice::Iter<'a, Step>),
    Rows(slice::Iter<'a, NodeId>, slice::Iter<'a, Chunk>),
    Close(&'a Element),
    Keep(NodeId, usize),
}

impl<'w> Writer<'w> {
    pub fn new(out: &'w mut (dyn Write + Send), pretty: bool, max_bytes: u64) -> Self {
        Self {
            out,
            buffer: Vec::new(),
            flushed: 0,
            max_bytes,
            pretty,
            open: Vec::new(),
            kept: None,
        }
    }

    pub fn position(&self) -> u64 {
        self.flushed + self.buffer.len() as u64
    }

    pub fn markup(&mut self, text: &str) {
        self.buffer.extend_from_slice(text.as_bytes());
    }

    pub fn text(&mut self, text: &str) {
        xml::escape_text(text, &mut self.buffer);
    }

    /// Forgets the bytes kept, since ids are about to mean other nodes.
    pub fn forget_nodes(&mut self) {
        self.kept = None;
    }

    /// The indentation of an element here, with 0 for none at all.
    fn indent(&self) -> u32 {
        if self.open.last().is_some_and(|parent| parent.indents) {
            self.open.len() as u32
        } else {
            0
        }
    }

    fn new_line(&mut self, indent: usize) {
        self.buffer.push(b'\n');
        self.buffer.resize(self.buffer.len() + 2 * indent, b' ');
    }

    pub fn open(&mut self, document: &Document, row: &Node, element: &Element) {
        if self.indent() > 0 {
            self.new_line(self.open.len());
        }
        let mut indents =
            self.pretty && element.is_element_only && self.open.last().is_none_or(|it| it.indents);
        self.buffer.push(b'<');
        self.markup(&element.name);
        for attribute in &element.attributes {
            let Some(value) = document.attribute(row, attribute) else { continue };
            indents &= !(attribute.name == "xml:space" && value == "preserve");
            self.buffer.push(b' ');
            self.markup(&attribute.name);
            self.markup("=\"");
            xml::escape_attribute(&value, &mut self.buffer);
            self.buffer.push(b'"');
        }
        self.buffer.push(b'>');
        self.open.push(Open { content: self.position(), indents });
    }

    pub fn close(&mut self, element: &Element) {
        let Some(open) = self.open.pop() else { return };
        if open.content == self.position() {
            self.buffer.pop();
            return self.markup("/>");
        }
        if open.indents {
            self.new_line(self.open.len());
        }
        self.markup("</");
        self.markup(&element.name);
        self.buffer.push(b'>');
    }

    pub fn row(&mut self, document: &Document, row: NodeId) -> Result<()> {
        self.rows(document, &[row])
    }

    pub fn rows(&mut self, document: &Document, rows: &[NodeId]) -> Result<()> {
        self.kept
            .get_or_insert_default()
            .by_node
            .resize(document.nodes.end() as usize, Sighting::Never);
        self.run(document, vec![Frame::Rows(rows.iter(), [].iter())])
    }

    pub fn element(&mut self, document: &Document, placed: Placed<'_>) -> Result<()> {
        let row = document.node(placed.row);
        self.open(document, row, placed.element);
        self.run(
            document,
            vec![Frame::Close(placed.element), Frame::Steps(row, placed.element.content.iter())],
        )
    }

    fn run<'a>(&mut self, document: &'a Document, mut stack: Vec<Frame<'a>>) -> Result<()> {
        while let Some(frame) = stack.last_mut() {
            match frame {
                Frame::Steps(row, steps) => match steps.next() {
                    Some(step) => self.step(document, row, step, &mut stack)?,
                    None => drop(stack.pop()),
                },
                Frame::Rows(rows, chunks) => match rows.next() {
                    Some(&row) => self.enter(document, row, &mut stack)?,
                    None => match chunks.next() {
                        Some(chunk) => *rows = chunk.iter(),
                        None => drop(stack.pop()),
                    },
                },
                Frame::Close(element) => {
                    self.close(element);
                    stack.pop();
                }
                Frame::Keep(id, start) => {
                    self.keep(*id, *start);
                    stack.pop();
                }
            }
        }
        Ok(())
    }

    fn step<'a>(
        &mut self,
        document: &'a Document,
        row: &'a Node,
        step: &'a Step,
        stack: &mut Vec<Frame<'a>>,
    ) -> Result<()> {
        match step {
            Step::Text(value) => self.text(&document.text(row, value).unwrap_or_default()),
            Step::When(test, then, otherwise) => {
                stack.push(Frame::Steps(row, test.choose(&row.tuple, then, otherwise).iter()));
            }
            Step::List(slot) => {
                if let Some((list, _)) = document.slot(row, *slot) {
                    self.enter(document, list, stack)?;
                }
            }
            Step::Element(element) => {
                self.open(document, row, element);
                if let [Step::Text(value)] = &element.content[..] {
                    self.text(&document.text(row, value).unwrap_or_default());
                    self.close(element);
                } else {
                    stack
                        .extend([Frame::Close(element), Frame::Steps(row, element.content.iter())]);
                }
            }
        }
        Ok(())
    }

    fn enter<'a>(
        &mut self,
        document: &'a Document,
        id: NodeId,
        stack: &mut Vec<Frame<'a>>,
    ) -> Result<()> {
        if self.buffer.len() >= BUFFER && self.kept.as_ref().is_none_or(|kept| kept.recording == 0)
        {
            // The last byte may be the `>` of an element that turns out to be empty.
            self.flush(self.buffer.len() - 1)?;
        }
        if document.node(id).state == State::Bud {
            self.markup("<?pleach pending?>");
            return Ok(());
        }
        let here = self.indent();
        if let Some(kept) = &mut self.kept {
            match kept.by_node[id as usize] {
                Sighting::Kept { indent, start, end } if indent == here => {
                    self.buffer.extend_from_slice(&kept.bytes[start as usize..end as usize]);
                    return Ok(());
                }
                Sighting::Never => kept.by_node[id as usize] = Sighting::Before,
                _ if is_small(document.node(id), here) => {
                    kept.recording += 1;
                    stack.push(Frame::Keep(id, self.buffer.len()));
                }
                _ => {}
            }
        }
        let node = document.node(id);
        stack.push(match node.kind {
            Kind::Row => Frame::Steps(node, document.template(node).steps.iter()),
            Kind::List => Frame::Rows([].iter(), node.edges.chunks().iter()),
        });
        Ok(())
    }

    /// Keeps the bytes of a node. Those inside it share them.
    fn keep(&mut self, id: NodeId, start: usize) {
        let indent = self.indent();
        let Some(kept) = &mut self.kept else { return };
        kept.pending.push((id, indent, start..self.buffer.len()));
        kept.recording -= 1;
        if kept.recording > 0 {
            return;
        }
        if kept.bytes.len() > KEPT_IN_ALL {
            kept.bytes.clear();
            kept.by_node.fill(Sighting::Never);
        }
        let moved = |offset: usize| (kept.bytes.len() + offset - start) as u32;
        for (id, indent, range) in kept.pending.drain(..) {
            kept.by_node[id as usize] =
                Sighting::Kept { indent, start: moved(range.start), end: moved(range.end) };
        }
        kept.bytes.extend_from_slice(&self.buffer[start..]);
    }

    fn flush(&mut self, count: usize) -> Result<()> {
        if self.position() > self.max_bytes {
            let message = format!("the document grows past the limit of {} bytes", self.max_bytes);
            return Err(Error::new(ErrorKind::Limit, message).help("raise --max-size"));
        }
        self.out.write_all(&self.buffer[..count])?;
        self.buffer.drain(..count);
        self.flushed += count as u64;
        Ok(())
    }

    /// Writes what is left, and gives the number of bytes in all.
    pub fn finish(mut self) -> Result<u64> {
        self.flush(self.buffer.len())?;
        self.out.flush()?;
        Ok(self.flushed)
    }
}

/// Only a sealed node has a size. Indentation is not in it, and grows with the depth.
fn is_small(node: &Node, indent: u32) -> bool {
    node.state == State::Sealed && node.size * f64::from(1 + indent / 8) <= LARGEST_KEPT
}

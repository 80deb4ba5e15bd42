//! The stream that joins the parts of a feed.
//!
//! ```text
//! reader ─▶ rewriter ─▶ index, writer or document
//! ```

use std::io::Write;

use super::mapping::{RoleId, UNLISTED};
use crate::Result;
use crate::xml::{self, Builder, Reader, Resolver};

/// The origin of an element that an operator has made.
pub const MADE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub enum Event<'a> {
    Start(Start<'a>),
    End,
    /// A piece of a text node. It is never empty.
    Text(&'a str),
    Comment(&'a str),
    Instruction(&'a str, &'a str),
    /// A whole element that its sender has dealt with already, and knows by this number.
    Whole(RoleId, usize),
}

#[derive(Clone, Copy)]
pub struct Start<'a> {
    pub name: &'a str,
    pub attributes: Attributes<'a>,
    /// The attribute that the DTD gives the type `ID`.
    pub id: Option<&'a str>,
    pub role: RoleId,
    /// In a live view, the node that the element is a rewriting of.
    pub origin: u32,
}

impl<'a> Start<'a> {
    pub fn bare(name: &'a str, role: RoleId) -> Self {
        Self { name, attributes: Attributes(""), id: None, role, origin: MADE }
    }
}

/// Names and values in one string, each ended by NUL, which XML never holds.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(pub &'a str);

impl<'a> Attributes<'a> {
    pub fn push(packed: &mut String, name: &str, value: &str) {
        packed.extend([name, "\0", value, "\0"]);
    }

    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let mut rest = self.0;
        let mut field = move || {
            let (field, after) = rest.split_at(rest.bytes().position(|byte| byte == 0)?);
            rest = &after[1..];
            Some(field)
        };
        std::iter::from_fn(move || field().zip(field()))
    }

    /// The namespace declarations, as prefixes and URIs.
    pub fn declarations(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.iter().filter_map(|(name, uri)| Some((xml::declared_prefix(name)?, uri)))
    }
}

pub trait Sink {
    fn put(&mut self, event: Event<'_>) -> Result<()>;
}

impl<F: FnMut(Event<'_>) -> Result<()>> Sink for F {
    #[inline]
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        self(event)
    }
}

/// Feeds `sink` a whole document. An error of the sink gets the place where it arose.
pub fn read(reader: &mut Reader<impl Resolver>, sink: &mut impl Sink) -> Result<()> {
    let mut packed = String::new();
    while reader.advance()? {
        let event = match reader.event() {
            xml::Event::Start(tag) => {
                let mut start = Start::bare(tag.name, UNLISTED);
                packed.clear();
                for attribute in tag.attributes() {
                    Attributes::push(&mut packed, attribute.name, attribute.value);
                    start.id = start.id.or(attribute.is_id.then_some(attribute.name));
                }
                Event::Start(Start { attributes: Attributes(&packed), ..start })
            }
            xml::Event::End(_) => Event::End,
            xml::Event::Prolog(_) | xml::Event::Text("", _) => continue,
            xml::Event::Text(text, _) => Event::Text(text),
            xml::Event::Comment(text) => Event::Comment(text),
            xml::Event::Instruction { target, data } => Event::Instruction(target, data),
        };
        sink.put(event).map_err(|error| reader.at_event(error))?;
    }
    Ok(())
}

impl Sink for Builder {
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::Start(Start { name, attributes, id, .. }) => {
                self.start(
                    name,
                    attributes.iter().map(|(name, value)| (name, value, Some(name) == id)),
                )?;
            }
            Event::End => self.end(),
            Event::Text(text) => self.leaf(xml::Kind::Text, "", text)?,
            Event::Comment(text) => self.leaf(xml::Kind::Comment, "", text)?,
            Event::Instruction(target, data) => self.leaf(xml::Kind::Instruction, target, data)?,
            Event::Whole(..) => {}
        }
        Ok(())
    }
}

/// Writes events as XML.
pub struct Writer<W> {
    out: W,
    buffer: Vec<u8>,
    /// The end tags of the open elements, and where each starts.
    end_tags: String,
    starts: Vec<usize>,
    is_in_tag: bool,
}

impl<W: Write> Writer<W> {
    pub fn new(out: W) -> Self {
        Self {
            out,
            buffer: Vec::new(),
            end_tags: String::new(),
            starts: Vec::new(),
            is_in_tag: false,
        }
    }

    pub fn finish(mut self) -> Result<()> {
        Ok(self.out.write_all(&self.buffer)?)
    }
}

impl<W: Write> Sink for Writer<W> {
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        const FLUSH_AT: usize = 64 * 1024;
        let buffer = &mut self.buffer;
        let was_in_tag = std::mem::replace(&mut self.is_in_tag, matches!(event, Event::Start(_)));
        if was_in_tag {
            buffer.extend_from_slice(if matches!(event, Event::End) { b"/>" } else { b">" });
        }
        match event {
            Event::Start(Start { name, attributes, .. }) => {
                buffer.push(b'<');
                buffer.extend_from_slice(name.as_bytes());
                attributes
                    .iter()
                    .for_each(|(name, value)| xml::write_attribute(name, value, buffer));
                self.starts.push(self.end_tags.len());
                self.end_tags.extend(["</", name, ">"]);
            }
            Event::End => {
                let start = self.starts.pop().unwrap_or(0);
                if !was_in_tag {
                    buffer.extend_from_slice(&self.end_tags.as_bytes()[start..]);
                }
                self.end_tags.truncate(start);
            }
            Event::Text(text) => xml::escape_text(text, buffer),
            Event::Comment(text) => xml::write_comment(text, buffer),
            Event::Instruction(target, data) => xml::write_instruction(target, data, buffer),
            Event::Whole(..) => {}
        }
        if buffer.len() >= FLUSH_AT {
            self.out.write_all(buffer)?;
            buffer.clear();
        }
        Ok(())
    }
}

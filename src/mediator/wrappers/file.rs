//! An XML file as a source, parsed only as far as navigation has come. What has been parsed stays
//! in memory, so a pipe serves as well as a file. Comments and instructions are left out.

use std::cell::RefCell;

use serde::{Deserialize, Serialize};

use super::ids::Issuer;
use crate::dtd::Loader;
use crate::mediator::{Fragment, Wrapper};
use crate::xml::{Builder, Event, Kind, Reader, Tree};
use crate::{Error, Result};

/// How many nodes one answer holds at first and at most, and how deep they nest.
const NODES: (u32, u32) = (32, 2_048);
const MAX_DEPTH: usize = 16;

pub struct FileWrapper {
    parsing: RefCell<Parsing>,
    issuer: Issuer,
}

struct Parsing {
    reader: Reader<Loader>,
    builder: Builder,
    /// Whether there is more to read, or why that cannot be told.
    has_more: Result<bool>,
}

/// Nodes are numbered in document order.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Hole {
    In(u32),
    After(u32),
}

impl Parsing {
    fn read_while(&mut self, wants_more: impl Fn(&Builder) -> bool) -> Result<()> {
        while wants_more(&self.builder) && self.has_more.clone()? {
            self.has_more = self.reader.advance();
            let is_content = |it: &_| !matches!(it, Event::Comment(_) | Event::Instruction { .. });
            if matches!(self.has_more, Ok(true)) && is_content(&self.reader.event()) {
                self.builder.add(self.reader.event())?;
            }
        }
        Ok(())
    }
}

impl Hole {
    fn first(self, builder: &Builder) -> Option<u32> {
        let first = match self {
            Self::In(node) => builder.document().first_child(&node),
            Self::After(node) => builder.document().next_sibling(&node),
        };
        first.ok().flatten()
    }

    /// Whether only more reading can tell if it is empty.
    fn is_undecided(self, builder: &Builder) -> bool {
        self.first(builder).is_none()
            && match self {
                Self::In(node) => builder.is_open(node),
                Self::After(node) => builder.ends_open_element(node),
            }
    }
}

impl FileWrapper {
    pub fn new(reader: Reader<Loader>) -> Result<Self> {
        let parsing = Parsing { reader, builder: Builder::new()?, has_more: Ok(true) };
        Ok(Self { parsing: RefCell::new(parsing), issuer: Issuer::new()? })
    }

    fn explore(&self, hole: Hole) -> Result<Vec<Fragment>> {
        let parsing = &mut *self.parsing.borrow_mut();
        parsing.read_while(|builder| hole.is_undecided(builder))?;
        let Some(first) = hole.first(&parsing.builder) else { return Ok(Vec::new()) };
        let end = first.saturating_add(first.clamp(NODES.0, NODES.1));
        // A text node is whole once the node after it has begun.
        parsing.read_while(|builder| builder.count() <= end as usize)?;
        self.fragments(&parsing.builder, hole, end, 0)
    }

    /// What `rest` stands for, with holes for the nodes from number `end` on.
    fn fragments(
        &self,
        builder: &Builder,
        mut rest: Hole,
        end: u32,
        depth: usize,
    ) -> Result<Vec<Fragment>> {
        let (document, mut fragments) = (builder.document(), Vec::new());
        while let Some(node) = rest.first(builder).filter(|&it| it < end && depth < MAX_DEPTH) {
            fragments.push(if document.kind(&node) == Kind::Text {
                Fragment::Text(document.text(&node)?.into_owned())
            } else {
                let attributes = document.attributes(&node)?.into_iter();
                Fragment::Element {
                    name: document.label(&node).to_owned(),
                    attributes: attributes
                        .map(|(name, value)| (name.into(), value.into()))
                        .collect(),
                    children: self.fragments(builder, Hole::In(node), end, depth + 1)?,
                }
            });
            rest = Hole::After(node);
        }
        if rest.first(builder).is_some() || rest.is_undecided(builder) {
            fragments.push(self.issuer.hole(&rest));
        }
        Ok(fragments)
    }
}

impl Wrapper for FileWrapper {
    fn root(&self) -> Result<Fragment> {
        let root = self.explore(Hole::In(0))?.into_iter().next();
        root.ok_or_else(|| Error::input("the document has no root element"))
    }

    fn fill(&self, hole: &str) -> Result<Vec<Fragment>> {
        self.explore(self.issuer.read(hole)?)
    }
}

//! Reads a document as a stream of events, checking that it is well-formed.
//!
//! ```text
//! <a n="1">x &amp; &e;</a>      Start(a)  Text("x ")  Text("&")  Text(" ")  …those of e…  End(a)
//! ```
//!
//! Events borrow from the reader, so none allocates. Memory follows the depth of the document and
//! its longest tag, not its size: a text node may come as any number of events, some of them empty.
//!
//! ```text
//! while reader.advance()? {
//!     match reader.event() { … }
//! }
//! ```

mod markup;
mod tag;
mod text;
mod window;

use std::ops::Range;
use std::path::PathBuf;

use foldhash::HashMap;

use self::tag::Attributes;
pub use self::tag::{Attribute, AttributeRule, Tag};
use self::window::Window;
use super::{Budget, Decoder, Entities, ExternalId};
use crate::error::Place;
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub enum Event<'a> {
    Start(Tag<'a>),
    /// Also follows `<e/>`.
    End(&'a str),
    Text(&'a str, TextForm),
    Comment(&'a str),
    Instruction {
        target: &'a str,
        data: &'a str,
    },
    /// What is no node, as written: the XML declaration, the DOCTYPE, white space around the root.
    Prolog(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TextForm {
    Literal,
    /// From a character reference or a CDATA section, and so never mere layout.
    Escaped,
    /// A reference, as written, to an entity of a DTD that could not be read.
    UnknownEntity,
}

/// What a DTD tells the reader.
#[derive(Default)]
pub struct Declarations {
    pub entities: Entities,
    /// By element, the attributes that have a default or a type other than `CDATA`.
    pub attributes: HashMap<String, Vec<AttributeRule>>,
}

/// Gives a reader what lies outside the document.
pub trait Resolver {
    /// Called once before the root, with the DOCTYPE's text and place if there is one.
    fn declarations(&mut self, doctype: Option<(&str, Place)>) -> Result<Declarations>;

    /// The file of an external entity.
    fn locate(&mut self, id: &ExternalId) -> Result<PathBuf>;
}

/// Ignores the DOCTYPE.
pub struct NoDtd;

impl Resolver for NoDtd {
    fn declarations(&mut self, _: Option<(&str, Place)>) -> Result<Declarations> {
        Ok(Declarations::default())
    }

    fn locate(&mut self, id: &ExternalId) -> Result<PathBuf> {
        Err(Error::input(format!("`{}` is not read here", id.system)))
    }
}

pub struct Reader<R> {
    resolver: R,
    declarations: Declarations,
    budget: Budget,
    /// The bytes of the document that the budget has been told of.
    earned: usize,
    window: Window,
    /// The entities being read, outermost first.
    entities: Vec<OpenEntity>,
    /// The sizes of the external entities read so far: only the first reading is free.
    file_sizes: HashMap<PathBuf, usize>,
    /// The names of the open elements end to end, and where each starts.
    names: String,
    name_starts: Vec<usize>,
    attributes: Attributes,
    token: Token,
    /// Where the token starts in the window.
    start: usize,
    stage: Stage,
    in_cdata: bool,
    standalone: bool,
    is_sequence: bool,
    unknown_entity: Option<Place>,
}

struct OpenEntity {
    name: String,
    file: Option<PathBuf>,
    depth: usize,
    outer: Window,
}

enum Token {
    Start { empty: bool },
    End,
    Text(Range<usize>, TextForm),
    Char([u8; 4], usize),
    Comment,
    Instruction { target_length: usize },
    Prolog,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Start,
    BeforeDoctype,
    BeforeRoot,
    RootSeen,
}

impl<R: Resolver> Reader<R> {
    pub fn new(input: Decoder, resolver: R) -> Self {
        Self {
            resolver,
            declarations: Declarations::default(),
            budget: Budget::default(),
            earned: 0,
            window: Window::on_file(input),
            entities: Vec::new(),
            file_sizes: HashMap::default(),
            names: String::new(),
            name_starts: Vec::new(),
            attributes: Attributes::default(),
            token: Token::Prolog,
            start: 0,
            stage: Stage::Start,
            in_cdata: false,
            standalone: false,
            is_sequence: false,
            unknown_entity: None,
        }
    }

    /// Reads any number of documents, one after another.
    pub fn sequence(self) -> Self {
        Self { is_sequence: true, ..self }
    }

    /// Moves to the next event, or says that the document has ended.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        match self.token {
            Token::Start { empty: true } => {
                self.token = Token::End;
                return Ok(true);
            }
            Token::End => self.names.truncate(self.name_starts.pop().unwrap_or(0)),
            _ => {}
        }
        match self.read_token() {
            Ok(Some(token)) => {
                self.token = token;
                Ok(true)
            }
            outcome => {
                // The window may have slid past the last event, whose place can still be asked for.
                (self.token, self.start) = (Token::Prolog, self.window.at);
                outcome.map(|_| false).map_err(|error| self.at_event(error))
            }
        }
    }

    #[inline]
    fn read_token(&mut self) -> Result<Option<Token>> {
        // Enough to tell any two kinds of markup apart.
        const LOOK_AHEAD: usize = "<![CDATA[".len();
        self.window.ensure(LOOK_AHEAD)?;
        while self.window.at == self.window.text.len() {
            if !self.close_entity()? {
                return self.check_end().map(|()| None);
            }
            self.window.ensure(LOOK_AHEAD)?;
        }
        let (token, length) = match self.window.rest().as_bytes() {
            _ if self.in_cdata => self.read_cdata(0),
            [b'<', b'/', ..] => self.read_end_tag()?,
            [b'<', b'!' | b'?', ..] => self.read_other_markup()?,
            [b'<', ..] => self.read_start_tag()?,
            _ if self.depth() == 0 => self.read_outer_space()?,
            [b'&', ..] => self.read_reference()?,
            _ => self.read_text()?,
        };
        self.start = self.window.at;
        self.window.at += length;
        self.stage = self.stage.max(Stage::BeforeDoctype);
        Ok(Some(token))
    }

    fn check_end(&self) -> Result<()> {
        if self.depth() > 0 {
            return Err(Error::input(format!("the document ends inside <{}>", self.open_name())));
        }
        if self.stage < Stage::RootSeen && !self.is_sequence {
            return Err(Error::input("the document has no root element"));
        }
        Ok(())
    }

    #[inline]
    pub fn event(&self) -> Event<'_> {
        let written = || &self.window.text[self.start..self.window.at];
        match &self.token {
            Token::Start { .. } => Event::Start(self.attributes.tag(self.open_name(), written())),
            Token::End => Event::End(self.open_name()),
            Token::Text(range, form) => Event::Text(&written()[range.clone()], *form),
            Token::Char(bytes, length) => {
                Event::Text(str::from_utf8(&bytes[..*length]).unwrap_or(""), TextForm::Escaped)
            }
            Token::Comment => {
                Event::Comment(&written()["<!--".len()..written().len() - "-->".len()])
            }
            Token::Instruction { target_length } => {
                let (target, data) = written()[2..written().len() - 2].split_at(*target_length);
                Event::Instruction { target, data: data.trim_start_matches(super::is_space) }
            }
            Token::Prolog => Event::Prolog(written()),
        }
    }

    /// The number of open elements. An element counts at both its `Start` and its `End`.
    #[inline]
    pub fn depth(&self) -> usize {
        self.name_starts.len()
    }

    #[inline]
    fn open_name(&self) -> &str {
        &self.names[self.name_starts.last().copied().unwrap_or(0)..]
    }

    pub fn resolver(&self) -> &R {
        &self.resolver
    }

    /// Whether the document says `standalone="yes"`.
    pub fn is_standalone(&self) -> bool {
        self.standalone
    }

    /// The first reference so far that stayed as written, because the DTD could not be read.
    pub fn unknown_entity(&self) -> Option<&Place> {
        self.unknown_entity.as_ref()
    }

    /// Where the event starts. Cheap enough to ask of every event, and so without an excerpt.
    pub fn place(&self) -> Place {
        let (window, offset) = self.in_file(self.start);
        window.position_only(offset)
    }

    /// Gives `error` the place of the event.
    #[cold]
    pub fn at_event(&self, error: Error) -> Error {
        let (window, offset) = self.in_file(self.start);
        let error = error.at(window.place(offset));
        match self.entities.last() {
            Some(entity) => error.note(format!("in the text of `&{};`", entity.name)),
            None => error,
        }
    }

    /// Gives `error` the place of the byte that is `ahead` in the unread text.
    #[cold]
    fn error_ahead(&self, ahead: usize, error: Error) -> Error {
        let (window, offset) = self.in_file(self.window.at + ahead);
        error.at(window.place(offset))
    }

    /// An internal entity has no lines of its own, so a place in it is that of its reference.
    fn in_file(&self, offset: usize) -> (&Window, usize) {
        let mut outer = self.entities.iter().rev();
        match outer.find(|entity| !self.window.is_file() && entity.outer.is_file()) {
            Some(entity) => (&entity.outer, entity.outer.at - entity.name.len() - 2),
            None => (&self.window, offset),
        }
    }

    fn update_budget(&mut self) {
        let size = self.entities.first().map_or(&self.window, |entity| &entity.outer).size;
        self.budget.earn(size - std::mem::replace(&mut self.earned, size));
    }

    fn note_unknown_entity(&mut self) {
        if self.unknown_entity.is_none() {
            let (window, offset) = self.in_file(self.window.at);
            self.unknown_entity = Some(window.place(offset));
        }
    }
}

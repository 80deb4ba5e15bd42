//! The part of a document or entity that is in memory. It slides on as the reader consumes it.

use std::cell::Cell;

use crate::error::Place;
use crate::xml::{Decoder, find_forbidden_char};
use crate::{Error, ErrorKind, Result};

/// The most that one tag, comment, instruction or DOCTYPE may hold. Text has no limit.
const MAX_MARKUP: usize = 256 << 20;

#[derive(Default)]
pub(super) struct Window {
    /// `None` for an internal entity, which is in memory whole.
    decoder: Option<Decoder>,
    pub text: String,
    /// Where the unread text starts. [`Window::refill`] drops what is before it.
    pub at: usize,
    /// The offset of the last `<`. Every tag that starts before it is here whole.
    pub last_markup: usize,
    /// The bytes read so far.
    pub size: usize,
    /// The position of offset 0, and the last one asked for.
    base: Position,
    recent: Cell<Position>,
}

/// Counts from 0.
#[derive(Clone, Copy, Default)]
struct Position {
    offset: usize,
    line: usize,
    column: usize,
}

impl Window {
    pub fn on_file(decoder: Decoder) -> Self {
        Self { decoder: Some(decoder), ..Self::default() }
    }

    pub fn on_text(text: &str) -> Self {
        Self { text: text.to_owned(), ..Self::default() }
    }

    pub fn is_file(&self) -> bool {
        self.decoder.is_some()
    }

    #[inline]
    pub fn rest(&self) -> &str {
        &self.text[self.at..]
    }

    /// Adds to the unread text, or says that there is no more.
    #[cold]
    pub fn refill(&mut self) -> Result<bool> {
        if !self.is_file() {
            return Ok(false);
        }
        if self.rest().len() > MAX_MARKUP {
            let message = format!("the markup that starts here is over {} MB", MAX_MARKUP >> 20);
            return Err(Error::new(ErrorKind::Limit, message).at(self.place(self.at)));
        }
        self.base = Position { offset: 0, ..self.position(self.at) };
        self.recent.set(self.base);
        self.text.drain(..std::mem::take(&mut self.at));
        let kept = self.text.len();
        let mut more = Ok(true);
        while let (Ok(true), Some(decoder), true) =
            (&more, &mut self.decoder, self.text.len() == kept)
        {
            more = decoder.read_into(&mut self.text);
        }
        let new = &self.text[kept..];
        if let Some((at, c)) = find_forbidden_char(new) {
            let message = format!("XML 1.0 forbids the character U+{:04X}", u32::from(c));
            return Err(Error::input(message).at(self.position_only(kept + at)));
        }
        more.map_err(|error| error.at(self.place(self.text.len())))?;
        self.size += new.len();
        self.last_markup = memchr::memrchr(b'<', new.as_bytes()).map_or(0, |at| kept + at);
        Ok(!new.is_empty())
    }

    /// Has `length` unread bytes at hand, unless the text ends first.
    #[inline]
    pub fn ensure(&mut self, length: usize) -> Result<()> {
        while self.text.len() - self.at < length && self.refill()? {}
        Ok(())
    }

    /// Where `pattern` first stands in the unread text after its first `from` bytes.
    pub fn find(&mut self, mut from: usize, pattern: &str) -> Result<Option<usize>> {
        loop {
            let rest = self.rest().as_bytes();
            if let Some(at) = memchr::memmem::find(&rest[from..], pattern.as_bytes()) {
                return Ok(Some(from + at));
            }
            from = from.max(rest.len().saturating_sub(pattern.len()));
            if !self.refill()? {
                return Ok(None);
            }
        }
    }

    /// Like [`Window::find`], for the first byte that `stops` the search.
    pub fn find_byte(
        &mut self,
        mut from: usize,
        mut stops: impl FnMut(u8) -> bool,
    ) -> Result<Option<usize>> {
        loop {
            let rest = self.rest().as_bytes();
            if let Some(at) = rest[from..].iter().position(|&byte| stops(byte)) {
                return Ok(Some(from + at));
            }
            from = rest.len();
            if !self.refill()? {
                return Ok(None);
            }
        }
    }

    fn position(&self, offset: usize) -> Position {
        let recent = self.recent.get();
        let from = if recent.offset <= offset { recent } else { self.base };
        let passed = &self.text[from.offset..offset];
        let line = from.line + memchr::memchr_iter(b'\n', passed.as_bytes()).count();
        let column = match memchr::memrchr(b'\n', passed.as_bytes()) {
            Some(newline) => passed[newline + 1..].chars().count(),
            None => from.column + passed.chars().count(),
        };
        self.recent.set(Position { offset, line, column });
        self.recent.get()
    }

    /// The place of `offset`, without the excerpt.
    pub fn position_only(&self, offset: usize) -> Place {
        let Position { line, column, .. } = self.position(offset);
        let file = self.decoder.as_ref().map_or("", Decoder::name).to_owned();
        Place { file, line: line + 1, column: column + 1, excerpt: String::new() }
    }

    pub fn place(&self, offset: usize) -> Place {
        let excerpt = Place::in_text("", &self.text, offset).excerpt;
        Place { excerpt, ..self.position_only(offset) }
    }
}

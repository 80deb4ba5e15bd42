//! Reads text and references, and enters and leaves entities.

use super::window::Window;
use super::{OpenEntity, Reader, Resolver, TextForm, Token};
use crate::xml::{Decoder, EntityValue, Reference, is_space, parse_reference};
use crate::{Error, Result};

impl<R: Resolver> Reader<R> {
    /// `CharData ::= [^<&]* - ([^<&]* ']]>' [^<&]*)`
    #[inline]
    pub(super) fn read_text(&mut self) -> Result<(Token, usize)> {
        let rest = self.window.rest().as_bytes();
        if rest.starts_with(b"]]>") {
            return Err(Error::input("text cannot hold `]]>`").help("write `]]&gt;`"));
        }
        // A `]` starts the next piece, where what follows it is sure to be in the window.
        let length = memchr::memchr3(b'<', b'&', b']', &rest[1..]).map_or(rest.len(), |at| at + 1);
        Ok((Token::Text(0..length, TextForm::Literal), length))
    }

    /// `CDSect ::= '<![CDATA[' (Char* - (Char* ']]>' Char*)) ']]>'`, as far as the window goes
    pub(super) fn read_cdata(&mut self, from: usize) -> (Token, usize) {
        let rest = self.window.rest();
        let end = memchr::memmem::find(&rest.as_bytes()[from..], b"]]>").map(|at| from + at);
        self.in_cdata = end.is_none();
        let (end, length) = end.map(|end| (end, end + "]]>".len())).unwrap_or_else(|| {
            // Up to two brackets wait for the next piece, unless nothing else is left.
            let waiting = rest.bytes().rev().take(2).take_while(|&byte| byte == b']').count();
            let end = if waiting == rest.len() { waiting } else { rest.len() - waiting };
            (end, end)
        });
        (Token::Text(from..end, TextForm::Escaped), length)
    }

    pub(super) fn read_outer_space(&mut self) -> Result<(Token, usize)> {
        let rest = self.window.rest();
        match rest.find(|c| !is_space(c)).unwrap_or(rest.len()) {
            0 => Err(Error::input("text cannot stand outside the root element")),
            length => Ok((Token::Prolog, length)),
        }
    }

    pub(super) fn read_reference(&mut self) -> Result<(Token, usize)> {
        self.window.find_byte(1, |byte| matches!(byte, b';' | b'<' | b'&' | b' ' | b'\n'))?;
        self.update_budget();
        let (name, length) = match parse_reference(self.window.rest())? {
            (Reference::Entity(name), length) => (name, length),
            (Reference::Char(c) | Reference::Predefined(c), length) => {
                let mut bytes = [0; 4];
                c.encode_utf8(&mut bytes);
                return Ok((Token::Char(bytes, c.len_utf8()), length));
            }
        };
        let open = self.entities.iter().map(|entity| entity.name.as_str());
        let (window, file) = match self.declarations.entities.lookup(name)? {
            Some(EntityValue::Internal(text)) => {
                self.budget.spend(name, text.len(), open)?;
                (Window::on_text(text), None)
            }
            Some(EntityValue::External(id)) => {
                let path = self.resolver.locate(id)?;
                let file = path.canonicalize()?;
                self.budget.spend(name, self.file_sizes.get(&file).copied().unwrap_or(0), open)?;
                (Window::on_file(Decoder::open(&path)?), Some(file))
            }
            Some(EntityValue::Unparsed) => {
                return Err(Error::input(format!("`&{name};` is an unparsed entity, not text")));
            }
            None => {
                self.note_unknown_entity();
                return Ok((Token::Text(0..length, TextForm::UnknownEntity), length));
            }
        };
        let (name, depth) = (name.to_owned(), self.depth());
        self.window.at += length;
        let outer = std::mem::replace(&mut self.window, window);
        self.entities.push(OpenEntity { name, file, depth, outer });
        let skipped = if self.window.is_file() { self.text_declaration_length()? } else { 0 };
        // Even a reference to nothing is content, which an EMPTY element may not have.
        Ok((Token::Text(0..0, TextForm::Literal), skipped))
    }

    /// Leaves the entity that has been read to its end, if one is open.
    pub(super) fn close_entity(&mut self) -> Result<bool> {
        if self.in_cdata {
            return Err(Error::input("a CDATA section has no closing `]]>`"));
        }
        if self.entities.last().is_some_and(|entity| entity.depth != self.depth()) {
            return Err(Error::input(format!("the entity ends inside <{}>", self.open_name())));
        }
        let Some(entity) = self.entities.pop() else { return Ok(false) };
        let size = std::mem::replace(&mut self.window, entity.outer).size;
        if entity.file.is_some_and(|file| self.file_sizes.insert(file, size).is_none()) {
            self.budget.earn(size);
        }
        Ok(true)
    }
}

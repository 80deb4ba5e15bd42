//! The text of a DTD as the parser sees it: a stack of files and parameter entities.
//!
//! A reference such as `%inline;` may stand wherever white space may, so [`Input::skip_space`]
//! opens it, and closes an entity that has been read to its end. No token spans two entities.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;

use super::access::{Files, folder_of};
use crate::error::Place;
use crate::xml::{self, Budget, EntityValue, Reference};
use crate::{Error, Result};

pub(super) struct Input<'a> {
    pub files: &'a mut Files,
    pub parameters: HashMap<String, EntityValue>,
    pub budget: Budget,
    /// Validity errors. Unlike errors of syntax, they do not stop a reader that does not validate.
    pub problems: Vec<Error>,
    /// Why declarations may be missing.
    pub unread: Option<Error>,
    top: Frame,
    below: Vec<Frame>,
    opened: usize,
}

#[derive(Default)]
struct Frame {
    text: Arc<str>,
    at: usize,
    /// Tells one expansion from another.
    id: usize,
    entity: String,
    /// `None` for an internal entity.
    file: Option<Origin>,
}

/// Every declaration asks for its place, which must not cost the whole of a DTD that is on one line.
const MARK_SPACING: usize = 500;

struct Origin {
    file: String,
    /// Offsets with their line and column: that of each line, and more along a long one.
    marks: Vec<[usize; 3]>,
    folder: PathBuf,
    is_document: bool,
}

impl Origin {
    fn new(text: &str, start: Place, path: &Path, is_document: bool) -> Self {
        let Place { file, mut line, mut column, .. } = start;
        let mut marks = vec![[0, line, column]];
        for (at, c) in text.char_indices() {
            (line, column) = if c == '\n' { (line + 1, 1) } else { (line, column + 1) };
            if column % MARK_SPACING == 1 {
                marks.push([at + c.len_utf8(), line, column]);
            }
        }
        Self { file, marks, folder: folder_of(path), is_document }
    }
}

impl<'a> Input<'a> {
    pub fn new(files: &'a mut Files) -> Self {
        Self {
            files,
            parameters: HashMap::default(),
            budget: Budget::default(),
            problems: Vec::new(),
            unread: None,
            top: Frame::default(),
            below: Vec::new(),
            opened: 0,
        }
    }

    /// Starts on the DOCTYPE of the document at `path`.
    pub fn start_doctype(&mut self, path: &Path, text: &str, start: Place) {
        self.budget.earn(text.len());
        self.push("", text.into(), Some(Origin::new(text, start, path, true)));
        self.below.clear();
    }

    /// Starts on an external subset.
    pub fn start_file(&mut self, path: &Path, text: &str) -> Result<()> {
        self.budget.earn(text.len());
        self.push_file("", path, text)?;
        self.below.clear();
        Ok(())
    }

    fn push(&mut self, entity: &str, text: Arc<str>, file: Option<Origin>) {
        self.opened += 1;
        let frame = Frame { text, at: 0, id: self.opened, entity: entity.to_owned(), file };
        self.below.push(std::mem::replace(&mut self.top, frame));
    }

    fn push_file(&mut self, entity: &str, path: &Path, text: &str) -> Result<()> {
        let start = Place::in_text(&path.display().to_string(), "", 0);
        self.push(entity, text.into(), Some(Origin::new(text, start, path, false)));
        if let Some((at, forbidden)) = xml::find_forbidden_char(text) {
            self.advance(at);
            return Err(self.error(format!("XML 1.0 forbids U+{:04X}", u32::from(forbidden))));
        }
        if text.strip_prefix("<?xml").is_some_and(|rest| rest.starts_with(xml::is_space)) {
            self.take_until("?>", "the text declaration")?;
        }
        Ok(())
    }

    /// What is left of the innermost entity.
    pub fn rest(&self) -> &str {
        &self.top.text[self.top.at..]
    }

    pub fn advance(&mut self, bytes: usize) {
        self.top.at += bytes;
    }

    /// Identifies the expansion being read: a construct must end in the one where it began.
    pub fn entity_id(&self) -> usize {
        self.top.id
    }

    pub fn in_entity(&self) -> bool {
        !self.below.is_empty()
    }

    fn innermost_file(&self) -> Option<(&Frame, &Origin)> {
        let mut frames = [&self.top].into_iter().chain(self.below.iter().rev());
        frames.find_map(|frame| Some((frame, frame.file.as_ref()?)))
    }

    /// Whether the text comes from the document itself, where XML allows less.
    pub fn in_internal_subset(&self) -> bool {
        self.innermost_file().is_some_and(|(_, origin)| origin.is_document)
    }

    pub fn folder(&self) -> PathBuf {
        self.innermost_file().map(|(_, origin)| origin.folder.clone()).unwrap_or_default()
    }

    pub fn place(&self) -> Place {
        let Some((frame, origin)) = self.innermost_file() else { return Place::default() };
        let next = origin.marks.partition_point(|mark| mark[0] <= frame.at);
        let [start, line, column] = origin.marks[next - 1];
        let end = origin.marks.get(next + 1).map_or(frame.text.len(), |mark| mark[0]);
        let near = Place::in_text(&origin.file, &frame.text[start..end], frame.at - start);
        Place { line, column: column + near.column - 1, ..near }
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        let error = Error::input(message).at(self.place());
        match self.top.file {
            None => error.note(format!("in the text of `%{};`", self.top.entity)),
            Some(_) => error,
        }
    }

    /// Records a validity error here.
    pub fn problem(&mut self, message: impl Into<String>) {
        self.problems.push(self.error(message));
    }

    /// Records that a part of the DTD cannot be read.
    pub fn leave_unread(&mut self, cause: Error) {
        self.problems.push(cause.clone());
        self.unread.get_or_insert(cause);
    }

    pub fn expected(&self, what: &str) -> Error {
        let rest = self.rest();
        let length = xml::nmtoken_len(rest).max(rest.chars().next().map_or(0, char::len_utf8));
        self.error(match &rest[..length] {
            "" => format!("expected {what}, but the text ends"),
            found if found.trim().is_empty() => format!("expected {what}, found white space"),
            found => format!("expected {what}, found `{found}`"),
        })
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.advance(token.len());
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    /// Takes the token whose length `measure` gives.
    pub fn expect_token(&mut self, what: &str, measure: fn(&str) -> usize) -> Result<String> {
        let token = self.rest()[..measure(self.rest())].to_owned();
        self.advance(token.len());
        if token.is_empty() { Err(self.expected(what)) } else { Ok(token) }
    }

    pub fn expect_name(&mut self, what: &str) -> Result<String> {
        self.expect_token(what, xml::name_len)
    }

    /// Takes the text before `end`, and `end` too.
    pub fn take_until(&mut self, end: &str, what: &str) -> Result<String> {
        let Some(length) = self.rest().find(end) else {
            return Err(self.error(format!("{what} has no closing `{end}`")));
        };
        let text = self.rest()[..length].to_owned();
        self.advance(length + end.len());
        Ok(text)
    }

    pub fn at_quote(&self) -> bool {
        self.rest().starts_with(['"', '\''])
    }

    pub fn expect_quoted(&mut self, what: &str) -> Result<String> {
        match ["\"", "'"].into_iter().find(|quote| self.eat(quote)) {
            Some(quote) => self.take_until(quote, what),
            None => Err(self.expected(&format!("{what} in quotes"))),
        }
    }

    /// Skips white space and references inside a declaration, and says whether there were any.
    pub fn skip_space(&mut self) -> Result<bool> {
        self.skip(true)
    }

    pub fn skip_between_declarations(&mut self) -> Result<()> {
        self.skip(false).map(drop)
    }

    pub fn expect_space(&mut self) -> Result<()> {
        if self.skip_space()? { Ok(()) } else { Err(self.expected("white space")) }
    }

    fn skip(&mut self, in_declaration: bool) -> Result<bool> {
        let start = (self.top.id, self.top.at);
        loop {
            self.advance(self.rest().len() - self.rest().trim_start_matches(xml::is_space).len());
            if self.rest().strip_prefix('%').is_some_and(|rest| xml::name_len(rest) > 0) {
                self.open_reference(in_declaration)?;
            } else if !self.close_finished_entity() {
                return Ok(start != (self.top.id, self.top.at));
            }
        }
    }

    pub fn close_finished_entity(&mut self) -> bool {
        let outer = if self.rest().is_empty() { self.below.pop() } else { None };
        outer.map(|outer| self.top = outer).is_some()
    }

    /// `PEReference ::= '%' Name ';'`
    fn open_reference(&mut self, in_declaration: bool) -> Result<()> {
        if in_declaration && self.in_internal_subset() {
            return Err(self
                .error("in a DOCTYPE, a parameter entity can only stand between declarations")
                .help("move the declaration to a DTD file"));
        }
        self.expect("%")?;
        let name = self.expect_name("the name of a parameter entity")?;
        self.expect(";")?;
        match self.parameters.get(&name).cloned() {
            Some(EntityValue::Internal(text)) => {
                self.spend(&name, text.len())?;
                self.push(&name, text, None);
            }
            Some(EntityValue::External(id)) => {
                match self.files.locate(&id).and_then(|path| Ok((xml::read_text(&path)?, path))) {
                    Ok((text, path)) => {
                        self.spend(&name, text.len())?;
                        self.push_file(&name, &path, &text)?;
                    }
                    Err(error) => self.leave_unread(error.at(self.place())),
                }
            }
            _ => self.problems.push(
                self.error(format!("parameter entity `%{name};` is not declared"))
                    .suggest(&name, self.parameters.keys().map(String::as_str)),
            ),
        }
        Ok(())
    }

    fn spend(&mut self, name: &str, bytes: usize) -> Result<()> {
        let open: Vec<_> = self.below.iter().chain([&self.top]).map(|f| &*f.entity).collect();
        self.budget.spend(name, bytes, open.into_iter()).map_err(|error| error.at(self.place()))
    }

    /// `EntityValue ::= '"' ([^%&"] | PEReference | Reference)* '"'`, or the same in `'`
    ///
    /// Characters and parameter entities are expanded now, general entities where they are used.
    pub fn expect_entity_value(&mut self) -> Result<String> {
        let quote = if self.rest().starts_with('"') { '"' } else { '\'' };
        let (home, start) = (self.top.id, self.top.at);
        self.advance(1);
        let mut value = String::new();
        loop {
            let rest = self.rest();
            let plain = rest.find([quote, '%', '&']).unwrap_or(rest.len());
            value.push_str(&rest[..plain]);
            self.advance(plain);
            match self.rest().chars().next() {
                Some('%') => self.open_reference(true)?,
                Some('&') => {
                    let (reference, length) =
                        xml::parse_reference(self.rest()).map_err(|e| e.at(self.place()))?;
                    match reference {
                        Reference::Char(c) => value.push(c),
                        _ => value.push_str(&self.rest()[..length]),
                    }
                    self.advance(length);
                }
                Some(_) => {
                    self.advance(1);
                    if self.top.id == home {
                        return Ok(value);
                    }
                    value.push(quote);
                }
                None if self.top.id != home && self.close_finished_entity() => {}
                None => {
                    self.top.at = start;
                    return Err(self.error(format!("the entity's value has no closing `{quote}`")));
                }
            }
        }
    }
}

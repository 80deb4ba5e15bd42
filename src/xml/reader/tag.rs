//! Reads start and end tags, and applies what the DTD says of attributes.

use std::ops::Range;

use super::{Reader, Resolver, Stage, Token};
use crate::xml::{collapse_spaces, is_space, name_len};
use crate::{Error, ErrorKind, Result};

const MAX_DEPTH: usize = 1_000_000;

/// What the reader needs of an attribute's declaration.
pub struct AttributeRule {
    pub name: String,
    pub default: Option<String>,
    /// Any type but `CDATA`.
    pub is_tokenized: bool,
    pub is_id: bool,
}

/// A start tag.
#[derive(Clone, Copy)]
pub struct Tag<'a> {
    pub name: &'a str,
    written: &'a str,
    attributes: &'a Attributes,
}

#[derive(Clone, Copy)]
pub struct Attribute<'a> {
    pub name: &'a str,
    /// With references expanded and white space normalised.
    pub value: &'a str,
    /// What stands between the quotes, or `None` if the value is the DTD's default.
    pub written: Option<&'a str>,
    /// Its declared type made the value lose spaces.
    pub collapsed: bool,
    pub is_id: bool,
}

/// The attributes of the current tag. The buffers serve one tag after another.
#[derive(Default)]
pub(super) struct Attributes {
    text: String,
    slots: Vec<Slot>,
}

#[derive(Default)]
struct Slot {
    name: Range<usize>,
    value: Range<usize>,
    written: Option<Range<usize>>,
    collapsed: bool,
    is_id: bool,
}

impl<'a> Tag<'a> {
    /// The attributes as written, then those that the DTD adds. Namespace declarations are among them.
    #[inline]
    pub fn attributes(self) -> impl Iterator<Item = Attribute<'a>> + Clone {
        let text = &self.attributes.text;
        self.attributes.slots.iter().map(move |slot| Attribute {
            name: &text[slot.name.clone()],
            value: &text[slot.value.clone()],
            written: slot.written.clone().map(|range| &self.written[range]),
            collapsed: slot.collapsed,
            is_id: slot.is_id,
        })
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.attributes().find(|attribute| attribute.name == name).map(|found| found.value)
    }
}

impl Attributes {
    pub fn tag<'a>(&'a self, name: &'a str, written: &'a str) -> Tag<'a> {
        Tag { name, written, attributes: self }
    }

    fn store(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    fn repeated_name(&self) -> Option<&str> {
        let mut names = self.slots.iter().map(|slot| &self.text[slot.name.clone()]);
        if self.slots.len() > 16 {
            let mut seen = foldhash::HashSet::default();
            return names.find(|&name| !seen.insert(name));
        }
        std::iter::from_fn(|| Some((names.next()?, names.clone())))
            .find_map(|(name, mut later)| later.find(|&other| other == name))
    }

    /// Gives the size of the defaults that it added.
    fn apply(&mut self, rules: &[AttributeRule]) -> usize {
        let (written, mut added) = (self.slots.len(), 0);
        for rule in rules {
            let is_named = |slot: &Slot| self.text[slot.name.clone()] == rule.name;
            if let Some(index) = self.slots[..written].iter().position(is_named) {
                self.slots[index].is_id = rule.is_id;
                if rule.is_tokenized
                    && let Some(value) =
                        collapse_spaces(&self.text[self.slots[index].value.clone()])
                {
                    self.slots[index].value = self.store(&value);
                    self.slots[index].collapsed = true;
                }
            } else if let Some(default) = &rule.default {
                let (name, value) = (self.store(&rule.name), self.store(default));
                self.slots.push(Slot { name, value, ..Slot::default() });
                added += rule.name.len() + default.len();
            }
        }
        added
    }
}

impl<R: Resolver> Reader<R> {
    /// Has the tag that comes next in the window whole.
    #[inline]
    fn ensure_tag(&mut self) -> Result<()> {
        if self.window.at < self.window.last_markup {
            return Ok(());
        }
        let mut quote = None;
        let ends = |byte| {
            if matches!(byte, b'"' | b'\'') && quote.is_none_or(|open| open == byte) {
                quote = quote.xor(Some(byte));
            }
            byte == b'<' || (byte == b'>' && quote.is_none())
        };
        self.window.find_byte(1, ends).map(drop)
    }

    /// `STag ::= '<' Name (S Attribute)* S? '>'` and `EmptyElemTag`, which ends in `/>`
    #[inline]
    pub(super) fn read_start_tag(&mut self) -> Result<(Token, usize)> {
        self.ensure_tag()?;
        let mut at = 1 + name_len(&self.window.rest()[1..]);
        if at == 1 {
            return Err(Error::input("this `<` starts no tag").help("write `&lt;` for `<`"));
        }
        if self.depth() == 0 || self.depth() >= MAX_DEPTH {
            self.admit_extreme_element()?;
        }
        self.name_starts.push(self.names.len());
        self.names.push_str(&self.window.rest()[1..at]);
        self.attributes.text.clear();
        self.attributes.slots.clear();
        let (empty, length) = loop {
            let next = skip_space(self.window.rest(), at);
            match self.window.rest().as_bytes()[next..] {
                [b'>', ..] => break (false, next + 1),
                [b'/', b'>', ..] => break (true, next + 2),
                _ if next == at => return Err(self.expected_in_tag(at, "white space or `>`")),
                _ => at = self.read_attribute(next)?,
            }
        };
        if self.attributes.slots.len() > 1
            && let Some(name) = self.attributes.repeated_name()
        {
            return Err(Error::input(format!("<{}> has `{name}` twice", self.open_name())));
        }
        if let Some(rules) = self.declarations.attributes.get(self.open_name()) {
            let added = self.attributes.apply(rules);
            self.charge_defaults(added)?;
        }
        Ok((Token::Start { empty }, length))
    }

    /// A long default on many elements blows a document up just as an entity does.
    fn charge_defaults(&mut self, bytes: usize) -> Result<()> {
        const FREE: usize = 1024;
        if bytes <= FREE {
            return Ok(());
        }
        self.update_budget();
        self.budget.charge(bytes - FREE, || "the default attributes expand too far".into())
    }

    #[cold]
    fn admit_extreme_element(&mut self) -> Result<()> {
        if self.depth() > 0 {
            let message = format!("elements are nested more than {MAX_DEPTH} deep");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if self.stage == Stage::RootSeen && !self.is_sequence {
            return Err(Error::input("a document has one root element, and this is a second"));
        }
        if self.stage < Stage::BeforeRoot {
            self.declare(None)?;
        }
        self.stage = Stage::RootSeen;
        Ok(())
    }

    /// `Attribute ::= Name S? '=' S? AttValue`
    fn read_attribute(&mut self, at: usize) -> Result<usize> {
        self.update_budget();
        let rest = self.window.rest();
        let name = &rest[at..at + name_len(&rest[at..])];
        if name.is_empty() {
            return Err(self.expected_in_tag(at, "an attribute or `>`"));
        }
        let equals = skip_space(rest, at + name.len());
        if !rest[equals..].starts_with('=') {
            return Err(self.expected_in_tag(equals, &format!("`=` after `{name}`")));
        }
        let open = skip_space(rest, equals + 1);
        let [quote @ (b'"' | b'\''), ref after @ ..] = rest.as_bytes()[open..] else {
            return Err(self.expected_in_tag(open, &format!("the value of `{name}` in quotes")));
        };
        let Some(length) = memchr::memchr2(quote, b'<', after).filter(|&end| after[end] == quote)
        else {
            let error = Error::input(format!("the value of `{name}` holds `<` or is not closed"));
            return Err(self.error_ahead(open, error.help("write `&lt;` for `<`")));
        };
        let written = open + 1..open + 1 + length;
        let (name, text) = (self.attributes.store(name), &mut self.attributes.text);
        let expanded = self.declarations.entities.expand_attribute(
            &rest[written.clone()],
            text,
            &mut self.budget,
        );
        let value = name.end..text.len();
        if !expanded.map_err(|error| self.error_ahead(at, error))? {
            self.note_unknown_entity();
        }
        let end = written.end + 1;
        self.attributes.slots.push(Slot { name, value, written: Some(written), ..Slot::default() });
        Ok(end)
    }

    #[cold]
    fn expected_in_tag(&self, at: usize, what: &str) -> Error {
        let found = match self.window.rest()[at..].chars().next() {
            Some(c) => format!("found `{c}`"),
            None => "but the text ends".to_owned(),
        };
        let message = format!("expected {what} in the tag of <{}>, {found}", self.open_name());
        self.error_ahead(at, Error::input(message))
    }

    /// `ETag ::= '</' Name S? '>'`
    #[inline]
    pub(super) fn read_end_tag(&mut self) -> Result<(Token, usize)> {
        self.ensure_tag()?;
        let (rest, open) = (self.window.rest(), self.open_name());
        let may_close = self.depth() > self.entities.last().map_or(0, |entity| entity.depth);
        if may_close && rest[2..].starts_with(open) {
            let end = skip_space(rest, 2 + open.len());
            if rest.as_bytes().get(end) == Some(&b'>') {
                return Ok((Token::End, end + 1));
            }
        }
        let name = &rest[2..2 + name_len(&rest[2..])];
        Err(match () {
            () if !may_close => Error::input(format!("</{name}> closes nothing")),
            () if name != open => Error::input(format!("expected </{open}>, found </{name}>")),
            () => self.expected_in_tag(skip_space(rest, 2 + name.len()), "`>`"),
        })
    }
}

#[inline]
fn skip_space(text: &str, from: usize) -> usize {
    from + text.as_bytes()[from..].iter().take_while(|&&byte| is_space(char::from(byte))).count()
}

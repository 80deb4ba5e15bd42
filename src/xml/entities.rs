//! References, the entities that they name, and the limits on expanding them.

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use super::{is_xml_char, name_len};
use crate::{Error, ErrorKind, Result};

/// Where an external entity is.
#[derive(Clone, Debug)]
pub struct ExternalId {
    pub public: Option<String>,
    pub system: String,
    /// The folder of the file that declares it, where a relative `system` starts.
    pub folder: PathBuf,
}

#[derive(Clone, Debug)]
pub enum EntityValue {
    Internal(Arc<str>),
    External(ExternalId),
    Unparsed,
}

#[derive(Clone, Debug)]
pub struct Entity {
    pub value: EntityValue,
    /// Declared outside the document, so that a standalone document may not use it.
    pub declared_externally: bool,
}

/// The general entities of a DTD.
#[derive(Clone, Debug, Default)]
pub struct Entities {
    pub by_name: HashMap<String, Entity>,
    /// Refuse entities declared outside the document. A resolver sets this to hold a document
    /// to its `standalone="yes"`, and the reader clears it if the document says no such thing.
    pub standalone: bool,
    /// Part of the DTD could not be read, so a reference to an unknown entity stays as written.
    pub incomplete: bool,
}

pub enum Reference<'a> {
    Char(char),
    /// One of the five entities that need no declaration.
    Predefined(char),
    Entity(&'a str),
}

/// `Reference ::= '&' Name ';' | '&#' [0-9]+ ';' | '&#x' [0-9a-fA-F]+ ';'`
///
/// Gives the reference that `text` starts with, and its length.
pub fn parse_reference(text: &str) -> Result<(Reference<'_>, usize)> {
    let body = &text[1..];
    if let Some(number) = body.strip_prefix('#') {
        let (digits, radix) = number.strip_prefix('x').map_or((number, 10), |hex| (hex, 16));
        let count = digits.find(|c: char| !c.is_digit(radix)).unwrap_or(digits.len());
        if count == 0 || !digits[count..].starts_with(';') {
            return Err(Error::input("a character reference looks like `&#233;` or `&#xE9;`"));
        }
        let length = text.len() - digits.len() + count + 1;
        let code = u32::from_str_radix(&digits[..count], radix).ok();
        return match code.and_then(char::from_u32).filter(|&c| is_xml_char(c)) {
            Some(c) => Ok((Reference::Char(c), length)),
            None => Err(Error::input(format!("XML 1.0 has no character `{}`", &text[..length]))),
        };
    }
    let name = &body[..name_len(body)];
    if name.is_empty() || !body[name.len()..].starts_with(';') {
        return Err(Error::input("this `&` starts no reference").help("write `&amp;` for `&`"));
    }
    let reference = match name {
        "amp" => Reference::Predefined('&'),
        "lt" => Reference::Predefined('<'),
        "gt" => Reference::Predefined('>'),
        "quot" => Reference::Predefined('"'),
        "apos" => Reference::Predefined('\''),
        _ => Reference::Entity(name),
    };
    Ok((reference, name.len() + 2))
}

/// How much text entities may still produce: 16 MB, and ten times the input.
#[derive(Debug)]
pub struct Budget(usize);

impl Default for Budget {
    fn default() -> Self {
        Self(16 << 20)
    }
}

impl Budget {
    const MAX_DEPTH: usize = 64;
    /// Charged for each reference, so that empty entities are not free.
    const REFERENCE_COST: usize = 16;

    /// Takes note of `bytes` of real input.
    pub fn earn(&mut self, bytes: usize) {
        self.0 = self.0.saturating_add(bytes.saturating_mul(10));
    }

    /// Allows `name` to expand to `bytes` inside the entities that are `open`, or says why not.
    pub fn spend<'a>(
        &mut self,
        name: &str,
        bytes: usize,
        mut open: impl ExactSizeIterator<Item = &'a str>,
    ) -> Result<()> {
        if open.len() >= Self::MAX_DEPTH {
            let message = format!("entity `{name}` is nested in {} others", Self::MAX_DEPTH);
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if open.any(|outer| outer == name) {
            return Err(Error::input(format!("entity `{name}` refers to itself")));
        }
        self.charge(bytes + Self::REFERENCE_COST, || format!("entity `{name}` expands too far"))
    }

    pub fn charge(&mut self, bytes: usize, refusal: impl FnOnce() -> String) -> Result<()> {
        self.0 = self.0.checked_sub(bytes).ok_or_else(|| {
            Error::new(ErrorKind::Limit, refusal())
                .note("a DTD may add 16 MB of text, and ten times the size of the input")
        })?;
        Ok(())
    }
}

impl Entities {
    /// What a reference to `name` stands for, or `None` if that cannot be known.
    pub fn lookup(&self, name: &str) -> Result<Option<&EntityValue>> {
        match self.by_name.get(name) {
            Some(entity) if self.standalone && entity.declared_externally => Err(Error::input(
                format!("the document is standalone, but `&{name};` is declared outside it"),
            )),
            Some(entity) => Ok(Some(&entity.value)),
            None if self.incomplete => Ok(None),
            None => Err(Error::input(format!("entity `&{name};` is not declared"))
                .suggest(name, self.by_name.keys().map(String::as_str))),
        }
    }

    /// Appends the value of an attribute written as `raw`: references are expanded, and literal
    /// tabs and line ends become spaces. Says whether every entity was known.
    pub fn expand_attribute(
        &self,
        raw: &str,
        out: &mut String,
        budget: &mut Budget,
    ) -> Result<bool> {
        let mut all_known = true;
        let mut suspended: Vec<(&str, &str)> = Vec::new();
        let mut rest = raw;
        loop {
            let special = |byte| matches!(byte, b'&' | b'<' | b'\t' | b'\n' | b'\r');
            let plain = rest.bytes().position(special).unwrap_or(rest.len());
            out.push_str(&rest[..plain]);
            rest = &rest[plain..];
            match rest.bytes().next() {
                None => match suspended.pop() {
                    Some((_, outer)) => rest = outer,
                    None => return Ok(all_known),
                },
                Some(b'<') => {
                    return Err(Error::input("an attribute value cannot hold `<`")
                        .help("write `&lt;`, or look for a missing quote"));
                }
                Some(b'&') => {
                    let (reference, length) = parse_reference(rest)?;
                    rest = &rest[length..];
                    match reference {
                        Reference::Char(c) | Reference::Predefined(c) => out.push(c),
                        Reference::Entity(name) => {
                            let Some(value) = self.lookup(name)? else {
                                out.extend(["&", name, ";"]);
                                all_known = false;
                                continue;
                            };
                            let EntityValue::Internal(text) = value else {
                                return Err(Error::input(format!(
                                    "an attribute value cannot use the external entity `&{name};`"
                                )));
                            };
                            budget.spend(name, text.len(), suspended.iter().map(|open| open.0))?;
                            suspended.push((name, std::mem::replace(&mut rest, text)));
                        }
                    }
                }
                Some(_) => {
                    out.push(' ');
                    rest = &rest[1..];
                }
            }
        }
    }
}

/// The value of an attribute that is not `CDATA`, if it differs: single spaces, none at the ends.
pub fn collapse_spaces(value: &str) -> Option<String> {
    let loose = value.starts_with(' ') || value.ends_with(' ') || value.contains("  ");
    loose.then(|| value.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" "))
}

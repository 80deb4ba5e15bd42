//! Finds its way in text that Pleach wrote itself, and so checks nothing. In such text `<` and `>`
//! only mark tags, comments and instructions, and an attribute is always ` name="value"`.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memmem};

use crate::Result;
use crate::xml::{Kind, Namespaces, Reference, declared_prefix, name_len, parse_reference};

/// The kind of the node that markup starting with `<` opens.
pub(super) fn markup_kind(markup: &str) -> Kind {
    match markup.as_bytes().get(1) {
        Some(b'!') => Kind::Comment,
        Some(b'?') => Kind::Instruction,
        _ => Kind::Element,
    }
}

/// The end of the tag, comment or instruction at `start`.
pub(super) fn markup_end(text: &str, start: usize) -> usize {
    let rest = &text.as_bytes()[start..];
    let length = match markup_kind(&text[start..]) {
        Kind::Comment => memmem::find(&rest[4..], b"-->").map(|at| at + 7),
        Kind::Instruction => memmem::find(rest, b"?>").map(|at| at + 2),
        // Tags are mostly too short for `memchr` to pay.
        _ => rest.iter().position(|&byte| byte == b'>').map(|at| at + 1),
    };
    start + length.unwrap_or(rest.len())
}

/// Calls `found` with each element in `range` as it ends, until that gives `false`.
pub(super) fn elements(
    text: &str,
    range: Range<usize>,
    mut found: impl FnMut(Range<usize>) -> bool,
) {
    let (bytes, mut at, mut open) = (text.as_bytes(), range.start, Vec::new());
    while let Some(start) = memchr(b'<', &bytes[at..range.end]).map(|length| at + length) {
        at = markup_end(text, start);
        let ended = match bytes[start + 1] {
            b'!' | b'?' => None,
            b'/' => open.pop(),
            _ if bytes[at - 2] == b'/' => Some(start),
            _ => {
                open.push(start);
                None
            }
        };
        if ended.is_some_and(|start| !found(start..at)) {
            return;
        }
    }
}

/// The name of an element, or the target of an instruction.
pub(super) fn label(markup: &str) -> &str {
    let rest = markup.trim_start_matches(['<', '?']);
    &rest[..name_len(rest)]
}

/// The attributes of the element that `markup` starts with, their values still escaped.
pub(super) fn attributes(markup: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut rest = &markup[1 + label(markup).len()..];
    std::iter::from_fn(move || {
        let (name, after) = rest.strip_prefix(' ')?.split_once("=\"")?;
        let value;
        (value, rest) = after.split_once('"')?;
        Some((name, value))
    })
}

/// The bindings inside the element that `markup` starts with.
pub(super) fn enter(outer: &Namespaces, markup: &str) -> Result<Namespaces> {
    let declarations = attributes(markup).filter(|(name, _)| declared_prefix(name).is_some());
    outer.enter(declarations.map(|(name, value)| (name, unescape(value))))
}

/// References to unknown entities stay as they are.
pub(super) fn unescape(mut escaped: &str) -> Cow<'_, str> {
    let mut text = String::new();
    while let Some(at) = escaped.find('&') {
        text.push_str(&escaped[..at]);
        let (c, length) = match parse_reference(&escaped[at..]) {
            Ok((Reference::Char(c) | Reference::Predefined(c), length)) => (c, length),
            _ => ('&', 1),
        };
        text.push(c);
        escaped = &escaped[at + length..];
    }
    if text.is_empty() { escaped.into() } else { (text + escaped).into() }
}

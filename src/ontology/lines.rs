//! Streams the lines of a release file, which may be gzipped and far larger than its tables.

use std::path::Path;

use crate::error::Place;
use crate::xml::{Decoder, find_forbidden_char};
use crate::{Error, ErrorKind, Result};

const MAX_LINE: usize = 16 << 20;

/// Calls `visit` with each line that is neither blank nor a comment, and places its errors.
pub fn for_each_line(path: &Path, mut visit: impl FnMut(&str) -> Result<()>) -> Result<()> {
    let mut decoder = Decoder::open(path)?;
    let file = decoder.name().to_owned();
    let place = |line: usize, text: &str| Place { line, ..Place::in_text(&file, text, 0) };
    let (mut text, mut number) = (String::new(), 0);
    loop {
        let more = decoder.read_into(&mut text);
        let complete = match more {
            Ok(false) => text.len(),
            _ => text.rfind('\n').map_or(0, |end| end + 1),
        };
        for line in text[..complete].lines() {
            number += 1;
            // Files that were joined with cat may each have brought a byte order mark.
            let line = line.trim_start_matches('\u{feff}');
            let content = line.trim_matches(|it: char| it.is_whitespace() || it == '\u{1a}');
            if let Some((_, control)) = find_forbidden_char(content) {
                let message =
                    format!("this line holds U+{:04X}, which is not text", control as u32);
                return Err(Error::input(message).at(place(number, "")));
            }
            if !content.is_empty() && !content.trim_start_matches('"').starts_with(['!', '#']) {
                visit(line).map_err(|error| error.at(place(number, line)))?;
            }
        }
        text.drain(..complete);
        if text.len() > MAX_LINE {
            let error = Error::new(ErrorKind::Limit, "this line is longer than 16 MB");
            return Err(error.at(place(number + 1, &text)));
        }
        if !more.map_err(|error| error.at(place(number + 1, &text)))? {
            return Ok(());
        }
    }
}

/// `text`, if it has the form `PREFIX:local`.
pub fn term_id(text: &str) -> Result<&str> {
    match text.split_once(':') {
        Some((prefix, local))
            if !prefix.is_empty() && !local.is_empty() && !text.contains(char::is_whitespace) =>
        {
            Ok(text)
        }
        _ => Err(Error::input(format!("`{text}` is not a term's identifier, such as GO:0008150"))),
    }
}

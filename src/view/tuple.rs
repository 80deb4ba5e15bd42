//! A tuple is one string, so that it is hashed, compared and stored in one piece.
//!
//! Each field ends in NUL, which PostgreSQL's text never holds. A value starts with `=`, and NULL
//! is empty: `('a', NULL, '')` is `=a␀␀=␀`.

pub fn push(tuple: &mut String, field: Option<&str>) {
    if let Some(text) = field {
        tuple.push('=');
        tuple.push_str(text);
    }
    tuple.push('\0');
}

pub fn of<'a>(fields: impl IntoIterator<Item = Option<&'a str>>) -> String {
    let mut tuple = String::new();
    fields.into_iter().for_each(|field| push(&mut tuple, field));
    tuple
}

pub fn fields(tuple: &str) -> impl Iterator<Item = Option<&str>> {
    let mut start = 0;
    memchr::memchr_iter(0, tuple.as_bytes()).map(move |end| {
        let begin = std::mem::replace(&mut start, end + 1);
        (begin < end).then(|| &tuple[begin + 1..end])
    })
}

pub fn field(tuple: &str, index: usize) -> Option<&str> {
    fields(tuple).nth(index).flatten()
}

/// The first `count` fields and the others, each as a tuple.
pub fn split(tuple: &str, count: usize) -> (&str, &str) {
    let last_end =
        count.checked_sub(1).and_then(|last| memchr::memchr_iter(0, tuple.as_bytes()).nth(last));
    tuple.split_at(last_end.map_or(0, |end| end + 1))
}

/// A field as it reads in a message.
pub fn show(field: Option<&str>) -> String {
    const SHOWN: usize = 60;
    let Some(text) = field else { return "NULL".to_owned() };
    let printable = |c: char| match c.is_control() || !crate::xml::is_xml_char(c) {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    let start: String = text.chars().take(SHOWN).map(printable).collect();
    format!("'{start}{}'", if text.chars().nth(SHOWN).is_some() { "…" } else { "" })
}

//! Writes text so that it reads back unchanged and never becomes markup.

/// Appends element content, escaping `&`, `<`, `>` and carriage return.
#[inline]
pub fn escape_text(text: &str, out: &mut Vec<u8>) {
    escape(text.as_bytes(), out, |b| (b == b'&') | (b == b'<') | (b == b'>') | (b == b'\r'));
}

/// Appends a value for double quotes. Tabs and line ends are escaped, or they would read as spaces.
#[inline]
pub fn escape_attribute(text: &str, out: &mut Vec<u8>) {
    escape(text.as_bytes(), out, |b| {
        matches!(b, b'&' | b'<' | b'>' | b'"' | b'\t' | b'\n' | b'\r')
    });
}

#[inline]
fn escape(text: &[u8], out: &mut Vec<u8>, is_special: impl Fn(u8) -> bool) {
    // Most text has nothing to escape, and a scan that never stops early is vectorised.
    if !text.iter().fold(false, |any, &byte| any | is_special(byte)) {
        return out.extend_from_slice(text);
    }
    let mut rest = text;
    while let Some(at) = rest.iter().position(|&byte| is_special(byte)) {
        out.extend_from_slice(&rest[..at]);
        out.extend_from_slice(match rest[at] {
            b'&' => b"&amp;",
            b'<' => b"&lt;",
            b'>' => b"&gt;",
            b'"' => b"&quot;",
            b'\t' => b"&#9;",
            b'\n' => b"&#10;",
            _ => b"&#13;",
        });
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_attributes_escape_what_they_must() {
        let (mut text, mut attribute) = (Vec::new(), Vec::new());
        escape_text("é&<]]>\"'\t\n\r.", &mut text);
        escape_attribute("é&<]]>\"'\t\n\r.", &mut attribute);
        assert_eq!(text, "é&amp;&lt;]]&gt;\"'\t\n&#13;.".as_bytes());
        assert_eq!(attribute, "é&amp;&lt;]]&gt;&quot;'&#9;&#10;&#13;.".as_bytes());
    }
}

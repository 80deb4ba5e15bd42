//! The character classes of XML 1.0, fifth edition.

/// `Char ::= #x9 | #xA | #xD | [#x20-#xD7FF] | [#xE000-#xFFFD] | [#x10000-#x10FFFF]`
pub fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

/// `S ::= (#x20 | #x9 | #xD | #xA)+`
pub fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r')
}

/// Whether `text` holds nothing but white space.
pub fn is_blank(text: &str) -> bool {
    text.bytes().all(|byte| is_space(char::from(byte)))
}

const fn is_name_start(c: char) -> bool {
    matches!(c,
        ':' | 'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}'
        | '\u{F8}'..='\u{2FF}' | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}'
        | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

const fn is_name_char(c: char) -> bool {
    is_name_start(c)
        || matches!(c,
            '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

const ASCII_NAME_CHARS: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = is_name_char(byte as char);
        byte += 1;
    }
    table
};

/// The length in bytes of the name token that `text` starts with, or 0.
#[inline]
pub fn nmtoken_len(text: &str) -> usize {
    let bytes = text.as_bytes();
    match bytes.iter().position(|&byte| !ASCII_NAME_CHARS[usize::from(byte)]) {
        Some(ascii) if bytes[ascii].is_ascii() => ascii,
        Some(ascii) => text[ascii..].find(|c| !is_name_char(c)).map_or(text.len(), |n| ascii + n),
        None => text.len(),
    }
}

/// The length in bytes of the name that `text` starts with, or 0.
#[inline]
pub fn name_len(text: &str) -> usize {
    if text.starts_with(is_name_start) { nmtoken_len(text) } else { 0 }
}

/// `Name ::= NameStartChar (NameChar)*`
pub fn is_name(text: &str) -> bool {
    !text.is_empty() && name_len(text) == text.len()
}

/// `Nmtoken ::= (NameChar)+`
pub fn is_nmtoken(text: &str) -> bool {
    !text.is_empty() && nmtoken_len(text) == text.len()
}

/// The offset and value of the first character that XML forbids.
pub fn find_forbidden_char(text: &str) -> Option<(usize, char)> {
    const BLOCK: usize = 64;
    // 0xEF starts U+FFFE and U+FFFF. No branches, so that the compiler tests a block at once.
    let suspect = |b: u8| (b < 0x20) & (b != b'\t') & (b != b'\n') & (b != b'\r') | (b == 0xEF);
    let blocks = text.as_bytes().chunks(BLOCK).enumerate();
    blocks.filter(|(_, block)| block.iter().fold(false, |any, &b| any | suspect(b))).find_map(
        |(number, block)| {
            let offsets = (number * BLOCK..).zip(block).filter(|&(_, &b)| suspect(b));
            offsets
                .filter_map(|(at, _)| Some((at, text[at..].chars().next()?)))
                .find(|&(_, c)| !is_xml_char(c))
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_the_fifth_edition() {
        for name in ["a", "go:term", "_1", "é-ß", "名前", "a\u{B7}", "\u{10000}"] {
            assert!(is_name(name) && is_nmtoken(name), "{name}");
        }
        for token in ["1a", "-", ".x", "\u{300}"] {
            assert!(!is_name(token) && is_nmtoken(token), "{token}");
        }
        for neither in ["", "a b", "é×", "a/"] {
            assert!(!is_name(neither) && !is_nmtoken(neither), "{neither}");
        }
    }

    #[test]
    fn forbidden_characters_are_found_at_any_offset() {
        for (length, bad) in (0..200).zip(['\0', '\u{1A}', '\u{FFFE}', '\u{FFFF}'].iter().cycle()) {
            let clean = format!("\u{FFFD}\t\r\n{}", "x".repeat(length));
            assert_eq!(find_forbidden_char(&clean), None);
            assert_eq!(find_forbidden_char(&format!("{clean}{bad}.")), Some((clean.len(), *bad)));
        }
    }
}

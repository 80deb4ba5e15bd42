//! Splits an expression into tokens. Whether `*` or `div` is an operator is left to the parser.

use crate::xml::{is_space, name_len};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A name, with or without a prefix, or `prefix:*`.
    Name(&'a str),
    Symbol(&'static str),
    Variable(&'a str),
    Literal(&'a str),
    Number(f64),
    /// A character that starts no token, or the quote of a string that does not end.
    Stray(char),
    End,
}

/// Longer ones come before those that they start with.
const SYMBOLS: [&str; 21] = [
    "//", "/", "[", "]", "*", "@", "(", ")", "::", "..", ".", "!=", "<=", ">=", "=", "<", ">", ",",
    "|", "+", "-",
];

/// The tokens with their offsets. The last is `End` or `Stray`.
pub(super) fn tokens(text: &str) -> Vec<(Token<'_>, usize)> {
    let (mut tokens, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start_matches(is_space);
        let (token, length) = first_token(rest);
        tokens.push((token, text.len() - rest.len()));
        if length == 0 {
            return tokens;
        }
        rest = &rest[length..];
    }
}

fn first_token(text: &str) -> (Token<'_>, usize) {
    let Some(first) = text.chars().next() else { return (Token::End, 0) };
    let digits = |from: usize| from + text[from..].bytes().take_while(u8::is_ascii_digit).count();
    if first.is_ascii_digit() || (first == '.' && digits(1) > 1) {
        let whole = digits(0);
        let length = if text[whole..].starts_with('.') { digits(whole + 1) } else { whole };
        return (Token::Number(text[..length].parse().unwrap_or(f64::NAN)), length);
    }
    let found = match first {
        '"' | '\'' => text[1..].split_once(first).map(|(s, _)| (Token::Literal(s), s.len() + 2)),
        '$' => name(&text[1..]).map(|name| (Token::Variable(name), name.len() + 1)),
        _ => name(text).map(|name| (Token::Name(name), name.len())).or_else(|| {
            let symbol = SYMBOLS.into_iter().find(|symbol| text.starts_with(symbol))?;
            Some((Token::Symbol(symbol), symbol.len()))
        }),
    };
    found.unwrap_or((Token::Stray(first), 0))
}

/// `NCName (':' (NCName | '*'))?`
fn name(text: &str) -> Option<&str> {
    let part_len = |text: &str| text[..name_len(text)].split(':').next().map_or(0, str::len);
    let first = Some(part_len(text)).filter(|&length| length > 0)?;
    let second = match text[first..].strip_prefix(':') {
        Some(rest) if rest.starts_with('*') => 1,
        Some(rest) => part_len(rest),
        None => 0,
    };
    Some(&text[..if second > 0 { first + 1 + second } else { first }])
}

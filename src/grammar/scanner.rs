//! Reads a grammar's text: XML names between the rules' punctuation, and SQL tokens inside them.

use super::{Source, Sql, Token, TokenKind, Variable};
use crate::{Error, Result};

/// Deeper than any real query, and shallow enough for every recursive reader of it.
const MAX_BRACKET_DEPTH: usize = 100;

#[derive(Clone)]
pub struct Scanner<'a> {
    source: &'a Source,
    pub at: usize,
    /// What starts a comment to the end of the line, besides `--`.
    line_comment: &'static str,
}

/// The tokens of `text`, as far as it is well-formed.
pub fn tokens_of(text: &str) -> Vec<Token> {
    let source = Source { file: String::new(), text: text.to_owned() };
    let mut scanner = Scanner::new(&source);
    std::iter::from_fn(|| scanner.token().ok().flatten()).collect()
}

fn is_word_start(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_' || (!c.is_ascii() && !c.is_whitespace())
}

fn is_word_part(c: char) -> bool {
    is_word_start(c) || c.is_ascii_digit()
}

impl<'a> Scanner<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, at: 0, line_comment: "--" }
    }

    pub fn with_line_comment(self, line_comment: &'static str) -> Self {
        Self { line_comment, ..self }
    }

    pub fn rest(&self) -> &'a str {
        &self.source.text[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Skips white space and comments, and gives the offset of what follows.
    pub fn skip_space(&mut self) -> Result<usize> {
        loop {
            self.take_while(char::is_whitespace);
            if self.rest().starts_with("--") || self.rest().starts_with(self.line_comment) {
                self.take_while(|c| c != '\n');
            } else if self.rest().starts_with("/*") {
                self.skip_block_comment()?;
            } else {
                return Ok(self.at);
            }
        }
    }

    fn skip_block_comment(&mut self) -> Result<()> {
        let (start, mut depth) = (self.at, 0);
        while let Some(c) = self.rest().chars().next() {
            let step =
                i32::from(self.rest().starts_with("/*")) - i32::from(self.rest().starts_with("*/"));
            self.at += if step == 0 { c.len_utf8() } else { 2 };
            depth += step;
            if depth == 0 {
                return Ok(());
            }
        }
        Err(self.source.error(start, "this comment is never closed"))
    }

    pub fn peek(&mut self, symbol: &str) -> Result<bool> {
        self.skip_space()?;
        Ok(self.rest().starts_with(symbol))
    }

    pub fn eat(&mut self, symbol: &str) -> Result<bool> {
        let found = self.peek(symbol)?;
        self.at += if found { symbol.len() } else { 0 };
        Ok(found)
    }

    pub fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol)? { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.rest().split_whitespace().next() {
            Some(next) => format!("`{}`", next.chars().take(30).collect::<String>()),
            None => "the end of the file".to_owned(),
        };
        self.source.error(self.at, format!("expected {what}, but found {found}"))
    }

    fn bare_name(&mut self) -> &'a str {
        let start = self.at;
        let name = self.take_while(|c| is_word_part(c) || matches!(c, '-' | '.' | ':'));
        let name = &name[..name.find("--").unwrap_or(name.len())];
        self.at = start + name.len();
        name
    }

    pub fn eat_keyword(&mut self, keyword: &str) -> Result<bool> {
        let start = self.skip_space()?;
        let found = self.bare_name().eq_ignore_ascii_case(keyword);
        if !found {
            self.at = start;
        }
        Ok(found)
    }

    /// An XML name, bare or in double quotes.
    pub fn expect_name(&mut self, what: &str) -> Result<String> {
        if self.peek("\"")? {
            return self.quoted_name();
        }
        match self.bare_name() {
            "" => Err(self.expected(what)),
            name => Ok(name.to_owned()),
        }
    }

    pub fn expect_string(&mut self, what: &str) -> Result<String> {
        if !self.peek("'")? {
            return Err(self.expected(&format!("{what} in single quotes")));
        }
        Ok(self.quoted('\'', false)?.replace("''", "'"))
    }

    fn quoted_name(&mut self) -> Result<String> {
        Ok(self.quoted('"', false)?.replace("\"\"", "\""))
    }

    /// Reads from an opening `quote` to its match, and gives what is between them.
    fn quoted(&mut self, quote: char, backslash_escapes: bool) -> Result<&'a str> {
        let inside = &self.rest()[1..];
        let mut chars = inside.char_indices().peekable();
        while let Some((offset, c)) = chars.next() {
            if c == '\\' && backslash_escapes {
                chars.next();
            } else if c == quote && chars.next_if(|&(_, next)| next == quote).is_none() {
                self.at += offset + 2;
                return Ok(&inside[..offset]);
            }
        }
        Err(self.source.error(self.at, format!("this {quote} is never closed")))
    }

    /// Reads SQL up to a `;`, a brace, or one of `stops` outside brackets.
    pub fn expect_sql(&mut self, what: &str, stops: &[&str]) -> Result<Sql> {
        let mut tokens: Vec<Token> = Vec::new();
        let mut open: Vec<(usize, &str)> = Vec::new();
        loop {
            let before = self.at;
            let Some(token) = self.token()? else { break };
            let ends = |symbols: &[&str]| symbols.iter().any(|symbol| token.is_symbol(symbol));
            if ends(&[";", "{", "}"]) || (open.is_empty() && ends(stops)) {
                self.at = before;
                break;
            }
            if ends(&["(", "["]) {
                open.push((token.at, if token.text == "(" { ")" } else { "]" }));
            } else if ends(&[")", "]"]) && open.pop().is_none_or(|(_, closer)| closer != token.text)
            {
                return Err(self
                    .source
                    .error(token.at, format!("this `{}` closes nothing", token.text)));
            }
            if open.len() > MAX_BRACKET_DEPTH {
                let message = format!("brackets are nested more than {MAX_BRACKET_DEPTH} deep");
                return Err(self.source.error(token.at, message));
            }
            tokens.push(token);
        }
        if let Some((at, closer)) = open.pop() {
            return Err(self.source.error(at, format!("this bracket lacks its `{closer}`")));
        }
        self.skip_space()?;
        if tokens.is_empty() { Err(self.expected(what)) } else { Ok(Sql(tokens)) }
    }

    pub fn token(&mut self) -> Result<Option<Token>> {
        let before = self.at;
        let at = self.skip_space()?;
        let spacing = match &self.source.text[before..at] {
            "" => "",
            gap if gap.contains('\n') => "\n",
            _ => " ",
        };
        let Some(first) = self.rest().chars().next() else { return Ok(None) };
        let kind = match first {
            '\0' => return Err(self.source.error(at, "SQL cannot hold a NUL character")),
            '\'' => self.quoted('\'', false).map(|_| TokenKind::String)?,
            '"' => self.quoted('"', false).map(|_| TokenKind::QuotedName)?,
            '$' => self.after_dollar()?,
            'e' | 'E' if self.rest()[1..].starts_with('\'') => {
                self.at += 1;
                self.quoted('\'', true).map(|_| TokenKind::String)?
            }
            _ if is_word_start(first) => {
                self.take_while(|c| is_word_part(c) || c == '$');
                TokenKind::Word
            }
            _ if first.is_ascii_digit() => {
                self.take_while(|c| c.is_ascii_digit() || c == '.');
                TokenKind::Number
            }
            _ => {
                self.at += first.len_utf8();
                TokenKind::Symbol
            }
        };
        Ok(Some(Token { kind, text: self.source.text[at..self.at].to_owned(), at, spacing }))
    }

    /// A variable, or a dollar-quoted string.
    fn after_dollar(&mut self) -> Result<TokenKind> {
        let at = self.at;
        self.at += 1;
        let quoted = self.rest().starts_with('"');
        let name =
            if quoted { self.quoted_name()? } else { self.take_while(is_word_part).to_owned() };
        if !quoted && self.rest().starts_with('$') {
            let delimiter = format!("${name}$");
            let length = self.rest()[1..].find(&delimiter);
            let length =
                length.ok_or_else(|| self.source.error(at, "this string is never closed"))?;
            self.at += 1 + length + delimiter.len();
            return Ok(TokenKind::String);
        }
        if name.is_empty() {
            return Err(self.source.error(at, "`$` must be followed by a variable's name"));
        }
        let field = match self.rest().strip_prefix('.').and_then(|rest| rest.chars().next()) {
            Some('"') => {
                self.at += 1;
                Some(self.quoted_name()?)
            }
            Some(c) if is_word_start(c) => {
                self.at += 1;
                Some(self.take_while(is_word_part).to_owned())
            }
            _ => None,
        };
        Ok(TokenKind::Variable(Variable { name, field, at }))
    }
}

//! SQL as tokens, so that variables can be replaced and an error traced back to its line.

use std::ops::Range;

use crate::Result;

/// A query or an expression of a grammar. Its brackets are balanced.
#[derive(Clone, Default)]
pub struct Sql(pub Vec<Token>);

#[derive(Clone)]
pub struct Token {
    pub kind: TokenKind,
    pub text: String,
    pub at: usize,
    /// What separates it from the token before. A newline matters between two strings.
    pub spacing: &'static str,
}

#[derive(Clone, PartialEq)]
pub enum TokenKind {
    Word,
    QuotedName,
    String,
    Number,
    Symbol,
    Variable(Variable),
}

/// `$name` or `$name.field`
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub field: Option<String>,
    pub at: usize,
}

impl Variable {
    /// How a grammar writes the variable called `name`.
    pub fn spell(name: &str) -> String {
        match name.contains(['-', '.', ':']) {
            true => format!("$\"{name}\""),
            false => format!("${name}"),
        }
    }
}

impl PartialEq for Variable {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.field) == (&other.name, &other.field)
    }
}

/// SQL text, and where in the grammar each piece of it came from.
#[derive(Clone, Default)]
pub struct Rendered {
    pub text: String,
    origins: Vec<(usize, usize)>,
}

impl Rendered {
    /// The offset in the grammar of the token at byte `offset` of the text.
    pub fn origin(&self, offset: usize) -> Option<usize> {
        self.origins.iter().rfind(|(start, _)| *start <= offset).map(|&(_, at)| at)
    }
}

impl Token {
    pub fn is_word(&self, word: &str) -> bool {
        self.kind == TokenKind::Word && self.text.eq_ignore_ascii_case(word)
    }

    pub fn is_any_word(&self, words: &[&str]) -> bool {
        words.iter().any(|word| self.is_word(word))
    }

    pub fn is_symbol(&self, symbol: &str) -> bool {
        self.kind == TokenKind::Symbol && self.text == symbol
    }

    /// The name that an identifier stands for, folded or unquoted as PostgreSQL does.
    pub fn name(&self) -> Option<String> {
        match self.kind {
            TokenKind::Word => Some(self.text.to_ascii_lowercase()),
            TokenKind::QuotedName => Some(self.text[1..self.text.len() - 1].replace("\"\"", "\"")),
            _ => None,
        }
    }

    /// The value of a plain `'…'` string.
    pub fn string(&self) -> Option<String> {
        let plain = self.kind == TokenKind::String && self.text.starts_with('\'');
        plain.then(|| self.text[1..self.text.len() - 1].replace("''", "'"))
    }
}

impl Sql {
    /// Fills each `{}` of `pattern` with the next of `parts`. The pattern's own words count as
    /// standing at `at`.
    pub fn compose(pattern: &str, parts: &[&Sql], at: usize) -> Self {
        let mut tokens = Vec::new();
        for (index, piece) in pattern.split("{}").enumerate() {
            tokens.extend(
                super::scanner::tokens_of(piece).into_iter().map(|token| Token { at, ..token }),
            );
            if let Some(part) = parts.get(index) {
                let first = tokens.len();
                tokens.extend(part.0.iter().cloned());
                if let Some(token) = tokens.get_mut(first) {
                    token.spacing = if piece.ends_with(' ') { " " } else { "" };
                }
            }
        }
        Self(tokens)
    }

    /// The parts with `separator` between them.
    pub fn join(parts: &[Sql], separator: &str, at: usize) -> Self {
        let pattern = vec!["{}"; parts.len()].join(separator);
        Self::compose(&pattern, &parts.iter().collect::<Vec<_>>(), at)
    }

    pub fn at(&self) -> usize {
        self.0.first().map_or(0, |token| token.at)
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        Self(self.0[range].to_vec())
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|token| match &token.kind {
            TokenKind::Variable(variable) => Some(variable),
            _ => None,
        })
    }

    pub fn as_token(&self) -> Option<&Token> {
        self.0.first().filter(|_| self.0.len() == 1)
    }

    pub fn as_variable(&self) -> Option<&Variable> {
        self.as_token().and_then(|_| self.variables().next())
    }

    /// This variable, narrowed to one of its fields.
    pub fn with_field(&self, name: &str) -> Self {
        let mut narrowed = self.clone();
        if let Some(Token { kind: TokenKind::Variable(variable), .. }) = narrowed.0.first_mut() {
            variable.field = Some(name.to_owned());
        }
        narrowed
    }

    pub fn starts_a_query(&self) -> bool {
        let first = self.0.iter().find(|token| !token.is_symbol("("));
        first.is_some_and(|token| token.is_any_word(&["select", "with", "values", "table"]))
    }

    pub fn has_subquery(&self) -> bool {
        self.0.iter().any(|token| token.is_any_word(&["select", "table"]))
    }

    /// The tokens outside all brackets, the outermost brackets included, with their indexes.
    pub fn top_level(&self) -> impl Iterator<Item = (usize, &Token)> {
        let mut depth = 0_usize;
        self.0.iter().enumerate().filter(move |(_, token)| {
            if token.is_symbol("(") || token.is_symbol("[") {
                depth += 1;
                return depth == 1;
            }
            if token.is_symbol(")") || token.is_symbol("]") {
                depth = depth.saturating_sub(1);
            }
            depth == 0
        })
    }

    /// The index of the bracket that closes the one at `open`.
    pub fn closing(&self, open: usize) -> usize {
        let rest = self.slice(open..self.0.len());
        rest.top_level().nth(1).map_or(self.0.len() - 1, |(index, _)| open + index)
    }

    /// What is inside, if all of it stands in one pair of parentheses.
    pub fn unwrapped(&self) -> Option<Self> {
        let wrapped = self.0.first()?.is_symbol("(") && self.closing(0) == self.0.len() - 1;
        wrapped.then(|| self.slice(1..self.0.len() - 1))
    }

    pub fn split_at_commas(&self) -> Vec<Self> {
        if self.0.is_empty() {
            return Vec::new();
        }
        let commas = self.top_level().filter(|(_, token)| token.is_symbol(",")).map(|(at, _)| at);
        let mut start = 0;
        let piece = |end: usize| self.slice(std::mem::replace(&mut start, end + 1)..end);
        commas.chain([self.0.len()]).map(piece).collect()
    }

    /// Splits `EXPR AS name`.
    pub fn split_alias(&self) -> Option<(Self, String)> {
        let [_, .., keyword, name] = &self.0[..] else { return None };
        keyword.is_word("as").then_some((self.slice(0..self.0.len() - 2), name.name()?))
    }

    /// Whether both are the same expression, spacing and the case of words aside.
    pub fn is_same(&self, other: &Self) -> bool {
        let same = |(a, b): (&Token, &Token)| match (a.name(), b.name()) {
            (Some(a), Some(b)) => a == b,
            _ => a.text == b.text,
        };
        self.0.len() == other.0.len() && self.0.iter().zip(&other.0).all(same)
    }

    pub fn render(&self, replace: &mut dyn FnMut(&Variable) -> Result<String>) -> Result<Rendered> {
        let mut rendered = Rendered::default();
        for token in &self.0 {
            if !rendered.text.is_empty() {
                let after_string = rendered.text.ends_with('\'') && token.kind == TokenKind::String;
                let spacing =
                    if token.spacing == "\n" && !after_string { " " } else { token.spacing };
                rendered.text.push_str(spacing);
            }
            rendered.origins.push((rendered.text.len(), token.at));
            match &token.kind {
                TokenKind::Variable(variable) => rendered.text.push_str(&replace(variable)?),
                _ => rendered.text.push_str(&token.text),
            }
        }
        Ok(rendered)
    }

    /// Tokens of SQL that Pleach or PostgreSQL wrote.
    pub fn of_text(text: &str) -> Self {
        Self(super::scanner::tokens_of(text))
    }
}

impl std::fmt::Display for Sql {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, token)| {
            let spaced = index > 0 && !token.spacing.is_empty();
            write!(f, "{}{}", if spaced { " " } else { "" }, token.text)
        })
    }
}

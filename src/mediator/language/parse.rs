//! Parses a query's clauses, and the template of its answer.

use std::rc::Rc;

use super::{Element, Group, Item, Query, Term, Var, Variables};
use crate::grammar::{Scanner, Source};
use crate::xml::{find_forbidden_char, is_name};
use crate::{Error, Result};

const MAX_NESTING: usize = 64;

pub(super) struct Parser<'a> {
    pub source: &'a Source,
    pub scanner: Scanner<'a>,
    pub variables: Variables,
    pub conditions: usize,
    nesting: usize,
}

impl Query {
    /// `CONSTRUCT element '{}'? WHERE conditions (ORDER BY key (',' key)*)? ';'?`
    pub fn parse(file: &str, text: &str) -> Result<Self> {
        let source = Rc::new(Source { file: file.to_owned(), text: text.to_owned() });
        let scanner = Scanner::new(&source).with_line_comment("%");
        let variables = Variables::default();
        let mut parser = Parser { source: &source, scanner, variables, conditions: 0, nesting: 0 };
        parser.expect_keyword("CONSTRUCT")?;
        let construct = parser.parse_element()?;
        if !parser.parse_annotation()?.is_empty() {
            let error = source.error(construct.at, "the answer must have one root element");
            return Err(error.help("put it inside another, such as <answer> … </answer> {}"));
        }
        parser.expect_keyword("WHERE")?;
        let conditions = parser.parse_conditions()?;
        let order = parser.parse_order()?;
        parser.scanner.eat(";")?;
        if parser.scanner.skip_space()? < text.len() {
            return Err(parser.scanner.expected("`AND`, `OR`, `ORDER BY` or the end of the query"));
        }
        let variables = parser.variables;
        Ok(Self { source, construct, conditions, order, variables })
    }
}

impl Parser<'_> {
    pub fn error_here(&self, message: impl Into<String>) -> Error {
        self.source.error(self.scanner.at, message)
    }

    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.nesting == MAX_NESTING {
            return Err(self.error_here(format!("the query nests more than {MAX_NESTING} deep")));
        }
        self.nesting += 1;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    pub fn expect_keyword(&mut self, keyword: &str) -> Result<()> {
        match self.scanner.eat_keyword(keyword)? {
            true => Ok(()),
            false => Err(self.scanner.expected(&format!("`{keyword}`"))),
        }
    }

    pub fn parse_name(&mut self) -> Result<String> {
        let at = self.scanner.skip_space()?;
        let name = self.scanner.expect_name("a name")?;
        match is_name(&name) {
            true => Ok(name),
            false => Err(self.source.error(at, format!("`{name}` is not an XML name"))),
        }
    }

    pub fn parse_variable(&mut self) -> Result<Var> {
        let at = self.scanner.skip_space()?;
        let name = self.scanner.rest().strip_prefix('$').unwrap_or_default();
        let length = name.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(name.len());
        if length == 0 {
            return Err(self.scanner.expected("a variable, such as `$X`"));
        }
        self.scanner.at += 1 + length;
        Ok(self.variables.named(&self.source.text[at..self.scanner.at], at))
    }

    /// A variable, or a string in either kind of quotes.
    pub fn parse_term(&mut self, what: &str) -> Result<Term> {
        let at = self.scanner.skip_space()?;
        let text = match self.scanner.rest().chars().next() {
            Some('$') => return self.parse_variable().map(Term::Variable),
            Some('\'') => self.scanner.expect_string(what)?,
            Some('"') => self.scanner.expect_name(what)?,
            _ => return Err(self.scanner.expected(what)),
        };
        match find_forbidden_char(&text) {
            Some((_, c)) => {
                Err(self.source.error(at, format!("XML 1.0 forbids U+{:04X}", u32::from(c))))
            }
            None => Ok(Term::Text(text.into())),
        }
    }

    /// `(name '=' term)* ('/>' | '>')`, and whether content follows
    pub fn parse_rest_of_tag(&mut self) -> Result<(Vec<(String, Term)>, bool)> {
        let mut attributes: Vec<(String, Term)> = Vec::new();
        loop {
            let is_empty = self.scanner.eat("/>")?;
            if is_empty || self.scanner.eat(">")? {
                return Ok((attributes, !is_empty));
            }
            let name = self.parse_name()?;
            if attributes.iter().any(|(known, _)| *known == name) {
                return Err(self.error_here(format!("the attribute `{name}` is given twice")));
            }
            self.scanner.expect("=")?;
            attributes.push((name, self.parse_term("a variable or a quoted string")?));
        }
    }

    /// `'</' name? '>'`, if it is next
    pub fn eat_end_tag(&mut self, name: &Term) -> Result<bool> {
        if !self.scanner.eat("</")? {
            return Ok(false);
        }
        let at = self.scanner.at;
        if !self.scanner.peek(">")? && self.parse_tag_name()? != *name {
            let open = match name {
                Term::Text(name) => name,
                other => other.variable().map_or("", |it| self.variables.name(it)),
            };
            return Err(self.source.error(at, format!("this end tag does not close <{open}>")));
        }
        self.scanner.expect(">").map(|()| true)
    }

    fn parse_tag_name(&mut self) -> Result<Term> {
        match self.scanner.peek("$")? {
            true => self.parse_variable().map(Term::Variable),
            false => Ok(Term::Text(self.parse_name()?.into())),
        }
    }

    /// `'<' (name | variable) attributes ('/>' | '>' ((element | term) annotation?)* end-tag)`
    fn parse_element(&mut self) -> Result<Element> {
        let at = self.scanner.skip_space()?;
        self.scanner.expect("<")?;
        let name = self.parse_tag_name()?;
        let (attributes, has_content) = self.parse_rest_of_tag()?;
        let mut content = Vec::new();
        while has_content && !self.eat_end_tag(&name)? {
            let item = match self.scanner.peek("<")? {
                true => Item::Element(Rc::new(self.nested(Self::parse_element)?)),
                false => Item::Term(self.parse_term("a tag, a variable or a quoted string")?),
            };
            let variables = self.parse_annotation()?;
            content.push(match variables.is_empty() {
                true => item,
                false => Item::Group(Rc::new(Group {
                    variables,
                    item,
                    runs_by: Vec::new(),
                    is_contiguous: false,
                })),
            });
        }
        Ok(Element { name, attributes, content, at })
    }

    /// `('{' (variable ','?)* '}')?`
    fn parse_annotation(&mut self) -> Result<Vec<Var>> {
        let mut variables = Vec::new();
        if self.scanner.eat("{")? {
            while !self.scanner.eat("}")? {
                variables.push(self.parse_variable()?);
                self.scanner.eat(",")?;
            }
        }
        Ok(variables)
    }

    /// `(ORDER BY variable (ASC | DESC)? (',' …)*)?`
    fn parse_order(&mut self) -> Result<Vec<(Var, bool)>> {
        let mut keys = Vec::new();
        if self.scanner.eat_keyword("ORDER")? {
            self.expect_keyword("BY")?;
            while keys.is_empty() || self.scanner.eat(",")? {
                let variable = self.parse_variable()?;
                let descends =
                    !self.scanner.eat_keyword("ASC")? && self.scanner.eat_keyword("DESC")?;
                keys.push((variable, descends));
            }
        }
        Ok(keys)
    }
}

//! From `.xchg` text to its syntax.

use super::syntax::{
    Constraint, Dependency, Equality, Field, FieldPath, Pattern, Syntax, Term, Test, Word,
};
use crate::exchange::symbols::{Symbol, Symbols};
use crate::grammar::{Scanner, Source};
use crate::{Result, xml};

const MAX_DEPTH: usize = 100;

struct Parser<'a> {
    source: &'a Source,
    scanner: Scanner<'a>,
    symbols: &'a mut Symbols,
    /// Those of the dependency that is being read.
    variables: Vec<Word>,
}

/// `(('source' | 'target') 'dtd' String ';' | Constraint ';' | Dependency ';')*`
pub fn parse(source: &Source, symbols: &mut Symbols) -> Result<Syntax> {
    let mut parser =
        Parser { source, scanner: Scanner::new(source), symbols, variables: Vec::new() };
    let mut syntax = Syntax::default();
    while parser.scanner.skip_space()? < source.text.len() {
        let at = parser.scanner.at;
        if let Some(path) = parser.dtd("source")? {
            syntax.source_dtds.push(path);
        } else if let Some(path) = parser.dtd("target")? {
            if syntax.target_dtd.replace(path).is_some() {
                return Err(source.error(at, "a setting has only one target DTD"));
            }
        } else if let Some(constraint) = parser.constraint()? {
            syntax.constraints.push(constraint);
        } else {
            syntax.dependencies.push(parser.dependency()?);
        }
        parser.scanner.expect(";")?;
    }
    Ok(syntax)
}

impl Parser<'_> {
    fn dtd(&mut self, side: &str) -> Result<Option<Word>> {
        let mut ahead = self.scanner.clone();
        if !(ahead.eat_keyword(side)? && ahead.eat_keyword("dtd")?) {
            return Ok(None);
        }
        self.scanner = ahead;
        let at = self.scanner.skip_space()?;
        Ok(Some(Word { text: self.scanner.expect_string("the DTD's path")?, at }))
    }

    /// The text from `at` to here, on one line.
    fn since(&self, at: usize) -> Word {
        let words: Vec<&str> = self.source.text[at..self.scanner.at].split_whitespace().collect();
        Word { text: words.join(" "), at }
    }

    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.scanner.eat(",")? || self.scanner.eat_keyword("and")? {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn name(&mut self, what: &str) -> Result<Word> {
        let at = self.scanner.skip_space()?;
        Ok(Word { text: self.scanner.expect_name(what)?, at })
    }

    /// `Pattern (',' Pattern)* Where? '=>' Pattern Where?`
    fn dependency(&mut self) -> Result<Dependency> {
        let at = self.scanner.at;
        let sources = self.list(|parser| parser.pattern(0))?;
        let source_equalities = self.equalities()?;
        self.scanner.expect("=>")?;
        let (target, target_equalities) = (self.pattern(0)?, self.equalities()?);
        let (variables, whole) = (std::mem::take(&mut self.variables), self.since(at));
        Ok(Dependency { sources, source_equalities, target, target_equalities, variables, whole })
    }

    /// `('/' | '//')? (Name | '*') ('(' Test,* ')')? ('[' (Pattern | Test),+ ']')? ('/' Pattern)?`
    fn pattern(&mut self, depth: usize) -> Result<Pattern> {
        let is_descendant = self.scanner.eat("//")?;
        self.scanner.eat("/")?;
        let at = self.scanner.skip_space()?;
        if depth == MAX_DEPTH {
            let message = format!("patterns are nested more than {MAX_DEPTH} deep");
            return Err(self.source.error(at, message));
        }
        let name = match self.scanner.eat("*")? {
            true => Word { text: "*".to_owned(), at },
            false => self.name("an element's name")?,
        };
        let mut pattern = Pattern { name, is_descendant, tests: Vec::new(), children: Vec::new() };
        if self.scanner.eat("(")? && !self.scanner.eat(")")? {
            pattern.tests = self.list(Self::test)?;
            self.scanner.expect(")")?;
        }
        if self.scanner.eat("[")? {
            self.list(|parser| match parser.is_at_field()? {
                true => parser.test().map(|test| pattern.tests.push(test)),
                false => parser.pattern(depth + 1).map(|child| pattern.children.push(child)),
            })?;
            self.scanner.expect("]")?;
        }
        // To the scanner `/*` opens a comment, so `a/*` has to be written `a[*]`.
        if self.scanner.peek("/")? {
            pattern.children.push(self.pattern(depth + 1)?);
        }
        Ok(pattern)
    }

    fn is_at_field(&mut self) -> Result<bool> {
        Ok(self.scanner.peek("@")? || self.scanner.peek("text()")?)
    }

    /// `'@' Name | 'text()'`
    fn field(&mut self) -> Result<Field> {
        if self.scanner.eat("@")? {
            Ok(Field::Attribute(self.scanner.expect_name("an attribute's name")?))
        } else if self.scanner.eat("text()")? {
            Ok(Field::Text)
        } else {
            Err(self.scanner.expected("`@name` or `text()`"))
        }
    }

    /// `Field '=' Term`
    fn test(&mut self) -> Result<Test> {
        let (at, field) = (self.scanner.skip_space()?, self.field()?);
        self.scanner.expect("=")?;
        Ok(Test { field, term: self.term()?, at })
    }

    /// `('where' Term '=' Term ('and' Term '=' Term)*)?`
    fn equalities(&mut self) -> Result<Vec<Equality>> {
        if !self.scanner.eat_keyword("where")? {
            return Ok(Vec::new());
        }
        self.list(|parser| {
            let (at, left) = (parser.scanner.skip_space()?, parser.term()?);
            parser.scanner.expect("=")?;
            Ok(Equality { terms: [left, parser.term()?], at })
        })
    }

    /// `'$' Name | Constant`
    fn term(&mut self) -> Result<Term> {
        if !self.scanner.eat("$")? {
            return self.constant("a `$variable`, or a constant").map(Term::Constant);
        }
        let name = self.name("a variable's name")?;
        let known = self.variables.iter().position(|known| known.text == name.text);
        Ok(Term::Variable(known.unwrap_or_else(|| {
            self.variables.push(name);
            self.variables.len() - 1
        })))
    }

    /// `String | Number`. A number stands for its digits.
    fn constant(&mut self, what: &str) -> Result<Symbol> {
        let at = self.scanner.skip_space()?;
        let text = match self.scanner.rest().starts_with(|c: char| c.is_ascii_digit()) {
            true => self.scanner.expect_name(what)?,
            false => self.scanner.expect_string(what)?,
        };
        match text.chars().find(|&c| !xml::is_xml_char(c)) {
            Some(c) => Err(self.source.error(at, format!("XML cannot hold U+{:04X}", c as u32))),
            None => Ok(self.symbols.intern(&text)),
        }
    }

    /// `('key' | 'fd') (Context ':' Name ('/' Name)* | Path) '(' FieldPath,* ')' ('->' FieldPath)?`
    fn constraint(&mut self) -> Result<Option<Constraint>> {
        let (at, mut ahead) = (self.scanner.at, self.scanner.clone());
        let is_key = ahead.eat_keyword("key")?;
        if !(is_key || ahead.eat_keyword("fd")?) || ahead.peek("[")? || ahead.peek("(")? {
            return Ok(None);
        }
        self.scanner = ahead;
        let mut context = self.context()?;
        let target = if self.scanner.eat(":")? {
            let mut target = vec![self.name("an element's name")?];
            while self.scanner.eat("/")? {
                target.push(self.name("an element's name")?);
            }
            target
        } else if context.len() > 1 && context.iter().all(|(is_descendant, _)| !is_descendant) {
            context.drain(1..).map(|(_, name)| name).collect()
        } else {
            return Err(self.scanner.expected("`: ` and the path from the context to its nodes"));
        };
        self.scanner.expect("(")?;
        let fields =
            if self.scanner.peek(")")? { Vec::new() } else { self.list(Self::field_path)? };
        self.scanner.expect(")")?;
        let result = match is_key {
            true => None,
            false => self.scanner.expect("->").and_then(|()| self.field_path()).map(Some)?,
        };
        Ok(Some(Constraint { context, target, fields, result, whole: self.since(at) }))
    }

    /// `(('/' | '//') Name)+`
    fn context(&mut self) -> Result<Vec<(bool, Word)>> {
        let mut steps = Vec::new();
        while steps.is_empty() || self.scanner.peek("/")? {
            let is_descendant = self.scanner.eat("//")?;
            if !is_descendant {
                self.scanner.expect("/")?;
            }
            let mut name = self.name("an element's name")?;
            // A name may hold a colon, but one at its end closes the context.
            if name.text.ends_with(':') && self.source.text[..self.scanner.at].ends_with(':') {
                name.text.pop();
                self.scanner.at -= 1;
            }
            steps.push((is_descendant, name));
        }
        Ok(steps)
    }

    /// `(Name '/')* (Field | Name) ('=' Constant)?`. A last name stands for that element's text.
    fn field_path(&mut self) -> Result<FieldPath> {
        let (at, mut steps) = (self.scanner.skip_space()?, Vec::new());
        let field = loop {
            if self.is_at_field()? {
                break self.field()?;
            }
            steps.push(self.name("`@name`, `text()` or an element's name")?);
            if !self.scanner.eat("/")? {
                break Field::Text;
            }
        };
        let constant = self.scanner.eat("=")?.then(|| self.constant("a constant")).transpose()?;
        Ok(FieldPath { steps, field, constant, at })
    }
}

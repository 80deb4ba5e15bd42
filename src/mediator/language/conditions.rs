//! Parses a `WHERE` clause, and spells its tree patterns out as paths.
//!
//! ```text
//! <homes> $H: <home> <zip> $V </zip> </home> </homes> IN s      s homes.home $H AND $H zip._ $V
//! ```

use std::rc::Rc;

use super::parse::Parser;
use super::{Condition, Label, Path, Start, Term, Var};
use crate::Result;
use crate::xpath::{Comparison, parse_number};

/// Each one is a level of the call stack when the query runs.
const MAX_CONDITIONS: usize = 200;

const COMPARISONS: [(&str, Comparison); 7] = [
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<>", Comparison::NotEqual),
    ("!=", Comparison::NotEqual),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

struct Pattern {
    label: Label,
    /// A variable for the node, or the text that it must have.
    term: Option<Term>,
    below: Vec<Pattern>,
}

impl Parser<'_> {
    /// `conjunction (OR conjunction)*`, where `conjunction` is `condition (AND condition)*`
    pub(super) fn parse_conditions(&mut self) -> Result<Vec<Condition>> {
        let mut branches = Vec::new();
        while branches.is_empty() || self.scanner.eat_keyword("OR")? {
            let mut all = self.parse_condition()?;
            while self.scanner.eat_keyword("AND")? {
                all.extend(self.parse_condition()?);
            }
            branches.push(all);
        }
        Ok(if branches.len() == 1 { branches.remove(0) } else { vec![Condition::Or(branches)] })
    }

    /// `NOT condition | '(' conditions ')' | pattern IN start | start path variable | comparison`
    fn parse_condition(&mut self) -> Result<Vec<Condition>> {
        self.count_condition()?;
        if self.scanner.eat_keyword("NOT")? {
            return Ok(vec![Condition::Not(self.nested(Self::parse_condition)?)]);
        }
        if self.scanner.eat("(")? {
            let inner = self.nested(Self::parse_conditions)?;
            return self.scanner.expect(")").map(|()| inner);
        }
        if self.is_at_pattern()? {
            let (pattern, mut all) = (self.parse_pattern()?, Vec::new());
            self.expect_keyword("IN")?;
            let start = self.parse_start()?;
            return self.spell_out(pattern, &start, Vec::new(), &mut all).map(|()| all);
        }
        let start = if self.scanner.rest().starts_with(|c: char| c.is_alphabetic() || c == '_') {
            self.parse_start()?
        } else {
            let left = self.parse_operand("a condition")?;
            for (symbol, how) in COMPARISONS {
                if self.scanner.eat(symbol)? {
                    let right = self.parse_operand("a variable, a number or a quoted string")?;
                    return Ok(vec![Condition::Compare(left, how, right)]);
                }
            }
            Start::Variable(left.variable().ok_or_else(|| self.scanner.expected("a comparison"))?)
        };
        Ok(vec![Condition::Reach(start, Rc::new(self.parse_path()?), self.parse_variable()?)])
    }

    fn count_condition(&mut self) -> Result<()> {
        self.conditions += 1;
        let error =
            || self.error_here(format!("the query has more than {MAX_CONDITIONS} conditions"));
        if self.conditions > MAX_CONDITIONS { Err(error()) } else { Ok(()) }
    }

    fn parse_start(&mut self) -> Result<Start> {
        if self.scanner.peek("$")? {
            return self.parse_variable().map(Start::Variable);
        }
        let at = self.scanner.at;
        Ok(Start::Source(self.scanner.expect_name("a source or a variable")?, at))
    }

    fn parse_operand(&mut self, what: &str) -> Result<Term> {
        self.scanner.skip_space()?;
        let rest = self.scanner.rest();
        let is_past =
            |&(at, c): &(usize, char)| !(c.is_ascii_digit() || c == '.' || (at, c) == (0, '-'));
        let length = rest.char_indices().find(is_past).map_or(rest.len(), |(at, _)| at);
        let number = parse_number(&rest[..length]);
        if number.is_nan() {
            return self.parse_term(what);
        }
        self.scanner.at += length;
        Ok(Term::Number(number))
    }

    fn is_at_pattern(&mut self) -> Result<bool> {
        if !self.scanner.peek("$")? {
            return self.scanner.peek("<");
        }
        let start = self.scanner.at;
        self.parse_variable()?;
        let is_named_pattern = self.scanner.peek(":")?;
        self.scanner.at = start;
        Ok(is_named_pattern)
    }

    /// `(variable ':')? '<' name attributes ('/>' | '>' (pattern | term)* end-tag)`
    fn parse_pattern(&mut self) -> Result<Pattern> {
        let mut term = None;
        if self.scanner.peek("$")? {
            term = Some(Term::Variable(self.parse_variable()?));
            self.scanner.expect(":")?;
        }
        self.scanner.expect("<")?;
        let name = self.parse_name()?;
        let (attributes, has_content) = self.parse_rest_of_tag()?;
        let leaf = |label, term| Pattern { label, term: Some(term), below: Vec::new() };
        let mut below: Vec<Pattern> =
            attributes.into_iter().map(|(name, term)| leaf(Label::Attribute(name), term)).collect();
        while has_content && !self.eat_end_tag(&Term::Text(name.as_str().into()))? {
            below.push(match self.is_at_pattern()? {
                true => self.nested(Self::parse_pattern)?,
                false => leaf(Label::Any, self.parse_term("a tag, a variable or a quoted string")?),
            });
        }
        let label = if name == "_" { Label::Any } else { Label::Name(name.into()) };
        Ok(Pattern { label, term, below })
    }

    /// Adds the conditions for `pattern` at the end of `way` from `start`.
    fn spell_out(
        &mut self,
        Pattern { label, term, mut below }: Pattern,
        start: &Start,
        mut way: Vec<Label>,
        all: &mut Vec<Condition>,
    ) -> Result<()> {
        way.push(label);
        self.check_steps(way.len())?;
        if term.is_none() && below.len() == 1 {
            return self.spell_out(below.remove(0), start, way, all);
        }
        self.count_condition()?;
        let named: Option<Var> = term.as_ref().and_then(Term::variable);
        let variable = named.unwrap_or_else(|| self.variables.fresh());
        all.push(Condition::Reach(start.clone(), Rc::new(Path::through(&way)), variable));
        if let (Some(text), None) = (term, named) {
            all.push(Condition::Compare(Term::Variable(variable), Comparison::Equal, text));
        }
        let start = Start::Variable(variable);
        below.into_iter().try_for_each(|it| self.spell_out(it, &start, Vec::new(), all))
    }
}

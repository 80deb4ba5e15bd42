//! Regular path expressions, as automata whose states are sets of steps, one bit a step.
//!
//! ```text
//! db.(term.children)*.term     first {db}    after db {term₁, term₂}    last {term₂}
//! ```

use std::rc::Rc;

use super::parse::Parser;
use crate::Result;
use crate::xml::name_len;

pub const MAX_STEPS: usize = 64;

#[derive(Clone, PartialEq)]
pub enum Label {
    Name(Rc<str>),
    Attribute(String),
    /// Any element, or text that is not only white space.
    Any,
}

#[derive(Default)]
pub struct Path {
    pub text: String,
    pub labels: Vec<Label>,
    /// For each step, those that may come next.
    pub follow: Vec<u64>,
    pub ends: Ends,
    has_operators: bool,
}

/// The steps that an expression can start and end with.
#[derive(Clone, Copy, Default)]
pub struct Ends {
    pub first: u64,
    pub last: u64,
    pub may_be_empty: bool,
}

/// The steps in a set.
pub fn positions(set: u64) -> impl Iterator<Item = usize> {
    let rests = std::iter::successors(Some(set), |rest| Some(rest & rest.wrapping_sub(1)));
    rests.take_while(|&rest| rest != 0).map(|rest| rest.trailing_zeros() as usize)
}

impl Path {
    /// The path through at most [`MAX_STEPS`] labels in turn.
    pub fn through(labels: &[Label]) -> Self {
        let spell = |label: &Label| match label {
            Label::Name(name) => name.to_string(),
            Label::Attribute(name) => format!("@{name}"),
            Label::Any => "_".to_owned(),
        };
        let text = labels.iter().map(spell).collect::<Vec<_>>().join(".");
        let mut path = Self { text, ..Self::default() };
        path.ends.may_be_empty = true;
        for label in labels {
            let step = path.step(label.clone());
            path.ends = path.then(path.ends, step);
        }
        path
    }

    /// Its labels, if it only leads through them in turn.
    pub fn plain(&self) -> Option<&[Label]> {
        (!self.has_operators).then_some(&self.labels)
    }

    pub fn ends_in_elements(&self) -> bool {
        let is_name = |step: usize| matches!(self.labels[step], Label::Name(_));
        !self.ends.may_be_empty && positions(self.ends.last).all(is_name)
    }

    fn step(&mut self, label: Label) -> Ends {
        let bit = 1 << self.labels.len();
        self.labels.push(label);
        self.follow.push(0);
        Ends { first: bit, last: bit, may_be_empty: false }
    }

    fn then(&mut self, a: Ends, b: Ends) -> Ends {
        positions(a.last).for_each(|step| self.follow[step] |= b.first);
        Ends {
            first: a.first | if a.may_be_empty { b.first } else { 0 },
            last: b.last | if b.may_be_empty { a.last } else { 0 },
            may_be_empty: a.may_be_empty && b.may_be_empty,
        }
    }
}

impl Parser<'_> {
    pub(super) fn parse_path(&mut self) -> Result<Path> {
        let (start, mut path) = (self.scanner.skip_space()?, Path::default());
        path.ends = self.parse_alternatives(&mut path)?;
        path.text = self.source.text[start..self.scanner.at].split_whitespace().collect();
        Ok(path)
    }

    /// `sequence ('|' sequence)*`, where `sequence` is `repeated ('.' repeated)*`
    fn parse_alternatives(&mut self, path: &mut Path) -> Result<Ends> {
        let mut all = Ends::default();
        loop {
            let mut sequence = self.parse_repeated(path)?;
            while self.scanner.eat(".")? {
                let next = self.parse_repeated(path)?;
                sequence = path.then(sequence, next);
            }
            all.first |= sequence.first;
            all.last |= sequence.last;
            all.may_be_empty |= sequence.may_be_empty;
            if !self.scanner.eat("|")? {
                return Ok(all);
            }
            path.has_operators = true;
        }
    }

    /// `('(' alternatives ')' | label) ('*' | '+' | '?')*`
    fn parse_repeated(&mut self, path: &mut Path) -> Result<Ends> {
        let mut ends = if self.scanner.eat("(")? {
            let inner = self.nested(|parser| parser.parse_alternatives(path))?;
            self.scanner.expect(")")?;
            inner
        } else {
            self.check_steps(path.labels.len() + 1)?;
            path.step(self.parse_label()?)
        };
        self.scanner.skip_space()?;
        while let Some(operator @ ('*' | '+' | '?')) = self.scanner.rest().chars().next() {
            self.scanner.at += 1;
            if operator != '?' {
                path.then(ends, ends);
            }
            ends.may_be_empty |= operator != '+';
            path.has_operators = true;
        }
        Ok(ends)
    }

    pub(super) fn check_steps(&self, count: usize) -> Result<()> {
        let error = || self.error_here(format!("a path has more than {MAX_STEPS} steps"));
        if count > MAX_STEPS { Err(error()) } else { Ok(()) }
    }

    /// `'_' | '@'? name`, where a name with a dot needs double quotes
    fn parse_label(&mut self) -> Result<Label> {
        let is_attribute = self.scanner.eat("@")?;
        let is_quoted = self.scanner.peek("\"")?;
        let name = if is_quoted {
            self.parse_name()?
        } else {
            let rest = self.scanner.rest();
            let name = rest[..name_len(rest)].split('.').next().unwrap_or_default();
            if name.is_empty() {
                return Err(self
                    .scanner
                    .expected("a step of a path, such as `home`, `@id` or `_`"));
            }
            self.scanner.at += name.len();
            name.to_owned()
        };
        Ok(match name.as_str() {
            _ if is_attribute => Label::Attribute(name),
            "_" if !is_quoted => Label::Any,
            _ => Label::Name(name.into()),
        })
    }
}

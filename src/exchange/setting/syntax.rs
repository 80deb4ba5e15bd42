//! A setting as it is written. Each `at` is an offset into its text.

use std::fmt::{self, Display};

use crate::exchange::symbols::Symbol;

#[derive(Default)]
pub struct Syntax {
    pub source_dtds: Vec<Word>,
    pub target_dtd: Option<Word>,
    pub dependencies: Vec<Dependency>,
    pub constraints: Vec<Constraint>,
}

#[derive(Clone)]
pub struct Word {
    pub text: String,
    pub at: usize,
}

pub struct Dependency {
    pub sources: Vec<Pattern>,
    pub source_equalities: Vec<Equality>,
    pub target: Pattern,
    pub target_equalities: Vec<Equality>,
    /// Each with the place of its first mention.
    pub variables: Vec<Word>,
    pub whole: Word,
}

pub struct Pattern {
    /// `*` stands for any element.
    pub name: Word,
    pub is_descendant: bool,
    pub tests: Vec<Test>,
    pub children: Vec<Pattern>,
}

pub struct Test {
    pub field: Field,
    pub term: Term,
    pub at: usize,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Field {
    Attribute(String),
    Text,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Term {
    Variable(usize),
    Constant(Symbol),
}

pub struct Equality {
    pub terms: [Term; 2],
    pub at: usize,
}

/// A functional dependency, or a key if it has no `result`.
pub struct Constraint {
    /// Each step with whether it is a descendant step.
    pub context: Vec<(bool, Word)>,
    pub target: Vec<Word>,
    pub fields: Vec<FieldPath>,
    pub result: Option<FieldPath>,
    pub whole: Word,
}

pub struct FieldPath {
    pub steps: Vec<Word>,
    pub field: Field,
    pub constant: Option<Symbol>,
    pub at: usize,
}

impl Pattern {
    pub fn matches(&self, name: &str) -> bool {
        self.name.text == name || self.name.text == "*"
    }

    /// The terms of its own tests, and of all below it.
    pub fn terms(&self) -> Vec<Term> {
        let own = self.tests.iter().map(|test| test.term);
        own.chain(self.children.iter().flat_map(Self::terms)).collect()
    }
}

impl Term {
    pub fn variable(self) -> Option<usize> {
        if let Self::Variable(variable) = self { Some(variable) } else { None }
    }
}

impl Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Attribute(name) => write!(f, "@{name}"),
            Self::Text => f.write_str("text()"),
        }
    }
}

impl Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.steps.iter().try_for_each(|step| write!(f, "{}/", step.text))?;
        self.field.fmt(f)
    }
}

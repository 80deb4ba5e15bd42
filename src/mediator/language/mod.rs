//! The parsed form of an XMAS query. Tree patterns are spelt out as paths.

mod conditions;
mod parse;
mod path;

use std::rc::Rc;
use std::sync::Arc;

pub use path::{Label, Path, positions};

use crate::Error;
use crate::grammar::Source;
use crate::xpath::Comparison;

/// An index into [`Query::variables`].
pub type Var = usize;

#[derive(Clone)]
pub struct Query {
    pub source: Rc<Source>,
    pub construct: Element,
    pub conditions: Vec<Condition>,
    /// Each with whether it is descending.
    pub order: Vec<(Var, bool)>,
    pub variables: Variables,
}

/// Each variable's name, with its `$`, and the offset of its first use.
#[derive(Clone, Default)]
pub struct Variables(Vec<(String, usize)>);

#[derive(Clone)]
pub struct Element {
    pub name: Term,
    pub attributes: Vec<(String, Term)>,
    pub content: Vec<Item>,
    pub at: usize,
}

#[derive(Clone)]
pub enum Item {
    Element(Rc<Element>),
    Term(Term),
    Group(Rc<Group>),
}

/// An item that is made once for each distinct binding of some variables.
#[derive(Clone)]
pub struct Group {
    pub variables: Vec<Var>,
    pub item: Item,
    /// The plan delivers the bindings in runs that agree on these, and no group spans two runs.
    pub runs_by: Vec<Var>,
    /// Whether each of those runs is one group.
    pub is_contiguous: bool,
}

#[derive(Clone, PartialEq)]
pub enum Term {
    Variable(Var),
    Text(Arc<str>),
    Number(f64),
}

#[derive(Clone)]
pub enum Condition {
    /// Binds a variable to each node at the end of a path.
    Reach(Start, Rc<Path>, Var),
    Compare(Term, Comparison, Term),
    Or(Vec<Vec<Condition>>),
    Not(Vec<Condition>),
}

#[derive(Clone)]
pub enum Start {
    /// With its offset.
    Source(String, usize),
    Variable(Var),
}

impl Variables {
    fn named(&mut self, name: &str, at: usize) -> Var {
        self.0.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            self.0.push((name.to_owned(), at));
            self.0.len() - 1
        })
    }

    /// A variable that no query can name.
    pub fn fresh(&mut self) -> Var {
        self.named(&format!("#{}", self.0.len()), 0)
    }

    pub fn name(&self, variable: Var) -> &str {
        &self.0[variable].0
    }
}

impl Query {
    /// An error at the first use of `variable`, which `says` something about it.
    pub fn error_about(&self, variable: Var, says: &str) -> Error {
        let (name, at) = &self.variables.0[variable];
        self.source.error(*at, format!("`{name}` {says}"))
    }
}

impl Term {
    pub fn variable(&self) -> Option<Var> {
        if let Self::Variable(variable) = self { Some(*variable) } else { None }
    }
}

impl Element {
    /// The variables of its start tag.
    pub fn tag_variables(&self) -> impl Iterator<Item = Var> {
        let values = self.attributes.iter().map(|(_, value)| value);
        values.chain([&self.name]).filter_map(Term::variable)
    }
}

impl Item {
    /// The groups in it, but not those within another.
    pub fn groups(&self) -> Vec<&Group> {
        match self {
            Self::Element(element) => element.content.iter().flat_map(Self::groups).collect(),
            Self::Term(_) => Vec::new(),
            Self::Group(group) => vec![group],
        }
    }
}

impl Condition {
    /// Whether it only compares, and navigates nowhere.
    pub fn is_test(&self) -> bool {
        match self {
            Self::Reach(..) => false,
            Self::Compare(..) => true,
            Self::Or(branches) => branches.iter().flatten().all(Self::is_test),
            Self::Not(all) => all.iter().all(Self::is_test),
        }
    }

    pub fn mentions(&self) -> Vec<Var> {
        match self {
            Self::Reach(Start::Variable(from), _, to) => vec![*from, *to],
            Self::Reach(_, _, to) => vec![*to],
            Self::Compare(a, _, b) => [a, b].into_iter().filter_map(Term::variable).collect(),
            Self::Or(branches) => branches.iter().flatten().flat_map(Self::mentions).collect(),
            Self::Not(all) => all.iter().flat_map(Self::mentions).collect(),
        }
    }

    /// The variables that have a value wherever it holds.
    pub fn binds(&self) -> Vec<Var> {
        match self {
            Self::Reach(_, _, to) => vec![*to],
            Self::Or(branches) => {
                let each = branches.iter().map(|all| all.iter().flat_map(Self::binds).collect());
                let common = |mut kept: Vec<Var>, other: Vec<Var>| {
                    kept.retain(|variable| other.contains(variable));
                    kept
                };
                each.reduce(common).unwrap_or_default()
            }
            Self::Compare(..) | Self::Not(_) => Vec::new(),
        }
    }
}

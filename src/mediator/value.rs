//! What a variable can stand for, and the bindings that flow between operators.

use std::hash::{BuildHasher, Hash};
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

use foldhash::quality::RandomState;

use super::language::Var;
use super::plan::Origin;
use super::run::Made;
use super::stream::{self, Iter};
use super::{Equality, buffer};
use crate::Result;

#[derive(Clone)]
pub enum Value {
    /// The node above the root element of a source.
    Document(Origin),
    /// An element of a source.
    Element(buffer::Node),
    /// An element that a query constructs.
    Made(Rc<Made>),
    Text(Arc<str>),
}

/// What groups go by: an element is only itself, and a text is any text that reads the same.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Identity {
    Element(u128),
    Text(Arc<str>),
}

/// Stands for a way through a tree, which would be too long to keep with every node.
pub fn fingerprint(parts: &impl Hash) -> u128 {
    static HALVES: LazyLock<[RandomState; 2]> = LazyLock::new(Default::default);
    u128::from(HALVES[0].hash_one(parts)) << 64 | u128::from(HALVES[1].hash_one(parts))
}

impl Value {
    pub fn of(node: buffer::Node) -> Self {
        node.text().cloned().map_or(Self::Element(node), Self::Text)
    }

    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Element(node) => node.name(),
            Self::Made(made) => Some(&made.name),
            Self::Document(_) | Self::Text(_) => None,
        }
    }

    pub fn attributes(&self) -> &[(String, String)] {
        match self {
            Self::Element(node) => node.attributes(),
            Self::Made(made) => &made.attributes,
            Self::Document(_) | Self::Text(_) => &[],
        }
    }

    pub fn identity(&self) -> Identity {
        match self {
            Self::Document(_) => Identity::Element(0),
            Self::Element(node) => Identity::Element(node.identity()),
            Self::Made(made) => Identity::Element(made.identity),
            Self::Text(text) => Identity::Text(text.clone()),
        }
    }

    pub fn children(&self) -> Result<Iter<Self>> {
        self.select(None, &mut Vec::new())
    }

    /// The children, among them at least all that are called `name` and satisfy `equalities`. Of
    /// those, the ones that no source has applied are left in the list.
    pub fn select(
        &self,
        name: Option<Rc<str>>,
        equalities: &mut Vec<Equality>,
    ) -> Result<Iter<Self>> {
        Ok(match self {
            Self::Document(origin) => stream::once(origin.root()),
            Self::Element(node) => {
                let (mut at, mut is_first) = (node.down(name.as_deref(), equalities)?, true);
                stream::from_fn(move || {
                    if let (Some(last), false) = (&at, std::mem::take(&mut is_first)) {
                        at = last.right(name.as_deref())?;
                    }
                    Ok(at.clone().map(Self::of))
                })
            }
            Self::Made(made) => made.children(),
            Self::Text(_) => Box::new(std::iter::empty()),
        })
    }

    /// All the text in and below it.
    pub fn text(&self) -> Result<Arc<str>> {
        if let Self::Text(text) = self {
            return Ok(text.clone());
        }
        let (mut text, mut open) = (String::new(), vec![self.children()?]);
        while let Some(siblings) = open.last_mut() {
            match siblings.next().transpose()? {
                Some(Self::Text(more)) => text.push_str(&more),
                Some(element) => open.push(element.children()?),
                None => drop(open.pop()),
            }
        }
        Ok(text.into())
    }
}

/// Values for some variables. A binding shares all that it extends.
#[derive(Clone, Default)]
pub struct Binding(Option<Rc<(Var, Value, Binding)>>);

impl Binding {
    pub fn with(&self, variable: Var, value: Value) -> Self {
        Self(Some(Rc::new((variable, value, self.clone()))))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Var, &Value)> {
        std::iter::successors(self.0.as_deref(), |link| link.2.0.as_deref()).map(|it| (it.0, &it.1))
    }

    pub fn find(&self, variable: Var) -> Option<&Value> {
        self.iter().find(|(bound, _)| *bound == variable).map(|(_, value)| value)
    }

    pub fn get(&self, variable: Var) -> &Value {
        self.find(variable).expect("a plan binds each variable before it reads it")
    }

    pub fn joined(&self, other: &Self) -> Self {
        other.iter().fold(self.clone(), |all, (variable, value)| all.with(variable, value.clone()))
    }

    pub fn projected(&self, variables: &[Var]) -> Self {
        variables.iter().fold(Self::default(), |kept, &it| kept.with(it, self.get(it).clone()))
    }
}

//! What a DTD declares about an element and its attributes. `Display` prints DTD syntax.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::{Automaton, Dtd};
use crate::error::Place;
use crate::xml::{is_name, is_nmtoken};

#[derive(Clone, Debug)]
pub struct ElementDecl {
    pub name: String,
    pub content: Content,
    /// In the order of their declarations.
    pub attributes: Vec<AttributeDecl>,
    pub automaton: Arc<Automaton>,
    pub place: Place,
}

impl ElementDecl {
    /// Whether each child matches one place in the content model without a look ahead. XML asks
    /// for that, and some validators refuse a model that is not.
    pub fn is_deterministic(&self) -> bool {
        self.automaton.is_deterministic()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Empty,
    Any,
    /// Text and the elements named, in any order. `(#PCDATA)` names none.
    Mixed(Vec<String>),
    Children(Particle),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Particle {
    pub term: Term,
    pub repeat: Repeat,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term {
    Name(String),
    /// Also a group of one, such as `(a)`.
    Sequence(Vec<Particle>),
    Choice(Vec<Particle>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    One,
    Optional,
    Star,
    Plus,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AttributeDecl {
    pub name: String,
    pub kind: AttributeKind,
    pub default: AttributeDefault,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AttributeKind {
    Cdata,
    Id,
    Idref,
    Idrefs,
    Entity,
    Entities,
    Nmtoken,
    Nmtokens,
    Notation(Vec<String>),
    Enumeration(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AttributeDefault {
    Required,
    Implied,
    Fixed(String),
    Value(String),
}

impl AttributeDefault {
    /// The value of the attribute where a document leaves it out.
    pub fn value(&self) -> Option<&str> {
        match self {
            Self::Required | Self::Implied => None,
            Self::Fixed(value) | Self::Value(value) => Some(value),
        }
    }
}

impl AttributeDecl {
    /// Whether the type and `#FIXED` allow a normalised value. The error is a phrase that follows
    /// the value, such as "is not one of (a|b)". That IDs are unique is for the caller to check.
    pub fn check(&self, value: &str, dtd: &Dtd) -> Result<(), String> {
        self.kind.check_syntax(value)?;
        if matches!(self.kind, AttributeKind::Entity | AttributeKind::Entities)
            && let Some(name) = value.split(' ').find(|name| !dtd.is_unparsed_entity(name))
        {
            return Err(format!("names `{name}`, which is not an unparsed entity of the DTD"));
        }
        match &self.default {
            AttributeDefault::Fixed(fixed) if fixed != value => {
                Err(format!("is not the #FIXED value \"{fixed}\""))
            }
            _ => Ok(()),
        }
    }
}

impl AttributeKind {
    pub(super) fn check_syntax(&self, value: &str) -> Result<(), String> {
        let (allowed, wanted) = match self {
            Self::Cdata => return Ok(()),
            Self::Id | Self::Idref | Self::Entity => (is_name(value), "an XML name"),
            Self::Idrefs | Self::Entities => (value.split(' ').all(is_name), "a list of XML names"),
            Self::Nmtoken => (is_nmtoken(value), "a name token"),
            Self::Nmtokens => (value.split(' ').all(is_nmtoken), "a list of name tokens"),
            Self::Notation(names) | Self::Enumeration(names) => {
                let listed = names.iter().any(|name| name == value);
                return listed
                    .then_some(())
                    .ok_or_else(|| format!("is not one of ({})", names.join("|")));
            }
        };
        allowed.then_some(()).ok_or_else(|| format!("is not {wanted}, as {self} requires"))
    }
}

impl Display for AttributeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Cdata => "CDATA",
            Self::Id => "ID",
            Self::Idref => "IDREF",
            Self::Idrefs => "IDREFS",
            Self::Entity => "ENTITY",
            Self::Entities => "ENTITIES",
            Self::Nmtoken => "NMTOKEN",
            Self::Nmtokens => "NMTOKENS",
            Self::Notation(names) => return write!(f, "NOTATION ({})", names.join("|")),
            Self::Enumeration(names) => return write!(f, "({})", names.join("|")),
        })
    }
}

impl Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => f.write_str("EMPTY"),
            Self::Any => f.write_str("ANY"),
            Self::Mixed(names) if names.is_empty() => f.write_str("(#PCDATA)"),
            Self::Mixed(names) => write!(f, "(#PCDATA | {})*", names.join(" | ")),
            Self::Children(particle) => particle.fmt(f),
        }
    }
}

impl Display for Particle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let group = |parts: &[Particle], separator| {
            parts.iter().map(Particle::to_string).collect::<Vec<_>>().join(separator)
        };
        match &self.term {
            Term::Name(name) => f.write_str(name)?,
            Term::Sequence(parts) => write!(f, "({})", group(parts, ", "))?,
            Term::Choice(parts) => write!(f, "({})", group(parts, " | "))?,
        }
        f.write_str(match self.repeat {
            Repeat::One => "",
            Repeat::Optional => "?",
            Repeat::Star => "*",
            Repeat::Plus => "+",
        })
    }
}

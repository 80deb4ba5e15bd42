//! A mapping: the operators that rewrite a publisher's documents into the global vocabulary.
//!
//! Each element that a mapping mentions has a role, which it keeps wherever operators move it and
//! whatever they call it. So an operator is never misled by a name:
//!
//! ```text
//! rename  /root/course/place/bldg  building      role 3 is called building
//! upgrade /root/course/place {bldg}              role 3 leaves role 2
//! insert  /root/course where {place/bldg}        role 3 goes into the new role 4
//! ```

mod derive;
mod parse;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use self::derive::Derived;
use crate::xml::read_text;
use crate::{Error, Result};

pub type RoleId = u32;

pub const ROOT: RoleId = 0;
/// The role of every element that the mapping does not mention.
pub const UNLISTED: RoleId = RoleId::MAX;

/// Operators that rewrite a publisher's documents into the global schema. `Display` prints the file
/// that it was read from. Cloning is cheap.
///
/// ```
/// let mapping = pleach::feed::Mapping::parse("rename /shop books \n to-element /shop/book @price")?;
/// let mut xml = Vec::new();
/// mapping.rewrite(b"<shop><book price='7'/></shop>", &mut xml)?;
/// assert!(xml.ends_with(b"<books><book><price>7</price></book></books>\n"));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct Mapping(pub(super) Arc<Plan>);

#[derive(Default)]
pub struct Plan {
    pub text: String,
    /// Empty if the mapping has no operators.
    pub roles: Vec<Role>,
    /// The operators that move elements, in order. The others are written into the roles.
    pub moves: Vec<Move>,
    pub is_recursive: bool,
}

#[derive(Default)]
pub struct Role {
    /// The name in the publisher's document: `@a` for an attribute, `+e` for an inserted element.
    pub step: String,
    pub name: String,
    pub parent: Option<RoleId>,
    /// The steps from here, which may lead back to an ancestor.
    pub steps: Vec<(String, RoleId)>,
    /// False for an attribute that stays one.
    pub is_element: bool,
    /// The roles of its children in the rewritten document.
    pub children: Vec<RoleId>,
    /// The roles whose text and unlisted children end up in it.
    pub contents: Vec<RoleId>,
}

impl Role {
    pub fn is_attribute(&self) -> bool {
        self.step.starts_with('@')
    }

    #[inline]
    pub fn below(&self, step: &str) -> Option<RoleId> {
        self.steps.iter().find(|known| known.0 == step).map(|known| known.1)
    }
}

pub struct Move {
    pub subject: RoleId,
    pub operator: Operator,
    /// The children that move. `None`, in a + form, is all the content.
    pub members: Option<Vec<RoleId>>,
    /// When it applies: the roles of the children that leave the subject, and of the subject's parents.
    pub moved: Vec<RoleId>,
    pub parents: Vec<RoleId>,
}

pub enum Operator {
    /// With the new elements, outermost first.
    Insert(Vec<RoleId>),
    Upgrade,
    /// With the child that takes the members in.
    Downgrade(RoleId),
    /// With the child that takes the subject in.
    Exchange(RoleId),
}

impl Move {
    pub fn host(&self) -> Option<RoleId> {
        match self.operator {
            Operator::Downgrade(host) | Operator::Exchange(host) => Some(host),
            _ => None,
        }
    }

    #[inline]
    pub fn lists(&self, role: RoleId) -> bool {
        self.members.as_ref().is_some_and(|members| members.contains(&role))
    }
}

impl Plan {
    #[inline]
    pub fn role(&self, id: RoleId) -> &Role {
        &self.roles[id as usize]
    }

    /// Whether a move takes children from `role`, or gives it some.
    pub fn rearranges(&self, role: RoleId) -> bool {
        self.moves.iter().any(|it| it.subject == role || it.host() == Some(role))
    }

    /// Whether nothing enters or leaves such an element, so that it can be rewritten on its own.
    pub fn is_closed(&self, role: RoleId) -> bool {
        self.moves.iter().all(|it| {
            let is_left = matches!(it.operator, Operator::Upgrade | Operator::Exchange(_));
            it.host() != Some(role) && !(is_left && it.subject == role)
        })
    }
}

impl Mapping {
    /// Reads the text of a mapping file.
    pub fn parse(text: &str) -> Result<Self> {
        parse::parse("mapping", text.trim_start_matches('\u{FEFF}'))
            .map(|plan| Self(Arc::new(plan)))
    }

    /// Reads a mapping file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (name, text) = (path.as_ref().display().to_string(), read_text(path.as_ref())?);
        if text.trim().is_empty() {
            let error = Error::input(format!("{name} is empty"));
            return Err(error.help("a mapping that changes nothing is the line `format 1`"));
        }
        parse::parse(&name, &text).map(|plan| Self(Arc::new(plan)))
    }
}

impl fmt::Display for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mapping").field(&self.0.text).finish()
    }
}

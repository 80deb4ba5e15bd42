//! Parses DTDs, compiles content models to automata, and validates documents.

mod access;
mod automaton;
mod catalog;
mod flatten;
mod input;
mod loader;
mod model;
mod parser;
mod validate;

use std::path::Path;

use foldhash::HashMap;

pub use access::{Access, Files};
pub use automaton::{Automaton, State};
pub use loader::{Loader, open, open_bytes, open_from};
pub use model::{
    AttributeDecl, AttributeDefault, AttributeKind, Content, ElementDecl, Particle, Repeat, Term,
};
pub use validate::{validate, validate_from};

use crate::Result;
use crate::xml::{Entities, EntityValue};

/// The declarations of a DTD.
#[derive(Clone, Debug, Default)]
pub struct Dtd {
    elements: Vec<ElementDecl>,
    positions: HashMap<String, usize>,
    entities: Entities,
}

impl Dtd {
    /// Reads an external subset. A DTD that breaks a validity constraint itself is an error.
    pub fn load(path: &Path, access: &Access) -> Result<Self> {
        let mut files = access::Files::new(access);
        let mut parser = parser::Parser::new(&mut files);
        parser.parse_chosen_file(path)?;
        let parsed = parser.finish();
        parsed.check()?;
        Ok(parsed.dtd)
    }

    pub fn element(&self, name: &str) -> Option<&ElementDecl> {
        self.positions.get(name).map(|&position| &self.elements[position])
    }

    /// The elements, in the order of their declarations.
    pub fn elements(&self) -> impl Iterator<Item = &ElementDecl> {
        self.elements.iter()
    }

    pub fn is_unparsed_entity(&self, name: &str) -> bool {
        let entity = self.entities.by_name.get(name);
        entity.is_some_and(|entity| matches!(entity.value, EntityValue::Unparsed))
    }
}

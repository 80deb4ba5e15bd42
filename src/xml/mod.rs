//! Decodes, reads and writes XML, and defines the [`Tree`] through which all else navigates it.

mod chars;
mod cursor;
mod decode;
mod document;
mod entities;
mod escape;
mod namespaces;
mod reader;
mod tree;
mod write;

pub use chars::{
    find_forbidden_char, is_blank, is_name, is_nmtoken, is_space, is_xml_char, name_len,
    nmtoken_len,
};
pub use cursor::Cursor;
pub use decode::{Decoder, read_text};
pub use document::{Builder, Document};
pub use entities::{
    Budget, Entities, Entity, EntityValue, ExternalId, Reference, collapse_spaces, parse_reference,
};
pub use escape::{escape_attribute, escape_text};
pub use namespaces::{Namespaces, declaration_name, declared_prefix, split_name};
pub use reader::{
    Attribute, AttributeRule, Declarations, Event, NoDtd, Reader, Resolver, Tag, TextForm,
};
pub use tree::{Equality, Kind, Tree, Wanted, append_text_below};
pub use write::{Address, prolog, write_attribute, write_comment, write_instruction, write_node};

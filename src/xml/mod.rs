//! Decodes, reads and writes XML.

mod chars;
mod decode;
mod entities;
mod escape;

pub use chars::{
    find_forbidden_char, is_name, is_nmtoken, is_space, is_xml_char, name_len, nmtoken_len,
};
pub use decode::{Decoder, read_text};
pub use entities::{
    Budget, Entities, Entity, EntityValue, ExternalId, Reference, collapse_spaces, parse_reference,
};
pub use escape::{escape_attribute, escape_text};

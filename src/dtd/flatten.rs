//! A DTD of many files as one, for a reader who cannot get at the others.

use super::{AttributeDefault, AttributeKind, Dtd};
use crate::xml::escape_attribute;

impl Dtd {
    /// The declarations of elements and attributes. Entities and notations are left out, so an
    /// attribute that names one is declared as a plain name.
    pub fn flattened(&self) -> String {
        let quoted = |value: &str| {
            let mut escaped = Vec::new();
            escape_attribute(value, &mut escaped);
            format!("\"{}\"", String::from_utf8_lossy(&escaped))
        };
        let mut text = String::new();
        for element in self.elements() {
            text += &format!("<!ELEMENT {} {}>\n", element.name, element.content);
            for attribute in &element.attributes {
                let kind = match attribute.kind.clone() {
                    AttributeKind::Entity => AttributeKind::Nmtoken,
                    AttributeKind::Entities => AttributeKind::Nmtokens,
                    AttributeKind::Notation(names) => AttributeKind::Enumeration(names),
                    other => other,
                };
                let default = match &attribute.default {
                    AttributeDefault::Required => "#REQUIRED".to_owned(),
                    AttributeDefault::Implied => "#IMPLIED".to_owned(),
                    AttributeDefault::Fixed(value) => format!("#FIXED {}", quoted(value)),
                    AttributeDefault::Value(value) => quoted(value),
                };
                text +=
                    &format!("<!ATTLIST {} {} {kind} {default}>\n", element.name, attribute.name);
            }
        }
        text
    }
}

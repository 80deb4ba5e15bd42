//! The declarations of a DTD. `ANY` counts as text, and namespace declarations are no attributes.

use foldhash::HashMap;

use super::ValueType;
use super::unfold::{Declarations, Member, occurring};
use crate::dtd::{AttributeDefault, AttributeKind, Content, Dtd, Particle, Repeat, Term};
use crate::xml::declared_prefix;

#[derive(Default)]
struct Translation<'a> {
    declarations: Declarations,
    numbers: HashMap<&'a str, usize>,
}

pub(super) fn declarations(dtd: &Dtd) -> Declarations {
    let mut translation = Translation::default();
    for element in dtd.elements() {
        let number = translation.number(&element.name);
        let mut members = match &element.content {
            Content::Empty | Content::Any => Vec::new(),
            Content::Mixed(names) => {
                let members = names.iter().map(|name| Member::once(translation.number(name)));
                occurring(members.collect(), true, true)
            }
            Content::Children(particle) => translation.members(particle),
        };
        let declarations = &mut translation.declarations;
        for attribute in element.attributes.iter().filter(|a| declared_prefix(&a.name).is_none()) {
            let text = match attribute.kind {
                AttributeKind::Enumeration(_) | AttributeKind::Notation(_) => ValueType::Code,
                _ => ValueType::Text,
            };
            let optional = attribute.default != AttributeDefault::Required;
            members.push(declarations.attribute(&attribute.name, text, optional));
        }
        let has_text = matches!(element.content, Content::Any | Content::Mixed(_));
        declarations.all[number].text = has_text.then_some(ValueType::Text);
        declarations.all[number].members = members;
        declarations.globals.push(number);
    }
    translation.declarations
}

impl<'a> Translation<'a> {
    fn number(&mut self, name: &'a str) -> usize {
        *self.numbers.entry(name).or_insert_with(|| self.declarations.element(name))
    }

    fn members(&mut self, Particle { term, repeat }: &'a Particle) -> Vec<Member> {
        let members = match term {
            Term::Name(name) => vec![Member::once(self.number(name))],
            Term::Sequence(parts) | Term::Choice(parts) => {
                let parts = parts.iter().map(|part| self.members(part)).collect();
                self.declarations.group(parts, matches!(term, Term::Choice(_)))
            }
        };
        let optional = matches!(repeat, Repeat::Optional | Repeat::Star);
        occurring(members, optional, matches!(repeat, Repeat::Star | Repeat::Plus))
    }
}

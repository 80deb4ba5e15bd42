//! The declarations of an XML-Data Reduced schema.

use foldhash::HashMap;

use super::ValueType;
use super::markup::Tag;
use super::unfold::{Declaration, Declarations, Member, occurring};
use crate::Result;

pub(super) const NAMESPACE: &str = "urn:schemas-microsoft-com:xml-data";

struct Translation<'a> {
    attribute_types: HashMap<&'a str, &'a Tag>,
    declarations: Declarations,
    numbers: HashMap<&'a str, usize>,
}

pub(super) fn declarations(schema: &Tag) -> Result<Declarations> {
    let (declarations, numbers) = Default::default();
    let mut translation =
        Translation { attribute_types: attribute_types(schema), declarations, numbers };
    let mut types = Vec::new();
    for tag in schema.children.iter().filter(|tag| tag.name == "ElementType") {
        let name = tag.name_in("name")?;
        if translation.numbers.contains_key(name) {
            let warning = tag.error(format!("<{name}> is declared again; the first one counts"));
            translation.declarations.warnings.push(warning);
            continue;
        }
        let number = translation.declarations.element(name);
        translation.numbers.insert(name, number);
        translation.declarations.globals.push(number);
        types.push((number, tag));
    }
    for (number, tag) in types {
        translation.define(number, tag)?;
    }
    Ok(translation.declarations)
}

/// Those that `scope` declares. Of two with one name, the first counts.
fn attribute_types(scope: &Tag) -> HashMap<&str, &Tag> {
    let types = scope.children.iter().rev().filter(|tag| tag.name == "AttributeType");
    types.filter_map(|tag| Some((tag.get("name")?, tag))).collect()
}

fn value_type(tag: &Tag) -> Option<ValueType> {
    let holder = tag.child(&["datatype"]).unwrap_or(tag);
    holder.get_prefixed("type").map(ValueType::built_in)
}

impl Translation<'_> {
    fn define(&mut self, number: usize, tag: &Tag) -> Result<()> {
        let content = tag.get("content").unwrap_or("mixed");
        let mut members = self.members(tag, if content == "mixed" { "many" } else { "seq" })?;
        let own_types = attribute_types(tag);
        for attribute in tag.children.iter().filter(|child| child.name == "attribute") {
            let name = attribute.name_in("type")?;
            let declared = own_types.get(name).or(self.attribute_types.get(name)).copied();
            if declared.is_none() && !name.contains(':') {
                return Err(attribute.error(format!("no <AttributeType> declares `{name}`")));
            }
            let required = attribute.get("required").or(declared.and_then(|t| t.get("required")));
            let text = declared.and_then(value_type).unwrap_or(ValueType::Text);
            members.push(self.declarations.attribute(name, text, required != Some("yes")));
        }
        let members = self.declarations.group(vec![members], true);
        let has_text = matches!(content, "mixed" | "textOnly");
        let text = has_text.then(|| value_type(tag).unwrap_or(ValueType::Text));
        let declaration = &mut self.declarations.all[number];
        *declaration = Declaration { text, members, ..std::mem::take(declaration) };
        Ok(())
    }

    /// The elements of an `ElementType` or a `group`.
    fn members(&mut self, tag: &Tag, default_order: &str) -> Result<Vec<Member>> {
        let mut parts = Vec::new();
        for child in &tag.children {
            let members = match child.name.as_str() {
                "element" => vec![Member::once(self.number(child)?)],
                "group" => self.members(child, "seq")?,
                _ => continue,
            };
            let occurrence = child.occurrence()?;
            parts.extend(
                occurrence.map(|(optional, repeats)| occurring(members, optional, repeats)),
            );
        }
        let order = tag.get("order").unwrap_or(default_order);
        let members = self.declarations.group(parts, order == "one");
        Ok(occurring(members, order == "many", order == "many"))
    }

    fn number(&mut self, element: &Tag) -> Result<usize> {
        let name = element.name_in("type")?;
        match self.numbers.get(name) {
            Some(&number) => Ok(number),
            None if name.contains(':') => {
                let warning = format!("<{name}> belongs to another schema, so it has no children");
                self.declarations.warnings.push(element.error(warning));
                Ok(self.declarations.element(name))
            }
            None => Err(element
                .error(format!("no <ElementType> declares `{name}`"))
                .suggest(name, self.numbers.keys().copied())),
        }
    }
}

//! The declarations of an XML Schema. Elements go by their local names.
//!
//! An element's content is worked out after the content that mentions it, from a queue. So types
//! may refer to each other through elements freely, and only a definition that needs itself, such
//! as a type that extends itself, is a fault.

mod files;

use std::path::Path;

use foldhash::{HashMap, HashSet};

use self::files::{File, Loaded};
use super::ValueType;
use super::markup::{MAX_NESTING, Tag};
use super::unfold::{Declarations, Member, occurring};
use crate::dtd::Access;
use crate::xml::split_name;
use crate::{Error, ErrorKind, Result};

/// Today's namespace, and those of the drafts that old schemas still name.
pub(super) const NAMESPACES: [&str; 3] = [
    "http://www.w3.org/2001/XMLSchema",
    "http://www.w3.org/2000/10/XMLSchema",
    "http://www.w3.org/1999/XMLSchema",
];
const TYPES: [&str; 2] = ["complexType", "simpleType"];

/// A tag, with the file that gives its names their namespace.
#[derive(Clone, Copy)]
struct Component<'a> {
    tag: &'a Tag,
    file: &'a File,
}

impl<'a> Component<'a> {
    fn id(self) -> *const Tag {
        self.tag
    }

    fn children(self) -> impl Iterator<Item = Self> {
        self.tag.children.iter().map(move |tag| Self { tag, ..self })
    }

    fn child(self, names: &[&str]) -> Option<Self> {
        self.tag.child(names).map(|tag| Self { tag, ..self })
    }

    /// The namespace and the local part of a name that this tag refers to.
    fn expand(self, name: &'a str) -> Result<(&'a str, &'a str)> {
        let (prefix, local) = split_name(name);
        match self.tag.namespaces.uri(prefix) {
            Some(namespace) => Ok((namespace, local)),
            None if !prefix.is_empty() => {
                Err(self.tag.error(format!("the prefix of `{name}` is not declared")))
            }
            None if self.file.root.get("targetNamespace").is_some() => Ok(("", local)),
            None => Ok((&self.file.namespace, local)),
        }
    }
}

#[derive(Clone, Default)]
struct Content {
    text: Option<ValueType>,
    members: Vec<Member>,
}

struct Translation<'a> {
    loaded: &'a Loaded,
    /// By kind, namespace and name. A redefinition comes before what it redefines.
    definitions: HashMap<(&'a str, &'a str, &'a str), Vec<Component<'a>>>,
    substitutes: HashMap<*const Tag, Vec<Component<'a>>>,
    declarations: Declarations,
    numbers: HashMap<*const Tag, usize>,
    undefined: Vec<(usize, Component<'a>)>,
    contents: HashMap<*const Tag, Content>,
    /// The tags whose content is being worked out.
    open: Vec<*const Tag>,
}

pub(super) fn declarations(root: Tag, path: &Path, access: &Access) -> Result<Declarations> {
    let loaded = files::load(root, path, access)?;
    let mut translation = Translation {
        loaded: &loaded,
        definitions: HashMap::default(),
        substitutes: HashMap::default(),
        declarations: Declarations { warnings: loaded.warnings.clone(), ..Default::default() },
        numbers: HashMap::default(),
        undefined: Vec::new(),
        contents: HashMap::default(),
        open: Vec::new(),
    };
    for element in translation.index() {
        if let Some(head) = translation.referred(element, "substitutionGroup", "element")? {
            translation.substitutes.entry(head.id()).or_default().push(element);
        }
        if !element.tag.is_true("abstract") {
            let number = translation.number(element)?;
            translation.declarations.globals.push(number);
            let (file, chosen) = (element.file, &loaded.files[0]);
            translation.declarations.all[number].remoteness = u8::from(!std::ptr::eq(file, chosen))
                + u8::from(file.namespace != chosen.namespace);
        }
    }
    while let Some((number, element)) = translation.undefined.pop() {
        let Content { text, members } = translation.content(element)?;
        translation.declarations.all[number].text = text;
        translation.declarations.all[number].members = members;
    }
    Ok(translation.declarations)
}

impl<'a> Translation<'a> {
    /// Notes every named definition, and gives the global elements.
    fn index(&mut self) -> Vec<Component<'a>> {
        let mut elements = Vec::new();
        for file in &self.loaded.files {
            let tops = Component { tag: &file.root, file }.children();
            for component in tops.flat_map(|top| match top.tag.name.as_str() {
                "redefine" | "override" => top.children().collect(),
                _ => vec![top],
            }) {
                let Some(name) = component.tag.get("name") else { continue };
                let kind = component.tag.name.as_str();
                let kind = if TYPES.contains(&kind) { "type" } else { kind };
                let named = self.definitions.entry((kind, &file.namespace, name)).or_default();
                if kind == "element" && named.is_empty() {
                    elements.push(component);
                }
                named.push(component);
            }
        }
        elements
    }

    /// The definition that an attribute of `from` names. `None` if there is no such attribute, or
    /// if the definition is built in or lies in a file that is missing.
    fn referred(
        &self,
        from: Component<'a>,
        attribute: &str,
        kind: &'static str,
    ) -> Result<Option<Component<'a>>> {
        let written = from.tag.get(attribute).and_then(|names| names.split_whitespace().next());
        let Some(written) = written else { return Ok(None) };
        let (namespace, name) = from.expand(written)?;
        if let Some(named) = self.definitions.get(&(kind, namespace, name)) {
            let is_free = |it: &&Component| kind == "element" || !self.open.contains(&it.id());
            return Ok(Some(*named.iter().find(is_free).unwrap_or(&named[0])));
        }
        let is_built_in = NAMESPACES.contains(&namespace) || written.starts_with("xml:");
        if is_built_in || self.loaded.incomplete.contains(namespace) {
            return Ok(None);
        }
        let known = self.definitions.keys().filter(|key| key.0 == kind && key.1 == namespace);
        let error = from.tag.error(format!("the {kind} `{written}` is not defined"));
        Err(error.suggest(name, known.map(|key| key.2)))
    }

    fn number(&mut self, element: Component<'a>) -> Result<usize> {
        let name = element.tag.name_in("name")?;
        Ok(*self.numbers.entry(element.id()).or_insert_with(|| {
            let number = self.declarations.element(name);
            self.undefined.push((number, element));
            number
        }))
    }

    /// What an element, an attribute, a type or a group holds.
    fn content(&mut self, of: Component<'a>) -> Result<Content> {
        if let Some(known) = self.contents.get(&of.id()) {
            return Ok(known.clone());
        }
        if self.open.contains(&of.id()) {
            let name = of.tag.get("name").unwrap_or(&of.tag.name);
            return Err(of.tag.error(format!("`{name}` is defined in terms of itself")));
        }
        if self.open.len() == MAX_NESTING {
            let message = format!("definitions build on each other more than {MAX_NESTING} deep");
            return Err(Error::new(ErrorKind::Limit, message).at(of.tag.place.clone()));
        }
        self.open.push(of.id());
        let mut content = match of.tag.name.as_str() {
            "element" | "attribute" => self.typed(of, "type")?,
            "extension" | "restriction" => self.derived(of)?,
            "list" | "union" => Content { text: Some(ValueType::Text), members: Vec::new() },
            _ => self.parts(of)?,
        };
        if of.tag.is_true("mixed") {
            content.text = Some(ValueType::Text);
        }
        self.open.pop();
        self.contents.insert(of.id(), content.clone());
        Ok(content)
    }

    /// The content of the type that `of` names in `attribute`, or else defines in place.
    fn typed(&mut self, of: Component<'a>, attribute: &str) -> Result<Content> {
        let definition = match of.tag.get(attribute) {
            Some(_) => self.referred(of, attribute, "type")?,
            None => of.child(&TYPES).or(self.referred(of, "substitutionGroup", "element")?),
        };
        let name = split_name(of.tag.get(attribute).unwrap_or("")).1;
        match definition {
            Some(definition) => self.content(definition),
            None if attribute == "base" && name == "anyType" => Ok(Content::default()),
            None => Ok(Content { text: Some(ValueType::built_in(name)), members: Vec::new() }),
        }
    }

    /// An extension adds to its base. A restriction states its elements anew, and keeps attributes.
    fn derived(&mut self, of: Component<'a>) -> Result<Content> {
        let (mut base, own) = (self.typed(of, "base")?, self.parts(of)?);
        if of.tag.name == "restriction" {
            let attributes = of.tag.children.iter().filter(|child| child.name == "attribute");
            let names = attributes.filter_map(|tag| tag.get("name").or(tag.get("ref")));
            let restated: Vec<_> = names.map(|name| split_name(name).1).collect();
            base.members.retain(|member| {
                let inherited = &self.declarations.all[member.declaration];
                inherited.is_attribute && !restated.contains(&split_name(&inherited.name).1)
            });
        }
        let text = if of.tag.has_enumeration { Some(ValueType::Code) } else { base.text };
        let members = self.declarations.group(vec![base.members, own.members], false);
        Ok(Content { text, members })
    }

    /// The content that the children of `of` give together.
    fn parts(&mut self, of: Component<'a>) -> Result<Content> {
        let (mut text, mut parts) = (None, Vec::new());
        for child in of.children() {
            let Some((optional, repeats)) = child.tag.occurrence()? else { continue };
            let members = match child.tag.name.as_str() {
                "element" => self.elements(child)?,
                "attribute" => Vec::from_iter(self.attribute(child)?),
                "any" => Vec::new(),
                kind @ ("group" | "attributeGroup") => {
                    let kind = if kind == "group" { "group" } else { "attributeGroup" };
                    let group = self.referred(child, "ref", kind)?;
                    group.map(|group| self.content(group)).transpose()?.unwrap_or_default().members
                }
                "sequence" | "choice" | "all" | "simpleContent" | "complexContent"
                | "extension" | "restriction" | "list" | "union" => {
                    let content = self.content(child)?;
                    text = text.or(content.text);
                    content.members
                }
                _ => continue,
            };
            parts.push(occurring(members, optional, repeats));
        }
        Ok(Content { text, members: self.declarations.group(parts, of.tag.name == "choice") })
    }

    /// A local element, or a global one with all that may stand in for it.
    fn elements(&mut self, particle: Component<'a>) -> Result<Vec<Member>> {
        if particle.tag.get("ref").is_none() {
            return Ok(vec![Member::once(self.number(particle)?)]);
        }
        let Some(head) = self.referred(particle, "ref", "element")? else {
            let name = split_name(particle.tag.name_in("ref")?).1;
            return Ok(vec![Member::once(self.declarations.element(name))]);
        };
        let (mut choices, mut seen, mut pending) = (Vec::new(), HashSet::default(), vec![head]);
        while let Some(element) = pending.pop() {
            if seen.insert(element.id()) {
                pending.extend(self.substitutes.get(&element.id()).into_iter().flatten().rev());
                if !element.tag.is_true("abstract") {
                    choices.push(vec![Member::once(self.number(element)?)]);
                }
            }
        }
        Ok(self.declarations.group(choices, true))
    }

    fn attribute(&mut self, used: Component<'a>) -> Result<Option<Member>> {
        let usage = used.tag.get("use");
        if usage == Some("prohibited") {
            return Ok(None);
        }
        let name = used.tag.name_in(if used.tag.get("ref").is_some() { "ref" } else { "name" })?;
        let name = if name.starts_with("xml:") { name } else { split_name(name).1 };
        let declared = self.referred(used, "ref", "attribute")?.unwrap_or(used);
        let text = self.content(declared)?.text.unwrap_or(ValueType::Text);
        Ok(Some(self.declarations.attribute(name, text, usage != Some("required"))))
    }
}

//! A schema that is itself XML, as a tree of tags without its text and documentation.

use std::path::Path;

use crate::dtd::{self, Access};
use crate::error::Place;
use crate::xml::{self, Event, Namespaces, split_name};
use crate::{Error, ErrorKind, Result};

pub(super) const MAX_NESTING: usize = 200;
/// These say nothing of the tree, and are most of a large schema.
const PASSED_OVER: [&str; 3] = ["annotation", "description", "enumeration"];

pub(super) struct Tag {
    /// Without its prefix.
    pub name: String,
    pub namespace: String,
    pub namespaces: Namespaces,
    attributes: Vec<(String, String)>,
    pub children: Vec<Tag>,
    pub has_enumeration: bool,
    pub place: Place,
}

/// Whether a file starts with an element or a DOCTYPE, which no DTD does.
pub(super) fn is_document(path: &Path) -> Result<bool> {
    let has_ending = |ending| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    if has_ending("xsd") || has_ending("xdr") {
        return Ok(true);
    }
    // A pipe can be read only once.
    if has_ending("dtd") || !path.is_file() {
        return Ok(false);
    }
    let text = xml::read_text(path)?;
    let mut rest = text.trim_start();
    while let Some((_, end)) =
        [("<?", "?>"), ("<!--", "-->")].iter().find(|(start, _)| rest.starts_with(start))
    {
        rest = rest.split_once(end).map_or("", |(_, after)| after.trim_start());
    }
    Ok(rest.starts_with("<!DOCTYPE") || (rest.starts_with('<') && !rest.starts_with("<!")))
}

impl Tag {
    pub fn read(path: &Path, access: &Access) -> Result<Self> {
        let mut reader = dtd::open(path, None, access)?;
        let (mut open, mut root, mut skipping) = (Vec::<Self>::new(), None, 0);
        while reader.advance()? {
            match reader.event() {
                Event::Start(_) if skipping > 0 => skipping += 1,
                Event::End(_) if skipping > 0 => skipping -= 1,
                Event::Start(_) if open.len() == MAX_NESTING => {
                    let message = format!("the schema nests more than {MAX_NESTING} levels deep");
                    return Err(reader.at_event(Error::new(ErrorKind::Limit, message)));
                }
                Event::Start(tag) => {
                    let name = split_name(tag.name).1;
                    if let Some(parent) = open.last_mut().filter(|_| PASSED_OVER.contains(&name)) {
                        parent.has_enumeration |= name == "enumeration";
                        skipping = 1;
                        continue;
                    }
                    let attributes: Vec<(String, String)> =
                        tag.attributes().map(|a| (a.name.into(), a.value.trim().into())).collect();
                    let outer = open.last().map(|it| it.namespaces.clone()).unwrap_or_default();
                    let namespaces = outer.enter(attributes.iter().map(|a| (&a.0, &a.1)))?;
                    open.push(Self {
                        name: name.to_owned(),
                        namespace: namespaces.expand(tag.name, true).0.to_owned(),
                        namespaces,
                        attributes,
                        children: Vec::new(),
                        has_enumeration: false,
                        place: reader.place(),
                    });
                }
                Event::End(_) => match (open.pop(), open.last_mut()) {
                    (closed, Some(parent)) => parent.children.extend(closed),
                    (closed, None) => root = closed,
                },
                _ => {}
            }
        }
        root.ok_or_else(|| Error::input(format!("{} is empty", path.display())))
    }

    pub fn get(&self, attribute: &str) -> Option<&str> {
        self.attributes.iter().find(|it| it.0 == attribute).map(|it| it.1.as_str())
    }

    /// The attribute with this local name and any prefix.
    pub fn get_prefixed(&self, local: &str) -> Option<&str> {
        let fits = |name| matches!(split_name(name), (prefix, name) if !prefix.is_empty() && name == local);
        self.attributes.iter().find(|it| fits(&it.0)).map(|it| it.1.as_str())
    }

    pub fn is_true(&self, attribute: &str) -> bool {
        matches!(self.get(attribute), Some("true" | "1"))
    }

    /// An attribute that must be there, and must be an XML name.
    pub fn name_in(&self, attribute: &str) -> Result<&str> {
        let name = self.get(attribute).filter(|name| xml::is_name(name));
        name.ok_or_else(|| self.error(format!("<{}> needs a name in `{attribute}`", self.name)))
    }

    pub fn child(&self, names: &[&str]) -> Option<&Self> {
        self.children.iter().find(|child| names.contains(&child.name.as_str()))
    }

    /// Whether this particle is optional and whether it repeats, or `None` if it may not occur.
    pub fn occurrence(&self) -> Result<Option<(bool, bool)>> {
        let count = |attribute| match self.get(attribute).unwrap_or("1") {
            "unbounded" | "*" if attribute == "maxOccurs" => Ok(u128::MAX),
            text => {
                text.parse().map_err(|_| self.error(format!("{attribute}=\"{text}\" is no count")))
            }
        };
        let (least, most) = (count("minOccurs")?, count("maxOccurs")?);
        Ok((most > 0).then_some((least == 0, most > 1)))
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::input(message).at(self.place.clone())
    }
}

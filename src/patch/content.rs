//! Turns events into text in Pleach's form, and fits the names of new content to their new place.

use super::draft::into_text;
use super::refusal;
use crate::Result;
use crate::xml::{
    self, Attribute, Event, Namespaces, NoDtd, Reader, TextForm, declaration_name, declared_prefix,
    split_name,
};

#[derive(Default)]
pub(super) struct Copier {
    pub out: Vec<u8>,
    /// A start tag lacks its ending, which depends on whether content follows.
    in_tag: bool,
}

impl Copier {
    pub fn start(&mut self, name: &str) {
        self.append(&["<", name]);
        self.in_tag = true;
    }

    /// Leaves out a default. Where entities may be unknown, references stay as they are written.
    pub fn copy_attribute(&mut self, attribute: Attribute<'_>, keep_references: bool) {
        match attribute.written {
            Some(written) if keep_references && written.contains('&') => {
                let value = written.replace('"', "&quot;").replace('>', "&gt;");
                let value = value.replace(['\t', '\n'], " ");
                self.out.extend(format!(" {}=\"{value}\"", attribute.name).bytes());
            }
            Some(_) => xml::write_attribute(attribute.name, attribute.value, &mut self.out),
            None => {}
        }
    }

    /// Copies anything but a start tag.
    #[inline]
    pub fn copy(&mut self, event: Event<'_>) {
        match event {
            Event::Start(_) | Event::Text("", _) => {}
            Event::End(_) if std::mem::take(&mut self.in_tag) => self.append(&["/>"]),
            Event::End(name) => self.append(&["</", name, ">"]),
            Event::Prolog(text) | Event::Text(text, TextForm::UnknownEntity) => {
                self.append(&[text])
            }
            Event::Text(text, _) => xml::escape_text(text, self.content()),
            Event::Comment(text) => xml::write_comment(text, self.content()),
            Event::Instruction { target, data } => {
                xml::write_instruction(target, data, self.content())
            }
        }
    }

    #[inline]
    fn content(&mut self) -> &mut Vec<u8> {
        if std::mem::take(&mut self.in_tag) {
            self.out.push(b'>');
        }
        &mut self.out
    }

    #[inline]
    fn append(&mut self, parts: &[&str]) {
        let out = self.content();
        parts.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
    }
}

/// The bindings at one place of the patch, and at the matching place of the document.
#[derive(Clone)]
pub(super) struct Scopes {
    pub patch: Namespaces,
    pub target: Namespaces,
    /// The document has a DTD, whose names may have prefixes that nothing declares.
    pub allows_unbound: bool,
}

impl Scopes {
    /// The name that means in the document what `name` means in the patch. If the document has no
    /// prefix for its namespace, one is bound, and its declaration added to `declarations`.
    pub fn translate(
        &mut self,
        name: &str,
        is_element: bool,
        declarations: &mut Vec<(String, String)>,
    ) -> Result<String> {
        let (prefix, local) = split_name(name);
        let uri = match self.patch.uri(prefix) {
            _ if prefix.is_empty() && !is_element => return Ok(name.to_owned()),
            Some(uri) => uri,
            None if prefix.is_empty() => "",
            None if self.allows_unbound => return Ok(name.to_owned()),
            None => {
                let cause = format!("the patch does not declare the prefix of `{name}`");
                return Err(refusal("invalid-namespace-prefix", cause));
            }
        };
        if self.target.uri(prefix).unwrap_or("") == uri {
            return Ok(name.to_owned());
        }
        let usable = self.target.iter().filter(|&(p, u)| u == uri && (is_element || !p.is_empty()));
        let mut usable: Vec<_> = usable.map(|binding| binding.0.to_owned()).collect();
        usable.sort();
        // Of several, the RFC takes the last that sorts before the patch's own, or else the first.
        let before = usable.iter().rfind(|other| other.as_str() < prefix);
        let chosen = match before.or(usable.first()) {
            Some(chosen) => chosen.clone(),
            None => {
                let mut fresh = prefix.to_owned();
                while !fresh.is_empty() && self.target.uri(&fresh).is_some() {
                    fresh.push('_');
                }
                self.target.bind(&fresh, uri)?;
                declarations.push((declaration_name(&fresh), uri.to_owned()));
                fresh
            }
        };
        Ok(if chosen.is_empty() { local.to_owned() } else { format!("{chosen}:{local}") })
    }
}

/// Reads up to the end of the operation that `reader` has just started, and gives its content.
pub(super) fn read_content(reader: &mut Reader<NoDtd>, scopes: &Scopes) -> Result<String> {
    let mut copier = Copier::default();
    let mut open: Vec<(String, Scopes)> = Vec::new();
    while reader.advance()? {
        match reader.event() {
            Event::Start(tag) => {
                let mut inner = open.last().map_or(scopes, |element| &element.1).clone();
                let own = tag.attributes().map(|attribute| (attribute.name, attribute.value));
                inner.patch = inner.patch.enter(own.clone())?;
                inner.target = inner.target.enter(own.clone())?;
                let mut declarations = Vec::new();
                let name = inner.translate(tag.name, true, &mut declarations)?;
                copier.start(&name);
                for (name, value) in own {
                    let name = match declared_prefix(name) {
                        Some(_) => name.to_owned(),
                        None => inner.translate(name, false, &mut declarations)?,
                    };
                    xml::write_attribute(&name, value, &mut copier.out);
                }
                for (name, uri) in declarations {
                    xml::write_attribute(&name, &uri, &mut copier.out);
                }
                open.push((name, inner));
            }
            Event::End(_) => match open.pop() {
                Some((name, _)) => copier.copy(Event::End(&name)),
                None => break,
            },
            other => copier.copy(other),
        }
    }
    into_text(copier.out)
}

//! A delta, and its three forms: text for people, JSON for programs, XML Patch for replicas.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use serde_json::{Map, json};

use super::diff::{Child, Edit, Edited};
use crate::{Result, xml};

/// How a version of a view differs from the one before it.
#[derive(Clone, Debug)]
pub struct Delta(pub(crate) Record);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub view: String,
    pub epoch: String,
    pub version: u64,
    pub edited: Vec<Edited>,
}

/// One edit, and the first place at which it is made.
struct Change<'a> {
    parent: &'a Edited,
    path: &'a str,
    op: &'static str,
    target: Target<'a>,
    old: Option<&'a str>,
    new: Option<&'a str>,
}

#[derive(Clone, Copy)]
enum Target<'a> {
    Child(Child),
    Attribute(&'a str),
}

pub(crate) fn escaped(text: &str, escape: fn(&str, &mut Vec<u8>)) -> String {
    let mut bytes = Vec::new();
    escape(text, &mut bytes);
    String::from_utf8(bytes).unwrap_or_default()
}

fn declarations<'a>(namespaces: impl Iterator<Item = &'a (String, String)>) -> String {
    namespaces
        .map(|(name, uri)| format!(" {name}=\"{}\"", escaped(uri, xml::escape_attribute)))
        .collect()
}

impl Child {
    fn step(self) -> String {
        match self {
            Self::Element(position) => format!("/*[{position}]"),
            Self::Text(position) => format!("/text()[{position}]"),
        }
    }
}

impl Delta {
    /// The random name of the history that this version belongs to.
    pub fn epoch(&self) -> &str {
        &self.0.epoch
    }

    /// The number of the version that this delta leads to.
    pub fn version(&self) -> u64 {
        self.0.version
    }

    /// Calls `found` on each change, in document order of its first occurrence.
    fn each_change(&self, mut found: impl FnMut(Change<'_>) -> io::Result<()>) -> io::Result<()> {
        let (mut seen, mut steps) = (vec![false; self.0.edited.len()], Vec::new());
        let mut stack: Vec<_> =
            self.0.edited.first().map(|top| (top, top.edits.iter())).into_iter().collect();
        while let Some((parent, edits)) = stack.last_mut() {
            let (op, target, old, new) = match edits.next() {
                None => {
                    stack.pop();
                    steps.pop();
                    continue;
                }
                Some(&Edit::Inside(position, inner)) => {
                    if !std::mem::replace(&mut seen[inner], true) {
                        let inner = &self.0.edited[inner];
                        steps.push(readable_step(inner, position));
                        stack.push((inner, inner.edits.iter()));
                    }
                    continue;
                }
                Some(Edit::Add { child, new, .. }) => {
                    ("add", Target::Child(*child), None, Some(new))
                }
                Some(Edit::Remove { child, old, .. }) => {
                    ("remove", Target::Child(*child), Some(old), None)
                }
                Some(Edit::Replace { child, old, new }) => {
                    ("replace", Target::Child(*child), Some(old), Some(new))
                }
                Some(Edit::Attribute { name, old, new }) => {
                    (attribute_op(old, new), Target::Attribute(name), old.as_ref(), new.as_ref())
                }
            };
            let path = match &steps[..] {
                [] => "/".to_owned(),
                [first, _, _, _, .., a, b, c] => format!("{first}/…{a}{b}{c}"),
                all => all.concat(),
            };
            found(Change {
                parent,
                path: &path,
                op,
                target,
                old: old.map(String::as_str),
                new: new.map(String::as_str),
            })?;
        }
        Ok(())
    }

    /// Writes one line of JSON. A change to a shared subtree appears once, with its `occurrences`.
    pub fn write_json(&self, mut out: impl Write) -> Result<()> {
        let Record { view, epoch, version, .. } = &self.0;
        write!(
            out,
            "{{\"view\":{},\"epoch\":{},\"version\":{version},\"changes\":[",
            json!(view),
            json!(epoch)
        )?;
        let mut separator = "";
        self.each_change(|Change { parent, op, target, old, new, .. }| {
            let key: Map<_, _> =
                parent.key.iter().map(|(name, value)| (name.clone(), json!(value))).collect();
            write!(out, "{}{{\"op\":\"{op}\",", std::mem::replace(&mut separator, ","))?;
            write!(out, "\"parent\":{},", json!({ "element": parent.name, "key": key }))?;
            match target {
                Target::Child(Child::Element(position)) => {
                    write!(out, "\"node\":\"element\",\"position\":{position}")?
                }
                Target::Child(Child::Text(position)) => {
                    write!(out, "\"node\":\"text\",\"position\":{position}")?
                }
                Target::Attribute(name) => {
                    write!(out, "\"node\":\"attribute\",\"name\":{}", json!(name))?
                }
            }
            let standalone = |xml: &str| match target {
                Target::Child(Child::Element(_)) => with_namespaces(xml, &parent.namespaces),
                _ => xml.to_owned(),
            };
            write!(
                out,
                ",\"old\":{},\"new\":{},\"occurrences\":{}}}",
                json!(old.map(standalone)),
                json!(new.map(standalone)),
                parent.occurrences
            )
        })?;
        Ok(writeln!(out, "]}}")?)
    }

    /// Writes one line: an RFC 5261 `<diff>` with an operation for each occurrence of each change.
    pub fn write_patch(&self, mut out: impl Write) -> Result<()> {
        let Record { epoch, version, edited, .. } = &self.0;
        let outer = edited.get(1).map_or(&[][..], |root| &root.namespaces);
        write!(
            out,
            "<diff epoch=\"{epoch}\" version=\"{version}\"{}>",
            declarations(outer.iter())
        )?;
        let mut selector = String::new();
        let mut stack: Vec<_> =
            edited.first().map(|top| (top, top.edits.iter(), 0)).into_iter().collect();
        while let Some((parent, edits, length)) = stack.last_mut() {
            selector.truncate(*length);
            let (op, step, extra, content) = match edits.next() {
                None => {
                    stack.pop();
                    continue;
                }
                Some(&Edit::Inside(position, inner)) => {
                    selector += &Child::Element(position).step();
                    stack.push((&edited[inner], edited[inner].edits.iter(), selector.len()));
                    continue;
                }
                Some(Edit::Add { after: Some(after), new, .. }) => {
                    ("add", after.step(), " pos=\"after\"".to_owned(), new.clone())
                }
                Some(Edit::Add { after: None, new, .. }) => {
                    ("add", String::new(), " pos=\"prepend\"".to_owned(), new.clone())
                }
                Some(Edit::Remove { child, .. }) => {
                    ("remove", child.step(), String::new(), String::new())
                }
                Some(Edit::Replace { child, new, .. }) => {
                    ("replace", child.step(), String::new(), new.clone())
                }
                Some(Edit::Attribute { name, old, new }) => {
                    let value = escaped(new.as_deref().unwrap_or(""), xml::escape_text);
                    match attribute_op(old, new) {
                        "add" => ("add", String::new(), format!(" type=\"@{name}\""), value),
                        op => (op, format!("/@{name}"), String::new(), value),
                    }
                }
            };
            let namespaces =
                declarations(parent.namespaces.iter().filter(|it| !outer.contains(it)));
            write!(out, "<{op} sel=\"{selector}{step}\"{extra}{namespaces}")?;
            match content.is_empty() {
                true => write!(out, "/>")?,
                false => write!(out, ">{}</{op}>", content.replace('\n', "&#10;"))?,
            }
        }
        Ok(writeln!(out, "</diff>")?)
    }

    /// Writes a diff for people, with ANSI colours if `coloured`. Long XML is cut short.
    pub fn write_text(&self, mut out: impl Write, coloured: bool) -> Result<()> {
        let paint = |code: &str, text: String| {
            if coloured { format!("\x1b[{code}m{text}\x1b[0m") } else { text }
        };
        writeln!(out, "{}", paint("1", format!("{} version {}", self.0.view, self.0.version)))?;
        let mut last_parent = std::ptr::null();
        Ok(self.each_change(|Change { parent, path, target, old, new, .. }| {
            if std::mem::replace(&mut last_parent, parent) != std::ptr::from_ref(parent) {
                let places = if parent.occurrences > 1 {
                    format!("  (in {} places)", parent.occurrences)
                } else {
                    String::new()
                };
                writeln!(out, "{}{places}", paint("36", format!("@ {}", shortened(path))))?;
            }
            let label = match target {
                Target::Child(Child::Element(position)) => format!("[{position}] "),
                Target::Child(Child::Text(_)) => String::new(),
                Target::Attribute(name) => format!("@{name} "),
            };
            for (sign, colour, xml) in [('-', "31", old), ('+', "32", new)] {
                xml.map(|xml| {
                    writeln!(out, "{}", paint(colour, format!("{sign} {label}{}", shortened(xml))))
                })
                .transpose()?;
            }
            Ok(())
        })?)
    }
}

fn attribute_op(old: &Option<String>, new: &Option<String>) -> &'static str {
    match (old, new) {
        (None, _) => "add",
        (_, None) => "remove",
        _ => "replace",
    }
}

fn readable_step(element: &Edited, position: usize) -> String {
    let values: Vec<&str> =
        element.key.iter().map(|(_, value)| value.as_deref().unwrap_or("NULL")).collect();
    match (element.owns_key, values.is_empty()) {
        (false, _) => format!("/{}", element.name),
        (true, true) if position == 1 => format!("/{}", element.name),
        (true, true) => format!("/{}#{position}", element.name),
        (true, false) => format!("/{}({})", element.name, values.join(", ")),
    }
}

/// One line that is safe for a terminal.
fn shortened(text: &str) -> String {
    const SHOWN: usize = 240;
    let printable =
        |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    let start: String = text.chars().take(SHOWN).map(printable).collect();
    if text.chars().nth(SHOWN).is_some() {
        format!("{start}… ({} bytes)", text.len())
    } else {
        start
    }
}

/// An element's XML with the namespaces from around it declared, so that it parses on its own.
fn with_namespaces(xml: &str, namespaces: &[(String, String)]) -> String {
    // Values hold no `"`, so outside them this finds the end of the start tag and its attributes' names.
    let mut markup = String::new();
    for part in xml.split('"').step_by(2).take_while(|_| !namespaces.is_empty()) {
        markup += part.split('>').next().unwrap_or(part);
        if part.contains('>') {
            break;
        }
    }
    let missing = namespaces.iter().filter(|(name, _)| !markup.contains(&format!(" {name}=")));
    let (start, rest) = xml.split_at(xml.find([' ', '/', '>']).unwrap_or(0));
    format!("{start}{}{rest}", declarations(missing))
}

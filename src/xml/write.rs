//! Writes any node of a [`Tree`] as XML, in the form that Pleach publishes.

use std::io::Write;

use super::{Cursor, Kind, Tree, declaration_name, escape_attribute, escape_text};
use crate::Result;

/// Where a DOCTYPE says that its DTD is.
#[derive(Clone, Copy)]
pub enum Address<'a> {
    Path(&'a str),
    Given { public: Option<&'a str>, system: &'a str },
}

/// The XML declaration and the DOCTYPE, each on its line.
pub fn prolog(root: &str, address: Address<'_>) -> String {
    let (public, system) = match address {
        Address::Path(path) => (None, path),
        Address::Given { public, system } => (public, system),
    };
    let escaped = |byte: u8| match byte {
        b'%' | b'?' if matches!(address, Address::Given { .. }) => char::from(byte).to_string(),
        _ if byte.is_ascii_graphic() && !br##""#%<>?\^`{|}"##.contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    let kind = public.map_or("SYSTEM".to_owned(), |public| format!("PUBLIC \"{public}\""));
    let system: String = system.bytes().map(escaped).collect();
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE {root} {kind} \"{system}\">\n")
}

/// Appends ` name="value"`.
pub fn write_attribute(name: &str, value: &str, out: &mut Vec<u8>) {
    append(out, [" ", name, "=\""]);
    escape_attribute(value, out);
    out.push(b'"');
}

pub fn write_comment(text: &str, out: &mut Vec<u8>) {
    append(out, ["<!--", text, "-->"]);
}

pub fn write_instruction(target: &str, data: &str, out: &mut Vec<u8>) {
    append(out, ["<?", target, if data.is_empty() { "" } else { " " }, data, "?>"]);
}

fn append<const N: usize>(out: &mut Vec<u8>, parts: [&str; N]) {
    parts.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
}

/// Writes `top` and all below it. An element also declares the namespaces that it inherits, so that
/// it parses on its own.
pub fn write_node<T: Tree>(top: &Cursor<'_, T>, out: &mut impl Write) -> Result<()> {
    const FLUSH_AT: usize = 64 * 1024;
    let mut buffer = Vec::new();
    let mut next = Some(top.clone());
    while let Some(at) = next {
        write_opening(&at, at.depth() == top.depth(), &mut buffer)?;
        next = at.first_child()?;
        if at.kind() == Kind::Element {
            buffer.extend_from_slice(if next.is_some() { b">" } else { b"/>" });
        }
        let mut finished = &at;
        while let (None, Some(parent), true) =
            (&next, finished.parent(), finished.depth() > top.depth())
        {
            next = finished.next_sibling()?;
            if next.is_none() && parent.kind() == Kind::Element {
                append(&mut buffer, ["</", parent.label(), ">"]);
            }
            finished = parent;
        }
        if buffer.len() >= FLUSH_AT || next.is_none() {
            out.write_all(&buffer)?;
            buffer.clear();
        }
    }
    Ok(())
}

/// Writes a leaf, or a start tag without its `>`.
fn write_opening<T: Tree>(at: &Cursor<'_, T>, is_top: bool, out: &mut Vec<u8>) -> Result<()> {
    match (at.kind(), at.node()) {
        (Kind::Document, _) => {}
        (Kind::Element, Some(node)) => {
            append(out, ["<", at.label()]);
            let attributes = at.tree().attributes(node)?;
            for (prefix, uri) in at.namespaces().iter().filter(|&(p, _)| is_top && p != "xml") {
                let name = declaration_name(prefix);
                if attributes.iter().all(|own| own.0 != name) {
                    write_attribute(&name, uri, out);
                }
            }
            attributes.iter().for_each(|(name, value)| write_attribute(name, value, out));
        }
        (Kind::Comment, _) => write_comment(&at.string_value()?, out),
        (Kind::Instruction, _) => write_instruction(at.label(), &at.string_value()?, out),
        _ => escape_text(&at.string_value()?, out),
    }
    Ok(())
}

//! The three operations, and the conditions under which RFC 5261 refuses them.

use super::children::Piece;
use super::content::{Scopes, read_content};
use super::draft::{Draft, Slot, TOP, into_text};
use super::select::{Selector, Target};
use super::{refusal, scan};
use crate::dtd::Loader;
use crate::xml::{
    self, Event, Kind, Namespaces, NoDtd, Reader, Tag, declared_prefix, is_blank, is_name,
    split_name,
};
use crate::{Error, Result};

pub(super) struct Patcher<'a> {
    draft: &'a mut Draft,
    dtd: &'a Loader,
    selector: Selector,
}

enum Operation {
    Append,
    Prepend,
    AddBefore,
    AddAfter,
    /// Also adds a namespace, by the name of its declaration.
    AddAttribute(String),
    Replace,
    /// With the white space before it, and after it.
    Remove {
        before: bool,
        after: bool,
    },
}

fn parse_operation(tag: Tag<'_>) -> Result<Operation> {
    let name = split_name(tag.name).1;
    let known: &[&str] = match name {
        "add" => &["sel", "pos", "type"],
        "replace" => &["sel"],
        "remove" => &["sel", "ws"],
        _ => {
            let cause = format!("<{}> is not <add>, <replace> or <remove>", tag.name);
            return Err(refusal("invalid-patch-directive", cause));
        }
    };
    let mut plain = tag.attributes().map(|a| a.name).filter(|n| !n.contains(':') && *n != "xmlns");
    if let Some(other) = plain.find(|attribute| !known.contains(attribute)) {
        let error = refusal("invalid-diff-format", format!("<{name}> has no attribute `{other}`"));
        return Err(error.suggest(other, known.iter().copied()));
    }
    let invalid = |cause| Err(refusal("invalid-attribute-value", cause));
    Ok(match (name, tag.attribute("pos").or(tag.attribute("ws")), tag.attribute("type")) {
        ("add", None, Some(kind)) => {
            match (kind.strip_prefix('@'), kind.strip_prefix("namespace::")) {
                (Some(name), _) if is_name(name) => Operation::AddAttribute(name.to_owned()),
                (_, Some(prefix)) if is_name(prefix) && !prefix.contains(':') => {
                    Operation::AddAttribute(xml::declaration_name(prefix))
                }
                _ => return invalid("`type` is @name or namespace::prefix"),
            }
        }
        ("add", Some(_), Some(_)) => return invalid("`pos` does not go with `type`"),
        ("add", None, _) => Operation::Append,
        ("add", Some("prepend"), _) => Operation::Prepend,
        ("add", Some("before"), _) => Operation::AddBefore,
        ("add", Some("after"), _) => Operation::AddAfter,
        ("add", ..) => return invalid("`pos` is before, after or prepend"),
        ("replace", ..) => Operation::Replace,
        (_, ws @ (None | Some("before" | "after" | "both")), _) => Operation::Remove {
            before: matches!(ws, Some("before" | "both")),
            after: matches!(ws, Some("after" | "both")),
        },
        _ => return invalid("`ws` is before, after or both"),
    })
}

impl<'a> Patcher<'a> {
    pub fn new(draft: &'a mut Draft, dtd: &'a Loader) -> Self {
        Self { draft, dtd, selector: Selector::default() }
    }

    /// Reads and applies the operation that `reader` has just started.
    pub fn apply_operation(
        &mut self,
        reader: &mut Reader<NoDtd>,
        around: &Namespaces,
    ) -> Result<()> {
        let Event::Start(tag) = reader.event() else { return Ok(()) };
        let place = reader.place();
        let (operation, target, mut scopes) =
            self.prepare(tag, around).map_err(|error| reader.at_event(error))?;
        let content = read_content(reader, &scopes).map_err(|error| reader.at_event(error))?;
        self.perform(operation, &target, &mut scopes, &content).map_err(|error| error.at(place))
    }

    fn prepare(
        &mut self,
        tag: Tag<'_>,
        around: &Namespaces,
    ) -> Result<(Operation, Target, Scopes)> {
        let operation = parse_operation(tag)?;
        let patch = around.enter(tag.attributes().map(|a| (a.name, a.value)))?;
        let selector = tag.attribute("sel").ok_or_else(|| {
            refusal("invalid-diff-format", format!("<{}> needs the attribute `sel`", tag.name))
        })?;
        let target = self.selector.select(self.draft, selector, &patch)?;
        let scope = match operation {
            Operation::Append | Operation::Prepend | Operation::AddAttribute(_) => &target.inner,
            _ => &target.outer,
        };
        let scopes =
            Scopes { patch, target: scope.clone(), allows_unbound: self.dtd.has_doctype() };
        Ok((operation, target, scopes))
    }

    fn perform(
        &mut self,
        operation: Operation,
        target: &Target,
        scopes: &mut Scopes,
        content: &str,
    ) -> Result<()> {
        let is_property = matches!(target.kind, Kind::Attribute | Kind::Namespace);
        match (operation, target.slot) {
            (Operation::Remove { .. }, _) if !is_blank(content) => {
                Err(refusal("invalid-diff-format", "<remove> cannot have content"))
            }
            (operation @ (Operation::Append | Operation::Prepend), _) => {
                let list =
                    target.children(self.draft).ok_or_else(|| wrong_node("have children"))?;
                let children = self.draft.list(list);
                let index = match operation {
                    Operation::Append => children.len(),
                    _ => children.iter().position(|piece| piece.kind.is_some()).unwrap_or(0),
                };
                self.add(Slot { list, index }, content)
            }
            (_, None) => Err(refusal("invalid-xml-prolog-operation", "`/` is not an element")),
            (Operation::AddBefore | Operation::AddAfter, _) if is_property => {
                Err(wrong_node("have siblings"))
            }
            (Operation::AddBefore, Some(slot)) => self.add(slot, content),
            (Operation::AddAfter, Some(slot)) => {
                self.add(Slot { index: slot.index + 1, ..slot }, content)
            }
            (Operation::AddAttribute(name), Some(slot)) => {
                self.add_attribute(target, slot, scopes, &name, content)
            }
            (Operation::Replace, Some(slot)) if is_property => {
                self.change_attribute(target, slot, Some(content))
            }
            (Operation::Replace, Some(slot)) => self.replace(slot, target.kind, content),
            (Operation::Remove { before, after }, _)
                if (before || after) && (is_property || target.kind == Kind::Text) =>
            {
                let cause = "`ws` only goes with an element, a comment or an instruction";
                Err(refusal("invalid-whitespace-directive", cause))
            }
            (Operation::Remove { .. }, Some(slot)) if is_property => {
                self.change_attribute(target, slot, None)
            }
            (Operation::Remove { .. }, Some(slot))
                if slot.list == TOP && target.kind == Kind::Element =>
            {
                Err(refusal("invalid-root-element-operation", "the root cannot be removed"))
            }
            (Operation::Remove { before, after }, Some(slot)) => self.remove(slot, before, after),
        }
    }

    fn is_layout(&self, piece: &Piece) -> bool {
        matches!(piece.kind, Some(Kind::Text) | None) && is_blank(self.draft.text_of(piece))
    }

    fn add(&mut self, slot: Slot, content: &str) -> Result<()> {
        let mut pieces = self.draft.store_content(content);
        for piece in pieces.iter_mut().filter(|_| slot.list == TOP) {
            let cause = "only comments and instructions can stand beside the root";
            match piece.kind {
                Some(Kind::Element) => {
                    return Err(refusal("invalid-root-element-operation", cause));
                }
                Some(Kind::Text) if self.is_layout(piece) => piece.kind = None,
                Some(Kind::Text) => return Err(refusal("invalid-xml-prolog-operation", cause)),
                _ => {}
            }
        }
        self.draft.splice(slot, 0, &pieces);
        Ok(())
    }

    fn replace(&mut self, slot: Slot, kind: Kind, content: &str) -> Result<()> {
        let mut pieces = self.draft.store_content(content);
        pieces.retain(|piece| kind == Kind::Text || !self.is_layout(piece));
        match &pieces[..] {
            [] if kind == Kind::Text => {}
            [only] if only.kind == Some(kind) => {}
            _ => {
                let cause = "a node can only be replaced by one node of its own kind";
                return Err(refusal("invalid-node-types", cause));
            }
        }
        self.draft.splice(slot, 1, &pieces);
        Ok(())
    }

    fn remove(&mut self, slot: Slot, before: bool, after: bool) -> Result<()> {
        let sides =
            [(before, slot.index.checked_sub(1), "before"), (after, Some(slot.index + 1), "after")];
        for (_, index, side) in sides.into_iter().filter(|side| side.0) {
            let piece = index.and_then(|index| self.draft.get(Slot { index, ..slot }));
            if !piece.is_some_and(|piece| self.is_layout(piece)) {
                let cause = format!("there is no white space {side} the node");
                return Err(refusal("invalid-whitespace-directive", cause));
            }
        }
        let (before, after) = (usize::from(before), usize::from(after));
        self.draft.splice(Slot { index: slot.index - before, ..slot }, before + 1 + after, &[]);
        Ok(())
    }

    fn add_attribute(
        &mut self,
        target: &Target,
        slot: Slot,
        scopes: &mut Scopes,
        name: &str,
        content: &str,
    ) -> Result<()> {
        if target.kind != Kind::Element {
            return Err(wrong_node("have attributes"));
        }
        let mut declarations = Vec::new();
        let name = match declared_prefix(name) {
            Some(_) => name.to_owned(),
            None => scopes.translate(name, false, &mut declarations)?,
        };
        if target.find_attribute(self.draft, scopes.target.expand(&name, false)).is_some() {
            let cause = format!("the element has `{name}` already");
            return Err(refusal("invalid-attribute-value", cause).help("use <replace>"));
        }
        for (name, uri) in declarations {
            self.set_attribute(slot, &name, Some(&uri))?;
        }
        self.set_attribute(slot, &name, Some(&attribute_value(&name, content)?))
    }

    /// Gives the selected attribute or namespace a new value, or removes it.
    fn change_attribute(
        &mut self,
        target: &Target,
        slot: Slot,
        content: Option<&str>,
    ) -> Result<()> {
        let name = &target.attribute;
        if let Some(prefix) = declared_prefix(name) {
            if target.find_attribute(self.draft, ("", name)).is_none() {
                let cause = format!("`{name}` is not declared on this element itself");
                return Err(refusal("invalid-namespace-uri", cause));
            }
            let is_needed =
                content.is_none() && !prefix.is_empty() && target.outer.uri(prefix).is_none();
            if is_needed && self.draft.uses_prefix(slot, prefix)? {
                let cause = format!("the prefix `{prefix}` is still in use");
                return Err(refusal("invalid-namespace-prefix", cause));
            }
        }
        let value = content.map(|content| attribute_value(name, content)).transpose()?;
        self.set_attribute(slot, name, value.as_deref())
    }

    /// Writes the start tag at `slot` anew. A new attribute goes where the DTD's order puts it.
    fn set_attribute(&mut self, slot: Slot, name: &str, value: Option<&str>) -> Result<()> {
        let (span, _) = self.draft.open(slot).ok_or_else(|| wrong_node("have attributes"))?;
        let old = &self.draft.text[span];
        let (element, mut attributes) =
            (scan::label(old), scan::attributes(old).collect::<Vec<_>>());
        let declared = self.dtd.attributes(element);
        let rank = |name: &str| declared.iter().position(|attribute| attribute.name == name);
        let existing = attributes.iter().position(|attribute| attribute.0 == name);
        let later = || {
            attributes.iter().position(|other| rank(name).is_some() && rank(other.0) > rank(name))
        };
        let index = existing.or_else(later).unwrap_or(attributes.len());
        let mut escaped = Vec::new();
        xml::escape_attribute(value.unwrap_or(""), &mut escaped);
        let escaped = into_text(escaped)?;
        let replaced = index..index + usize::from(existing.is_some());
        attributes.splice(replaced, value.map(|_| (name, escaped.as_str())));
        let parts =
            attributes.into_iter().flat_map(|(name, value)| [" ", name, "=\"", value, "\""]);
        let tag: String = ["<", element].into_iter().chain(parts).collect();
        let span = self.draft.store(&tag);
        if let Some(piece) = self.draft.list(slot.list).get_mut(slot.index) {
            piece.span = span;
        }
        if declared_prefix(name).is_some() {
            self.selector.forget_names();
        }
        Ok(())
    }
}

fn wrong_node(ability: &str) -> Error {
    refusal("invalid-node-types", format!("the selected node cannot {ability}"))
}

fn attribute_value(name: &str, content: &str) -> Result<String> {
    if content.contains('<') {
        return Err(refusal("invalid-node-types", format!("the value of `{name}` must be text")));
    }
    if content.is_empty() && declared_prefix(name).is_some_and(|prefix| !prefix.is_empty()) {
        return Err(refusal("invalid-namespace-uri", format!("`{name}` cannot be empty")));
    }
    Ok(scan::unescape(content).into_owned())
}

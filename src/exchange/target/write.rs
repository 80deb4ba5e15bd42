//! Writes a solution, and checks what only the values can decide: attribute types, `ID` and `IDREF`.

use hashbrown::HashSet;

use super::complete::Outline;
use super::conflict::{Conflict, Fault, Outcome};
use super::instance::{Instance, NodeId};
use super::values::{Cell, NO_FRAGMENT, Value};
use crate::dtd::{AttributeDecl, AttributeDefault, AttributeKind, Content, State};
use crate::exchange::model::only_value;
use crate::exchange::setting::syntax::Field;
use crate::exchange::symbols::Symbols;
use crate::exchange::{Nulls, Report};
use crate::xml;

const MAX_BYTES: usize = 4_000_000_000;
const READ_AHEAD: usize = 256;

pub struct Writer<'w, 'a> {
    instance: &'w mut Instance<'a>,
    symbols: &'w Symbols,
    nulls: Nulls,
    pretty: bool,
    out: Vec<u8>,
    open: Vec<Open>,
    /// The number in each null's label, or 0. They count in document order.
    labels: Vec<u32>,
    last_label: u32,
    ids: HashSet<String>,
    references: Vec<(String, NodeId, Cell)>,
    report: Report,
}

struct Open {
    node: NodeId,
    state: State,
    content_start: usize,
    indents: bool,
}

impl<'w, 'a> Writer<'w, 'a> {
    /// `report` counts the fragments; this adds what came after.
    pub fn new(
        instance: &'w mut Instance<'a>,
        symbols: &'w Symbols,
        nulls: Nulls,
        pretty: bool,
        report: Report,
    ) -> Self {
        let (out, open, labels, ids, references) = Default::default();
        Self {
            instance,
            symbols,
            nulls,
            pretty,
            out,
            open,
            labels,
            last_label: 0,
            ids,
            references,
            report,
        }
    }

    pub fn write(mut self, prolog: &str, outline: &Outline) -> Outcome<(Vec<u8>, Report)> {
        self.check_size_of_values(outline)?;
        self.out.extend(prolog.as_bytes());
        for (index, &(node, depth)) in outline.iter().enumerate() {
            if index % READ_AHEAD == 0 {
                self.read_ahead(&outline[index..outline.len().min(index + READ_AHEAD)]);
            }
            self.close_down_to(depth as usize);
            self.element(node, outline.get(index + 1).is_none_or(|next| next.1 <= depth))?;
            if self.out.len() > MAX_BYTES {
                return Err(Conflict::new(node, Fault::TooLong(MAX_BYTES)));
            }
        }
        self.close_down_to(0);
        self.out.push(b'\n');
        if let Some((name, node, cell)) =
            self.references.into_iter().find(|it| !self.ids.contains(&it.0))
        {
            let message = format!("an IDREF is '{name}', but no element has that ID");
            return Err(Conflict::new(node, Fault::Invalid(message, cell)));
        }
        self.report.nulls_resolved = self.report.nulls_made - self.report.nulls_left;
        Ok((self.out, self.report))
    }

    /// A join can repeat a long text any number of times. That is refused before it fills the memory.
    fn check_size_of_values(&mut self, outline: &Outline) -> Outcome<()> {
        if self.symbols.longest().saturating_mul(self.instance.cells.len()) <= MAX_BYTES {
            return Ok(());
        }
        let mut bytes = 0;
        for &(node, _) in outline {
            for slot in 0..self.instance.model.slots(self.instance.node(node).element).len() {
                let value = self.instance.resolved(self.instance.cell_at(node, slot)).value;
                bytes += value.constant().map_or(0, |symbol| self.symbols.text(symbol).len());
            }
            if bytes > MAX_BYTES {
                return Err(Conflict::new(node, Fault::TooLong(MAX_BYTES)));
            }
        }
        Ok(())
    }

    /// Regrouping scatters nodes, cells and texts, so each step from one to the next misses the
    /// cache. In short loops the processor waits for many of those misses at once.
    fn read_ahead(&self, coming: &[(NodeId, u32)]) {
        let instance = &*self.instance;
        let slots = |node| instance.model.slots(instance.node(node).element).len();
        let spans: Vec<_> =
            coming.iter().map(|&(node, _)| (instance.cell_at(node, 0), slots(node))).collect();
        let cells = spans.iter().flat_map(|&(first, count)| &instance.cells[first..first + count]);
        self.symbols
            .read_ahead(&cells.filter_map(|cell| cell.value.constant()).collect::<Vec<_>>());
    }

    fn new_line(&mut self) {
        self.out.push(b'\n');
        self.out.resize(self.out.len() + 2 * self.open.len(), b' ');
    }

    fn close_down_to(&mut self, depth: usize) {
        while let Some(open) = (self.open.len() > depth).then(|| self.open.pop()).flatten() {
            if open.content_start == self.out.len() {
                self.out.pop();
                self.out.extend(b"/>");
                continue;
            }
            if open.indents {
                self.new_line();
            }
            self.out.extend(b"</");
            self.out
                .extend(self.instance.model.name(self.instance.node(open.node).element).as_bytes());
            self.out.push(b'>');
        }
    }

    /// What a slot holds for a reader, if anything. A needed value that nothing gave is a new null.
    fn value(&mut self, node: NodeId, slot: Option<usize>, is_needed: bool) -> Option<Cell> {
        let own = slot
            .map_or(Cell::ABSENT, |slot| self.instance.cells[self.instance.cell_at(node, slot)]);
        let mut cell = self.instance.nulls.resolve(own);
        if own.origin == NO_FRAGMENT {
            if cell.value.constant().is_none() && !is_needed {
                return None;
            } else if cell.value == Value::ABSENT {
                cell = self.instance.nulls.fresh(NO_FRAGMENT);
            }
            self.report.nulls_made += 1;
        }
        Some(cell)
    }

    /// A label that no value of the sources has.
    fn label(&mut self, null: usize) -> String {
        self.labels.resize(self.instance.nulls.len(), 0);
        if self.labels[null] == 0 {
            self.last_label += 1;
            while self.symbols.contains(&format!("_:n{}", self.last_label)) {
                self.last_label += 1;
            }
            self.labels[null] = self.last_label;
            self.report.nulls_left += 1;
        }
        match self.nulls {
            Nulls::Label => format!("_:n{}", self.labels[null]),
            Nulls::Omit | Nulls::Empty => String::new(),
        }
    }

    fn element(&mut self, node: NodeId, is_leaf: bool) -> Outcome<()> {
        let (model, element) = (self.instance.model, self.instance.node(node).element);
        let (declaration, start) = (model.declaration(element), self.out.len());
        let is_indented = self.open.last().map(|parent| parent.indents);
        if is_indented == Some(true) {
            self.new_line();
        }
        self.out.push(b'<');
        self.out.extend(declaration.name.as_bytes());
        let name_end = self.out.len();
        declaration.attributes.iter().try_for_each(|attribute| self.attribute(node, attribute))?;
        let is_bare = is_leaf && self.out.len() == name_end;
        self.out.push(b'>');
        let content_start = self.out.len();

        let slots = model.slots(element);
        let slot = slots.iter().position(|slot| slot.field == Field::Text);
        let text = self.value(node, slot, slot.is_some_and(|slot| slots[slot].is_constrained));
        if let Some(symbol) = text.and_then(|cell| cell.value.constant()) {
            xml::escape_text(self.symbols.text(symbol), &mut self.out);
        }
        let null = text.and_then(|cell| cell.value.null());
        if let Some(label) = null.map(|null| self.label(null)) {
            self.out.extend(label.as_bytes());
        }
        if let Some(parent) = self.open.last_mut() {
            let content = model.content(self.instance.node(parent.node).element);
            let next = content.next(parent.state, element).unwrap_or(parent.state);
            if self.nulls == Nulls::Omit
                && null.is_some()
                && is_bare
                && content.covers(parent.state, next)
            {
                self.out.truncate(start);
                return Ok(());
            }
            parent.state = next;
            self.report.nodes_before += u64::from(self.instance.node(node).origin == NO_FRAGMENT);
        }
        self.report.nodes_after += 1;
        let is_element_only = matches!(declaration.content, Content::Children(_));
        let indents = self.pretty && is_element_only && is_indented != Some(false);
        self.open.push(Open { node, state: 0, content_start, indents });
        Ok(())
    }

    fn attribute(&mut self, node: NodeId, attribute: &AttributeDecl) -> Outcome<()> {
        let (model, name) = (self.instance.model, &attribute.name);
        let slots = model.slots(self.instance.node(node).element);
        let slot =
            slots.iter().position(|slot| matches!(&slot.field, Field::Attribute(it) if it == name));
        let is_required = attribute.default == AttributeDefault::Required;
        let only = only_value(attribute).filter(|_| attribute.default != AttributeDefault::Implied);
        let Some(cell) = self.value(node, slot, is_required && only.is_none()) else {
            only.into_iter().for_each(|only| xml::write_attribute(name, only, &mut self.out));
            return Ok(());
        };
        let invalid = |message| Err(Conflict::new(node, Fault::Invalid(message, cell)));
        let label = cell.value.null().map(|null| self.label(null));
        let value = label
            .as_deref()
            .or(cell.value.constant().map(|it| self.symbols.text(it)))
            .unwrap_or("");
        match attribute.check(value, &model.dtd) {
            _ if label.is_some() && self.nulls == Nulls::Omit && !is_required => return Ok(()),
            _ if label.is_some() && self.nulls == Nulls::Omit => {
                return invalid(format!("@{name} is #REQUIRED, but its value is not known"));
            }
            Err(fault) if label.is_some() => {
                return invalid(format!(
                    "@{name} is not known, and '{value}' in its place {fault}"
                ));
            }
            Err(fault) => return invalid(format!("@{name} is '{value}', which {fault}")),
            Ok(()) => xml::write_attribute(name, value, &mut self.out),
        }
        match attribute.kind {
            AttributeKind::Id if !self.ids.insert(value.to_owned()) => {
                return invalid(format!(
                    "@{name} is an ID, but an earlier element has '{value}' too"
                ));
            }
            AttributeKind::Idref | AttributeKind::Idrefs => {
                self.references.extend(value.split(' ').map(|name| (name.to_owned(), node, cell)));
            }
            _ => {}
        }
        Ok(())
    }
}

//! Why there is no solution, in the user's terms.
//!
//! ```text
//! error: there is no solution: @year would be both '1998' and '2001'
//!   ┌─ writers.xchg:9:1
//!  9│ key /writers/writer: work (@type, @title);
//!   = two <work> agree on @type = 'paper', @title = 'Joins', so they are one node
//!   = at /writers/writer[@name = 'Ada']/work[@type = 'paper'][@title = 'Joins']
//!   = '1998' is from /staff/paper[1] in staff.xml, by the dependency at line 4
//!   = '2001' is from /staff/paper[7] in staff.xml, by the dependency at line 4
//! ```

use super::arrange::Misfit;
use super::instance::{Instance, NodeId};
use super::values::{Cell, NO_FRAGMENT, Value};
use crate::exchange::model::ElementId;
use crate::exchange::source::{Bindings, Sources};
use crate::exchange::symbols::Symbols;
use crate::view::tuple;
use crate::{Error, ErrorKind};

pub type Outcome<T> = Result<T, Box<Conflict>>;

pub struct Conflict {
    node: NodeId,
    fault: Fault,
    cause: Option<Cause>,
}

pub enum Fault {
    /// Two constants for one slot of the node, or for the sides of an equality.
    Clash(Option<usize>, [Cell; 2]),
    Misfit(Misfit),
    KeyAgainstDtd,
    Invalid(String, Cell),
    TooLarge(usize),
    TooLong(usize),
}

#[derive(Clone, Copy)]
pub enum Cause {
    /// A constraint, and one of the nodes that it was applied to.
    Constraint(usize, NodeId),
    /// The offset of a target equality.
    Equality(usize),
}

impl Conflict {
    pub fn new(node: NodeId, fault: Fault) -> Box<Self> {
        Box::new(Self { node, fault, cause: None })
    }

    pub fn because(mut self: Box<Self>, cause: Cause) -> Box<Self> {
        self.cause = Some(cause);
        self
    }
}

pub struct Explainer<'e, 'a> {
    pub instance: &'e mut Instance<'a>,
    pub sources: &'e Sources<'e>,
    /// Those of each rule. Fragments are numbered through all of them.
    pub bindings: &'e [Bindings],
    pub symbols: &'e mut Symbols,
}

impl Explainer<'_, '_> {
    pub fn explain(&mut self, conflict: Conflict) -> Error {
        let Conflict { node, fault, cause } = conflict;
        let (node, model) = (self.instance.current(node), self.instance.model);
        let element = self.instance.node(node).element;
        let declaration = model.declaration(element);
        let name = &declaration.name;
        let none = |reason: String| {
            Error::new(ErrorKind::Invalid, format!("there is no solution: {reason}"))
        };
        let limit = |message: String| Error::new(ErrorKind::Limit, message);
        let mut origins: Vec<(String, Cell)> = Vec::new();
        let mut error = match &fault {
            Fault::Clash(slot, cells) => {
                let [one, other] = cells.map(|cell| self.show(cell.value));
                origins.extend([(one.clone(), cells[0]), (other.clone(), cells[1])]);
                none(match slot.map(|slot| &model.slots(element)[slot].field) {
                    Some(field) => format!("{field} of <{name}> would be both {one} and {other}"),
                    None => format!("{one} would have to equal {other}"),
                })
            }
            Fault::Misfit(Misfit::Exclusion(one, other)) => {
                origins.extend(
                    [one, other].into_iter().flat_map(|&it| self.children_named(node, it, 1)),
                );
                let (one, other) = (model.name(*one), model.name(*other));
                none(format!(
                    "<{name}> would have both <{one}> and <{other}>, which exclude each other"
                ))
            }
            Fault::Misfit(Misfit::TooMany(child, room)) => {
                origins.extend(self.children_named(node, *child, *room as usize + 1));
                none(format!("<{name}> would have more than {room} <{}>", model.name(*child)))
            }
            Fault::Misfit(Misfit::NoOrder) => {
                none(format!("no valid content of <{name}> has all its children"))
            }
            Fault::KeyAgainstDtd => none(format!("<{name}> needs children that a key makes one")),
            Fault::Misfit(Misfit::SearchLimit) => {
                limit(format!("the search for an order of the children of <{name}> was given up"))
            }
            Fault::Invalid(message, cell) => {
                origins.extend(cell.value.constant().map(|_| (self.show(cell.value), *cell)));
                Error::new(ErrorKind::Invalid, format!("<{name}> would be invalid: {message}"))
            }
            Fault::TooLarge(most) => {
                return limit(format!("the target has more than {most} nodes before merging"))
                    .help("raise --max-nodes");
            }
            Fault::TooLong(most) => {
                return limit(format!("the target is larger than {most} bytes"));
            }
        };
        let is_about_children = matches!(fault, Fault::Misfit(_) | Fault::KeyAgainstDtd);
        error = match cause.or_else(|| is_about_children.then(|| self.key_above(node)).flatten()) {
            Some(cause) => self.blame(error, cause),
            None => error.at(declaration.place.clone()),
        };
        if is_about_children {
            error = error.note(format!("the DTD says <!ELEMENT {name} {}>", declaration.content));
        } else if matches!(fault, Fault::Clash(Some(_), _)) && cause.is_none() {
            error = error.note(format!("the DTD allows only one <{name}> here"));
        }
        error = error.note(format!("at {}", self.path(node)));
        for (subject, cell) in origins {
            error = error.note(format!("{subject} is from {}", self.origin(cell)));
        }
        match fault {
            Fault::Invalid(_, cell) if cell.value.null().is_some() => {
                error.help("give it a value in the setting, or try another --nulls")
            }
            _ => error,
        }
    }

    fn show(&self, value: Value) -> String {
        value
            .constant()
            .map_or("the same null".to_owned(), |it| tuple::show(Some(self.symbols.text(it))))
    }

    fn children_named(&self, node: NodeId, element: ElementId, most: usize) -> Vec<(String, Cell)> {
        let nodes = self.instance.children(node).map(|child| self.instance.node(child));
        let subject = format!("a <{}>", self.instance.model.name(element));
        let named = nodes.filter(|child| child.element == element).take(most);
        named
            .map(|child| (subject.clone(), Cell { origin: child.origin, ..Cell::ABSENT }))
            .collect()
    }

    /// The key that merged `node`, or a node above it of which it is an only child.
    fn key_above(&mut self, mut node: NodeId) -> Option<Cause> {
        while self.instance.node(node).is_single {
            node = self.instance.parent(node)?;
        }
        let (element, has_merged) =
            (self.instance.node(node).element, self.instance.node(node).has_merged);
        let key = self.sources.setting.constraints.iter().position(|it| {
            it.result.is_none()
                && it.target.last() == Some(&element)
                && it
                    .fields
                    .iter()
                    .all(|field| self.instance.value_of(node, field) != Value::ABSENT)
        });
        key.filter(|_| has_merged).map(|key| Cause::Constraint(key, node))
    }

    fn blame(&mut self, error: Error, cause: Cause) -> Error {
        let setting = self.sources.setting;
        let (constraint, node) = match cause {
            Cause::Equality(at) => return error.at(setting.source.place(at)),
            Cause::Constraint(index, node) => (&setting.constraints[index], node),
        };
        let values: Vec<Value> =
            constraint.fields.iter().map(|it| self.instance.value_of(node, it)).collect();
        let fields = constraint.written.fields.iter().zip(values);
        let agreed: Vec<String> =
            fields.map(|(path, value)| format!("{path} = {}", self.show(value))).collect();
        let agreed = if agreed.is_empty() { "their context".to_owned() } else { agreed.join(", ") };
        let name = self.instance.model.name(self.instance.node(node).element);
        error.at(setting.source.place(constraint.written.whole.at)).note(match &constraint.result {
            None => format!("two <{name}> agree on {agreed}, so they are one node"),
            Some(result) if result.constant.is_some() => format!("a <{name}> has {agreed}"),
            Some(_) => format!("two <{name}> agree on {agreed}"),
        })
    }

    /// The way to a node, with the first known values of each element on it.
    fn path(&mut self, node: NodeId) -> String {
        let (mut path, mut next) = (String::new(), Some(node));
        while let Some(node) = next {
            let (model, element) = (self.instance.model, self.instance.node(node).element);
            let known = model.slots(element).iter().enumerate().filter_map(|(index, slot)| {
                let value = self.instance.resolved(self.instance.cell_at(node, index)).value;
                value.constant().map(|_| format!("[{} = {}]", slot.field, self.show(value)))
            });
            path = format!("/{}{}{path}", model.name(element), known.take(2).collect::<String>());
            next = self.instance.parent(node);
        }
        path
    }

    fn origin(&mut self, cell: Cell) -> String {
        let (setting, mut row) = (self.sources.setting, cell.origin as usize);
        for (rule, bindings) in
            setting.rules.iter().zip(self.bindings).filter(|_| cell.origin != NO_FRAGMENT)
        {
            if row >= bindings.rows.len() {
                row -= bindings.rows.len();
                continue;
            }
            let witnesses = self.sources.witnesses(rule, bindings, row, self.symbols);
            let gave_it =
                |values: &[u32]| cell.value.constant().is_some_and(|it| values.contains(&it));
            let is_known = witnesses.iter().any(|it| gave_it(&it.values));
            let places = witnesses.into_iter().filter(|it| !is_known || gave_it(&it.values));
            let places = places.map(|it| it.place).collect::<Vec<_>>().join(" and ");
            let line = setting.source.place(rule.dependency.whole.at).line;
            return format!(
                "{places}{}the dependency at line {line}",
                if places.is_empty() { "" } else { ", by " }
            );
        }
        "a constraint's right side, or the DTD".to_owned()
    }
}

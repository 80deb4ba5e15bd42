//! A DTD as tables over numbered elements: what can follow what, how often, and at what cost.

use std::sync::OnceLock;

use foldhash::HashMap;

use super::setting::syntax::Field;
use super::symbols::{Symbol, Symbols};
use crate::dtd::{
    AttributeDecl, AttributeDefault, AttributeKind, Content, Dtd, ElementDecl, Particle, Repeat,
    State, Term,
};

pub type ElementId = u32;

/// The cost of an element that no finite document can hold.
pub const ENDLESS: u64 = u64::MAX;
/// An element that needs a value which no null can stand for is added only if nothing else will do.
const COST_OF_A_GUESS: u64 = 1_000_000;
const UNBOUNDED: u8 = u8::MAX;
/// A bound only prunes the search, so a large one may as well be none.
const LARGEST_BOUND: u8 = 32;

pub struct Model {
    pub dtd: Dtd,
    /// What messages call the DTD.
    pub file: String,
    elements: Vec<Element>,
    numbers: HashMap<String, ElementId>,
    costs: OnceLock<Vec<u64>>,
    sizes: OnceLock<Vec<u64>>,
}

struct Element {
    declaration: ElementDecl,
    slots: Vec<Slot>,
    content: OnceLock<ContentTable>,
}

/// Room for a value in each node of an element. Only what the setting mentions has any.
pub struct Slot {
    pub field: Field,
    /// Whether a key or a functional dependency reads it.
    pub is_constrained: bool,
    /// What a reader sees if the attribute is left out, or the only value that it can have.
    pub default: Option<Symbol>,
    pub has_no_choice: bool,
    /// Whether a reader finds a value for it even if the setting gives none.
    pub is_seen_unwritten: bool,
}

pub struct ContentTable {
    /// The elements that the content model names.
    pub children: Vec<ElementId>,
    pub moves: Vec<Vec<(ElementId, State)>>,
    pub accepts: Vec<bool>,
    columns: HashMap<ElementId, usize>,
    /// For each state, how often each of `children` can still come.
    bounds: Vec<Vec<u8>>,
}

/// The one value that the DTD leaves for an attribute, if so.
pub fn only_value(attribute: &AttributeDecl) -> Option<&str> {
    match (&attribute.default, &attribute.kind) {
        (AttributeDefault::Fixed(value), _) => Some(value),
        (_, AttributeKind::Enumeration(values)) if values.len() == 1 => Some(&values[0]),
        _ => None,
    }
}

impl Model {
    pub fn new(dtd: Dtd, file: &str) -> Self {
        let element = |it: &ElementDecl| Element {
            declaration: it.clone(),
            slots: Vec::new(),
            content: OnceLock::new(),
        };
        let elements = dtd.elements().map(element).collect();
        let numbers = dtd.elements().map(|it| it.name.clone()).zip(0..).collect();
        Self {
            dtd,
            file: file.to_owned(),
            elements,
            numbers,
            costs: OnceLock::new(),
            sizes: OnceLock::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.elements.len()
    }

    pub fn find(&self, name: &str) -> Option<ElementId> {
        self.numbers.get(name).copied()
    }

    pub fn declaration(&self, element: ElementId) -> &ElementDecl {
        &self.elements[element as usize].declaration
    }

    pub fn name(&self, element: ElementId) -> &str {
        &self.declaration(element).name
    }

    pub fn slots(&self, element: ElementId) -> &[Slot] {
        &self.elements[element as usize].slots
    }

    /// The slot for `field`, which is made if there is none.
    pub fn slot(&mut self, element: ElementId, field: &Field, symbols: &mut Symbols) -> usize {
        let Element { declaration, slots, .. } = &mut self.elements[element as usize];
        slots.iter().position(|slot| slot.field == *field).unwrap_or_else(|| {
            let is_it =
                |it: &&AttributeDecl| matches!(field, Field::Attribute(name) if *name == it.name);
            let attribute = declaration.attributes.iter().find(is_it);
            let only = attribute.and_then(only_value);
            let default = only.or(attribute.and_then(|it| it.default.value()));
            slots.push(Slot {
                field: field.clone(),
                is_constrained: false,
                default: default.map(|value| symbols.intern(value)),
                has_no_choice: only.is_some(),
                is_seen_unwritten: attribute
                    .is_none_or(|it| it.default != AttributeDefault::Implied),
            });
            slots.len() - 1
        })
    }

    pub fn constrain(&mut self, element: ElementId, slot: usize) {
        self.elements[element as usize].slots[slot].is_constrained = true;
    }

    pub fn content(&self, element: ElementId) -> &ContentTable {
        let Element { declaration, content, .. } = &self.elements[element as usize];
        content.get_or_init(|| ContentTable::new(self, declaration))
    }

    /// For each element, the cost of its cheapest valid subtree.
    pub fn costs(&self) -> &[u64] {
        self.costs.get_or_init(|| self.least_costs(COST_OF_A_GUESS))
    }

    /// For each element, the size of its smallest valid subtree.
    pub fn sizes(&self) -> &[u64] {
        self.sizes.get_or_init(|| self.least_costs(1))
    }

    fn least_costs(&self, cost_of_a_guess: u64) -> Vec<u64> {
        let (mut costs, mut changed) = (vec![ENDLESS; self.len()], true);
        while std::mem::take(&mut changed) {
            for (index, element) in self.elements.iter().enumerate().rev() {
                let cost = self.cost_of(&element.declaration, &costs, cost_of_a_guess);
                changed |= std::mem::replace(&mut costs[index], cost) != cost;
            }
        }
        costs
    }

    fn cost_of(&self, declaration: &ElementDecl, costs: &[u64], cost_of_a_guess: u64) -> u64 {
        use AttributeKind::{Cdata, Id, Nmtoken, Nmtokens};
        let needs_a_guess = declaration.attributes.iter().any(|it| {
            it.default == AttributeDefault::Required
                && !matches!(it.kind, Cdata | Id | Nmtoken | Nmtokens)
                && only_value(it).is_none()
        });
        let inside = match &declaration.content {
            Content::Children(particle) => self.least_cost(particle, costs),
            _ => 0,
        };
        inside.saturating_add(if needs_a_guess { cost_of_a_guess } else { 1 })
    }

    fn least_cost(&self, particle: &Particle, costs: &[u64]) -> u64 {
        let of = |part| self.least_cost(part, costs);
        match &particle.term {
            _ if matches!(particle.repeat, Repeat::Optional | Repeat::Star) => 0,
            Term::Name(name) => self.find(name).map_or(ENDLESS, |it| costs[it as usize]),
            Term::Sequence(parts) => parts.iter().map(of).fold(0, u64::saturating_add),
            Term::Choice(parts) => parts.iter().map(of).min().unwrap_or(ENDLESS),
        }
    }
}

impl ContentTable {
    fn new(model: &Model, declaration: &ElementDecl) -> Self {
        let automaton = &declaration.automaton;
        let states = 0..automaton.states() as State;
        let moves_from = |state| {
            let step = |name| model.find(name).zip(automaton.next(state, name));
            automaton.expected(state).into_iter().filter_map(step).collect::<Vec<_>>()
        };
        let moves: Vec<_> = states.clone().map(moves_from).collect();
        let (mut children, mut columns) = (Vec::new(), HashMap::default());
        for &(child, _) in moves.iter().flatten() {
            columns.entry(child).or_insert_with(|| {
                children.push(child);
                children.len() - 1
            });
        }
        let (mut bounds, mut changed) = (vec![vec![0_u8; children.len()]; moves.len()], true);
        while std::mem::take(&mut changed) {
            for (state, moves) in moves.iter().enumerate().rev() {
                let mut row = bounds[state].clone();
                for (child, next) in moves {
                    let (after, column) = (&bounds[*next as usize], columns[child]);
                    row.iter_mut().zip(after).for_each(|(own, after)| *own = (*own).max(*after));
                    let is_bounded = *next as usize != state && after[column] < LARGEST_BOUND;
                    row[column] =
                        row[column].max(if is_bounded { after[column] + 1 } else { UNBOUNDED });
                }
                changed |= row != bounds[state];
                bounds[state] = row;
            }
        }
        let accepts = states.map(|state| automaton.accepts(state)).collect();
        Self { children, moves, accepts, columns, bounds }
    }

    pub fn next(&self, state: State, child: ElementId) -> Option<State> {
        self.moves[state as usize].iter().find(|step| step.0 == child).map(|step| step.1)
    }

    /// How often `child` can come after `state`, at most.
    pub fn room(&self, state: State, child: ElementId) -> u32 {
        match self.columns.get(&child).map_or(0, |&column| self.bounds[state as usize][column]) {
            UNBOUNDED => u32::MAX,
            bound => bound.into(),
        }
    }

    pub fn is_single(&self, child: ElementId) -> bool {
        self.room(0, child) == 1
    }

    /// Whether no content has both.
    pub fn excludes(&self, one: ElementId, other: ElementId) -> bool {
        let leads_to_both = |&(child, next): &(ElementId, State)| {
            (child == one && self.room(next, other) > 0)
                || (child == other && self.room(next, one) > 0)
        };
        one != other && !self.moves.iter().flatten().any(leads_to_both)
    }

    /// Whether all that can follow `later` can follow `earlier` too, and leads to the same states.
    pub fn covers(&self, earlier: State, later: State) -> bool {
        let (earlier, later) = (earlier as usize, later as usize);
        self.accepts[earlier] >= self.accepts[later]
            && (earlier == later
                || self.moves[later].iter().all(|it| self.moves[earlier].contains(it)))
    }
}

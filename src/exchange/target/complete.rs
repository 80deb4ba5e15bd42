//! Orders each node's children, and adds the least that the DTD requires.
//!
//! This waits until merging is done, since an element added for one side of a choice would exclude
//! the other, which a merge may bring. What is added may lead to more merges; it is then taken out
//! again, and added anew.

use hashbrown::HashMap;

use super::arrange::{Run, arrange};
use super::conflict::{Conflict, Fault, Outcome};
use super::instance::{Instance, NodeId, ROOT};
use super::settle::settle;
use super::values::{Cell, NO_FRAGMENT};
use crate::exchange::model::ElementId;
use crate::exchange::setting::Constraint;

/// The nodes in document order, each with its depth.
pub type Outline = Vec<(NodeId, u32)>;

type Bag = Vec<(ElementId, u32)>;

#[derive(Default)]
struct Completer {
    plans: HashMap<(ElementId, Bag), Vec<Run>>,
    keeps_added: bool,
    /// The first node that lacked a child in this pass.
    extended: Option<NodeId>,
    has_set_defaults: bool,
}

/// Brings the canonical instance to a solution.
pub fn solve(instance: &mut Instance<'_>, constraints: &[Constraint]) -> Outcome<Outline> {
    let mut completer = Completer::default();
    settle(instance, constraints)?;
    loop {
        let outline = completer.pass(instance)?;
        if let Some(node) = completer.extended.filter(|_| completer.keeps_added) {
            return Err(Conflict::new(node, Fault::KeyAgainstDtd));
        }
        let before = (instance.merges, instance.merges_of_data);
        if completer.extended.is_some() || completer.has_set_defaults {
            settle(instance, constraints)?;
        }
        if instance.merges == before.0 {
            return Ok(outline);
        }
        completer.keeps_added = instance.merges_of_data == before.1;
    }
}

impl Completer {
    fn pass(&mut self, instance: &mut Instance<'_>) -> Outcome<Outline> {
        (self.extended, self.has_set_defaults) = (None, false);
        let (mut outline, mut pending, mut children) = (Vec::new(), vec![(ROOT, 0)], Vec::new());
        while let Some((node, depth)) = pending.pop() {
            outline.push((node, depth));
            self.set_defaults(instance, node)?;
            children.clear();
            children.extend(instance.children(node));
            let count = children.len();
            children
                .retain(|&child| self.keeps_added || instance.node(child).origin != NO_FRAGMENT);
            if children.len() < count {
                instance.keep_children(node, &children);
            }
            // Nodes are numbered as they were made: by binding, and then as the pattern has them.
            children.sort();
            let content = instance.model.content(instance.node(node).element);
            let end = children
                .iter()
                .try_fold(0, |state, &it| content.next(state, instance.node(it).element));
            if !end.is_some_and(|state| content.accepts[state as usize]) {
                children = self.rearrange(instance, node, children)?;
            }
            pending.extend(children.iter().rev().map(|&child| (child, depth + 1)));
        }
        Ok(outline)
    }

    /// A reader sees an attribute's default, so constraints have to hold with it.
    fn set_defaults(&mut self, instance: &mut Instance<'_>, node: NodeId) -> Outcome<()> {
        for (index, slot) in instance.model.slots(instance.node(node).element).iter().enumerate() {
            let Some(default) = slot.default else { continue };
            let cell = instance.cell_at(node, index);
            let is_given = instance.cells[cell].origin != NO_FRAGMENT;
            let is_due = if is_given {
                slot.has_no_choice
            } else {
                slot.is_constrained && slot.is_seen_unwritten
            };
            if is_due && instance.resolved(cell).value.constant().is_none() {
                instance.set(node, index, Cell::constant(default, NO_FRAGMENT))?;
                self.has_set_defaults = true;
            }
        }
        Ok(())
    }

    fn rearrange(
        &mut self,
        instance: &mut Instance<'_>,
        node: NodeId,
        mut given: Vec<NodeId>,
    ) -> Outcome<Vec<NodeId>> {
        let (model, element) = (instance.model, instance.node(node).element);
        let name = |&child: &NodeId| instance.node(child).element;
        given.sort_by_key(name);
        let mut queues: Vec<(ElementId, &[NodeId])> =
            given.chunk_by(|a, b| name(a) == name(b)).map(|same| (name(&same[0]), same)).collect();
        let key = (
            element,
            queues.iter().map(|(name, same)| (*name, same.len() as u32)).collect::<Bag>(),
        );
        let runs = match self.plans.entry(key) {
            hashbrown::hash_map::Entry::Occupied(entry) => entry.into_mut(),
            hashbrown::hash_map::Entry::Vacant(entry) => {
                let runs = arrange(model.content(element), model.costs(), &entry.key().1);
                entry.insert(runs.map_err(|misfit| Conflict::new(node, Fault::Misfit(misfit)))?)
            }
        };
        let mut children = Vec::with_capacity(given.len() + 1);
        for &run in runs.iter() {
            match run {
                Run::Given(name, count) => {
                    let queue = queues.iter_mut().find(|queue| queue.0 == name);
                    children.extend(
                        queue
                            .and_then(|queue| queue.1.split_off(..count as usize))
                            .unwrap_or_default(),
                    );
                }
                Run::Added(child) => {
                    self.extended.get_or_insert(node);
                    let is_single = model.content(element).is_single(child);
                    children.push(instance.add(node, child, is_single, NO_FRAGMENT)?);
                }
            }
        }
        Ok(children)
    }
}

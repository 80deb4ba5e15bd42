//! The target document while it is being made: an unordered tree whose nodes can merge.
//!
//! A node keeps the children that may occur only once apart from the others. So merging two nodes
//! looks at those few, and joins the lists of the rest in one step.

use super::conflict::{Cause, Conflict, Fault, Outcome};
use super::values::{Cell, NO_FRAGMENT, Nulls, Value};
use crate::exchange::model::{ElementId, Model};
use crate::exchange::setting::Field;

pub type NodeId = u32;

pub const ROOT: NodeId = 0;
const NONE: NodeId = NodeId::MAX;

pub struct Node {
    pub element: ElementId,
    /// The fragment that it came from. Without one, it is there only for the DTD's sake.
    pub origin: u32,
    pub is_single: bool,
    /// Whether it stands for several nodes.
    pub has_merged: bool,
    parent: NodeId,
    merged_into: NodeId,
    next: NodeId,
    first_single: NodeId,
    first_other: NodeId,
    last_other: NodeId,
    first_cell: u32,
}

pub struct Instance<'a> {
    pub model: &'a Model,
    nodes: Vec<Node>,
    pub cells: Vec<Cell>,
    pub nulls: Nulls,
    max_nodes: usize,
    pub merges: usize,
    /// Those of them in which both nodes came from dependencies.
    pub merges_of_data: usize,
}

impl<'a> Instance<'a> {
    pub fn new(model: &'a Model, root: ElementId, max_nodes: usize) -> Self {
        let (nodes, cells, nulls) = Default::default();
        let mut instance =
            Self { model, nodes, cells, nulls, max_nodes, merges: 0, merges_of_data: 0 };
        instance.push(NONE, root, false, NO_FRAGMENT);
        instance
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }

    fn node_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id as usize]
    }

    /// The node that `id` has become part of.
    pub fn current(&mut self, mut id: NodeId) -> NodeId {
        while self.node(id).merged_into != NONE {
            let next = self.node(id).merged_into;
            if self.node(next).merged_into != NONE {
                self.node_mut(id).merged_into = self.node(next).merged_into;
            }
            id = next;
        }
        id
    }

    pub fn parent(&mut self, id: NodeId) -> Option<NodeId> {
        Some(self.node(id).parent)
            .filter(|&parent| parent != NONE)
            .map(|parent| self.current(parent))
    }

    fn list(&self, first: NodeId) -> impl Iterator<Item = NodeId> {
        let linked = |id: NodeId| (id != NONE).then_some(id);
        std::iter::successors(linked(first), move |&id| linked(self.node(id).next))
    }

    pub fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        let all = self.list(self.node(id).first_single).chain(self.list(self.node(id).first_other));
        all.filter(|&child| self.node(child).merged_into == NONE)
    }

    fn single_child(&self, parent: NodeId, element: ElementId) -> Option<NodeId> {
        self.list(self.node(parent).first_single).find(|&child| self.node(child).element == element)
    }

    /// Where in `cells` a slot of a node is.
    pub fn cell_at(&self, id: NodeId, slot: usize) -> usize {
        self.node(id).first_cell as usize + slot
    }

    /// The node that holds `field` of `id`, unless an element on the way is missing.
    pub fn holder(&self, id: NodeId, field: &Field) -> Option<NodeId> {
        field.steps.iter().try_fold(id, |id, &element| self.single_child(id, element))
    }

    pub fn resolved(&mut self, cell: usize) -> Cell {
        self.nulls.resolve(self.cells[cell])
    }

    pub fn value_of(&mut self, id: NodeId, field: &Field) -> Value {
        let holder = self.holder(id, field);
        holder.map_or(Value::ABSENT, |holder| self.resolved(self.cell_at(holder, field.slot)).value)
    }

    fn push(&mut self, parent: NodeId, element: ElementId, is_single: bool, origin: u32) -> NodeId {
        self.nodes.push(Node {
            element,
            origin,
            is_single,
            has_merged: false,
            parent,
            merged_into: NONE,
            next: NONE,
            first_single: NONE,
            first_other: NONE,
            last_other: NONE,
            first_cell: self.cells.len() as u32,
        });
        self.cells.extend(std::iter::repeat_n(Cell::ABSENT, self.model.slots(element).len()));
        self.nodes.len() as NodeId - 1
    }

    /// A new child, or the one that `parent` has already if it may have only one.
    pub fn add(
        &mut self,
        parent: NodeId,
        element: ElementId,
        is_single: bool,
        origin: u32,
    ) -> Outcome<NodeId> {
        if let Some(child) = is_single.then(|| self.single_child(parent, element)).flatten() {
            return Ok(child);
        }
        // A DTD can require more below one element than any memory holds.
        let size = if origin == NO_FRAGMENT { self.model.sizes()[element as usize] } else { 1 };
        if size > self.max_nodes.saturating_sub(self.nodes.len()) as u64
            || self.cells.len() >= i32::MAX as usize
        {
            return Err(Conflict::new(parent, Fault::TooLarge(self.max_nodes)));
        }
        let child = self.push(parent, element, is_single, origin);
        self.link(parent, child);
        Ok(child)
    }

    fn link(&mut self, parent: NodeId, child: NodeId) {
        if self.node(child).is_single {
            self.node_mut(child).next =
                std::mem::replace(&mut self.node_mut(parent).first_single, child);
        } else {
            self.node_mut(child).next = NONE;
            self.append(parent, child, child);
        }
    }

    fn append(&mut self, parent: NodeId, first: NodeId, last: NodeId) {
        match std::mem::replace(&mut self.node_mut(parent).last_other, last) {
            NONE => self.node_mut(parent).first_other = first,
            before => self.node_mut(before).next = first,
        }
    }

    /// Leaves `parent` with just these of its children.
    pub fn keep_children(&mut self, parent: NodeId, children: &[NodeId]) {
        let node = self.node_mut(parent);
        (node.first_single, node.first_other, node.last_other) = (NONE, NONE, NONE);
        children.iter().for_each(|&child| self.link(parent, child));
    }

    pub fn make_null_if_absent(&mut self, id: NodeId, slot: usize) {
        let at = self.cell_at(id, slot);
        if self.cells[at].value == Value::ABSENT {
            self.cells[at] = self.nulls.fresh(NO_FRAGMENT);
        }
    }

    /// Gives a slot a value, which must agree with any that it has.
    pub fn set(&mut self, id: NodeId, slot: usize, new: Cell) -> Outcome<()> {
        let at = self.cell_at(id, slot);
        let old = self.cells[at];
        if new.value != Value::ABSENT && old.value != Value::ABSENT {
            let unified = self.nulls.unify(old, new);
            unified.map_err(|cells| Conflict::new(id, Fault::Clash(Some(slot), cells)))?;
        }
        if new.value != Value::ABSENT && old.origin == NO_FRAGMENT {
            self.cells[at] = new;
        }
        Ok(())
    }

    /// Makes one node of two at the same depth. In a tree, that makes their ancestors one as well.
    pub fn merge(&mut self, one: NodeId, other: NodeId, key: usize) -> Outcome<()> {
        loop {
            let mut pair = (self.current(one), self.current(other));
            if pair.0 == pair.1 {
                return Ok(());
            }
            while let Some(parents) =
                self.parent(pair.0).zip(self.parent(pair.1)).filter(|it| it.0 != it.1)
            {
                pair = parents;
            }
            let merged = self.absorb(pair.0.min(pair.1), pair.0.max(pair.1));
            merged.map_err(|conflict| conflict.because(Cause::Constraint(key, one)))?;
        }
    }

    /// This recurses as deep as two patterns, or the DTD's required elements, nest.
    fn absorb(&mut self, kept: NodeId, gone: NodeId) -> Outcome<()> {
        let Node { element, origin, first_single, first_other, last_other, .. } = *self.node(gone);
        self.merges += 1;
        self.merges_of_data += usize::from(origin.max(self.node(kept).origin) != NO_FRAGMENT);
        self.node_mut(gone).merged_into = kept;
        let node = self.node_mut(kept);
        (node.origin, node.has_merged) = (node.origin.min(origin), true);
        for slot in 0..self.model.slots(element).len() {
            self.set(kept, slot, self.cells[self.cell_at(gone, slot)])?;
        }
        if first_other != NONE {
            self.append(kept, first_other, last_other);
        }
        let mut child = first_single;
        while child != NONE {
            let next = self.node(child).next;
            match self.single_child(kept, self.node(child).element) {
                Some(twin) => self.absorb(twin, child)?,
                None => self.link(kept, child),
            }
            child = next;
        }
        Ok(())
    }
}

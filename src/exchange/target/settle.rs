//! Merges by keys and chases functional dependencies, in turn, until nothing changes.

use hashbrown::hash_table::Entry;
use hashbrown::{HashMap, HashSet, HashTable};

use super::conflict::{Cause, Conflict, Fault, Outcome};
use super::instance::{Instance, NodeId, ROOT};
use super::values::{Cell, NO_FRAGMENT, Value};
use crate::exchange::model::ElementId;
use crate::exchange::setting::{Constraint, Field};
use crate::exchange::source::hash_of;

pub fn settle(instance: &mut Instance<'_>, constraints: &[Constraint]) -> Outcome<()> {
    // Keys and then the chase, each of which is done only when it finds nothing more.
    let mut turns: Vec<Option<usize>> = (0..constraints.len())
        .filter(|&index| constraints[index].result.is_none())
        .map(Some)
        .collect();
    turns.extend((turns.len() < constraints.len()).then_some(None));
    let mut quiet = 0;
    for turn in turns.iter().cycle() {
        let before = (instance.merges, instance.nulls.retired);
        match *turn {
            Some(key) => merge_by_key(instance, &constraints[key], key)?,
            None => Chase::new(instance, constraints).run(instance)?,
        }
        // A turn can leave work for itself only by retiring a null, or by a merge above its own nodes.
        let is_local = turn
            .is_some_and(|key| constraints[key].target.len() == 1 && !constraints[key].is_nested());
        quiet = match (before.0 == instance.merges, before.1 == instance.nulls.retired) {
            (true, true) => quiet + 1,
            (false, true) if is_local => 1,
            _ => usize::from(turn.is_none()),
        };
        if quiet == turns.len() {
            break;
        }
    }
    Ok(())
}

impl Constraint {
    /// Whether one of its context nodes can lie inside another.
    fn is_nested(&self) -> bool {
        self.context.iter().any(|&(is_descendant, _)| is_descendant)
    }

    fn context_nodes(&self, instance: &Instance<'_>) -> Vec<NodeId> {
        let mut nodes = Vec::new();
        for (index, &(is_descendant, element)) in self.context.iter().enumerate() {
            let mut reached: Vec<NodeId> = match index {
                0 => vec![ROOT],
                _ => nodes.iter().flat_map(|&node| instance.children(node)).collect(),
            };
            if is_descendant {
                let (mut seen, mut done) = (reached.iter().copied().collect::<HashSet<_>>(), 0);
                while let Some(&node) = reached.get(done) {
                    reached.extend(instance.children(node).filter(|&child| seen.insert(child)));
                    done += 1;
                }
            }
            reached.retain(|&node| instance.node(node).element == element);
            nodes = reached;
        }
        nodes
    }
}

fn collect_below(
    instance: &Instance<'_>,
    node: NodeId,
    path: &[ElementId],
    found: &mut Vec<NodeId>,
) {
    let Some((&element, rest)) = path.split_first() else { return found.push(node) };
    let children = instance.children(node).filter(|&child| instance.node(child).element == element);
    children.for_each(|child| collect_below(instance, child, rest, found));
}

/// Tuples of any length, each with the number that came with it first.
#[derive(Default)]
struct Groups {
    values: Vec<u32>,
    /// Where a tuple starts, its length, and its number.
    table: HashTable<(usize, u32, u32)>,
}

impl Groups {
    fn clear(&mut self, expected: usize) {
        self.values.clear();
        // Clearing costs the capacity, which one large context would make every later one pay.
        if (expected..expected * 8 + 16).contains(&self.table.capacity()) {
            self.table.clear();
        } else {
            self.table = HashTable::with_capacity(expected.min(1 << 16));
        }
    }

    fn first(&mut self, tuple: &[u32], number: u32) -> u32 {
        let of = |&(start, length, _): &(usize, u32, u32)| &self.values[start..][..length as usize];
        let hash = |tuple: &[u32]| hash_of(tuple.iter().copied());
        match self.table.entry(hash(tuple), |it| of(it) == tuple, |it| hash(of(it))) {
            Entry::Occupied(entry) => entry.get().2,
            Entry::Vacant(entry) => {
                entry.insert((self.values.len(), tuple.len() as u32, number));
                self.values.extend_from_slice(tuple);
                number
            }
        }
    }
}

/// Whether the values of a constraint's fields are all there, and meet its conditions.
fn applies(constraint: &Constraint, values: &[u32]) -> bool {
    let fits = |(field, &value): (&Field, &u32)| {
        Value(value) != Value::ABSENT && field.constant.is_none_or(|constant| constant == value)
    };
    constraint.fields.iter().zip(values).all(fits)
}

fn merge_by_key(instance: &mut Instance<'_>, key: &Constraint, index: usize) -> Outcome<()> {
    let (mut groups, mut targets, mut tuple) = (Groups::default(), Vec::new(), Vec::new());
    for context in key.context_nodes(instance) {
        let context = instance.current(context);
        targets.clear();
        collect_below(instance, context, &key.target, &mut targets);
        if targets.len() < 2 {
            continue;
        }
        groups.clear(targets.len());
        for &target in &targets {
            let target = instance.current(target);
            tuple.clear();
            tuple.extend(key.fields.iter().map(|field| instance.value_of(target, field).0));
            if applies(key, &tuple) {
                instance.merge(groups.first(&tuple, target), target, index)?;
            }
        }
    }
    Ok(())
}

/// Applies all functional dependencies to a tree that stays as it is. A node is looked at again
/// only when a null in its fields gives way, so a long chain of inferences is still one pass.
struct Chase<'c> {
    constraints: &'c [Constraint],
    rows: Vec<Row>,
    /// The rows that have each null in a field.
    watchers: HashMap<Value, Vec<u32>>,
}

#[derive(Clone, Copy)]
struct Row {
    constraint: u32,
    context: NodeId,
    target: NodeId,
    /// The node that has the right side.
    holder: NodeId,
}

impl<'c> Chase<'c> {
    fn new(instance: &mut Instance<'_>, constraints: &'c [Constraint]) -> Self {
        let (mut rows, mut targets) = (Vec::new(), Vec::new());
        for (number, constraint) in (0..).zip(constraints) {
            let Some(result) = &constraint.result else { continue };
            for context in constraint.context_nodes(instance) {
                collect_below(instance, context, &constraint.target, &mut targets);
                for target in targets.drain(..) {
                    let Some(holder) = instance.holder(target, result) else { continue };
                    instance.make_null_if_absent(holder, result.slot);
                    // A value that is not known yet agrees with no other, but a constant right side needs none.
                    for field in constraint.fields.iter().filter(|_| result.constant.is_some()) {
                        let Some(node) = instance.holder(target, field) else { continue };
                        if instance.model.slots(instance.node(node).element)[field.slot]
                            .is_seen_unwritten
                        {
                            instance.make_null_if_absent(node, field.slot);
                        }
                    }
                    rows.push(Row { constraint: number, context, target, holder });
                }
            }
        }
        Self { constraints, rows, watchers: HashMap::new() }
    }

    fn run(mut self, instance: &mut Instance<'_>) -> Outcome<()> {
        let (mut groups, mut tuple, mut again) = (Groups::default(), Vec::new(), Vec::new());
        let mut unseen = 0..self.rows.len() as u32;
        while let Some((number, is_new)) =
            again.pop().map(|it| (it, false)).or_else(|| Some((unseen.next()?, true)))
        {
            let row = self.rows[number as usize];
            let constraint = &self.constraints[row.constraint as usize];
            let Some(result) = &constraint.result else { continue };
            tuple.clear();
            tuple.extend(
                constraint.fields.iter().map(|field| instance.value_of(row.target, field).0),
            );
            for null in tuple.iter().map(|&it| Value(it)).filter(|it| is_new && it.null().is_some())
            {
                self.watchers.entry(null).or_default().push(number);
            }
            if !applies(constraint, &tuple) {
                continue;
            }
            let mut right_side =
                |row: Row| instance.resolved(instance.cell_at(row.holder, result.slot));
            tuple.extend([row.constraint, row.context]);
            let wanted = match result.constant {
                Some(constant) => Cell::constant(constant, NO_FRAGMENT),
                None => right_side(self.rows[groups.first(&tuple, number) as usize]),
            };
            let mut cells = [wanted, right_side(row)];
            if cells[0].value == cells[1].value {
                continue;
            }
            // The null with fewer watchers gives way, so a row moves only a logarithmic number of times.
            let watched = |cell: &Cell| self.watchers.get(&cell.value).map_or(0, Vec::len);
            if cells.iter().all(|cell| cell.value.null().is_some())
                && watched(&cells[0]) < watched(&cells[1])
            {
                cells.reverse();
            }
            let retired = instance.nulls.unify(cells[0], cells[1]).map_err(|cells| {
                let cause = Cause::Constraint(row.constraint as usize, row.target);
                Conflict::new(row.holder, Fault::Clash(Some(result.slot), cells)).because(cause)
            })?;
            if let Some(moved) = retired.and_then(|null| self.watchers.remove(&null)) {
                again.extend_from_slice(&moved);
                let kept = instance.nulls.resolve(cells[0]).value;
                if kept.null().is_some() {
                    self.watchers.entry(kept).or_default().extend(moved);
                }
            }
        }
        Ok(())
    }
}

//! Carries a draft's changes up to the root: finds cycles, runs the guards of the nodes above an
//! edit, and corrects their sizes. The cost follows those nodes, however long their lists are.

use hashbrown::{HashMap, HashSet};

use super::index::{Edit, Index};
use crate::dtd::Dtd;
use crate::view::guard::Violation;
use crate::view::pool::{Kind, NodeId, Pool, State};
use crate::view::seal::{self, Measure};

/// The nodes whose XML may differ from the last version's.
#[derive(Default)]
pub struct Dirty {
    pub nodes: HashSet<NodeId>,
    /// For each list, those of its rows that the last version's pool had too.
    pub rows: HashMap<NodeId, Vec<NodeId>>,
}

pub fn settle(
    pool: &mut Pool,
    index: &Index,
    edits: &[Edit],
    dtd: &Dtd,
) -> Result<Dirty, Box<Violation>> {
    let mut dirty = Dirty::default();
    let starts = edits.iter().map(|edit| edit.list).chain(pool.made().iter().copied());
    for id in parents_first(pool, index, starts, &mut dirty.nodes)?.into_iter().rev() {
        let node = pool.node(id);
        let measure = match node.kind {
            Kind::Row => seal::check_row(pool.document(), id, dtd)?,
            Kind::List if node.state == State::Sealed => continue,
            Kind::List => node
                .children()
                .fold(Measure::default(), |sum, row| sum.beside(Measure::of(pool.node(row)))),
        };
        let (growth, is_row) = (measure.size - node.size, node.kind == Kind::Row);
        let is_new = node.state != State::Sealed;
        let node = pool.node_mut(id);
        (node.size, node.height, node.state) = (measure.size, measure.height, State::Sealed);
        for &parent in index.parents(id).iter().filter(|_| is_row) {
            if !is_new {
                dirty.rows.entry(parent).or_default().push(id);
            }
            let list = pool.node_mut(parent);
            (list.size, list.height) = (list.size + growth, list.height.max(measure.height));
        }
    }
    Ok(dirty)
}

/// `starts` and all above them, each node after its parents.
fn parents_first(
    pool: &Pool,
    index: &Index,
    starts: impl Iterator<Item = NodeId>,
    seen: &mut HashSet<NodeId>,
) -> Result<Vec<NodeId>, Box<Violation>> {
    let (mut order, mut on_path) = (Vec::new(), HashSet::new());
    for start in starts {
        if !seen.insert(start) {
            continue;
        }
        on_path.insert(start);
        let mut path = vec![(start, index.parents(start).iter())];
        while let Some((id, parents)) = path.last_mut() {
            match parents.next() {
                Some(&parent) if seen.insert(parent) => {
                    on_path.insert(parent);
                    path.push((parent, index.parents(parent).iter()));
                }
                Some(parent) if on_path.contains(parent) => {
                    let upwards = path.iter().map(|(id, _)| *id).skip_while(|id| id != parent);
                    return Err(seal::cycle(
                        pool.document(),
                        &upwards.collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>(),
                    ));
                }
                Some(_) => {}
                None => {
                    on_path.remove(id);
                    order.push(*id);
                    path.pop();
                }
            }
        }
    }
    Ok(order)
}

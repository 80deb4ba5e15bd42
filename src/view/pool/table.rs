//! Nodes by id, in a shallow tree that versions share: a write copies one page, never the table.

use std::sync::Arc;

use super::{Node, NodeId};

const PAGE: usize = 16;
const SHELF: usize = 128;

type Page = Arc<[Option<Node>; PAGE]>;
type Shelf = Arc<Vec<Page>>;

#[derive(Clone, Default)]
pub struct Table {
    shelves: Vec<Shelf>,
}

fn address(id: NodeId) -> (usize, usize, usize) {
    let id = id as usize;
    (id / (PAGE * SHELF), id / PAGE % SHELF, id % PAGE)
}

impl Table {
    /// One more than the largest id that can be in use.
    pub fn end(&self) -> NodeId {
        let pages =
            self.shelves.last().map_or(0, |last| (self.shelves.len() - 1) * SHELF + last.len());
        (pages * PAGE) as NodeId
    }

    pub fn get(&self, id: NodeId) -> Option<&Node> {
        let (shelf, page, cell) = address(id);
        self.shelves.get(shelf)?.get(page)?[cell].as_ref()
    }

    pub fn cell(&mut self, id: NodeId) -> &mut Option<Node> {
        while id >= self.end() {
            match self.shelves.last_mut().filter(|last| last.len() < SHELF) {
                Some(last) => Arc::make_mut(last).push(Page::default()),
                None => self.shelves.push(Shelf::default()),
            }
        }
        let (shelf, page, cell) = address(id);
        &mut Arc::make_mut(&mut Arc::make_mut(&mut self.shelves[shelf])[page])[cell]
    }

    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..self.end()).filter_map(|id| Some((id, self.get(id)?)))
    }

    /// The ids whose nodes may differ from those in `older`, from which this table grew.
    pub fn changed_since(&self, older: &Self) -> Vec<NodeId> {
        let mut changed = Vec::new();
        for (index, shelf) in self.shelves.iter().enumerate() {
            let old_shelf = older.shelves.get(index);
            if old_shelf.is_some_and(|old| Arc::ptr_eq(old, shelf)) {
                continue;
            }
            for (offset, page) in shelf.iter().enumerate() {
                if !old_shelf
                    .and_then(|old| old.get(offset))
                    .is_some_and(|old| Arc::ptr_eq(old, page))
                {
                    let first = ((index * SHELF + offset) * PAGE) as NodeId;
                    changed.extend(first..first + PAGE as NodeId);
                }
            }
        }
        changed
    }
}

//! Names a node by its way from the root, so that it can be found again with nothing remembered.
//!
//! An address holds positions and no row. To follow it is to navigate, so it can only lead to what
//! the view publishes.

use serde::{Deserialize, Serialize};

use super::VirtualView;
use super::navigate::{Entry, Node, Place, Search};
use super::shape::siblings;
use crate::view::template::Step;
use crate::xml::{Equality, Wanted};
use crate::{Error, Result};

#[derive(Clone, Serialize, Deserialize)]
pub struct Address(Vec<Hop>, Option<u32>);

/// A step of a scope. For a row's scope, also its page's start, its offset and its list's filter.
#[derive(Clone, Serialize, Deserialize)]
struct Hop(usize, usize, usize, Vec<(usize, String)>);

impl Node<'_> {
    pub fn address(&self) -> Address {
        let places = std::iter::successors(self.place.as_ref(), |place| place.scope.from.as_ref());
        let hop = |Place { scope, index }: &Place<'_>| match (scope.entry, scope.page.rows()) {
            (Entry::Row(offset), rows) => Hop(*index, rows.start, offset, rows.list.filter.clone()),
            _ => Hop(*index, 0, 0, Vec::new()),
        };
        Address(places.map(hop).collect(), self.state)
    }

    /// Whether it may take a query to know this node's children.
    pub fn has_lists(&self) -> bool {
        let is_list = |step: &&Step| matches!(step, Step::List(_));
        self.element().is_some_and(|element| siblings(&element.content).iter().any(is_list))
    }

    /// Whether this comes from the last row that has been read of a longer list.
    pub fn ends_page(&self) -> bool {
        self.place.as_ref().is_some_and(|Place { scope, .. }| {
            let rows = scope.page.rows();
            matches!(scope.entry, Entry::Row(offset) if rows.may_have_more && offset + 1 == rows.nodes.len())
        })
    }
}

impl VirtualView {
    pub fn find(&self, Address(hops, state): &Address) -> Result<Node<'_>> {
        let mut at: Option<Place<'_>> = None;
        for Hop(index, start, offset, filter) in hops.iter().rev() {
            let entered = match at.as_ref().map(|at| (at, at.list())) {
                None => self.root_place()?,
                Some((at, None)) => at.inside(),
                Some((at, Some(mut list))) => {
                    list.filter.clone_from(filter);
                    self.enter_row(Some(at), self.page(&list, *start)?, *offset)?
                }
            };
            let Some(Place { scope, .. }) = entered else {
                let error = Error::input("a node of the view is no longer where it was");
                return Err(error.help("a rule gives other rows each time: look for random()"));
            };
            at = Some(Place { scope, index: *index });
        }
        let mut node = Node::at(at);
        node.state = *state;
        Ok(node)
    }

    /// The first child of `node`, or else its next sibling. The same wish always skips the same.
    pub fn step<'a>(
        &'a self,
        node: &Node<'a>,
        is_down: bool,
        wanted: Option<&Wanted<'_>>,
    ) -> Result<Option<Node<'a>>> {
        let search = Search { wanted, may_scan: false };
        if is_down { self.down(node, search) } else { self.right(node, search) }
    }

    /// Whether SQL can test `equality` for every child of `node` that is called `name`.
    pub fn can_select(&self, node: &Node<'_>, name: &str, equality: &Equality) -> bool {
        let (Some(place), Some(element)) = (&node.place, node.element()) else { return false };
        let template = place.scope.page.document().template(place.scope.node());
        siblings(&element.content).into_iter().all(|step| match step {
            Step::List(slot) => {
                let rule = template.slots[*slot].rule;
                !self.shape.makes(rule, name)
                    || self.shape.filter(&self.program, rule, name, equality).is_some()
            }
            Step::Element(own) => own.name != name,
            _ => true,
        })
    }
}

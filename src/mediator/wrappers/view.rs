//! A virtual view as a source. Whatever follows from a row is sent with it, and each element whose
//! children take a query has a hole in their place.

use serde::{Deserialize, Serialize};

use super::ids::Issuer;
use crate::mediator::{Equality, Fragment, Wrapper};
use crate::view::lazy::{Address, Node, VirtualView};
use crate::xml::{Kind, Tree, Wanted};
use crate::{Error, Result, View};

const MAX_SIBLINGS: usize = 512;

pub struct ViewWrapper {
    view: VirtualView,
    issuer: Issuer,
}

#[derive(Serialize, Deserialize)]
struct Hole(Address, Direction, Option<(String, Vec<Equality>)>);

#[derive(PartialEq, Serialize, Deserialize)]
enum Direction {
    Down,
    Right,
}

impl ViewWrapper {
    pub fn open(view: &View, buffer_bytes: u64) -> Result<Self> {
        Ok(Self { view: VirtualView::open(view, buffer_bytes)?, issuer: Issuer::new()? })
    }

    /// This recurses only through the template of one row.
    fn fragment<'a>(&'a self, node: &Node<'a>) -> Result<Fragment> {
        let tree = &self.view;
        if tree.kind(node) == Kind::Text {
            return Ok(Fragment::Text(Tree::text(&tree, node)?.into_owned()));
        }
        let mut children = Vec::new();
        if node.has_lists() {
            children.push(self.issuer.hole(&Hole(node.address(), Direction::Down, None)));
        } else {
            let mut next = tree.first_child(node)?;
            while let Some(child) = next {
                children.push(self.fragment(&child)?);
                next = tree.next_sibling(&child)?;
            }
        }
        let attributes = Tree::attributes(&tree, node)?.into_iter();
        let attributes = attributes.map(|(name, value)| (name.into(), value.into())).collect();
        Ok(Fragment::Element { name: Tree::label(&tree, node).to_owned(), attributes, children })
    }
}

impl Wrapper for ViewWrapper {
    fn root(&self) -> Result<Fragment> {
        let tree = &self.view;
        let root = tree.first_child(&tree.document())?;
        self.fragment(&root.ok_or_else(|| Error::input("the view has no root element"))?)
    }

    fn fill(&self, hole: &str) -> Result<Vec<Fragment>> {
        let Hole(address, direction, selection) = self.issuer.read(hole)?;
        let wanted = selection.as_ref().map(|(name, all)| Wanted { name, equalities: all.clone() });
        let from = self.view.find(&address)?;
        let mut next = self.view.step(&from, direction == Direction::Down, wanted.as_ref())?;
        let mut fragments = Vec::new();
        while let Some(node) = next {
            fragments.push(self.fragment(&node)?);
            if node.ends_page() || fragments.len() == MAX_SIBLINGS {
                let rest = Hole(node.address(), Direction::Right, selection.clone());
                fragments.push(self.issuer.hole(&rest));
                break;
            }
            next = self.view.step(&node, false, wanted.as_ref())?;
        }
        Ok(fragments)
    }

    fn select(&self, hole: &str, name: &str, equality: &Equality) -> Result<Option<String>> {
        let Hole(address, direction, selection) = self.issuer.read(hole)?;
        let (selected, mut equalities) = selection.unwrap_or((name.to_owned(), Vec::new()));
        let can_select = direction == Direction::Down
            && selected == name
            && self.view.can_select(&self.view.find(&address)?, name, equality);
        equalities.push(equality.clone());
        let narrower = Hole(address, direction, Some((selected, equalities)));
        Ok(can_select.then(|| self.issuer.id(&narrower)))
    }

    fn rows(&self) -> Option<u64> {
        Some(self.view.reads().rows)
    }
}

//! Down and right in a virtual view.
//!
//! A node is a place in a template. Its scope says which row the template is read for, and from
//! which place that scope was entered:
//!
//! ```text
//! row 0 ◀── content of <db> ◀── row 2 of the list ◀── content of <term> ◀── step 2: <tname>
//! ```

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::atomic::Ordering;

use foldhash::HashSet;

use super::VirtualView;
use super::buffer::{List, Page};
use super::filler::LISTS_OF_A_SCAN;
use super::shape::local;
use crate::Result;
use crate::dtd::Automaton;
use crate::view::pool::{self, NodeId};
use crate::view::template::{Element, Step, Value};
use crate::xml::{Kind, Tree, Wanted, declared_prefix};

#[derive(Clone)]
pub struct Node<'a> {
    /// `None` for the document. Text that several steps make stands at the last of them.
    pub(super) place: Option<Place<'a>>,
    joined_text: Option<Rc<str>>,
    /// The state of the parent's content model after this node, if it is guarded and known.
    pub(super) state: Option<u32>,
}

#[derive(Clone)]
pub(super) struct Place<'a> {
    pub scope: Rc<Scope<'a>>,
    pub index: usize,
}

pub(super) struct Scope<'a> {
    pub page: Page,
    pub row: NodeId,
    pub steps: &'a [Step],
    pub entry: Entry,
    pub from: Option<Place<'a>>,
    /// The element whose children these steps make.
    pub parent: Option<&'a Element>,
    /// How many elements, and how many rows, are around the steps.
    pub depth: u32,
    pub nesting: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Entry {
    Content,
    Branch,
    /// The row with this offset in the page.
    Row(usize),
}

/// Which siblings a move stops at.
#[derive(Clone, Copy)]
pub(super) struct Search<'w> {
    pub wanted: Option<&'w Wanted<'w>>,
    /// Whether whole lists may be read in batches, in place of a filtered query for each.
    pub may_scan: bool,
}

impl Search<'_> {
    const ALL: Self = Self { wanted: None, may_scan: true };
}

impl<'a> Place<'a> {
    pub fn step(&self) -> Option<&'a Step> {
        self.scope.steps.get(self.index)
    }

    pub fn element(&self) -> Option<&'a Element> {
        if let Some(Step::Element(element)) = self.step() { Some(element) } else { None }
    }

    pub fn next(&self) -> Self {
        Self { scope: self.scope.clone(), index: self.index + 1 }
    }

    /// The start of an element's content, or of the branch that is taken.
    pub fn inside(&self) -> Option<Self> {
        let scope = &self.scope;
        let (steps, entry, parent, depth) = match self.step()? {
            Step::Element(it) => (&it.content[..], Entry::Content, Some(it), scope.depth + 1),
            Step::When(test, then, otherwise) => {
                let steps = test.choose(&scope.node().tuple, then, otherwise);
                (steps, Entry::Branch, scope.parent, scope.depth)
            }
            _ => return None,
        };
        let (page, from) = (scope.page.clone(), Some(self.clone()));
        let Scope { row, nesting, .. } = **scope;
        let scope = Scope { page, row, steps, entry, from, parent, depth, nesting };
        Some(Self { scope: Rc::new(scope), index: 0 })
    }

    /// The whole list at this step, if it is one and its conditions hold.
    pub fn list(&self) -> Option<List> {
        let Step::List(slot) = self.step()? else { return None };
        let (_, list) = self.scope.page.document().slot(self.scope.node(), *slot)?;
        Some(List { rule: list.rule(), arguments: list.tuple.clone(), filter: Vec::new() })
    }
}

impl<'a> Scope<'a> {
    pub fn node(&self) -> &pool::Node {
        self.page.document().node(self.row)
    }

    pub fn text<'s>(&'s self, value: &'s Value) -> Cow<'s, str> {
        self.page.document().text(self.node(), value).unwrap_or_default()
    }

    /// This scope and those around it, up to the root's.
    pub fn outwards(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.from.as_ref().map(|from| &*from.scope))
    }
}

/// Unlinks one at a time, since dropping a long way by recursion would overflow the stack.
impl Drop for Scope<'_> {
    fn drop(&mut self) {
        let mut above = self.from.take();
        while let Some(mut scope) = above.and_then(|place| Rc::into_inner(place.scope)) {
            above = scope.from.take();
        }
    }
}

impl<'a> Node<'a> {
    pub(super) fn at(place: Option<Place<'a>>) -> Self {
        Self { place, joined_text: None, state: None }
    }

    pub(super) fn element(&self) -> Option<&'a Element> {
        self.place.as_ref()?.element()
    }
}

impl VirtualView {
    pub(super) fn root_place(&self) -> Result<Option<Place<'_>>> {
        let root = List { rule: 0, arguments: "".into(), filter: Vec::new() };
        self.enter_row(None, self.page(&root, 0)?, 0)
    }

    /// The start of the row at `offset`, which may lie in a later page, or `None` past the last.
    pub(super) fn enter_row<'a>(
        &'a self,
        from: Option<&Place<'a>>,
        mut page: Page,
        mut offset: usize,
    ) -> Result<Option<Place<'a>>> {
        let row = loop {
            match (page.rows().nodes.get(offset), page.next_start()) {
                (Some(row), _) => break row,
                (None, Some(start)) => {
                    offset -= page.rows().nodes.len();
                    page = self.page(&page.rows().list, start)?;
                }
                (None, None) => return Ok(None),
            }
        };
        let (rule, around) = (page.rows().list.rule, from.map(|from| &from.scope));
        let template = &self.program.layout.templates[rule];
        let scope = Scope {
            page,
            row,
            steps: &template.steps,
            entry: Entry::Row(offset),
            parent: around.and_then(|it| it.parent),
            depth: around.map_or(0, |it| it.depth),
            nesting: around.map_or(0, |it| it.nesting + 1),
            from: from.cloned(),
        };
        if self.program.in_recursion[rule] && !template.slots.is_empty() {
            self.check_recursion(&scope)?;
        }
        Ok(Some(Place { scope: Rc::new(scope), index: 0 }))
    }

    fn enter_list<'a>(&'a self, at: &Place<'a>, search: Search<'_>) -> Result<Option<Place<'a>>> {
        let Some(mut list) = at.list() else { return Ok(None) };
        if let Some(Wanted { name, equalities }) = search.wanted {
            if !self.shape.makes(list.rule, name) {
                return Ok(None);
            }
            let is_scan = search.may_scan
                && self.buffer.lists_used[list.rule].load(Ordering::Relaxed) >= LISTS_OF_A_SCAN
                && !self.program.query(list.rule).used.is_empty();
            if !is_scan {
                let filter = |it| self.shape.filter(&self.program, list.rule, name, it);
                list.filter = equalities.iter().filter_map(filter).collect();
            }
        }
        self.enter_row(Some(at), self.page(&list, 0)?, 0)
    }

    /// The first element or text at or after `at`, within the element around it.
    fn seek<'a>(&'a self, mut at: Place<'a>, search: Search<'_>) -> Result<Option<Place<'a>>> {
        loop {
            let inner = match (at.step(), search.wanted) {
                (Some(Step::Element(_)), None) => return Ok(Some(at)),
                (Some(Step::Element(it)), Some(wanted))
                    if local(&it.name) == local(wanted.name) =>
                {
                    return Ok(Some(at));
                }
                (Some(Step::Text(value)), None) if !at.scope.text(value).is_empty() => {
                    return Ok(Some(at));
                }
                (Some(Step::Element(_) | Step::Text(_)), _) => None,
                (Some(Step::When(..)), _) => at.inside(),
                (Some(Step::List(_)), _) => self.enter_list(&at, search)?,
                (None, _) => Some(match (at.scope.entry, &at.scope.from) {
                    (Entry::Content, _) | (_, None) => return Ok(None),
                    (Entry::Branch, Some(from)) => from.next(),
                    (Entry::Row(offset), Some(from)) => self
                        .enter_row(Some(from), at.scope.page.clone(), offset + 1)?
                        .unwrap_or_else(|| from.next()),
                }),
            };
            match inner {
                Some(inner) => at = inner,
                None => at.index += 1,
            }
        }
    }

    /// The node at or after `start`, where the parent's content model is in `state`.
    fn arrive<'a>(
        &'a self,
        start: Place<'a>,
        state: Option<u32>,
        search: Search<'_>,
    ) -> Result<Option<Node<'a>>> {
        let guarded = state.filter(|_| search.wanted.is_none()).map(|it| (start.clone(), it));
        let found = self.seek(start, search)?;
        let state = guarded.map(|(start, it)| self.check_content(&start, it, found.as_ref()));
        let state = state.transpose()?;
        let Some(mut place) = found else { return Ok(None) };
        let mut joined: Option<String> = None;
        while let Some(Step::Text(value)) = place.step()
            && let Some(next) = self.seek(place.next(), Search::ALL)?
            && let Some(Step::Text(more)) = next.step()
        {
            let text = joined.get_or_insert_with(|| place.scope.text(value).into_owned());
            text.push_str(&next.scope.text(more));
            place = next;
        }
        Ok(Some(Node { place: Some(place), joined_text: joined.map(Rc::from), state }))
    }

    pub(super) fn down<'a>(
        &'a self,
        node: &Node<'a>,
        search: Search<'_>,
    ) -> Result<Option<Node<'a>>> {
        let start = match &node.place {
            Some(place) => place.inside(),
            None => self.root_place()?,
        };
        let state = node.element().and_then(|it| it.guard.as_ref()).map(|_| Automaton::START);
        start.map_or(Ok(None), |start| self.arrive(start, state, search))
    }

    pub(super) fn right<'a>(
        &'a self,
        node: &Node<'a>,
        search: Search<'_>,
    ) -> Result<Option<Node<'a>>> {
        node.place.as_ref().map_or(Ok(None), |place| self.arrive(place.next(), node.state, search))
    }
}

impl<'a> Tree for &'a VirtualView {
    type Node = Node<'a>;

    const CAN_SELECT: bool = true;

    fn document(&self) -> Node<'a> {
        Node::at(None)
    }

    fn first_child(&self, node: &Node<'a>) -> Result<Option<Node<'a>>> {
        self.down(node, Search::ALL)
    }

    fn next_sibling(&self, node: &Node<'a>) -> Result<Option<Node<'a>>> {
        self.right(node, Search::ALL)
    }

    fn select_child(&self, node: &Node<'a>, wanted: &Wanted<'_>) -> Result<Option<Node<'a>>> {
        self.down(node, Search { wanted: Some(wanted), may_scan: true })
    }

    fn select_sibling(&self, node: &Node<'a>, wanted: &Wanted<'_>) -> Result<Option<Node<'a>>> {
        self.right(node, Search { wanted: Some(wanted), may_scan: true })
    }

    /// Steps back within a list of one element a row. Anywhere else, it walks from the first child.
    fn previous_sibling(
        &self,
        parent: &Node<'a>,
        node: &Node<'a>,
        index: usize,
    ) -> Result<Option<Node<'a>>> {
        if let Some(Place { scope, .. }) = &node.place
            && let (Entry::Row(offset @ 1..), [Step::Element(_)]) = (scope.entry, scope.steps)
        {
            let before = self.enter_row(scope.from.as_ref(), scope.page.clone(), offset - 1)?;
            return Ok(Some(Node::at(before)));
        }
        self.nth_child(parent, index.checked_sub(1))
    }

    fn ancestors_of(&self, name: &str) -> Option<&HashSet<String>> {
        Some(self.shape.ancestors_of(name))
    }

    fn kind(&self, node: &Node<'a>) -> Kind {
        match node.place.as_ref().and_then(Place::step) {
            None => Kind::Document,
            Some(Step::Element(_)) => Kind::Element,
            Some(_) => Kind::Text,
        }
    }

    fn label<'b>(&'b self, node: &'b Node<'a>) -> &'b str {
        node.element().map_or("", |element| &element.name)
    }

    fn text<'b>(&'b self, node: &'b Node<'a>) -> Result<Cow<'b, str>> {
        let Some(place) = &node.place else { return Ok("".into()) };
        let text = match (&node.joined_text, place.step()) {
            (Some(joined), _) => Cow::Borrowed(&**joined),
            (None, Some(Step::Text(value))) => place.scope.text(value),
            _ => "".into(),
        };
        self.check_text(place, &text)?;
        Ok(text)
    }

    fn attributes<'b>(&'b self, node: &'b Node<'a>) -> Result<Vec<(&'b str, Cow<'b, str>)>> {
        match (&node.place, node.element()) {
            (Some(place), Some(element)) if !element.attributes.is_empty() => {
                let placed = self.check_attributes(place, element)?;
                Ok(place.scope.page.document().attributes(placed).collect())
            }
            _ => Ok(Vec::new()),
        }
    }

    fn may_declare_namespaces(&self, node: &Node<'a>) -> bool {
        let mut attributes = node.element().into_iter().flat_map(|it| &it.attributes);
        attributes.any(|attribute| declared_prefix(&attribute.name).is_some())
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        self.program.layout.is_id(element, attribute)
    }
}

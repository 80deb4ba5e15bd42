//! Navigation by node id: get the root, then fill in one page of children at a time.
//!
//! An id is `ROW.N`: a row of the pool, and the Nth element of its template. So all occurrences of a
//! shared subtree have one id, and it means something only within one version.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;

use axum::extract::{Path, Query, State};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::Version;
use crate::server::history::Mark;
use crate::server::reply::{Refusal, Reply, json_within};
use crate::server::site::Site;
use crate::view::Document;
use crate::view::document::{Placed, Visitor};
use crate::view::pool::{Chunk, Kind, NodeId, ROOT};
use crate::view::template::{Element, Step};

pub const LARGEST_PAGE: usize = 1_000;
const MOST_LEVELS: usize = 8;
/// Past this many nodes in one answer, deeper levels are left for later requests.
const MOST_NODES: usize = 10_000;

pub enum Child<'a> {
    Element(Placed<'a>),
    Text(Cow<'a, str>),
}

/// Some of an element's children, and the number of all.
pub struct Page<'a> {
    document: &'a Document,
    wanted: Range<usize>,
    is_in_text: bool,
    pub children: Vec<Child<'a>>,
    pub count: usize,
}

impl<'a> Page<'a> {
    pub fn of(document: &'a Document, parent: Placed<'a>, wanted: Range<usize>) -> Self {
        let mut page = Self { document, wanted, is_in_text: false, children: Vec::new(), count: 0 };
        document.visit_children(parent, &mut page);
        page
    }

    fn add(&mut self, child: Child<'a>) {
        self.is_in_text = matches!(child, Child::Text(_));
        self.children.extend(self.wanted.contains(&self.count).then_some(child));
        self.count += 1;
    }
}

impl<'a> Visitor<'a> for Page<'a> {
    fn element(&mut self, element: Placed<'a>) {
        self.add(Child::Element(element));
    }

    fn text(&mut self, text: Cow<'a, str>) {
        match self.children.last_mut() {
            _ if text.is_empty() => {}
            _ if !self.is_in_text => self.add(Child::Text(text)),
            Some(Child::Text(before)) if self.wanted.contains(&(self.count - 1)) => {
                before.to_mut().push_str(&text)
            }
            _ => {}
        }
    }

    /// Rows outside the page are only counted, if each makes the same number of elements.
    fn rows(&mut self, list: NodeId, rows: &'a Chunk) -> bool {
        let elements =
            self.document.template(self.document.node(list)).width.unwrap_or(0) * rows.len();
        let is_outside =
            self.count + elements <= self.wanted.start || self.count >= self.wanted.end;
        if elements > 0 && is_outside {
            (self.count, self.is_in_text) = (self.count + elements, false);
        }
        elements > 0 && is_outside
    }
}

/// The elements that a row's template can make, in the order of the grammar.
fn elements_of(document: &Document, row: NodeId) -> Vec<&Element> {
    fn gather<'a>(steps: &'a [Step], found: &mut Vec<&'a Element>) {
        for step in steps {
            match step {
                Step::Element(element) => {
                    found.push(element);
                    gather(&element.content, found);
                }
                Step::When(_, then, otherwise) => {
                    [then, otherwise].into_iter().for_each(|it| gather(it, found))
                }
                Step::Text(_) | Step::List(_) => {}
            }
        }
    }
    let (mut found, node) =
        (Vec::new(), document.nodes.get(row).filter(|node| node.kind == Kind::Row));
    node.into_iter().for_each(|node| gather(&document.template(node).steps, &mut found));
    found
}

/// The element with `id`, or else the root.
pub fn find<'a>(document: &'a Document, id: Option<&str>) -> Option<Placed<'a>> {
    let Some(id) = id else { return root_of(document) };
    let (row, number) = id.split_once('.')?;
    let row = row.parse().ok()?;
    let element = *elements_of(document, row).get(number.parse::<usize>().ok()?)?;
    Some(Placed { row, element, origin: None })
}

pub fn root_of(document: &Document) -> Option<Placed<'_>> {
    let mut root = None;
    document.visit_row(ROOT, &mut |element| root = Some(element));
    root
}

/// Turns elements into JSON, within a budget of nodes.
pub struct Describer<'a> {
    document: &'a Document,
    page: usize,
    budget: Cell<usize>,
}

impl<'a> Describer<'a> {
    pub fn new(document: &'a Document, page: usize) -> Self {
        Self { document, page, budget: Cell::new(MOST_NODES) }
    }

    /// `placed` with `levels` of children below it. An element that holds only text always has it.
    pub fn element(&self, placed: Placed<'a>, offset: usize, levels: usize) -> Value {
        let document = self.document;
        let wanted = if levels > 0 && self.budget.get() > 0 { self.page } else { 0 };
        let Page { mut children, count, .. } =
            Page::of(document, placed, offset..offset.saturating_add(wanted.max(1)));
        if wanted == 0 && !(count == 1 && matches!(children[..], [Child::Text(_)])) {
            children.clear();
        }
        self.budget.set(self.budget.get().saturating_sub(children.len()));
        let children = children.into_iter().map(|child| match child {
            Child::Element(child) => self.element(child, 0, levels - 1),
            Child::Text(text) => json!({"text": text}),
        });
        let number = elements_of(document, placed.row)
            .iter()
            .position(|&it| std::ptr::eq(it, placed.element));
        let mut node = json!({
            "id": format!("{}.{}", placed.row, number.unwrap_or(0)),
            "name": placed.element.name,
            "attributes": document.attributes(placed).map(|(name, value)| json!([name, value])).collect::<Value>(),
            "count": count,
        });
        node["children"] = children.collect();
        node
    }
}

#[derive(Deserialize)]
pub struct Wanted {
    version: Option<String>,
    #[serde(default)]
    offset: usize,
    limit: Option<usize>,
    depth: Option<usize>,
}

/// `given`, or `usual` if there is none.
pub fn at_most(name: &str, given: Option<usize>, usual: usize, most: usize) -> Reply<usize> {
    Some(given.unwrap_or(usual))
        .filter(|&value| value <= most)
        .ok_or_else(|| Refusal::bad(format!("`{name}` may be at most {most}")))
}

async fn fill(site: &Site, version: Version, id: Option<String>, wanted: Wanted) -> Reply {
    let page = at_most("limit", wanted.limit, 100, LARGEST_PAGE)?;
    let (levels, limit) = (at_most("depth", wanted.depth, 1, MOST_LEVELS)?, site.limits.result);
    site.run(move |_| {
        let (document, mark) = (&version.document, Mark::of(&version).to_string());
        let placed = find(document, id.as_deref());
        let placed = placed.ok_or_else(|| {
            Refusal::missing(format!("version {mark} has no node {}", id.unwrap_or_default()))
        })?;
        let mut answer = json!({"version": mark});
        answer["node"] = Describer::new(document, page).element(placed, wanted.offset, levels);
        json_within(limit, &answer)
    })
    .await
}

pub async fn root(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    Query(wanted): Query<Wanted>,
) -> Reply {
    fill(&site, site.shelf(&name)?.lease(wanted.version.as_deref())?, None, wanted).await
}

pub async fn node(
    State(site): State<Arc<Site>>,
    Path((name, id)): Path<(String, String)>,
    Query(wanted): Query<Wanted>,
) -> Reply {
    let shelf = site.shelf(&name)?;
    let named = wanted.version.as_deref().ok_or_else(|| {
        Refusal::bad("`version` is missing").help("give the version that the id came with")
    })?;
    fill(&site, shelf.lease(Some(named))?, Some(id), wanted).await
}

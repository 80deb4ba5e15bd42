//! XPath on one version, within limits of time and size.

use std::borrow::Cow;
use std::cell::Cell;
use std::sync::Arc;

use axum::extract::{Path, Query, State};
use serde::Deserialize;
use serde_json::{Value, json};

use super::nodes::{Describer, LARGEST_PAGE, at_most, root_of};
use crate::Result;
use crate::error::Place;
use crate::server::history::Mark;
use crate::server::reply::{Refusal, Reply, capped, json_within, too_large};
use crate::server::site::{Allowance, Site};
use crate::view::Document;
use crate::xml::{self, Cursor, Kind, Tree, declared_prefix};
use crate::xpath::{self, Bindings, Type, XPath};

/// A tree whose steps fail once an allowance is used up.
pub struct Timed<'a, T> {
    tree: T,
    allowance: &'a Allowance,
    steps: Cell<u32>,
}

impl<'a, T> Timed<'a, T> {
    pub fn new(tree: T, allowance: &'a Allowance) -> Self {
        Self { tree, allowance, steps: Cell::new(0) }
    }

    fn step(&self) -> Result<()> {
        self.steps.set(self.steps.get().wrapping_add(1));
        if self.steps.get().is_multiple_of(256) { self.allowance.check() } else { Ok(()) }
    }
}

impl<T: Tree> Tree for Timed<'_, T> {
    type Node = T::Node;

    fn document(&self) -> T::Node {
        self.tree.document()
    }

    fn first_child(&self, node: &T::Node) -> Result<Option<T::Node>> {
        self.step().and_then(|()| self.tree.first_child(node))
    }

    fn next_sibling(&self, node: &T::Node) -> Result<Option<T::Node>> {
        self.step().and_then(|()| self.tree.next_sibling(node))
    }

    fn previous_sibling(
        &self,
        parent: &T::Node,
        node: &T::Node,
        index: usize,
    ) -> Result<Option<T::Node>> {
        self.step().and_then(|()| self.tree.previous_sibling(parent, node, index))
    }

    fn kind(&self, node: &T::Node) -> Kind {
        self.tree.kind(node)
    }

    fn label<'a>(&'a self, node: &'a T::Node) -> &'a str {
        self.tree.label(node)
    }

    fn text<'a>(&'a self, node: &'a T::Node) -> Result<Cow<'a, str>> {
        self.tree.text(node)
    }

    fn attributes<'a>(&'a self, node: &'a T::Node) -> Result<Vec<(&'a str, Cow<'a, str>)>> {
        self.tree.attributes(node)
    }

    fn may_declare_namespaces(&self, node: &T::Node) -> bool {
        self.tree.may_declare_namespaces(node)
    }

    fn is_id(&self, element: &str, attribute: &str) -> bool {
        self.tree.is_id(element, attribute)
    }
}

#[derive(Deserialize)]
pub struct Wanted {
    expr: String,
    /// `PREFIX=URI`, separated by spaces.
    #[serde(default)]
    ns: String,
    version: Option<String>,
    #[serde(default)]
    offset: usize,
    limit: Option<usize>,
    xml: Option<bool>,
}

/// The prefixes of the root element, and those that are `given`.
fn bindings(document: &Document, given: &str) -> Reply<Bindings> {
    let mut bindings = Bindings::default();
    for (name, uri) in root_of(document).into_iter().flat_map(|root| document.attributes(root)) {
        let prefix = declared_prefix(name).filter(|prefix| !prefix.is_empty());
        prefix.map_or(Ok(()), |prefix| bindings.namespaces.bind(prefix, &uri))?;
    }
    for binding in given.split_whitespace() {
        let (prefix, uri) =
            binding.split_once('=').ok_or_else(|| Refusal::bad("`ns` takes PREFIX=URI"))?;
        bindings.namespaces.bind(prefix, uri)?;
    }
    Ok(bindings)
}

type Found<'t, 'a> = Cursor<'t, Timed<'a, &'a Document>>;

/// The node, and its position below each of its ancestors.
fn describe<'a>(found: &Found<'_, 'a>, describer: &Describer<'a>) -> Result<Value> {
    let steps = found.ancestors_or_self().filter(|it| it.node().is_some() && it.depth() > 0);
    let mut path: Vec<_> = steps.map(|it| json!([it.label(), it.index()])).collect();
    path.reverse();
    Ok(match (found.node().and_then(|node| node.placed()), found.kind()) {
        (Some(placed), _) => {
            json!({"kind": "element", "path": path, "node": describer.element(placed, 0, 1)})
        }
        (_, Kind::Document) => json!({"kind": "document", "path": path}),
        (_, kind) => {
            let kind = format!("{kind:?}").to_lowercase();
            json!({"kind": kind, "path": path, "name": found.label(), "value": found.string_value()?})
        }
    })
}

pub async fn evaluate(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    Query(wanted): Query<Wanted>,
) -> Reply {
    let (version, most) =
        (site.shelf(&name)?.lease(wanted.version.as_deref())?, site.limits.result);
    let limit = at_most("limit", wanted.limit, 100, LARGEST_PAGE)?;
    site.run(move |allowance| {
        let (document, mark) = (&version.document, Mark::of(&version).to_string());
        let xpath = XPath::parse(&wanted.expr, &Place::in_text("expr", "", 0))?;
        let bindings = bindings(document, &wanted.ns)?;
        xpath.check_prefixes(&bindings).map_err(|error| error.help("bind it with ns=PREFIX=URI"))?;
        xpath.refuse_variables()?;
        let tree = Timed::new(document, allowance);
        let top = Cursor::new(&tree);
        if xpath.expr.result_type() != Type::Nodes {
            let (kind, value) = match xpath.evaluate(&top, &bindings)? {
                xpath::Value::Boolean(value) => ("boolean", json!(value)),
                // JSON has no NaN and no infinity.
                number @ xpath::Value::Number(_) => {
                    let text = number.into_string()?;
                    ("number", serde_json::from_str(&text).unwrap_or(json!(text)))
                }
                other => ("string", json!(other.into_string()?)),
            };
            return json_within(most, &json!({"version": mark, "type": kind, "value": value}));
        }
        let describer = Describer::new(document, 10);
        let (mut nodes, mut to_skip, mut room) = (Vec::new(), wanted.offset, most);
        // A full page ends the search at once: to know of more, it might have to read all the rest.
        xpath.select(&top, &bindings, |found| {
            if to_skip > 0 || limit == 0 {
                to_skip = to_skip.saturating_sub(1);
                return Ok(limit > 0);
            }
            let mut node = describe(&found, &describer)?;
            if wanted.xml != Some(false) && matches!(found.kind(), Kind::Element | Kind::Document) {
                let text = capped(most, |out| xml::write_node(&found, out))?;
                node["xml"] = json!(String::from_utf8_lossy(&text));
            }
            room = room.checked_sub(node.to_string().len()).ok_or_else(|| too_large(most))?;
            nodes.push(node);
            Ok(nodes.len() < limit)
        })?;
        json_within(most, &json!({"version": mark, "type": "nodes", "more": nodes.len() == limit, "nodes": nodes}))
    })
    .await
}

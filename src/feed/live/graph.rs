//! XML as a graph in which equal subtrees are one node, so that equal ids mean equal XML.
//!
//! A list of the pool changes in place, but these nodes never do: a version is a new root. So whatever
//! is known of a node stays true, and two versions can be walked side by side.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hashbrown::HashTable;

use crate::Result;
use crate::feed::events::{Event, MADE, Sink};
use crate::feed::slab::Slab;
use crate::view::Document;
use crate::xml::{Kind, Tree, declared_prefix, split_name};

pub type Id = u32;
/// Names the namespace declarations that are in force. 0 has none.
pub type Scope = u32;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Node {
    pub kind: Kind,
    pub name: Arc<str>,
    pub text: Box<str>,
    pub scope: Scope,
    /// The attributes, and then the content.
    pub children: Box<[Id]>,
    pub height: u32,
}

impl Default for Node {
    fn default() -> Self {
        let (name, text, children) = Default::default();
        Self { kind: Kind::Text, name, text, scope: 0, children, height: 0 }
    }
}

pub struct Graph {
    pub nodes: Slab<Node>,
    index: HashTable<(Id, u64)>,
    hasher: foldhash::fast::RandomState,
    names: HashSet<Arc<str>>,
    /// Prefixes and their URIs.
    pub scopes: Vec<Vec<(String, String)>>,
    scope_ids: HashMap<Vec<(String, String)>, Scope>,
}

impl Graph {
    pub fn new() -> Self {
        let (nodes, index, hasher, names) = Default::default();
        let scope_ids = HashMap::from_iter([(Vec::new(), 0)]);
        Self { nodes, index, hasher, names, scopes: vec![Vec::new()], scope_ids }
    }

    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn intern(&mut self, mut node: Node) -> Id {
        node.height = node.children.iter().map(|&it| self.nodes[it].height + 1).max().unwrap_or(0);
        let hash = self.hasher.hash_one(&node);
        let known = self.index.find(hash, |&(id, other)| other == hash && self.nodes[id] == node);
        known.map(|it| it.0).unwrap_or_else(|| {
            let id = self.nodes.insert(node);
            self.index.insert_unique(hash, (id, hash), |it| it.1);
            id
        })
    }

    fn name(&mut self, name: &str) -> Arc<str> {
        self.names.get(name).cloned().unwrap_or_else(|| {
            let name: Arc<str> = name.into();
            self.names.insert(name.clone());
            name
        })
    }

    pub fn text(&mut self, text: &str) -> Id {
        self.intern(Node { text: text.into(), ..Node::default() })
    }

    pub fn attribute(&mut self, name: &str, value: &str, scope: Scope) -> Id {
        let (name, text) = (self.name(name), value.into());
        self.intern(Node { kind: Kind::Attribute, name, text, scope, ..Node::default() })
    }

    /// The node of an element, with its attributes as its only children so far.
    fn open<'a>(
        &mut self,
        name: &str,
        outer: Scope,
        attributes: &[(&'a str, Cow<'a, str>)],
    ) -> (Node, Vec<Id>) {
        let mut scope = outer;
        for (prefix, uri) in
            attributes.iter().filter_map(|it| Some((declared_prefix(it.0)?, &it.1)))
        {
            let mut bindings = self.scopes[scope as usize].clone();
            bindings.retain(|it| it.0 != prefix);
            bindings.extend((!uri.is_empty()).then(|| (prefix.to_owned(), uri.to_string())));
            bindings.sort();
            scope = *self.scope_ids.entry(bindings).or_insert_with_key(|bindings| {
                self.scopes.push(bindings.clone());
                self.scopes.len() as Scope - 1
            });
        }
        let children = attributes.iter().map(|it| self.attribute(it.0, &it.1, scope)).collect();
        (Node { kind: Kind::Element, name: self.name(name), scope, ..Node::default() }, children)
    }

    /// Takes in a version of a view, each shared subtree once, and gives its document node.
    pub fn import(&mut self, view: &Document) -> Result<Id> {
        let (tree, mut known) = (&view, HashMap::default());
        let top = Node { kind: Kind::Document, ..Node::default() };
        let mut open = vec![(top, Vec::new(), tree.first_child(&tree.document())?, None)];
        let mut last = 0;
        while let Some((node, mut children, next, key)) = open.pop() {
            let Some(child) = next else {
                last = self.intern(Node { children: children.into(), ..node });
                known.extend(key.map(|key| (key, last)));
                open.last_mut().into_iter().for_each(|parent| parent.1.push(last));
                continue;
            };
            let (scope, child_key) = (node.scope, child.identity().map(|it| (it, node.scope)));
            let ready = match child_key {
                Some(key) => known.get(&key).copied(),
                None => Some(self.text(&tree.text(&child)?)),
            };
            children.extend(ready);
            open.push((node, children, tree.next_sibling(&child)?, key));
            if ready.is_none() {
                let (node, attributes) =
                    self.open(tree.label(&child), scope, &tree.attributes(&child)?);
                open.push((node, attributes, tree.first_child(&child)?, child_key));
            }
        }
        Ok(last)
    }

    /// A node's attributes, and its content.
    pub fn parts(&self, id: Id) -> (&[Id], &[Id]) {
        let children = &self.nodes[id].children;
        children.split_at(
            children.iter().take_while(|&&it| self.nodes[it].kind == Kind::Attribute).count(),
        )
    }

    /// The name as patterns spell it.
    pub fn expanded_name(&self, id: Id) -> Cow<'_, str> {
        let node = &self.nodes[id];
        let (prefix, local) = split_name(&node.name);
        let bound = self.scopes[node.scope as usize].iter().find(|it| it.0 == prefix);
        match bound
            .filter(|_| prefix != "xml" && (node.kind == Kind::Element || !prefix.is_empty()))
        {
            Some((_, uri)) => format!("{{{uri}}}{local}").into(),
            None => Cow::Borrowed(&node.name),
        }
    }

    /// The string value, or a start of it for which `is_enough` holds.
    pub fn value(&self, id: Id, is_enough: impl Fn(&str) -> bool) -> Cow<'_, str> {
        match (self.nodes[id].kind, self.parts(id).1) {
            (Kind::Text | Kind::Attribute, _) => return Cow::Borrowed(&self.nodes[id].text),
            (_, &[only]) if self.nodes[only].kind == Kind::Text => {
                return Cow::Borrowed(&self.nodes[only].text);
            }
            _ => {}
        }
        let (mut value, mut open) = (String::new(), vec![self.parts(id).1.iter()]);
        while let Some(siblings) = open.last_mut() {
            match siblings.next() {
                None => drop(open.pop()),
                Some(&child) if self.nodes[child].kind == Kind::Element => {
                    open.push(self.parts(child).1.iter())
                }
                Some(&child) => {
                    value.push_str(&self.nodes[child].text);
                    if is_enough(&value) {
                        break;
                    }
                }
            }
        }
        value.into()
    }

    /// Which nodes `roots` lead to, by id.
    pub fn reachable(&self, mut roots: Vec<Id>) -> Vec<bool> {
        let mut is_reached = vec![false; self.nodes.end()];
        while let Some(id) = roots.pop() {
            if !std::mem::replace(&mut is_reached[id as usize], true) {
                roots.extend(&self.nodes[id].children);
            }
        }
        is_reached
    }

    /// Frees the other nodes. Their ids will be used again.
    pub fn retain(&mut self, is_kept: &[bool]) {
        for (id, _) in self.index.extract_if(|it| !is_kept[it.0 as usize]) {
            self.nodes.remove(id);
        }
    }
}

/// Makes nodes of events. In them, a whole element is its id.
pub struct Builder<'a> {
    pub graph: &'a mut Graph,
    /// Each open node with its children and its origin. The first stands for their parent.
    open: Vec<(Node, Vec<Id>, Id)>,
    text: String,
    /// Each element that was built, with the origin that its start gave.
    pub origins: Vec<(Id, Id)>,
}

impl<'a> Builder<'a> {
    pub fn new(graph: &'a mut Graph, scope: Scope) -> Self {
        let open = vec![(Node { scope, ..Node::default() }, Vec::new(), MADE)];
        Self { graph, open, text: String::new(), origins: Vec::new() }
    }

    /// The last node that was completed outside any other.
    pub fn last(&self) -> Option<Id> {
        self.open.first()?.1.last().copied()
    }

    fn add(&mut self, child: Id) {
        self.open.last_mut().into_iter().for_each(|parent| parent.1.push(child));
    }
}

impl Sink for Builder<'_> {
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        if !matches!(event, Event::Text(_)) && !self.text.is_empty() {
            let text = self.graph.text(&self.text);
            self.add(text);
            self.text.clear();
        }
        match event {
            Event::Start(start) => {
                let attributes: Vec<_> =
                    start.attributes.iter().map(|it| (it.0, it.1.into())).collect();
                let scope = self.open.last().map_or(0, |parent| parent.0.scope);
                let (node, children) = self.graph.open(start.name, scope, &attributes);
                self.open.push((node, children, start.origin));
            }
            Event::End => {
                let Some((node, children, origin)) = self.open.pop() else { return Ok(()) };
                let id = self.graph.intern(Node { children: children.into(), ..node });
                self.origins.push((id, origin));
                self.add(id);
            }
            Event::Text(text) => self.text.push_str(text),
            Event::Whole(_, id) => self.add(id as Id),
            Event::Comment(_) | Event::Instruction(..) => {}
        }
        Ok(())
    }
}

//! Makes a delta's edits in the graph, or takes them back. Only the elements above an edit are built.

use std::cell::RefCell;
use std::io::Cursor;

use foldhash::HashMap;

use super::graph::{Builder, Graph, Id, Node, Scope};
use crate::delta::{Child, Edit, Edited};
use crate::feed::events;
use crate::view::template::{Layout, Step, any_step};
use crate::xml::{Decoder, Kind, NoDtd, Reader};
use crate::{Error, Result};

/// For each element of the old version that was edited, what it has become.
pub type Successors = HashMap<Id, Vec<Id>>;

/// An element that is being edited. Edits come in order, so its content has a gap that follows them.
struct Draft {
    edited: usize,
    done: usize,
    old: Id,
    attributes: Vec<Id>,
    before: Vec<Id>,
    /// In reverse.
    after: Vec<Id>,
    texts_before: usize,
}

fn misfit() -> Error {
    Error::input("the delta does not fit the version that the subscriptions are at")
}

impl Draft {
    fn new(graph: &Graph, edited: usize, old: Id) -> Self {
        let (attributes, content) = graph.parts(old);
        let (attributes, after) = (attributes.to_vec(), content.iter().rev().copied().collect());
        Self { edited, done: 0, old, attributes, before: Vec::new(), after, texts_before: 0 }
    }

    fn push(&mut self, graph: &Graph, id: Id) {
        self.texts_before += usize::from(graph.nodes[id].kind == Kind::Text);
        self.before.push(id);
    }

    fn pop(&mut self, graph: &Graph) -> Result<Id> {
        let id = self.before.pop().ok_or_else(misfit)?;
        self.texts_before -= usize::from(graph.nodes[id].kind == Kind::Text);
        Ok(id)
    }

    /// Puts the gap at the first place where `count` gives `wanted`.
    fn seek(&mut self, graph: &Graph, wanted: usize, count: impl Fn(&Self) -> usize) -> Result<()> {
        while !self.before.is_empty() && count(self) >= wanted {
            let id = self.pop(graph)?;
            self.after.push(id);
        }
        while count(self) < wanted {
            let id = self.after.pop().ok_or_else(misfit)?;
            self.push(graph, id);
        }
        Ok(())
    }

    fn seek_after(&mut self, graph: &Graph, child: Option<Child>) -> Result<()> {
        match child {
            Some(Child::Element(number)) => {
                self.seek(graph, number, |it| it.before.len() - it.texts_before)
            }
            Some(Child::Text(number)) => self.seek(graph, number, |it| it.texts_before),
            None => self.seek(graph, 0, |it| it.before.len()),
        }
    }

    /// Takes `child` out, and leaves the gap in its place.
    fn take(&mut self, graph: &Graph, child: Child) -> Result<Id> {
        self.seek_after(graph, Some(child))?;
        self.pop(graph)
    }

    fn insert(&mut self, graph: &mut Graph, xml: &str) -> Result<()> {
        let id = parse(graph, xml, graph.nodes[self.old].scope)?;
        self.push(graph, id);
        Ok(())
    }

    fn set_attribute(
        &mut self,
        graph: &mut Graph,
        layout: &Layout,
        name: &str,
        value: Option<&str>,
    ) {
        let (element, scope) = (graph.nodes[self.old].name.clone(), graph.nodes[self.old].scope);
        self.attributes.retain(|&it| *graph.nodes[it].name != *name);
        self.attributes.extend(value.map(|value| graph.attribute(name, value, scope)));
        // Every template lists its attributes in the DTD's order.
        let attributes = RefCell::new(&mut self.attributes);
        let sorts = |step: &Step| {
            let Step::Element(found) = step else { return false };
            let rank =
                |id: &Id| found.attributes.iter().position(|it| *it.name == *graph.nodes[*id].name);
            let fits =
                *found.name == *element && attributes.borrow().iter().all(|it| rank(it).is_some());
            fits.then(|| attributes.borrow_mut().sort_by_key(rank)).is_some()
        };
        layout.templates.iter().find(|template| any_step(&template.steps, &sorts));
    }
}

/// The node of one element or text.
fn parse(graph: &mut Graph, xml: &str, scope: Scope) -> Result<Id> {
    let input = Decoder::new("delta", Box::new(Cursor::new(format!("<new>{xml}</new>"))))?;
    let mut builder = Builder::new(graph, scope);
    events::read(&mut Reader::new(input, NoDtd), &mut builder)?;
    let wrapper = builder.last().ok_or_else(misfit)?;
    graph.nodes[wrapper].children.first().copied().ok_or_else(misfit)
}

pub struct Editor<'a> {
    pub graph: &'a mut Graph,
    pub layout: &'a Layout,
    pub is_undoing: bool,
}

impl Editor<'_> {
    /// The document node after `edited`.
    pub fn apply(&mut self, document: Id, edited: &[Edited]) -> Result<(Id, Successors)> {
        let (mut results, mut successors) = (vec![None; edited.len()], Successors::default());
        let mut open = Vec::from_iter(edited.first().map(|_| Draft::new(self.graph, 0, document)));
        while let Some(mut draft) = open.pop() {
            let edits = &edited[draft.edited].edits;
            if draft.done == edits.len() {
                let content = draft.before.into_iter().chain(draft.after.into_iter().rev());
                let Node { kind, ref name, scope, .. } = self.graph.nodes[draft.old];
                let children = draft.attributes.into_iter().chain(content).collect();
                let new = self.graph.intern(Node {
                    kind,
                    name: name.clone(),
                    scope,
                    children,
                    ..Node::default()
                });
                results[draft.edited] = Some(new);
                successors.entry(draft.old).or_default().push(new);
                continue;
            }
            match edits[if self.is_undoing { edits.len() - 1 - draft.done } else { draft.done }] {
                Edit::Inside(position, inner) => {
                    let old = draft.take(self.graph, Child::Element(position))?;
                    draft.push(self.graph, results[inner].unwrap_or(old));
                    if results[inner].is_none() {
                        open.extend([draft, Draft::new(self.graph, inner, old)]);
                        continue;
                    }
                }
                ref edit => self.make(&mut draft, edit)?,
            }
            draft.done += 1;
            open.push(draft);
        }
        Ok((results.first().copied().flatten().unwrap_or(document), successors))
    }

    fn make(&mut self, draft: &mut Draft, edit: &Edit) -> Result<()> {
        let graph = &mut *self.graph;
        match (edit, self.is_undoing) {
            (Edit::Add { after, new, .. }, false) => {
                draft.seek_after(graph, *after)?;
                draft.insert(graph, new)
            }
            (Edit::Remove { index, old, .. }, true) => {
                draft.seek(graph, *index, |it| it.before.len())?;
                draft.insert(graph, old)
            }
            (Edit::Add { child, .. } | Edit::Remove { child, .. }, _) => {
                draft.take(graph, *child).map(drop)
            }
            (Edit::Replace { child, old, new }, is_undoing) => {
                draft.take(graph, *child)?;
                draft.insert(graph, if is_undoing { old } else { new })
            }
            (Edit::Attribute { name, old, new }, is_undoing) => {
                draft.set_attribute(
                    graph,
                    self.layout,
                    name,
                    if is_undoing { old } else { new }.as_deref(),
                );
                Ok(())
            }
            (Edit::Inside(..), _) => Ok(()),
        }
    }
}

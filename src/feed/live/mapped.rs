//! Rewrites the graph by a mapping, with the operators that rewrite streams.
//!
//! An element that nothing enters or leaves is rewritten on its own, once. In its parent's stream it is
//! then a single event, so a new version costs only the elements above its edits.

use foldhash::HashMap;

use super::graph::{Builder, Graph, Id, Node, Scope};
use crate::feed::Mapping;
use crate::feed::events::{Attributes, Event, Start};
use crate::feed::mapping::{ROOT, RoleId, UNLISTED};
use crate::feed::rewrite::Rewriter;
use crate::xml::{Kind, declared_prefix};
use crate::{Error, ErrorKind, Result};

const MAX_PIECES: usize = 50_000_000;

pub struct Mapped {
    mapping: Mapping,
    is_closed: Vec<bool>,
    rewritten: HashMap<(Id, RoleId), Id>,
    /// For each rewritten element, the element that it was, or `MADE`.
    pub origins: HashMap<Id, Id>,
}

enum Piece {
    Start(Id),
    End,
    Text(Id),
    Whole(Id, RoleId),
}

impl Mapped {
    pub fn new(mapping: &Mapping) -> Self {
        let is_closed =
            (0..mapping.0.roles.len() as RoleId).map(|it| mapping.0.is_closed(it)).collect();
        Self {
            mapping: mapping.clone(),
            is_closed,
            rewritten: HashMap::default(),
            origins: HashMap::default(),
        }
    }

    /// The document node of the rewritten document.
    pub fn rewrite(&mut self, graph: &mut Graph, document: Id) -> Result<Id> {
        let Some(&root) = graph.nodes[document].children.first() else { return Ok(document) };
        if self.mapping.0.role_in(None, &graph.nodes[root].name)? == UNLISTED {
            return Ok(document);
        }
        let mut waiting = vec![(root, ROOT, None)];
        while let Some(&(id, role, scope)) = waiting.last() {
            if self.rewritten.contains_key(&(id, role)) {
                waiting.pop();
                continue;
            }
            let (pieces, known) = (self.pieces(graph, id, role, id == root)?, waiting.len());
            for piece in &pieces {
                if let Piece::Whole(child, role) = *piece
                    && role != UNLISTED
                    && !self.rewritten.contains_key(&(child, role))
                {
                    waiting.push((child, role, Some(graph.nodes[root].scope)));
                }
            }
            if waiting.len() == known {
                self.run(graph, &pieces, (id, role), scope)?;
            }
        }
        let children = [self.rewritten[&(root, ROOT)]].into();
        Ok(graph.intern(Node { kind: Kind::Document, children, ..Node::default() }))
    }

    /// The events of an element. Below a namespace declaration none is whole, since a child that
    /// moves has to repeat it.
    fn pieces(&self, graph: &Graph, id: Id, role: RoleId, is_root: bool) -> Result<Vec<Piece>> {
        let declares = |id| {
            graph.parts(id).0.iter().any(|&it| declared_prefix(&graph.nodes[it].name).is_some())
        };
        let mut open = vec![(graph.parts(id).1.iter(), role, !is_root && declares(id))];
        let mut pieces = vec![Piece::Start(id)];
        while let Some((children, above, is_spelt_out)) = open.last_mut() {
            pieces.push(match children.next() {
                None => {
                    open.pop();
                    Piece::End
                }
                Some(&child) if graph.nodes[child].kind == Kind::Text => Piece::Text(child),
                Some(&child) => {
                    let role = self.mapping.0.role_in(Some(*above), &graph.nodes[child].name)?;
                    if !*is_spelt_out && self.is_closed.get(role as usize).is_none_or(|&it| it) {
                        Piece::Whole(child, role)
                    } else {
                        let is_spelt_out = *is_spelt_out || declares(child);
                        open.push((graph.parts(child).1.iter(), role, is_spelt_out));
                        Piece::Start(child)
                    }
                }
            });
            if pieces.len() > MAX_PIECES {
                let message =
                    "the mapping would have to unfold more than 50 million nodes of the view";
                return Err(Error::new(ErrorKind::Limit, message));
            }
        }
        Ok(pieces)
    }

    /// `scope` is the one around the element, unless it is the root.
    fn run(
        &mut self,
        graph: &mut Graph,
        pieces: &[Piece],
        key: (Id, RoleId),
        scope: Option<Scope>,
    ) -> Result<()> {
        let plan = &self.mapping.0;
        let mut rewriter =
            scope.map_or_else(|| Rewriter::new(plan), |_| Rewriter::below(plan, key.1));
        let mut builder = Builder::new(graph, scope.unwrap_or(0));
        let mut text = String::new();
        for piece in pieces {
            let (graph, name) = (&*builder.graph, &mut None);
            text.clear();
            let event = match *piece {
                Piece::Start(id) => {
                    for &attribute in graph.parts(id).0 {
                        Attributes::push(
                            &mut text,
                            &graph.nodes[attribute].name,
                            &graph.nodes[attribute].text,
                        );
                    }
                    let start = Start::bare(name.insert(graph.nodes[id].name.clone()), UNLISTED);
                    Event::Start(Start { attributes: Attributes(&text), origin: id, ..start })
                }
                Piece::End => Event::End,
                Piece::Text(id) => {
                    text.push_str(&graph.nodes[id].text);
                    Event::Text(&text)
                }
                Piece::Whole(id, role) => {
                    Event::Whole(role, *self.rewritten.get(&(id, role)).unwrap_or(&id) as usize)
                }
            };
            rewriter.put(event, &mut builder)?;
        }
        self.rewritten.insert(key, builder.last().unwrap_or(key.0));
        self.origins.extend(builder.origins);
        Ok(())
    }

    /// Forgets the nodes that are about to be freed.
    pub fn retain(&mut self, is_kept: &[bool]) {
        let is_kept = |id: Id| is_kept.get(id as usize).is_none_or(|&it| it);
        self.rewritten.retain(|key, result| is_kept(key.0) && is_kept(*result));
        self.origins.retain(|&id, origin| is_kept(id) && is_kept(*origin));
    }
}

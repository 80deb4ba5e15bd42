//! What every schema language comes down to, and its unfolding into a tree.

use std::cmp::Reverse;

use super::{Node, NodeId, Schema, ValueType};
use crate::{Error, ErrorKind, Result};

const MAX_NODES: usize = 200_000;
const MAX_DEPTH: usize = 200;

/// A graph of elements and attributes, which may have cycles.
#[derive(Default)]
pub(super) struct Declarations {
    pub all: Vec<Declaration>,
    /// The elements that a document may start with.
    pub globals: Vec<usize>,
    pub warnings: Vec<Error>,
}

#[derive(Default)]
pub(super) struct Declaration {
    pub name: String,
    pub is_attribute: bool,
    /// 0 in the chosen file, 1 in an included one, 2 in an imported one. The nearest is the root.
    pub remoteness: u8,
    pub text: Option<ValueType>,
    pub members: Vec<Member>,
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub declaration: usize,
    pub optional: bool,
    pub repeats: bool,
}

impl Member {
    pub fn once(declaration: usize) -> Self {
        Self { declaration, optional: false, repeats: false }
    }
}

/// `members`, inside a group that may itself be absent or repeat.
pub(super) fn occurring(mut members: Vec<Member>, optional: bool, repeats: bool) -> Vec<Member> {
    for member in &mut members {
        member.optional |= optional;
        member.repeats |= repeats;
    }
    members
}

impl Declarations {
    /// Declares an element that holds nothing yet.
    pub fn element(&mut self, name: &str) -> usize {
        self.all.push(Declaration { name: name.to_owned(), ..Declaration::default() });
        self.all.len() - 1
    }

    pub fn attribute(&mut self, name: &str, text: ValueType, optional: bool) -> Member {
        let declaration = self.element(name);
        self.all[declaration].is_attribute = true;
        self.all[declaration].text = Some(text);
        Member { declaration, optional, repeats: false }
    }

    /// The members of a sequence or a choice of `parts`, each name once.
    pub fn group(&self, parts: Vec<Vec<Member>>, is_choice: bool) -> Vec<Member> {
        let mut positions = foldhash::HashMap::default();
        // Each member, with the number of parts that require it.
        let mut merged: Vec<(Member, usize)> = Vec::new();
        for member in parts.iter().flatten() {
            let Declaration { name, is_attribute, .. } = &self.all[member.declaration];
            let position = *positions.entry((name, is_attribute)).or_insert(merged.len());
            match merged.get_mut(position) {
                // Attributes with one local name are of different namespaces, and none repeats.
                Some(_) if *is_attribute => {}
                Some((earlier, _)) => earlier.repeats |= member.repeats || !is_choice,
                None => merged.push((*member, 0)),
            }
            merged[position].1 += usize::from(!member.optional);
        }
        let needed = if is_choice { parts.len() } else { 1 };
        let settle = |(member, required)| Member { optional: required < needed, ..member };
        merged.into_iter().map(settle).collect()
    }

    pub fn unfold(mut self, root: Option<&str>, file: &str) -> Result<Schema> {
        let root = self.choose_root(root, file)?;
        let warnings = std::mem::take(&mut self.warnings);
        let mut schema = Schema { file: file.to_owned(), nodes: Vec::new(), warnings };
        self.add(Member::once(root), &mut Vec::new(), &mut schema)?;
        Ok(schema)
    }

    /// Without a name, the one element that no other contains; if all are contained, the first.
    fn choose_root(&self, named: Option<&str>, file: &str) -> Result<usize> {
        let name = |&global: &usize| self.all[global].name.as_str();
        if let Some(named) = named.map(|named| named.trim_start_matches('/')) {
            return self.globals.iter().copied().find(|it| name(it) == named).ok_or_else(|| {
                Error::input(format!("{file} declares no element <{named}> to be the root"))
                    .suggest(named, self.globals.iter().map(name))
            });
        }
        let mut contained = vec![false; self.all.len()];
        for (parent, declaration) in self.all.iter().enumerate() {
            for member in &declaration.members {
                contained[member.declaration] |= member.declaration != parent;
            }
        }
        let mut roots: Vec<_> = self.globals.iter().copied().filter(|&it| !contained[it]).collect();
        let rank = |&root: &usize| (self.has_elements(root), Reverse(self.all[root].remoteness));
        let likeliest = roots.iter().map(rank).max();
        roots.retain(|root| Some(rank(root)) == likeliest);
        if roots.len() > 1 {
            let names: Vec<_> = roots.iter().take(20).map(name).collect();
            let more = if roots.len() > names.len() { ", …" } else { "" };
            let names = names.join(", ");
            return Err(Error::input(format!("{file} has several roots: {names}{more}")));
        }
        let root = roots.first().or(self.globals.first());
        root.copied().ok_or_else(|| Error::input(format!("{file} declares no element")))
    }

    fn has_elements(&self, parent: usize) -> bool {
        self.all[parent].members.iter().any(|member| !self.all[member.declaration].is_attribute)
    }

    /// Adds the subtree of `member`. `open` holds the declaration and the node of each ancestor.
    fn add(
        &self,
        member: Member,
        open: &mut Vec<(usize, NodeId)>,
        schema: &mut Schema,
    ) -> Result<NodeId> {
        let id = schema.nodes.len();
        if id >= MAX_NODES || open.len() >= MAX_DEPTH {
            let (file, root) = (&schema.file, &schema.nodes[0].name);
            let limit = match id {
                MAX_NODES.. => format!("{MAX_NODES} paths"),
                _ => format!("{MAX_DEPTH} levels"),
            };
            let message = format!("<{root}> of {file} unfolds to more than {limit}");
            return Err(Error::new(ErrorKind::Limit, message).help("choose a root further down"));
        }
        let declaration = &self.all[member.declaration];
        let recurs_to = open.iter().find(|above| above.0 == member.declaration).map(|it| it.1);
        schema.nodes.push(Node {
            name: declaration.name.clone(),
            is_attribute: declaration.is_attribute,
            parent: open.last().map(|parent| parent.1),
            children: Vec::new(),
            optional: member.optional,
            repeats: member.repeats,
            text: declaration.text,
            recurs_to,
            depth: open.len(),
            end: id + 1,
        });
        if recurs_to.is_none() {
            open.push((member.declaration, id));
            let mut members = declaration.members.clone();
            members.sort_by_key(|member| !self.all[member.declaration].is_attribute);
            for member in members {
                let child = self.add(member, open, schema)?;
                schema.nodes[id].children.push(child);
            }
            schema.nodes[id].end = schema.nodes.len();
            open.pop();
        }
        Ok(id)
    }
}

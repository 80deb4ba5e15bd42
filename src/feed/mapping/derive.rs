//! Finds the operators that take each paired element to its partner's place.
//!
//! The publisher's schema tree is rearranged as a document will be, and each change is written down.
//! Exchanges come first, since they change who is whose parent. Then elements go up until they are
//! below one that belongs above them, and down into the siblings and new elements that belong between:
//!
//! ```text
//! course(title, place(room))      upgrade+ …/place             course(title, place, room)
//!                                 insert …/course at {room}    course(title, place, at(room))
//! ```

use std::collections::{BTreeMap, BTreeSet};

use super::Mapping;
use crate::schema::{NodeId, Pair};
use crate::{Correspondences, Error, Result, Schema};

/// A derived mapping, and what it leaves undone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Derived {
    /// The operators.
    pub mapping: Mapping,
    /// For each pair that it does not honour, the reason and the pair's line.
    pub unhonoured: Vec<Error>,
}

/// An element or attribute of the publisher's, with the same number, or an inserted element.
struct Item {
    path: String,
    parent: Option<usize>,
    /// The elements in it at present.
    children: Vec<usize>,
    /// Its partner in the global schema.
    image: Option<NodeId>,
    has_text: bool,
}

struct Deriver<'a> {
    local: &'a Schema,
    global: &'a Schema,
    items: Vec<Item>,
    /// Each line, with the item that it applies to.
    lines: Vec<(usize, String)>,
}

impl Mapping {
    /// Finds the operators that put each paired element of `local` in its partner's place in `global`.
    /// Of two pairs that share a node, the one with the higher score counts.
    ///
    /// ```
    /// use pleach::{Correspondences, Schema, feed::Mapping};
    ///
    /// let local = Schema::load("examples/feed/wsu.dtd", None)?;
    /// let global = Schema::load("examples/feed/courses.dtd", None)?;
    /// let derived = Mapping::derive(&local, &global, &Correspondences::load("examples/feed/wsu.pairs")?)?;
    /// assert!(derived.unhonoured.is_empty());
    /// assert!(derived.mapping.to_string().contains("rename /root/course/credit credits"));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn derive(local: &Schema, global: &Schema, pairs: &Correspondences) -> Result<Derived> {
        let mut ranked: Vec<_> = pairs.resolve(local, global)?.into_iter().enumerate().collect();
        ranked.sort_by(|a, b| b.1.score.total_cmp(&a.1.score));
        // Whether an attribute or a cut can be honoured depends on the elements' pairs.
        ranked.sort_by_key(|(_, pair)| {
            global.nodes()[pair.to].is_attribute || local.nodes()[pair.from].recurs_to.is_some()
        });
        let mut deriver = Deriver::new(local, global);
        let (mut reasons, mut taken) = (BTreeMap::new(), [BTreeMap::new(), BTreeMap::new()]);
        for &(line, pair) in &ranked {
            let rival = taken[0]
                .get(&pair.from)
                .or(taken[1].get(&pair.to))
                .map(|&rival: &usize| &pairs.all[rival]);
            let rival = rival
                .map(|it| format!("a mapping is one to one, and {} goes to {}", it.from, it.to));
            if let Some(reason) = rival.or_else(|| deriver.obstacle(pair)) {
                reasons.insert(line, reason);
                continue;
            }
            taken[0].insert(pair.from, line);
            taken[1].insert(pair.to, line);
            deriver.items[pair.from].image.get_or_insert(pair.to);
        }
        deriver.rearrange();
        if let Some((&to, &line)) = taken[1].iter().find(|(_, line)| taken[0].get(&0) == Some(line))
            && !deriver.items.iter().any(|item| item.image == Some(to))
        {
            reasons.insert(
                line,
                "the root stays the root, and nothing in it is paired below that element"
                    .to_owned(),
            );
        }
        let unhonoured = reasons.into_iter().map(|(line, reason)| {
            let pair = &pairs.all[line];
            pair.locate(Error::input(format!("{} cannot become {}: {reason}", pair.from, pair.to)))
        });
        let mapping = Self::parse(&deriver.text())
            .map_err(|error| error.note("this line was derived from the pairs"))?;
        Ok(Derived { mapping, unhonoured: unhonoured.collect() })
    }
}

impl<'a> Deriver<'a> {
    fn new(local: &'a Schema, global: &'a Schema) -> Self {
        let nodes = local.nodes();
        let items = nodes.iter().enumerate().map(|(id, node)| Item {
            path: local.path(id),
            parent: node.parent,
            children: node.children.iter().copied().filter(|&it| !nodes[it].is_attribute).collect(),
            image: (id == 0).then_some(0),
            has_text: node.text.is_some(),
        });
        Self { local, global, items: items.collect(), lines: Vec::new() }
    }

    /// Why no operators can honour `pair`.
    fn obstacle(&self, pair: Pair) -> Option<String> {
        let (from, to) = (&self.local.nodes()[pair.from], &self.global.nodes()[pair.to]);
        let image = |id: Option<NodeId>| id.and_then(|id| self.items[id].image);
        let reason = match (from.is_attribute, to.is_attribute) {
            (false, true) => "no operator turns an element into an attribute",
            (true, true) if image(from.parent) != to.parent => {
                "no operator moves an attribute to another element"
            }
            _ if pair.to == 0 && pair.from != 0 => "only the root can become the root",
            _ if from.recurs_to.is_some() && self.name_of(from.recurs_to?) != to.name => {
                "it recurs, so it takes the name that its ancestor gets"
            }
            _ => return None,
        };
        Some(reason.to_owned())
    }

    fn name_of(&self, id: NodeId) -> &'a str {
        self.items[id]
            .image
            .map_or(&self.local.nodes()[id].name, |it| &self.global.nodes()[it].name)
    }

    /// Whether the partner of `inner` is below that of `outer`.
    fn belongs_in(&self, inner: usize, outer: usize) -> bool {
        let images = self.items[inner].image.zip(self.items[outer].image);
        images.is_some_and(|(inner, outer)| {
            inner != outer && self.global.subtree(outer).contains(&inner)
        })
    }

    fn rearrange(&mut self) {
        self.pair_cuts();
        self.rename();
        for id in 1..self.items.len() {
            self.exchange(id);
        }
        for id in self.preorder().into_iter().rev().filter(|&id| id != 0) {
            let is_astray =
                |&child: &usize| self.items[child].image.is_some() && !self.belongs_in(child, id);
            self.upgrade(id, self.items[id].children.iter().copied().filter(is_astray).collect());
        }
        let mut waiting = vec![0];
        while let Some(id) = waiting.pop() {
            self.lower_children(id);
            waiting.extend(self.items[id].children.iter().rev());
        }
    }

    /// Where both schemas recur to paired elements, the cuts are partners too.
    fn pair_cuts(&mut self) {
        let taken: BTreeSet<NodeId> = self.items.iter().filter_map(|item| item.image).collect();
        let mut free = BTreeMap::<NodeId, Vec<NodeId>>::new();
        for (id, node) in self.global.nodes().iter().enumerate().rev() {
            if let Some(target) = node.recurs_to.filter(|_| !taken.contains(&id)) {
                free.entry(target).or_default().push(id);
            }
        }
        for (id, node) in self.local.nodes().iter().enumerate() {
            let Some(target) = node.recurs_to.and_then(|it| self.items[it].image) else { continue };
            self.items[id].image = self.items[id].image.or_else(|| free.get_mut(&target)?.pop());
        }
    }

    fn rename(&mut self) {
        for (id, node) in
            self.local.nodes().iter().enumerate().filter(|it| it.1.recurs_to.is_none())
        {
            let Some(partner) = self.items[id].image.map(|it| &self.global.nodes()[it]) else {
                continue;
            };
            if let (Some(owner), true) = (node.parent, node.is_attribute && !partner.is_attribute) {
                self.lines
                    .push((owner, format!("to-element {} @{}", self.items[owner].path, node.name)));
                self.items[owner].children.push(id);
            }
            if partner.name != node.name {
                self.lines.push((id, format!("rename {} {}", self.items[id].path, partner.name)));
            }
        }
    }

    fn preorder(&self) -> Vec<usize> {
        let (mut order, mut waiting) = (Vec::new(), vec![0]);
        while let Some(id) = waiting.pop() {
            order.push(id);
            waiting.extend(self.items[id].children.iter().rev());
        }
        order
    }

    /// Swaps `id` with each ancestor that belongs in it.
    fn exchange(&mut self, id: usize) {
        while let Some(parent) = self.items[id].parent {
            if self.belongs_in(parent, id) {
                let line =
                    format!("exchange {} {}", self.items[parent].path, self.relative(parent, id));
                self.lines.push((parent, line));
                self.reparent(&[id], self.items[parent].parent.unwrap_or(0));
                self.reparent(&[parent], id);
            } else if std::iter::successors(Some(parent), |&it| self.items[it].parent)
                .any(|it| self.belongs_in(it, id))
            {
                self.upgrade(parent, vec![id]);
            } else {
                return;
            }
        }
    }

    fn upgrade(&mut self, subject: usize, members: Vec<usize>) {
        let (Some(parent), false) = (self.items[subject].parent, members.is_empty()) else {
            return;
        };
        self.write_move("upgrade", subject, "", &members);
        self.reparent(&members, parent);
    }

    /// Moves the children of `subject` that belong deeper into a sibling, or into new elements.
    fn lower_children(&mut self, subject: usize) {
        let Some(image) = self.items[subject].image else { return };
        for &next in &self.global.nodes()[image].children {
            let image_of = |child: &usize| self.items[*child].image;
            let is_below = |child: &usize, top| {
                image_of(child)
                    .is_some_and(|it| it != top && self.global.subtree(top).contains(&it))
            };
            let children = self.items[subject].children.iter().copied();
            let members: Vec<_> = children.clone().filter(|it| is_below(it, next)).collect();
            if members.is_empty() {
                continue;
            }
            if let Some(host) = children.clone().find(|it| image_of(it) == Some(next)) {
                let (path, set) = (&self.items[subject].path, self.set(subject, &members));
                self.lines.push((
                    subject,
                    format!("downgrade {path} {set} {}", self.relative(subject, host)),
                ));
                self.reparent(&members, host);
                continue;
            }
            let holds_all = |top: &NodeId| members.iter().all(|it| is_below(it, *top));
            let chain = std::iter::successors(Some(next), |&it| {
                self.global.nodes()[it].children.iter().copied().find(holds_all)
            });
            self.insert(subject, &chain.collect::<Vec<_>>(), &members);
        }
    }

    fn insert(&mut self, subject: usize, chain: &[NodeId], members: &[usize]) {
        let names: Vec<_> = chain.iter().map(|&it| self.global.nodes()[it].name.as_str()).collect();
        self.write_move("insert", subject, &format!(" {}", names.join("/")), members);
        let innermost = chain.iter().zip(names).fold(subject, |parent, (&image, name)| {
            let (id, path) = (self.items.len(), format!("{}/+{name}", self.items[parent].path));
            self.items.push(Item {
                path,
                parent: Some(parent),
                children: Vec::new(),
                image: Some(image),
                has_text: false,
            });
            self.items[parent].children.push(id);
            id
        });
        self.reparent(members, innermost);
    }

    /// The + form holds nothing back, so it is taken where it moves the same elements. An `insert+`
    /// would also make its elements around nothing.
    fn write_move(&mut self, operator: &str, subject: usize, extra: &str, members: &[usize]) {
        let Item { path, children, has_text, .. } = &self.items[subject];
        let is_sure = |&it: &usize| {
            self.local
                .nodes()
                .get(it)
                .is_some_and(|node| node.parent == Some(subject) && !node.optional)
        };
        let line = match children == members
            && !has_text
            && (operator == "upgrade" || members.iter().any(is_sure))
        {
            true => format!("{operator}+ {path}{extra}"),
            false => format!("{operator} {path}{extra} {}", self.set(subject, members)),
        };
        self.lines.push((subject, line));
    }

    fn reparent(&mut self, members: &[usize], new: usize) {
        let moving: BTreeSet<usize> = members.iter().copied().collect();
        let old: BTreeSet<usize> =
            members.iter().filter_map(|&it| self.items[it].parent.replace(new)).collect();
        old.into_iter()
            .for_each(|it| self.items[it].children.retain(|child| !moving.contains(child)));
        self.items[new].children.extend(members);
    }

    fn relative(&self, subject: usize, other: usize) -> String {
        let [from, to] = [subject, other].map(|it| self.items[it].path.split('/'));
        let common = from.clone().zip(to.clone()).take_while(|(a, b)| a == b).count();
        from.skip(common).map(|_| "..").chain(to.skip(common)).collect::<Vec<_>>().join("/")
    }

    fn set(&self, subject: usize, members: &[usize]) -> String {
        format!(
            "{{{}}}",
            members.iter().map(|&it| self.relative(subject, it)).collect::<Vec<_>>().join(", ")
        )
    }

    /// Recursion is declared only where a line applies inside it.
    fn text(&self) -> String {
        let mut text = "format 1\n".to_owned();
        let subjects: BTreeSet<usize> = self.lines.iter().map(|line| line.0).collect();
        for (id, node) in self.local.nodes().iter().enumerate() {
            let Some(ancestor) = node.recurs_to else { continue };
            if subjects.range(self.local.subtree(ancestor)).next().is_some() {
                text += &format!("recur {} {}\n", self.items[id].path, self.items[ancestor].path);
            }
        }
        self.lines.iter().fold(text, |text, line| text + &line.1 + "\n")
    }
}

//! Compares two versions of a view, without unfolding either.
//!
//! The result is shared like the pool: each pair of elements is compared once, however often it
//! occurs. Between versions of one pool, only the nodes above an edit are entered.
//!
//! ```text
//! document ─▶ db ─▶ term(GO:1) ─▶ children ─▶ term(GO:7) ─▶ tname: text 1 is replaced
//!              └──▶ term(GO:2) ─▶ children ──────┘           2 occurrences
//! ```

mod align;
mod children;

use std::ops::Range;

use children::{Lineup, Piece, Sides, declared_namespaces};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::settle::Dirty;
use crate::view::document::Placed;
use crate::view::identifiers::{self, Mention};
use crate::view::pool::{NodeId, ROOT};
use crate::view::template::{Element, Step};
use crate::view::walk::{Forest, Position};
use crate::view::{Document, tuple};

/// An element that is in both versions, and differs. The first is the document itself, and each
/// comes before those inside it. State folders store these, so their names are a format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Edited {
    pub name: String,
    /// The columns that tell which one it is.
    pub key: Vec<(String, Option<String>)>,
    /// Whether the key is of its own row, and not of an element around it.
    pub owns_key: bool,
    /// The namespace declarations that are in scope inside it.
    pub namespaces: Vec<(String, String)>,
    pub occurrences: u64,
    pub edits: Vec<Edit>,
}

/// A child, counted from 1 among those of its kind, after the edits before have been made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Child {
    Element(usize),
    Text(usize),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Edit {
    /// The child element at this position is the [`Edited`] with this index.
    Inside(usize, usize),
    /// `after` is absent for a new first child.
    Add {
        child: Child,
        after: Option<Child>,
        new: String,
    },
    /// `index` counts all the children before it, so that it can be put back.
    Remove {
        child: Child,
        index: usize,
        old: String,
    },
    Replace {
        child: Child,
        old: String,
        new: String,
    },
    Attribute {
        name: String,
        old: Option<String>,
        new: Option<String>,
    },
}

pub struct Comparison {
    /// Empty if the XML is the same.
    pub edits: Vec<Edited>,
    /// How much more often each name occurs as an `IDREF`, and as an `ID`. Only counted within one pool.
    pub names: HashMap<Box<str>, [i64; 2]>,
}

/// What makes two pairs the same.
#[derive(PartialEq, Eq, Hash)]
enum Identity<'a> {
    Placed(NodeId, *const Element),
    /// An element that is nothing but some lists is the same in whichever row it stands.
    Container(&'a str, Vec<Option<NodeId>>),
}

/// An old and a new element, and the namespaces in scope around them.
type Pairing<'a> = (Identity<'a>, Identity<'a>, Vec<(String, String)>);

struct Differ<'a> {
    sides: Sides<'a>,
    edited: Vec<Edited>,
    pending: Vec<(usize, Placed<'a>, Placed<'a>)>,
    known: HashMap<Pairing<'a>, usize>,
    /// For each pair, the names that it gains and loses.
    mentions: Vec<(usize, Box<str>, bool, i64)>,
}

/// How far the edits of one element have come.
#[derive(Default)]
struct Progress {
    elements: usize,
    texts: usize,
    last: Option<Child>,
}

impl Progress {
    fn next(&self, piece: &Piece<'_>) -> Child {
        if matches!(piece, Piece::Text(_)) {
            Child::Text(self.texts + 1)
        } else {
            Child::Element(self.elements + 1)
        }
    }

    fn pass(&mut self, piece: &Piece<'_>) {
        match piece {
            Piece::Text(_) => self.texts += 1,
            Piece::Element(_) => self.elements += 1,
            Piece::Quiet(_, 0) => return,
            Piece::Quiet(rows, width) => self.elements += rows.len() * width,
        }
        self.last = Some(if matches!(piece, Piece::Text(_)) {
            Child::Text(self.texts)
        } else {
            Child::Element(self.elements)
        });
    }
}

/// With `dirty`, `new` grew from `old` in one pool. Without it, they may have nothing in common.
pub fn compare(old: &Document, new: &Document, dirty: Option<&Dirty>) -> Comparison {
    let (sides, outside) = (Sides { old, new, dirty }, Position::default());
    let mut differ = Differ {
        sides,
        edited: vec![Edited::default()],
        pending: Vec::new(),
        known: HashMap::new(),
        mentions: Vec::new(),
    };
    let roots =
        [old, new].map(|document| Forest { document, rows: &[ROOT], start: &outside }.elements());
    if let [[old_root], [new_root]] = [&roots[0][..], &roots[1][..]] {
        if sides.can_pair(*old_root, *new_root) {
            differ.enter(0, 1, *old_root, *new_root);
        } else {
            let [old, new] = [(old_root, -1), (new_root, 1)]
                .map(|(root, sign)| differ.take_whole(0, &Piece::Element(*root), sign));
            differ.edited[0].edits.push(Edit::Replace { child: Child::Element(1), old, new });
        }
    }
    while let Some((index, old, new)) = differ.pending.pop() {
        differ.compare_attributes(index, old, new);
        differ.compare_children(index, &sides.line_up(old, new));
    }
    differ.finish()
}

fn lists_of(element: &Element) -> Option<Vec<usize>> {
    let slot = |step: &Step| if let Step::List(slot) = step { Some(*slot) } else { None };
    element
        .content
        .iter()
        .map(slot)
        .collect::<Option<_>>()
        .filter(|_| element.attributes.is_empty() && !element.content.is_empty())
}

fn identity<'a>(document: &Document, placed: Placed<'a>) -> Identity<'a> {
    let list = |slot| document.slot(document.node(placed.row), slot).map(|(list, _)| list);
    match lists_of(placed.element) {
        Some(slots) => {
            Identity::Container(&placed.element.name, slots.into_iter().map(list).collect())
        }
        None => Identity::Placed(placed.row, placed.element),
    }
}

/// The key of an element's own row, or the arguments of its lists if it is nothing but those.
fn own_key(document: &Document, placed: Placed<'_>) -> Option<Vec<(String, Option<String>)>> {
    let row = document.node(placed.origin.unwrap_or(placed.row));
    let template = document.template(row);
    let mut fields: Vec<usize> = match placed.origin {
        Some(_) => template.key.clone(),
        None => lists_of(placed.element)?
            .into_iter()
            .flat_map(|slot| template.slots[slot].arguments.clone())
            .collect(),
    };
    fields.sort_unstable();
    fields.dedup();
    let field = |index: usize| {
        let name = template
            .field_names
            .get(index)
            .map_or("value", |name| name.rsplit(['.', '$']).next().unwrap_or(name));
        (name.to_owned(), tuple::field(&row.tuple, index).map(str::to_owned))
    };
    Some(fields.into_iter().map(field).collect())
}

impl<'a> Differ<'a> {
    /// Notes that the child of `parent` at `position` is in both versions, and may differ.
    fn enter(&mut self, parent: usize, position: usize, old: Placed<'a>, new: Placed<'a>) {
        let Sides { old: old_document, new: new_document, dirty } = self.sides;
        if self.sides.is_untouched(old, new) || self.is_same_leaf(old, new) {
            return;
        }
        let identities = (identity(old_document, old), identity(new_document, new));
        if let (Identity::Container(_, before), Identity::Container(_, after), Some(dirty)) =
            (&identities.0, &identities.1, dirty)
            && before == after
            && !after.iter().flatten().any(|list| dirty.nodes.contains(list))
        {
            return;
        }
        let mut namespaces = self.edited[parent].namespaces.clone();
        for (name, uri) in declared_namespaces(new_document, new) {
            namespaces.retain(|(outer, _)| outer != name);
            namespaces.push((name.to_owned(), uri.into_owned()));
        }
        let index = *self
            .known
            .entry((identities.0, identities.1, namespaces.clone()))
            .or_insert_with(|| {
                let key =
                    own_key(new_document, new).unwrap_or_else(|| self.edited[parent].key.clone());
                let (name, owns_key) = (new.element.name.clone(), new.origin.is_some());
                self.edited.push(Edited {
                    name,
                    key,
                    owns_key,
                    namespaces,
                    occurrences: 0,
                    edits: Vec::new(),
                });
                self.pending.push((self.edited.len() - 1, old, new));
                self.edited.len() - 1
            });
        self.edited[parent].edits.push(Edit::Inside(position, index));
    }

    /// Most pairs are a field that has not changed, and are not worth an entry.
    fn is_same_leaf(&self, old: Placed<'a>, new: Placed<'a>) -> bool {
        let Sides { old: before, new: after, .. } = self.sides;
        let ([Step::Text(old_text)], [Step::Text(new_text)]) =
            (&old.element.content[..], &new.element.content[..])
        else {
            return false;
        };
        before.text(before.node(old.row), old_text) == after.text(after.node(new.row), new_text)
            && before.attributes(old).eq(after.attributes(new))
    }

    fn compare_attributes(&mut self, index: usize, old: Placed<'a>, new: Placed<'a>) {
        let (before, after): (Vec<_>, Vec<_>) =
            (self.sides.old.attributes(old).collect(), self.sides.new.attributes(new).collect());
        if before == after {
            return;
        }
        let value = |side: &[(&str, std::borrow::Cow<'_, str>)], name| {
            side.iter().find(|(other, _)| *other == name).map(|(_, value)| value.to_string())
        };
        let added = after.iter().filter(|(name, _)| value(&before, *name).is_none());
        for (name, _) in before.iter().chain(added) {
            let (old, new) = (value(&before, *name), value(&after, *name));
            self.edited[index].edits.extend((old != new).then(|| Edit::Attribute {
                name: (*name).to_owned(),
                old,
                new,
            }));
        }
        for (document, placed, sign) in [(self.sides.old, old, -1), (self.sides.new, new, 1)] {
            identifiers::own_mentions(document, placed, |mention| {
                self.mention(index, mention, sign)
            });
        }
    }

    fn mention(&mut self, index: usize, mention: &Mention<'_>, sign: i64) {
        self.mentions
            .extend(self.sides.dirty.map(|_| (index, mention.name.into(), mention.is_id, sign)));
    }

    fn compare_children(&mut self, index: usize, lineup: &Lineup<'a>) {
        let mut progress = Progress::default();
        for (old_gap, new_gap) in align::gaps(&lineup.pairs, (lineup.old.len(), lineup.new.len())) {
            let pair = lineup.old.get(old_gap.end).zip(lineup.new.get(new_gap.end));
            self.replace_gap(index, lineup, (old_gap, new_gap), &mut progress);
            if let Some((Piece::Element(old), Piece::Element(new))) = pair {
                self.enter(index, progress.elements + 1, *old, *new);
            }
            pair.into_iter().for_each(|(_, new)| progress.pass(new));
        }
    }

    /// Texts go before elements do, since two texts that came to touch would merge into one.
    fn replace_gap(
        &mut self,
        index: usize,
        lineup: &Lineup<'a>,
        (old, new): (Range<usize>, Range<usize>),
        progress: &mut Progress,
    ) {
        let (mut old, mut new) = (&lineup.old[old], &lineup.new[new]);
        if let (
            [first @ Piece::Text(before), old_rest @ ..],
            [second @ Piece::Text(after), new_rest @ ..],
        ) = (old, new)
        {
            if before != after {
                let [old, new] = [(first, -1), (second, 1)]
                    .map(|(text, sign)| self.take_whole(index, text, sign));
                self.edited[index].edits.push(Edit::Replace {
                    child: progress.next(second),
                    old,
                    new,
                });
            }
            progress.pass(second);
            (old, new) = (old_rest, new_rest);
        }
        let (texts, elements): (Vec<_>, Vec<_>) =
            old.iter().enumerate().partition(|(_, piece)| matches!(piece, Piece::Text(_)));
        let texts = texts.into_iter().enumerate().map(|(gone, (at, piece))| (at - gone, piece));
        for (offset, piece) in texts.chain(elements.into_iter().map(|(_, piece)| (0, piece))) {
            let (child, at) = (progress.next(piece), progress.elements + progress.texts + offset);
            let old = self.take_whole(index, piece, -1);
            self.edited[index].edits.push(Edit::Remove { child, index: at, old });
        }
        for piece in new {
            let new = self.take_whole(index, piece, 1);
            self.edited[index].edits.push(Edit::Add {
                child: progress.next(piece),
                after: progress.last,
                new,
            });
            progress.pass(piece);
        }
    }

    /// The XML of a child that goes (-1) or comes (1).
    fn take_whole(&mut self, index: usize, piece: &Piece<'a>, sign: i64) -> String {
        let document = if sign < 0 { self.sides.old } else { self.sides.new };
        match piece {
            Piece::Element(placed) => {
                if self.sides.dirty.is_some() {
                    // Counting cannot fail.
                    let _ = identifiers::mentions(
                        document,
                        vec![*placed],
                        &Position::default(),
                        |mention, _| {
                            self.mention(index, mention, sign);
                            Ok(())
                        },
                    );
                }
                document.xml_of(*placed)
            }
            Piece::Text(text) => super::format::escaped(text, crate::xml::escape_text),
            Piece::Quiet(..) => String::new(),
        }
    }

    /// Drops the pairs in which nothing differs, orders the others from the top, and counts them.
    fn finish(mut self) -> Comparison {
        let (mut differs, mut order) = (vec![None; self.edited.len()], Vec::new());
        let mut path = vec![(0, 0)];
        while let Some((index, next)) = path.pop() {
            match self.edited[index].edits.get(next) {
                Some(&Edit::Inside(_, inner)) if differs[inner].is_none() => {
                    path.extend([(index, next + 1), (inner, 0)])
                }
                Some(_) => path.push((index, next + 1)),
                None => {
                    let edits = &mut self.edited[index].edits;
                    edits.retain(|edit| !matches!(edit, Edit::Inside(_, inner) if differs[*inner] == Some(false)));
                    differs[index] = Some(!edits.is_empty());
                    order.extend((!edits.is_empty()).then_some(index));
                }
            }
        }
        order.reverse();
        let (mut renumbered, mut occurrences) =
            (vec![0; self.edited.len()], vec![0_u64; self.edited.len()]);
        order.iter().enumerate().for_each(|(number, &index)| renumbered[index] = number);
        occurrences[0] = 1;
        let mut edits = Vec::new();
        for index in order {
            let mut edited = Edited {
                occurrences: occurrences[index],
                ..std::mem::take(&mut self.edited[index])
            };
            for edit in &mut edited.edits {
                if let Edit::Inside(_, inner) = edit {
                    occurrences[*inner] = occurrences[*inner].saturating_add(edited.occurrences);
                    *inner = renumbered[*inner];
                }
            }
            edits.push(edited);
        }
        let mut names: HashMap<Box<str>, [i64; 2]> = HashMap::new();
        for (index, name, is_id, sign) in self.mentions {
            names.entry(name).or_default()[usize::from(is_id)] += sign * occurrences[index] as i64;
        }
        Comparison { edits, names }
    }
}

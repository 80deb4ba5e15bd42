//! Describes each node by three bags of weighted words, and compares bags.
//!
//! ```text
//! /order/buyer/address     name      address, with buyer and order as a fallback
//!                          path      address, buyer, order
//!                          content   street, city, postal, code
//! ```
//!
//! A word weighs less the more nodes have it, and the further away it stands.

use foldhash::HashMap;

use super::words::Words;
use crate::schema::{NodeId, Schema};

/// What a word of the parent and of the grandparent is worth where a name lacks it, so that
/// `BuyerName` is like `Buyer/Name`.
const FALLBACK_CREDIT: [f32; 2] = [0.7, 0.5];
const PATH_DECAY: f32 = 0.85;
const CONTENT_DECAY: f32 = 0.5;
const LARGEST_BAG: usize = 64;

type Word = usize;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    word: Word,
    /// What it costs if the other bag lacks the word.
    weight: f32,
    /// How well it stands in for a word of the other bag.
    credit: f32,
}

pub(super) type Bag = Vec<Entry>;

pub(super) struct Bags {
    pub names: Vec<Bag>,
    pub paths: Vec<Bag>,
    /// The distinct contents, and each node's among them.
    pub contents: Vec<Bag>,
    pub content_of: Vec<usize>,
}

/// For each word of the source, the words of the target that are like it.
pub(super) struct Likeness(Vec<Vec<(Word, f32)>>);

pub(super) fn describe(from: &Schema, to: &Schema, words: &Words) -> (Bags, Bags, Likeness) {
    let mut names: Vec<&str> = from.nodes().iter().chain(to.nodes()).map(|it| &*it.name).collect();
    names.sort_unstable();
    names.dedup();
    let read = words.read(&names);
    let mut vocabulary: Vec<&str> = read.iter().flatten().map(String::as_str).collect();
    vocabulary.sort_unstable();
    vocabulary.dedup();
    let position = |sorted: &[&str], text: &str| sorted.partition_point(|&other| other < text);
    let [ours, theirs] = [from, to].map(|schema| {
        let terms = schema.nodes().iter().map(|node| &read[position(&names, &node.name)]);
        let numbered = terms.map(|term| term.iter().map(|it| position(&vocabulary, it)).collect());
        numbered.collect::<Vec<Vec<Word>>>()
    });
    let distinct = |terms: &[Vec<Word>]| std::collections::BTreeSet::from_iter(terms.concat());
    let (mut likeness, their_words) = (vec![Vec::new(); vocabulary.len()], distinct(&theirs));
    for word in distinct(&ours) {
        let compare = |&other: &Word| (other, words.likeness(vocabulary[word], vocabulary[other]));
        likeness[word] = their_words.iter().map(compare).filter(|it| it.1 > 0.0).collect();
    }
    let size = vocabulary.len();
    (Bags::new(from, &ours, size), Bags::new(to, &theirs, size), Likeness(likeness))
}

/// The weight of each word, by how few of `sets` have it.
fn rarity<'a>(sets: impl Iterator<Item = &'a Vec<Word>>, vocabulary: usize) -> Vec<f32> {
    let (mut counts, mut total) = (vec![0.0_f32; vocabulary], 0.0);
    for set in sets {
        total += 1.0;
        set.iter().for_each(|&word| counts[word] += 1.0);
    }
    counts.iter().map(|count| (1.0 + total / count.max(1.0)).ln()).collect()
}

/// Each word once, at its heaviest, and only the heaviest words.
fn tidy(mut bag: Bag) -> Bag {
    bag.sort_by(|a, b| {
        a.word.cmp(&b.word).then(b.weight.total_cmp(&a.weight)).then(b.credit.total_cmp(&a.credit))
    });
    bag.dedup_by_key(|entry| entry.word);
    bag.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    bag.truncate(LARGEST_BAG);
    bag
}

fn faded(bag: &Bag, factor: f32) -> impl Iterator<Item = Entry> {
    bag.iter().map(move |entry| Entry { weight: entry.weight * factor, ..*entry })
}

impl Bags {
    fn new(schema: &Schema, terms: &[Vec<Word>], vocabulary: usize) -> Self {
        let distinct = foldhash::HashSet::from_iter(terms);
        let in_names = rarity(distinct.into_iter(), vocabulary);
        let own = |node: NodeId| {
            terms[node].iter().map(|&word| Entry { word, weight: in_names[word], credit: 1.0 })
        };
        let name = |node| {
            let above = schema.ancestors_or_self(node).skip(1).zip(FALLBACK_CREDIT);
            let fallback = above.flat_map(|(ancestor, credit)| {
                own(ancestor).map(move |entry| Entry { weight: 0.0, credit, ..entry })
            });
            tidy(own(node).chain(fallback).collect())
        };

        let nodes = schema.nodes();
        let mut paths: Vec<Bag> = Vec::new();
        for (id, node) in nodes.iter().enumerate() {
            // The root is on every path, so it tells nothing.
            let above = node.parent.filter(|&parent| parent != 0).map(|parent| &paths[parent]);
            let above = above.into_iter().flat_map(|bag| faded(bag, PATH_DECAY));
            paths.push(tidy(own(id).chain(above).collect()));
        }

        let (mut contents, mut content_of) = (Vec::new(), vec![0; nodes.len()]);
        let mut numbers = HashMap::default();
        for (id, node) in nodes.iter().enumerate().rev() {
            let children = node.children.iter();
            let key: Vec<_> = children.clone().map(|&it| (&terms[it], content_of[it])).collect();
            content_of[id] = *numbers.entry(key).or_insert_with(|| {
                let below =
                    |it: NodeId| own(it).chain(faded(&contents[content_of[it]], CONTENT_DECAY));
                let bag = tidy(children.flat_map(|&child| below(child)).collect());
                contents.push(bag);
                contents.len() - 1
            });
        }
        for (id, node) in nodes.iter().enumerate() {
            content_of[id] = content_of[node.recurs_to.unwrap_or(id)];
        }
        Self { names: (0..nodes.len()).map(name).collect(), paths, contents, content_of }
    }
}

/// A bag of the source, made ready to be compared with many of the target.
pub(super) struct Probe<'a> {
    likeness: &'a Likeness,
    bag: &'a [Entry],
    /// For each word of the target, the positions in the bag of the words like it.
    links: Vec<Vec<(usize, f32)>>,
}

impl<'a> Probe<'a> {
    pub fn new(likeness: &'a Likeness) -> Self {
        Self { likeness, bag: &[], links: vec![Vec::new(); likeness.0.len()] }
    }

    pub fn load(&mut self, bag: &'a [Entry]) {
        let like = |entry: &Entry| &self.likeness.0[entry.word];
        self.bag.iter().flat_map(like).for_each(|&(word, _)| self.links[word].clear());
        for (position, entry) in bag.iter().enumerate() {
            like(entry).iter().for_each(|&(word, by)| self.links[word].push((position, by)));
        }
        self.bag = bag;
    }

    /// The geometric mean of the shares of each bag's weight that the other covers.
    pub fn compare(&self, other: &[Entry]) -> f32 {
        if other.iter().all(|entry| self.links[entry.word].is_empty()) {
            return 0.0;
        }
        let mut covers = [0.0_f32; LARGEST_BAG];
        let (mut theirs, mut their_total) = (0.0, 0.0);
        for entry in other {
            let mut cover = 0.0_f32;
            for &(position, likeness) in &self.links[entry.word] {
                cover = cover.max(likeness * self.bag[position].credit);
                covers[position] = covers[position].max(likeness * entry.credit);
            }
            theirs += entry.weight * cover;
            their_total += entry.weight;
        }
        let ours: f32 = self.bag.iter().zip(covers).map(|(entry, by)| entry.weight * by).sum();
        let our_total: f32 = self.bag.iter().map(|entry| entry.weight).sum();
        if ours * theirs == 0.0 { 0.0 } else { (ours * theirs / (our_total * their_total)).sqrt() }
    }
}

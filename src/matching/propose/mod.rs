//! Proposes correspondences: scores every pair of nodes, then keeps those that stand out.
//!
//! ```text
//! own    = name, path, and structure (contents; for two values, their types and their siblings)
//! score  = own, and the score of the best pair of a parent or grandparent on each side
//! kept   = above the threshold, and within a margin of the best score of both its nodes
//! ```

mod bags;
mod words;

use std::path::Path;

use foldhash::HashMap;

use self::bags::{Bags, Likeness, Probe};
use self::words::Words;
use super::Verdicts;
use crate::schema::{Node, NodeId, Pair, ValueType};
use crate::{Correspondences, Error, ErrorKind, Result, Schema, xml};

const NAME: f32 = 0.45;
const PATH: f32 = 0.3;
const STRUCTURE: f32 = 0.25;
const ANCESTORS: f32 = 0.25;
/// What is left of an ancestor's support for each level that is passed over.
const SKIPPED_LEVEL: f32 = 0.9;
/// Four bytes each.
const MAX_COMPARISONS: usize = 200_000_000;

/// Proposes scored correspondences between two schemas.
///
/// ```
/// use pleach::{Matcher, Schema};
///
/// let from = Schema::load("examples/matching/supplier.xsd", None)?;
/// let to = Schema::load("examples/matching/buyer.dtd", None)?;
/// let pairs = Matcher::default().synonyms("invoice party, bill to party")?.propose(&from, &to)?;
/// assert!(pairs.iter().any(|(from, to, _)| (from, to) == ("/Order", "/ORDER")));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Matcher {
    words: Words,
    threshold: f64,
    margin: f64,
    candidates: usize,
}

impl Default for Matcher {
    fn default() -> Self {
        let (threshold, margin, candidates) = (Self::THRESHOLD, Self::MARGIN, Self::CANDIDATES);
        Self { words: Words::default(), threshold, margin, candidates }
    }
}

impl Matcher {
    pub(crate) const THRESHOLD: f64 = 0.5;
    pub(crate) const MARGIN: f64 = 0.05;
    pub(crate) const CANDIDATES: usize = 3;

    /// Adds terms that mean the same: one group a line, separated by commas or tabs.
    pub fn synonyms(mut self, text: &str) -> Result<Self> {
        self.words.add_synonyms(text, "synonyms").map(|()| self)
    }

    pub(crate) fn synonym_file(mut self, path: &Path) -> Result<Self> {
        self.words.add_synonyms(&xml::read_text(path)?, &path.display().to_string()).map(|()| self)
    }

    /// The least score of a pair, from 0 to 1. The default is 0.5.
    #[must_use]
    pub fn threshold(self, threshold: f64) -> Self {
        Self { threshold, ..self }
    }

    /// How far a pair may lie below the best of either of its nodes. The default is 0.05.
    #[must_use]
    pub fn margin(self, margin: f64) -> Self {
        Self { margin, ..self }
    }

    /// The most pairs that one node may be in. The default is 3.
    #[must_use]
    pub fn candidates(self, candidates: usize) -> Self {
        Self { candidates, ..self }
    }

    /// The pairs in the order of `from`, and the better ones of each node first.
    pub fn propose(&self, from: &Schema, to: &Schema) -> Result<Correspondences> {
        self.propose_with(from, to, &Verdicts::default())
    }

    /// A confirmed pair scores 1, and so supports the pairs below it. Its rivals score 0, as does
    /// a rejected pair.
    pub(crate) fn propose_with(
        &self,
        from: &Schema,
        to: &Schema,
        verdicts: &Verdicts,
    ) -> Result<Correspondences> {
        let (rows, columns) = (from.nodes().len(), to.nodes().len());
        if rows * columns > MAX_COMPARISONS {
            let message = format!(
                "{rows} paths against {columns} are more than {MAX_COMPARISONS} comparisons"
            );
            return Err(Error::new(ErrorKind::Limit, message).help("choose roots further down"));
        }
        let (ours, theirs, likeness) = bags::describe(from, to, &self.words);
        let scores =
            score([from, to], [&ours, &theirs], &likeness, &Judged::new(verdicts, from, to)?);
        Ok(Correspondences::from_pairs(&self.select(&scores, columns), from, to))
    }

    fn select(&self, scores: &[f32], columns: usize) -> Vec<Pair> {
        let mut column_best = vec![0.0_f32; columns];
        for row in scores.chunks(columns) {
            column_best.iter_mut().zip(row).for_each(|(best, &score)| *best = best.max(score));
        }
        let mut pairs = Vec::new();
        for (from, row) in scores.chunks(columns).enumerate() {
            let row_best = row.iter().copied().fold(0.0, f32::max);
            for (to, &score) in row.iter().enumerate().filter(|it| *it.1 > 0.0) {
                let behind = f64::from(row_best.max(column_best[to]) - score);
                let score = (f64::from(score) * 1000.0).round() / 1000.0;
                if score >= self.threshold && behind <= self.margin {
                    pairs.push(Pair { from, to, score });
                }
            }
        }
        pairs.sort_by(|a, b| b.score.total_cmp(&a.score));
        let (mut in_row, mut in_column) = (vec![0; scores.len() / columns], vec![0; columns]);
        pairs.retain(|pair| {
            let has_room = in_row[pair.from].max(in_column[pair.to]) < self.candidates;
            in_row[pair.from] += usize::from(has_room);
            in_column[pair.to] += usize::from(has_room);
            has_room
        });
        pairs.sort_by_key(|pair| pair.from);
        pairs
    }
}

/// The verdicts, as nodes.
struct Judged {
    confirmed: Vec<Pair>,
    rejected: HashMap<NodeId, Vec<NodeId>>,
}

impl Judged {
    fn new(verdicts: &Verdicts, from: &Schema, to: &Schema) -> Result<Self> {
        let confirmed = verdicts.confirmed().iter().map(|pair| pair.resolve(from, to));
        let mut rejected: HashMap<_, Vec<_>> = HashMap::default();
        for (source, target) in verdicts.rejected() {
            rejected.entry(from.find(source)?).or_default().push(to.find(target)?);
        }
        Ok(Self { confirmed: confirmed.collect::<Result<_>>()?, rejected })
    }

    fn overrule(&self, source: NodeId, row: &mut [f32]) {
        self.rejected.get(&source).into_iter().flatten().for_each(|&target| row[target] = 0.0);
        for pair in &self.confirmed {
            if pair.from == source {
                row.fill(0.0);
            }
            row[pair.to] = f32::from(pair.from == source);
        }
    }
}

/// The score of each pair, a row for each node of the source. Parents come before children.
fn score(
    [from, to]: [&Schema; 2],
    [ours, theirs]: [&Bags; 2],
    likeness: &Likeness,
    judged: &Judged,
) -> Vec<f32> {
    let [mut name, mut path, mut content] = [(); 3].map(|()| Probe::new(likeness));
    let mut contents = Vec::new();
    for bag in &ours.contents {
        content.load(bag);
        contents.extend(theirs.contents.iter().map(|other| content.compare(other)));
    }
    let content = |source: NodeId, target: NodeId| {
        contents[ours.content_of[source] * theirs.contents.len() + theirs.content_of[target]]
    };
    let columns = to.nodes().len();
    let mut scores = vec![0.0_f32; from.nodes().len() * columns];
    for (source, our_node) in from.nodes().iter().enumerate() {
        name.load(&ours.names[source]);
        path.load(&ours.paths[source]);
        for (target, their_node) in to.nodes().iter().enumerate() {
            let parents = our_node.parent.zip(their_node.parent);
            let (name, below) = (name.compare(&theirs.names[target]), content(source, target));
            if name == 0.0 && below == 0.0 && (source, target) != (0, 0) {
                continue;
            }
            let siblings = parents.map_or(0.0, |(ours, theirs)| content(ours, theirs));
            let structure = structure(our_node, their_node, below, siblings);
            let own =
                NAME * name + PATH * path.compare(&theirs.paths[target]) + STRUCTURE * structure;
            let mut support = 0.0_f32;
            for (above, ours) in from.ancestors_or_self(source).skip(1).zip([1.0, SKIPPED_LEVEL]) {
                for (other, theirs) in
                    to.ancestors_or_self(target).skip(1).zip([1.0, SKIPPED_LEVEL])
                {
                    support = support.max(scores[above * columns + other] * ours * theirs);
                }
            }
            scores[source * columns + target] = match (source, target) {
                // Whoever matches two schemas holds that their documents are of one kind.
                (0, 0) => (1.0 + own) / 2.0,
                _ => (1.0 - ANCESTORS) * own + ANCESTORS * support,
            };
        }
        judged.overrule(source, &mut scores[source * columns..][..columns]);
    }
    scores
}

fn structure(ours: &Node, theirs: &Node, contents: f32, siblings: f32) -> f32 {
    match (ours.text, theirs.text) {
        (Some(ours), Some(theirs)) => (type_likeness(ours, theirs) + siblings.max(contents)) / 2.0,
        _ => contents,
    }
}

/// Text fits any type fairly well, since many schemas call everything text.
fn type_likeness(ours: ValueType, theirs: ValueType) -> f32 {
    use ValueType::{Boolean, Code, Decimal, Integer, Text};
    match (ours, theirs) {
        _ if ours == theirs => 1.0,
        (Text, _) | (_, Text) | (Integer, Decimal) | (Decimal, Integer) => 0.8,
        (Code, Boolean | Integer) | (Boolean | Integer, Code) => 0.5,
        _ => 0.0,
    }
}

//! Adds up, for each answer, the probabilities of the mappings that give it.

use std::cmp::Reverse;
use std::rc::Rc;

use foldhash::HashMap;

use super::evaluate::Found;
use super::index::{Index, Position};
use crate::Result;
use crate::xml::{self, Kind, Tree};

/// Probabilities are added up as whole multiples of its inverse, so that ties are exact.
pub(super) const CERTAIN: f64 = 1e15;
/// How many distinct results may wait for more mappings that give them.
const MAX_WAITING: usize = 64;

pub(super) type AnswerId = usize;

pub(super) struct Total {
    pub text: Rc<str>,
    pub weight: u64,
    /// The first node that gives it, which decides ties.
    first: Position,
    /// The last result that it was counted in.
    counted_in: usize,
}

pub(super) struct Tally<'a, 't, T: Tree> {
    index: &'a Index<'t, T>,
    wants_text: bool,
    answer_at: Vec<Option<u32>>,
    ids: HashMap<Rc<str>, AnswerId>,
    pub totals: Vec<Total>,
    /// By the ids of their sets, the results not yet counted, with the weight of their mappings.
    waiting: HashMap<Vec<usize>, (Vec<Found>, u64)>,
    results: usize,
}

impl<'a, 't, T: Tree> Tally<'a, 't, T> {
    pub fn new(index: &'a Index<'t, T>, wants_text: bool) -> Self {
        let (ids, waiting, answer_at) =
            (HashMap::default(), HashMap::default(), vec![None; index.len()]);
        Self { index, wants_text, answer_at, ids, totals: Vec::new(), waiting, results: 0 }
    }

    /// The answer that a node gives: its text, or its XML if there is more to it than text.
    pub fn answer(&mut self, position: Position) -> Result<AnswerId> {
        if let Some(known) = self.answer_at[position as usize] {
            return Ok(known as AnswerId);
        }
        let node = self.index.cursor(position);
        let mut child = node.first_child()?;
        let is_plain = child.is_some() || node.attributes(|_| true)?.is_empty();
        while let Some(other) = child.as_ref().filter(|child| child.kind() != Kind::Element) {
            child = other.next_sibling()?;
        }
        let text: Rc<str> = if self.wants_text || (is_plain && child.is_none()) {
            node.string_value()?.into()
        } else {
            let mut bytes = Vec::new();
            xml::write_node(node, &mut bytes)?;
            String::from_utf8_lossy(&bytes).into()
        };
        let id = *self.ids.entry(text).or_insert_with_key(|text| {
            self.totals.push(Total {
                text: text.clone(),
                weight: 0,
                first: Position::MAX,
                counted_in: 0,
            });
            self.totals.len() - 1
        });
        self.answer_at[position as usize] = Some(id as u32);
        Ok(id)
    }

    pub fn add(&mut self, result: Vec<Found>, weight: u64) -> Result<()> {
        let key = result.iter().map(|found| found.nodes.id).collect();
        self.waiting.entry(key).or_insert((result, 0)).1 += weight;
        if self.waiting.len() > MAX_WAITING { self.count() } else { Ok(()) }
    }

    fn count(&mut self) -> Result<()> {
        for (result, weight) in std::mem::take(&mut self.waiting).into_values() {
            self.results += 1;
            for &position in result.iter().flat_map(|found| found.nodes.positions.iter()) {
                let answer = self.answer(position)?;
                let total = &mut self.totals[answer];
                total.first = total.first.min(position);
                if std::mem::replace(&mut total.counted_in, self.results) != self.results {
                    total.weight += weight;
                }
            }
        }
        Ok(())
    }

    /// The answers so far, the most probable first.
    pub fn ranked(&mut self) -> Result<Vec<AnswerId>> {
        self.count()?;
        let mut answers: Vec<_> =
            (0..self.totals.len()).filter(|&it| self.totals[it].weight > 0).collect();
        answers.sort_by_key(|&it| (Reverse(self.totals[it].weight), self.totals[it].first));
        Ok(answers)
    }

    /// The first `count` answers, if mappings of weight `left` can bring no other among them.
    pub fn settled(&mut self, count: usize, left: u64) -> Result<Option<Vec<AnswerId>>> {
        let mut ranked = self.ranked()?;
        let weight = |rank: usize| ranked.get(rank).map_or(0, |&it| self.totals[it].weight);
        let is_settled = count == 0 || weight(count - 1) > weight(count) + left;
        ranked.truncate(count);
        Ok(is_settled.then_some(ranked))
    }
}

//! Probabilistic twig queries: a query in the target's words, on a document of the source.
//!
//! ```text
//! text ──twig──▶ steps ──plan──▶ sites in the target ──index──▶ the nodes that they may mean
//!                                      for each mapping: evaluate ──▶ tally ──▶ answers
//! ```

mod evaluate;
mod index;
mod plan;
mod tally;
#[cfg(test)]
mod tests;
mod twig;

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use self::evaluate::{Evaluator, Set};
use self::index::{Index, MAX_OCCURRENCES};
use self::plan::{Plan, SiteId};
use self::tally::{AnswerId, CERTAIN, Tally};
use self::twig::Condition;
pub(crate) use self::twig::Twig;
use super::blocks::{BlockTree, MappingId};
use crate::schema::NodeId;
use crate::xml::Tree;
use crate::{Error, Result};

/// How much work the mappings share. The answers are the same either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Algorithm {
    /// As `blocks`, and outside the blocks no join of the same two lists is made twice
    #[default]
    Shared,
    /// The part of the query within a block is evaluated once for all its mappings
    Blocks,
    /// The whole query is evaluated for each mapping
    Basic,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AskOptions {
    pub algorithm: Algorithm,
    /// Give only this many answers, the most probable.
    pub top: Option<usize>,
    /// Use only this many mappings, the most probable of those that have pairs for the query.
    pub top_mappings: Option<usize>,
    pub explain: bool,
}

#[derive(Serialize)]
pub(crate) struct Answer {
    pub answer: String,
    pub probability: f64,
    /// Each pair behind it, with the probability of the mappings that give it by that pair.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub pairs: Vec<(String, String, f64)>,
}

#[derive(Default, Serialize)]
pub(crate) struct Effort {
    relevant_mappings: usize,
    evaluated_mappings: usize,
    indexed_nodes: usize,
    operations: usize,
}

/// A twig, ready to be asked of any document of the source schema.
pub(crate) struct Question<'a> {
    blocks: &'a BlockTree<'a>,
    twig: &'a Twig,
    plan: Plan,
    /// The nodes of the source that some mapping gives a site.
    sources: Vec<NodeId>,
}

impl<'a> Question<'a> {
    pub fn new(twig: &'a Twig, blocks: &'a BlockTree<'a>) -> Result<Self> {
        let choices = blocks.choices();
        let plan = Plan::new(twig, blocks.to, &choices)?;
        let sources = plan.sites.iter().flat_map(|site| &choices[&site.target]).copied().collect();
        Ok(Self { blocks, twig, plan, sources })
    }

    /// About the steps that no mapping has a pair for.
    pub fn warnings(&self) -> &[Error] {
        &self.plan.warnings
    }

    /// The answers, the most probable first, and in document order where they tie.
    pub fn ask(&self, tree: &impl Tree, options: AskOptions) -> Result<(Vec<Answer>, Effort)> {
        let relevant = self.blocks.mappings().filter(|&it| self.has_pairs(&self.plan.first, it));
        let mappings: Vec<_> = relevant.take(options.top_mappings.unwrap_or(usize::MAX)).collect();
        let recurs = |site: &plan::Site| {
            site.way.nested || self.blocks.to.nodes()[site.target].recurs_to.is_some()
        };
        let follow_cuts = self.plan.sites.iter().any(recurs);
        let index =
            Index::new(tree, self.blocks.from, &self.sources, follow_cuts, MAX_OCCURRENCES)?;
        let mut run = Run {
            question: self,
            index: &index,
            evaluator: Evaluator::new(
                self.blocks,
                self.twig,
                &self.plan,
                &index,
                options.algorithm,
            ),
            tally: Tally::new(&index, self.twig.wants_text),
            evaluated: 0,
        };
        let ranked = run.rank(&mappings, options.top)?;
        let effort = Effort {
            relevant_mappings: mappings.len(),
            evaluated_mappings: run.evaluated,
            indexed_nodes: index.len(),
            operations: run.evaluator.operations,
        };
        let mut reasons =
            if options.explain { run.explain(&mappings, &ranked)? } else { HashMap::default() };
        let answer = |id: AnswerId| {
            let mut pairs = Vec::from_iter(reasons.remove(&id).unwrap_or_default());
            pairs.sort_by_key(|&((target, _), weight)| (target, std::cmp::Reverse(weight)));
            let spell = |((to, from), weight)| {
                (self.blocks.from.path(from), self.blocks.to.path(to), probability(weight))
            };
            let total = &run.tally.totals[id];
            let pairs = pairs.into_iter().map(spell).collect();
            Answer { answer: total.text.to_string(), probability: probability(total.weight), pairs }
        };
        Ok((ranked.into_iter().map(answer).collect(), effort))
    }

    fn weight(&self, mapping: MappingId) -> u64 {
        (self.blocks.probability(mapping) * CERTAIN).round() as u64
    }

    /// Whether `mapping` has every pair that the twig needs from one of `sites` on.
    fn has_pairs(&self, sites: &[SiteId], mapping: MappingId) -> bool {
        sites.iter().map(|&site| &self.plan.sites[site]).any(|site| {
            self.blocks.source(mapping, site.target).is_some()
                && site.conditions.iter().all(|condition| self.can_meet(condition, mapping))
                && (site.next.is_empty() || self.has_pairs(&site.next, mapping))
        })
    }

    fn can_meet(&self, condition: &Condition<Vec<SiteId>>, mapping: MappingId) -> bool {
        match condition {
            Condition::All(all) => all.iter().all(|it| self.can_meet(it, mapping)),
            Condition::Any(any) => any.iter().any(|it| self.can_meet(it, mapping)),
            Condition::Exists(below) => self.has_pairs(below, mapping),
            Condition::Not(_) | Condition::Test(_) => true,
        }
    }

    /// The sites at which the path ends.
    fn ends(&self) -> Vec<SiteId> {
        let (mut ends, mut pending) = (Vec::new(), self.plan.first.clone());
        while let Some(site) = pending.pop() {
            pending.extend(&self.plan.sites[site].next);
            ends.extend(self.plan.sites[site].next.is_empty().then_some(site));
        }
        ends
    }
}

/// To ten places, which hides the rounding of the weights.
fn probability(weight: u64) -> f64 {
    (weight as f64 / CERTAIN * 1e10).round() / 1e10
}

/// A target and its source.
type Link = (NodeId, NodeId);

struct Run<'a, 't, T: Tree> {
    question: &'a Question<'a>,
    index: &'a Index<'t, T>,
    evaluator: Evaluator<'a, 't, T>,
    tally: Tally<'a, 't, T>,
    evaluated: usize,
}

impl<T: Tree> Run<'_, '_, T> {
    fn count(&mut self, mapping: MappingId) -> Result<()> {
        self.evaluated += 1;
        self.tally.add(self.evaluator.evaluate(mapping)?, self.question.weight(mapping))
    }

    fn rank(&mut self, mappings: &[MappingId], top: Option<usize>) -> Result<Vec<AnswerId>> {
        let mut left: u64 = mappings.iter().map(|&it| self.question.weight(it)).sum();
        // Nothing is settled while half of the weight is left, and each look costs a sort.
        let mut next_look = left / 2;
        for (done, &mapping) in mappings.iter().enumerate() {
            if let Some(top) = top.filter(|_| left <= next_look) {
                next_look = left / 4 * 3;
                if let Some(winners) = self.tally.settled(top, left)? {
                    self.complete(&winners, &mappings[done..])?;
                    break;
                }
            }
            self.count(mapping)?;
            left -= self.question.weight(mapping);
        }
        let mut ranked = self.tally.ranked()?;
        ranked.truncate(top.unwrap_or(usize::MAX));
        Ok(ranked)
    }

    /// Makes the probabilities of `winners` exact. A mapping can add to them only if it ends the
    /// path at a node of the source where one of them occurs, so the others are not evaluated.
    fn complete(&mut self, winners: &[AnswerId], mappings: &[MappingId]) -> Result<()> {
        let Question { blocks, plan, .. } = self.question;
        let (winners, ends) = (HashSet::from_iter(winners), self.question.ends());
        let mut has_winner: HashMap<NodeId, bool> = HashMap::default();
        for &mapping in mappings {
            let mut matters = false;
            for source in
                ends.iter().filter_map(|&end| blocks.source(mapping, plan.sites[end].target))
            {
                if let Entry::Vacant(unknown) = has_winner.entry(source) {
                    let positions = self.index.by_node.get(&source).into_iter().flatten();
                    let mut answers = positions.map(|&position| self.tally.answer(position));
                    let found =
                        answers.find(|it| it.as_ref().map_or(true, |it| winners.contains(it)));
                    unknown.insert(found.transpose()?.is_some());
                }
                matters |= has_winner[&source];
            }
            if matters {
                self.count(mapping)?;
            }
        }
        Ok(())
    }

    /// For each of `answers`, the pairs behind it, with the weight of the mappings that use them.
    fn explain(
        &mut self,
        mappings: &[MappingId],
        answers: &[AnswerId],
    ) -> Result<HashMap<AnswerId, BTreeMap<Link, u64>>> {
        // Mappings that find the same nodes by the same pairs are looked at together.
        let mut sets: HashMap<usize, Set> = HashMap::default();
        let mut alike: HashMap<Vec<(usize, Vec<Link>)>, u64> = HashMap::default();
        for &mapping in mappings {
            let mut key = Vec::new();
            for found in self.evaluator.evaluate(mapping)? {
                key.push((found.nodes.id, self.evaluator.pairs_behind(&found)?));
                sets.insert(found.nodes.id, found.nodes);
            }
            *alike.entry(key).or_default() += self.question.weight(mapping);
        }
        let mut reasons: HashMap<_, BTreeMap<_, _>> =
            answers.iter().map(|&it| (it, BTreeMap::new())).collect();
        for (result, weight) in alike {
            let mut used = BTreeSet::new();
            for (set, pairs) in result {
                for &position in sets[&set].positions.iter() {
                    let answer = self.tally.answer(position)?;
                    let Some(reasons) = reasons.get_mut(&answer) else { continue };
                    for &pair in pairs.iter().filter(|&&pair| used.insert((answer, pair))) {
                        *reasons.entry(pair).or_default() += weight;
                    }
                }
            }
        }
        Ok(reasons)
    }
}

//! A view that is held in memory, and the two ways to its next state: apply a batch, or recompute.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::derive::DeltaGrammar;
use super::diff::{self, Comparison, Edited};
use super::draft::Draft;
use super::generate::{self, Generator};
use super::index::{Edit, Index};
use super::settle::settle;
use crate::monitor::Batch;
use crate::view::Document;
use crate::view::expand::Evaluator;
use crate::view::identifiers::{self, IdentifierGuard};
use crate::view::plan::Program;
use crate::view::pool::{Pool, ROOT};
use crate::view::seal::{Measure, seal_whole};
use crate::view::walk::{Forest, Position};
use crate::{ErrorKind, Result};

pub struct Live {
    pub program: Arc<Program>,
    pub grammar: Arc<DeltaGrammar>,
    pub pool: Pool,
    /// Built when it is first needed, so that a recompute's delta need not wait for it.
    index: Option<Index>,
    /// How often each name occurs as an `IDREF`, and as an `ID`.
    names: HashMap<Box<str>, [i64; 2]>,
}

/// What it took to bring a view up to date.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// The rules and derived queries that were run.
    pub queries: u64,
    /// The nodes that were added to the pool.
    pub nodes_built: u64,
    /// How often a node was found in the pool instead.
    pub nodes_reused: u64,
    /// Whether the whole view was computed again.
    pub recomputed: bool,
}

impl Work {
    pub(crate) fn to_json(self) -> serde_json::Value {
        serde_json::json!({
            "queries": self.queries, "nodes_built": self.nodes_built,
            "nodes_reused": self.nodes_reused, "recomputed": self.recomputed,
        })
    }
}

/// A batch that was applied.
pub struct Applied {
    pub edits: Vec<Edited>,
    pub work: Work,
    /// The part of the time that went into describing the changes.
    pub describing: Duration,
}

impl Live {
    /// Computes the view in the evaluator's snapshot.
    pub fn compute(
        evaluator: &mut Evaluator<'_>,
        grammar: Arc<DeltaGrammar>,
        on_level: &mut dyn FnMut(&Pool),
    ) -> Result<(Self, Work)> {
        let (mut pool, mut buds) = (Pool::new(evaluator.program.layout.clone()), Vec::new());
        pool.intern_row(0, "", 0, &mut buds);
        evaluator.complete(&mut pool, buds, None, on_level)?;
        let work = Work {
            queries: evaluator.queries,
            nodes_built: pool.built,
            nodes_reused: pool.reused,
            recomputed: true,
        };
        Ok((Self::of(evaluator.program.clone(), grammar, pool)?, work))
    }

    /// Seals and checks a pool that has no buds.
    pub fn of(program: Arc<Program>, grammar: Arc<DeltaGrammar>, mut pool: Pool) -> Result<Self> {
        seal_whole(&mut pool, &program)?;
        let (document, start) = (pool.document(), Position::default());
        let forest = Forest { document, rows: &[ROOT], start: &start };
        let mut names: HashMap<Box<str>, [i64; 2]> = HashMap::new();
        identifiers::mentions(document, forest.elements(), &start, |mention, _| {
            names.entry(mention.name.into()).or_default()[usize::from(mention.is_id)] += 1;
            Ok(())
        })?;
        if !names.values().all(is_valid) {
            check_identifiers(document, &program)?;
        }
        Ok(Self { program, grammar, pool, index: None, names })
    }

    /// Does now what the next batch would have to do first.
    pub fn prepare(&mut self) -> &Index {
        self.index.get_or_insert_with(|| Index::new(&self.pool, &self.program, &self.grammar))
    }

    /// How many changed rows of one table are worth reading.
    pub fn row_limit(&mut self) -> usize {
        generate::row_limit(self.prepare().weight())
    }

    /// Brings the view to the evaluator's snapshot, which is `batch` away from it. `None` means that
    /// only a recompute can, or can more cheaply; the transaction may then be aborted. Unless this
    /// succeeds, the view stays as it was.
    pub fn apply(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        batch: &Batch,
        refresh: bool,
        on_level: &mut dyn FnMut(&Pool),
    ) -> Result<Option<Applied>> {
        self.attempt(evaluator, batch, refresh, on_level, None)
    }

    /// Like [`Self::apply`], but the view stays as it was, and the new one is given besides.
    pub fn rehearse(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        batch: &Batch,
    ) -> Result<Option<(Applied, Document)>> {
        let mut after = None;
        Ok(self.attempt(evaluator, batch, true, &mut |_| (), Some(&mut after))?.zip(after))
    }

    fn attempt(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        batch: &Batch,
        refresh: bool,
        on_level: &mut dyn FnMut(&Pool),
        aside: Option<&mut Option<Document>>,
    ) -> Result<Option<Applied>> {
        let keeps = aside.is_none();
        let mut index = self
            .index
            .take()
            .unwrap_or_else(|| Index::new(&self.pool, &self.program, &self.grammar));
        let checkpoint = self.pool.checkpoint();
        let (built, reused) = (self.pool.built, self.pool.reused);

        let mut draft =
            Draft { pool: &mut self.pool, evaluator, edits: Vec::new(), buds: Vec::new() };
        let generated = Generator { grammar: &self.grammar, index: &index, draft: &mut draft }
            .generate(batch, refresh);
        let Draft { edits, buds, .. } = draft;
        let completed = generated.and_then(|is_worth_it| {
            if is_worth_it && !buds.is_empty() {
                on_level(&self.pool);
            }
            is_worth_it
                .then(|| evaluator.complete(&mut self.pool, buds, None, on_level))
                .transpose()
        });
        let outcome = match completed {
            Ok(Some(_)) => {
                index.apply(&self.pool, &edits);
                let outcome = self.finish(&index, &edits, &checkpoint.document, keeps);
                aside.into_iter().for_each(|aside| *aside = Some(self.pool.document().clone()));
                if !(keeps && matches!(outcome, Ok(Some(_)))) {
                    index.undo(&self.pool, &edits);
                }
                outcome
            }
            Err(error) if error.kind() == ErrorKind::Connection => Err(error),
            // A query may have failed on a row outside the view, or on garbage.
            Ok(None) | Err(_) => Ok(None),
        };
        self.index = Some(index);
        let (nodes_built, nodes_reused) = (self.pool.built - built, self.pool.reused - reused);
        if !(keeps && matches!(outcome, Ok(Some(_)))) {
            self.pool.restore(checkpoint);
        }
        let work =
            Work { queries: evaluator.queries, nodes_built, nodes_reused, recomputed: false };
        Ok(outcome?.map(|(edits, describing)| Applied { edits, work, describing }))
    }

    /// Checks a completed draft, and describes how it differs from `old`.
    fn finish(
        &mut self,
        index: &Index,
        edits: &[Edit],
        old: &Document,
        keeps: bool,
    ) -> Result<Option<(Vec<Edited>, Duration)>> {
        let dirty = match settle(&mut self.pool, index, edits, &self.program.grammar.checked().dtd)
        {
            Ok(dirty) => dirty,
            Err(violation) => {
                let forest = Forest {
                    document: self.pool.document(),
                    rows: &[ROOT],
                    start: &Position::default(),
                };
                return violation.locate(forest, self.program.source()).map_or(Ok(None), Err);
            }
        };
        let (limits, root) = (&self.program.limits, Measure::of(self.pool.node(ROOT)));
        Measure { height: 0, ..root }.check(limits)?;
        // Heights are never lowered, so only a recompute knows that this one is real.
        if limits.check_depth(root.height).is_err() {
            return Ok(None);
        }
        let started = Instant::now();
        let Comparison { edits, names } = diff::compare(old, self.pool.document(), Some(&dirty));
        let describing = started.elapsed();
        let totals = names.into_iter().map(|(name, change)| {
            let known = self.names.get(&name).copied().unwrap_or_default();
            (name, [known[0] + change[0], known[1] + change[1]])
        });
        let totals: Vec<_> = totals.collect();
        if !totals.iter().all(|(_, counts)| is_valid(counts)) {
            return check_identifiers(self.pool.document(), &self.program).map(|()| None);
        }
        for (name, counts) in totals.into_iter().filter(|_| keeps) {
            if counts == [0, 0] {
                self.names.remove(&name)
            } else {
                self.names.insert(name, counts)
            };
        }
        Ok(Some((edits, describing)))
    }

    /// Frees some of what has been garbage since `before`. True if more is due.
    pub fn collect_garbage(&mut self, before: Instant) -> bool {
        const SLICE: usize = 1_000;
        self.index.as_mut().is_some_and(|index| index.collect(&mut self.pool, before, SLICE))
    }
}

fn is_valid(&[references, ids]: &[i64; 2]) -> bool {
    ids == 1 || (ids == 0 && references == 0)
}

/// Goes through the whole document for the place of a fault that the counts have shown.
fn check_identifiers(document: &Document, program: &Program) -> Result<()> {
    let mut guard = IdentifierGuard::default();
    guard
        .pass(Forest { document, rows: &[ROOT], start: &Position::default() }, program.source())?;
    guard.finish(program.source())
}

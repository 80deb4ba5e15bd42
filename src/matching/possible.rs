//! A set of one-to-one mappings, each with its probability.
//!
//! The best mappings of two large schemas differ in a few pairs out of hundreds, so each is held as
//! its difference from the first.

use foldhash::HashSet;

use super::Verdicts;
use super::rank::{self, Change, Method, PairId};
use crate::schema::Correspondence;
use crate::{Correspondences, Error, Result};

/// The most probable one-to-one mappings that some correspondences allow, best first.
///
/// A mapping's score is the sum of its pairs' scores, and its probability is its share of all the
/// scores. `Display` prints a line of JSON for each.
///
/// ```
/// use pleach::{Correspondences, PossibleMappings};
///
/// let pairs = Correspondences::parse("/a/tel\t/b/phone\t0.6\n/a/fax\t/b/phone\t0.2")?;
/// let mappings = PossibleMappings::top(&pairs, 2)?;
/// let (probability, best) = mappings.iter().next().unwrap();
/// assert_eq!((probability, best.to_string()), (0.75, "/a/tel\t/b/phone\t0.6\n".into()));
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct PossibleMappings {
    /// What a [`PairId`] counts in.
    pub(crate) pairs: Correspondences,
    /// What each mapping is a change of.
    pub(super) base: Vec<PairId>,
    pub(super) all: Vec<Possible>,
}

#[derive(Clone, Debug)]
pub(super) struct Possible {
    pub score: f64,
    pub probability: f64,
    pub change: Change,
}

impl PossibleMappings {
    /// The `count` mappings with the highest scores, or all if there are fewer. A mapping may leave
    /// any element unmatched.
    pub fn top(pairs: &Correspondences, count: usize) -> Result<Self> {
        Self::ranked(pairs, &Verdicts::default(), count, Method::default())
    }

    /// Like [`Self::top`], among the mappings that agree with `verdicts`.
    pub(crate) fn ranked(
        pairs: &Correspondences,
        verdicts: &Verdicts,
        count: usize,
        method: Method,
    ) -> Result<Self> {
        let mut seen = HashSet::default();
        let allowed =
            pairs.all.iter().filter(|it| verdicts.confirms(it) || verdicts.leaves_open(it));
        let listed = allowed.chain(verdicts.confirmed());
        let all: Vec<_> = listed.filter(|it| seen.insert((&it.from, &it.to))).cloned().collect();
        let (certain, open): (Vec<PairId>, Vec<PairId>) =
            (0..all.len()).partition(|&pair| verdicts.confirms(&all[pair]));
        let ranking = rank::top(&all, &open, count, method)?;

        let base = [certain, ranking.best].concat();
        let best: i64 = base.iter().map(|&pair| rank::weight(&all[pair])).sum();
        let total: i128 = ranking.changes.iter().map(|change| i128::from(best - change.loss)).sum();
        let equal_share = 1.0 / ranking.changes.len() as f64;
        let possible = |change: Change| {
            let weight = (best - change.loss) as f64;
            let probability = if total == 0 { equal_share } else { weight / total as f64 };
            Possible { score: weight / rank::UNIT, probability, change }
        };
        let mappings = ranking.changes.into_iter().map(possible).collect();
        Ok(Self { pairs: Correspondences { all }, base, all: mappings })
    }

    /// Each mapping's probability and its pairs.
    pub fn iter(&self) -> impl Iterator<Item = (f64, Correspondences)> {
        self.all.iter().map(|mapping| {
            let all = self.pairs_of(mapping).cloned().collect();
            (mapping.probability, Correspondences { all })
        })
    }

    pub(super) fn pairs_of(&self, mapping: &Possible) -> impl Iterator<Item = &Correspondence> {
        let dropped = HashSet::from_iter(&mapping.change.dropped);
        let kept = self.base.iter().filter(|pair| !dropped.contains(pair));
        let mut pairs: Vec<_> = kept.chain(&mapping.change.added).copied().collect();
        pairs.sort_unstable();
        pairs.into_iter().map(|pair| &self.pairs.all[pair])
    }

    /// Drops the mappings that go against `verdicts`, and shares their probability among the rest.
    pub(crate) fn narrow(&mut self, verdicts: &Verdicts) -> Result<()> {
        let agrees = |mapping: &&Possible| {
            let judged: Vec<_> =
                self.pairs_of(mapping).filter(|it| !verdicts.leaves_open(it)).collect();
            judged.len() == verdicts.confirmed().len()
                && judged.iter().all(|it| verdicts.confirms(it))
        };
        let mut kept: Vec<_> = self.all.iter().filter(agrees).cloned().collect();
        let total = |mappings: &[Possible]| mappings.iter().map(|it| it.probability).sum::<f64>();
        let (before, after) = (total(&self.all), total(&kept));
        if after == 0.0 {
            return Err(Error::input("no mapping agrees with the confirmed and rejected pairs")
                .help("give the pairs instead of the mappings, so that they are ranked anew"));
        }
        kept.iter_mut().for_each(|mapping| mapping.probability *= before / after);
        self.all = kept;
        Ok(())
    }
}

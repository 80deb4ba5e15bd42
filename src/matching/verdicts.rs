//! The pairs that the user has confirmed or rejected.

use foldhash::{HashMap, HashSet};

use crate::schema::Correspondence;
use crate::{Correspondences, Error, Result};

#[derive(Default)]
pub(crate) struct Verdicts {
    confirmed: Vec<Correspondence>,
    /// The target of each confirmed source.
    targets: HashMap<String, String>,
    taken_targets: HashSet<String>,
    rejected: HashSet<(String, String)>,
}

impl Verdicts {
    /// Fails if the verdicts contradict each other.
    pub fn new(confirmed: Correspondences, rejected: Correspondences) -> Result<Self> {
        let rejected = rejected.all.into_iter().map(|pair| (pair.from, pair.to)).collect();
        let mut verdicts = Self { rejected, ..Self::default() };
        for pair in confirmed.all {
            if verdicts.confirms(&pair) {
                continue;
            }
            if verdicts.is_rejected(&pair) {
                return Err(pair.locate(Error::input("this pair is both confirmed and rejected")));
            }
            if !verdicts.leaves_open(&pair) {
                let path =
                    if verdicts.targets.contains_key(&pair.from) { &pair.from } else { &pair.to };
                let error = Error::input(format!("{path} is in two confirmed pairs"));
                return Err(pair.locate(error.note("a mapping is one-to-one")));
            }
            verdicts.targets.insert(pair.from.clone(), pair.to.clone());
            verdicts.taken_targets.insert(pair.to.clone());
            verdicts.confirmed.push(pair);
        }
        Ok(verdicts)
    }

    pub fn confirmed(&self) -> &[Correspondence] {
        &self.confirmed
    }

    pub fn rejected(&self) -> impl Iterator<Item = &(String, String)> {
        self.rejected.iter()
    }

    pub fn confirms(&self, pair: &Correspondence) -> bool {
        self.targets.get(&pair.from) == Some(&pair.to)
    }

    /// Whether a pair is neither judged nor the rival of a confirmed one.
    pub fn leaves_open(&self, pair: &Correspondence) -> bool {
        let is_taken =
            self.targets.contains_key(&pair.from) || self.taken_targets.contains(&pair.to);
        !is_taken && !self.is_rejected(pair)
    }

    fn is_rejected(&self, pair: &Correspondence) -> bool {
        self.rejected.contains(&(pair.from.clone(), pair.to.clone()))
    }
}

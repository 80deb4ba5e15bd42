//! The index that all subscriptions share.
//!
//! The paths of all patterns form one trie, which is followed down at each start tag. What a pattern
//! asks of a node at one place of the trie is a twig: a formula over the twigs below. Equal twigs
//! exist once, and are decided at the end tag.
//!
//! ```text
//! //course[credits = '3']/title        //course       t3 = t1 and t2  ─▶ first subscription
//! //course[credits = '3'][not(lab)]       │           t5 = t1 and not t4  ─▶ second
//!                                         ├─ credits  t1 = value is '3'
//!                                         ├─ title    t2 = true
//!                                         └─ lab      t4 = true
//! ```
//!
//! A twig that has held is a fact. A formula is looked at only when its rarest fact turns up, here
//! `t1`, so most subscriptions cost a node nothing.

mod matcher;
mod paths;

use std::sync::Arc;

use foldhash::HashMap;

use self::matcher::Run;
pub use self::paths::StateId;
use self::paths::{Paths, PlaceId, Shrinking, TOP};
use super::pattern::{NodeTest, Pattern, ValueTest};
use super::slab::{Slab, remove_from};

pub type TwigId = u32;

#[derive(Default)]
pub struct Index {
    paths: Paths,
    twigs: Slab<Twig>,
    twig_ids: HashMap<Arc<Shape>, TwigId>,
    /// For each twig, the twigs and subscriptions that need it.
    uses: Vec<u32>,
    /// For each twig, those that it prompts.
    prompts: Vec<Shrinking>,
    equalities: HashMap<String, Vec<(PlaceId, TwigId)>>,
    /// Of those that a value is to equal or start with.
    longest_text: usize,
    roots: HashMap<u32, Vec<TwigId>>,
    /// Whether twigs hold for a subtree wherever it stands, so that facts about it can be kept.
    is_context_free: bool,
    run: Run,
}

#[derive(Default)]
struct Twig {
    shape: Arc<Shape>,
    /// As in the shape, which is a cache miss away.
    is_deep: bool,
    first_with: Option<TwigId>,
    /// The place of the twigs that use it.
    above: PlaceId,
    /// Higher for a twig that is likely to hold less often.
    rarity: u32,
    subscriptions: Vec<u32>,
}

#[derive(Default, PartialEq, Eq, Hash)]
struct Shape {
    place: PlaceId,
    /// Whether it is a fact for all ancestors, and not only for the parent.
    is_deep: bool,
    /// It counts only in the first sibling for which this other twig holds.
    first_with: Option<TwigId>,
    formula: Formula,
}

#[derive(PartialEq, Eq, Hash)]
enum Formula {
    Fact(TwigId),
    All(Vec<Formula>),
    Any(Vec<Formula>),
    Not(Box<Formula>),
    /// Only ever the whole formula. Such a twig is a fact for the node itself.
    Value(ValueTest),
}

impl Default for Formula {
    fn default() -> Self {
        Self::All(Vec::new())
    }
}

impl Formula {
    fn holds(&self, is_fact: &impl Fn(TwigId) -> bool) -> bool {
        match self {
            Self::Fact(twig) => is_fact(*twig),
            Self::All(parts) => parts.iter().all(|part| part.holds(is_fact)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(is_fact)),
            Self::Not(inner) => !inner.holds(is_fact),
            Self::Value(_) => false,
        }
    }

    fn facts(&self, found: &mut Vec<TwigId>) {
        match self {
            Self::Fact(twig) => found.push(*twig),
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.facts(found)),
            Self::Not(inner) => inner.facts(found),
            Self::Value(_) => {}
        }
    }

    /// Facts of which one must be present for this to hold, and the rarity of that.
    fn prompters(&self, twigs: &Slab<Twig>) -> Option<(u32, Vec<TwigId>)> {
        match self {
            Self::Fact(twig) => Some((twigs[*twig].rarity, vec![*twig])),
            Self::All(parts) => parts.iter().filter_map(|part| part.prompters(twigs)).max(),
            Self::Any(parts) => {
                parts.iter().try_fold((u32::MAX / 2, Vec::new()), |(least, mut all), part| {
                    let (rarity, more) = part.prompters(twigs)?;
                    all.extend(more);
                    Some((least.min(rarity), all))
                })
            }
            Self::Not(_) | Self::Value(_) => None,
        }
    }
}

impl Shape {
    fn parts(&self, found: &mut Vec<TwigId>) {
        found.extend(self.first_with);
        self.formula.facts(found);
    }
}

impl Index {
    /// An index for [`Index::plant`].
    pub fn context_free() -> Self {
        Self { is_context_free: true, ..Self::default() }
    }

    /// The texts that values are searched for, and the longest that one is to equal or start with.
    pub fn tested_texts(&self) -> (Vec<String>, usize) {
        let searched = self.twig_ids.keys().filter_map(|shape| match &shape.formula {
            Formula::Value(ValueTest::Contains(text)) => Some(text.clone()),
            _ => None,
        });
        (searched.collect(), self.longest_text)
    }

    pub fn twig_count(&self) -> usize {
        self.twigs.len()
    }

    pub fn is_empty(&self) -> bool {
        self.roots.is_empty()
    }

    /// Has documents for which `pattern` holds report `subscription`.
    pub fn insert(&mut self, subscription: u32, pattern: &Pattern) {
        self.insert_at(TOP, subscription, pattern);
    }

    /// Steps that have no predicates need no twigs: being at their place says it all.
    fn insert_at(&mut self, place: PlaceId, subscription: u32, pattern: &Pattern) {
        match pattern {
            Pattern::Any(parts) if !parts.is_empty() => {
                parts.iter().for_each(|part| self.insert_at(place, subscription, part));
            }
            Pattern::Has(hop) if hop.first_with.is_none() => {
                let below = self.paths.step(place, hop.is_deep, &hop.test);
                self.insert_at(below, subscription, &hop.pattern);
            }
            _ => {
                let twig = self.twig(place, false, None, pattern);
                self.twigs[twig].subscriptions.push(subscription);
                self.roots.entry(subscription).or_default().push(twig);
            }
        }
    }

    pub fn remove(&mut self, subscription: u32) {
        for twig in self.roots.remove(&subscription).unwrap_or_default() {
            remove_from(&mut self.twigs[twig].subscriptions, &subscription);
            self.release(vec![twig]);
        }
    }

    /// The twig that holds for any node that passes `test` and `pattern`.
    pub fn plant(&mut self, test: &NodeTest, pattern: &Pattern) -> TwigId {
        let place = self.paths.step(TOP, true, test);
        self.twig(place, false, None, pattern)
    }

    fn twig(
        &mut self,
        place: PlaceId,
        is_deep: bool,
        first_with: Option<TwigId>,
        pattern: &Pattern,
    ) -> TwigId {
        let formula = self.formula(place, pattern);
        self.acquire(Shape { place, is_deep, first_with, formula })
    }

    fn formula(&mut self, place: PlaceId, pattern: &Pattern) -> Formula {
        let mut each =
            |parts: &[Pattern]| parts.iter().map(|part| self.formula(place, part)).collect();
        match pattern {
            Pattern::All(parts) => Formula::All(each(parts)),
            Pattern::Any(parts) => Formula::Any(each(parts)),
            Pattern::Not(inner) => Formula::Not(Box::new(self.formula(place, inner))),
            Pattern::Value(test) => {
                let formula = Formula::Value(test.clone());
                Formula::Fact(self.acquire(Shape { place, formula, ..Shape::default() }))
            }
            Pattern::Has(hop) => {
                let below = match self.is_context_free {
                    true => self.paths.step(TOP, true, &hop.test),
                    false => self.paths.step(place, hop.is_deep, &hop.test),
                };
                let first_with =
                    hop.first_with.as_ref().map(|it| self.twig(below, false, None, it));
                Formula::Fact(self.twig(below, hop.is_deep, first_with, &hop.pattern))
            }
        }
    }

    /// One more use of the twig with this shape, which takes over one use of each of its parts.
    fn acquire(&mut self, shape: Shape) -> TwigId {
        if let Some(&known) = self.twig_ids.get(&shape) {
            let mut parts = Vec::new();
            shape.parts(&mut parts);
            self.release(parts);
            self.uses[known as usize] += 1;
            return known;
        }
        let (place, shape) = (shape.place, Arc::new(shape));
        let above = self.paths.above(place);
        let id = self.twigs.insert(Twig {
            shape: shape.clone(),
            is_deep: shape.is_deep,
            first_with: shape.first_with,
            above,
            ..Twig::default()
        });
        if id as usize == self.uses.len() {
            self.uses.push(0);
            self.prompts.push(Shrinking::default());
        }
        self.uses[id as usize] = 1;
        self.paths.hold(place);
        let here = &mut self.paths.places[place];
        self.twigs[id].rarity = match (&shape.formula, shape.formula.prompters(&self.twigs)) {
            (Formula::Value(ValueTest::Equals(text)), _) => {
                here.equalities += 1;
                self.longest_text = self.longest_text.max(text.len());
                self.equalities.entry(text.clone()).or_default().push((place, id));
                1_000
            }
            (Formula::Value(test), _) => {
                if let ValueTest::StartsWith(text) = test {
                    self.longest_text = self.longest_text.max(text.len());
                }
                here.tests.push(id);
                100
            }
            (_, Some((rarity, prompters))) => {
                prompters.iter().for_each(|&fact| self.prompts[fact as usize].push(id));
                rarity + 1
            }
            (_, None) => {
                here.unprompted.push(id);
                0
            }
        };
        self.twig_ids.insert(shape, id);
        id
    }

    /// Gives up one use of each of `twigs`.
    pub fn release(&mut self, mut twigs: Vec<TwigId>) {
        while let Some(id) = twigs.pop() {
            self.uses[id as usize] -= 1;
            if self.uses[id as usize] > 0 {
                continue;
            }
            let shape = self.twigs.remove(id).shape;
            let here = &mut self.paths.places[shape.place];
            match (&shape.formula, shape.formula.prompters(&self.twigs)) {
                (Formula::Value(ValueTest::Equals(text)), _) => {
                    here.equalities -= 1;
                    let mut others = self.equalities.remove(text).unwrap_or_default();
                    remove_from(&mut others, &(shape.place, id));
                    self.equalities.extend((!others.is_empty()).then(|| (text.clone(), others)));
                }
                (Formula::Value(_), _) => remove_from(&mut here.tests, &id),
                (_, Some((_, prompters))) => {
                    prompters.iter().for_each(|&fact| self.prompts[fact as usize].remove(id));
                }
                (_, None) => remove_from(&mut here.unprompted, &id),
            }
            self.paths.release(shape.place);
            self.twig_ids.remove(&shape);
            shape.parts(&mut twigs);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::feed::Subscription;

    #[test]
    fn equal_parts_exist_once_and_leave_with_their_last_user() {
        let mut index = Index::default();
        let texts = [
            "//a[b = '1']/c",
            "//a[b = '1'][not(d)]",
            "//a[contains(e/f, 'x') or @g > 2]//*",
            "//a[b = '1']/c",
        ];
        let mut sizes = Vec::new();
        for (text, id) in texts.iter().zip(0..) {
            index.insert(id, &Subscription::new(text).unwrap().pattern().unwrap());
            sizes.push(index.twig_ids.len());
        }
        assert_eq!([sizes[0], sizes[1], sizes[3]], [4, 6, sizes[2]]);
        (0..4).for_each(|id| index.remove(id));
        assert!(index.is_empty() && index.twig_ids.is_empty() && index.equalities.is_empty());
        assert_eq!(index.paths.places.len(), 1);
    }
}

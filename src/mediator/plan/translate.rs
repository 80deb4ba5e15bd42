//! Orders a query's conditions into a pipeline.
//!
//! Sources are taken as they are written, each with all the paths that lead on from it, and joined
//! from left to right. A selection comes as soon as its variables are bound.

use std::rc::Rc;

use super::{Descendants, Join, Operator, Origin, Pipeline, Plan, Sources, groups, pushdown};
use crate::mediator::language::{Condition, Item, Path, Query, Start, Term, Var, Variables};
use crate::mediator::run::JoinMemory;
use crate::xpath::Comparison;
use crate::{Error, Result};

struct Translator<'a> {
    query: &'a Query,
    sources: &'a Sources,
    variables: Variables,
    /// False within a union, whose branches must agree on which node is which.
    may_push: bool,
    max_memory: u64,
}

/// A pipeline in the making.
#[derive(Default)]
struct Draft {
    operators: Vec<Operator>,
    bound: Vec<Var>,
}

impl Plan {
    pub fn new(query: Query, sources: &Sources, max_memory: u64) -> Result<Self> {
        let variables = query.variables.clone();
        let mut translator =
            Translator { query: &query, sources, variables, may_push: true, max_memory };
        let mut needed: Vec<Var> = query.order.iter().map(|(variable, _)| *variable).collect();
        let root = Item::Element(Rc::new(query.construct.clone()));
        groups::check(&query, &root, &[], &mut needed)?;
        needed.sort_unstable();
        needed.dedup();
        let mut draft = translator.conjunction(query.conditions.clone(), &[], &needed)?;
        if let Some(&unbound) = needed.iter().find(|it| !draft.bound.contains(it)) {
            return Err(translator.unbound(unbound));
        }
        if !query.order.is_empty() {
            draft.operators.extend([
                Operator::Project(needed),
                Operator::OrderBy(query.order.clone(), max_memory),
            ]);
        }
        let pipeline = translator.finish(draft)?;
        let construct = Rc::new(groups::mark_contiguous(&query.construct, &pipeline));
        Ok(Self {
            variables: translator.variables,
            query,
            sources: sources.clone(),
            construct,
            pipeline,
            max_memory,
        })
    }
}

fn take(pending: &mut Vec<Condition>, wanted: impl Fn(&Condition) -> bool) -> Option<Condition> {
    pending.iter().position(wanted).map(|index| pending.remove(index))
}

/// The variables that are read after the conditions that have been placed.
fn read_later(pending: &[Condition], needed: &[Var]) -> Vec<Var> {
    pending.iter().flat_map(Condition::mentions).chain(needed.iter().copied()).collect()
}

impl Translator<'_> {
    fn unbound(&self, variable: Var) -> Error {
        let error = self.query.error_about(variable, "is not bound by any path");
        error.note("a path under NOT, or in only some branches of an OR, binds nothing outside")
    }

    fn finish(&self, mut draft: Draft) -> Result<Pipeline> {
        if self.may_push {
            pushdown::push_selections(&mut draft.operators)?;
        }
        Ok(draft.operators.into_iter().map(Rc::new).collect())
    }

    fn conjunction(
        &mut self,
        mut pending: Vec<Condition>,
        bound: &[Var],
        needed: &[Var],
    ) -> Result<Draft> {
        let mut draft = Draft { operators: Vec::new(), bound: bound.to_vec() };
        loop {
            self.extend(&mut draft, &[], &mut pending);
            let bound_later: Vec<Var> = pending.iter().flat_map(Condition::binds).collect();
            let can_start = |condition: &Condition| match condition {
                Condition::Reach(start, ..) => matches!(start, Start::Source(..)),
                Condition::Or(_) if !condition.is_test() => {
                    let own = condition.binds();
                    let waits = |it: &Var| !draft.bound.contains(it) && !own.contains(it);
                    !condition.mentions().iter().any(|it| waits(it) && bound_later.contains(it))
                }
                _ => false,
            };
            match take(&mut pending, can_start) {
                Some(Condition::Reach(Start::Source(name, at), path, to)) => {
                    let mut side = self.source(name, at)?;
                    self.descend(&mut side, &draft.bound, None, path, to, &mut pending);
                    self.extend(&mut side, &draft.bound, &mut pending);
                    self.join(&mut draft, side, &mut pending, needed)?;
                }
                Some(union) => self.union(&mut draft, union)?,
                None => break,
            }
        }
        for condition in pending {
            let is_pattern = !condition.is_test();
            match condition {
                Condition::Not(all) if is_pattern => {
                    let excluded = self.conjunction(all, &draft.bound, &[])?;
                    draft.operators.push(Operator::Difference(self.finish(excluded)?));
                }
                other => {
                    let unbound = other.mentions().into_iter().find(|it| !draft.bound.contains(it));
                    return Err(self.unbound(unbound.unwrap_or_default()));
                }
            }
        }
        Ok(draft)
    }

    fn source(&mut self, name: String, at: usize) -> Result<Draft> {
        let Some((_, origin)) = self.sources.iter().find(|(known, _)| *known == name) else {
            let error = self.query.source.error(at, format!("there is no source `{name}`"));
            let error = error.suggest(&name, self.sources.iter().map(|(known, _)| known.as_str()));
            return Err(error.help(format!("give --source {name}=SOURCE")));
        };
        let to = self.variables.fresh();
        let source = Operator::Source { name, origin: Origin::clone(origin), to };
        Ok(Draft { operators: vec![source], bound: vec![to] })
    }

    /// Places every selection and path that needs nothing but what `draft` binds.
    fn extend(&mut self, draft: &mut Draft, beside: &[Var], pending: &mut Vec<Condition>) {
        loop {
            let is_bound = |variable: &Var| draft.bound.contains(variable);
            let next = take(pending, |it| it.is_test() && it.mentions().iter().all(is_bound)).or_else(|| {
                take(pending, |it| matches!(it, Condition::Reach(Start::Variable(from), ..) if is_bound(from)))
            });
            match next {
                Some(Condition::Reach(Start::Variable(from), path, to)) => {
                    self.descend(draft, beside, Some(from), path, to, pending);
                }
                Some(test) => draft.operators.push(Operator::Select(test)),
                None => return,
            }
        }
    }

    /// Follows a path from a variable, or from the draft's source. If its own variable is bound
    /// already, here or `beside`, the two must have the same text.
    fn descend(
        &mut self,
        draft: &mut Draft,
        beside: &[Var],
        from: Option<Var>,
        path: Rc<Path>,
        mut to: Var,
        pending: &mut Vec<Condition>,
    ) {
        if draft.bound.contains(&to) || beside.contains(&to) {
            let first = Term::Variable(std::mem::replace(&mut to, self.variables.fresh()));
            pending.push(Condition::Compare(first, Comparison::Equal, Term::Variable(to)));
        }
        let from = from.unwrap_or(draft.bound[0]);
        let descendants = Descendants { from, path, to, equalities: Vec::new(), lookup: None };
        draft.operators.push(Operator::Descendants(descendants));
        draft.bound.push(to);
    }

    fn join(
        &self,
        left: &mut Draft,
        mut right: Draft,
        pending: &mut Vec<Condition>,
        needed: &[Var],
    ) -> Result<()> {
        if left.bound.is_empty() {
            left.operators.extend(right.operators);
            left.bound = right.bound;
            return Ok(());
        }
        let later = read_later(pending, needed);
        let keys_of = |condition: &Condition| match *condition {
            Condition::Compare(Term::Variable(a), Comparison::Equal, Term::Variable(b)) => {
                let spans = |(a, b): &(Var, Var)| left.bound.contains(a) && right.bound.contains(b);
                [(a, b), (b, a)].into_iter().find(spans)
            }
            _ => None,
        };
        let keys = take(pending, |it| keys_of(it).is_some()).as_ref().and_then(keys_of);
        let lookup = keys
            .filter(|_| self.may_push)
            .and_then(|it| pushdown::push_key(&mut right.operators, it));
        right.bound.retain(|variable| later.contains(variable));
        left.bound.extend(&right.bound);
        right.operators.push(Operator::Project(right.bound.clone()));
        let (right, memory) = (self.finish(right)?, JoinMemory::new(self.max_memory));
        left.operators.push(Operator::Join(Join { right, keys, lookup, memory }));
        Ok(())
    }

    fn union(&mut self, draft: &mut Draft, union: Condition) -> Result<()> {
        let mut kept = draft.bound.clone();
        kept.extend(union.binds().into_iter().filter(|it| !draft.bound.contains(it)));
        let Condition::Or(branches) = union else { return Ok(()) };
        let (could_push, mut pipelines) =
            (std::mem::replace(&mut self.may_push, false), Vec::new());
        for all in branches {
            let mut branch = self.conjunction(all, &draft.bound, &kept)?;
            branch.operators.push(Operator::Project(kept.clone()));
            pipelines.push(self.finish(branch)?);
        }
        self.may_push = could_push;
        draft.operators.push(Operator::Union(pipelines));
        draft.bound = kept;
        Ok(())
    }
}

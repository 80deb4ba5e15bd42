//! Runs a plan. Each operator is an iterator that reads its input only as far as it is read itself.

mod construct;
mod descendants;
mod held;
mod join;

use std::cmp::Ordering;
use std::sync::Arc;

pub use construct::Made;
use held::Held;
pub use join::JoinMemory;

use super::language::{Condition, Term, Var};
use super::plan::{Operator, Pipeline};
use super::stream::{self, Iter};
use super::value::{Binding, Value};
use crate::Result;
use crate::xpath::{Comparison, parse_number};

/// The bindings that `pipeline` makes of `start`.
fn run(pipeline: &Pipeline, start: Binding) -> Iter<Binding> {
    pipeline.iter().cloned().fold(stream::once(Ok(start)), |input, operator| match &*operator {
        Operator::OrderBy(keys, max_memory) => {
            let (keys, held) = (keys.clone(), Held::new("ORDER BY", *max_memory));
            stream::deferred(move || order_by(input, &keys, held))
        }
        Operator::Select(_) | Operator::Difference(_) => {
            stream::filter(input, move |binding| passes(&operator, binding))
        }
        _ => stream::flat_map(input, move |binding| expand(&operator, binding)),
    })
}

fn passes(operator: &Operator, binding: &Binding) -> Result<bool> {
    match operator {
        Operator::Select(test) => holds(test, binding),
        Operator::Difference(excluded) => {
            Ok(run(excluded, binding.clone()).next().transpose()?.is_none())
        }
        _ => Ok(true),
    }
}

fn expand(operator: &Operator, binding: Binding) -> Result<Iter<Binding>> {
    super::interrupt::step()?;
    Ok(match operator {
        Operator::Source { origin, to, .. } => {
            stream::once(Ok(binding.with(*to, Value::Document(origin.clone()))))
        }
        Operator::Descendants(step) => descendants::extend(step, binding)?,
        Operator::Project(variables) => stream::once(Ok(binding.projected(variables))),
        Operator::Join(join) => {
            Box::new(join.partners(&binding)?.map(move |right| Ok(binding.joined(&right?))))
        }
        Operator::Union(branches) => {
            let each: Vec<_> = branches.iter().map(|branch| run(branch, binding.clone())).collect();
            Box::new(each.into_iter().flatten())
        }
        _ => stream::once(Ok(binding)),
    })
}

fn text_of(term: &Term, binding: &Binding) -> Result<Arc<str>> {
    match term {
        Term::Variable(variable) => binding.get(*variable).text(),
        Term::Text(text) => Ok(text.clone()),
        Term::Number(number) => Ok(number.to_string().into()),
    }
}

fn all_hold(tests: &[Condition], binding: &Binding) -> Result<bool> {
    tests.iter().try_fold(true, |so_far, test| Ok(so_far && holds(test, binding)?))
}

fn holds(test: &Condition, binding: &Binding) -> Result<bool> {
    match test {
        Condition::Compare(a, how, b) => {
            let texts = [text_of(a, binding)?, text_of(b, binding)?];
            let numbers = || texts.each_ref().map(|text| parse_number(text));
            let is_numeric = match (a, how, b) {
                (Term::Number(_), ..) | (.., Term::Number(_)) => true,
                (_, Comparison::Equal | Comparison::NotEqual, _) => false,
                (Term::Variable(_), _, Term::Variable(_)) => {
                    !numbers().iter().any(|it| it.is_nan())
                }
                _ => false,
            };
            Ok(match is_numeric.then(numbers) {
                Some([a, b]) => how.holds(a, b),
                None => how.holds(&texts[0], &texts[1]),
            })
        }
        Condition::Or(branches) => {
            branches.iter().try_fold(false, |so_far, all| Ok(so_far || all_hold(all, binding)?))
        }
        Condition::Not(all) => Ok(!all_hold(all, binding)?),
        Condition::Reach(..) => Ok(true),
    }
}

/// Numbers come first, by value, and then other texts by code point. Ties keep their order.
fn order_by(input: Iter<Binding>, keys: &[(Var, bool)], mut held: Held) -> Result<Iter<Binding>> {
    let mut rows = Vec::new();
    for binding in input {
        let binding = binding?;
        let key = |(variable, _): &(Var, bool)| {
            binding.get(*variable).text().map(|it| (parse_number(&it), it))
        };
        let values = keys.iter().map(key).collect::<Result<Vec<_>>>()?;
        values.iter().for_each(|(_, text)| held.add_key(text));
        held.add_binding(&binding);
        held.end_entry()?;
        rows.push((values, binding));
    }
    rows.sort_by(|(a, _), (b, _)| {
        let by_key = a.iter().zip(b).zip(keys).map(|((a, b), (_, descends))| {
            let by_text = || a.0.is_nan().cmp(&b.0.is_nan()).then_with(|| a.1.cmp(&b.1));
            let ordering = a.0.partial_cmp(&b.0).unwrap_or_else(by_text);
            if *descends { ordering.reverse() } else { ordering }
        });
        by_key.fold(Ordering::Equal, Ordering::then)
    });
    Ok(Box::new(rows.into_iter().map(|(_, binding)| Ok(binding))))
}

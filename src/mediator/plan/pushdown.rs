//! Pushes selections towards the data: into a source as an equality, and through the template of a
//! query that is a source into that query's own conditions.
//!
//! ```text
//! v answer.med_home $M AND $M home.zip._ $Z AND $Z = '9'       over   <med_home> $H … </med_home> {$H}
//!                                       v's WHERE gains:  $H zip._ #1 AND #1 = '9'
//! ```
//!
//! The selection itself stays, so whatever is pushed need only keep all that would pass it.

use std::rc::Rc;

use super::{Descendants, Lookup, Operator, Origin, Plan};
use crate::Result;
use crate::mediator::Equality;
use crate::mediator::language::{Condition, Item, Label, Path, Query, Start, Term, Var};
use crate::xpath::Comparison;

/// A comparison of a constant with the text at the end of a way.
struct Selection {
    way: Vec<Label>,
    how: Comparison,
    constant: Term,
}

fn steps(operators: &[Operator]) -> impl Iterator<Item = &Descendants> {
    operators
        .iter()
        .filter_map(|it| if let Operator::Descendants(it) = it { Some(it) } else { None })
}

/// The labels that lead from one variable to another, if plain paths do.
fn way_between(operators: &[Operator], from: Var, mut to: Var) -> Option<Vec<Label>> {
    let mut way = Vec::new();
    while to != from {
        let step = steps(operators).find(|step| step.to == to)?;
        way.splice(..0, step.path.plain()?.iter().cloned());
        to = step.from;
    }
    Some(way)
}

/// The selections on what lies below `variable`.
fn selections(operators: &[Operator], variable: Var) -> Vec<Selection> {
    let of_operator = |operator: &Operator| {
        let Operator::Select(Condition::Compare(a, how, b)) = operator else { return None };
        let (compared, how, constant) = match (a.variable(), b.variable()) {
            (Some(compared), None) => (compared, *how, b.clone()),
            (None, Some(compared)) => (compared, how.mirrored(), a.clone()),
            _ => return None,
        };
        Some(Selection { way: way_between(operators, variable, compared)?, how, constant })
    };
    operators.iter().filter_map(of_operator).collect()
}

/// A way as a wrapper takes it. A last `_` is left out: they select only by elements of one text.
fn names(way: &[Label]) -> Option<Vec<String>> {
    let way = if way.ends_with(&[Label::Any]) { &way[..way.len() - 1] } else { way };
    let name = |(label, number): (&Label, usize)| match label {
        Label::Name(name) => Some(name.to_string()),
        Label::Attribute(name) if number == way.len() => Some(format!("@{name}")),
        _ => None,
    };
    way.iter().zip(1..).map(name).collect()
}

/// Whether a source could choose among the nodes of its last step. A root has no siblings.
fn can_be_narrowed(operators: &[Operator], step: &Descendants) -> bool {
    let is_from_source =
        operators.iter().any(|it| matches!(it, Operator::Source { to, .. } if *to == step.from));
    matches!(step.path.plain(), Some([before @ .., Label::Name(_)]) if !(is_from_source && before.is_empty()))
}

/// Lets the right side of a join look up the nodes with a given key.
pub fn push_key(operators: &mut [Operator], (key, right): (Var, Var)) -> Option<Lookup> {
    let (index, path) =
        operators.iter().enumerate().find_map(|(index, operator)| match operator {
            Operator::Descendants(step) if can_be_narrowed(operators, step) => {
                Some((index, names(&way_between(operators, step.to, right)?)?))
            }
            _ => None,
        })?;
    let Operator::Descendants(step) = &mut operators[index] else { return None };
    step.lookup = Some(Lookup { path, key, is_declined: Rc::default() });
    step.lookup.clone()
}

pub fn push_selections(operators: &mut [Operator]) -> Result<()> {
    for index in 0..operators.len() {
        let Operator::Descendants(step) = &operators[index] else { continue };
        if !can_be_narrowed(operators, step) {
            continue;
        }
        let found = selections(operators, step.to);
        let (before, [Operator::Descendants(step), ..]) = operators.split_at_mut(index) else {
            continue;
        };
        match (before.last_mut(), step.path.plain()) {
            (
                Some(Operator::Source { origin: Origin::Query(plan), .. }),
                Some([_, Label::Name(name)]),
            ) => {
                let mut query = plan.query.clone();
                found.iter().for_each(|selection| push_into(&mut query, name, selection));
                *plan = Rc::new(Plan::new(query, &plan.sources, plan.max_memory)?);
            }
            _ => step.equalities = found.iter().filter_map(equality).collect(),
        }
    }
    Ok(())
}

fn equality(selection: &Selection) -> Option<Equality> {
    let (value, is_number) = match (&selection.constant, selection.how) {
        (Term::Text(text), Comparison::Equal) => (text.to_string(), false),
        (Term::Number(number), Comparison::Equal) => (number.to_string(), true),
        _ => return None,
    };
    Some(Equality { path: names(&selection.way)?, value, is_number })
}

/// Adds a selection on the children called `name` of the answer's root to the query's conditions.
/// It is about a variable that their group goes by, so it keeps or drops whole groups.
fn push_into(query: &mut Query, name: &str, selection: &Selection) {
    const MAX_WAY: usize = 32;
    let Some(Item::Group(group)) = only_maker(query, &query.construct.content, name) else {
        return;
    };
    let Some((mut variable, way)) = trace(query, &group.item, &selection.way) else { return };
    if way.len() > MAX_WAY {
        return;
    }
    if !way.is_empty() {
        let from = Start::Variable(std::mem::replace(&mut variable, query.variables.fresh()));
        query.conditions.push(Condition::Reach(from, Rc::new(Path::through(way)), variable));
    }
    let (how, constant) = (selection.how, selection.constant.clone());
    query.conditions.push(Condition::Compare(Term::Variable(variable), how, constant));
}

/// The variable whose text, or whose descendant at the rest of the way, lies at `way` below `item`.
fn trace<'w>(query: &Query, item: &Item, way: &'w [Label]) -> Option<(Var, &'w [Label])> {
    let element = match item {
        Item::Term(term) => return Some((term.variable()?, way)),
        Item::Element(element) => element,
        Item::Group(_) => return None,
    };
    match (way, &element.content[..]) {
        ([] | [Label::Any], [Item::Term(only)]) => Some((only.variable()?, &[])),
        ([Label::Attribute(name)], _) => {
            let (_, value) = element.attributes.iter().find(|(own, _)| own == name)?;
            Some((value.variable()?, &[]))
        }
        ([Label::Name(name), rest @ ..], content) => {
            trace(query, only_maker(query, content, name)?, rest)
        }
        _ => None,
    }
}

/// The item that makes all the elements called `name`, if one does.
fn only_maker<'a>(query: &Query, content: &'a [Item], name: &str) -> Option<&'a Item> {
    let mut makers = content.iter().filter(|item| may_make(query, item, name));
    makers.next().filter(|_| makers.next().is_none())
}

fn may_make(query: &Query, item: &Item, name: &str) -> bool {
    match item {
        Item::Group(group) => may_make(query, &group.item, name),
        Item::Element(element) => !matches!(&element.name, Term::Text(own) if **own != *name),
        Item::Term(Term::Variable(variable)) => {
            let fits = |label: &Label| match label {
                Label::Name(own) => **own == *name,
                other => *other == Label::Any,
            };
            let mut binders = query.conditions.iter().filter(|it| it.binds().contains(variable));
            binders.any(|condition| match condition {
                Condition::Reach(_, path, _) => path.plain().and_then(<[_]>::last).is_none_or(fits),
                _ => true,
            })
        }
        Item::Term(_) => false,
    }
}

//! Turns source patterns into steps, each of which gives a relation.
//!
//! A variable is a column from its first occurrence until all its occurrences have been joined:
//!
//! ```text
//! staff[//person(@name = $n, @pid = $p), //paper(@pid = $p, @title = $t)]
//!       (n, p)                      ⋈    (p, t)                        = (n, t)
//! ```

use std::collections::BTreeMap;

use super::relation::Join;
use crate::exchange::setting::syntax::{Field, Pattern, Term};
use crate::exchange::symbols::Symbol;

pub struct Plan<'a> {
    /// It stands above all sources, and its children are the patterns.
    pub top: Step<'a>,
    pub steps: usize,
    /// The variables that stand for the places of elements, each with what that element binds.
    pub places: Vec<(usize, Vec<usize>)>,
}

pub struct Step<'a> {
    pub number: usize,
    /// Absent for any element.
    pub name: Option<&'a str>,
    pub is_descendant: bool,
    pub checks: Vec<(&'a Field, Check)>,
    /// Whether its own row ends in the element's place.
    pub is_traced: bool,
    /// In the order in which they are joined to its own row.
    pub children: Vec<(Step<'a>, Join)>,
    /// The variable in each column of its result.
    pub columns: Vec<usize>,
    /// Whether two descendant steps lead here, which can reach one element again and again.
    pub is_revisited: bool,
    /// How often each variable occurs in and below it.
    occurrences: BTreeMap<usize, usize>,
}

#[derive(Clone, Copy)]
pub enum Check {
    Exists,
    Is(Symbol),
    /// Takes the next column.
    Bind,
    SameAs(usize),
}

struct Planner<'m> {
    meanings: &'m [Term],
    traced: &'m [usize],
    /// How often each variable occurs in all, and once more if it is wanted in the result.
    totals: Vec<usize>,
    steps: usize,
    places: Vec<(usize, Vec<usize>)>,
}

impl<'a> Plan<'a> {
    /// The result has a column for each of `wanted`, and one for the place of each element that
    /// binds one of `traced`.
    pub fn new(
        patterns: &'a [Pattern],
        meanings: &[Term],
        wanted: &[usize],
        traced: &[usize],
    ) -> Self {
        let mut totals = vec![0; meanings.len()];
        let written = patterns.iter().flat_map(Pattern::terms).filter_map(Term::variable);
        let meant = written.filter_map(|variable| meanings[variable].variable());
        meant.chain(wanted.iter().copied()).for_each(|variable| totals[variable] += 1);
        let mut planner = Planner { meanings, traced, totals, steps: 0, places: Vec::new() };
        let mut top = planner.blank(None, false, 0);
        planner.add_children(&mut top, patterns, 0);
        Self { top, steps: planner.steps, places: planner.places }
    }
}

impl Planner<'_> {
    fn blank<'a>(
        &mut self,
        name: Option<&'a str>,
        is_descendant: bool,
        descents: usize,
    ) -> Step<'a> {
        self.steps += 1;
        Step {
            number: self.steps - 1,
            name,
            is_descendant,
            checks: Vec::new(),
            is_traced: false,
            children: Vec::new(),
            columns: Vec::new(),
            is_revisited: descents > 1,
            occurrences: BTreeMap::new(),
        }
    }

    fn step<'a>(&mut self, pattern: &'a Pattern, descents: usize) -> Step<'a> {
        let descents = descents + usize::from(pattern.is_descendant);
        let name = Some(pattern.name.text.as_str()).filter(|&name| name != "*");
        let mut step = self.blank(name, pattern.is_descendant, descents);
        for test in &pattern.tests {
            let check = match test.term.variable().map_or(test.term, |it| self.meanings[it]) {
                Term::Constant(constant) => Check::Is(constant),
                Term::Variable(variable) if self.totals[variable] == 1 => Check::Exists,
                Term::Variable(variable) => {
                    *step.occurrences.entry(variable).or_default() += 1;
                    let known = step.columns.iter().position(|&other| other == variable);
                    step.columns.extend(known.is_none().then_some(variable));
                    known.map_or(Check::Bind, Check::SameAs)
                }
            };
            step.checks.push((&test.field, check));
        }
        let bound = pattern.tests.iter().filter_map(|test| test.term.variable());
        let traced: Vec<usize> = bound.filter(|variable| self.traced.contains(variable)).collect();
        if !traced.is_empty() {
            step.is_traced = true;
            step.columns.push(self.totals.len());
            step.occurrences.insert(self.totals.len(), 1);
            self.places.push((self.totals.len(), traced));
            self.totals.push(2);
        }
        self.add_children(&mut step, &pattern.children, descents);
        step
    }

    fn add_children<'a>(&mut self, step: &mut Step<'a>, patterns: &'a [Pattern], descents: usize) {
        let mut waiting: Vec<Step<'a>> =
            patterns.iter().map(|it| self.step(it, descents)).collect();
        while !waiting.is_empty() {
            // A product is put off for as long as there is something to join.
            let connects =
                |child: &Step<'_>| child.columns.iter().any(|it| step.columns.contains(it));
            let child = waiting.remove(waiting.iter().position(connects).unwrap_or(0));
            for (&variable, count) in &child.occurrences {
                *step.occurrences.entry(variable).or_default() += count;
            }
            let (left, right) = (&step.columns, &child.columns);
            let in_left = |column: usize| left.iter().position(|&it| it == right[column]);
            let (left_keys, right_keys): (Vec<_>, Vec<_>) =
                (0..right.len()).filter_map(|column| Some((in_left(column)?, column))).unzip();
            let is_needed = |variable: usize| step.occurrences[&variable] < self.totals[variable];
            let kept: [Vec<usize>; 2] = [
                (0..left.len()).filter(|&it| is_needed(left[it])).collect(),
                (0..right.len())
                    .filter(|&it| is_needed(right[it]) && in_left(it).is_none())
                    .collect(),
            ];
            let columns: Vec<usize> = kept[0]
                .iter()
                .map(|&it| left[it])
                .chain(kept[1].iter().map(|&it| right[it]))
                .collect();
            let loses_columns = columns.len() < left.len() + right.len() - left_keys.len();
            step.columns = columns;
            step.children.push((child, Join { left_keys, right_keys, kept, loses_columns }));
        }
    }
}

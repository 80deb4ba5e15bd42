//! Compiles a content model to a deterministic automaton over the names of child elements.
//!
//! The model first becomes a graph of steps, one for each name in it and one for each fork. A state
//! is the set of names that may come next, so `(a | b | c)*` has one state however long it is:
//!
//! ```text
//! (a, (b | c)*)      {a} ──a──▶ {b, c, end} ──b, c──▶ itself
//! ```

use foldhash::HashMap;

use super::{Particle, Repeat, Term};
use crate::{Error, ErrorKind, Result};

/// How far the children of an element have come in its content model.
pub type State = u32;

/// Only a model that is not deterministic can have many more states than names.
const MAX_STATES: usize = 10_000;
/// For all models of a DTD together, which bounds their memory too.
const MAX_EFFORT: usize = 20_000_000;
const EFFORT_OF_A_STATE: usize = 20;

#[derive(Debug, Default)]
pub struct Automaton {
    /// The model's names, in the order of their first appearance. An index here is a symbol.
    names: Vec<String>,
    symbols: HashMap<String, usize>,
    states: Vec<Row>,
    ambiguous: bool,
}

#[derive(Debug)]
struct Row {
    accepts: bool,
    /// Sorted by symbol.
    moves: Vec<(usize, State)>,
}

enum Step {
    End,
    Name { symbol: usize, next: usize },
    Fork(Vec<usize>),
}

impl Automaton {
    /// The state before the first child.
    pub const START: State = 0;

    /// The number of states.
    pub fn states(&self) -> usize {
        self.states.len()
    }

    /// The state after a child called `name`, if it may come here.
    #[inline]
    pub fn next(&self, state: State, name: &str) -> Option<State> {
        let moves = &self.states[state as usize].moves;
        let found = match moves.len() {
            ..=4 => moves.iter().position(|&(symbol, _)| self.names[symbol] == name),
            _ => moves.binary_search_by_key(self.symbols.get(name)?, |step| step.0).ok(),
        };
        found.map(|index| moves[index].1)
    }

    /// Whether the element may end here.
    #[inline]
    pub fn accepts(&self, state: State) -> bool {
        self.states[state as usize].accepts
    }

    /// The names that may come next, in the model's order.
    pub fn expected(&self, state: State) -> Vec<&str> {
        let moves = &self.states[state as usize].moves;
        moves.iter().map(|&(symbol, _)| self.names[symbol].as_str()).collect()
    }

    pub(super) fn is_deterministic(&self) -> bool {
        !self.ambiguous
    }

    /// Accepts any number of `names` in any order.
    pub(super) fn any_of<'a>(names: impl IntoIterator<Item = &'a String>) -> Self {
        let mut automaton = Self::default();
        names.into_iter().for_each(|name| automaton.add_name(name));
        let moves = (0..automaton.names.len()).map(|symbol| (symbol, Self::START)).collect();
        automaton.states.push(Row { accepts: true, moves });
        automaton
    }

    /// Compiles the model of `element`. `effort` counts the steps taken for its DTD so far.
    pub(super) fn compile(element: &str, model: &Particle, effort: &mut usize) -> Result<Self> {
        let mut automaton = Self::default();
        automaton.add_names(model);
        let mut steps = vec![Step::End];
        let entry = automaton.add_steps(model, 0, &mut steps);

        let mut sets = vec![reachable(&steps, vec![entry], effort)];
        let mut by_set = HashMap::from_iter([(sets[0].clone(), Self::START)]);
        // Spares a walk for each of the many names that lead to the same steps.
        let mut by_targets: HashMap<Vec<usize>, State> = HashMap::default();
        while let Some(set) = sets.get(automaton.states.len()) {
            let accepts = set.first() == Some(&0);
            let mut edges: Vec<_> = (set.iter())
                .filter_map(|&step| match steps[step] {
                    Step::Name { symbol, next } => Some((symbol, next)),
                    _ => None,
                })
                .collect();
            edges.sort_unstable();
            *effort += EFFORT_OF_A_STATE + edges.len();
            let mut moves = Vec::new();
            for same_name in edges.chunk_by(|a, b| a.0 == b.0) {
                automaton.ambiguous |= same_name.len() > 1;
                let targets = same_name.iter().map(|edge| edge.1).collect();
                let state = by_targets.entry(targets).or_insert_with_key(|targets| {
                    *by_set.entry(reachable(&steps, targets.clone(), effort)).or_insert_with_key(
                        |set| {
                            sets.push(set.clone());
                            (sets.len() - 1) as State
                        },
                    )
                });
                moves.push((same_name[0].0, *state));
                check_size(element, sets.len(), *effort)?;
            }
            automaton.states.push(Row { accepts, moves });
        }
        Ok(automaton)
    }

    fn add_name(&mut self, name: &str) {
        if !self.symbols.contains_key(name) {
            self.symbols.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
        }
    }

    fn add_names(&mut self, particle: &Particle) {
        match &particle.term {
            Term::Name(name) => self.add_name(name),
            Term::Sequence(parts) | Term::Choice(parts) => {
                parts.iter().for_each(|part| self.add_names(part));
            }
        }
    }

    /// Adds the steps that match `particle` and then go to `next`, and gives the first of them.
    fn add_steps(&self, particle: &Particle, next: usize, steps: &mut Vec<Step>) -> usize {
        let push = |steps: &mut Vec<Step>, step| {
            steps.push(step);
            steps.len() - 1
        };
        let repeats = matches!(particle.repeat, Repeat::Star | Repeat::Plus);
        let after = if repeats { push(steps, Step::Fork(Vec::new())) } else { next };
        let entry = match &particle.term {
            Term::Name(name) => push(steps, Step::Name { symbol: self.symbols[name], next: after }),
            Term::Sequence(parts) => {
                parts.iter().rfold(after, |next, part| self.add_steps(part, next, steps))
            }
            Term::Choice(parts) => {
                let entries = parts.iter().map(|part| self.add_steps(part, after, steps)).collect();
                push(steps, Step::Fork(entries))
            }
        };
        if repeats {
            steps[after] = Step::Fork(vec![entry, next]);
        }
        match particle.repeat {
            Repeat::One | Repeat::Plus => entry,
            Repeat::Star => after,
            Repeat::Optional => push(steps, Step::Fork(vec![entry, next])),
        }
    }
}

fn check_size(element: &str, states: usize, effort: usize) -> Result<()> {
    let message = match () {
        () if states > MAX_STATES => {
            format!("the content of <{element}> needs over {MAX_STATES} states")
        }
        () if effort > MAX_EFFORT => format!(
            "the content models up to that of <{element}> take over {MAX_EFFORT} steps to compile"
        ),
        () => return Ok(()),
    };
    Err(Error::new(ErrorKind::Limit, message)
        .help("make the model deterministic, as XML asks, or shorter"))
}

/// The names and the end that forks alone lead to from `pending`, in order.
fn reachable(steps: &[Step], mut pending: Vec<usize>, effort: &mut usize) -> Vec<usize> {
    let mut seen = vec![false; steps.len()];
    *effort += seen.len() / 64;
    let mut found = Vec::new();
    while let Some(step) = pending.pop() {
        *effort += 1;
        match &steps[step] {
            _ if std::mem::replace(&mut seen[step], true) => {}
            Step::Fork(branches) => pending.extend(branches),
            _ => found.push(step),
        }
    }
    found.sort_unstable();
    found
}

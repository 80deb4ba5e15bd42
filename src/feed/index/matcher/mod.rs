//! Runs the index over a stream of events.
//!
//! Each open node has a frame with the facts that its children have reported. Once a subscription
//! has matched, the twigs that only it needed are left out for the rest of the document.

mod decide;

use std::borrow::Cow;

use foldhash::HashMap;

use self::decide::Decided;
use super::paths::{Label, StateId};
use super::{Formula, Index, TwigId};
use crate::Result;
use crate::feed::events::{Event, Sink, Start};
use crate::feed::pattern::ValueTest;
use crate::xml::{Kind, declared_prefix, split_name};

#[derive(Default)]
pub struct Run {
    document: u64,
    frames: Vec<Frame>,
    /// How many frames there have been.
    opened: u64,
    decided: Decided,
    /// The facts of all frames, each with its level before this frame had it.
    facts: Vec<(TwigId, u32)>,
    /// For each twig, the innermost frame that has it as a fact, counted from 1.
    levels: Vec<u32>,
    uses: Vec<u32>,
    has_matched: Vec<bool>,
    matched: Vec<u32>,
    report: Vec<TwigId>,
    /// The text since the outermost of the `collectors` frames that need their string value began.
    text: String,
    collectors: usize,
    /// The text node so far, if a twig looks at it.
    text_node: String,
    /// While a subtree is matched apart: `text_node`, and the length of `text`, outside it.
    outside: (String, usize),
    uris: HashMap<String, Vec<String>>,
    /// The prefixes that open elements declare, with their levels.
    declared: Vec<(usize, String)>,
}

struct Frame {
    state: StateId,
    facts_start: usize,
    text_start: Option<usize>,
    serial: u64,
}

impl Run {
    #[inline]
    fn push(&mut self, state: StateId, collects: bool) {
        self.opened += 1;
        self.collectors += usize::from(collects);
        let text_start = collects.then_some(self.text.len());
        self.frames.push(Frame {
            state,
            facts_start: self.facts.len(),
            text_start,
            serial: self.opened,
        });
    }

    #[inline]
    fn pop(&mut self) {
        let Some(frame) = self.frames.pop() else { return };
        for (fact, level) in self.facts.drain(frame.facts_start..) {
            self.levels[fact as usize] = level;
        }
        self.collectors -= usize::from(frame.text_start.is_some());
        if self.collectors == 0 {
            self.text.clear();
        }
    }

    /// Makes the twigs in `report` facts of the innermost frame.
    #[inline]
    fn take_report(&mut self) {
        let level = self.frames.len() as u32;
        for twig in self.report.drain(..) {
            let before = self.levels[twig as usize];
            if before != level && self.uses[twig as usize] > 0 {
                self.facts.push((twig, before));
                self.levels[twig as usize] = level;
            }
        }
    }

    #[inline]
    fn state(&self) -> StateId {
        self.frames.last().map_or(0, |frame| frame.state)
    }
}

impl Index {
    /// Starts a document, whatever became of the last, and gives the state of its document node.
    pub fn begin(&mut self) -> StateId {
        let (state, run) = (self.paths.start(), &mut self.run);
        let (levels, uses) = (vec![0; self.uses.len()], self.uses.clone());
        *run = Run {
            document: run.document + 1,
            has_matched: vec![false; uses.len()],
            levels,
            uses,
            ..Run::default()
        };
        self.open(state);
        state
    }

    /// Ends the document, and gives the subscriptions that it matches, some perhaps twice.
    pub fn finish(&mut self) -> Vec<u32> {
        self.close(None);
        std::mem::take(&mut self.run.matched)
    }

    /// The state of an element called `name` below one in `state`.
    pub fn state_below(&mut self, state: StateId, name: &str) -> Result<StateId> {
        let name = self.name_number(name, true);
        self.paths.next(state, Label::Element(name))
    }

    /// Whether the string value of a node in `state` is looked at.
    #[inline]
    pub fn wants_text(&self, state: StateId) -> bool {
        let state = &self.paths.states[state as usize];
        state.has_tests || state.has_equalities
    }

    /// In a context-free index that has begun: the facts that a node reports, from those that its
    /// children do. `value` is told whether the string value is searched, and when a start of it
    /// is enough.
    pub fn facts_of<'a>(
        &mut self,
        kind: Kind,
        name: &str,
        children: impl Iterator<Item = &'a [TwigId]>,
        value: impl FnOnce(bool, &dyn Fn(&str) -> bool) -> Cow<'a, str>,
    ) -> Result<Vec<TwigId>> {
        let label = match kind {
            Kind::Element => Label::Element(self.paths.name_number(name)),
            Kind::Attribute => Label::Attribute(self.paths.name_number(name)),
            _ => Label::Text,
        };
        let state = self.paths.next(self.run.state(), label)?;
        let tests =
            self.paths.states[state as usize].tests.needed(self.run.document, &self.run.uses);
        let is_searched = tests.iter().any(|&it| {
            matches!(self.twigs[it].shape.formula, Formula::Value(ValueTest::Contains(_)))
        });

        let is_enough = |start: &str| {
            !is_searched && start.len() > self.longest_text && start.contains(char::is_alphabetic)
        };
        let value = self.wants_text(state).then(|| value(is_searched, &is_enough));
        self.run.push(state, false);
        for facts in children {
            self.run.report.extend(facts);
            self.deliver();
        }
        self.decide(value.as_deref(), None);
        Ok(std::mem::take(&mut self.run.report))
    }

    /// Binds `prefix` until the innermost open node ends.
    fn declare(&mut self, prefix: &str, uri: &str) {
        self.run.uris.entry(prefix.to_owned()).or_default().push(uri.to_owned());
        self.run.declared.push((self.run.frames.len(), prefix.to_owned()));
    }

    /// Takes the next events as those of a child of some node in `state`, and not of the open one.
    pub fn detach(&mut self, state: StateId, collects: bool) {
        let run = &mut self.run;
        std::mem::swap(&mut run.text_node, &mut run.outside.0);
        run.outside.1 = run.text.len();
        run.push(state, collects);
    }

    /// Goes back to the open node, and adds to `facts` and `text` what the detached child gave.
    pub fn rejoin(&mut self, facts: &mut Vec<TwigId>, text: &mut String) -> Result<()> {
        self.end_text_node()?;
        let run = &mut self.run;
        if let Some(frame) = run.frames.last() {
            facts.extend(run.facts[frame.facts_start..].iter().map(|fact| fact.0));
            text.push_str(frame.text_start.map_or("", |start| &run.text[start..]));
        }
        run.pop();
        run.text.truncate(run.outside.1);
        std::mem::swap(&mut run.text_node, &mut run.outside.0);
        Ok(())
    }

    /// Takes a child that was matched apart as the next child of the open node.
    pub fn attach(&mut self, facts: &[TwigId], text: &str) -> Result<()> {
        self.end_text_node()?;
        if self.run.collectors > 0 {
            self.run.text.push_str(text);
        }
        self.run.report.extend(facts);
        self.deliver();
        Ok(())
    }

    fn end(&mut self) -> Result<()> {
        self.end_text_node()?;
        self.close(None);
        let run = &mut self.run;
        while let Some((_, prefix)) = run.declared.pop_if(|it| it.0 > run.frames.len()) {
            run.uris.get_mut(&prefix).map(Vec::pop);
        }
        Ok(())
    }

    /// Takes an attribute of the open element.
    fn attribute(&mut self, name: &str, value: &str) -> Result<()> {
        let name = self.name_number(name, false);
        self.leaf(Label::Attribute(name), value)
    }

    #[inline]
    fn name_number(&self, name: &str, is_element: bool) -> u32 {
        if !self.run.declared.is_empty()
            && let (prefix, local) = split_name(name)
            && prefix != "xml"
            && (is_element || !prefix.is_empty())
            && let Some(uri) = self.run.uris.get(prefix).and_then(|uris| uris.last())
            && !uri.is_empty()
        {
            return self.paths.name_number(&format!("{{{uri}}}{local}"));
        }
        self.paths.name_number(name)
    }

    #[inline]
    fn open(&mut self, state: StateId) {
        self.run.push(state, self.wants_text(state));
    }

    fn start(&mut self, start: Start<'_>) -> Result<()> {
        let (above, known) = (self.run.state(), self.run.declared.len());
        start.attributes.declarations().for_each(|(prefix, uri)| self.declare(prefix, uri));
        // They belong to the frame that is about to open.
        self.run.declared[known..].iter_mut().for_each(|(level, _)| *level += 1);
        let state = self.state_below(above, start.name)?;
        self.open(state);
        let mut attributes = start.attributes.iter().filter(|it| declared_prefix(it.0).is_none());
        attributes.try_for_each(|(name, value)| self.attribute(name, value))
    }

    fn leaf(&mut self, label: Label, value: &str) -> Result<()> {
        let state = self.paths.next(self.run.state(), label)?;
        if !self.paths.states[state as usize].places.is_empty() {
            self.run.push(state, false);
            self.close(Some(value));
        }
        Ok(())
    }

    #[inline]
    fn end_text_node(&mut self) -> Result<()> {
        if !self.run.text_node.is_empty() {
            let mut text = std::mem::take(&mut self.run.text_node);
            self.leaf(Label::Text, &text)?;
            text.clear();
            self.run.text_node = text;
        }
        Ok(())
    }
}

impl Sink for Index {
    #[inline]
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::Start(start) => self.end_text_node().and_then(|()| self.start(start)),
            Event::End => self.end(),
            Event::Text(text) => {
                if self.run.collectors > 0 {
                    self.run.text.push_str(text);
                }
                let state = self.paths.next(self.run.state(), Label::Text)?;
                if !self.paths.states[state as usize].places.is_empty() {
                    self.run.text_node.push_str(text);
                }
                Ok(())
            }
            Event::Comment(_) | Event::Instruction(..) | Event::Whole(..) => self.end_text_node(),
        }
    }
}

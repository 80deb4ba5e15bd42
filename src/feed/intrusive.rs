//! The `intrusive` strategy: matches a subtree as it is read, at the place where it will end up.
//!
//! The mapping tells that place in advance. Operators then hold and copy a subtree's facts, and not
//! its events, so a subtree that Exchange repeats is matched once.

use std::ops::Range;

use super::events::{Event, Sink};
use super::index::{Index, StateId, TwigId};
use super::mapping::{Plan, RoleId, UNLISTED};
use super::rewrite::Stages;
use crate::Result;

/// Takes events that have their roles. The mapping must not be recursive.
pub struct Intrusive<'a> {
    index: &'a mut Index,
    stages: Stages<'a>,
    /// For each role: where it ends up, unless elements move inside it; and where its content does.
    homes: Vec<[Option<Home>; 2]>,
    open: Vec<RoleId>,
    /// The role of the subtree that is being matched apart, and the depth in it.
    apart: Option<(RoleId, usize)>,
    /// The subtrees that operators hold, as parts of `facts` and `text`.
    subtrees: Vec<[Range<usize>; 2]>,
    facts: Vec<TwigId>,
    text: String,
}

/// The state of a parent in the rewritten document, and whether it or an ancestor needs its text.
type Home = (StateId, bool);

impl<'a> Intrusive<'a> {
    /// `start` is the state of the document that `index` has begun.
    pub fn new(plan: &'a Plan, index: &'a mut Index, start: StateId) -> Result<Self> {
        let mut homes = vec![[None; 2]; plan.roles.len()];
        let mut waiting: Vec<_> = (!homes.is_empty())
            .then(|| (0, (start, index.wants_text(start))))
            .into_iter()
            .collect();
        while let Some((id, home @ (above, collects))) = waiting.pop() {
            let (role, state) = (plan.role(id), index.state_below(above, &plan.role(id).name)?);
            let own = (state, collects || index.wants_text(state));
            homes[id as usize][0] = Some(home);
            role.contents.iter().for_each(|&content| homes[content as usize][1] = Some(own));
            waiting.extend(role.children.iter().map(|&child| (child, own)));
        }
        for busy in plan.moves.iter().flat_map(|it| [Some(it.subject), it.host()]) {
            std::iter::successors(busy, |&id| plan.role(id).parent)
                .for_each(|id| homes[id as usize][0] = None);
        }
        let (subtrees, facts, text) = Default::default();
        Ok(Self {
            index,
            stages: Stages::new(plan),
            homes,
            open: Vec::new(),
            apart: None,
            subtrees,
            facts,
            text,
        })
    }

    fn home(&self, role: RoleId) -> Option<Home> {
        match role {
            UNLISTED => self.homes.get(*self.open.last()? as usize)?[1],
            _ => self.homes[role as usize][0],
        }
    }

    fn pass(&mut self, event: Event<'_>) -> Result<()> {
        self.stages.put(event, &mut |event: Event<'_>| match event {
            Event::Whole(_, number) => {
                let [facts, text] = self.subtrees[number].clone();
                self.index.attach(&self.facts[facts], &self.text[text])
            }
            _ => self.index.put(event),
        })?;
        if !self.subtrees.is_empty() && matches!(event, Event::End) && !self.stages.may_hold() {
            self.subtrees.clear();
            self.facts.clear();
            self.text.clear();
        }
        Ok(())
    }
}

impl Sink for Intrusive<'_> {
    fn put(&mut self, event: Event<'_>) -> Result<()> {
        if let (None, Event::Start(start)) = (self.apart, event)
            && self.stages.may_hold()
            && let Some((state, collects)) = self.home(start.role)
        {
            self.index.detach(state, collects);
            self.apart = Some((start.role, 0));
        }
        let Some((role, depth)) = &mut self.apart else {
            match event {
                Event::Start(start) => self.open.push(start.role),
                Event::End => drop(self.open.pop()),
                _ => {}
            }
            return self.pass(event);
        };
        self.index.put(event)?;
        match event {
            Event::Start(_) => *depth += 1,
            Event::End => *depth -= 1,
            _ => {}
        }
        if *depth > 0 {
            return Ok(());
        }
        let (whole, facts, text) =
            (Event::Whole(*role, self.subtrees.len()), self.facts.len(), self.text.len());
        self.apart = None;
        self.index.rejoin(&mut self.facts, &mut self.text)?;
        self.subtrees.push([facts..self.facts.len(), text..self.text.len()]);
        self.pass(whole)
    }
}

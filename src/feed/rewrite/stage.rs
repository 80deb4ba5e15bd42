//! The operators that move elements. What moves is held until its subject ends; the rest flows on.
//!
//! ```text
//! <e> a s h b </e>      insert e w {s}       <e> a h b <w> s </w> </e>         holds s
//!                       upgrade e {s}        <e> a h b </e> s                  holds s
//!                       downgrade e {s} h    <e> a b <h> … s </h> </e>         holds s and h
//!                       exchange e h         <h> … <e> a s b </e> </h>         holds all
//!                       insert+ e w          <e> <w> a s h b </w> </e>         holds nothing
//!                       upgrade+ e           <e/> a s h b                      holds nothing
//! ```

use super::tape::Tape;
use crate::feed::events::{Event, Sink, Start};
use crate::feed::mapping::{Move, Operator, Plan, RoleId, UNLISTED};
use crate::{Error, ErrorKind, Result};

/// What one subject holds is copied once for each subject around it.
const MAX_NESTING: usize = 2_000;

pub struct Stages<'a>(Vec<Stage<'a>>);

struct Stage<'a> {
    plan: &'a Plan,
    rule: &'a Move,
    subject: RoleId,
    /// The open subjects. In a recursive document there can be several.
    open: Vec<Subject>,
    /// The open elements, from the outermost subject on.
    depth: usize,
    /// Two for each open subject: what moves, and the hosts that take it in.
    tapes: Vec<Tape>,
    /// Where events go at present.
    target: Target,
}

/// A tape, or else the next stage.
type Target = Option<usize>;

#[derive(Clone, Copy)]
struct Subject {
    depth: usize,
    target: Target,
}

impl<'a> Stages<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let stage = |rule: &'a Move| Stage {
            plan,
            rule,
            subject: rule.subject,
            open: Vec::new(),
            depth: 0,
            tapes: Vec::new(),
            target: None,
        };
        Self(plan.moves.iter().map(stage).collect())
    }

    /// Whether any stage has events on a tape, or may put the next there.
    pub fn may_hold(&self) -> bool {
        self.0.iter().any(|stage| stage.depth > 0 && stage.rule.holds_back())
    }

    #[inline]
    pub fn put(&mut self, event: Event<'_>, out: &mut impl Sink) -> Result<()> {
        pass(&mut self.0, event, out)
    }
}

impl Move {
    fn holds_back(&self) -> bool {
        self.members.is_some() || self.host().is_some()
    }
}

#[inline]
fn pass(stages: &mut [Stage<'_>], event: Event<'_>, out: &mut impl Sink) -> Result<()> {
    let role = match event {
        Event::Start(start) => start.role,
        _ => UNLISTED,
    };
    let mut rest = stages;
    while let Some((stage, later)) = rest.split_first_mut() {
        if stage.subject == role
            || (stage.depth > 0 && matches!(event, Event::End) && stage.is_in_subject())
        {
            return stage.put_boundary(event, &mut |event: Event<'_>| pass(later, event, out));
        }
        if stage.depth > 0
            && let Some(tape) = stage.direct(event)
        {
            return stage.tapes[tape].record(event);
        }
        rest = later;
    }
    out.put(event)
}

impl Stage<'_> {
    /// Whether the innermost open element is a subject.
    #[inline]
    fn is_in_subject(&self) -> bool {
        self.open.last().is_some_and(|subject| subject.depth == self.depth)
    }

    /// Where `event` goes. A child of the subject decides that for all inside it.
    #[inline]
    fn direct(&mut self, event: Event<'_>) -> Target {
        if let Some(subject) = self.open.last().filter(|subject| subject.depth == self.depth) {
            let moved = 2 * (self.open.len() - 1);
            let role = match event {
                Event::Start(Start { role, .. }) | Event::Whole(role, _) => role,
                _ => UNLISTED,
            };
            self.target = match self.rule.operator {
                Operator::Downgrade(host) | Operator::Exchange(host) if host == role => {
                    Some(moved + 1)
                }
                Operator::Exchange(_) => Some(moved),
                _ if self.rule.lists(role) => Some(moved),
                _ => subject.target,
            };
        }
        match event {
            Event::Start(_) => self.depth += 1,
            Event::End => self.depth -= 1,
            _ => {}
        }
        self.target
    }

    #[inline]
    fn emit(&mut self, event: Event<'_>, out: &mut dyn Sink) -> Result<()> {
        match self.target {
            Some(tape) => self.tapes[tape].record(event),
            None => out.put(event),
        }
    }

    fn emit_new(&mut self, roles: &[RoleId], out: &mut dyn Sink) -> Result<()> {
        let plan = self.plan;
        let start = |role| Event::Start(Start::bare(&plan.role(role).name, role));
        roles.iter().try_for_each(|&role| self.emit(start(role), out))
    }

    fn emit_ends(&mut self, count: usize, out: &mut dyn Sink) -> Result<()> {
        (0..count).try_for_each(|_| self.emit(Event::End, out))
    }

    fn replay(&mut self, tape: &Tape, out: &mut dyn Sink) -> Result<()> {
        tape.events().try_for_each(|event| self.emit(event, out))
    }

    /// Takes the start or the end of a subject.
    fn put_boundary(&mut self, event: Event<'_>, out: &mut dyn Sink) -> Result<()> {
        let Event::Start(start) = event else { return self.end(out) };
        let (rule, moved) = (self.rule, 2 * self.open.len());
        if self.open.len() >= MAX_NESTING && rule.holds_back() {
            let message = format!(
                "<{}> is nested more than {MAX_NESTING} deep, which is too deep to rewrite",
                start.name
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let target = self.direct(event);
        self.open.push(Subject { depth: self.depth, target });
        self.tapes.resize_with(self.tapes.len().max(moved + 2), Tape::default);
        if let Operator::Exchange(_) = rule.operator {
            return self.tapes[moved].record(event);
        }
        self.emit(event, out)?;
        match (&rule.operator, &rule.members) {
            (Operator::Insert(chain), None) => self.emit_new(chain, out),
            (Operator::Upgrade, None) => self.emit_ends(1, out),
            _ => Ok(()),
        }
    }

    fn end(&mut self, out: &mut dyn Sink) -> Result<()> {
        let Some(Subject { target, .. }) = self.open.pop() else { return Ok(()) };
        let (rule, first) = (self.rule, 2 * self.open.len());
        let [mut moved, mut hosts] =
            [first, first + 1].map(|tape| std::mem::take(&mut self.tapes[tape]));
        (self.depth, self.target) = (self.depth - 1, target);
        match (&rule.operator, &rule.members) {
            (Operator::Insert(chain), None) => self.emit_ends(chain.len() + 1, out)?,
            (Operator::Insert(chain), _) => {
                self.wrap(chain, &moved, out)?;
                self.emit_ends(1, out)?;
            }
            (Operator::Upgrade, members) => {
                self.emit_ends(usize::from(members.is_some()), out)?;
                self.replay(&moved, out)?;
            }
            (Operator::Downgrade(host), _) => {
                self.fill(*host, &hosts, &moved, out)?;
                self.emit_ends(1, out)?;
            }
            (Operator::Exchange(host), _) => {
                moved.record(Event::End)?;
                self.fill(*host, &hosts, &moved, out)?;
            }
        }
        moved.clear();
        hosts.clear();
        (self.tapes[first], self.tapes[first + 1]) = (moved, hosts);
        Ok(())
    }

    /// Emits `content`, if there is any, inside new elements.
    fn wrap(&mut self, chain: &[RoleId], content: &Tape, out: &mut dyn Sink) -> Result<()> {
        if !content.is_empty() {
            self.emit_new(chain, out)?;
            self.replay(content, out)?;
            self.emit_ends(chain.len(), out)?;
        }
        Ok(())
    }

    /// Emits each of `hosts` with a copy of `content` at its end. If there is none, one is made.
    fn fill(
        &mut self,
        host: RoleId,
        hosts: &Tape,
        content: &Tape,
        out: &mut dyn Sink,
    ) -> Result<()> {
        if hosts.is_empty() {
            return self.wrap(&[host], content, out);
        }
        let mut depth = 0;
        for event in hosts.events() {
            match event {
                Event::Start(_) => depth += 1,
                Event::End => depth -= 1,
                _ => {}
            }
            if depth == 0 {
                self.replay(content, out)?;
            }
            self.emit(event, out)?;
        }
        Ok(())
    }
}

//! Decides the twigs of a node that ends.
//!
//! Its report follows from its state and its facts, and most nodes are like an earlier one in both. So
//! reports are remembered, and one that the parent has had already is not even delivered.

use foldhash::HashMap;

use super::Frame;
use crate::feed::index::{Formula, Index, TwigId};

/// In list entries.
const CACHE_SIZE: usize = 4 << 20;

/// The twigs that hold, and the frame that was last told of them.
type Report = (Vec<TwigId>, Option<u64>);

#[derive(Default)]
pub struct Decided {
    /// For a state followed by facts.
    reports: HashMap<Box<[u32]>, Report>,
    size: usize,
    key: Vec<u32>,
}

impl Index {
    /// Ends the innermost node, and reports to its parent the twigs that hold.
    pub(super) fn close(&mut self, value: Option<&str>) {
        let parent = self.run.frames.iter().nth_back(1).map(|frame| frame.serial);
        self.decide(value, parent);
        self.note_matches();
        self.deliver();
    }

    /// Ends the innermost node, and leaves its report in the run, unless `parent` has had it.
    pub(super) fn decide(&mut self, value: Option<&str>, parent: Option<u64>) {
        self.test_value(value);
        let run = &mut self.run;
        let Some(&Frame { state, facts_start, .. }) = run.frames.last() else { return };
        let Decided { reports, key, .. } = &mut run.decided;
        key.clear();
        key.push(state);
        key.extend(run.facts[facts_start..].iter().map(|fact| fact.0));
        if let Some((report, last)) = reports.get_mut(&key[..]) {
            if std::mem::replace(last, parent) != parent || parent.is_none() {
                report.retain(|&twig| run.uses[twig as usize] > 0);
                run.report.extend_from_slice(report);
            }
            return run.pop();
        }
        self.test_formulas();
        let (Decided { reports, size, key }, report) = (&mut self.run.decided, &self.run.report);
        *size += key.len() + report.len() + 24;
        if *size > CACHE_SIZE {
            reports.clear();
            *size = 0;
        }
        reports.insert(key[..].into(), (report.clone(), parent));
        self.run.pop();
    }

    /// Makes the tests that the innermost node's value passes its facts.
    #[inline]
    fn test_value(&mut self, value: Option<&str>) {
        let run = &mut self.run;
        let Some(&Frame { state, text_start, .. }) = run.frames.last() else { return };
        let Some(value) = value.or_else(|| Some(&run.text[text_start?..])) else { return };
        let state = &mut self.paths.states[state as usize];
        if state.has_equalities && value.len() <= self.longest_text {
            let equal = self.equalities.get(value).into_iter().flatten();
            run.report.extend(
                equal.filter(|it| state.places.binary_search(&it.0).is_ok()).map(|it| it.1),
            );
        }
        let mut number = None;
        run.report.extend(state.tests.needed(run.document, &run.uses).iter().filter(|&&twig| {
            matches!(&self.twigs[twig].shape.formula, Formula::Value(test) if test.holds(value, &mut number))
        }));
        run.take_report();
    }

    fn test_formulas(&mut self) {
        let (run, twigs) = (&mut self.run, &self.twigs);
        let Some(&Frame { state, facts_start, .. }) = run.frames.last() else { return };
        let (level, state) = (run.frames.len() as u32, &mut self.paths.states[state as usize]);
        let is_at = |place| state.places.binary_search(&place).is_ok();
        let is_fact = |twig: TwigId| run.levels[twig as usize] == level;
        let holds = |twig: &&TwigId| twigs[**twig].shape.formula.holds(&is_fact);
        run.report.extend(state.unprompted.needed(run.document, &run.uses).iter().filter(holds));
        for &(fact, _) in run.facts[facts_start..].iter().filter(|it| run.uses[it.0 as usize] > 0) {
            let twig = &twigs[fact];
            if twig.is_deep && state.deep.binary_search(&twig.above).is_ok() {
                run.report.push(fact);
            }
            let prompted = &mut self.prompts[fact as usize];
            if self.is_context_free {
                let here = prompted
                    .needed(run.document, &run.uses)
                    .iter()
                    .filter(|&&it| is_at(twigs[it].shape.place));
                run.report.extend(here.filter(holds));
            } else if !twig.is_deep || is_at(twig.above) {
                run.report.extend(prompted.needed(run.document, &run.uses).iter().filter(holds));
            }
        }
    }

    #[inline]
    fn note_matches(&mut self) {
        let run = &mut self.run;
        for &id in &run.report {
            let subscriptions = &self.twigs[id].subscriptions;
            if subscriptions.is_empty()
                || std::mem::replace(&mut run.has_matched[id as usize], true)
            {
                continue;
            }
            run.matched.extend(subscriptions);
            let mut released = vec![id; subscriptions.len()];
            while let Some(twig) = released.pop() {
                run.uses[twig as usize] -= 1;
                if run.uses[twig as usize] == 0 {
                    self.twigs[twig].shape.parts(&mut released);
                }
            }
        }
    }

    /// Hands one child's report to the open node.
    #[inline]
    pub(super) fn deliver(&mut self) {
        let run = &mut self.run;
        let level = run.frames.len() as u32;
        let is_late = |first: TwigId| run.levels[first as usize] == level;
        run.report.retain(|&twig| !self.twigs[twig].first_with.is_some_and(is_late));
        run.take_report();
    }
}

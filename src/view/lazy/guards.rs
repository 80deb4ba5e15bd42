//! Runs the guards on what navigation reads, and finds cycles on its way down.

use super::VirtualView;
use super::navigate::{Entry, Place, Scope};
use crate::view::document::Placed;
use crate::view::guard::{self, ContentGuard, Violation};
use crate::view::seal::cycle_through;
use crate::view::template::Element;
use crate::{Error, Result};

/// Deeper down, a row is compared with those above it only at each doubling of their number.
const ALWAYS_CHECKED_NESTING: u32 = 32;

impl VirtualView {
    /// The path has no positions, since the siblings before may never have been read.
    fn report(&self, violation: &Violation, scope: &Scope<'_>, last: Option<&Element>) -> Error {
        const ENDS: usize = 8;
        let contents = scope.outwards().filter(|it| matches!(it.entry, Entry::Content));
        let elements = last.into_iter().chain(contents.filter_map(|it| it.parent));
        let mut names: Vec<&str> = elements.map(|element| element.name.as_str()).collect();
        if names.len() > 2 * ENDS {
            names.splice(ENDS..names.len() - ENDS, ["…"]);
        }
        let path: String = names.iter().rev().flat_map(|name| ["/", name]).collect();
        violation.report(scope.page.document(), &path, self.program.source())
    }

    pub(super) fn check_recursion(&self, scope: &Scope<'_>) -> Result<()> {
        let row = scope.node();
        let within_limit = self.program.limits.check_depth(scope.depth);
        within_limit.map_err(|error| self.program.blame(row.rule(), error))?;
        if scope.nesting > ALWAYS_CHECKED_NESTING && !scope.nesting.is_power_of_two() {
            return Ok(());
        }
        let above = || scope.outwards().skip(1).filter(|it| matches!(it.entry, Entry::Row(_)));
        let is_same =
            |it: &Scope<'_>| it.page.rows().list.rule == row.rule() && it.node().tuple == row.tuple;
        let Some(distance) = above().position(is_same) else { return Ok(()) };
        let mut stops: Vec<_> = above().take(distance + 1).collect();
        stops.reverse();
        let stops = stops.iter().map(|it| it.page.document().describe(it.row));
        let violation = cycle_through(stops, scope.page.document(), scope.row);
        Err(self.report(&violation, scope, None))
    }

    pub(super) fn check_text(&self, Place { scope, .. }: &Place<'_>, text: &str) -> Result<()> {
        guard::check_text(text, scope.row, None, scope.parent.map_or(0, |parent| parent.at))
            .map_err(|violation| self.report(&violation, scope, None))
    }

    pub(super) fn check_attributes<'a>(
        &self,
        Place { scope, .. }: &Place<'_>,
        element: &'a Element,
    ) -> Result<Placed<'a>> {
        let placed = Placed { row: scope.row, element, origin: None };
        let dtd = &self.program.grammar.checked().dtd;
        match guard::check_attributes(scope.page.document(), scope.node(), placed, dtd) {
            Ok(_) => Ok(placed),
            Err(violation) => Err(self.report(&violation, scope, Some(element))),
        }
    }

    /// The state of the content model around `start` after the next child, or after the last.
    pub(super) fn check_content(
        &self,
        start: &Place<'_>,
        state: u32,
        next: Option<&Place<'_>>,
    ) -> Result<u32> {
        let content = start.scope.outwards().find(|it| matches!(it.entry, Entry::Content));
        let Some((scope, element)) = content.zip(start.scope.parent) else { return Ok(state) };
        let Some(declaration) = &element.guard else { return Ok(state) };
        let mut guard = ContentGuard::resume(declaration, state);
        if let Some(next) = next {
            next.element().iter().for_each(|child| guard.step(child, child.at));
            if let Some(state) = guard.state() {
                return Ok(state);
            }
        }
        let placed = Placed { row: scope.row, element, origin: None };
        let checked = guard.check(scope.page.document(), placed);
        checked.map(|()| state).map_err(|violation| self.report(&violation, scope, None))
    }
}

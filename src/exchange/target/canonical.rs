//! The canonical instance: one fragment for each binding, all joined under the root.

use super::conflict::{Cause, Conflict, Fault, Outcome};
use super::instance::{Instance, NodeId, ROOT};
use super::values::Cell;
use crate::exchange::setting::syntax::Term;
use crate::exchange::setting::{Fragment, Rule};
use crate::exchange::source::Bindings;

struct Builder<'b, 'a> {
    instance: &'b mut Instance<'a>,
    rule: &'b Rule,
    variables: Vec<Cell>,
    origin: u32,
    elements: usize,
}

/// Adds the fragments of a rule, which are numbered from `first` on. Gives the number of their
/// elements below the root.
pub fn add_fragments(
    instance: &mut Instance<'_>,
    rule: &Rule,
    bindings: &Bindings,
    first: u32,
) -> Outcome<usize> {
    let variables = vec![Cell::ABSENT; rule.meanings.len()];
    let mut builder = Builder { instance, rule, variables, origin: first, elements: 0 };
    for row in 0..bindings.rows.len() {
        builder.origin = first + row as u32;
        for (&variable, &symbol) in bindings.columns.iter().zip(bindings.rows.row(row)) {
            builder.variables[variable] = Cell::constant(symbol, builder.origin);
        }
        for &variable in &rule.unknown {
            builder.variables[variable] = builder.instance.nulls.fresh(builder.origin);
        }
        for equality in &rule.dependency.target_equalities {
            let [left, right] = equality.terms.map(|term| builder.cell(term));
            builder.instance.nulls.unify(left, right).map_err(|cells| {
                Conflict::new(ROOT, Fault::Clash(None, cells)).because(Cause::Equality(equality.at))
            })?;
        }
        builder.fill(ROOT, &rule.fragment)?;
    }
    Ok(builder.elements)
}

impl Builder<'_, '_> {
    fn cell(&self, term: Term) -> Cell {
        match term.variable().map_or(term, |variable| self.rule.meanings[variable]) {
            Term::Variable(variable) => self.variables[variable],
            Term::Constant(symbol) => Cell::constant(symbol, self.origin),
        }
    }

    fn fill(&mut self, node: NodeId, fragment: &Fragment) -> Outcome<()> {
        for &(slot, term) in &fragment.values {
            self.instance.set(node, slot, self.cell(term))?;
        }
        self.elements += fragment.children.len();
        fragment.children.iter().try_for_each(|child| {
            let id = self.instance.add(node, child.element, child.is_single, self.origin)?;
            self.fill(id, child)
        })
    }
}

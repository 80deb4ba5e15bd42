//! Tells a lazy tree what a step is looking for, so that it can pass over the rest unread.
//!
//! ```text
//! term[id = 'GO:7' and @kind = $k][1][tname = 'x']       term, with id = 'GO:7' and @kind = $k
//! ```
//!
//! A cursor that has passed over siblings does not know its place among them. So children are
//! selected only at the start of a path, and only if no part of the expression leads up or sideways
//! or mixes the nodes of two paths.

use super::Bindings;
use super::syntax::{Axis, Comparison, Expr, Function, Path, Start, Step, Test};
use crate::xml::{Equality, Wanted};

pub(super) fn leads_only_down(expr: &Expr) -> bool {
    let is_downward = |step: &Step| {
        use Axis::{Attribute, Child, Descendant, DescendantOrSelf, Itself};
        matches!(step.axis, Attribute | Child | Descendant | DescendantOrSelf | Itself)
            && step.predicates.iter().all(leads_only_down)
    };
    let own = match expr {
        Expr::Union(_) | Expr::Call(Function::Id, _) => false,
        Expr::Path(path) => path.steps.iter().all(is_downward),
        Expr::Filter(_, predicates) => predicates.iter().all(leads_only_down),
        _ => true,
    };
    own && expr.operands().iter().all(leads_only_down)
}

pub(super) fn wanted<'s>(name: &'s str, step: &Step, bindings: &Bindings) -> Wanted<'s> {
    let mut pending: Vec<_> = step.predicates.iter().take_while(|it| !it.is_positional()).collect();
    let mut equalities = Vec::new();
    while let Some(predicate) = pending.pop() {
        match predicate {
            Expr::And(all) => pending.extend(all),
            Expr::Compare(Comparison::Equal, pair) => {
                let [a, b] = &**pair;
                equalities.extend(equality(a, b, bindings).or_else(|| equality(b, a, bindings)));
            }
            _ => {}
        }
    }
    Wanted { name, equalities }
}

fn equality(nodes: &Expr, constant: &Expr, bindings: &Bindings) -> Option<Equality> {
    let Expr::Path(Path { start: Start::Context, steps }) = nodes else { return None };
    let (value, is_number) = match constant {
        Expr::Literal(text) => (text.clone(), false),
        Expr::Variable(name) => (bindings.variables.get(name)?.clone(), false),
        Expr::Number(number) => (number.to_string(), true),
        _ => return None,
    };
    let mut path = Vec::new();
    for (step, number) in steps.iter().zip(1..) {
        match (step.axis, &step.test, number == steps.len()) {
            (Axis::Child, Test::Name(name), _) => path.push(name.clone()),
            (Axis::Attribute, Test::Name(name), true) => path.push(format!("@{name}")),
            (Axis::Child, Test::Text, true) | (Axis::Itself, ..) => {}
            _ => return None,
        }
    }
    Some(Equality { path, value, is_number })
}

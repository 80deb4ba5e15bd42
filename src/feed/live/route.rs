//! The subscriptions that can be followed from the root down: each step goes down, and its predicates
//! look only at the subtree that it reaches.

use crate::feed::Subscription;
use crate::feed::pattern::{NodeTest, Pattern, Translator};
use crate::xpath::{Axis, Expr, Function, Path, Start, Step, Test, XPath};

pub struct Leg {
    pub is_deep: bool,
    pub test: NodeTest,
    pub pattern: Pattern,
    /// The predicates that no pattern can say, as a question to an element that is a document's root.
    pub check: Option<XPath>,
}

/// One route for each path of a union, or `None` if only the evaluator will do.
pub fn routes(subscription: &Subscription) -> Option<Vec<Vec<Leg>>> {
    let (xpath, bindings) = subscription.parsed();
    let translator = Translator::new(&bindings.namespaces);
    let paths =
        if let Expr::Union(all) = &xpath.expr { all } else { std::slice::from_ref(&xpath.expr) };
    paths.iter().map(|path| route(path, &xpath, translator)).collect()
}

fn route(path: &Expr, xpath: &XPath, translator: Translator<'_>) -> Option<Vec<Leg>> {
    let Expr::Path(Path { start: Start::Document | Start::Context, steps }) = path else {
        return None;
    };
    let (mut legs, mut is_deep) = (Vec::new(), false);
    for step in steps {
        match (step.axis, &step.test, &step.predicates[..]) {
            (Axis::DescendantOrSelf, Test::Node, []) => is_deep = true,
            (Axis::Itself, Test::Node, []) => {}
            (Axis::Child | Axis::Attribute | Axis::Descendant, ..) if !step.is_positional() => {
                let is_deep = std::mem::take(&mut is_deep) || step.axis == Axis::Descendant;
                legs.push(leg(step, is_deep, xpath, translator)?);
            }
            _ => return None,
        }
    }
    (!is_deep).then_some(legs)
}

fn leg(step: &Step, is_deep: bool, xpath: &XPath, translator: Translator<'_>) -> Option<Leg> {
    let (test, mut patterns, mut predicates) = (translator.test(step)?, Vec::new(), Vec::new());
    for predicate in &step.predicates {
        match translator.deeper(1)?.condition(predicate) {
            Some(pattern) => patterns.push(pattern),
            None => predicates.push(predicate.clone()),
        }
    }
    let mut check = None;
    if !predicates.is_empty() {
        if !matches!(test, NodeTest::Element(_) | NodeTest::OtherElement(_))
            || !predicates.iter().all(looks_down)
        {
            return None;
        }
        let steps = vec![Step { axis: Axis::Child, test: Test::AnyName, predicates }];
        check.insert(xpath.clone()).expr = Expr::Path(Path { start: Start::Document, steps });
    }
    Some(Leg { is_deep, test, pattern: Pattern::all(patterns), check })
}

/// Whether the value follows from the subtree of the context node.
fn looks_down(expr: &Expr) -> bool {
    use Axis::{Attribute, Child, Descendant, DescendantOrSelf, Itself};
    let goes_down = |step: &Step| {
        matches!(step.axis, Attribute | Child | Descendant | DescendantOrSelf | Itself)
            && step.predicates.iter().all(looks_down)
    };
    expr.operands().iter().all(looks_down)
        && match expr {
            Expr::Path(path) => path.start != Start::Document && path.steps.iter().all(goes_down),
            Expr::Filter(_, predicates) => predicates.iter().all(looks_down),
            Expr::Call(function, _) => !matches!(function, Function::Id | Function::Lang),
            _ => true,
        }
}

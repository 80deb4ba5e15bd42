//! Parses XPath 1.0 and evaluates it on any [`Tree`].
//!
//! ```text
//! text ──lexer──▶ tokens ──parser──▶ Expr ──evaluate, paths, axes, functions──▶ Value
//! ```
//!
//! Variables hold strings, so every expression's type is known, and checked, when it is parsed.

mod axes;
mod evaluate;
mod functions;
mod hints;
mod lexer;
mod parser;
mod paths;
mod syntax;
mod value;

use foldhash::HashMap;

use self::evaluate::Evaluator;
pub use self::syntax::{Axis, Comparison, Expr, Function, Path, Start, Step, Test, Type};
pub use self::value::{Value, parse_number};
use crate::error::Place;
use crate::xml::{Cursor, Namespaces, Tree};
use crate::{Error, Result};

/// A parsed expression.
#[derive(Clone, Debug)]
pub struct XPath {
    pub expr: Expr,
    /// Each prefix that it uses, with the place of the first use.
    prefixes: Vec<(String, Place)>,
    first_variable: Option<Place>,
}

/// What prefixes and variables stand for. Against XPath 1.0, but as XML Patch needs, a default
/// namespace here applies to the names of elements.
#[derive(Clone, Debug, Default)]
pub struct Bindings {
    pub namespaces: Namespaces,
    pub variables: HashMap<String, String>,
}

impl XPath {
    /// Parses `text`, which starts at `origin`: errors count lines and columns from there.
    pub fn parse(text: &str, origin: &Place) -> Result<Self> {
        parser::parse(text, origin)
    }

    /// Fails if a prefix is not bound. Without this check, such a name matches as it is written,
    /// which suits a DTD that uses prefixes and declares none.
    pub fn check_prefixes(&self, bindings: &Bindings) -> Result<()> {
        match self.prefixes.iter().find(|(prefix, _)| bindings.namespaces.uri(prefix).is_none()) {
            Some((prefix, place)) => {
                Err(Error::input(format!("the prefix `{prefix}` is not bound")).at(place.clone()))
            }
            None => Ok(()),
        }
    }

    /// Fails if the expression has a variable, for a caller that has no values to give.
    pub fn refuse_variables(&self) -> Result<()> {
        let error = |place| Error::input("a variable has no value here").at(place);
        self.first_variable.clone().map_or(Ok(()), |place| Err(error(place)))
    }

    /// The value as a boolean. Of a node-set, only the first node is looked for.
    pub fn is_true<T: Tree>(&self, context: &Cursor<'_, T>, bindings: &Bindings) -> Result<bool> {
        Evaluator::new(&self.expr, context, bindings)
            .boolean(&self.expr, &evaluate::Context::of(context))
    }

    pub fn evaluate<'t, T: Tree>(
        &self,
        context: &Cursor<'t, T>,
        bindings: &Bindings,
    ) -> Result<Value<'t, T>> {
        let evaluator = Evaluator::new(&self.expr, context, bindings);
        evaluator.value(&self.expr, &evaluate::Context::of(context))
    }

    /// Hands the selected nodes to `visit` in document order, until it gives `false`. As far as the
    /// expression allows, the tree is read no further than the last node visited.
    pub fn select<'t, T: Tree>(
        &self,
        context: &Cursor<'t, T>,
        bindings: &Bindings,
        mut visit: impl FnMut(Cursor<'t, T>) -> Result<bool>,
    ) -> Result<()> {
        let evaluator = Evaluator::new(&self.expr, context, bindings);
        evaluator.visit(&self.expr, &evaluate::Context::of(context), &mut visit).map(drop)
    }
}

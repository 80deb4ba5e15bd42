//! Evaluates operators. A node-set is only read as far as its user needs: for a boolean or a
//! string, up to its first node.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::Bindings;
use super::syntax::{Comparison, Expr, Operator, Path, Type};
use super::value::{Value, parse_number};
use crate::xml::{Cursor, Tree};
use crate::{Error, Result};

pub(super) struct Evaluator<'b, 't, T: Tree> {
    pub bindings: &'b Bindings,
    pub document: Cursor<'t, T>,
    /// Absolute paths met in predicates: they select the same nodes for every candidate.
    pub constants: RefCell<HashMap<*const Path, Rc<[Cursor<'t, T>]>>>,
    pub ids: OnceCell<HashMap<String, Cursor<'t, T>>>,
    /// Whether the steps at the start of a path may have the tree select their nodes.
    pub may_select: bool,
}

pub(super) struct Context<'c, 't, T: Tree> {
    pub node: &'c Cursor<'t, T>,
    pub position: usize,
    /// Only known to predicates that call `last()`.
    pub size: usize,
    pub in_predicate: bool,
}

impl<'c, 't, T: Tree> Context<'c, 't, T> {
    pub fn of(node: &'c Cursor<'t, T>) -> Self {
        Self { node, position: 1, size: 1, in_predicate: false }
    }
}

impl<'b, 't, T: Tree> Evaluator<'b, 't, T> {
    pub fn new(expr: &Expr, context: &Cursor<'t, T>, bindings: &'b Bindings) -> Self {
        let document = context.ancestors_or_self().last().unwrap_or(context).clone();
        let may_select = T::CAN_SELECT && super::hints::leads_only_down(expr);
        Self { bindings, document, constants: RefCell::default(), ids: OnceCell::new(), may_select }
    }

    pub fn value(&self, expr: &Expr, context: &Context<'_, 't, T>) -> Result<Value<'t, T>> {
        Ok(match expr {
            Expr::Or(all) => Value::Boolean(self.any_is(true, all, context)?),
            Expr::And(all) => Value::Boolean(!self.any_is(false, all, context)?),
            Expr::Compare(how, pair) => Value::Boolean(self.compare(*how, pair, context)?),
            Expr::Arithmetic(operator, pair) => {
                let (a, b) = (self.number(&pair[0], context)?, self.number(&pair[1], context)?);
                Value::Number(match operator {
                    Operator::Add => a + b,
                    Operator::Subtract => a - b,
                    Operator::Multiply => a * b,
                    Operator::Divide => a / b,
                    Operator::Modulo => a % b,
                })
            }
            Expr::Negate(inner) => Value::Number(-self.number(inner, context)?),
            Expr::Union(_) | Expr::Path(_) | Expr::Filter(..) => {
                Value::Nodes(self.collect(expr, context)?.into())
            }
            Expr::Call(function, arguments) => self.call(*function, arguments, context)?,
            Expr::Variable(name) => Value::String(self.variable(name)?),
            Expr::Literal(text) => Value::String(text.clone()),
            Expr::Number(number) => Value::Number(*number),
        })
    }

    fn variable(&self, name: &str) -> Result<String> {
        let variables = &self.bindings.variables;
        variables.get(name).cloned().ok_or_else(|| {
            Error::input(format!("the variable `${name}` has no value"))
                .suggest(name, variables.keys().map(String::as_str))
        })
    }

    fn any_is(&self, wanted: bool, all: &[Expr], context: &Context<'_, 't, T>) -> Result<bool> {
        for expr in all {
            if self.boolean(expr, context)? == wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub fn boolean(&self, expr: &Expr, context: &Context<'_, 't, T>) -> Result<bool> {
        match expr.result_type() {
            Type::Nodes => Ok(self.first(expr, context)?.is_some()),
            _ => Ok(self.value(expr, context)?.to_boolean()),
        }
    }

    pub fn number(&self, expr: &Expr, context: &Context<'_, 't, T>) -> Result<f64> {
        match expr.result_type() {
            Type::Nodes => Ok(parse_number(&self.string(expr, context)?)),
            _ => self.value(expr, context)?.into_number(),
        }
    }

    pub fn string(&self, expr: &Expr, context: &Context<'_, 't, T>) -> Result<String> {
        if expr.result_type() != Type::Nodes {
            return self.value(expr, context)?.into_string();
        }
        let first = self.first(expr, context)?;
        first.map_or(Ok(String::new()), |node| Ok(node.string_value()?.into_owned()))
    }

    /// A comparison with nodes holds if it holds for the string value of any of them.
    fn compare(
        &self,
        how: Comparison,
        pair: &[Expr; 2],
        context: &Context<'_, 't, T>,
    ) -> Result<bool> {
        let [left, right] = pair;
        let types = [left.result_type(), right.result_type()];
        if types[0] != Type::Nodes && types[1] == Type::Nodes {
            return self.compare_operands(how.mirrored(), right, left, context);
        }
        self.compare_operands(how, left, right, context)
    }

    /// `right` is a node-set only if `left` is.
    fn compare_operands(
        &self,
        how: Comparison,
        left: &Expr,
        right: &Expr,
        context: &Context<'_, 't, T>,
    ) -> Result<bool> {
        let types = [left.result_type(), right.result_type()];
        let is_equality = matches!(how, Comparison::Equal | Comparison::NotEqual);
        if types.contains(&Type::Boolean) && (is_equality || types[0] == Type::Nodes) {
            return Ok(how.holds(self.boolean(left, context)?, self.boolean(right, context)?));
        }
        if is_equality && !types.contains(&Type::Number) {
            if types[1] != Type::Nodes {
                let other = self.string(right, context)?;
                return self.any_string(left, context, |text| how.holds(text, &other));
            }
            let mut others = HashSet::default();
            self.each_string(right, context, |text| others.extend([text.to_owned()]))?;
            return self.any_string(left, context, |text| match how {
                Comparison::Equal => others.contains(text),
                _ => others.len() > usize::from(others.contains(text)),
            });
        }
        let other = if types[1] == Type::Nodes {
            // Of many numbers, the one that is easiest to beat decides. Both choices pass over NaN.
            let wants_less = matches!(how, Comparison::Less | Comparison::LessOrEqual);
            let (choose, mut chosen) = (if wants_less { f64::max } else { f64::min }, f64::NAN);
            self.each_string(right, context, |text| chosen = choose(chosen, parse_number(text)))?;
            chosen
        } else {
            self.number(right, context)?
        };
        match types[0] {
            Type::Nodes => {
                self.any_string(left, context, |text| how.holds(parse_number(text), other))
            }
            _ => Ok(how.holds(self.number(left, context)?, other)),
        }
    }

    /// Whether `test` holds for the string value of any node, or for the one value of another type.
    fn any_string(
        &self,
        expr: &Expr,
        context: &Context<'_, 't, T>,
        mut test: impl FnMut(&str) -> bool,
    ) -> Result<bool> {
        if expr.result_type() != Type::Nodes {
            return Ok(test(&self.string(expr, context)?));
        }
        Ok(!self.visit(expr, context, &mut |node| Ok(!test(&node.string_value()?)))?)
    }

    pub fn each_string(
        &self,
        expr: &Expr,
        context: &Context<'_, 't, T>,
        mut take: impl FnMut(&str),
    ) -> Result<()> {
        let never = |text: &str| {
            take(text);
            false
        };
        self.any_string(expr, context, never).map(drop)
    }
}

impl Comparison {
    pub fn holds<V: PartialOrd>(self, a: V, b: V) -> bool {
        match self {
            Self::Equal => a == b,
            Self::NotEqual => a != b,
            Self::Less => a < b,
            Self::LessOrEqual => a <= b,
            Self::Greater => a > b,
            Self::GreaterOrEqual => a >= b,
        }
    }

    /// The same comparison with its operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            equality => equality,
        }
    }
}

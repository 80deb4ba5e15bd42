//! The part of XPath that the index matches: conditions that look only down from a node.
//!
//! Whether a path selects anything does not depend on which of its steps is the last, so steps and
//! predicates become the same thing:
//!
//! ```text
//! //course[credits > 3]/title      has //course( has credits( > 3 ) and has title )
//! ```

use crate::xml::{Namespaces, split_name};
use crate::xpath::{Axis, Comparison, Expr, Function, Path, Start, Step, Test, parse_number};

/// Bounds every recursion over a pattern. The evaluator takes what is deeper.
const MAX_DEPTH: usize = 100;
/// "The first node of a path" repeats the path's predicates, which multiplies where it is nested.
const MAX_COPIES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Pattern {
    All(Vec<Pattern>),
    Any(Vec<Pattern>),
    Not(Box<Pattern>),
    Has(Box<Hop>),
    /// A test of the node's own string value.
    Value(ValueTest),
}

pub const TRUE: Pattern = Pattern::All(Vec::new());
pub const FALSE: Pattern = Pattern::Any(Vec::new());

/// A child that passes `test` and `pattern`. Attributes count as children.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Hop {
    /// Whether any descendant will do.
    pub is_deep: bool,
    pub test: NodeTest,
    pub pattern: Pattern,
    /// If present, only the first child that passes `test` and this is considered.
    pub first_with: Option<Pattern>,
}

/// A name in a namespace is spelt `{URI}local`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NodeTest {
    Element(String),
    /// An element with none of these names.
    OtherElement(Vec<String>),
    Attribute(String),
    AnyAttribute,
    Text,
}

pub const ANY_ELEMENT: NodeTest = NodeTest::OtherElement(Vec::new());

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ValueTest {
    Equals(String),
    Contains(String),
    StartsWith(String),
    /// With the bits of the number.
    Compares(Comparison, u64),
}

impl ValueTest {
    /// `number` keeps the value as a number, once a test has needed it.
    pub fn holds(&self, value: &str, number: &mut Option<f64>) -> bool {
        match self {
            Self::Equals(text) => value == text,
            Self::Contains(text) => value.contains(text),
            Self::StartsWith(text) => value.starts_with(text),
            Self::Compares(how, bits) => {
                how.holds(*number.get_or_insert_with(|| parse_number(value)), f64::from_bits(*bits))
            }
        }
    }
}

impl Pattern {
    pub fn has(is_deep: bool, test: NodeTest, pattern: Self) -> Self {
        if pattern == FALSE {
            return FALSE;
        }
        Self::Has(Box::new(Hop { is_deep, test, pattern, first_with: None }))
    }

    pub fn all(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, true)
    }

    pub fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::join(parts, false)
    }

    fn join(parts: impl IntoIterator<Item = Self>, is_all: bool) -> Self {
        let mut kept = Vec::new();
        for part in parts {
            match (part, is_all) {
                (Self::All(inner), true) | (Self::Any(inner), false) => kept.extend(inner),
                (decided, _) if decided == TRUE || decided == FALSE => return decided,
                (part, _) => kept.push(part),
            }
        }
        match (kept.len(), is_all) {
            (1, _) => kept.remove(0),
            (_, true) => Self::All(kept),
            (_, false) => Self::Any(kept),
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            _ if self == TRUE => FALSE,
            _ if self == FALSE => TRUE,
            _ => Self::Not(Box::new(self)),
        }
    }
}

/// Turns expressions into patterns. Each method gives `None` for what a pattern cannot say.
#[derive(Clone, Copy)]
pub struct Translator<'a> {
    namespaces: &'a Namespaces,
    /// 0 where the context is the document.
    depth: usize,
    /// How often the whole pattern may repeat the part that is being translated.
    copies: usize,
}

impl<'a> Translator<'a> {
    pub fn new(namespaces: &'a Namespaces) -> Self {
        Self { namespaces, depth: 0, copies: 1 }
    }

    pub fn deeper(self, levels: usize) -> Option<Self> {
        Some(Self { depth: self.depth + levels, ..self }).filter(|it| it.depth < MAX_DEPTH)
    }

    /// Whether `expr` is true as a boolean.
    pub fn condition(self, expr: &Expr) -> Option<Pattern> {
        let each =
            |all: &[Expr]| all.iter().map(|it| self.condition(it)).collect::<Option<Vec<_>>>();
        match expr {
            Expr::And(all) => each(all).map(Pattern::all),
            Expr::Or(all) => each(all).map(Pattern::any),
            Expr::Call(Function::Boolean, one) => each(one).map(Pattern::all),
            Expr::Call(Function::Not, one) => Some(Pattern::all(each(one)?).negated()),
            Expr::Call(Function::True, _) => Some(TRUE),
            Expr::Call(Function::False, _) => Some(FALSE),
            Expr::Call(function @ (Function::Contains | Function::StartsWith), arguments) => {
                let [Expr::Path(path), Expr::Literal(text)] = &arguments[..] else { return None };
                let test = match function {
                    _ if text.is_empty() => return Some(TRUE),
                    Function::Contains => ValueTest::Contains(text.clone()),
                    _ => ValueTest::StartsWith(text.clone()),
                };
                self.first(path, Pattern::Value(test))
            }
            Expr::Compare(how, pair) => match value_test(*how, &pair[1]) {
                Some(test) => self.some(&pair[0], &test),
                None => self.some(&pair[1], &value_test(how.mirrored(), &pair[0])?),
            },
            _ => self.some(expr, &TRUE),
        }
    }

    /// Whether any of `nodes` passes `last`.
    fn some(self, nodes: &Expr, last: &Pattern) -> Option<Pattern> {
        match nodes {
            Expr::Union(all) => all
                .iter()
                .map(|it| self.some(it, last))
                .collect::<Option<Vec<_>>>()
                .map(Pattern::any),
            Expr::Path(path) => {
                let hops = self.hops(path)?.into_iter();
                Some(hops.rfold(last.clone(), |below, (step, own)| match step {
                    Some((is_deep, test)) => {
                        Pattern::has(is_deep, test, Pattern::all([own, below]))
                    }
                    None => Pattern::all([own, below]),
                }))
            }
            _ => None,
        }
    }

    /// Whether the first node of `path` passes `last`.
    fn first(self, path: &Path, last: Pattern) -> Option<Pattern> {
        let copies = Some(self.copies * (path.steps.len() + 1)).filter(|&it| it <= MAX_COPIES)?;
        let (mut exists, mut passes) = (TRUE, last);
        for (step, own) in (Self { copies, ..self }).hops(path)?.into_iter().rev() {
            (exists, passes) = (Pattern::all([own.clone(), exists]), Pattern::all([own, passes]));
            let Some((is_deep, test)) = step else { continue };
            if is_deep || test == NodeTest::AnyAttribute {
                return None;
            }
            let first_with = (!matches!(test, NodeTest::Attribute(_))).then(|| exists.clone());
            passes = Pattern::Has(Box::new(Hop {
                is_deep,
                test: test.clone(),
                pattern: passes,
                first_with,
            }));
            exists = Pattern::has(false, test, exists);
        }
        Some(passes)
    }

    /// Each step's move, which `.` lacks, and its predicates.
    fn hops(self, path: &Path) -> Option<Vec<(Option<Move>, Pattern)>> {
        if !(path.start == Start::Context || (path.start == Start::Document && self.depth == 0)) {
            return None;
        }
        let inner = self.deeper(path.steps.len())?;
        let (mut hops, mut is_deep) = (Vec::new(), false);
        for step in &path.steps {
            let movement = match (step.axis, &step.test) {
                (Axis::DescendantOrSelf, Test::Node) if step.predicates.is_empty() => {
                    is_deep = true;
                    continue;
                }
                (Axis::Itself, Test::Node) if !is_deep => None,
                (Axis::Child | Axis::Attribute, _) => Some((is_deep, self.test(step)?)),
                (Axis::Descendant, _) => Some((true, self.test(step)?)),
                _ => return None,
            };
            hops.push((movement, inner.predicates(step)?));
            is_deep = false;
        }
        (!is_deep).then_some(hops)
    }

    fn predicates(self, step: &Step) -> Option<Pattern> {
        let inner = self.deeper(1).filter(|_| !step.is_positional())?;
        step.predicates
            .iter()
            .map(|it| inner.condition(it))
            .collect::<Option<Vec<_>>>()
            .map(Pattern::all)
    }

    pub fn test(self, step: &Step) -> Option<NodeTest> {
        let expanded = |name: &str, is_element| match self.namespaces.expand(name, is_element) {
            (uri, local) if !uri.is_empty() && split_name(name).0 != "xml" => {
                format!("{{{uri}}}{local}")
            }
            _ => name.to_owned(),
        };
        Some(match (&step.test, step.axis == Axis::Attribute) {
            (Test::Name(name), true) => NodeTest::Attribute(expanded(name, false)),
            (Test::Name(name), false) => NodeTest::Element(expanded(name, true)),
            (Test::AnyName | Test::Node, true) => NodeTest::AnyAttribute,
            (Test::AnyName, false) => ANY_ELEMENT,
            (Test::Text, false) => NodeTest::Text,
            _ => return None,
        })
    }
}

/// Whether a step goes to any depth, and what it asks of the node there.
type Move = (bool, NodeTest);

/// What a node must pass to compare with `constant` as `how` says.
fn value_test(how: Comparison, constant: &Expr) -> Option<Pattern> {
    let equals = |text: &String| Pattern::Value(ValueTest::Equals(text.clone()));
    let number = match (constant, how) {
        (Expr::Literal(text), Comparison::Equal) => return Some(equals(text)),
        (Expr::Literal(text), Comparison::NotEqual) => return Some(equals(text).negated()),
        (Expr::Literal(text), _) => parse_number(text),
        (Expr::Number(number), _) => *number,
        (Expr::Negate(inner), _) => match **inner {
            Expr::Number(number) => -number,
            _ => return None,
        },
        _ => return None,
    };
    Some(Pattern::Value(ValueTest::Compares(how, number.to_bits())))
}

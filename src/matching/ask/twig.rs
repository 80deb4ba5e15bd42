//! The part of XPath that is a twig: steps down a tree, with conditions on what lies below them.
//!
//! ```text
//! //line[price > 5]/@id        //line ─┬─ exists  /price ── test  . > 5
//!                                      └─ next    /@id
//! ```

use crate::error::Place;
use crate::schema::Node;
use crate::xml::split_name;
use crate::xpath::{Axis, Expr, Function, Path, Start, Step, Test, Type, XPath};
use crate::{Error, ErrorKind, Result};

const MAX_STEPS: usize = 100;

pub(crate) struct Twig {
    pub(super) first: Branch,
    /// What a [`Condition::Test`] counts in: expressions about the text of `.`.
    pub(super) tests: Vec<XPath>,
    /// Whether an answer is the text of an element even if it has children.
    pub wants_text: bool,
    pub(super) place: Place,
}

pub(super) struct Branch {
    pub is_descendant: bool,
    pub is_attribute: bool,
    /// `None` is `*`.
    pub name: Option<String>,
    pub conditions: Vec<Condition<Branch>>,
    pub next: Option<Box<Branch>>,
}

pub(super) enum Condition<Below> {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    Exists(Below),
    Test(usize),
}

impl<Below> Condition<Below> {
    pub fn try_map<Other>(
        &self,
        convert: &mut impl FnMut(&Below) -> Result<Other>,
    ) -> Result<Condition<Other>> {
        let mut each =
            |all: &[Self]| all.iter().map(|it| it.try_map(convert)).collect::<Result<_>>();
        Ok(match self {
            Self::All(all) => Condition::All(each(all)?),
            Self::Any(any) => Condition::Any(each(any)?),
            Self::Not(inner) => Condition::Not(Box::new(inner.try_map(convert)?)),
            Self::Exists(below) => Condition::Exists(convert(below)?),
            Self::Test(test) => Condition::Test(*test),
        })
    }
}

/// Whether a name in a query or a document means a schema's. An XSD's names have no prefixes.
pub(super) fn is_named(node: &Node, name: &str) -> bool {
    node.name == name || node.name == split_name(name).1
}

impl Branch {
    pub fn fits(&self, node: &Node) -> bool {
        node.is_attribute == self.is_attribute
            && self.name.as_ref().is_none_or(|it| is_named(node, it))
    }
}

impl Twig {
    /// Parses `text`, which messages call `name`.
    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let xpath = XPath::parse(text, &Place::in_text(name, "", 0))?;
        let place = Place::in_text(name, text, 0);
        let mut builder = Builder { xpath: &xpath, tests: Vec::new(), steps: 0 };
        let built = match &xpath.expr {
            Expr::Path(Path { start: Start::Document | Start::Context, steps }) => {
                let wants_text = steps.last().is_some_and(|step| step.test == Test::Text);
                builder.path(steps, Vec::new()).map(|condition| (condition, wants_text))
            }
            _ => Err(no_twig("it is not one path")),
        };
        let first = built.and_then(|(mut conditions, wants_text)| match conditions.pop() {
            Some(Condition::Exists(first)) if conditions.is_empty() => Ok((first, wants_text)),
            _ => Err(no_twig("it does not start with an element")),
        });
        let (first, wants_text) = first.map_err(|error| error.at(place.clone()))?;
        Ok(Self { first, tests: builder.tests, wants_text, place })
    }
}

fn no_twig(reason: &str) -> Error {
    Error::input(format!("the query is not a twig: {reason}"))
        .help("use /, //, names, *, @ and predicates that compare a path with constants")
}

struct Builder<'a> {
    xpath: &'a XPath,
    tests: Vec<XPath>,
    steps: usize,
}

type Conditions = Vec<Condition<Branch>>;

impl Builder<'_> {
    fn count_step(&mut self) -> Result<()> {
        self.steps += 1;
        let message = || format!("the query has more than {MAX_STEPS} steps");
        if self.steps > MAX_STEPS { Err(Error::new(ErrorKind::Limit, message())) } else { Ok(()) }
    }

    /// What a node must meet for `steps` to lead from it to a node that meets `at_end`.
    fn path(&mut self, steps: &[Step], at_end: Conditions) -> Result<Conditions> {
        let (mut conditions, mut next) = (at_end, None::<Branch>);
        for step in steps.iter().rev() {
            self.count_step()?;
            if step.is_positional() {
                return Err(no_twig("a position means nothing in another schema"));
            }
            for predicate in &step.predicates {
                conditions.push(self.condition(predicate)?);
            }
            let name = match (step.axis, &step.test, &mut next) {
                (Axis::Itself, Test::Node, _) | (Axis::Child, Test::Text, None) => continue,
                (Axis::DescendantOrSelf, Test::Node, Some(next)) if conditions.is_empty() => {
                    next.is_descendant = true;
                    continue;
                }
                (Axis::Child | Axis::Descendant | Axis::Attribute, Test::Name(name), _) => {
                    Some(name.clone())
                }
                (Axis::Child | Axis::Descendant | Axis::Attribute, Test::AnyName, _) => None,
                _ => {
                    return Err(no_twig("a step does not lead down to an element or an attribute"));
                }
            };
            next = Some(Branch {
                is_descendant: step.axis == Axis::Descendant,
                is_attribute: step.axis == Axis::Attribute,
                name,
                conditions: std::mem::take(&mut conditions),
                next: next.map(Box::new),
            });
        }
        conditions.extend(next.map(Condition::Exists));
        Ok(conditions)
    }

    fn condition(&mut self, expr: &Expr) -> Result<Condition<Branch>> {
        let mut each =
            |all: &[Expr]| all.iter().map(|it| self.condition(it)).collect::<Result<_>>();
        Ok(match expr {
            Expr::And(all) => Condition::All(each(all)?),
            Expr::Or(any) | Expr::Union(any) => Condition::Any(each(any)?),
            Expr::Call(Function::Not, inner) => {
                Condition::Not(Box::new(Condition::All(each(inner)?)))
            }
            Expr::Path(Path { start: Start::Context, steps }) => {
                Condition::All(self.path(steps, Vec::new())?)
            }
            _ => {
                let (mut test, mut subject) = (self.xpath.clone(), None);
                test.expr = expr.clone();
                take_subject(&mut test.expr, &mut subject)?;
                if subject.is_none() {
                    self.count_step()?;
                }
                self.tests.push(test);
                let test = Condition::Test(self.tests.len() - 1);
                Condition::All(self.path(&subject.unwrap_or_default(), vec![test])?)
            }
        })
    }
}

/// Puts `.` in place of the one path that `expr` speaks of, and notes that path in `subject`.
fn take_subject(expr: &mut Expr, subject: &mut Option<Vec<Step>>) -> Result<()> {
    use Function::{Boolean, Count, Id, Lang, LocalName, Name, NamespaceUri, Not, Sum};
    let operands = match expr {
        Expr::Literal(_) | Expr::Number(_) => return Ok(()),
        Expr::Path(Path { start: Start::Context, steps }) => {
            let itself = Step { axis: Axis::Itself, test: Test::Node, predicates: Vec::new() };
            let steps = std::mem::replace(steps, vec![itself]);
            let is_only = *subject.get_or_insert_with(|| steps.clone()) == steps;
            return if is_only { Ok(()) } else { Err(no_twig("a comparison joins two paths")) };
        }
        Expr::Call(
            Boolean | Count | Id | Lang | LocalName | Name | NamespaceUri | Not | Sum,
            _,
        ) => {
            return Err(no_twig("a function looks at more than the text of one node"));
        }
        Expr::Compare(_, pair) if pair.iter().any(|it| it.result_type() == Type::Boolean) => {
            return Err(no_twig("a comparison has a truth value on one side"));
        }
        Expr::Compare(_, pair) | Expr::Arithmetic(_, pair) => &mut pair[..],
        Expr::Call(_, arguments) => arguments,
        Expr::Negate(inner) => std::slice::from_mut(&mut **inner),
        _ => return Err(no_twig("a predicate holds more than relative paths and constants")),
    };
    operands.iter_mut().try_for_each(|operand| take_subject(operand, subject))
}

//! Evaluates location paths, handing on each node as soon as its place in the result is certain.
//!
//! Steps that keep document order run nested, with nothing stored. Any other step gathers its
//! result, sorts it and drops the repeats:
//!
//! ```text
//! /db/term//protein/@id      all nested
//! //term/../name             //term is stored, .. is gathered and sorted, then name
//! ```

use std::rc::Rc;

use super::evaluate::{Context, Evaluator};
use super::syntax::{Axis, Expr, Function, Path, Start, Step, Test, Type};
use super::value::Value;
use super::{axes, hints};
use crate::xml::{Cursor, Kind, Tree};
use crate::{Error, Result};

/// Takes a node and says whether it wants more. Whoever feeds it passes that answer on.
pub(super) type Sink<'s, 't, T> = &'s mut dyn FnMut(Cursor<'t, T>) -> Result<bool>;

/// Bounds the call stack, however long the path.
const MAX_NESTED_STEPS: usize = 8;

impl<'t, T: Tree> Evaluator<'_, 't, T> {
    /// Feeds `sink` the nodes of `expr` in document order.
    pub fn visit(
        &self,
        expr: &Expr,
        context: &Context<'_, 't, T>,
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        match expr {
            Expr::Path(path) if context.in_predicate && path.start == Start::Document => {
                feed(self.constant(path)?.iter().cloned(), sink)
            }
            Expr::Path(Path { start, steps }) => match start {
                Start::Document => self.walk(vec![self.document.clone()], steps, true, sink),
                Start::Context => self.walk(vec![context.node.clone()], steps, true, sink),
                Start::Nodes(nodes) => self.walk(self.collect(nodes, context)?, steps, false, sink),
            },
            Expr::Filter(nodes, predicates) => {
                self.filter(&|sink| self.visit(nodes, context, sink), predicates, sink)
            }
            Expr::Union(all) => {
                let parts = all.iter().map(|part| self.collect(part, context));
                feed(in_order(parts.collect::<Result<Vec<_>>>()?.concat()), sink)
            }
            _ => match self.value(expr, context)? {
                Value::Nodes(nodes) => feed(nodes.iter().cloned(), sink),
                _ => Err(Error::input("the expression gives a value, not nodes")),
            },
        }
    }

    pub fn collect(&self, expr: &Expr, context: &Context<'_, 't, T>) -> Result<Vec<Cursor<'t, T>>> {
        gather(|sink| self.visit(expr, context, sink))
    }

    pub fn first(
        &self,
        expr: &Expr,
        context: &Context<'_, 't, T>,
    ) -> Result<Option<Cursor<'t, T>>> {
        let mut first = None;
        self.visit(expr, context, &mut |node| Ok(first.replace(node).is_some()))?;
        Ok(first)
    }

    fn constant(&self, path: &Path) -> Result<Rc<[Cursor<'t, T>]>> {
        let key = std::ptr::from_ref(path);
        if let Some(nodes) = self.constants.borrow().get(&key) {
            return Ok(Rc::clone(nodes));
        }
        let nodes = gather(|sink| self.walk(vec![self.document.clone()], &path.steps, true, sink))?;
        Ok(Rc::clone(self.constants.borrow_mut().entry(key).or_insert(nodes.into())))
    }

    fn walk(
        &self,
        mut nodes: Vec<Cursor<'t, T>>,
        mut steps: &[Step],
        is_start: bool,
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        let mut selects = is_start && self.may_select;
        loop {
            let ordered = steps_in_order(&nodes, steps);
            if ordered == steps.len() {
                return feed(nodes, &mut |node| self.nest(node, steps, selects, sink));
            }
            let (now, later) = steps.split_at(ordered.max(1));
            steps = later;
            nodes = match now {
                [step] if ordered == 0 => {
                    in_order(gather(|sink| self.step_from_all(nodes, step, sink))?)
                }
                _ => gather(|sink| feed(nodes, &mut |node| self.nest(node, now, selects, sink)))?,
            };
            selects = false;
        }
    }

    fn nest(
        &self,
        node: Cursor<'t, T>,
        steps: &[Step],
        selects: bool,
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        match steps.split_first() {
            Some((step, later)) => {
                let selects = selects && matches!(step.axis, Axis::Child | Axis::Itself);
                self.step(&node, step, selects, &mut |next| self.nest(next, later, selects, sink))
            }
            None => sink(node),
        }
    }

    /// Feeds `sink` in any order, and perhaps with repeats.
    fn step_from_all(
        &self,
        nodes: Vec<Cursor<'t, T>>,
        step: &Step,
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        if step.is_positional() {
            return feed(nodes, &mut |node| self.step(&node, step, false, sink));
        }
        let on_axis = |sink: Sink<'_, 't, T>| {
            axes::visit_from_all(&nodes, step.axis, &mut |node| self.pass_test(node, step, sink))
        };
        self.filter(&on_axis, &step.predicates, sink)
    }

    /// Feeds `sink` in the order of the axis.
    fn step(
        &self,
        from: &Cursor<'t, T>,
        step: &Step,
        selects: bool,
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        let on_axis = |sink: Sink<'_, 't, T>| match (step.axis, &step.test) {
            (Axis::Attribute, Test::Name(name)) => {
                let wanted = self.bindings.namespaces.expand(name, false);
                feed(from.attributes(|name| from.namespaces().expand(name, false) == wanted)?, sink)
            }
            (Axis::Child, Test::Name(name)) if selects => {
                let wanted = hints::wanted(name, step, self.bindings);
                axes::visit_wanted(from, &wanted, &mut |node| self.pass_test(node, step, sink))
            }
            (Axis::Descendant, Test::Name(name)) => {
                axes::visit_towards(from, name, &mut |node| self.pass_test(node, step, sink))
            }
            (axis, _) => axes::visit(from, axis, &mut |node| self.pass_test(node, step, sink)),
        };
        self.filter(&on_axis, &step.predicates, sink)
    }

    fn pass_test(&self, node: Cursor<'t, T>, step: &Step, sink: Sink<'_, 't, T>) -> Result<bool> {
        let (kind, namespaces) = (node.kind(), &self.bindings.namespaces);
        let is_named = match step.axis {
            Axis::Attribute | Axis::Namespace => true,
            _ => kind == Kind::Element,
        };
        let passes = match &step.test {
            Test::Name(name) => {
                is_named && node.expanded_name() == namespaces.expand(name, kind == Kind::Element)
            }
            Test::InNamespace(prefix) => {
                is_named && Some(node.expanded_name().0) == namespaces.uri(prefix)
            }
            Test::AnyName => is_named,
            Test::Node => true,
            Test::Text => kind == Kind::Text,
            Test::Comment => kind == Kind::Comment,
            Test::Instruction(target) => {
                kind == Kind::Instruction && target.as_ref().is_none_or(|name| name == node.label())
            }
        };
        if passes { sink(node) } else { Ok(true) }
    }

    /// Feeds `sink` those nodes of `source` that satisfy each predicate in turn.
    fn filter(
        &self,
        source: &dyn Fn(Sink<'_, 't, T>) -> Result<bool>,
        predicates: &[Expr],
        sink: Sink<'_, 't, T>,
    ) -> Result<bool> {
        if predicates.is_empty() {
            return source(sink);
        }
        if predicates.iter().any(|predicate| predicate.calls(Function::Last)) {
            let mut nodes = gather(source)?;
            for predicate in predicates {
                let size = nodes.len();
                for (node, position) in std::mem::take(&mut nodes).into_iter().zip(1..) {
                    nodes.extend(self.satisfies(predicate, &node, position, size)?.then_some(node));
                }
            }
            return feed(nodes, sink);
        }
        let (mut positions, mut wants_more) = (vec![0; predicates.len()], true);
        source(&mut |node| {
            // After the third node, `[3]` lets nothing through.
            let mut exhausted = false;
            for (predicate, position) in predicates.iter().zip(&mut positions) {
                *position += 1;
                exhausted |= matches!(predicate, Expr::Number(last) if *position as f64 >= *last);
                if !self.satisfies(predicate, &node, *position, 0)? {
                    return Ok(!exhausted);
                }
            }
            wants_more = sink(node)?;
            Ok(wants_more && !exhausted)
        })?;
        Ok(wants_more)
    }

    fn satisfies(
        &self,
        predicate: &Expr,
        node: &Cursor<'t, T>,
        position: usize,
        size: usize,
    ) -> Result<bool> {
        let context = Context { node, position, size, in_predicate: true };
        match predicate.result_type() {
            Type::Number => Ok(self.number(predicate, &context)? == position as f64),
            _ => self.boolean(predicate, &context),
        }
    }
}

/// How many of `steps`, run nested from `nodes`, give each node once and in document order.
fn steps_in_order<T: Tree>(nodes: &[Cursor<'_, T>], steps: &[Step]) -> usize {
    let mut single = nodes.len() <= 1;
    // Whether none of the nodes lies within another.
    let mut apart = nodes.windows(2).all(|pair| pair[0].depth() == pair[1].depth());
    let keeps_order = |step: &&Step| {
        let (keeps, stays_single, stays_apart) = match step.axis {
            Axis::Itself => (true, single, apart),
            Axis::Attribute | Axis::Namespace => (true, false, true),
            Axis::Child => (apart, false, true),
            Axis::Descendant | Axis::DescendantOrSelf => (apart, false, false),
            Axis::Parent => (single, true, true),
            Axis::FollowingSibling => (single, false, true),
            Axis::Following => (single, false, false),
            _ => (false, false, false),
        };
        (single, apart) = (stays_single, stays_apart);
        keeps
    };
    steps.iter().take(MAX_NESTED_STEPS).take_while(keeps_order).count()
}

pub(super) fn feed<'t, T: Tree + 't>(
    nodes: impl IntoIterator<Item = Cursor<'t, T>>,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    for node in nodes {
        if !sink(node)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn gather<'t, T: Tree + 't>(
    source: impl FnOnce(Sink<'_, 't, T>) -> Result<bool>,
) -> Result<Vec<Cursor<'t, T>>> {
    let mut nodes = Vec::new();
    source(&mut |node| {
        nodes.push(node);
        Ok(true)
    })?;
    Ok(nodes)
}

pub(super) fn in_order<T: Tree>(mut nodes: Vec<Cursor<'_, T>>) -> Vec<Cursor<'_, T>> {
    nodes.sort();
    nodes.dedup();
    nodes
}

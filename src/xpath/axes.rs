//! Walks the thirteen axes.

use super::paths::{Sink, feed};
use super::syntax::Axis;
use crate::Result;
use crate::xml::{Cursor, Kind, Tree, Wanted};

/// Feeds `sink` the nodes on `axis`, the nearest first.
pub(super) fn visit<'t, T: Tree>(
    from: &Cursor<'t, T>,
    axis: Axis,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    let depth = from.depth();
    match axis {
        Axis::Itself => sink(from.clone()),
        Axis::Parent => feed(from.parent().cloned(), sink),
        Axis::Ancestor => feed(from.ancestors_or_self().skip(1).cloned(), sink),
        Axis::AncestorOrSelf => feed(from.ancestors_or_self().cloned(), sink),
        Axis::Attribute => feed(from.attributes(|_| true)?, sink),
        Axis::Namespace => feed(from.namespace_nodes(), sink),
        Axis::Child => follow(from.first_child()?, Cursor::next_sibling, sink),
        Axis::FollowingSibling => follow(from.next_sibling()?, Cursor::next_sibling, sink),
        Axis::PrecedingSibling => follow(from.previous_sibling()?, Cursor::previous_sibling, sink),
        Axis::Descendant => follow(from.first_child()?, |at| at.next_below(depth), sink),
        Axis::DescendantOrSelf => follow(Some(from.clone()), |at| at.next_below(depth), sink),
        Axis::Following => {
            // An attribute is followed by the children of its element.
            let first = match (from.node(), from.parent()) {
                (None, Some(element)) => element.next_below(0)?,
                _ => from.skip_below(0)?,
            };
            follow(first, |at| at.next_below(0), sink)
        }
        Axis::Preceding => visit_preceding(from, sink),
    }
}

/// Feeds `sink` the children that may be `wanted`.
pub(super) fn visit_wanted<'t, T: Tree>(
    from: &Cursor<'t, T>,
    wanted: &Wanted<'_>,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    follow(from.select_child(wanted)?, |at| at.select_sibling(wanted), sink)
}

/// Feeds `sink` the descendants, but none below an element that cannot hold one called `name`.
pub(super) fn visit_towards<'t, T: Tree>(
    from: &Cursor<'t, T>,
    name: &str,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    let Some(holders) = from.tree().ancestors_of(name) else {
        return visit(from, Axis::Descendant, sink);
    };
    let next =
        |at: &Cursor<'t, T>| match at.kind() == Kind::Document || holders.contains(at.label()) {
            true => at.next_below(from.depth()),
            false => at.skip_below(from.depth()),
        };
    follow(next(from)?, next, sink)
}

fn follow<'t, T: Tree>(
    mut next: Option<Cursor<'t, T>>,
    step: impl Fn(&Cursor<'t, T>) -> Result<Option<Cursor<'t, T>>>,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    while let Some(at) = next {
        if !sink(at.clone())? {
            return Ok(false);
        }
        next = step(&at)?;
    }
    Ok(true)
}

fn visit_preceding<'t, T: Tree>(from: &Cursor<'t, T>, sink: Sink<'_, 't, T>) -> Result<bool> {
    // The least depth that the walk has climbed to: a parent above it is an ancestor of `from`.
    let (mut at, mut climbed) = (from.clone(), from.depth());
    loop {
        match (at.previous_sibling()?, at.parent()) {
            (Some(sibling), _) => at = last_descendant_or_self(sibling)?,
            (None, Some(parent)) => at = parent.clone(),
            (None, None) => return Ok(true),
        }
        if at.depth() < climbed {
            climbed = at.depth();
        } else if !sink(at.clone())? {
            return Ok(false);
        }
    }
}

fn last_descendant_or_self<T: Tree>(mut at: Cursor<'_, T>) -> Result<Cursor<'_, T>> {
    while let Some(child) = at.first_child()? {
        at = child;
        while let Some(sibling) = at.next_sibling()? {
            at = sibling;
        }
    }
    Ok(at)
}

/// Feeds `sink` the nodes on `axis` from any of `nodes`, which are in document order. Where their
/// axes overlap, the shared part is walked once, so that `//a/following::b` is not quadratic.
pub(super) fn visit_from_all<'t, T: Tree>(
    nodes: &[Cursor<'t, T>],
    axis: Axis,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    let starts: Vec<&Cursor<'t, T>> = match axis {
        Axis::Ancestor | Axis::AncestorOrSelf => return visit_ancestors(nodes, axis, sink),
        Axis::Descendant | Axis::DescendantOrSelf => outermost(nodes),
        Axis::Preceding => nodes.last().into_iter().collect(),
        Axis::Following => {
            // The node that ends first.
            let nested = nodes.windows(2).take_while(|pair| pair[0].contains(&pair[1])).count();
            nodes.get(nested).into_iter().collect()
        }
        Axis::FollowingSibling | Axis::PrecedingSibling => {
            let mut children: Vec<_> = nodes.iter().filter(|node| node.node().is_some()).collect();
            children.sort_by_key(|node| node.depth());
            if axis == Axis::PrecedingSibling {
                children.reverse();
            }
            children.dedup_by(|a, b| a.parent() == b.parent());
            children
        }
        _ => nodes.iter().collect(),
    };
    feed(starts.into_iter().cloned(), &mut |from| visit(&from, axis, sink))
}

/// Leaves out the nodes that are descendants of another.
fn outermost<'n, 't, T: Tree>(nodes: &'n [Cursor<'t, T>]) -> Vec<&'n Cursor<'t, T>> {
    let mut kept = Vec::new();
    let mut outer: Option<&Cursor<'t, T>> = None;
    let mut previous = None;
    for node in nodes {
        // What is within the node before is within `outer` too, and that is quicker to see.
        let within =
            |other: Option<&Cursor<'t, T>>| other.is_some_and(|other| other.contains(node));
        if node.node().is_none() {
            kept.push(node);
            continue;
        }
        if !within(previous) && !within(outer) {
            kept.push(node);
            outer = Some(node);
        }
        previous = Some(node);
    }
    kept
}

fn visit_ancestors<'t, T: Tree>(
    nodes: &[Cursor<'t, T>],
    axis: Axis,
    sink: Sink<'_, 't, T>,
) -> Result<bool> {
    let mut previous: Option<&Cursor<'t, T>> = None;
    for node in nodes {
        // An ancestor that comes before the previous node is an ancestor of that one too.
        let is_new = |above: &&Cursor<'t, T>| previous.is_none_or(|p| *above >= p);
        let way = node.ancestors_or_self().skip(usize::from(axis == Axis::Ancestor));
        if !feed(way.take_while(is_new).cloned(), sink)? {
            return Ok(false);
        }
        previous = Some(node);
    }
    Ok(true)
}

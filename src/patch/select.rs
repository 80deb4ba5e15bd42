//! Finds the one node that a selector names.
//!
//! A selector of names and positions, such as `/db/*[3]/@id`, is followed down the lists of
//! children. Any other goes to the XPath evaluator, and its result is then followed by position.

use foldhash::HashMap;

use super::children::Piece;
use super::draft::{Draft, Slot, TOP};
use super::{refusal, scan};
use crate::Result;
use crate::error::Place;
use crate::xml::{Cursor, Kind, Namespaces, declaration_name, split_name};
use crate::xpath::{Axis, Bindings, Expr, Path, Start, Step, Test, Type, XPath};

/// A selected node.
#[derive(Clone)]
pub(super) struct Target {
    /// `None` for the document. For an attribute or a namespace, its element.
    pub slot: Option<Slot>,
    pub kind: Kind,
    /// The name of the attribute, or of the one that declares the namespace.
    pub attribute: String,
    /// The bindings around the node, and inside it.
    pub outer: Namespaces,
    pub inner: Namespaces,
}

/// What a step asks of a child.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Wanted {
    Node,
    Kind(Kind),
    Element { uri: String, local: String },
}

#[derive(Default)]
pub(super) struct Selector {
    /// The numbers under which lists remember their counts.
    tests: HashMap<Wanted, usize>,
    next_test: usize,
}

impl Selector {
    /// To be called when a declaration changes, and names may have changed their meaning.
    pub fn forget_names(&mut self) {
        self.tests.retain(|wanted, _| !matches!(wanted, Wanted::Element { .. }));
    }

    pub fn select(
        &mut self,
        draft: &mut Draft,
        selector: &str,
        namespaces: &Namespaces,
    ) -> Result<Target> {
        let invalid = |cause: &str| {
            refusal("invalid-attribute-value", format!("in sel=\"{selector}\", {cause}"))
        };
        let xpath = XPath::parse(selector, &Place::default()).map_err(|e| invalid(e.message()))?;
        if xpath.expr.result_type() != Type::Nodes {
            return Err(invalid("the result is a value, not a node"));
        }
        if let Expr::Path(Path { start: Start::Document | Start::Context, steps }) = &xpath.expr
            && let Some(target) = self.follow(draft, steps, namespaces)
        {
            return Ok(target);
        }
        let bindings = Bindings { namespaces: namespaces.clone(), ..Bindings::default() };
        let mut found = Vec::new();
        xpath.select(&Cursor::new(&*draft), &bindings, |node| {
            found.push(node);
            Ok(found.len() < 2)
        })?;
        let unlocated = |what| refusal("unlocated-node", format!("`{selector}` selects {what}"));
        let [node] = &found[..] else {
            let unbound = xpath.check_prefixes(&bindings);
            unbound.map_err(|error| refusal("invalid-namespace-prefix", error.message()))?;
            return Err(unlocated(if found.is_empty() { "no node" } else { "more than one node" }));
        };
        let way = node.ancestors_or_self().filter(|at| at.depth() > 0 && at.node().is_some());
        let way: Vec<_> = way.map(Cursor::index).collect();
        let (kind, label) = (node.kind(), node.label().to_owned());
        drop(found);
        let down = |at, &index| self.child(draft, at, Wanted::Node, Some(index));
        let target = way.iter().rev().try_fold(Target::document(), down);
        let attribute = if kind == Kind::Namespace { declaration_name(&label) } else { label };
        Ok(Target { kind, attribute, ..target.ok_or_else(|| unlocated("no node"))? })
    }

    /// Gives `None` unless every step is simple and has exactly one result.
    fn follow(
        &mut self,
        draft: &mut Draft,
        steps: &[Step],
        namespaces: &Namespaces,
    ) -> Option<Target> {
        steps.iter().try_fold(Target::document(), |at, step| {
            let skipped = match step.predicates[..] {
                [] => None,
                [Expr::Number(n)] if n >= 1.0 && n.fract() == 0.0 => Some(n as usize - 1),
                _ => return None,
            };
            let wanted = match (step.axis, &step.test) {
                (Axis::Attribute, Test::Name(name))
                    if skipped.is_none() && at.kind == Kind::Element =>
                {
                    let attribute = at.find_attribute(draft, namespaces.expand(name, false))?;
                    return Some(Target { kind: Kind::Attribute, attribute, ..at });
                }
                (Axis::Child, Test::Name(name)) => {
                    let (uri, local) = namespaces.expand(name, true);
                    Wanted::Element { uri: uri.to_owned(), local: local.to_owned() }
                }
                (Axis::Child, Test::AnyName) => Wanted::Kind(Kind::Element),
                (Axis::Child, Test::Text) => Wanted::Kind(Kind::Text),
                (Axis::Child, Test::Comment) => Wanted::Kind(Kind::Comment),
                (Axis::Child, Test::Node) => Wanted::Node,
                _ => return None,
            };
            self.child(draft, at, wanted, skipped)
        })
    }

    /// The wanted child that comes after `skipped` others, or the only one.
    fn child(
        &mut self,
        draft: &mut Draft,
        parent: Target,
        wanted: Wanted,
        skipped: Option<usize>,
    ) -> Option<Target> {
        let list = parent.children(draft)?;
        let outer = parent.inner;
        self.next_test += 1;
        let test = *self.tests.entry(wanted.clone()).or_insert(self.next_test);
        let (text, children) = (&draft.text, &mut draft.lists[list as usize]);
        let passes = |piece: &Piece| match &wanted {
            Wanted::Node => piece.kind.is_some(),
            Wanted::Kind(kind) => piece.kind == Some(*kind),
            Wanted::Element { uri, local } => {
                piece.kind == Some(Kind::Element)
                    && has_name(&text[piece.span.clone()], &outer, (uri, local))
            }
        };
        let index = children.find(test, passes, skipped.unwrap_or(0))?;
        if skipped.is_none() && children.find(test, passes, 1).is_some() {
            return None;
        }
        let piece = children.get(index)?;
        let inner = match piece.kind? {
            Kind::Element => scan::enter(&outer, &text[piece.span.clone()]).ok()?,
            _ => outer.clone(),
        };
        let slot = Some(Slot { list, index });
        Some(Target { slot, kind: piece.kind?, attribute: String::new(), outer, inner })
    }
}

fn has_name(markup: &str, outer: &Namespaces, wanted: (&str, &str)) -> bool {
    let label = scan::label(markup);
    (label == wanted.1 || split_name(label).1 == wanted.1)
        && scan::enter(outer, markup).is_ok_and(|inner| inner.expand(label, true) == wanted)
}

impl Target {
    fn document() -> Self {
        let (outer, inner) = Default::default();
        Self { slot: None, kind: Kind::Document, attribute: String::new(), outer, inner }
    }

    /// The list of its children, if it can have any.
    pub fn children(&self, draft: &mut Draft) -> Option<u32> {
        match self.kind {
            Kind::Document => Some(TOP),
            Kind::Element => Some(draft.open(self.slot?)?.1),
            _ => None,
        }
    }

    /// The name under which this element has the attribute with a namespace and a local name.
    pub fn find_attribute(&self, draft: &Draft, wanted: (&str, &str)) -> Option<String> {
        let mut names =
            scan::attributes(draft.text_of(draft.get(self.slot?)?)).map(|found| found.0);
        names.find(|name| self.inner.expand(name, false) == wanted).map(str::to_owned)
    }
}

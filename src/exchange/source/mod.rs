//! Finds the bindings of source patterns, from the leaves of a pattern up.

mod evaluate;
mod plan;
mod relation;
mod touch;

use std::collections::HashSet;
use std::sync::Arc;

use evaluate::Evaluation;
use plan::Plan;
pub use relation::{Relation, hash_of};
pub use touch::touches;

use super::setting::syntax::Term;
use super::setting::{Rule, Setting};
use super::symbols::{Symbol, Symbols};
use crate::xml::{self, Kind, Tree};
use crate::{Result, view};

/// A source, and what messages call it.
#[derive(Clone)]
pub struct Input {
    pub name: String,
    pub content: Content,
}

#[derive(Clone)]
pub enum Content {
    File(Arc<xml::Document>),
    View(view::Document),
}

/// What all occurrences of one element have in common, and no other element of its source.
type Identity = (u32, usize);

trait Readable: Tree {
    const SHARES_SUBTREES: bool;

    fn identity(node: &Self::Node) -> Identity;
}

impl Readable for xml::Document {
    const SHARES_SUBTREES: bool = false;

    fn identity(&node: &u32) -> Identity {
        (node, 0)
    }
}

impl Readable for &view::Document {
    const SHARES_SUBTREES: bool = true;

    fn identity(node: &Self::Node) -> Identity {
        node.identity().map_or((0, 0), |(row, element)| (row, element.addr()))
    }
}

/// The distinct values of a rule's shared variables.
pub struct Bindings {
    /// The variable in each column.
    pub columns: Vec<usize>,
    pub rows: Relation,
}

/// A source element that a binding was read from.
pub struct Witness {
    pub values: Vec<Symbol>,
    pub place: String,
}

pub struct Sources<'a> {
    pub setting: &'a Setting,
    pub inputs: &'a [Input],
    pub max_rows: usize,
}

impl Sources<'_> {
    pub fn bindings(&self, rule: &Rule, symbols: &mut Symbols) -> Result<Bindings> {
        let plan = Plan::new(&rule.dependency.sources, &rule.meanings, &rule.shared, &[]);
        let rows = Evaluation::new(&plan, symbols, self.max_rows).run(&plan, self.inputs);
        let at =
            |error: crate::Error| error.at(self.setting.source.place(rule.dependency.whole.at));
        Ok(Bindings { rows: rows.map_err(at)?, columns: plan.top.columns })
    }

    /// Looks for one binding again, this time with the places of its elements. Only a failure needs
    /// those, so a run that succeeds does not pay for them.
    pub fn witnesses(
        &self,
        rule: &Rule,
        bindings: &Bindings,
        row: usize,
        symbols: &mut Symbols,
    ) -> Vec<Witness> {
        let value = |variable: usize| {
            let column = bindings
                .columns
                .iter()
                .position(|&it| Term::Variable(it) == rule.meanings[variable])?;
            Some(bindings.rows.row(row)[column])
        };
        let variables = 0..rule.meanings.len();
        let fixed: Vec<Term> = variables
            .clone()
            .map(|it| value(it).map_or(rule.meanings[it], Term::Constant))
            .collect();
        let traced: Vec<usize> = variables.filter(|&it| value(it).is_some()).collect();
        let plan = Plan::new(&rule.dependency.sources, &fixed, &[], &traced);
        let mut evaluation = Evaluation::new(&plan, symbols, self.max_rows);
        let found = evaluation.run(&plan, self.inputs).unwrap_or_default();
        let witness = |(variable, bound): &(usize, Vec<usize>)| {
            let column = plan.top.columns.iter().position(|it| it == variable)?;
            let (input, identity) = evaluation.places[found.row(0)[column] as usize];
            let Input { name, content } = &self.inputs[input];
            let path = match content {
                Content::File(document) => path_to(&**document, identity),
                Content::View(document) => path_to(&document, identity),
            };
            let values = bound.iter().filter_map(|&it| value(it)).collect();
            Some(Witness { values, place: format!("{} in {name}", path.ok()?) })
        };
        plan.places.iter().filter(|_| !found.is_empty()).filter_map(witness).collect()
    }
}

impl Input {
    pub fn root_name(&self) -> Result<String> {
        fn of(tree: &impl Tree) -> Result<String> {
            let root = next_element(tree, tree.first_child(&tree.document())?)?;
            Ok(root.map_or(String::new(), |root| tree.label(&root).to_owned()))
        }
        match &self.content {
            Content::File(document) => of(&**document),
            Content::View(document) => of(&document),
        }
    }
}

/// `node` if it is an element, or else the first one after it.
fn next_element<T: Tree>(tree: &T, mut node: Option<T::Node>) -> Result<Option<T::Node>> {
    while let Some(other) = node.as_ref().filter(|it| tree.kind(it) != Kind::Element) {
        node = tree.next_sibling(other)?;
    }
    Ok(node)
}

/// Calls `visit` on each element below `top` in document order, with the elements between
/// them. A shared subtree is entered once. `visit` gives false to end the walk.
fn walk<T: Readable>(
    tree: &T,
    top: &T::Node,
    mut visit: impl FnMut(&[T::Node], &T::Node) -> Result<bool>,
) -> Result<()> {
    let mut seen = HashSet::with_hasher(foldhash::fast::RandomState::default());
    let (mut path, mut next) = (Vec::new(), tree.first_child(top)?);
    loop {
        next = match next_element(tree, next)? {
            Some(node) if T::SHARES_SUBTREES && !seen.insert(T::identity(&node)) => {
                tree.next_sibling(&node)?
            }
            Some(node) if !visit(&path, &node)? => return Ok(()),
            Some(node) => {
                let first = tree.first_child(&node)?;
                path.push(node);
                first
            }
            None => match path.pop() {
                Some(parent) => tree.next_sibling(&parent)?,
                None => return Ok(()),
            },
        };
    }
}

/// The path of an element's first occurrence, such as `/staff/dept[2]/person[1]`.
fn path_to<T: Readable>(tree: &T, identity: Identity) -> Result<String> {
    let mut way = Vec::new();
    walk(tree, &tree.document(), |above, node| {
        if T::identity(node) == identity {
            way = above.iter().chain([node]).cloned().collect();
        }
        Ok(way.is_empty())
    })?;
    let mut path = way.first().map_or(String::new(), |root| format!("/{}", tree.label(root)));
    for pair in way.windows(2) {
        let (name, mut number, mut next) = (tree.label(&pair[1]), 1, tree.first_child(&pair[0])?);
        while let Some(sibling) =
            next_element(tree, next)?.filter(|it| T::identity(it) != T::identity(&pair[1]))
        {
            number += usize::from(tree.label(&sibling) == name);
            next = tree.next_sibling(&sibling)?;
        }
        path += &format!("/{name}[{number}]");
    }
    Ok(path)
}

//! Runs a plan over the sources. It recurses as deep as the patterns nest, and no deeper.

use hashbrown::HashMap;

use super::plan::{Check, Plan, Step};
use super::relation::{Join, Relation};
use super::{Content, Identity, Input, Readable, next_element, walk};
use crate::exchange::setting::syntax::Field;
use crate::exchange::symbols::{Symbol, Symbols};
use crate::{Error, ErrorKind, Result, xml};

pub struct Evaluation<'a> {
    symbols: &'a mut Symbols,
    max_rows: usize,
    /// For each step, its matches so far below the element that its parent is at.
    found: Vec<Relation>,
    /// What a step gave for an element that it may come to again.
    known: HashMap<(usize, Identity), Relation>,
    input: usize,
    /// A traced element's column holds an index into these inputs and elements.
    pub places: Vec<(usize, Identity)>,
    spare: Vec<Relation>,
    row: Vec<Symbol>,
    text: String,
}

impl<'a> Evaluation<'a> {
    pub fn new(plan: &Plan<'_>, symbols: &'a mut Symbols, max_rows: usize) -> Self {
        Self {
            symbols,
            max_rows,
            found: vec![Relation::default(); plan.steps],
            known: HashMap::new(),
            input: 0,
            places: Vec::new(),
            spare: Vec::new(),
            row: Vec::new(),
            text: String::new(),
        }
    }

    pub fn run(&mut self, plan: &Plan<'_>, inputs: &[Input]) -> Result<Relation> {
        self.clear(&plan.top.children);
        for (index, input) in inputs.iter().enumerate() {
            self.input = index;
            self.known.clear();
            match &input.content {
                Content::File(document) => self.gather_from_top(&**document, plan)?,
                Content::View(document) => self.gather_from_top(&document, plan)?,
            }
        }
        let mut rows = Relation::default();
        rows.push([]);
        self.join_children(&plan.top, rows)
    }

    fn gather_from_top<T: Readable>(&mut self, tree: &T, plan: &Plan<'_>) -> Result<()> {
        self.gather(tree, &plan.top.children, &tree.document())
    }

    fn clear(&mut self, steps: &[(Step<'_>, Join)]) {
        steps.iter().for_each(|(step, _)| self.found[step.number].reset(step.columns.len()));
    }

    /// Adds the matches of each of `steps` below `parent`.
    fn gather<T: Readable>(
        &mut self,
        tree: &T,
        steps: &[(Step<'_>, Join)],
        parent: &T::Node,
    ) -> Result<()> {
        let mut offer = |node: &T::Node, is_descendant: bool| {
            let label = tree.label(node);
            let fits = |step: &&Step<'_>| {
                step.is_descendant == is_descendant && step.name.is_none_or(|it| it == label)
            };
            steps
                .iter()
                .map(|(step, _)| step)
                .filter(fits)
                .try_for_each(|step| self.visit(tree, step, node))
        };
        if steps.iter().any(|(step, _)| !step.is_descendant) {
            let mut next = tree.first_child(parent)?;
            while let Some(child) = next_element(tree, next)? {
                offer(&child, false)?;
                next = tree.next_sibling(&child)?;
            }
        }
        if steps.iter().any(|(step, _)| step.is_descendant) {
            walk(tree, parent, |_, node| offer(node, true).map(|()| true))?;
        }
        Ok(())
    }

    fn visit<T: Readable>(&mut self, tree: &T, step: &Step<'_>, node: &T::Node) -> Result<()> {
        if step.columns.is_empty() && !self.found[step.number].is_empty() {
            return Ok(());
        }
        let is_kept = !step.children.is_empty() && (T::SHARES_SUBTREES || step.is_revisited);
        let key = (step.number, T::identity(node));
        if let Some(rows) = is_kept.then(|| self.known.get(&key)).flatten() {
            self.found[step.number].append(rows);
        } else if !self.read_own_row(tree, step, node)? {
            return Ok(());
        } else if step.children.is_empty() {
            self.found[step.number].push(self.row.iter().copied());
        } else {
            let mut rows = self.spare.pop().unwrap_or_default();
            rows.reset(self.row.len());
            rows.push(self.row.iter().copied());
            self.clear(&step.children);
            self.gather(tree, &step.children, node)?;
            let rows = self.join_children(step, rows)?;
            self.found[step.number].append(&rows);
            if is_kept {
                self.known.insert(key, rows.clone());
            }
            self.spare.push(rows);
        }
        if self.found[step.number].len() > self.max_rows { Err(self.too_many()) } else { Ok(()) }
    }

    /// False if the element fails a check.
    fn read_own_row<T: Readable>(
        &mut self,
        tree: &T,
        step: &Step<'_>,
        node: &T::Node,
    ) -> Result<bool> {
        self.row.clear();
        let reads_attributes = step.checks.iter().any(|(field, _)| **field != Field::Text);
        let attributes = if reads_attributes { tree.attributes(node)? } else { Vec::new() };
        for &(field, check) in &step.checks {
            let value = match field {
                Field::Attribute(name) => match attributes.iter().find(|it| it.0 == name) {
                    Some((_, value)) => &**value,
                    None => return Ok(false),
                },
                Field::Text => {
                    self.text.clear();
                    xml::append_text_below(tree, node, &mut self.text)?;
                    &self.text
                }
            };
            match check {
                Check::Bind => self.row.push(self.symbols.intern(value)),
                Check::Is(symbol) if self.symbols.text(symbol) != value => return Ok(false),
                Check::SameAs(column) if self.symbols.text(self.row[column]) != value => {
                    return Ok(false);
                }
                _ => {}
            }
        }
        if step.is_traced {
            self.row.push(self.places.len() as Symbol);
            self.places.push((self.input, T::identity(node)));
        }
        Ok(true)
    }

    fn join_children(&mut self, step: &Step<'_>, mut rows: Relation) -> Result<Relation> {
        if step.children.iter().any(|(child, _)| self.found[child.number].is_empty()) {
            rows.reset(step.columns.len());
            return Ok(rows);
        }
        let mut joined = self.spare.pop().unwrap_or_default();
        for (child, join) in &step.children {
            let matches = &mut self.found[child.number];
            matches.make_distinct();
            if !joined.set_to_join(&rows, matches, join, self.max_rows) {
                return Err(self.too_many());
            }
            std::mem::swap(&mut rows, &mut joined);
        }
        self.spare.push(joined);
        Ok(rows)
    }

    fn too_many(&self) -> Error {
        let message = format!("the source pattern has more than {} matches", self.max_rows);
        Error::new(ErrorKind::Limit, message)
            .note("patterns that share no variable match in every combination")
            .help("join them, or raise --max-nodes")
    }
}

//! Refuses a pattern that no document of its DTD can match.

use std::collections::BTreeSet;

use super::syntax::{Field, Pattern, Term, Test, Word};
use crate::dtd::Content;
use crate::exchange::model::{ElementId, Model};
use crate::exchange::symbols::Symbols;
use crate::grammar::Source;
use crate::{Error, Result};

pub type Elements = BTreeSet<ElementId>;

#[derive(Clone, Copy)]
pub struct Fit<'a> {
    pub model: &'a Model,
    pub source: &'a Source,
    pub symbols: &'a Symbols,
}

impl Fit<'_> {
    pub fn all(&self) -> Elements {
        (0..self.model.len() as ElementId).collect()
    }

    /// Those of `candidates` that `pattern` can match.
    pub fn pattern(
        &self,
        pattern: &Pattern,
        candidates: Elements,
        parent: &str,
    ) -> Result<Elements> {
        let mut fitting = self.named(&pattern.name, candidates, parent)?;
        for test in &pattern.tests {
            keep_fitting(&mut fitting, |element| self.test(element, test))?;
        }
        let mut child_names = Vec::new();
        for child in &pattern.children {
            let inside = |element| self.inside(element, child.is_descendant);
            let candidates = fitting.iter().copied().flat_map(inside).collect();
            let found = self.pattern(child, candidates, &pattern.name.text)?;
            fitting.retain(|&element| !inside(element).is_disjoint(&found));
            if let (Some(&only), 1, false) = (found.first(), found.len(), child.is_descendant) {
                child_names.push((only, child.name.at));
            }
        }
        keep_fitting(&mut fitting, |element| self.side_by_side(element, &child_names))?;
        Ok(fitting)
    }

    /// Those of `candidates` that `name` stands for, of which there must be one.
    pub fn named(&self, name: &Word, candidates: Elements, parent: &str) -> Result<Elements> {
        let name_of = |&element: &ElementId| self.model.name(element);
        let fits = |element: &ElementId| name.text == "*" || name_of(element) == name.text;
        let named: Elements = candidates.iter().copied().filter(fits).collect();
        if !named.is_empty() {
            return Ok(named);
        }
        let (file, text) = (&self.model.file, &name.text);
        let message = match self.model.find(text).is_some() || text == "*" {
            true => format!("{file} allows no <{text}> in <{parent}>"),
            false => format!("{file} declares no element <{text}>"),
        };
        Err(self.source.error(name.at, message).suggest(text, candidates.iter().map(name_of)))
    }

    /// The elements that can be children of `element`, or with `at_any_depth` its descendants.
    pub fn inside(&self, element: ElementId, at_any_depth: bool) -> Elements {
        let (mut found, mut pending) = (Elements::new(), vec![element]);
        while let Some(parent) = pending.pop() {
            for &child in &self.model.content(parent).children {
                if found.insert(child) && at_any_depth {
                    pending.push(child);
                }
            }
        }
        found
    }

    pub fn test(&self, element: ElementId, test: &Test) -> Result<()> {
        let (declaration, file) = (self.model.declaration(element), &self.model.file);
        let error = |message| self.source.error(test.at, message);
        let element = &declaration.name;
        let Field::Attribute(name) = &test.field else {
            return match declaration.content {
                Content::Any | Content::Mixed(_) => Ok(()),
                _ => Err(error(format!("{file} allows no text in <{element}>"))),
            };
        };
        let Some(attribute) = declaration.attributes.iter().find(|it| it.name == *name) else {
            let known = declaration.attributes.iter().map(|it| it.name.as_str());
            return Err(error(format!("{file} gives <{element}> no @{name}")).suggest(name, known));
        };
        let Term::Constant(constant) = test.term else { return Ok(()) };
        let value = self.symbols.text(constant);
        let checked = attribute.check(value, &self.model.dtd);
        checked.map_err(|fault| error(format!("@{name} cannot be '{value}', which {fault}")))
    }

    fn side_by_side(&self, parent: ElementId, children: &[(ElementId, usize)]) -> Result<()> {
        let content = self.model.content(parent);
        for (index, &(child, at)) in children.iter().enumerate() {
            if let Some(&(other, _)) =
                children[..index].iter().find(|it| content.excludes(it.0, child))
            {
                let [parent, other, child] = [parent, other, child].map(|it| self.model.name(it));
                let message = format!("<{other}> and <{child}> exclude each other in <{parent}>");
                return Err(self.source.error(at, message));
            }
        }
        Ok(())
    }
}

/// Drops the elements that fail `check`. If that is all of them, the first failure stands.
fn keep_fitting(elements: &mut Elements, check: impl Fn(ElementId) -> Result<()>) -> Result<()> {
    let mut first: Option<Error> = None;
    elements
        .retain(|&element| check(element).map_err(|error| _ = first.get_or_insert(error)).is_ok());
    first.filter(|_| elements.is_empty()).map_or(Ok(()), Err)
}

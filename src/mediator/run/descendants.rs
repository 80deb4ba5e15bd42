//! `getDescendants`: walks down in document order, only as far as the path can still match.

use std::rc::Rc;

use crate::Result;
use crate::mediator::Equality;
use crate::mediator::language::{Label, Path, positions};
use crate::mediator::plan::{Descendants, Lookup};
use crate::mediator::stream::{self, Iter};
use crate::mediator::value::{Binding, Value};
use crate::xml::is_blank;

struct Walk {
    path: Rc<Path>,
    equalities: Vec<Equality>,
    /// The lookup whose equality is the last of those.
    lookup: Option<Lookup>,
    /// A node that is yet to be entered, and the steps that can match in it.
    entering: Option<(Value, u64)>,
    /// Attributes that have matched, the first on top.
    attributes: Vec<Value>,
    open: Vec<(Iter<Value>, u64)>,
}

pub fn extend(step: &Descendants, binding: Binding) -> Result<Iter<Binding>> {
    let (start, to) = (binding.get(step.from).clone(), step.to);
    let (mut equalities, mut lookup) = (step.equalities.clone(), None);
    if let Some((found, key)) =
        step.lookup.as_ref().and_then(|it| Some((it, binding.find(it.key)?)))
    {
        let value = key.text()?.to_string();
        equalities.push(Equality { path: found.path.clone(), value, is_number: false });
        lookup = Some(found.clone());
    }
    let ends = step.path.ends;
    let is_itself = ends.may_be_empty && !matches!(start, Value::Document(_));
    let mut itself = is_itself.then(|| start.clone());
    let (path, entering) = (step.path.clone(), Some((start, ends.first)));
    let mut walk =
        Walk { path, equalities, lookup, entering, attributes: Vec::new(), open: Vec::new() };
    Ok(stream::from_fn(move || {
        let next = if itself.is_some() { itself.take() } else { walk.next()? };
        Ok(next.map(|value| binding.with(to, value)))
    }))
}

impl Walk {
    fn matching(&self, steps: u64, fits: impl Fn(&Label) -> bool) -> u64 {
        positions(steps).filter(|&step| fits(&self.path.labels[step])).map(|step| 1 << step).sum()
    }

    fn next(&mut self) -> Result<Option<Value>> {
        loop {
            if let Some((value, steps)) = self.entering.take() {
                self.enter(&value, steps)?;
            }
            if let Some(attribute) = self.attributes.pop() {
                return Ok(Some(attribute));
            }
            let Some((siblings, steps)) = self.open.last_mut() else { return Ok(None) };
            let steps = *steps;
            let Some(child) = siblings.next().transpose()? else {
                self.open.pop();
                continue;
            };
            let matched = self.matching(steps, |label| match (label, &child) {
                (Label::Name(name), _) => child.name() == Some(name),
                (Label::Any, Value::Text(text)) => !is_blank(text),
                (label, _) => *label == Label::Any,
            });
            let next = positions(matched).fold(0, |next, step| next | self.path.follow[step]);
            self.entering = (next != 0).then(|| (child.clone(), next));
            if matched & self.path.ends.last != 0 {
                return Ok(Some(child));
            }
        }
    }

    fn enter(&mut self, value: &Value, steps: u64) -> Result<()> {
        for (name, text) in value.attributes().iter().rev() {
            let is_it = |label: &Label| matches!(label, Label::Attribute(own) if own == name);
            if self.matching(steps & self.path.ends.last, is_it) != 0 {
                self.attributes.push(Value::Text(text.as_str().into()));
            }
        }
        let steps = self.matching(steps, |label| !matches!(label, Label::Attribute(_)));
        let name = match positions(steps).next().map(|step| &self.path.labels[step]) {
            None => return Ok(()),
            Some(Label::Name(name)) if steps.is_power_of_two() => Some(name.clone()),
            Some(_) => None,
        };
        let mut equalities =
            if steps == self.path.ends.last { self.equalities.clone() } else { Vec::new() };
        self.open.push((value.select(name, &mut equalities)?, steps));
        if let Some(lookup) = &self.lookup
            && equalities.last() == self.equalities.last()
        {
            lookup.is_declined.set(true);
        }
        Ok(())
    }
}

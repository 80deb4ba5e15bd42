//! What the templates tell without a query: which elements can occur where, and which column an
//! equality is about. Names are compared without their prefixes, which can only let more through.

use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};

use crate::db::Format;
use crate::view::InvalidChars;
use crate::view::plan::Program;
use crate::view::template::{Element, Layout, RuleId, Step, Template, Value};
use crate::xml::{Equality, split_name};

pub struct Shape {
    /// For each rule, the names that its rows can put into the element around them.
    makes: Vec<HashSet<String>>,
    names: HashMap<String, Relatives>,
    nothing: HashSet<String>,
}

#[derive(Default)]
struct Relatives {
    parents: HashSet<String>,
    ancestors: OnceLock<HashSet<String>>,
}

pub fn local(name: &str) -> &str {
    split_name(name).1
}

/// The elements, texts and lists that `steps` put side by side, on any branch.
pub fn siblings(steps: &[Step]) -> Vec<&Step> {
    let all = steps.iter().flat_map(|step| match step {
        Step::When(_, then, otherwise) => [siblings(then), siblings(otherwise)].concat(),
        _ => vec![step],
    });
    all.collect()
}

impl Shape {
    pub fn of(layout: &Layout) -> Self {
        let makes = vec![HashSet::default(); layout.templates.len()];
        let mut shape = Self { makes, names: HashMap::default(), nothing: HashSet::default() };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (rule, template) in layout.templates.iter().enumerate().rev() {
                let names = shape.names_in(template, &template.steps);
                changed |= names.len() != shape.makes[rule].len();
                shape.makes[rule] = names;
            }
        }
        for template in &layout.templates {
            let mut pending = siblings(&template.steps);
            while let Some(step) = pending.pop() {
                let Step::Element(parent) = step else { continue };
                for child in shape.names_in(template, &parent.content) {
                    shape.names.entry(child).or_default().parents.insert(parent.name.clone());
                }
                pending.extend(siblings(&parent.content));
            }
        }
        shape
    }

    fn names_in(&self, template: &Template, steps: &[Step]) -> HashSet<String> {
        let mut names = HashSet::default();
        for step in siblings(steps) {
            match step {
                Step::Element(element) => names.extend([local(&element.name).to_owned()]),
                Step::List(slot) => names.extend(self.makes[template.slots[*slot].rule].clone()),
                _ => {}
            }
        }
        names
    }

    pub fn makes(&self, rule: RuleId, name: &str) -> bool {
        self.makes[rule].contains(local(name))
    }

    /// The elements below which one called `name` can occur.
    pub fn ancestors_of(&self, name: &str) -> &HashSet<String> {
        let Some(relatives) = self.names.get(local(name)) else { return &self.nothing };
        relatives.ancestors.get_or_init(|| {
            let (mut found, mut pending) = (HashSet::default(), Vec::from_iter(&relatives.parents));
            while let Some(parent) = pending.pop() {
                if found.insert(parent.clone()) {
                    pending.extend(self.names.get(local(parent)).iter().flat_map(|it| &it.parents));
                }
            }
            found
        })
    }

    /// A column of `rule` and a text that it has in every row that makes a `name` with `equality`.
    pub fn filter(
        &self,
        program: &Program,
        rule: RuleId,
        name: &str,
        equality: &Equality,
    ) -> Option<(usize, String)> {
        let template = &program.layout.templates[rule];
        let mut element = self.only_child(template, &template.steps, name)?;
        let mut value = None;
        for step in &equality.path {
            match step.strip_prefix('@') {
                Some(name) => {
                    let mut all =
                        element.attributes.iter().filter(|it| local(&it.name) == local(name));
                    let (Some(only), None) = (all.next(), all.next()) else { return None };
                    let [only] = &only.values[..] else { return None };
                    value = Some(only);
                }
                None => element = self.only_child(template, &element.content, step)?,
            }
        }
        let value = match (value, &element.content[..]) {
            (Some(value), _) | (None, [Step::Text(value)]) => value,
            _ => return None,
        };
        let (Value::Field(field, Format::Plain), InvalidChars::Error) =
            (value, program.layout.invalid_chars)
        else {
            return None;
        };
        let query = program.query(rule);
        let column = field.checked_sub(query.captured)?;
        Some((column, query.output(column).1.search_text(&equality.value, equality.is_number)?))
    }

    fn only_child<'a>(
        &self,
        template: &Template,
        steps: &'a [Step],
        name: &str,
    ) -> Option<&'a Element> {
        let mut all = siblings(steps);
        all.retain(|step| match step {
            Step::Element(element) => local(&element.name) == local(name),
            Step::List(slot) => self.makes(template.slots[*slot].rule, name),
            _ => false,
        });
        if let [Step::Element(only)] = all[..] { Some(only) } else { None }
    }
}

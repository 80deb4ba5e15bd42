//! `createElement`, `concatenate` and `groupBy`: the elements of an answer, whose children are made
//! when they are asked for.
//!
//! An element keeps a way to read the bindings of its group. For the root that is to run the plan,
//! so an answer that is only read forwards holds no more than its current group.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashSet;

use super::{Held, run, text_of};
use crate::Result;
use crate::grammar::Source;
use crate::mediator::buffer::Attributes;
use crate::mediator::language::{Element, Group, Item, Term, Var};
use crate::mediator::plan::Plan;
use crate::mediator::stream::{self, Iter, Partition, Stream};
use crate::mediator::value::{Binding, Identity, Value, fingerprint};
use crate::xml::is_name;

pub struct Made {
    pub name: Arc<str>,
    pub attributes: Attributes,
    pub identity: u128,
    element: Rc<Element>,
    scope: Scope,
}

type Keyed = Iter<(Vec<Identity>, Binding)>;
type Members = Rc<dyn Fn() -> Iter<Binding>>;

/// One group of bindings.
#[derive(Clone)]
struct Scope {
    source: Rc<Source>,
    /// Its first member, which has the values that all share.
    first: Binding,
    members: Members,
    identity: u128,
    max_memory: u64,
}

impl Made {
    /// `tupleDestroy`: the answer's root, for which no source is read.
    pub fn root(plan: &Rc<Plan>) -> Result<Value> {
        let (source, pipeline) = (plan.query.source.clone(), plan.pipeline.clone());
        let members = Rc::new(move || run(&pipeline, Binding::default()));
        let identity = fingerprint(&Rc::as_ptr(&source));
        Self::create(
            &plan.construct,
            Scope {
                source,
                first: Binding::default(),
                members,
                identity,
                max_memory: plan.max_memory,
            },
        )
    }

    fn create(element: &Rc<Element>, scope: Scope) -> Result<Value> {
        let name = text_of(&element.name, &scope.first)?;
        if element.name.variable().is_some() && !is_name(&name) {
            return Err(scope.source.error(element.at, format!("{name:?} is not an XML name")));
        }
        let attribute = |(name, value): &(String, Term)| {
            Ok((name.clone(), text_of(value, &scope.first)?.to_string()))
        };
        let attributes = element.attributes.iter().map(attribute).collect::<Result<_>>()?;
        let identity = fingerprint(&(scope.identity, element.at));
        Ok(Value::Made(Rc::new(Self {
            name,
            attributes,
            identity,
            element: element.clone(),
            scope,
        })))
    }

    pub fn children(&self) -> Iter<Value> {
        let (element, scope) = (self.element.clone(), self.scope.clone());
        let each = (0..element.content.len())
            .flat_map(move |it| values(&element.content[it], scope.clone()));
        join_texts(Box::new(each))
    }
}

fn values(item: &Item, scope: Scope) -> Iter<Value> {
    match item {
        Item::Element(element) => stream::once(Made::create(element, scope)),
        Item::Term(Term::Variable(variable)) => {
            stream::once(Ok(scope.first.get(*variable).clone()))
        }
        Item::Term(constant) => stream::once(text_of(constant, &scope.first).map(Value::Text)),
        Item::Group(group) => {
            let (group, input, max_memory) = (group.clone(), (scope.members)(), scope.max_memory);
            let groups = match (group.is_contiguous, group.runs_by.is_empty(), group.clone()) {
                (true, ..) => runs(&group.variables, input),
                (false, true, _) => scattered(&group, input, max_memory),
                (false, false, inner) => {
                    stream::flat_map(runs(&group.runs_by, input), move |(_, run)| {
                        Ok(scattered(&inner, run(), max_memory))
                    })
                }
            };
            stream::flat_map(groups, move |(first, members)| {
                let identity = fingerprint(&(scope.identity, key(&group.variables, &first)));
                Ok(values(
                    &group.item,
                    Scope { source: scope.source.clone(), first, members, identity, max_memory },
                ))
            })
        }
    }
}

fn key(variables: &[Var], binding: &Binding) -> Vec<Identity> {
    variables.iter().map(|&variable| binding.get(variable).identity()).collect()
}

fn keyed(variables: &[Var], input: Iter<Binding>) -> Keyed {
    let variables = variables.to_vec();
    Box::new(input.map(move |binding| binding.map(|binding| (key(&variables, &binding), binding))))
}

/// Groups whose members come one after the other.
fn runs(variables: &[Var], input: Iter<Binding>) -> Iter<(Binding, Members)> {
    let (mut at, mut last) = (Stream::new(keyed(variables, input)), None);
    stream::from_fn(move || {
        while let Some(((key, first), rest)) = at.split()? {
            let start = std::mem::replace(&mut at, rest);
            if last.replace(key.clone()).as_ref() != Some(&key) {
                let members = move || -> Iter<Binding> {
                    let key = key.clone();
                    let run =
                        start.iter().take_while(move |it| !it.as_ref().is_ok_and(|it| it.0 != key));
                    Box::new(run.map(|member| member.map(|(_, binding)| binding)))
                };
                return Ok(Some((first, Rc::new(members) as Members)));
            }
        }
        Ok(None)
    })
}

/// Groups whose members may come at any time.
fn scattered(group: &Rc<Group>, input: Iter<Binding>, max_memory: u64) -> Iter<(Binding, Members)> {
    let (input, held) = (keyed(&group.variables, input), Held::new("a grouping", max_memory));
    if group.item.groups().is_empty() { distinct(input, held) } else { partition(input, held) }
}

/// Groups of which only the first member is ever read.
fn distinct(mut input: Keyed, mut held: Held) -> Iter<(Binding, Members)> {
    let mut seen = HashSet::default();
    let none: Members = Rc::new(|| Box::new(std::iter::empty()));
    stream::from_fn(move || {
        while let Some((key, binding)) = input.next().transpose()? {
            if seen.contains(&key) {
                continue;
            }
            for part in &key {
                if let Identity::Text(text) = part {
                    held.add_key(text);
                }
            }
            held.end_entry()?;
            seen.insert(key);
            return Ok(Some((binding, none.clone())));
        }
        Ok(None)
    })
}

fn partition(input: Keyed, mut held: Held) -> Iter<(Binding, Members)> {
    let counted = stream::filter(input, move |(_, binding)| {
        held.add_binding(binding);
        held.end_entry().map(|()| true)
    });
    let (groups, mut next) = (Partition::new(counted), 0);
    stream::from_fn(move || {
        let (groups, number) = (groups.clone(), next);
        next += 1;
        let first = groups.member(number, 0)?;
        Ok(first.map(|first| (first, Rc::new(move || groups.members(number)) as Members)))
    })
}

/// Makes one text node of those that stand side by side, and none of an empty one.
fn join_texts(values: Iter<Value>) -> Iter<Value> {
    let mut values = values.peekable();
    stream::from_fn(move || {
        let mut joined = String::new();
        while let Some(Ok(Value::Text(text))) =
            values.next_if(|it| matches!(it, Ok(Value::Text(_))))
        {
            joined.push_str(&text);
        }
        match values.peek() {
            Some(Ok(_)) | None if !joined.is_empty() => Ok(Some(Value::Text(joined.into()))),
            _ => values.next().transpose(),
        }
    })
}

//! Checks the group annotations of a template, and finds the groups that need no memory.

use std::rc::Rc;

use super::{Operator, Pipeline, loops};
use crate::Result;
use crate::mediator::language::{Element, Group, Item, Query, Var};

/// Fails if `item` uses a variable that the groups around it leave open. Adds those that it reads.
pub fn check(query: &Query, item: &Item, fixed: &[Var], needed: &mut Vec<Var>) -> Result<()> {
    let (used, content): (Vec<Var>, &[Item]) = match item {
        Item::Term(term) => (Vec::from_iter(term.variable()), &[]),
        Item::Element(element) => (element.tag_variables().collect(), &element.content),
        Item::Group(group) => {
            needed.extend(&group.variables);
            return check(query, &group.item, &[fixed, &group.variables].concat(), needed);
        }
    };
    if let Some(&open) = used.iter().find(|it| !fixed.contains(it)) {
        let name = query.variables.name(open);
        return Err(query.error_about(open, "can have many values where it is used").help(
            format!(
                "write {{{name}}} after it, or add {name} to the annotation of an element around it"
            ),
        ));
    }
    content.iter().try_for_each(|inner| check(query, inner, fixed, needed))
}

/// The variables of the pipeline's outer loops, each with whether it is always an element. The root
/// of a source makes no loop, and is given first.
fn outer_loops(pipeline: &Pipeline) -> (Vec<Var>, Vec<(Var, bool)>) {
    let (mut documents, mut roots, mut variables) = (Vec::new(), Vec::new(), Vec::new());
    if pipeline.iter().any(|operator| matches!(**operator, Operator::OrderBy(..))) {
        return (roots, variables);
    }
    for operator in loops(pipeline) {
        match operator {
            Operator::Source { to, .. } => documents.push(*to),
            Operator::Descendants(step) => {
                match documents.contains(&step.from) && matches!(step.path.plain(), Some([_])) {
                    true => roots.push(step.to),
                    false => variables.push((step.to, step.path.ends_in_elements())),
                }
            }
            Operator::Union(_) => break,
            _ => {}
        }
    }
    (roots, variables)
}

/// A group is contiguous if it goes by the elements of the outermost loops that are still open.
pub fn mark_contiguous(element: &Element, pipeline: &Pipeline) -> Element {
    let (roots, variables) = outer_loops(pipeline);
    let content = element.content.iter().map(|item| mark(item, &variables, &roots)).collect();
    Element { content, ..element.clone() }
}

fn mark(item: &Item, loops: &[(Var, bool)], fixed: &[Var]) -> Item {
    match item {
        Item::Term(_) => item.clone(),
        Item::Element(element) => {
            let content = element.content.iter().map(|inner| mark(inner, loops, fixed)).collect();
            Item::Element(Rc::new(Element { content, ..Element::clone(element) }))
        }
        Item::Group(group) => {
            let inner = [fixed, &group.variables].concat();
            let settled =
                loops.iter().take_while(|(it, is_element)| *is_element && inner.contains(it));
            let settled: Vec<Var> = settled.map(|(variable, _)| *variable).collect();
            Item::Group(Rc::new(Group {
                variables: group.variables.clone(),
                item: mark(&group.item, loops, &inner),
                is_contiguous: group
                    .variables
                    .iter()
                    .all(|it| fixed.contains(it) || settled.contains(it)),
                runs_by: settled.into_iter().filter(|it| !fixed.contains(it)).collect(),
            }))
        }
    }
}

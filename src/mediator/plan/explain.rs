//! Prints a plan as a tree of operators, and says how browsable its answer is.

use std::fmt::Write;

use super::{Operator, Origin, Pipeline, Plan};
use crate::mediator::language::{Condition, Element, Group, Item, Term, Var};
use crate::xpath::Comparison;

/// How much of the sources a move in the answer may read, and because of which operator.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Browsability {
    Bounded,
    Browsable(String),
    Unbrowsable(String),
}

struct Printer<'a> {
    plan: &'a Plan,
    out: &'a mut String,
    worst: &'a mut Browsability,
}

impl Plan {
    pub fn explain(&self) -> String {
        let (mut out, mut worst) = (String::new(), Browsability::Bounded);
        Printer { plan: self, out: &mut out, worst: &mut worst }.answer(0);
        out + &match worst {
            Browsability::Bounded => {
                "\nbounded: each move takes a fixed number of moves in the sources\n".into()
            }
            Browsability::Browsable(why) => format!("\nbrowsable: {why}\n"),
            Browsability::Unbrowsable(why) => format!("\nunbrowsable: {why}\n"),
        }
    }
}

fn reads_a_source(pipeline: &Pipeline) -> bool {
    pipeline.iter().any(|operator| match &**operator {
        Operator::Source { .. } | Operator::Join(_) => true,
        Operator::Union(branches) => branches.iter().any(reads_a_source),
        _ => false,
    })
}

impl Printer<'_> {
    fn line(&mut self, depth: usize, text: &str) {
        let _ = writeln!(self.out, "{:1$}{text}", "", 2 * depth);
    }

    fn note(&mut self, class: fn(String) -> Browsability, operator: &str, why: &str) {
        self.keep_worse(class(format!("`{operator}` {why}")));
    }

    /// Keeps the first reason for the worst class.
    fn keep_worse(&mut self, found: Browsability) {
        if std::mem::discriminant(&found) != std::mem::discriminant(self.worst)
            && found > *self.worst
        {
            *self.worst = found;
        }
    }

    fn name(&self, variable: Var) -> &str {
        self.plan.variables.name(variable)
    }

    fn names(&self, variables: &[Var]) -> String {
        variables.iter().map(|&it| self.name(it)).collect::<Vec<_>>().join(", ")
    }

    fn term(&self, term: &Term) -> String {
        match term {
            Term::Variable(variable) => self.name(*variable).to_owned(),
            Term::Text(text) => format!("'{}'", text.replace('\'', "''")),
            Term::Number(number) => number.to_string(),
        }
    }

    fn test(&self, test: &Condition) -> String {
        let all = |all: &Vec<Condition>| {
            all.iter().map(|it| self.test(it)).collect::<Vec<_>>().join(" AND ")
        };
        match test {
            Condition::Compare(a, how, b) => {
                let symbol = match how {
                    Comparison::Equal => "=",
                    Comparison::NotEqual => "!=",
                    Comparison::Less => "<",
                    Comparison::LessOrEqual => "<=",
                    Comparison::Greater => ">",
                    Comparison::GreaterOrEqual => ">=",
                };
                format!("{} {symbol} {}", self.term(a), self.term(b))
            }
            Condition::Or(branches) => {
                format!("({})", branches.iter().map(all).collect::<Vec<_>>().join(" OR "))
            }
            Condition::Not(inner) => format!("NOT ({})", all(inner)),
            Condition::Reach(..) => String::new(),
        }
    }

    fn answer(&mut self, depth: usize) {
        let plan = self.plan;
        self.line(depth, "tupleDestroy");
        // A reason in the pipeline is the more telling one, so the template's comes second.
        let mut of_template = Browsability::Bounded;
        Printer { plan, out: self.out, worst: &mut of_template }.element(
            &plan.construct,
            depth + 1,
            true,
        );
        self.line(depth + 1, "over");
        self.pipeline(&plan.pipeline, depth + 2);
        self.keep_worse(of_template);
    }

    fn element(&mut self, element: &Element, depth: usize, is_outermost: bool) {
        let mut text = format!("createElement {}", self.term(&element.name).trim_matches('\''));
        for (name, value) in &element.attributes {
            text += &format!(" {name}={}", self.term(value));
        }
        self.line(depth, &text);
        let has_several = element.content.len() > 1;
        if has_several {
            self.line(depth + 1, "concatenate");
        }
        for item in &element.content {
            self.item(item, depth + 1 + usize::from(has_several), is_outermost);
        }
    }

    fn item(&mut self, item: &Item, depth: usize, is_outermost: bool) {
        match item {
            Item::Term(term) => self.line(depth, &self.term(term)),
            Item::Element(element) => self.element(element, depth, is_outermost),
            Item::Group(group) => {
                self.group(group, depth, is_outermost);
                self.item(&group.item, depth + 1, false);
            }
        }
    }

    fn group(&mut self, group: &Group, depth: usize, is_outermost: bool) {
        let text = format!("groupBy {{{}}}", self.names(&group.variables));
        self.line(
            depth,
            &format!("{text}{}", if group.is_contiguous { "  (streams)" } else { "" }),
        );
        let needs_all = !group.is_contiguous && group.runs_by.is_empty();
        if needs_all && is_outermost && !group.item.groups().is_empty() {
            self.note(Browsability::Unbrowsable, &text, "must read all its input to end a group");
        } else if !group.is_contiguous && !self.is_plain_union() {
            self.note(Browsability::Browsable, &text, "passes over any number of repeats");
        }
    }

    /// Whether the plan only puts different sources one after the other, so that no element repeats.
    fn is_plain_union(&self) -> bool {
        let [only] = &self.plan.pipeline[..] else { return false };
        let Operator::Union(branches) = &**only else { return false };
        let mut names = Vec::new();
        branches.iter().flatten().all(|operator| match &**operator {
            Operator::Source { name, .. } => {
                names.push(name);
                !names[..names.len() - 1].contains(&name)
            }
            Operator::Descendants(step) => step.path.ends_in_elements(),
            other => matches!(other, Operator::Project(_)),
        })
    }

    /// Each operator reads from the one below it.
    fn pipeline(&mut self, pipeline: &Pipeline, depth: usize) {
        for (index, operator) in pipeline.iter().enumerate().rev() {
            let text = self.operator(operator);
            self.line(depth, &text);
            let text = text.split("  (").next().unwrap_or_default();
            match &**operator {
                Operator::Source { origin: Origin::Query(plan), .. } => {
                    Printer { plan, out: self.out, worst: self.worst }.answer(depth + 1);
                }
                Operator::Source { .. } | Operator::Project(_) => {}
                Operator::Descendants(step) => {
                    let before = index.checked_sub(1).map(|before| &*pipeline[before]);
                    let is_at_top = matches!(before, Some(Operator::Source { .. }));
                    if !is_at_top || step.path.plain().is_none_or(|labels| labels.len() > 2) {
                        self.note(Browsability::Browsable, text, "may search far for a match");
                    }
                }
                Operator::Select(_) => {
                    self.note(Browsability::Browsable, text, "may drop any number of bindings")
                }
                Operator::Join(join) => {
                    let why = "may read all of its right side, unless the source can look a key up";
                    self.note(Browsability::Browsable, text, why);
                    self.pipeline(&join.right, depth + 1);
                }
                Operator::Union(branches) => {
                    for branch in branches {
                        self.line(depth + 1, "branch");
                        self.pipeline(branch, depth + 2);
                    }
                }
                Operator::Difference(excluded) => {
                    if reads_a_source(excluded) {
                        let why =
                            "must read all that it subtracts, unless the source can look a key up";
                        self.note(Browsability::Unbrowsable, text, why);
                    }
                    self.note(Browsability::Browsable, text, "may drop any number of bindings");
                    self.pipeline(excluded, depth + 1);
                }
                Operator::OrderBy(..) => {
                    self.note(
                        Browsability::Unbrowsable,
                        text,
                        "must read all its input before the first answer",
                    );
                }
            }
        }
    }

    fn operator(&self, operator: &Operator) -> String {
        match operator {
            Operator::Source { name, to, .. } => format!("source {name} → {}", self.name(*to)),
            Operator::Descendants(step) => {
                let asked = |path: &[String], value: &str| match path {
                    [] => format!("  (asks for . = {value})"),
                    _ => format!("  (asks for {} = {value})", path.join(".")),
                };
                let (from, to) = (self.name(step.from), self.name(step.to));
                let mut text = format!("getDescendants {from} {} → {to}", step.path.text);
                text.extend(
                    step.equalities.iter().map(|it| asked(&it.path, &format!("'{}'", it.value))),
                );
                text.extend(step.lookup.iter().map(|it| asked(&it.path, self.name(it.key))));
                text
            }
            Operator::Select(test) => format!("select {}", self.test(test)),
            Operator::Project(variables) => format!("project {}", self.names(variables)),
            Operator::Join(join) => match join.keys {
                Some((left, right)) => format!("join {} = {}", self.name(left), self.name(right)),
                None => "join".to_owned(),
            },
            Operator::Union(_) => "union".to_owned(),
            Operator::Difference(_) => "difference".to_owned(),
            Operator::OrderBy(keys, _) => {
                let key = |&(it, descends): &(Var, bool)| {
                    format!("{}{}", self.name(it), if descends { " DESC" } else { "" })
                };
                format!("orderBy {}", keys.iter().map(key).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

//! Compares what each block can emit with its element's declaration.
//!
//! The rules of a block run on the content model's automaton, on all states at once:
//!
//! ```text
//! <!ELEMENT country (name, population+)>      {start}
//! name = …;                                   {after name}
//! population <- …;                            {after name, after population}
//! ```
//!
//! A rule that fails in every state is an error. A failure in only some, or an end in a state that
//! does not accept (here: no row), calls for a guard.

use std::collections::{BTreeSet, HashSet};

use super::{Action, Body, Findings, Rule, Source, Sql, Syntax, Value, Variable, hints};
use crate::dtd::{
    AttributeDecl, AttributeDefault, AttributeKind, Automaton, Content, Dtd, ElementDecl,
};
use crate::{Error, Result};

type States = BTreeSet<u32>;

struct Checker<'a> {
    source: &'a Source,
    syntax: &'a Syntax,
    dtd: &'a Dtd,
    findings: Findings,
    /// The elements whose top-level block some rule uses.
    used: HashSet<&'a str>,
    ambiguous: HashSet<&'a str>,
}

/// One element's block, while its rules are run.
struct Run<'a> {
    element: &'a ElementDecl,
    may_fail: bool,
}

pub fn check(source: &Source, syntax: &Syntax, dtd: &Dtd) -> Result<Findings> {
    let mut checker = Checker {
        source,
        syntax,
        dtd,
        findings: Findings::default(),
        used: HashSet::new(),
        ambiguous: HashSet::new(),
    };
    let parameters: Vec<&str> =
        syntax.parameters.iter().map(|parameter| parameter.name.as_str()).collect();
    checker.check_child(&syntax.root.text, None, syntax.root.at)?;
    for (element, body) in &syntax.blocks {
        checker.check_block(checker.declaration(element, body.at)?, body)?;
        checker.check_nested(body, &[&parameters[..], &[element]].concat())?;
    }
    for (element, body) in &syntax.blocks {
        if !checker.used.contains(element.as_str()) {
            checker
                .findings
                .warnings
                .push(source.error(body.at, format!("no rule uses the block of <{element}>")));
        }
    }
    checker.findings.guards.sort();
    checker.findings.guards.dedup();
    Ok(checker.findings)
}

impl<'a> Checker<'a> {
    fn declaration(&self, name: &str, at: usize) -> Result<&'a ElementDecl> {
        self.dtd.element(name).ok_or_else(|| {
            let error = self.source.error(at, format!("the DTD declares no element <{name}>"));
            error.suggest(name, self.dtd.elements().map(|element| element.name.as_str()))
        })
    }

    /// Checks the variables and the blocks of all rules under `body`.
    fn check_nested(&mut self, body: &'a Body, scope: &[&'a str]) -> Result<()> {
        for rule in &body.rules {
            for sql in rule.sql() {
                if let Some(unknown) =
                    sql.variables().find(|used| !scope.contains(&used.name.as_str()))
                {
                    return Err(self.unknown_variable(unknown, scope));
                }
                self.findings.warnings.extend(hints::unstable_orders(sql, self.source));
            }
            if let Action::Each { element, block, .. } | Action::One { element, block, .. } =
                &rule.action
            {
                self.check_child(element, block.as_ref(), rule.at)?;
            }
            let (bound, bodies) = rule.bodies();
            for inner in bodies {
                self.check_nested(inner, &[scope, bound.as_slice()].concat())?;
            }
        }
        Ok(())
    }

    fn unknown_variable(&self, unknown: &Variable, scope: &[&str]) -> Error {
        let (used, at) = (Variable::spell(&unknown.name), unknown.at);
        let known: Vec<String> = scope.iter().map(|name| Variable::spell(name)).collect();
        let error = self.source.error(at, format!("there is no variable `{used}` here"));
        let error = error.note(format!("in scope: {}", known.join(", ")));
        let unquoted = scope.iter().filter(|name| self.source.text[at + 1..].starts_with(**name));
        match unquoted.filter(|name| name.len() > unknown.name.len()).max() {
            Some(name) => error.help(format!("quote the name: `{}`", Variable::spell(name))),
            None => error.suggest(&used, known.iter().map(String::as_str)),
        }
    }

    fn check_child(&mut self, name: &'a str, block: Option<&Body>, at: usize) -> Result<()> {
        let element = self.declaration(name, at)?;
        match block {
            Some(body) => self.check_block(element, body),
            None if self.syntax.block(name).is_some() => {
                self.used.insert(name);
                Ok(())
            }
            None => (self.check_block(element, &Body { at, ..Body::default() }))
                .map_err(|error| error.help(format!("write a block `{name} {{ … }}`"))),
        }
    }

    fn check_block(&mut self, element: &'a ElementDecl, body: &Body) -> Result<()> {
        let checked = self.check_content_and_attributes(element, body);
        checked.map_err(|error| hints::missing_semicolon(error, body, self.source, self.dtd))
    }

    fn check_content_and_attributes(
        &mut self,
        element: &'a ElementDecl,
        body: &Body,
    ) -> Result<()> {
        if !element.is_deterministic() && self.ambiguous.insert(&element.name) {
            let message = format!("the content model of <{}> is not deterministic", element.name);
            let warning = Error::input(message).at(element.place.clone());
            self.findings.warnings.push(warning.note("some validators refuse such a DTD"));
        }
        let mut run = Run { element, may_fail: false };
        let ends = self.run_body(&mut run, body, States::from([Automaton::START]))?;
        let accepts = |state: &u32| element.automaton.accepts(*state);
        if !ends.iter().any(accepts) {
            let message = format!(
                "<{}> is incomplete: {} must follow",
                element.name,
                expected(element, &ends)
            );
            return Err(self.misfit(element, body.at, message));
        }
        if run.may_fail || !ends.iter().all(accepts) {
            self.findings.guarded_bodies.insert(body.at);
            let guard = format!("the children of <{}> match {}", element.name, element.content);
            self.findings.guards.push((body.at, guard));
        }
        let given = self.check_attributes(element, body)?;
        let required =
            element.attributes.iter().filter(|it| matches!(it.default, AttributeDefault::Required));
        for AttributeDecl { name, .. } in required {
            let subject = &element.name;
            if !given.contains(name) {
                let message =
                    format!("<{subject}> requires the attribute `{name}`, but no rule gives it");
                return Err(self
                    .source
                    .error(body.at, message)
                    .help(format!("add `@{name} = …;`")));
            } else if !always_sets(body, name) {
                self.findings.guards.push((body.at, format!("`{name}` of <{subject}> is set")));
            }
        }
        Ok(())
    }

    fn misfit(&self, element: &ElementDecl, at: usize, message: String) -> Error {
        self.source
            .error(at, message)
            .note(format!("the DTD says <!ELEMENT {} {}>", element.name, element.content))
    }

    fn run_body(&self, run: &mut Run<'_>, body: &Body, states: States) -> Result<States> {
        body.rules.iter().try_fold(states, |states, rule| self.run_rule(run, rule, states))
    }

    fn run_rule(&self, run: &mut Run<'_>, rule: &Rule, states: States) -> Result<States> {
        match &rule.action {
            Action::One { element, optional, value, .. } => {
                let after = self.run_child(run, element, rule.at, &states)?;
                let never_null = matches!(value, Value::Expression(sql) if literal(sql).is_some());
                Ok(if *optional && !never_null { &after | &states } else { after })
            }
            Action::Each { element, .. } => {
                repeat(states, |from| self.run_child(run, element, rule.at, from))
            }
            Action::For { body, .. } => {
                repeat(states, |from| self.run_body(run, body, from.clone()))
            }
            Action::If { .. } => {
                rule.bodies().1.into_iter().try_fold(States::new(), |ends, branch| {
                    Ok(&ends | &self.run_body(run, branch, states.clone())?)
                })
            }
            Action::Text(_)
                if matches!(run.element.content, Content::Empty | Content::Children(_)) =>
            {
                Err(self.misfit(
                    run.element,
                    rule.at,
                    format!("<{}> cannot hold text", run.element.name),
                ))
            }
            Action::Text(_) | Action::Attribute { .. } => Ok(states),
        }
    }

    fn run_child(
        &self,
        run: &mut Run<'_>,
        child: &str,
        at: usize,
        states: &States,
    ) -> Result<States> {
        self.declaration(child, at)?;
        let next: Vec<_> =
            states.iter().map(|&state| run.element.automaton.next(state, child)).collect();
        run.may_fail |= next.contains(&None);
        let next: States = next.into_iter().flatten().collect();
        if next.is_empty() {
            let (parent, wanted) = (&run.element.name, expected(run.element, states));
            let message =
                format!("<{child}> cannot stand here in <{parent}>, where {wanted} can follow");
            return Err(self.misfit(run.element, at, message));
        }
        Ok(next)
    }

    /// Gives the names of the attributes that `body` may set.
    fn check_attributes(&mut self, element: &ElementDecl, body: &Body) -> Result<BTreeSet<String>> {
        let mut given = BTreeSet::new();
        for rule in &body.rules {
            let mut here = BTreeSet::new();
            match &rule.action {
                Action::Attribute { name, value } => {
                    self.check_attribute(element, name, value, rule.at)?;
                    here.insert(name.clone());
                }
                Action::If { .. } | Action::For { .. } => {
                    for inner in rule.bodies().1 {
                        here.extend(self.check_attributes(element, inner)?);
                    }
                }
                _ => {}
            }
            let repeated = match rule.action {
                Action::For { .. } => here.first(),
                _ => here.intersection(&given).next(),
            };
            if let Some(name) = repeated {
                return Err(self
                    .source
                    .error(rule.at, format!("this could set the attribute `{name}` twice")));
            }
            given.extend(here);
        }
        Ok(given)
    }

    fn check_attribute(
        &mut self,
        element: &ElementDecl,
        name: &str,
        value: &Sql,
        at: usize,
    ) -> Result<()> {
        let Some(attribute) = element.attributes.iter().find(|declared| declared.name == name)
        else {
            let error = self.source.error(
                at,
                format!("the DTD declares no attribute `{name}` for <{}>", element.name),
            );
            return Err(error
                .suggest(name, element.attributes.iter().map(|declared| declared.name.as_str())));
        };
        let subject = format!("`{name}` of <{}>", element.name);
        let constant = literal(value);
        if let Some((text, Err(fault))) =
            constant.as_ref().map(|text| (text, attribute.check(text, self.dtd)))
        {
            return Err(self
                .source
                .error(at, format!("the attribute {subject} cannot be '{text}', which {fault}")));
        }
        let mut guard = |what: &str| self.findings.guards.push((at, format!("{subject} {what}")));
        match attribute.kind {
            AttributeKind::Id => guard("is a name, and unique in the document"),
            AttributeKind::Idref | AttributeKind::Idrefs => {
                guard("refers to an ID in the document")
            }
            _ if constant.is_some() => {}
            _ if matches!(attribute.default, AttributeDefault::Fixed(_)) => {
                guard("has its #FIXED value")
            }
            AttributeKind::Cdata => {}
            _ => guard("has a value that its type allows"),
        }
        if constant.is_none() && matches!(attribute.default, AttributeDefault::Required) {
            guard("is not NULL");
        }
        Ok(())
    }
}

fn always_sets(body: &Body, attribute: &str) -> bool {
    body.rules.iter().any(|rule| match &rule.action {
        Action::Attribute { name, .. } => name == attribute,
        Action::If { .. } => rule.bodies().1.iter().all(|branch| always_sets(branch, attribute)),
        _ => false,
    })
}

/// The states after any number of rounds, none included.
fn repeat(mut states: States, mut round: impl FnMut(&States) -> Result<States>) -> Result<States> {
    loop {
        let wider = &states | &round(&states)?;
        if wider == states {
            return Ok(states);
        }
        states = wider;
    }
}

fn literal(sql: &Sql) -> Option<String> {
    sql.as_token()?.string()
}

fn expected(element: &ElementDecl, states: &States) -> String {
    let names: BTreeSet<&str> =
        states.iter().flat_map(|&state| element.automaton.expected(state)).collect();
    let names: Vec<String> = names.into_iter().map(|name| format!("<{name}>")).collect();
    if names.is_empty() { "no element".to_owned() } else { names.join(" or ") }
}

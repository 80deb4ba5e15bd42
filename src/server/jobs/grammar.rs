//! A grammar as a graph, and edits to it: tried on the data first, then saved and served.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::hash::BuildHasher;
use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Desk;
use crate::delta::Maintained;
use crate::grammar::{Action, Body, Rule};
use crate::output::Output;
use crate::server::history::Mark;
use crate::server::keeper::Keeper;
use crate::server::read::nodes::{Describer, root_of};
use crate::server::reply::{Refusal, Reply, describe, json, json_within};
use crate::view::Document;
use crate::view::document::Placed;
use crate::view::pool::ROOT;
use crate::{Grammar, Result, View, xml};

const SAMPLES: usize = 3;

/// Tells one text of the file from another.
fn revision(text: &str) -> String {
    format!("{:016x}", foldhash::quality::FixedState::with_seed(0).hash_one(text))
}

struct Graph<'a> {
    text: &'a str,
    elements: BTreeSet<&'a str>,
    edges: Vec<Value>,
}

impl<'a> Graph<'a> {
    /// In code points, which every language can count.
    fn span(&self, at: usize, end: usize) -> Value {
        let start = self.text[..at].chars().count();
        json!({"start": start, "end": start + self.text[at..end].trim_end().chars().count()})
    }

    /// A rule under a `for` or an `if` is edited together with that, which is `around` it.
    fn add(&mut self, parent: &'a str, body: &'a Body, around: Option<&Rule>) {
        for rule in &body.rules {
            let whole = around.unwrap_or(rule);
            let (child, kind) = match &rule.action {
                Action::Each { element, .. } => (element, "many"),
                Action::One { element, optional, .. } => match whole.action {
                    Action::For { .. } => (element, "many"),
                    _ => (element, if *optional || around.is_some() { "optional" } else { "one" }),
                },
                _ => {
                    rule.bodies()
                        .1
                        .into_iter()
                        .for_each(|inner| self.add(parent, inner, Some(whole)));
                    continue;
                }
            };
            self.elements.insert(child);
            self.edges.push(json!({"from": parent, "to": child, "kind": kind, "span": self.span(whole.at, whole.end)}));
            rule.bodies().1.into_iter().for_each(|block| self.add(child, block, None));
        }
    }
}

fn graph_of(grammar: &Grammar) -> Value {
    let checked = grammar.checked();
    let (text, syntax) = (&checked.source.text, &checked.syntax);
    let mut graph =
        Graph { text, elements: BTreeSet::from([&*syntax.root.text]), edges: Vec::new() };
    for (element, body) in &syntax.blocks {
        graph.elements.insert(element);
        graph.add(element, body, None);
    }
    let elements = graph.elements.iter().map(|&name| {
        let model = checked.dtd.element(name).map(|it| it.content.to_string());
        json!({"name": name, "model": model, "span": syntax.block(name).map(|it| graph.span(it.at, it.end))})
    });
    json!({
        "file": checked.source.file, "text": text, "revision": revision(text), "root": syntax.root.text,
        "elements": elements.collect::<Value>(), "edges": graph.edges,
    })
}

impl Desk {
    fn grammar(&self, keeper: &Keeper, text: String) -> Result<Grammar> {
        let served = keeper.view().program.grammar.clone();
        Grammar::of_text(&keeper.path, text, &self.access, Some(&served.checked().syntax.dtd.text))
    }

    /// The view that `text` would give, and its document as of now.
    fn try_grammar(&self, keeper: &Keeper, text: String) -> Result<(Maintained, Document)> {
        let (grammar, View { database, mut options, .. }) =
            (self.grammar(keeper, text)?, keeper.view());
        let declared = &grammar.checked().syntax.parameters;
        options.parameters.retain(|(name, _)| declared.iter().any(|it| it.name == *name));
        let maintained = Maintained::new(View::new(&database, &grammar, &options)?)?;
        let mut connection = database.connection()?;
        let document = database
            .within(self.site.limits.statement, &mut connection, |it| maintained.compute(it))?;
        Ok((maintained, document))
    }
}

/// The file as it is on the disk, so that an edit builds on what was changed by hand.
pub async fn show(State(desk): State<Arc<Desk>>, Path(name): Path<String>) -> Reply {
    let (keeper, site) = (desk.keeper(&name)?, desk.site.clone());
    site.run(move |_| {
        let served = keeper.view().program.grammar.clone();
        let stored = xml::read_text(&keeper.path).and_then(|text| desk.grammar(&keeper, text));
        let mut graph = graph_of(stored.as_ref().unwrap_or(&served));
        graph["served"] = (graph["text"] == *served.checked().source.text).into();
        Ok(json(graph))
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preview {
    text: String,
    /// What to show samples of, and the child that they should have if any do.
    element: Option<String>,
    child: Option<String>,
}

/// The elements nearest to the root that `wanted` names.
fn samples<'a>(document: &'a Document, wanted: &Preview) -> Vec<Placed<'a>> {
    let (mut waiting, mut seen) = (VecDeque::from_iter(root_of(document)), HashSet::new());
    let (mut fitting, mut others) = (Vec::new(), Vec::new());
    while let Some(placed) = waiting.pop_front().filter(|_| fitting.len() < SAMPLES) {
        let mut has_child = wanted.child.is_none();
        document.visit_children(placed, &mut |child: Placed<'a>| {
            has_child |= wanted.child.as_ref() == Some(&child.element.name);
            waiting.extend(
                seen.insert((child.row, std::ptr::from_ref(child.element))).then_some(child),
            );
        });
        match &wanted.element {
            None => return vec![placed],
            Some(name) if *name != placed.element.name => {}
            Some(_) if has_child => fitting.push(placed),
            Some(_) => others.extend((others.len() < SAMPLES).then_some(placed)),
        }
    }
    if fitting.is_empty() { others } else { fitting }
}

pub async fn preview(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Preview>,
) -> Reply {
    let (keeper, site) = (desk.keeper(&name)?, desk.site.clone());
    site.run(move |_| {
        let started = Instant::now();
        let (Maintained { view, grammar, .. }, document) = desk.try_grammar(&keeper, asked.text.clone())?;
        let warnings = [view.program.grammar.checked().findings.warnings.clone(), grammar.warnings(&view.program)].concat();
        let describer = Describer::new(&document, 6);
        let samples = samples(&document, &asked).into_iter().map(|placed| describer.element(placed, 0, 2));
        let answer = json!({
            "document_bytes": document.node(ROOT).size as u64, "ms": started.elapsed().as_millis() as u64,
            "warnings": warnings.iter().map(describe).collect::<Value>(), "samples": samples.collect::<Value>(),
        });
        json_within(desk.site.limits.result, &answer)
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Save {
    text: String,
    /// The revision that was edited.
    revision: String,
}

pub async fn save(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Save>,
) -> Reply {
    let ((keeper, turn), site) = (desk.turn(&name).await?, desk.site.clone());
    site.run(move |_| {
        let (view, _turn) = (desk.try_grammar(&keeper, asked.text.clone())?.0.view, turn);
        if revision(&xml::read_text(&keeper.path)?) != asked.revision {
            let message = format!("{} has changed since it was read", keeper.path.display());
            return Err(Refusal::new(StatusCode::CONFLICT, message)
                .help("read it again, and redo the edit"));
        }
        let mut file = Output::open(Some(&keeper.path))?;
        file.write_all(asked.text.as_bytes()).map_err(crate::Error::from)?;
        let mut graph = graph_of(&view.program.grammar);
        file.finish(true)?;
        keeper
            .replace_view(view)
            .map_err(|error| error.note("the file was saved, but is not served yet"))?;
        (graph["served"], graph["id"]) =
            (true.into(), keeper.catch_up().map(|it| Mark::of(&it).to_string()).into());
        Ok(json(graph))
    })
    .await
}

//! The jobs that read a served view as their source.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;

use super::Desk;
use super::schemas::{Given, Scratch, check_comparable};
use crate::exchange::{Exchange, Nulls};
use crate::matching::Verdicts;
use crate::matching::ask::{AskOptions, Question, Twig};
use crate::matching::blocks::{BlockOptions, BlockTree};
use crate::matching::rank::Method;
use crate::server::history::Mark;
use crate::server::read::nodes::at_most;
use crate::server::read::xpath::Timed;
use crate::server::reply::{Refusal, Reply, capped, describe, json_within};
use crate::{Correspondences, Matcher, PossibleMappings};

const MOST_EXCHANGED_NODES: usize = 5_000_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    /// In the vocabulary of `to`.
    expr: String,
    to: Given,
    pairs: Option<String>,
    mappings: Option<usize>,
    top: Option<usize>,
    #[serde(default)]
    text: bool,
}

pub async fn ask(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Ask>,
) -> Reply {
    let (site, version) = (desk.site.clone(), desk.site.shelf(&name)?.current()?);
    let (count, top) =
        (at_most("mappings", asked.mappings, 100, 10_000)?, at_most("top", asked.top, 100, 1_000)?);
    site.run_apart(move |allowance| {
        let mut twig = Twig::parse(&asked.expr, "expr")?;
        twig.wants_text |= asked.text;
        let from = Given { text: None, view: Some(name), root: None }.load(&desk, "the view")?;
        let to = asked.to.load(&desk, "to")?;
        let mut pairs = match asked.pairs {
            Some(text) => Correspondences::parse_named(&text, "pairs")?,
            None => check_comparable(&from, &to)
                .and_then(|()| Matcher::default().propose(&from, &to))?,
        };
        pairs.standardize(&from, &to)?;
        let mappings = PossibleMappings::ranked(
            &pairs,
            &Verdicts::default(),
            count.max(1),
            Method::default(),
        )?;
        let blocks = BlockTree::new(&mappings, &from, &to, BlockOptions::default())?;
        let question = Question::new(&twig, &blocks)?;
        let options = AskOptions { top: Some(top.max(1)), ..AskOptions::default() };
        let (answers, _) = question.ask(&Timed::new(&version.document, allowance), options)?;
        let warnings: Vec<_> = question.warnings().iter().map(describe).collect();
        let mark = Mark::of(&version).to_string();
        let answer = json!({"version": mark, "answers": answers, "warnings": warnings});
        json_within(desk.site.limits.result, &answer)
    })
    .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    setting: String,
    /// The DTDs that it names. The view's own is there as `source.dtd`.
    #[serde(default)]
    files: BTreeMap<String, String>,
    nulls: Option<String>,
}

pub async fn exchange(
    State(desk): State<Arc<Desk>>,
    Path(name): Path<String>,
    Json(asked): Json<Setting>,
) -> Reply {
    let (shelf, limit) = (desk.site.shelf(&name)?, desk.site.limits.result);
    let nulls = match asked.nulls.as_deref() {
        None | Some("label") => Nulls::Label,
        Some("omit") => Nulls::Omit,
        Some("empty") => Nulls::Empty,
        Some(_) => return Err(Refusal::bad("`nulls` is label, omit or empty")),
    };
    let version = shelf.current()?;
    let job = move |_: &_| {
        let scratch = Scratch::new()?;
        let mut files = vec![scratch.write("source.dtd", version.document.layout.dtd.as_bytes())?];
        for (name, text) in &asked.files {
            files.push(scratch.write(name, text.as_bytes())?);
        }
        let loaded =
            Exchange::load_among(&scratch.write("setting", asked.setting.as_bytes())?, &files);
        let solved = loaded.and_then(|it| {
            it.nulls(nulls).max_nodes(MOST_EXCHANGED_NODES).version(&version)?.solve()
        });
        let solution = solved.map_err(|error| scratch.blame(error))?;
        let document = capped(limit, |out| solution.write_to(out).map(drop))?;
        Ok(([("content-type", "application/xml; charset=utf-8")], document).into_response())
    };
    desk.site.run_apart(job).await
}

//! Schemas that come in a request, and correspondences between two of them.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::Desk;
use crate::matching::Verdicts;
use crate::matching::rank::Method;
use crate::schema::Node;
use crate::server::reply::{Refusal, Reply, json_within};
use crate::{Correspondences, Error, ErrorKind, Matcher, PossibleMappings, Result, Schema};

/// Matching cannot be stopped once it has begun, so its size has to bound its time.
const MOST_COMPARISONS: usize = 10_000_000;

/// A folder for a request's files. Loaders read nothing outside the folder of their file.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::Builder::new().prefix("pleach-").tempdir()?))
    }

    pub fn write(&self, name: &str, bytes: &[u8]) -> Result<PathBuf> {
        if name.is_empty() || name.starts_with('.') || name.contains(['/', '\0']) {
            return Err(Error::input(format!("`{name}` is not a plain file name")));
        }
        let path = self.0.path().join(name);
        std::fs::write(&path, bytes)
            .map_err(|cause| Error::input(format!("cannot store `{name}`: {cause}")))?;
        Ok(path)
    }

    /// `error` as it reads to the client, whose fault it is and who knows nothing of this folder.
    pub fn blame(&self, error: Error) -> Error {
        let plain = |text: &str| text.replace(&format!("{}/", self.0.path().display()), "");
        let kind = if error.kind() == ErrorKind::Io { ErrorKind::Input } else { error.kind() };
        let told = error
            .notes()
            .iter()
            .map(|note| plain(note))
            .fold(Error::new(kind, plain(error.message())), Error::note);
        error
            .place()
            .map(|it| crate::error::Place { file: plain(&it.file), ..it.clone() })
            .into_iter()
            .fold(told, Error::at)
    }
}

/// The text of a DTD, an XSD or an XDR schema, or else a view whose DTD is meant.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Given {
    pub text: Option<String>,
    pub view: Option<String>,
    pub root: Option<String>,
}

impl Given {
    /// Messages call it `name`.
    pub fn load(&self, desk: &Desk, name: &str) -> Reply<Schema> {
        let root = self.root.as_deref();
        match (&self.text, &self.view) {
            (Some(text), None) => {
                let scratch = Scratch::new()?;
                let loaded = Schema::load(scratch.write(name, text.as_bytes())?, root);
                Ok(loaded.map_err(|error| scratch.blame(error))?.called(name))
            }
            (None, Some(view)) => {
                let view = desk.keeper(view)?.view();
                let checked = view.program.grammar.checked();
                Ok(Schema::from_dtd(&checked.dtd, root.or(Some(&checked.syntax.root.text)), name)?)
            }
            _ => Err(Refusal::bad(format!("`{name}` needs either `text` or `view`"))),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    from: Given,
    to: Given,
    #[serde(default)]
    confirmed: Vec<(String, String)>,
    #[serde(default)]
    rejected: Vec<(String, String)>,
    #[serde(default)]
    synonyms: String,
}

pub fn check_comparable(from: &Schema, to: &Schema) -> Result<()> {
    let (rows, columns) = (from.nodes().len(), to.nodes().len());
    if rows * columns <= MOST_COMPARISONS {
        return Ok(());
    }
    let message =
        format!("{rows} paths against {columns} are more than {MOST_COMPARISONS} comparisons");
    Err(Error::new(ErrorKind::Limit, message)
        .help("choose roots further down, or run `pleach match`"))
}

fn outline(schema: &Schema) -> Value {
    let nodes = schema.nodes().iter().zip(schema.paths());
    let describe = |(node, path): (&Node, String)| {
        json!({
            "path": path, "depth": node.depth, "repeats": node.repeats, "optional": node.optional,
            "recurs": node.recurs_to.is_some(),
        })
    };
    nodes.map(describe).collect()
}

pub async fn propose(State(desk): State<Arc<Desk>>, Json(asked): Json<Question>) -> Reply {
    let site = desk.site.clone();
    site.run_apart(move |_| json_within(desk.site.limits.result, &answer(&desk, &asked)?)).await
}

fn answer(desk: &Desk, asked: &Question) -> Reply<Value> {
    let (from, to) = (asked.from.load(desk, "from")?, asked.to.load(desk, "to")?);
    check_comparable(&from, &to)?;
    let judged = |pairs: &[(String, String)], name| {
        let lines: String = pairs.iter().map(|(from, to)| format!("{from}\t{to}\n")).collect();
        let mut pairs = Correspondences::parse_named(&lines, name)?;
        pairs.standardize(&from, &to).map(|()| pairs)
    };
    let verdicts = Verdicts::new(
        judged(&asked.confirmed, "confirmed")?,
        judged(&asked.rejected, "rejected")?,
    )?;
    let pairs =
        Matcher::default().synonyms(&asked.synonyms)?.propose_with(&from, &to, &verdicts)?;
    let mappings = PossibleMappings::ranked(&pairs, &verdicts, 1, Method::default())?;
    let best = mappings.iter().map(|(_, best)| best).next().unwrap_or_default();
    let chosen: HashSet<_> = best.iter().map(|(from, to, _)| (from, to)).collect();
    let pair = |(from, to, score)| {
        let is_best = chosen.contains(&(from, to));
        json!({"from": from, "to": to, "score": score, "best": is_best})
    };
    let pairs: Value = pairs.iter().map(pair).collect();
    Ok(json!({"from": outline(&from), "to": outline(&to), "pairs": pairs}))
}

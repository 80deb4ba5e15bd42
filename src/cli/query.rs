//! `pleach query`: runs a mediator query, and writes its answer while it is computed.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::lazy::LazyArgs;
use super::print::{OutputArgs, say};
use super::source::{SourceArgs, is_grammar};
use crate::mediator::{Mediator, open_remote};
use crate::{Result, xml};

/// No source can have this name.
const ANSWER: &str = "";

/// Query views, tables and files together, reading only what the answer needs
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    pleach query homes.xmas --source homesSrc=homes.xml --source schoolsSrc=table:schools\n  \
    pleach query watched.xmas --source go=go.atg --source list=watchlist.xml --limit 10 --stats")]
pub struct Args {
    /// The query (.xmas); `-` is standard input
    query: PathBuf,
    /// An XML file, a grammar (.atg), another query (.xmas), the URL of a served view,
    /// `table:NAME`, or `database:` for all tables
    #[arg(long = "source", short, value_name = "NAME=SOURCE", value_parser = parse_source)]
    sources: Vec<(String, String)>,
    /// Stop after this many children of the answer's root
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Print the plan and its browsability instead of the answer
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    lazy: LazyArgs,
    #[command(flatten)]
    opening: SourceArgs,
}

fn parse_source(text: &str) -> Result<(String, String), &'static str> {
    let parts =
        text.split_once('=').filter(|(name, source)| xml::is_name(name) && !source.is_empty());
    parts.map(|(name, source)| (name.to_owned(), source.to_owned())).ok_or("expected NAME=SOURCE")
}

fn is_query(source: &str) -> bool {
    Path::new(source).extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xmas"))
}

fn add_query(mediator: &mut Mediator, name: &str, path: &Path) -> Result<()> {
    mediator.add_query_from(name, &path.display().to_string(), &xml::read_text(path)?)
}

impl Args {
    pub fn run(self) -> Result<()> {
        let options = self.opening.settings.options();
        let mut mediator =
            Mediator::with_buffer(self.lazy.buffer()).max_memory(options.limits.memory);
        mediator.invalid_chars = options.invalid_chars;
        let (queries, others): (Vec<_>, Vec<_>) =
            self.sources.iter().partition(|it| is_query(&it.1));
        for (name, source) in others.into_iter().chain(queries) {
            self.add_source(&mut mediator, name, source)?;
        }
        add_query(&mut mediator, ANSWER, &self.query)?;
        let mut output = self.output.open()?;
        if self.explain {
            output.write_all(mediator.explain(ANSWER).unwrap_or_default().as_bytes())?;
        } else {
            mediator.root(ANSWER)?.write_start(self.limit.unwrap_or(usize::MAX), &mut output)?;
            output.write_all(b"\n")?;
        }
        output.finish(false)?;
        for (name, _) in self.sources.iter().filter(|_| self.lazy.stats) {
            if let Some(work) = mediator.work(name) {
                let rows = work.rows.map_or(String::new(), |rows| format!(", {rows} rows"));
                say(format!(
                    "{name}: {} navigations, {} fills{rows}",
                    work.navigations, work.fills
                ));
            }
        }
        Ok(())
    }

    fn add_source(&self, mediator: &mut Mediator, name: &str, source: &str) -> Result<()> {
        let (path, database) = (Path::new(source), || self.opening.settings.database.open());
        match source.split_once(':') {
            Some(("table", table)) => mediator.add_table(name, &database()?, table),
            Some(("http" | "https", _)) => {
                let token = std::env::var("PLEACH_TOKEN").ok().filter(|token| !token.is_empty());
                mediator.add_wrapper(name, open_remote(source, token)?)
            }
            Some(("database", "")) => mediator.add_database(name, &database()?),
            _ if is_query(source) => add_query(mediator, name, path),
            _ if is_grammar(path) => mediator.add_view(name, &self.opening.view(path)?),
            _ => mediator.add_reader(name, self.opening.reader(path)?),
        }
    }
}

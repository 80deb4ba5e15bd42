//! `pleach ask`: answers a query under an uncertain mapping.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use super::print::{OutputArgs, say, warn};
use super::schemas::SchemaArgs;
use super::source::{Source, SourceArgs};
use super::verdicts::{VerdictArgs, parse_share};
use crate::matching::ask::{Algorithm, Answer, AskOptions, Question, Twig};
use crate::matching::blocks::{BlockOptions, BlockTree};
use crate::matching::rank::Method;
use crate::{Correspondences, Matcher, PossibleMappings, Result, Schema, xml};

/// Answer a query in TO's vocabulary on a source that has FROM's, with probabilities
///
/// Each line has a probability, a tab and an answer, the most probable first. Without --pairs or
/// --mappings, the schemas are matched as `pleach match` would.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cd examples/matching && pleach ask supplier.xsd buyer.dtd \\\n    \
    --mappings mappings.jsonl order.xml //INVOICE_PARTY//CONTACT_NAME"
)]
pub struct Args {
    #[command(flatten)]
    schemas: SchemaArgs,
    /// An XML file, gzipped or not, or a grammar (.atg) for its live view; `-` is standard input
    #[arg(value_name = "SOURCE")]
    document: PathBuf,
    /// A twig: an XPath of /, //, names, * and @, with predicates
    #[arg(value_name = "EXPR")]
    query: String,
    /// Scored correspondences, whose best mappings are used
    #[arg(long, value_name = "FILE")]
    pairs: Option<PathBuf>,
    /// How many mappings to use
    #[arg(short = 'n', long, value_name = "H", default_value_t = 100)]
    count: usize,
    /// Mappings with their probabilities, as `mapping top` prints them
    #[arg(long, value_name = "FILE", conflicts_with_all = ["pairs", "count"])]
    mappings: Option<PathBuf>,
    #[command(flatten)]
    verdicts: VerdictArgs,
    /// Print only the K most probable answers
    #[arg(long, value_name = "K")]
    top: Option<NonZeroUsize>,
    /// Use only the K most probable of the mappings that have pairs for the query
    #[arg(long, value_name = "K")]
    top_mappings: Option<NonZeroUsize>,
    /// Show the correspondences behind each answer
    #[arg(long)]
    explain: bool,
    /// Answer with the text of elements, even of those that have children
    #[arg(long)]
    text: bool,
    /// Print a line of JSON for each answer
    #[arg(long)]
    json: bool,
    /// Print the work done and the size of the block tree on standard error, as JSON
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    output: OutputArgs,
    /// How much work the mappings share; the answers are the same either way
    #[arg(long, value_enum, default_value_t, help_heading = "Block tree")]
    algorithm: Algorithm,
    /// The least share of the mappings that a block must serve
    #[arg(long, value_name = "SHARE", value_parser = parse_share, help_heading = "Block tree")]
    #[arg(default_value_t = BlockOptions::default().threshold)]
    block_threshold: f64,
    /// The most blocks to keep
    #[arg(long, value_name = "N", help_heading = "Block tree")]
    #[arg(default_value_t = BlockOptions::default().max_blocks)]
    max_blocks: usize,
    #[command(flatten)]
    source: SourceArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut twig = Twig::parse(&self.query, "EXPR")?;
        twig.wants_text |= self.text;
        let (from, to, mappings) = self.possible_mappings()?;
        let mut started = Instant::now();
        let mut lap =
            || std::mem::replace(&mut started, Instant::now()).elapsed().as_secs_f64() * 1e3;

        let options = BlockOptions { threshold: self.block_threshold, max_blocks: self.max_blocks };
        let blocks = BlockTree::new(&mappings, &from, &to, options)?;
        let question = Question::new(&twig, &blocks)?;
        question.warnings().iter().for_each(warn);
        let prepare_ms = lap();

        let source = self.source.open(&self.document)?;
        let read_ms = lap();

        let options = AskOptions {
            algorithm: self.algorithm,
            top: self.top.map(NonZeroUsize::get),
            top_mappings: self.top_mappings.map(NonZeroUsize::get),
            explain: self.explain,
        };
        let (answers, effort) = match &source {
            Source::File(document) => question.ask(&**document, options)?,
            Source::View(document) => question.ask(&document, options)?,
        };
        if self.stats {
            let ms = serde_json::json!({"prepare": prepare_ms, "read": read_ms, "query": lap()});
            say(serde_json::json!({"block_tree": blocks.size(), "work": effort, "ms": ms}));
        }
        self.print(&answers)
    }

    fn possible_mappings(&self) -> Result<(Schema, Schema, PossibleMappings)> {
        let access = self.source.settings.access.access()?;
        if let Some(path) = &self.mappings {
            let mut mappings =
                PossibleMappings::parse(&xml::read_text(path)?, &path.display().to_string())?;
            let (from, to) = self.schemas.load(mappings.pairs.roots(), &access)?;
            mappings.pairs.standardize(&from, &to)?;
            mappings.narrow(&self.verdicts.load(Some((&from, &to)))?)?;
            return Ok((from, to, mappings));
        }
        let given = self.pairs.as_deref().map(Correspondences::load_some).transpose()?;
        let (from, to) = self.schemas.load(given.as_ref().and_then(|it| it.roots()), &access)?;
        let verdicts = self.verdicts.load(Some((&from, &to)))?;
        let mut pairs =
            given.map_or_else(|| Matcher::default().propose_with(&from, &to, &verdicts), Ok)?;
        pairs.standardize(&from, &to)?;
        let mappings = PossibleMappings::ranked(&pairs, &verdicts, self.count, Method::default())?;
        Ok((from, to, mappings))
    }

    fn print(&self, answers: &[Answer]) -> Result<()> {
        let mut output = self.output.open()?;
        for answer in answers {
            if self.json {
                serde_json::to_writer(&mut output, answer).map_err(std::io::Error::from)?;
                writeln!(output)?;
                continue;
            }
            let text = answer.answer.replace('\n', "&#10;").replace('\r', "&#13;");
            writeln!(output, "{}\t{text}", rounded(answer.probability))?;
            for (from, to, probability) in &answer.pairs {
                writeln!(output, "\t{from}\t{to}\t{}", rounded(*probability))?;
            }
        }
        output.finish(false)
    }
}

/// To four significant digits.
fn rounded(probability: f64) -> f64 {
    format!("{probability:.3e}").parse().unwrap_or(probability)
}

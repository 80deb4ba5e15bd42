//! `pleach match`: proposes correspondences between two schemas.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::access::AccessArgs;
use super::print::OutputArgs;
use super::schemas::SchemaArgs;
use super::verdicts::{VerdictArgs, parse_share};
use crate::matching::rank::Method;
use crate::{Matcher, PossibleMappings, Result};

/// Propose scored correspondences between two schemas
///
/// Each line has a path of FROM, a path of TO and a score from 0 to 1, separated by tabs.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    cd examples/matching && pleach match supplier.xsd buyer.dtd --synonyms synonyms.txt --best")]
pub struct Args {
    #[command(flatten)]
    schemas: SchemaArgs,
    /// Terms that mean the same: one group a line, separated by commas or tabs
    #[arg(long, value_name = "FILE")]
    synonyms: Vec<PathBuf>,
    /// Print only the best one-to-one mapping
    #[arg(long)]
    best: bool,
    /// The least score of a pair
    #[arg(long, value_name = "SCORE", value_parser = parse_share, default_value_t = Matcher::THRESHOLD)]
    threshold: f64,
    /// How far a pair may lie below the best pair of either of its paths
    #[arg(long, value_name = "SCORE", value_parser = parse_share, default_value_t = Matcher::MARGIN)]
    margin: f64,
    /// The most pairs that one path may be in [default: 3]
    #[arg(long, value_name = "N")]
    candidates: Option<NonZeroUsize>,
    #[command(flatten)]
    verdicts: VerdictArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let candidates = self.candidates.map_or(Matcher::CANDIDATES, NonZeroUsize::get);
        let matcher = Matcher::default().threshold(self.threshold).margin(self.margin);
        let mut files = self.synonyms.iter();
        let matcher =
            files.try_fold(matcher.candidates(candidates), |it, path| it.synonym_file(path))?;
        let (from, to) = self.schemas.load(None, &self.access.access()?)?;
        let verdicts = self.verdicts.load(Some((&from, &to)))?;
        let mut pairs = matcher.propose_with(&from, &to, &verdicts)?;
        if self.best {
            let mappings = PossibleMappings::ranked(&pairs, &verdicts, 1, Method::default())?;
            pairs = mappings.iter().map(|(_, best)| best).next().unwrap_or_default();
        }
        self.output.write(pairs)
    }
}

//! `pleach mapping top`: the best one-to-one mappings.

use std::path::PathBuf;
use std::time::Instant;

use crate::cli::print::{OutputArgs, say};
use crate::cli::verdicts::VerdictArgs;
use crate::matching::rank::Method;
use crate::{Correspondences, PossibleMappings, Result};

/// Print the best one-to-one mappings among scored pairs, one line of JSON each
///
/// A mapping's score is the sum of its pairs' scores, and its probability is its share of the
/// scores printed.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    cd examples/matching && pleach match supplier.xsd buyer.dtd | pleach mapping top --pairs - -n 5")]
pub struct Args {
    /// The correspondences; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pairs: PathBuf,
    /// How many mappings to print
    #[arg(short = 'n', long, value_name = "H", default_value_t = 10)]
    count: usize,
    #[command(flatten)]
    verdicts: VerdictArgs,
    /// How the mappings are found; their scores are the same either way
    #[arg(long, value_enum, default_value_t, hide_short_help = true)]
    method: Method,
    /// Print the time that the ranking took on standard error, as JSON
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    output: OutputArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (pairs, verdicts) =
            (Correspondences::load_some(&self.pairs)?, self.verdicts.load(None)?);
        let started = Instant::now();
        let mappings = PossibleMappings::ranked(&pairs, &verdicts, self.count, self.method)?;
        if self.stats {
            say(serde_json::json!({"rank_ms": started.elapsed().as_secs_f64() * 1e3}));
        }
        self.output.write(mappings)
    }
}

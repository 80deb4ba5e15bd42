//! `pleach exchange`

use std::path::{Path, PathBuf};

use super::init::relative;
use super::print::{OutputArgs, say};
use super::source::{Source, SourceArgs};
use super::view::ViewSettings;
use crate::dtd::Dtd;
use crate::exchange::{self, Exchange, Nulls};
use crate::{Correspondences, Error, Result, Schema};

/// Restructure documents or views into another DTD, with keys and constraints
#[derive(clap::Args)]
#[command(
    override_usage = "pleach exchange [OPTIONS] <SETTING> <SOURCE>...\n       \
                      pleach exchange --draft <FROM> <TO> --pairs <FILE>",
    after_help = "Example:\n  pleach exchange examples/exchange/writers.xchg examples/exchange/staff.xml --pretty"
)]
pub struct Args {
    /// The dependencies and constraints (.xchg)
    #[arg(required_unless_present = "draft", conflicts_with = "draft")]
    setting: Option<PathBuf>,
    /// XML files, or grammars (.atg) for their live views
    #[arg(value_name = "SOURCE", required_unless_present = "draft")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    /// Indent element-only content
    #[arg(long)]
    pretty: bool,
    /// Write a first setting instead, from a source schema to a target DTD
    #[arg(long, num_args = 2, value_names = ["FROM", "TO"], requires = "pairs")]
    draft: Option<Vec<PathBuf>>,
    /// The correspondences to draft it from
    #[arg(long, value_name = "FILE", requires = "draft")]
    pairs: Option<PathBuf>,
    #[command(flatten)]
    target: TargetArgs,
    #[command(flatten)]
    source: SourceArgs,
}

#[derive(clap::Args)]
pub struct TargetArgs {
    /// How an exchange writes the values that stay unknown
    #[arg(long, value_parser = super::choices::nulls(), default_value = "label")]
    nulls: Nulls,
    /// How many matches an exchange may find, and elements it may make [default: 50000000]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_nodes: Option<usize>,
}

impl TargetArgs {
    pub fn load(&self, setting: &Path, settings: &ViewSettings) -> Result<Exchange> {
        let exchange = Exchange::load_with(setting, &settings.access.access()?)?.nulls(self.nulls);
        Ok(self.max_nodes.into_iter().fold(exchange, Exchange::max_nodes))
    }
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        if let (Some([from, to]), Some(pairs)) = (self.draft.as_deref(), &self.pairs) {
            return self.output.write(self.draft(from, to, pairs)?);
        }
        let mut output = self.output.open()?;
        let setting = self.setting.unwrap_or_default();
        let mut exchange = self.target.load(&setting, &self.source.settings)?.pretty(self.pretty);
        self.source.dtd = self.source.dtd.or(exchange.source_dtd().map(Path::to_owned));
        for path in &self.sources {
            let name = path.display().to_string();
            exchange = match self.source.open(path)? {
                Source::File(document) => exchange.document(&name, *document),
                Source::View(document) => exchange.pool(&name, document),
            };
        }
        let solution = exchange.solve()?;
        solution.write_to(&mut output)?;
        output.finish(false)?;
        say(solution.report());
        Ok(())
    }

    fn draft(&self, from: &Path, to: &Path, pairs: &Path) -> Result<String> {
        let (access, pairs) =
            (self.source.settings.access.access()?, Correspondences::load(pairs)?);
        let roots = pairs.roots().ok_or_else(|| Error::input("there are no correspondences"))?;
        let schemas = (
            Schema::load_with(from, Some(roots.0), &access)?,
            Schema::load_with(to, Some(roots.1), &access)?,
        );
        let line = |side: &str, dtd: &Path| {
            let seen = self.output.path().and_then(|setting| relative(dtd, setting.parent()?));
            format!(
                "{side} dtd '{}';\n",
                seen.as_deref().unwrap_or(dtd).to_string_lossy().replace('\'', "''")
            )
        };
        Dtd::load(to, &access)
            .map_err(|error| error.note("the target of an exchange has to be a DTD"))?;
        let source = Dtd::load(from, &access).map_or(String::new(), |_| line("source", from));
        exchange::draft(&schemas.0, &schemas.1, &pairs, &(source + &line("target", to)))
    }
}

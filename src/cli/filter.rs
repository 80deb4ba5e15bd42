//! `pleach filter`

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::access::AccessArgs;
use super::print::{OutputArgs, complain, warn};
use super::source::read_bytes;
use super::subscriptions;
use crate::dtd::{self, Access, Loader};
use crate::feed::{Filter, Mapping, Strategy, SubscriptionId};
use crate::{Error, Result};

/// Match documents against subscriptions, and print lines of DOC<TAB>name
///
/// A bad subscription or document is reported and left out. The others are matched, and the exit
/// status is 1.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach filter --subscriptions examples/feed/courses.subs \\\n    --mapping examples/feed/reed.map reed.xml"
)]
pub struct Args {
    /// XML files, gzipped or not; `-` is standard input
    #[arg(value_name = "DOC", required = true)]
    documents: Vec<PathBuf>,
    /// One a line: a name, a tab and an XPath, or an XPath alone
    #[arg(long, value_name = "FILE")]
    subscriptions: PathBuf,
    /// Operators that rewrite the documents into the subscriptions' vocabulary
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// How the mapping is applied; the matches are the same
    #[arg(long, value_parser = super::choices::strategy(), default_value = "streaming")]
    strategy: Strategy,
    /// Take entities, default attributes and IDs from this DTD, instead of the one in the DOCTYPE
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mapping = self.mapping.as_ref().map(Mapping::load).transpose()?;
        let (listed, access) = (subscriptions::load(&self.subscriptions)?, self.access.access()?);
        let mut filter = Filter::new(self.strategy);
        let names: HashMap<_, _> =
            listed.accepted.iter().map(|(name, it)| (filter.insert(it), name)).collect();
        let (mut out, mut failed) = (self.output.open()?, 0);
        for document in &self.documents {
            match self.matches(&mut filter, document, mapping.as_ref(), &access) {
                Ok(matched) => {
                    let mut told = HashSet::default();
                    for name in matched.iter().map(|id| names[id]).filter(|&name| told.insert(name))
                    {
                        writeln!(out, "{}\t{name}", document.display())?;
                    }
                    out.flush()?;
                }
                Err(error) => {
                    complain(error);
                    failed += 1;
                }
            }
        }
        out.finish(false)?;
        match failed {
            0 => subscriptions::verdict(&listed),
            _ => Err(Error::input(format!(
                "{failed} of {} documents could not be matched",
                self.documents.len()
            ))),
        }
    }

    fn matches(
        &self,
        filter: &mut Filter,
        document: &Path,
        mapping: Option<&Mapping>,
        access: &Access,
    ) -> Result<Vec<SubscriptionId>> {
        let may_read_twice =
            mapping.is_some() && matches!(self.strategy, Strategy::Intrusive | Strategy::Query);
        let is_pipe = document == Path::new("-") || !document.is_file();
        let kept = (may_read_twice && is_pipe)
            .then(|| read_bytes(document))
            .transpose()?
            .map(Arc::<[u8]>::from);
        let mut warning = None;
        let matched = filter.matches_in(
            &mut |read| {
                let mut reader = match &kept {
                    Some(bytes) => {
                        dtd::open_from(bytes.clone(), document, self.dtd.as_deref(), access)?
                    }
                    None => dtd::open(document, self.dtd.as_deref(), access)?,
                };
                read(&mut reader)?;
                warning = Loader::warning(&reader);
                Ok(())
            },
            mapping,
        );
        warning.iter().for_each(warn);
        matched
    }
}

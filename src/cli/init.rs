//! `pleach init`

use std::path::{Component, Path, PathBuf};

use super::access::AccessArgs;
use super::database::DatabaseArgs;
use super::print::{say, warn, write_whole};
use crate::dtd::Dtd;
use crate::skeleton::{self, TODO, Tables};
use crate::{Error, ErrorKind, Result};

/// Write a first grammar for a DTD, with rules guessed from names and foreign keys
///
/// Where nothing in the database fits, a rule is marked TODO. Without a database, all are.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach init --dtd shop.dtd -o shop.atg")]
pub struct Args {
    /// The DTD that the documents must follow
    #[arg(long, value_name = "FILE")]
    dtd: PathBuf,
    /// The root element [default: the first that no other contains]
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
    /// The grammar to create
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace that file if it exists
    #[arg(long, requires = "output")]
    force: bool,
    #[command(flatten)]
    database: DatabaseArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if let Some(path) = self.output.as_ref().filter(|path| path.is_file() && !self.force) {
            let error = Error::input(format!("{} exists already", path.display()));
            return Err(error.help("choose another name, or give --force"));
        }
        let dtd = Dtd::load(&self.dtd, &self.access.access()?)?;
        let tables = match self.database.open().and_then(|it| Tables::read(&mut it.connection()?)) {
            Err(error) if error.kind() == ErrorKind::Connection => {
                warn(format!("no rule was guessed: {error}"));
                Tables::default()
            }
            tables => tables?,
        };
        let seen_from = |grammar: &PathBuf| relative(&self.dtd, grammar.parent()?);
        let dtd_path = self.output.as_ref().and_then(seen_from).unwrap_or(self.dtd.clone());
        let text =
            skeleton::write(&dtd, &dtd_path.to_string_lossy(), self.root.as_deref(), &tables)?;
        write_whole(self.output.as_deref(), &text)?;
        say(format!("wrote the grammar, with {} marked TODO", text.matches(TODO).count()));
        Ok(())
    }
}

/// The way from `folder` to `file`.
pub fn relative(file: &Path, folder: &Path) -> Option<PathBuf> {
    let real = |folder: &Path| Path::new(".").join(folder).canonicalize().ok();
    let (from, to) = (real(folder)?, real(file.parent()?)?.join(file.file_name()?));
    let shared = from.components().zip(to.components()).take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    Some(up.chain(to.components().skip(shared)).collect())
}

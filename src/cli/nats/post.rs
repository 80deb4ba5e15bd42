//! `pleach post`

use std::path::PathBuf;

use super::{MAIN_ROUTER, NatsArgs};
use crate::cli::print::print_line;
use crate::cli::source::read_bytes;
use crate::delta::random_name;
use crate::{Error, ErrorKind, Result};

/// Hand documents to a router, and print the id of each
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach post examples/feed/reed.xml --publisher reed --nats nats://localhost"
)]
pub struct Args {
    /// XML files; `-` is standard input
    #[arg(value_name = "DOC", required = true)]
    documents: Vec<PathBuf>,
    /// The registered publisher whose mapping applies
    #[arg(long, value_name = "NAME")]
    publisher: Option<String>,
    /// The id of the one document, by which a repeat is known [default: a random one]
    #[arg(long)]
    id: Option<String>,
    /// The router at which they enter
    #[arg(long, value_name = "NAME", default_value = MAIN_ROUTER)]
    router: String,
    #[command(flatten)]
    nats: NatsArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        if self.id.is_some() && self.documents.len() > 1 {
            return Err(Error::new(ErrorKind::Usage, "--id is for one document"));
        }
        let broker = self.nats.connect()?;
        let post = broker.poster(&self.router, self.publisher.as_deref())?;
        for path in &self.documents {
            let id = self.id.clone().unwrap_or_else(random_name);
            post(&id, read_bytes(path)?)
                .map_err(|it| it.help(format!("post {} again with --id {id}", path.display())))?;
            print_line(format_args!("{}\t{id}", path.display()))?;
        }
        Ok(())
    }
}

//! `pleach register`

use std::path::PathBuf;

use super::NatsArgs;
use crate::broker::Registry;
use crate::feed::Mapping;
use crate::{Result, Schema, xml};

/// Tell routers how a publisher's documents read in the subscribers' vocabulary
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  pleach register reed --mapping examples/feed/reed.map --nats nats://localhost"
)]
pub struct Args {
    /// The name that `post --publisher` gives
    publisher: String,
    /// The operators, as `mapping derive` writes them
    #[arg(long, value_name = "FILE")]
    mapping: PathBuf,
    /// The publisher's own schema, which is stored beside them
    #[arg(long, value_name = "FILE")]
    schema: Option<PathBuf>,
    #[command(flatten)]
    nats: NatsArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mapping = Mapping::load(&self.mapping)?;
        let checked = |path: PathBuf| Schema::load(&path, None).and_then(|_| xml::read_text(&path));
        let schema = self.schema.map(checked).transpose()?;
        Registry::open(&self.nats.connect()?)?.register_publisher(&self.publisher, &mapping, schema)
    }
}

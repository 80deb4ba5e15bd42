//! The flags of the commands that navigate lazily.

use super::view::parse_size;
use crate::view::lazy::DEFAULT_BUFFER;

#[derive(clap::Args)]
pub struct LazyArgs {
    /// Say on standard error how much was read from each source
    #[arg(long)]
    pub stats: bool,
    /// How much to keep of what each lazy source has sent [default: 256MB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    buffer: Option<u64>,
}

impl LazyArgs {
    pub fn buffer(&self) -> u64 {
        self.buffer.unwrap_or(DEFAULT_BUFFER)
    }
}

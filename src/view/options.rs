//! What a user may choose about a view, and the limits that keep a runaway one in check.

use super::InvalidChars;
use super::cost::Strategy;
use super::fetch::Budget;
use super::shard::Shard;
use crate::{Error, ErrorKind, Result};

/// How a view is evaluated and written.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) parameters: Vec<(String, String)>,
    pub(crate) unset_parameters_are_null: bool,
    pub(crate) invalid_chars: InvalidChars,
    pub(crate) pretty: bool,
    pub(crate) limits: Limits,
    pub(crate) strategy: Strategy,
    pub(crate) shard: Option<Shard>,
    /// An exported snapshot to publish, in place of a new one.
    pub(crate) snapshot: Option<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub depth: u32,
    pub size: u64,
    pub memory: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { depth: 100_000, size: 1_000_000_000_000, memory: 4_000_000_000 }
    }
}

impl Options {
    /// Sets one of the grammar's parameters, from text that PostgreSQL can read as its type.
    #[must_use]
    pub fn parameter(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.parameters.push((name.into(), value.into()));
        self
    }

    /// Says what to do with characters that XML forbids. By default they are an error.
    #[must_use]
    pub fn invalid_chars(self, invalid_chars: InvalidChars) -> Self {
        Self { invalid_chars, ..self }
    }

    /// Makes [`View::publish`](crate::View::publish) indent element-only content.
    #[must_use]
    pub fn pretty(self, pretty: bool) -> Self {
        Self { pretty, ..self }
    }

    /// Sets how deep elements may nest. The default is 100,000.
    #[must_use]
    pub fn max_depth(mut self, depth: u32) -> Self {
        self.limits.depth = depth;
        self
    }

    /// Sets how many bytes the document may have. The default is 1 TB.
    #[must_use]
    pub fn max_size(mut self, bytes: u64) -> Self {
        self.limits.size = bytes;
        self
    }

    /// Sets how many bytes the pool may take. The default is 4 GB.
    #[must_use]
    pub fn max_memory(mut self, bytes: u64) -> Self {
        self.limits.memory = bytes;
        self
    }

    /// What one window of a streaming publish may add to the pool.
    pub(crate) fn window_budget(&self) -> Budget {
        const BYTES_A_ROW: usize = 160;
        let bytes = (self.limits.memory / 8).min(32 << 20) as usize;
        Budget { bytes, rows: bytes / BYTES_A_ROW }
    }
}

impl Limits {
    pub fn check_depth(&self, depth: u32) -> Result<()> {
        if depth <= self.depth {
            return Ok(());
        }
        let error = Error::new(
            ErrorKind::Limit,
            format!("elements nest deeper than the limit of {}", self.depth),
        );
        Err(error.help(
            "if a rule recurses for ever, give it a condition that ends it; else raise --max-depth",
        ))
    }

    pub fn check_memory(&self, bytes: usize) -> Result<()> {
        if bytes as u64 <= self.memory {
            return Ok(());
        }
        let error = Error::new(
            ErrorKind::Limit,
            format!("the pool grows past the limit of {} bytes", self.memory),
        );
        Err(error.help("if a rule recurses for ever, give it a condition that ends it; else raise --max-memory"))
    }
}

//! The flags for pairs that the user has judged, for every command that ranks mappings.

use std::path::PathBuf;

use crate::matching::Verdicts;
use crate::{Correspondences, Result, Schema};

#[derive(clap::Args)]
pub struct VerdictArgs {
    /// Pairs that are right: every mapping has them
    #[arg(long, value_name = "FILE")]
    confirmed: Option<PathBuf>,
    /// Pairs that are wrong: no mapping has them
    #[arg(long, value_name = "FILE")]
    rejected: Option<PathBuf>,
}

impl VerdictArgs {
    /// With `schemas`, a path that is not in its schema is an error.
    pub fn load(&self, schemas: Option<(&Schema, &Schema)>) -> Result<Verdicts> {
        let load = |path: &Option<PathBuf>| {
            let mut pairs =
                path.as_ref().map(Correspondences::load).transpose()?.unwrap_or_default();
            schemas.map_or(Ok(()), |(from, to)| pairs.standardize(from, to)).map(|()| pairs)
        };
        Verdicts::new(load(&self.confirmed)?, load(&self.rejected)?)
    }
}

pub fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("expected a number from 0 to 1")
}

//! The arguments that name a view, for every command that takes a grammar.

use std::path::PathBuf;

use super::access::AccessArgs;
use super::database::DatabaseArgs;
use crate::view::Limits;
use crate::view::cost::Strategy;
use crate::view::shard::Shard;
use crate::{Grammar, InvalidChars, Options, Result, View};

#[derive(clap::Args)]
pub struct ViewArgs {
    /// The grammar (.atg)
    #[arg(value_name = "GRAMMAR")]
    pub grammar: PathBuf,
    #[command(flatten)]
    pub settings: ViewSettings,
}

#[derive(clap::Args)]
pub struct ViewSettings {
    #[command(flatten)]
    pub database: DatabaseArgs,
    /// Sets a parameter that the grammar declares
    #[arg(long = "param", value_name = "NAME=VALUE", value_parser = parse_parameter)]
    parameters: Vec<(String, String)>,
    /// What to do with characters that XML forbids
    #[arg(long, value_parser = super::choices::invalid_chars(), default_value = "error", value_name = "POLICY")]
    invalid_chars: InvalidChars,
    /// How deep elements may nest [default: 100000]
    #[arg(long, value_name = "N", help_heading = "Limits")]
    max_depth: Option<u32>,
    /// How large the document may be [default: 1TB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    max_size: Option<u64>,
    /// How much memory the pool, or one join or sort of a query, may take [default: 4GB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, help_heading = "Limits")]
    max_memory: Option<u64>,
    /// How rules are run; the document is the same either way
    #[arg(long, value_enum, default_value_t, hide_short_help = true)]
    plan: Strategy,
    #[command(flatten)]
    pub access: AccessArgs,
}

impl ViewArgs {
    pub fn load(&self) -> Result<Grammar> {
        Grammar::load_with(&self.grammar, &self.settings.access.access()?)
    }

    pub fn open(&self) -> Result<View> {
        self.open_shard(None)
    }

    pub fn open_shard(&self, shard: Option<Shard>) -> Result<View> {
        let grammar = self.load()?;
        View::new(
            &self.settings.database.open()?,
            &grammar,
            &Options { shard, ..self.settings.options() },
        )
    }

    /// A view that will not be run, so that its parameters need no values.
    pub fn plan_only(&self, grammar: &Grammar) -> Result<View> {
        let options = Options { unset_parameters_are_null: true, ..self.settings.options() };
        View::new(&self.settings.database.open()?, grammar, &options)
    }
}

impl ViewSettings {
    pub fn options(&self) -> Options {
        let defaults = Limits::default();
        let options = Options {
            parameters: self.parameters.clone(),
            strategy: self.plan,
            ..Options::default()
        };
        (options.invalid_chars(self.invalid_chars))
            .max_depth(self.max_depth.unwrap_or(defaults.depth))
            .max_size(self.max_size.unwrap_or(defaults.size))
            .max_memory(self.max_memory.unwrap_or(defaults.memory))
    }
}

fn parse_parameter(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.trim_start_matches('$').to_owned(), value.to_owned()))
}

/// A number of bytes, such as `500`, `1.5GB` or `64MiB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    text.parse::<bytesize::ByteSize>()
        .map(|size| size.as_u64())
        .map_err(|_| "expected a size such as 500MB".to_owned())
}

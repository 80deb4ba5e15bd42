//! The flags whose values are public enums. Deriving these would tie the library's API to one version of clap.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use crate::exchange::Nulls;
use crate::feed::Strategy;
use crate::{Capture, InvalidChars};

fn one_of<T: Copy + Send + Sync>(
    choices: &'static [(&str, T, &str)],
) -> impl TypedValueParser<Value = T> {
    let values = choices.iter().map(|&(name, _, help)| PossibleValue::new(name).help(help));
    PossibleValuesParser::new(values)
        .try_map(|name| choices.iter().find(|it| it.0 == name).map(|it| it.1).ok_or(name))
}

pub fn capture() -> impl TypedValueParser<Value = Capture> {
    one_of(&[
        ("triggers", Capture::Triggers, "Triggers write to a change log. Needs no superuser"),
        (
            "wal",
            Capture::Wal,
            "Logical decoding. Needs wal_level = logical and the REPLICATION attribute",
        ),
    ])
}

pub fn invalid_chars() -> impl TypedValueParser<Value = InvalidChars> {
    one_of(&[
        ("error", InvalidChars::Error, "Fail, and name the row"),
        ("replace", InvalidChars::Replace, "Write U+FFFD in their place"),
        ("drop", InvalidChars::Drop, "Leave them out"),
    ])
}

pub fn nulls() -> impl TypedValueParser<Value = Nulls> {
    one_of(&[
        ("label", Nulls::Label, "As _:n1, _:n2 and so on"),
        (
            "omit",
            Nulls::Omit,
            "By leaving out the attribute, or an element that holds nothing else",
        ),
        ("empty", Nulls::Empty, "As the empty string"),
    ])
}

pub fn strategy() -> impl TypedValueParser<Value = Strategy> {
    one_of(&[
        ("static", Strategy::Static, "Rewrite the whole document first"),
        ("streaming", Strategy::Streaming, "Rewrite the events between the parser and the index"),
        (
            "intrusive",
            Strategy::Intrusive,
            "Match each subtree as it is read, and rewrite only what was found",
        ),
        ("query", Strategy::Query, "Rewrite the subscriptions for the mapping"),
    ])
}

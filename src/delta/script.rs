//! A user's SQL, as statements that cannot end the transaction around them.

use std::ops::Range;
use std::time::Duration;

use postgres::error::ErrorPosition;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;

use crate::db::Connection;
use crate::grammar::{Source, Sql};
use crate::{Database, Error, Result};

const TRANSACTION_CONTROL: &[&str] =
    &["begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release"];

pub struct Script {
    source: Source,
    statements: Vec<Range<usize>>,
    limit: Option<(Database, Duration)>,
}

impl Script {
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let (source, sql) =
            (Source { file: name.to_owned(), text: text.to_owned() }, Sql::of_text(text));
        if let Some(at) = text.find('\0') {
            return Err(source.error(at, "SQL cannot hold U+0000"));
        }
        let ends = sql
            .top_level()
            .filter(|(_, token)| token.is_symbol(";"))
            .map(|(index, token)| (index, token.at + 1));
        let (mut statements, mut first, mut start) = (Vec::new(), 0, 0);
        for (last, end) in ends.chain([(sql.0.len(), text.len())]) {
            let tokens = &sql.0[first.min(last)..last];
            let controls = match tokens {
                [verb, object, ..]
                    if object.is_word("transaction") && verb.is_any_word(&["prepare", "set"]) =>
                {
                    true
                }
                [verb, ..] => verb.is_any_word(TRANSACTION_CONTROL),
                [] => false,
            };
            if controls {
                let error = source.error(
                    tokens[0].at,
                    format!("{} is not allowed here", tokens[0].text.to_uppercase()),
                );
                return Err(error.help(
                    "leave transaction control out: all the statements run in one transaction",
                ));
            }
            if tokens.first().is_some_and(|verb| verb.is_word("copy"))
                && tokens.iter().any(|it| it.is_any_word(&["stdin", "stdout"]))
            {
                let error =
                    source.error(tokens[0].at, "COPY with STDIN or STDOUT is not allowed here");
                return Err(error.help("use INSERT, or run it with psql while `pleach watch` runs"));
            }
            // What could not be read as tokens goes to PostgreSQL too, which says what is wrong with it.
            statements.extend(
                (!text[start..end].trim().is_empty())
                    .then(|| tokens.first().map_or(start, |it| it.at)..end),
            );
            (first, start) = (last + 1, end);
        }
        Ok(Self { source, statements, limit: None })
    }

    /// Gives it a time limit, and keeps what it does to its session from anyone else.
    pub fn limited(self, database: &Database, limit: Duration) -> Self {
        Self { limit: Some((database.clone(), limit)), ..self }
    }

    pub fn run(&self, connection: &mut Connection) -> Result<()> {
        let Some((database, limit)) = &self.limit else { return self.send(connection) };
        database.within(*limit, connection, |connection| {
            self.send(connection)?;
            Ok(connection.batch_execute("SET CONSTRAINTS ALL IMMEDIATE")?)
        })
    }

    /// Sends each statement by itself, so that PostgreSQL refuses any that was not seen above.
    fn send(&self, connection: &mut Connection) -> Result<()> {
        for range in &self.statements {
            let text = &self.source.text[range.clone()];
            let rows = connection.query_typed_raw(text, std::iter::empty::<(i32, Type)>());
            rows.and_then(FallibleIterator::count).map_err(|cause| {
                let offset = match cause.as_db_error().and_then(|reported| reported.position()) {
                    Some(ErrorPosition::Original(position)) => text
                        .char_indices()
                        .nth(*position as usize - 1)
                        .map_or(text.len(), |(at, _)| at),
                    _ => 0,
                };
                Error::from(cause).at(self.source.place(range.start + offset))
            })?;
        }
        Ok(())
    }
}

//! Spots what is legal in a grammar, but likely not what its author meant.

use super::{Body, Source, Sql};
use crate::Error;
use crate::dtd::Dtd;

const ORDERED_AGGREGATES: &[&str] =
    &["string_agg", "array_agg", "json_agg", "jsonb_agg", "xmlagg", "json_object_agg"];
const ORDERED_WINDOWS: &[&str] =
    &["row_number", "lag", "lead", "first_value", "last_value", "nth_value", "ntile"];

/// Pleach orders a rule's rows, but cannot reach into aggregates, windows and subqueries.
pub fn unstable_orders(sql: &Sql, source: &Source) -> Vec<Error> {
    let has =
        |sql: &Sql, words: &[&str]| sql.top_level().any(|(_, token)| token.is_any_word(words));
    let mut warnings = Vec::new();
    for (index, pair) in sql.0.windows(2).enumerate().filter(|(_, pair)| pair[1].is_symbol("(")) {
        let close = sql.closing(index + 1);
        let inside = sql.slice(index + 2..close);
        let has_window = sql.0.get(close + 2).is_some_and(|open| open.is_symbol("("))
            && sql.0[close + 1].is_word("over");
        let window = has_window.then(|| sql.slice(close + 3..sql.closing(close + 2)));
        let culprit = if window.iter().chain([&inside]).any(|part| has(part, &["order"])) {
            continue;
        } else if pair[0].is_any_word(ORDERED_AGGREGATES)
            || (pair[0].is_any_word(ORDERED_WINDOWS) && has_window)
        {
            format!("`{}`", pair[0].text)
        } else if !inside.starts_a_query() || pair[0].is_word("exists") {
            continue;
        } else if pair[0].is_word("array") {
            "ARRAY(…)".to_owned()
        } else if has(&inside, &["limit", "offset", "fetch"]) {
            "a subquery with LIMIT".to_owned()
        } else {
            continue;
        };
        let message = format!("{culprit} has no ORDER BY, so the same data may give different XML");
        warnings.push(source.error(pair[0].at, message));
    }
    warnings
}

/// Adds advice to an error in `body`, if one of its rules seems to have swallowed the next.
pub fn missing_semicolon(error: Error, body: &Body, source: &Source, dtd: &Dtd) -> Error {
    let starts_a_rule = |at: usize| {
        let line = source.text[at..].lines().next().unwrap_or_default();
        let name = line.split(['=', '<', '?', ';']).next().unwrap_or_default().trim_end();
        let is_attribute = name.strip_prefix('@').is_some_and(crate::xml::is_name);
        name.len() < line.trim_end().len()
            && (is_attribute || name == "text()" || dtd.element(name).is_some())
    };
    let all_sql = body.rules.iter().flat_map(|rule| rule.sql());
    let mut tokens = all_sql.flat_map(|sql| sql.top_level().skip(1)).map(|(_, token)| token);
    match tokens.find(|token| token.spacing == "\n" && starts_a_rule(token.at)) {
        Some(token) => error.help(format!(
            "if a new rule starts on line {}, end the one before with `;`",
            source.place(token.at).line
        )),
        None => error,
    }
}

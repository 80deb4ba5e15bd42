//! What the functions in a piece of SQL do besides computing from their arguments.

use crate::Result;
use crate::db::{Catalog, Function};
use crate::grammar::{Sql, Token, TokenKind};

/// Words whose value changes with no write.
const CLOCK_WORDS: &[&str] =
    &["current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"];
const CLOCK_STRINGS: &[&str] = &["now", "today", "tomorrow", "yesterday"];
/// Built-in functions that are stable only within a statement. The other stable ones depend on
/// settings, which are pinned.
const CHANGING_PREFIXES: &[&str] = &[
    "now",
    "age",
    "transaction_timestamp",
    "statement_timestamp",
    "current_",
    "pg_",
    "txid_",
    "has_",
    "to_reg",
    "table_to_",
    "schema_to_",
    "database_to_",
    "obj_description",
    "col_description",
    "enum_",
];

#[derive(Default)]
pub struct Calls {
    /// Whether an aggregate or a window function occurs, at any depth.
    pub span_rows: bool,
    /// What can change with no write, such as `now()`.
    pub changing: Vec<String>,
    /// The users' own functions. Without types, all overloads of a name count.
    pub user_functions: Vec<Function>,
}

impl Calls {
    pub fn of(sql: &Sql, catalog: &mut Catalog<'_>) -> Result<Self> {
        let mut calls = Self::default();
        for (index, token) in sql.0.iter().enumerate() {
            let is_clock_string = token
                .string()
                .is_some_and(|text| CLOCK_STRINGS.contains(&text.to_lowercase().trim()));
            if token.is_any_word(CLOCK_WORDS) || token.is_word("tablesample") || is_clock_string {
                calls.changing.push(token.text.clone());
            }
            let is_call = sql.0.get(index + 1).is_some_and(|next| next.is_symbol("("));
            let Some(name) =
                token.name().filter(|_| is_call).or_else(|| operator_at(&sql.0, index))
            else {
                continue;
            };
            for function in catalog.functions(&name)? {
                calls.span_rows |= function.spans_rows;
                let is_listed = CHANGING_PREFIXES.iter().any(|prefix| name.starts_with(prefix));
                if !function.is_built_in {
                    calls.user_functions.push(function);
                } else if function.is_volatile || (is_listed && !function.is_immutable) {
                    calls.changing.push(format!("{name}()"));
                }
            }
        }
        Ok(calls)
    }

    /// Whether the same arguments always give the same result.
    pub fn are_pure(&self) -> bool {
        self.changing.is_empty() && self.user_functions.iter().all(|function| function.is_immutable)
    }
}

/// The operator that starts at `index`, which a user may have defined.
fn operator_at(tokens: &[Token], index: usize) -> Option<String> {
    let is_part = |token: &Token| {
        token.kind == TokenKind::Symbol && "+-*/<>=~!@#%^&|`?".contains(&token.text)
    };
    let continues = |at: usize| {
        at > 0 && tokens[at].spacing.is_empty() && is_part(&tokens[at]) && is_part(&tokens[at - 1])
    };
    let end = (index + 1..tokens.len()).find(|&at| !continues(at)).unwrap_or(tokens.len());
    (is_part(&tokens[index]) && !continues(index))
        .then(|| tokens[index..end].iter().map(|token| &*token.text).collect())
}

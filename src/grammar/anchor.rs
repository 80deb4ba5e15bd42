//! Ties an aggregate over variables alone to its own query.
//!
//! A variable is a column of an outer relation, and SQL gives `sum($x)` to the outermost query whose
//! columns it reads. So the variable is made to read a relation without columns as well:
//!
//! ```text
//! SELECT sum($x) FROM t
//! SELECT sum(CASE WHEN pleach_here IS NULL THEN $x ELSE $x END) FROM (SELECT) AS pleach_here, t
//! ```

use std::collections::BTreeMap;

use super::clauses::find_keyword;
use super::{Sql, TokenKind};
use crate::Result;

const AFTER_SELECT_LIST: &[&str] = &[
    "from",
    "where",
    "group",
    "having",
    "window",
    "order",
    "limit",
    "offset",
    "fetch",
    "union",
    "intersect",
    "except",
];

impl Sql {
    /// `None` if no aggregate reads a variable.
    pub fn with_anchored_aggregates(
        &self,
        is_aggregate: &mut dyn FnMut(&str) -> Result<bool>,
    ) -> Result<Option<Self>> {
        // What goes before each token, and the variables to wrap.
        let (mut insertions, mut variables) = (BTreeMap::new(), Vec::new());
        for (index, pair) in self.0.windows(2).enumerate() {
            let Some(name) = pair[0].name().filter(|_| pair[1].is_symbol("(")) else { continue };
            let is_variable = |at: &usize| matches!(self.0[*at].kind, TokenKind::Variable(_));
            if let Some(variable) = (index..self.closing(index + 1)).find(is_variable)
                && let Some((at, relation)) = self.anchor_of(index)
                && is_aggregate(&name)?
            {
                insertions.insert(at, relation);
                variables.push(variable);
            }
        }
        let mut tokens = Vec::new();
        for index in 0..=self.0.len() {
            let here = self.slice(index..self.0.len().min(index + 1));
            let (before, wraps) = (insertions.get(&index), variables.contains(&index));
            let piece = match before {
                _ if wraps => Self::compose(
                    " CASE WHEN pleach_here IS NULL THEN {} ELSE {} END",
                    &[&here, &here],
                    here.at(),
                ),
                Some(relation) => Self::compose(&format!(" {relation} {{}}"), &[&here], self.at()),
                None => here,
            };
            tokens.extend(piece.0);
        }
        Ok((!variables.is_empty()).then_some(Self(tokens)))
    }

    /// Where the `SELECT` around the token at `index` takes a further relation, and the text for it.
    fn anchor_of(&self, index: usize) -> Option<(usize, &'static str)> {
        let mut depth = 0_usize;
        let select = self.0[..index].iter().rposition(|token| {
            depth = (depth + usize::from(token.is_symbol(")")))
                .saturating_sub(token.is_symbol("(").into());
            depth == 0 && token.is_word("select")
        })?;
        let mut depth = 0_isize;
        let length = self.0[select..].iter().position(|token| {
            depth += isize::from(token.is_symbol("(")) - isize::from(token.is_symbol(")"));
            depth < 0
        });
        let query = self.slice(select..length.map_or(self.0.len(), |length| select + length));
        let end = find_keyword(&query, 1, AFTER_SELECT_LIST).unwrap_or(query.0.len());
        Some(match query.0.get(end).is_some_and(|token| token.is_word("from")) {
            true => (select + end + 1, "(SELECT) AS pleach_here,"),
            false => (select + end, "FROM (SELECT) AS pleach_here"),
        })
    }
}

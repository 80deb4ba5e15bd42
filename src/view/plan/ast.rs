//! Small steps on sqlparser's syntax trees, shared by all that analyses or rewrites a rule.

use std::fmt::Display;

use sqlparser::ast::{BinaryOperator, Expr, GroupByExpr, Ident, Query, Select};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::grammar::{Sql, TokenKind};

/// The relation whose columns `a1`, `a2`, … are a bud's arguments.
pub const BUD: &str = "pleach_bud";

pub fn argument_name(index: usize) -> String {
    format!("{BUD}.a{}", index + 1)
}

/// Parses all of `sql`. Nothing is lost if that fails: a slower plan needs no tree.
pub fn parse<T, E>(sql: &str, parse: impl FnOnce(&mut Parser<'_>) -> Result<T, E>) -> Option<T> {
    // A long chain of operators makes a tree as deep as it is long, and every walk of it recurses.
    const MAX_TOKENS: usize = 2_000;
    if Sql::of_text(sql).0.len() > MAX_TOKENS {
        return None;
    }
    let mut parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(sql).ok()?;
    let parsed = parse(&mut parser).ok()?;
    matches!(parser.peek_token().token, Token::EOF | Token::SemiColon).then_some(parsed)
}

pub fn parse_query(sql: &str) -> Option<Query> {
    parse(sql, |parser| parser.parse_query()).map(|query| *query).filter(|it| is_faithful(sql, it))
}

pub fn parse_expression(sql: &str) -> Option<Expr> {
    parse(sql, |parser| parser.parse_expr()).filter(|expr| is_faithful(sql, expr))
}

/// Whether `parsed` prints the strings and quoted names of `sql` as they were written. sqlparser
/// guesses whether a quote is doubled already, and is not always right.
fn is_faithful(sql: &str, parsed: &impl Display) -> bool {
    let quoted = |sql: &str| {
        let tokens = Sql::of_text(sql).0.into_iter();
        let quoted =
            tokens.filter(|it| matches!(it.kind, TokenKind::String | TokenKind::QuotedName));
        quoted.map(|token| token.text).collect::<Vec<_>>()
    };
    quoted(sql) == quoted(&parsed.to_string())
}

/// The name that an identifier stands for.
pub fn name_of(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

pub fn unnested(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Which of the bud's arguments `expr` is, if it is one.
pub fn as_argument(expr: &Expr) -> Option<usize> {
    let Expr::CompoundIdentifier(parts) = unnested(expr) else { return None };
    let [relation, column] = &parts[..] else { return None };
    column
        .value
        .strip_prefix('a')
        .filter(|_| relation.value == BUD)?
        .parse::<usize>()
        .ok()?
        .checked_sub(1)
}

/// The conditions that `AND` joins in `condition`.
pub fn conjuncts(condition: Option<&Expr>) -> Vec<&Expr> {
    let (mut found, mut pending) = (Vec::new(), Vec::from_iter(condition));
    while let Some(expr) = pending.pop() {
        match unnested(expr) {
            Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                pending.extend([&**right, &**left])
            }
            _ => found.push(expr),
        }
    }
    found
}

pub fn conjunction(conditions: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    let both = |left, right| Expr::BinaryOp {
        left: Box::new(left),
        op: BinaryOperator::And,
        right: Box::new(right),
    };
    conditions.into_iter().map(|condition| Expr::Nested(Box::new(condition))).reduce(both)
}

pub fn as_equality(expr: &Expr) -> Option<(&Expr, &Expr)> {
    match unnested(expr) {
        Expr::BinaryOp { left, op: BinaryOperator::Eq, right } => Some((left, right)),
        _ => None,
    }
}

pub fn is_limited(query: &Query) -> bool {
    query.limit_clause.is_some() || query.fetch.is_some()
}

/// The expressions of a `GROUP BY`, unless it has grouping sets, which make rows of their own.
pub fn plain_grouping(select: &Select) -> Option<&[Expr]> {
    let GroupByExpr::Expressions(expressions, modifiers) = &select.group_by else { return None };
    let is_set = |expr: &Expr| {
        matches!(expr, Expr::Rollup(_) | Expr::Cube(_) | Expr::GroupingSets(_) | Expr::Tuple(_))
    };
    (modifiers.is_empty() && !expressions.iter().any(is_set)).then_some(expressions)
}

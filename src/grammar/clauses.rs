//! Takes a query apart where order matters, so that ties can be broken before its `LIMIT`.
//!
//! ```text
//! SELECT DISTINCT ON (a) a, b FROM t ORDER BY a, c DESC LIMIT 5
//!        └ distinct_on ┘                      └ order ┘ └ limit
//! body:  SELECT a, b FROM t
//! ```
//!
//! This works on tokens, so it holds for all that PostgreSQL accepts.

use std::ops::Range;

use super::Sql;

pub struct Clauses {
    body: Sql,
    /// Where the select list stands in the body, if the body is a single `SELECT`.
    select_list: Option<Range<usize>>,
    pub distinct_on: Vec<Sql>,
    pub order: Vec<SortItem>,
    /// `LIMIT`, `OFFSET` and `FETCH`, as written.
    pub limit: Option<Sql>,
}

pub struct SortItem {
    pub expression: Sql,
    pub descending: bool,
    pub nulls_first: Option<bool>,
    /// The operator of `USING`.
    pub operator: Option<String>,
}

impl Clauses {
    pub fn of(query: &Sql) -> Self {
        let query = without_parentheses(query);
        let end = query.0.len();
        let limit_at = start_of_limit(&query);
        let order_at = find_keyword(&query, 0, &["order"]).filter(|&at| at + 2 < limit_at);
        let order =
            order_at.map_or(Vec::new(), |at| query.slice(at + 2..limit_at).split_at_commas());
        let body = query.slice(0..order_at.unwrap_or(limit_at));
        let mut clauses = Self {
            body,
            select_list: None,
            distinct_on: Vec::new(),
            order: order.iter().map(SortItem::of).collect(),
            limit: (limit_at < end).then(|| query.slice(limit_at..end)),
        };
        clauses.look_inside_parentheses();
        clauses.find_select_list();
        clauses
    }

    /// In `(SELECT … ORDER BY a) LIMIT 1`, the clauses inside and outside belong to one query.
    fn look_inside_parentheses(&mut self) {
        let opened = without_parentheses(&self.body);
        if opened.0.len() < self.body.0.len() {
            let inner = Self::of(&opened);
            self.order.extend(inner.order);
            self.distinct_on = inner.distinct_on;
            self.limit = match (self.limit.take(), inner.limit) {
                (Some(outer), Some(inner)) => {
                    Some(Sql::compose("{} {}", &[&inner, &outer], outer.at()))
                }
                (outer, inner) => outer.or(inner),
            };
            self.body = inner.body;
        }
    }

    fn find_select_list(&mut self) {
        let at = self.body.at();
        if find_keyword(&self.body, 0, &["union", "intersect", "except"]).is_some() {
            return;
        }
        if let Some(table) = find_keyword(&self.body, 0, &["table"]) {
            let (with, name) =
                (self.body.slice(0..table), self.body.slice(table + 1..self.body.0.len()));
            self.body = Sql::compose("{} SELECT * FROM {}", &[&with, &name], at);
        }
        let Some(select) = find_keyword(&self.body, 0, &["select"]) else {
            self.body = Sql::compose("SELECT * FROM ({}) AS pleach_values", &[&self.body], at);
            self.select_list = Some(1..2);
            return;
        };
        let is = |body: &Sql, index: usize, word| {
            body.0.get(index).is_some_and(|token| token.is_word(word))
        };
        let mut start = select + 1;
        if is(&self.body, start, "distinct")
            && is(&self.body, start + 1, "on")
            && start + 2 < self.body.0.len()
        {
            let close = self.body.closing(start + 2).max(start + 3).min(self.body.0.len() - 1);
            self.distinct_on = self.body.slice((start + 3).min(close)..close).split_at_commas();
            self.body.0.drain(start..=close);
        } else if is(&self.body, start, "distinct") || is(&self.body, start, "all") {
            start += 1;
        }
        let end = find_keyword(&self.body, start, &["from", "where", "group", "having", "window"]);
        self.select_list = Some(start..end.unwrap_or(self.body.0.len()));
    }

    /// Which of the selected `columns` a sort expression stands for, if any.
    pub fn selected_column(&self, expression: &Sql, columns: &[String]) -> Option<usize> {
        let mut expression = expression.clone();
        while let Some(inside) = expression.unwrapped().filter(|inside| !inside.starts_a_query()) {
            expression = inside;
        }
        if let Some(token) = expression.as_token() {
            let by_number = || token.text.parse::<usize>().ok()?.checked_sub(1);
            let by_name = |name: String| columns.iter().position(|column| *column == name);
            if let Some(column) = token.name().map_or_else(by_number, by_name) {
                return Some(column);
            }
        }
        let items = self.body.slice(self.select_list.clone()?).split_at_commas();
        let before_star =
            items.iter().take_while(|item| !item.0.last().is_some_and(|last| last.is_symbol("*")));
        let mut values =
            before_star.map(|item| item.split_alias().map_or(item.clone(), |(value, _)| value));
        values.position(|value| value.is_same(&expression))
    }

    /// The body, with `hidden` selected after its own columns.
    pub fn body_with(&self, hidden: &[Sql]) -> Sql {
        let Some(list) = self.select_list.clone().filter(|_| !hidden.is_empty()) else {
            return self.body.clone();
        };
        let (before, after) =
            (self.body.slice(0..list.end), self.body.slice(list.end..self.body.0.len()));
        let at = self.body.at();
        // A name of its own keeps a hidden column from capturing a name in GROUP BY.
        let named = |(n, value)| Sql::compose(&format!("{{}} AS pleach_sort{n}"), &[value], at);
        let hidden: Vec<Sql> = hidden.iter().enumerate().map(named).collect();
        let pattern = if list.is_empty() { "{} {} {}" } else { "{}, {} {}" };
        Sql::compose(pattern, &[&before, &Sql::join(&hidden, ", ", at), &after], at)
    }
}

impl SortItem {
    fn of(item: &Sql) -> Self {
        let mut end = item.0.len();
        let ends_with = |end: usize, word| {
            end > 1 && item.0[end - 1].is_word(word) && !item.0[end - 2].is_symbol(".")
        };
        let mut nulls_first = None;
        if end > 2 && ends_with(end - 1, "nulls") {
            nulls_first = Some(ends_with(end, "first"));
            end -= 2;
        }
        let descending = ends_with(end, "desc");
        end -= usize::from(descending || ends_with(end, "asc"));
        let using = find_keyword(item, 0, &["using"]).filter(|&using| using < end);
        let operator = using.map(|using| item.slice(using + 1..end).to_string());
        Self { expression: item.slice(0..using.unwrap_or(end)), descending, nulls_first, operator }
    }
}

/// `query` with its first column as a last sort key.
pub fn with_ties_broken(query: &Sql) -> Sql {
    let query = without_parentheses(query);
    let limit_at = start_of_limit(&query);
    let (before, limit) = (query.slice(0..limit_at), query.slice(limit_at..query.0.len()));
    let pattern = match find_keyword(&query, 0, &["order"]) {
        _ if limit.0.iter().any(|token| token.is_word("ties")) => return query,
        Some(_) => "{}, 1 {}",
        None => "{} ORDER BY 1 {}",
    };
    Sql::compose(pattern, &[&before, &limit], query.at())
}

fn start_of_limit(query: &Sql) -> usize {
    find_keyword(query, 0, &["limit", "offset", "fetch", "for"]).unwrap_or(query.0.len())
}

/// Takes off the parentheses around a whole query, or around all that follows its `WITH` list.
fn without_parentheses(query: &Sql) -> Sql {
    let mut query = query.clone();
    loop {
        let outer: Vec<_> = query.top_level().collect();
        query = match (query.unwrapped(), &outer[..]) {
            (Some(inside), _) => inside,
            (None, [(_, with), .., (_, before), (open, bracket), (close, _)])
                if with.is_word("with")
                    && before.is_symbol(")")
                    && bracket.is_symbol("(")
                    && find_keyword(&query, 0, &["select", "values", "table"]).is_none()
                    && !query.0[open + 1].is_word("with") =>
            {
                let parts = [&query.slice(0..*open), &query.slice(open + 1..*close)];
                Sql::compose("{} {}", &parts, query.at())
            }
            _ => return query,
        };
    }
}

/// The first of `keywords` outside brackets, where it starts a clause and is not a name or part
/// of `IS DISTINCT FROM`, `WITHIN GROUP` or `COLLATION FOR`.
pub(super) fn find_keyword(sql: &Sql, from: usize, keywords: &[&str]) -> Option<usize> {
    let starts_clause = |index: usize| match &sql.0[..index] {
        [.., negation, distinct] if distinct.is_word("distinct") => {
            !negation.is_any_word(&["is", "not"])
        }
        [.., before] => {
            !before.is_symbol(".") && !before.is_any_word(&["as", "within", "collation"])
        }
        [] => true,
    };
    let mut candidates =
        sql.top_level().filter(|(index, token)| *index >= from && token.is_any_word(keywords));
    candidates.find(|(index, _)| starts_clause(*index)).map(|(index, _)| index)
}

//! Says how each rule of a view will be run, and why.

use std::fmt::{self, Display};

use super::View;
use super::cost::{BUDS_BEFORE_ESTIMATE, Costs, Strategy};
use super::plan::Program;
use super::plan::query::{Counted, Query};
use super::template::RuleId;
use crate::Result;
use crate::error::Place;

pub struct Explanation {
    pub rule: RuleId,
    label: String,
    place: Place,
    /// Headings with their text, in the order in which they are printed.
    lines: Vec<(&'static str, String)>,
}

/// One explanation for each rule. `with_statements` adds the SQL that is sent, in full.
pub fn explain(view: &View, with_statements: bool) -> Result<Vec<Explanation>> {
    let program = &*view.program;
    let mut connection = view.database.connection()?;
    let mut explanations = Vec::new();
    for rule in program.rules() {
        let query = program.query(rule);
        let costs = Costs::estimate(&mut connection, program, rule);
        let costs = costs.map_err(|error| program.blame(rule, error))?;
        let mut explanation = Explanation {
            rule,
            label: query.label.clone(),
            place: program.source().place(program.layout.templates[rule].at),
            lines: Vec::new(),
        };
        explanation.describe(query);
        let ways = ways(program, rule, costs, view.options.strategy);
        let plan: Vec<&str> = ways.iter().map(|(way, _)| way.as_str()).collect();
        explanation.add("plan", plan.join("; "));
        if let Some(Costs { one_bud, once, bytes }) = costs {
            let size = bytesize::ByteSize(bytes as u64).display().si();
            explanation.add("cost", format!("{one_bud:.1} a bud, or {once:.1} once for {size}"));
        }
        for (_, statement) in ways.into_iter().filter(|_| with_statements) {
            explanation.add("statement", statement);
        }
        explanations.push(explanation);
    }
    Ok(explanations)
}

/// The ways in which a rule is run as its buds grow in number, each with its statement.
fn ways(
    program: &Program,
    rule: RuleId,
    costs: Option<Costs>,
    strategy: Strategy,
) -> Vec<(String, String)> {
    let query = program.query(rule);
    let is_at_root = program.layout.templates[0].slots.iter().any(|slot| slot.rule == rule);
    if is_at_root && !program.in_recursion[rule] {
        return vec![("streamed through a cursor".to_owned(), query.for_one())];
    }
    if query.used.is_empty() {
        return vec![("one run for a whole batch of buds".to_owned(), query.lateral())];
    }
    let batched = match strategy {
        Strategy::Lateral => false,
        Strategy::Join => true,
        Strategy::Auto | Strategy::Once => query.may_join(),
    };
    let batched = match batched {
        true => ("a join with each batch of buds".to_owned(), query.joined()),
        false => ("LATERAL over each batch of buds".to_owned(), query.lateral()),
    };
    let (Some(costs), Some(decorrelated)) = (costs, &query.decorrelated) else {
        return vec![batched];
    };
    let once = query.for_all(decorrelated, Counted::No) + &query.remote_order();
    match strategy {
        Strategy::Once => vec![("once for all buds".to_owned(), once)],
        Strategy::Auto if program.in_recursion[rule] || costs.fits_a_stream() => {
            let buds =
                costs.turning_point(program.in_recursion[rule]) / costs.further_bud().max(0.01);
            let buds = (buds.ceil() as usize).max(BUDS_BEFORE_ESTIMATE);
            vec![batched, (format!("once for all buds, from about {buds} buds on"), once)]
        }
        _ => vec![batched],
    }
}

impl Explanation {
    pub fn add(&mut self, heading: &'static str, text: impl Into<String>) {
        self.lines.push((heading, text.into()));
    }

    fn describe(&mut self, query: &Query) {
        let ranking = [
            (!query.distinct_on.is_empty()).then(|| {
                let names = query.distinct_on.iter().map(|&column| &*query.columns[column].name);
                format!("DISTINCT ON ({})", names.collect::<Vec<_>>().join(", "))
            }),
            query.limit.clone(),
        ];
        self.add("sql", query.readable(&query.body));
        if let Some(keys) = query.order.clause(&[], true).strip_prefix(" ORDER BY ") {
            let sorter = if query.order.is_local() { "Pleach" } else { "PostgreSQL" };
            self.add("order", format!("{} (batches sorted by {sorter})", query.readable(keys)));
        }
        for clause in ranking.into_iter().flatten() {
            self.add("then", query.readable(&clause));
        }
        for (expression, _) in &query.composed {
            self.add("composed", query.readable(expression));
        }
    }
}

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "rule {}: {}  ({})", self.rule, self.label, self.place)?;
        self.lines.iter().try_for_each(|(heading, text)| writeln!(f, "  {heading:<12}{text}"))
    }
}

//! Builds the target document from the bindings.

mod arrange;
mod canonical;
mod complete;
mod conflict;
mod instance;
mod settle;
mod values;
mod write;

use conflict::{Explainer, Outcome};
use instance::Instance;
use write::Writer;

use super::source::{Bindings, Sources};
use super::symbols::Symbols;
use super::{Exchange, Report, Solution};
use crate::Result;

pub fn build(
    exchange: &Exchange,
    sources: &Sources<'_>,
    bindings: &[Bindings],
    symbols: &mut Symbols,
) -> Result<Solution> {
    let setting = sources.setting;
    let mut instance = Instance::new(&setting.target, setting.root, exchange.max_nodes);
    let built = build_in(&mut instance, exchange, bindings, symbols);
    built.map_err(|conflict| {
        Explainer { instance: &mut instance, sources, bindings, symbols }.explain(*conflict)
    })
}

fn build_in(
    instance: &mut Instance<'_>,
    exchange: &Exchange,
    bindings: &[Bindings],
    symbols: &Symbols,
) -> Outcome<Solution> {
    let (setting, mut fragments) = (&exchange.setting, 0);
    let mut report = Report { nodes_before: 1, ..Report::default() };
    for (rule, bindings) in setting.rules.iter().zip(bindings) {
        report.nodes_before +=
            canonical::add_fragments(instance, rule, bindings, fragments)? as u64;
        fragments += bindings.rows.len() as u32;
    }
    report.nulls_made = instance.nulls.len() as u64;
    let outline = complete::solve(instance, &setting.constraints)?;
    let writer = Writer::new(instance, symbols, exchange.nulls, exchange.pretty, report);
    writer.write(&setting.prolog, &outline).map(|(xml, report)| Solution { xml, report })
}

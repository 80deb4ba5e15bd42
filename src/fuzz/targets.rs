//! One target for each kind of input. None reaches a server, or a file outside its own folder.

use std::io::sink;

use super::{Input, reader, tree};
use crate::dtd::{self, Access};
use crate::error::Place;
use crate::exchange::Exchange;
use crate::feed::{Envelope, Filter, Mapping, Message, Strategy, Subscription};
use crate::mediator::Mediator;
use crate::xml::{self, Cursor, Decoder};
use crate::xpath::{Bindings, XPath};
use crate::{Correspondences, Database, Grammar, Result, Schema, delta, ontology, patch};

type Target = fn(&Input<'_>) -> Result<()>;

pub const ALL: [(&str, Target); 15] = [
    ("document", document),
    ("dtd", validation),
    ("grammar", grammar),
    ("xpath", xpath),
    ("patch", xml_patch),
    ("mapping", mapping),
    ("subscription", subscription),
    ("pairs", pairs),
    ("setting", setting),
    ("query", query),
    ("schema", schema),
    ("obo", |input| ontology::Ontology::read(&input.file(0, "input.obo")?, true).map(drop)),
    ("gaf", |input| ontology::Annotations::read(&[input.file(0, "input.gaf")?]).map(drop)),
    ("sql", |input| delta::Script::parse("input.sql", &input.text(0)).map(drop)),
    ("wire", wire),
];

fn rewritten(xml: &[u8]) -> Result<Vec<u8>> {
    let mut written = Vec::new();
    xml::write_node(&Cursor::new(&tree(xml)?), &mut written)?;
    Ok(written)
}

#[track_caller]
fn assert_well_formed(xml: &[u8]) {
    if let Err(error) = tree(xml) {
        panic!("{error}\nin {}", String::from_utf8_lossy(xml));
    }
}

fn document(input: &Input<'_>) -> Result<()> {
    let once = rewritten(input.bytes(0))?;
    assert!(rewritten(&once).is_ok_and(|twice| twice == once), "a second writing differs");
    Ok(())
}

fn validation(input: &Input<'_>) -> Result<()> {
    input.file(0, "input.dtd")?;
    input.file(2, "input.ent")?;
    let verdict = dtd::validate(&input.file(1, "input.xml")?, None, &Access::default(), 5)?;
    verdict.problems.into_iter().next().map_or(Ok(()), Err)
}

fn grammar(input: &Input<'_>) -> Result<()> {
    let path = input.file(1, "input.dtd")?.with_extension("atg");
    Grammar::of_text(&path, input.text(0), &Access::default(), Some("input.dtd")).map(drop)
}

fn xpath(input: &Input<'_>) -> Result<()> {
    let xpath = XPath::parse(&input.text(0), &Place::in_text("input", "", 0))?;
    let (document, bindings) = (tree(input.bytes(1))?, Bindings::default());
    let root = Cursor::new(&document);
    xpath.is_true(&root, &bindings)?;
    xpath.evaluate(&root, &bindings)?.into_string().map(drop)
}

fn xml_patch(input: &Input<'_>) -> Result<()> {
    let mut reader = reader(input.bytes(1))?;
    let (mut draft, mut patched) = (patch::Draft::read(&mut reader)?, Vec::new());
    patch::apply(&mut draft, reader.resolver(), Decoder::open(&input.file(0, "input.patch")?)?)?;
    draft.write(&mut patched)?;
    assert_well_formed(&patched);
    Ok(())
}

fn mapping(input: &Input<'_>) -> Result<()> {
    let (mapping, mut xml) = (Mapping::parse(&input.text(0))?, Vec::new());
    Mapping::parse(&mapping.to_string()).expect("a printed mapping parses");
    mapping.rewrite(input.bytes(1), &mut xml)?;
    assert_well_formed(&xml);
    Ok(())
}

/// The index, under each strategy, against plain XPath on the rewritten document.
fn subscription(input: &Input<'_>) -> Result<()> {
    let (subscription, mapping) =
        (Subscription::new(&input.text(0))?, Mapping::parse(&input.text(2))?);
    let mut xml = Vec::new();
    mapping.rewrite(input.bytes(1), &mut xml)?;
    let (xpath, bindings) = subscription.parsed();
    let expected = xpath.is_true(&Cursor::new(&tree(&xml)?), &bindings)?;
    for strategy in [Strategy::Static, Strategy::Streaming, Strategy::Intrusive, Strategy::Query] {
        let mut filter = Filter::new(strategy);
        filter.insert(&subscription);
        let matches = filter.matches(&Envelope::new(input.bytes(1), Some(&mapping)))?;
        assert_eq!(!matches.is_empty(), expected, "{strategy:?}");
    }
    Ok(())
}

fn pairs(input: &Input<'_>) -> Result<()> {
    let pairs = Correspondences::load(input.file(0, "input.tsv")?)?;
    let local = Schema::load(input.file(1, "local.dtd")?, None)?;
    Mapping::derive(&local, &Schema::load(input.file(2, "global.dtd")?, None)?, &pairs).map(drop)
}

fn setting(input: &Input<'_>) -> Result<()> {
    let target = input.file(1, "target.dtd")?;
    let dtds = [target.clone(), input.file(3, "source.dtd")?];
    let exchange = Exchange::load_among(&input.file(0, "input.xchg")?, &dtds)?;
    let (source, mut xml) = (tree(input.bytes(2))?, Vec::new());
    exchange.document("source", source).max_nodes(2_000).solve()?.write_to(&mut xml)?;
    let written = target.with_extension("xml");
    std::fs::write(&written, xml)?;
    let verdict = dtd::validate(&written, Some(&target), &Access::default(), 1);
    let problems = verdict.expect("the target can be read").problems;
    assert!(problems.is_empty(), "{problems:?}");
    Ok(())
}

fn query(input: &Input<'_>) -> Result<()> {
    let mut mediator = Mediator::default();
    mediator.add_reader("src", reader(input.bytes(1))?)?;
    mediator.add_query("answer", &input.text(0))?;
    mediator.explain("answer");
    mediator.root("answer")?.write_xml(sink())
}

fn schema(input: &Input<'_>) -> Result<()> {
    input.file(1, "other.xsd")?;
    Schema::load(input.file(0, "input.xsd")?, None)?.paths().take(1_000).for_each(drop);
    Ok(())
}

/// What is not a file: a connection string, which is parsed and not used, and a router's message.
fn wire(input: &Input<'_>) -> Result<()> {
    let message = Message::from_bytes(input.bytes(0)).map(drop);
    message.or_else(|_| Database::connect(&input.text(0)).map(drop))
}

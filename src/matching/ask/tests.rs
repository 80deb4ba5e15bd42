//! Random schemas, documents, mappings and twigs.

use fastrand::Rng;

use super::*;
use crate::error::Place;
use crate::matching::blocks::BlockOptions;
use crate::schema::Pair;
use crate::xml::{Cursor, Decoder, Document, NoDtd, Reader};
use crate::xpath::{Bindings, XPath};
use crate::{Correspondences, PossibleMappings, Schema};

const ELEMENTS: usize = 5;

struct World {
    rng: Rng,
    folder: tempfile::TempDir,
}

impl World {
    fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), folder: tempfile::tempdir().unwrap() }
    }

    fn file(&self, name: &str, text: &str) -> std::path::PathBuf {
        std::fs::write(self.folder.path().join(name), text).unwrap();
        self.folder.path().join(name)
    }

    fn schema(&mut self) -> Schema {
        let declare = |parent: usize| {
            let odds = |child| if child > parent { 0.6 } else { 0.12 };
            let children = (0..ELEMENTS).filter(|&child| self.rng.f64() < odds(child));
            let children: String = children.map(|child| format!("|e{child}")).collect();
            format!(
                "<!ELEMENT e{parent} (#PCDATA{children})*> <!ATTLIST e{parent} v CDATA #IMPLIED>"
            )
        };
        let dtd: String = (0..ELEMENTS).map(declare).collect();
        Schema::load(self.file("schema.dtd", &dtd), Some("e0")).unwrap()
    }

    fn document(&mut self, schema: &Schema) -> Document {
        let xml = self.element(schema, 0, 5);
        let input = Decoder::open(&self.file("document.xml", &xml)).unwrap();
        Document::read(&mut Reader::new(input, NoDtd)).unwrap()
    }

    fn element(&mut self, schema: &Schema, node: NodeId, depth: usize) -> String {
        let node = &schema.nodes()[schema.nodes()[node].recurs_to.unwrap_or(node)];
        let mut content = self.rng.u32(..30).to_string();
        for &child in node.children.iter().skip(1).filter(|_| depth > 0) {
            (0..self.rng.u32(..3)).for_each(|_| content += &self.element(schema, child, depth - 1));
        }
        let value = if self.rng.u32(..4) > 0 {
            format!(" v='{}'", self.rng.u32(..30))
        } else {
            String::new()
        };
        format!("<{0}{value}>{content}</{0}>", node.name)
    }

    /// A path from `node` that the schema allows.
    fn path(&mut self, schema: &Schema, mut node: NodeId, nesting: usize) -> String {
        let mut path = String::new();
        for _ in 0..self.rng.u32(..3) {
            let hops = self.rng.u32(1..3);
            for _ in 0..hops {
                let children =
                    &schema.nodes()[schema.nodes()[node].recurs_to.unwrap_or(node)].children;
                let Some(&child) = self.rng.choice(&children[1..]) else { return path };
                node = child;
            }
            path += if hops > 1 || self.rng.u32(..3) == 0 { "//" } else { "/" };
            path += if self.rng.u32(..5) == 0 { "*" } else { &schema.nodes()[node].name };
            if nesting > 0 && self.rng.bool() {
                let (a, b) = (self.path(schema, node, nesting - 1), self.path(schema, node, 0));
                path += &match self.rng.u32(..5) {
                    0 => format!("[.{a}]"),
                    1 => format!("[not(.{a}/@v < 10)]"),
                    2 => format!("[.{a}//@v > 20 or .{b}/@v < 8]"),
                    3 => format!("[.{a} and .{b}/@v]"),
                    _ => format!("[.{a}/@v > 9]"),
                };
            }
        }
        path
    }

    fn query(&mut self, schema: &Schema) -> String {
        let start = ["/e0", "//e0", "//*"][self.rng.usize(..3)];
        format!("{start}{}{}", self.path(schema, 0, 2), ["", "/@v", "//@v"][self.rng.usize(..3)])
    }
}

fn twig(query: &str) -> Twig {
    Twig { wants_text: true, ..Twig::parse(query, "query").unwrap() }
}

#[test]
fn under_the_identity_a_twig_selects_what_xpath_does() {
    let mut answered = 0;
    for seed in 0..80 {
        let mut world = World::new(seed);
        let schema = world.schema();
        let document = world.document(&schema);
        let pairs: Vec<_> =
            (0..schema.nodes().len()).map(|it| Pair { from: it, to: it, score: 1.0 }).collect();
        let mappings =
            PossibleMappings::top(&Correspondences::from_pairs(&pairs, &schema, &schema), 1)
                .unwrap();
        let blocks = BlockTree::new(&mappings, &schema, &schema, BlockOptions::default()).unwrap();
        for _ in 0..4 {
            let query = world.query(&schema);
            let mut expected = BTreeSet::new();
            let xpath = XPath::parse(&query, &Place::default()).unwrap();
            let selected = xpath.select(&Cursor::new(&document), &Bindings::default(), |node| {
                expected.insert(node.string_value()?.into_owned());
                Ok(true)
            });
            selected.unwrap();
            let twig = twig(&query);
            let Some(question) = unless_too_large(Question::new(&twig, &blocks)) else { continue };
            let (answers, _) = question.ask(&document, AskOptions::default()).unwrap();
            answered += usize::from(!answers.is_empty());
            assert_eq!(
                BTreeSet::from_iter(answers.into_iter().map(|it| it.answer)),
                expected,
                "{seed} {query}"
            );
        }
    }
    assert!(answered > 170, "{answered}");
}

#[test]
fn only_the_nodes_on_the_way_are_indexed_and_only_up_to_the_limit() {
    let schema = Schema::load("examples/matching/supplier.xsd", None).unwrap();
    let input = Decoder::open("examples/matching/order.xml".as_ref()).unwrap();
    let document = Document::read(&mut Reader::new(input, NoDtd)).unwrap();
    let wanted = [schema.find("/Order/Item/Qty").unwrap()];
    let index = |limit| Index::new(&document, &schema, &wanted, false, limit).map(drop);
    index(5).unwrap();
    assert_eq!(index(4).unwrap_err().message(), "the query touches more than 4 nodes");
}

fn unless_too_large(question: Result<Question<'_>>) -> Option<Question<'_>> {
    question.inspect_err(|error| assert_eq!(error.kind(), crate::ErrorKind::Limit, "{error}")).ok()
}

#[test]
fn the_algorithms_agree_and_the_top_answers_are_the_head() {
    let (mut answered, mut stopped_early, mut saved) = (0, 0, 0);
    for seed in 0..100 {
        let mut world = World::new(seed);
        let (from, to) = (world.schema(), world.schema());
        let (document, query) = (world.document(&from), world.query(&to));
        let rng = &mut world.rng;
        let mut pairs = Vec::new();
        for target in (0..2 * to.nodes().len()).map(|twice| twice / 2) {
            let score = f64::from(rng.u32(1..10)) / 10.0;
            pairs.push(Pair { from: rng.usize(..from.nodes().len()), to: target, score });
        }
        let mut mappings =
            PossibleMappings::top(&Correspondences::from_pairs(&pairs, &from, &to), 40).unwrap();
        if rng.bool() {
            let falling = std::iter::successors(Some(0.25), |share| Some(share * 0.75));
            mappings
                .all
                .iter_mut()
                .zip(falling)
                .for_each(|(mapping, share)| mapping.probability = share);
        }
        let options = BlockOptions { threshold: rng.f64() / 2.0, max_blocks: rng.usize(..40) };
        let blocks = BlockTree::new(&mappings, &from, &to, options).unwrap();
        let twig = twig(&query);
        let Some(question) = unless_too_large(Question::new(&twig, &blocks)) else { continue };
        let ask = |algorithm, top| {
            let options = AskOptions { algorithm, top, top_mappings: None, explain: seed % 4 == 0 };
            let (answers, effort) = question.ask(&document, options).unwrap();
            (
                Vec::from_iter(answers.into_iter().map(|it| (it.answer, it.probability, it.pairs))),
                effort,
            )
        };
        let (basic, basic_effort) = ask(Algorithm::Basic, None);
        let (by_blocks, effort) = ask(Algorithm::Blocks, None);
        assert_eq!(by_blocks, basic, "{seed} {query}");
        assert_eq!(ask(Algorithm::Shared, None).0, basic, "{seed} {query}");
        answered += usize::from(!basic.is_empty());
        saved += usize::from(effort.operations < basic_effort.operations);
        for top in [1, 2, 7] {
            let (head, effort) = ask(Algorithm::Shared, Some(top));
            assert_eq!(head, basic[..top.min(basic.len())], "{seed} {query}");
            stopped_early += usize::from(effort.evaluated_mappings < effort.relevant_mappings);
        }
    }
    assert!(answered > 35 && saved > 10 && stopped_early > 5, "{answered} {saved} {stopped_early}");
}

//! Subscriptions: on documents, through mappings, across routers and on live views.

mod commands;
mod derive;
#[path = "../../../benches/feed/generate.rs"]
mod generate;
#[path = "../../../benches/feed/libxml2.rs"]
mod libxml2;
mod live;
mod matching;
mod network;
mod operators;
mod random;

use std::path::{Path, PathBuf};

use libxml2::{Parsed, compile};
use pleach::feed::{Envelope, Filter, Mapping, Strategy, Subscription};

const STRATEGIES: [Strategy; 4] =
    [Strategy::Static, Strategy::Streaming, Strategy::Intrusive, Strategy::Query];

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/feed").join(name)
}

/// The root element after `mapping`.
fn rewritten(mapping: &Mapping, document: impl AsRef<[u8]>) -> String {
    let mut xml = Vec::new();
    mapping.rewrite(document.as_ref(), &mut xml).unwrap();
    String::from_utf8(xml).unwrap().split_once('\n').unwrap().1.trim_end().to_owned()
}

/// Whether each of `xpaths` matches.
fn matched(strategy: Strategy, xpaths: &[String], envelope: &Envelope) -> Vec<bool> {
    let mut filter = Filter::new(strategy);
    let ids: Vec<_> =
        xpaths.iter().map(|it| filter.insert(&Subscription::new(it).unwrap())).collect();
    let found = filter.matches(envelope).unwrap();
    ids.iter().map(|id| found.binary_search(id).is_ok()).collect()
}

/// Every strategy must match what libxml2 does on the rewritten document. Gives how many match.
#[track_caller]
fn assert_as_libxml2(xpaths: &[String], document: &[u8], mapping: Option<&Mapping>) -> usize {
    let judge = mapping.map_or_else(
        || Parsed::new(document),
        |it| Parsed::new(rewritten(it, document).as_bytes()),
    );
    let expected: Vec<_> = xpaths.iter().map(|it| judge.is_true(&compile(it))).collect();
    for strategy in &STRATEGIES[..if mapping.is_some() { 4 } else { 1 }] {
        let found = matched(*strategy, xpaths, &Envelope::new(document, mapping));
        for ((xpath, found), expected) in xpaths.iter().zip(found).zip(&expected) {
            assert_eq!(found, *expected, "{strategy:?}: {xpath}");
        }
    }
    expected.iter().filter(|&&it| it).count()
}

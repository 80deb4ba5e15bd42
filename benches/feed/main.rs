//! Subscriptions, beside libxml2 and beside each other. `PLEACH_CORPUS` names the outside data.
//!
//! `cargo bench --bench feed -- [libxml2] [many] [streaming] [routers] [live]`

mod generate;
#[expect(dead_code, reason = "only the tests select nodes")]
mod libxml2;
mod live;
mod meter;
mod routers;
#[path = "../support/mod.rs"]
mod support;

use std::path::Path;

use meter::{measure, quantile};
use pleach::feed::{Envelope, Filter, Mapping, Subscription};
use support::{chosen, in_project};

const SCHOOLS: [&str; 3] = ["reed", "uwm", "wsu"];

fn main() {
    for section in chosen(&["libxml2", "many", "streaming", "routers", "live"]) {
        println!("\n{section}");
        match section {
            "libxml2" => against_libxml2(),
            "many" => many(),
            "streaming" => streaming(),
            "routers" => routers::compare(),
            _ => live::updates(),
        }
    }
}

fn corpus(name: &str) -> String {
    let root = std::env::var_os("PLEACH_CORPUS").expect("PLEACH_CORPUS names the outside data");
    generate::standalone(&Path::new(&root).join(name))
}

fn school(name: &str) -> (String, Mapping) {
    let mapping = Mapping::load(in_project(&format!("examples/feed/{name}.map"))).unwrap();
    (corpus(&format!("courses/{name}.xml")), mapping)
}

fn rewritten(mapping: &Mapping, document: &str) -> String {
    let mut xml = Vec::new();
    mapping.rewrite(document.as_bytes(), &mut xml).unwrap();
    String::from_utf8(xml).unwrap()
}

fn filter_of(xpaths: &[String]) -> Filter {
    let mut filter = Filter::default();
    for xpath in xpaths {
        filter.insert(&Subscription::new(xpath).unwrap());
    }
    filter
}

fn median_ms(filter: &mut Filter, envelope: &Envelope) -> f64 {
    quantile((0..3).map(|_| measure(|| filter.matches(envelope).unwrap()).1.ms).collect(), 0.5)
}

/// `/a[p]//b/c` as `/a[p][.//b[./c]]`. It matches the same documents, and libxml2 then merges no
/// node-sets, which takes it quadratic time.
fn nested(xpath: &str) -> String {
    let (mut text, mut depth, mut steps, mut is_quoted) = (String::new(), 0, 0, false);
    for c in xpath.chars() {
        match c {
            '\'' => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '[' => depth += 1,
            ']' => depth -= 1,
            '/' if depth == 0 && !text.is_empty() && !text.ends_with('/') => {
                text += "[.";
                steps += 1;
            }
            _ => {}
        }
        text.push(c);
    }
    text + &"]".repeat(steps)
}

fn against_libxml2() {
    const SAMPLED: usize = 100;
    println!(
        "| Document | Matches | Pleach | libxml2, as written | Ratio | libxml2, nested | Ratio |"
    );
    for name in ["dblp/dblp", "courses/reed", "xmark/auction", "courses/wsu", "courses/uwm"] {
        let document = corpus(&format!("{name}.xml"));
        let xpaths = generate::subscriptions(&document, 10_000, 1);
        let (mut filter, envelope) = (Filter::default(), Envelope::new(document.as_bytes(), None));
        let ids: Vec<_> =
            xpaths.iter().map(|it| filter.insert(&Subscription::new(it).unwrap())).collect();
        let found = filter.matches(&envelope).unwrap();
        let (ours, parsed) =
            (median_ms(&mut filter, &envelope), libxml2::Parsed::new(document.as_bytes()));
        let judge = |form: fn(&str) -> String, every: usize| {
            let mut known = std::collections::HashMap::new();
            let cases = xpaths.iter().zip(&ids).step_by(every).map(|(xpath, id)| {
                // A repeat counts with the time that it took at first.
                let (truth, cost) = known.entry(xpath).or_insert_with(|| {
                    let compiled = libxml2::compile(&form(xpath));
                    measure(|| parsed.is_true(&compiled))
                });
                assert_eq!(found.binary_search(id).is_ok(), *truth, "{xpath}");
                cost.ms
            });
            let ms = cases.sum::<f64>() * every as f64;
            format!("{:.1} s | {:.0}x", ms / 1e3, ms / ours)
        };
        let written = judge(str::to_owned, if document.len() < 100_000 { 1 } else { SAMPLED });
        println!("| {name} | {} | {ours:.1} ms | {written} | {} |", found.len(), judge(nested, 1));
    }
}

fn many() {
    println!(
        "| Subscriptions | Adding all | Heap | First document | Later ones | Heap then | After one more |"
    );
    let document = corpus("xmark/auction.xml");
    let envelope = Envelope::new(document.as_bytes(), None);
    for count in [10_000, 100_000] {
        let xpaths = generate::subscriptions(&document, count, 2);
        let (mut filter, built) = measure(|| filter_of(&xpaths));
        let first = measure(|| filter.matches(&envelope).unwrap()).1;
        let later = median_ms(&mut filter, &envelope);
        filter.insert(&Subscription::new("//item[name = 'new']").unwrap());
        let changed = measure(|| filter.matches(&envelope).unwrap()).1.ms;
        println!(
            "| {count} | {:.0} ms | {:.1} MB | {:.0} ms | {later:.0} ms | {:.1} MB | {changed:.0} ms |",
            built.ms,
            built.kept,
            first.ms,
            built.kept + first.peak
        );
    }
}

fn streaming() {
    println!(
        "| List | Already rewritten | streaming | Ratio | Extra heap | Ratio with one subscription |"
    );
    for name in SCHOOLS {
        let (document, mapping) = school(name);
        let global = rewritten(&mapping, &document);
        let envelopes = [
            Envelope::new(global.as_bytes(), None),
            Envelope::new(document.as_bytes(), Some(&mapping)),
        ];
        let [(plain, mapped, extra), (bare, bare_mapped, _)] = [10_000, 1].map(|count| {
            let mut filter = filter_of(&generate::subscriptions(&global, count, 3));
            assert_eq!(
                filter.matches(&envelopes[0]).unwrap(),
                filter.matches(&envelopes[1]).unwrap()
            );
            let runs: Vec<_> = (0..5)
                .map(|_| envelopes.each_ref().map(|it| measure(|| filter.matches(it).unwrap()).1))
                .collect();
            let median = |side: usize| quantile(runs.iter().map(|it| it[side].ms).collect(), 0.5);
            (median(0), median(1), (runs[1][1].peak - runs[1][0].peak) * 1e3)
        });
        let (ratio, bare_ratio) = (mapped / plain, bare_mapped / bare);
        println!(
            "| {name} | {plain:.1} ms | {mapped:.1} ms | {ratio:.2}x | {extra:.0} kB | {bare_ratio:.2}x |"
        );
    }
}

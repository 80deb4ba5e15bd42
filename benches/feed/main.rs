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

use meter::measure;
use pleach::feed::{Envelope, Filter, Mapping, Subscription};
use support::figures::{Figures, count, number, ratio, time};
use support::{chosen, in_project, quantile};

const SCHOOLS: [&str; 3] = ["reed", "uwm", "wsu"];

fn main() {
    for section in chosen(&["libxml2", "many", "streaming", "routers", "live"]) {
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
    quantile(&[(); 3].map(|()| measure(|| filter.matches(envelope).unwrap()).1.ms), 0.5)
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
    /// After this, libxml2's time is scaled up from the subscriptions so far, which are in random order.
    const PATIENCE_MS: f64 = 15_000.0;
    let header = "Document | Matches | Pleach | libxml2, as written | libxml2, nested";
    let mut figures = Figures::table("libxml2", header);
    for name in ["dblp/dblp", "courses/reed", "xmark/auction", "courses/wsu", "courses/uwm"] {
        let document = corpus(&format!("{name}.xml"));
        let xpaths = generate::subscriptions(&document, 10_000, 1);
        let (mut filter, envelope) = (Filter::default(), Envelope::new(document.as_bytes(), None));
        let ids: Vec<_> =
            xpaths.iter().map(|it| filter.insert(&Subscription::new(it).unwrap())).collect();
        let found = filter.matches(&envelope).unwrap();
        let (ours, parsed) =
            (median_ms(&mut filter, &envelope), libxml2::Parsed::new(document.as_bytes()));
        let judge = |form: fn(&str) -> String| {
            let (mut ms, mut judged) = (0.0, 0);
            for (xpath, id) in xpaths.iter().zip(&ids) {
                let compiled = libxml2::compile(&form(xpath));
                let (truth, cost) = measure(|| parsed.is_true(&compiled));
                assert_eq!(found.binary_search(id).is_ok(), truth, "{xpath}");
                (ms, judged) = (ms + cost.ms, judged + 1);
                if ms > PATIENCE_MS {
                    break;
                }
            }
            let all = ms * xpaths.len() as f64 / judged as f64;
            let sample = if judged < xpaths.len() {
                format!(" (from {})", count(judged))
            } else {
                String::new()
            };
            format!("{}{sample}, {}", time(all / 1e3), ratio(all / ours))
        };
        let size = count(document.len() / 1000);
        figures.row(format!(
            "{name}, {size} kB | {} | {} | {} | {}",
            count(found.len()),
            time(ours / 1e3),
            judge(str::to_owned),
            judge(nested)
        ));
    }
    figures.record();
}

fn many() {
    let header = "Subscriptions on XMark | Adding all | Heap | Heap while matching | A document";
    let mut figures = Figures::table("many", header);
    let document = corpus("xmark/auction.xml");
    let envelope = Envelope::new(document.as_bytes(), None);
    for size in [10_000, 100_000] {
        let xpaths = generate::subscriptions(&document, size, 2);
        let (mut filter, built) = measure(|| filter_of(&xpaths));
        let first = measure(|| filter.matches(&envelope).unwrap()).1;
        figures.row(format!(
            "{} | {} | {} MB | {} MB | {}",
            count(size),
            time(built.ms / 1e3),
            number(built.kept),
            number(built.kept + first.peak),
            time(median_ms(&mut filter, &envelope) / 1e3)
        ));
    }
    figures.record();
}

fn streaming() {
    let header = "Course list | With 10,000 subscriptions | With one | Extra heap";
    let mut figures = Figures::table("streaming", header);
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
            let median =
                |side: usize| quantile(&Vec::from_iter(runs.iter().map(|it| it[side].ms)), 0.5);
            (median(0), median(1), (runs[1][1].peak - runs[1][0].peak) * 1e3)
        });
        figures.row(format!(
            "{name} | {:.2}x | {:.2}x | {extra:.0} kB",
            mapped / plain,
            bare_mapped / bare
        ));
    }
    figures.record();
}

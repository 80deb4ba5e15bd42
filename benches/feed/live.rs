//! One-row updates of the Gene Ontology view with 10,000 subscriptions, beside filtering it again.

use pleach::feed::{Envelope, LiveFilter, Mapping, Subscription};
use pleach::{Database, Grammar, Options, View, WatchOptions};
use postgres::{Client, NoTls};

use crate::meter::measure;
use crate::support::figures::{Figures, number, ratio, time};
use crate::support::{Bench, in_project, quantile};
use crate::{filter_of, generate};

const SAMPLES: usize = 20;
const MAPPING: &str = "recur /db/term/children/term /db/term
    rename /db/term/updated date
    insert /db/term history {updated}
    downgrade /db/term/proteins/protein {source} pid";

/// Each query gives statements that change one row.
const KINDS: [(&str, &str); 5] = [
    (
        "Rename a term",
        "SELECT format('UPDATE terms SET name = name || ''!'' WHERE go_id = %L', go_id) FROM terms",
    ),
    (
        "Rename a protein",
        "SELECT format('UPDATE main SET name = name || ''!'' WHERE protein_id = %L', protein_id) FROM main",
    ),
    (
        "Add an annotation",
        "SELECT format('INSERT INTO protein2go VALUES (''P68871'', %L) ON CONFLICT DO NOTHING', go_id) FROM terms",
    ),
    (
        "Remove an annotation",
        "SELECT format('DELETE FROM protein2go WHERE (protein_id, go_id) = (%L, %L)', protein_id, go_id) FROM protein2go",
    ),
    (
        "Remove an edge",
        "SELECT format('DELETE FROM ancestors WHERE (parent_id, child_id) = (%L, %L)', parent_id, child_id) FROM ancestors",
    ),
];

pub fn updates() {
    let bench = Bench::start();
    let url = bench.gene_ontology("feed", &[]);
    let (database, grammar) =
        (Database::connect(&url).unwrap(), Grammar::load(in_project("grammars/go.atg")).unwrap());
    let view = |options| View::new(&database, &grammar, &options).unwrap();
    let mut sample = Vec::new();
    view(Options::default().parameter("branch", "molecular_function"))
        .publish(&mut sample)
        .unwrap();
    let sample = String::from_utf8(sample).unwrap();
    let mut xpaths = generate::subscriptions(&sample[sample.find("<db>").unwrap()..], 1_000, 4);
    let missing = 10_000 - xpaths.len();
    let mut client = Client::connect(&url, NoTls).unwrap();
    client.batch_execute("SELECT setseed(0.5)").unwrap();
    let by_term = "SELECT format('//term[id=%L]/proteins/protein', go_id) FROM terms";
    xpaths.extend(drawn(&mut client, by_term, missing));

    let mut watcher = view(Options::default()).watch(&WatchOptions::default()).unwrap();
    watcher.poll().unwrap();
    let (version, mut document) = (watcher.reader().current().unwrap(), Vec::new());
    version.write_to(&mut document).unwrap();
    // With no subscriptions, this is the least that filtering the document can take.
    let (mut filter, envelope) = (filter_of(&[]), Envelope::new(document, None));
    let again = measure(|| filter.matches(&envelope).unwrap()).1.ms;
    drop((filter, envelope));

    let mut start = None;
    let mut filters = [None, Some(Mapping::parse(MAPPING).unwrap())].map(|mapping| {
        let (mut filter, built) = measure(|| LiveFilter::new(&version, mapping.as_ref()).unwrap());
        for xpath in &xpaths {
            filter.insert(&Subscription::new(xpath).unwrap());
        }
        let prepared = measure(|| filter.prepare().unwrap()).1;
        start.get_or_insert((built.ms + prepared.ms, built.kept + prepared.kept));
        filter
    });
    let mut figures = Figures::table(
        "live",
        "Update | Notices | Median | 90th percentile | Median with a mapping",
    );
    for (name, query) in KINDS {
        let [mut notices, mut times, mut mapped] = [(); 3].map(|()| Vec::new());
        for statement in drawn(&mut client, query, SAMPLES) {
            client.batch_execute(&statement).unwrap();
            let Some(delta) = watcher.poll().unwrap() else { continue };
            let [plain, other] =
                filters.each_mut().map(|it| measure(|| it.advance(&delta).unwrap().len()));
            notices.push(plain.0 as f64);
            times.push(plain.1.ms);
            mapped.push(other.1.ms);
        }
        let [median, high] = [0.5, 0.9]
            .map(|share| quantile(&times, share))
            .map(|ms| format!("{}, {}", time(ms / 1e3), ratio(again / ms)));
        figures.row(format!(
            "{name} | {} | {median} | {high} | {}",
            number(quantile(&notices, 0.5)),
            time(quantile(&mapped, 0.5) / 1e3)
        ));
    }
    let (ms, heap) = start.unwrap();
    figures.paragraph(format!(
        "Filtering the document again takes {}. Starting takes {} and {heap:.0} MB.",
        time(again / 1e3),
        time(ms / 1e3)
    ));
    figures.record();
}

fn drawn(client: &mut Client, query: &str, count: usize) -> Vec<String> {
    let rows = client.query(&format!("{query} ORDER BY random() LIMIT {count}"), &[]).unwrap();
    rows.iter().map(|row| row.get(0)).collect()
}

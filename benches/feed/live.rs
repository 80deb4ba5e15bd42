//! One-row updates of the Gene Ontology view with 10,000 subscriptions, beside filtering it again.

use pleach::feed::{Envelope, LiveFilter, Mapping, Subscription};
use pleach::{Database, Grammar, Options, View, WatchOptions};
use postgres::{Client, NoTls};

use crate::meter::{measure, quantile};
use crate::support::{Bench, in_project};
use crate::{filter_of, generate};

const SAMPLES: usize = 20;
const MAPPING: &str = "recur /db/term/children/term /db/term
    rename /db/term/updated date
    insert /db/term history {updated}
    downgrade /db/term/proteins/protein {source} pid";

/// Each query gives statements that change one row.
const KINDS: [(&str, &str); 5] = [
    (
        "rename a term",
        "SELECT format('UPDATE terms SET name = name || ''!'' WHERE go_id = %L', go_id) FROM terms",
    ),
    (
        "rename a protein",
        "SELECT format('UPDATE main SET name = name || ''!'' WHERE protein_id = %L', protein_id) FROM main",
    ),
    (
        "add an annotation",
        "SELECT format('INSERT INTO protein2go VALUES (''P68871'', %L) ON CONFLICT DO NOTHING', go_id) FROM terms",
    ),
    (
        "remove an annotation",
        "SELECT format('DELETE FROM protein2go WHERE (protein_id, go_id) = (%L, %L)', protein_id, go_id) FROM protein2go",
    ),
    (
        "remove an edge",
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
    println!("filtering {} MB again: {again:.0} ms", envelope.document().len() / 1_000_000);
    drop((filter, envelope));

    let mut filters = [None, Some(Mapping::parse(MAPPING).unwrap())].map(|mapping| {
        let (mut filter, built) = measure(|| LiveFilter::new(&version, mapping.as_ref()).unwrap());
        for xpath in &xpaths {
            filter.insert(&Subscription::new(xpath).unwrap());
        }
        let prepared = measure(|| filter.prepare().unwrap()).1;
        println!(
            "reading the pool: {:.0} ms, {:.0} MB; classifying it: {:.0} ms, {:.0} MB",
            built.ms, built.kept, prepared.ms, prepared.kept
        );
        filter
    });
    println!(
        "| Update | Notices | Median | Ratio | 90th percentile | Ratio | Slowest | Median with a mapping |"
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
        let [median, high, slowest] = [0.5, 0.9, 1.0].map(|share| quantile(times.clone(), share));
        println!(
            "| {name} | {} | {median:.2} ms | {:.0}x | {high:.1} ms | {:.0}x | {slowest:.0} ms | {:.2} ms |",
            quantile(notices, 0.5),
            again / median,
            again / high,
            quantile(mapped, 0.5)
        );
    }
}

fn drawn(client: &mut Client, query: &str, count: usize) -> Vec<String> {
    let rows = client.query(&format!("{query} ORDER BY random() LIMIT {count}"), &[]).unwrap();
    rows.iter().map(|row| row.get(0)).collect()
}

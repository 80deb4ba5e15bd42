//! Maintenance, beside recomputing.
//!
//! `cargo bench --bench maintain -- [updates] [batches] [siblings] [latency] [writers] [sustained]`
//!
//! An update is committed by another client, and the time is that of the one `Watcher::poll` that
//! gives its delta: the snapshot, the log, the queries, the guards and the delta itself. The
//! recompute is the fastest of three by `pleach compare`, and ends at the pool.

mod load;
#[path = "../support/mod.rs"]
mod support;
mod updates;

use std::path::Path;
use std::time::Instant;

use pleach::{Capture, Database, Grammar, Options, View, WatchOptions, Watcher};
use postgres::{Client, NoTls};
use support::figures::{Figures, count, ratio, time};
use support::{Bench, chosen, in_project, output_of, pleach, quantile, thread_cpu_seconds};

const GO: &str = "grammars/go.atg";
const SAMPLES: usize = 60;

fn main() {
    let sections = chosen(&["updates", "batches", "siblings", "latency", "writers", "sustained"]);
    let wants = |section| sections.contains(&section);
    let bench = Bench::start();
    if wants("updates") {
        updates::one_row(&bench);
    }
    if wants("batches") {
        batches(&bench.gene_ontology("batches", &[]));
    }
    if wants("siblings") {
        siblings(&bench);
    }
    if wants("latency") {
        load::latency(&bench, &bench.gene_ontology("latency", &[]));
    }
    if wants("writers") {
        load::writers(&bench, &bench.gene_ontology("writers", &[]));
    }
    if wants("sustained") {
        load::sustained(&bench, &bench.gene_ontology("sustained", &[]));
    }
}

fn connect(url: &str) -> Client {
    let mut client = Client::connect(url, NoTls).unwrap();
    client.batch_execute("SELECT setseed(0.5)").unwrap();
    client
}

/// The least incremental and recompute times of three comparisons, in seconds.
fn compare(grammar: &Path, url: &str, sql: &str) -> (f64, f64) {
    let (mut incremental, mut recompute) = (f64::MAX, f64::MAX);
    for _ in 0..3 {
        let line = output_of(
            pleach().arg("compare").arg(grammar).args(["--db", url, "--json", "-c", sql]),
        );
        let report: serde_json::Value = serde_json::from_str(&line).unwrap();
        incremental = incremental.min(report["incremental_ms"].as_f64().unwrap());
        recompute = recompute.min(report["recompute_ms"].as_f64().unwrap());
        connect(url).batch_execute("VACUUM").unwrap();
    }
    (incremental / 1e3, recompute / 1e3)
}

fn watcher(grammar: &Path, url: &str) -> Watcher {
    let view = View::new(
        &Database::connect(url).unwrap(),
        &Grammar::load(grammar).unwrap(),
        &Options::default(),
    );
    let mut watcher =
        view.unwrap().watch(&WatchOptions::default().capture(Capture::Triggers)).unwrap();
    watcher.poll().unwrap();
    watcher
}

/// The seconds from the commit of `sql` to its delta, and how many of them were spent waiting.
fn time_poll(client: &mut Client, watcher: &mut Watcher, sql: &str) -> (f64, f64) {
    client.batch_execute(sql).unwrap();
    let (started, worked) = (Instant::now(), thread_cpu_seconds());
    let delta = watcher.poll().unwrap();
    let (elapsed, worked) = (started.elapsed().as_secs_f64(), thread_cpu_seconds() - worked);
    assert!(delta.is_some(), "no delta for {sql}");
    (elapsed, elapsed - worked)
}

fn batches(url: &str) {
    let removal = |rows| {
        format!(
            "DELETE FROM protein2go WHERE ctid = ANY (ARRAY(
               SELECT ctid FROM protein2go ORDER BY md5(protein_id || go_id) LIMIT {rows}))"
        )
    };
    // A protein stands under 16 terms on average, so this makes many more edges than rows.
    let renaming = |rows| {
        format!(
            "UPDATE main SET name = name || '!' WHERE protein_id = ANY (ARRAY(
               SELECT protein_id FROM main ORDER BY md5(protein_id) LIMIT {rows}))"
        )
    };
    let kinds = [
        (
            "Annotations removed",
            [1, 10, 100, 1_000, 10_000, 20_000, 100_000].map(|it| (it, removal(it))).to_vec(),
        ),
        ("Proteins renamed", [100, 1_000, 7_000].map(|it| (it, renaming(it))).to_vec()),
    ];
    let mut figures =
        Figures::table("batches", "In one statement | Rows | Incremental | Recompute | Ratio");
    for (title, statements) in kinds {
        for (number, (rows, sql)) in statements.into_iter().enumerate() {
            let (incremental, recompute) = compare(&in_project(GO), url, &sql);
            let title = if number == 0 { title } else { "" };
            figures.row(format!(
                "{title} | {} | {} | {} | {}",
                count(rows),
                time(incremental),
                time(recompute),
                ratio(recompute / incremental)
            ));
        }
    }
    figures.record();
}

fn siblings(bench: &Bench) {
    let url = bench.database("siblings", |url| {
        let fill = "CREATE TABLE items (id int PRIMARY KEY, name text);
                    INSERT INTO items SELECT 2 * g, md5(g::text) FROM generate_series(1, 1000000) g";
        connect(url).batch_execute(fill).unwrap();
    });
    let dtd = "<!ELEMENT rows (row*)> <!ELEMENT row (#PCDATA)> <!ATTLIST row id CDATA #REQUIRED>";
    std::fs::write(bench.path("siblings.dtd"), dtd).unwrap();
    let header = "One row into the middle of a million siblings | Median | Recompute | Ratio";
    let mut figures = Figures::table("siblings", header);
    for (round, order) in ["id", r#"name COLLATE "und-x-icu""#].into_iter().enumerate() {
        let grammar = bench.path("siblings.atg");
        let rule = format!(
            "row <- SELECT id, name FROM items ORDER BY {order} {{ @id = $row.id; text() = $row.name; }}"
        );
        std::fs::write(&grammar, format!("dtd 'siblings.dtd'; root rows; rows {{ {rule} }}"))
            .unwrap();
        let (_, recompute) = compare(&grammar, &url, "INSERT INTO items VALUES (1, '8')");
        let (mut client, mut watcher) = (connect(&url), watcher(&grammar, &url));
        let insert = |number| {
            format!(
                "INSERT INTO items VALUES ({}, '8{number}')",
                1_000_001 + 2 * (round * SAMPLES + number)
            )
        };
        let times: Vec<f64> = (0..SAMPLES)
            .map(|number| time_poll(&mut client, &mut watcher, &insert(number)).0)
            .collect();
        let median = quantile(&times, 0.5);
        let order = ["an integer", "text in an ICU collation"][round];
        figures.row(format!(
            "Ordered by {order} | {} | {} | {}",
            time(median),
            time(recompute),
            ratio(recompute / median)
        ));
    }
    figures.record();
}

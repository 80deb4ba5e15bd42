//! Maintenance, beside recomputing.
//!
//! `cargo bench --bench maintain -- [updates] [tenfold] [batches] [siblings] [latency] [writers] [sustained]`
//!
//! An update is committed by another client, and the time is that of the one `Watcher::poll` that
//! gives its delta: the snapshot, the log, the queries, the guards and the delta itself. The
//! recompute is the fastest of three by `pleach compare`, and ends at the pool.

mod load;
#[path = "../support/mod.rs"]
mod support;

use std::path::Path;
use std::time::Instant;

use pleach::{Capture, Database, Grammar, Options, View, WatchOptions, Watcher};
use postgres::{Client, NoTls};
use support::{Bench, chosen, in_project, output_of, pleach};

const GO: &str = "grammars/go.atg";
const SAMPLES: usize = 60;

/// Each query gives statements that change one row, and that make no cycle in any order.
const KINDS: [(&str, &str); 7] = [
    ("rename a term", "SELECT format('UPDATE terms SET name = name || ''!'' WHERE go_id = %L', go_id) FROM terms"),
    ("rename a protein", "SELECT format('UPDATE main SET name = name || ''!'' WHERE protein_id = %L', protein_id) FROM main"),
    (
        "add an annotation",
        "SELECT format('INSERT INTO protein2go VALUES (%L, %L)', protein_id, go_id)
           FROM (SELECT go_id, (SELECT min(protein_id) FROM main) AS protein_id FROM terms) t
          WHERE NOT EXISTS (SELECT FROM protein2go p WHERE (p.protein_id, p.go_id) = (t.protein_id, t.go_id))",
    ),
    (
        "remove an annotation",
        "SELECT format('DELETE FROM protein2go WHERE (protein_id, go_id) = (%L, %L)', protein_id, go_id) FROM protein2go",
    ),
    (
        "add an edge",
        "SELECT DISTINCT ON (a.child_id) format('INSERT INTO ancestors VALUES (%L, %L)', up.parent_id, a.child_id)
           FROM ancestors a JOIN ancestors up ON up.child_id = a.parent_id
          WHERE NOT EXISTS (SELECT FROM ancestors o WHERE (o.parent_id, o.child_id) = (up.parent_id, a.child_id))",
    ),
    (
        "move an edge",
        "SELECT DISTINCT ON (a.child_id)
                format('UPDATE ancestors SET parent_id = %L WHERE (parent_id, child_id) = (%L, %L)', up.parent_id, a.parent_id, a.child_id)
           FROM ancestors a JOIN ancestors up ON up.child_id = a.parent_id
          WHERE NOT EXISTS (SELECT FROM ancestors o WHERE (o.parent_id, o.child_id) = (up.parent_id, a.child_id))",
    ),
    (
        "remove an edge",
        "SELECT format('DELETE FROM ancestors WHERE (parent_id, child_id) = (%L, %L)', min(parent_id), child_id)
           FROM ancestors GROUP BY child_id HAVING count(*) > 1",
    ),
];

/// Nine more ontologies of the same shape, beside the first.
const TENFOLD: &str = "
    INSERT INTO primary_terms SELECT go_id || '.' || n, name, updated FROM primary_terms, generate_series(1, 9) n;
    INSERT INTO terms SELECT go_id || '.' || n, name, updated FROM terms, generate_series(1, 9) n;
    INSERT INTO ancestors SELECT parent_id || '.' || n, child_id || '.' || n FROM ancestors, generate_series(1, 9) n;
    INSERT INTO main SELECT protein_id || '.' || n, name, source FROM main, generate_series(1, 9) n;
    INSERT INTO protein2go SELECT protein_id || '.' || n, go_id || '.' || n FROM protein2go, generate_series(1, 9) n";

fn main() {
    let sections =
        chosen(&["updates", "tenfold", "batches", "siblings", "latency", "writers", "sustained"]);
    let wants = |section| sections.contains(&section);
    let bench = Bench::start();
    if wants("updates") || wants("tenfold") {
        let once = one_row_updates("Gene Ontology", &bench.gene_ontology("updates", &[]));
        if wants("tenfold") {
            let url = bench.database("tenfold", |url| {
                output_of(pleach().args(["import-go", "--db", url]));
                connect(url).batch_execute(TENFOLD).unwrap();
            });
            println!(
                "ten times the data takes {:.2}x as long",
                one_row_updates("Ten times the Gene Ontology", &url) / once
            );
        }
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

/// The value that this share of `values` does not exceed.
fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

/// The least incremental and recompute times of three comparisons, in milliseconds.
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
    (incremental, recompute)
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

/// The milliseconds from the commit of `sql` to its delta.
fn time_poll(client: &mut Client, watcher: &mut Watcher, sql: &str) -> f64 {
    client.batch_execute(sql).unwrap();
    let started = Instant::now();
    let delta = watcher.poll().unwrap();
    let elapsed = started.elapsed();
    assert!(delta.is_some(), "no delta for {sql}");
    elapsed.as_secs_f64() * 1000.0
}

fn one_row_updates(title: &str, url: &str) -> f64 {
    let (_, recompute) = compare(&in_project(GO), url, "DELETE FROM protein2go WHERE false");
    println!(
        "\n{title}: a recompute takes {recompute:.0} ms\n{:<22}{:>10}{:>10}{:>10}",
        "", "median", "90%", "speed-up"
    );
    let (mut client, mut watcher, mut all) =
        (connect(url), watcher(&in_project(GO), url), Vec::new());
    let show = |name: &str, times: &[f64]| {
        let median = quantile(times, 0.5);
        println!(
            "{name:<22}{median:>7.2} ms{:>7.2} ms{:>9.0}x",
            quantile(times, 0.9),
            recompute / median
        );
        median
    };
    for (kind, statements) in KINDS {
        let sample = client
            .query(
                &format!("SELECT * FROM ({statements}) s ORDER BY random() LIMIT {SAMPLES}"),
                &[],
            )
            .unwrap();
        let times: Vec<f64> =
            sample.iter().map(|row| time_poll(&mut client, &mut watcher, row.get(0))).collect();
        show(kind, &times);
        all.extend(times);
    }
    show("all", &all)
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
    for (title, statements) in kinds {
        println!(
            "\n{title} in one statement, by `pleach compare`\n{:>8}{:>15}{:>13}{:>10}",
            "rows", "incremental", "recompute", "speed-up"
        );
        for (rows, sql) in statements {
            let (incremental, recompute) = compare(&in_project(GO), url, &sql);
            let ratio = recompute / incremental;
            println!("{rows:>8}{incremental:>12.2} ms{recompute:>10.0} ms{ratio:>9.2}x");
        }
    }
}

fn siblings(bench: &Bench) {
    let url = bench.database("siblings", |url| {
        let fill = "CREATE TABLE items (id int PRIMARY KEY, name text);
                    INSERT INTO items SELECT 2 * g, md5(g::text) FROM generate_series(1, 1000000) g";
        connect(url).batch_execute(fill).unwrap();
    });
    let dtd = "<!ELEMENT rows (row*)> <!ELEMENT row (#PCDATA)> <!ATTLIST row id CDATA #REQUIRED>";
    std::fs::write(bench.path("siblings.dtd"), dtd).unwrap();
    println!(
        "\nOne row into the middle of a million siblings\n{:<22}{:>10}{:>13}{:>10}",
        "ordered by", "median", "recompute", "speed-up"
    );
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
            .map(|number| time_poll(&mut client, &mut watcher, &insert(number)))
            .collect();
        let median = quantile(&times, 0.5);
        println!(
            "{:<22}{median:>7.2} ms{recompute:>10.0} ms{:>9.0}x",
            ["an integer", "text, by ICU"][round],
            recompute / median
        );
    }
}

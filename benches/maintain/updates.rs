//! One-row updates, beside a recompute and beside the round trips that no way of maintaining avoids.

use std::time::Instant;

use postgres::{Client, Statement};

use crate::support::figures::{Figures, ratio, time};
use crate::support::{Bench, in_project, output_of, pleach, quantile};
use crate::{GO, SAMPLES, compare, connect, time_poll, watcher};

/// Each query gives statements that change one row, and that make no cycle in any order.
const KINDS: [(&str, &str); 7] = [
    ("Rename a term", "SELECT format('UPDATE terms SET name = name || ''!'' WHERE go_id = %L', go_id) FROM terms"),
    ("Rename a protein", "SELECT format('UPDATE main SET name = name || ''!'' WHERE protein_id = %L', protein_id) FROM main"),
    (
        "Add an annotation",
        "SELECT format('INSERT INTO protein2go VALUES (%L, %L)', protein_id, go_id)
           FROM (SELECT go_id, (SELECT min(protein_id) FROM main) AS protein_id FROM terms) t
          WHERE NOT EXISTS (SELECT FROM protein2go p WHERE (p.protein_id, p.go_id) = (t.protein_id, t.go_id))",
    ),
    (
        "Remove an annotation",
        "SELECT format('DELETE FROM protein2go WHERE (protein_id, go_id) = (%L, %L)', protein_id, go_id) FROM protein2go",
    ),
    (
        "Add an edge",
        "SELECT DISTINCT ON (a.child_id) format('INSERT INTO ancestors VALUES (%L, %L)', up.parent_id, a.child_id)
           FROM ancestors a JOIN ancestors up ON up.child_id = a.parent_id
          WHERE NOT EXISTS (SELECT FROM ancestors o WHERE (o.parent_id, o.child_id) = (up.parent_id, a.child_id))",
    ),
    (
        "Move an edge",
        "SELECT DISTINCT ON (a.child_id)
                format('UPDATE ancestors SET parent_id = %L WHERE (parent_id, child_id) = (%L, %L)', up.parent_id, a.parent_id, a.child_id)
           FROM ancestors a JOIN ancestors up ON up.child_id = a.parent_id
          WHERE NOT EXISTS (SELECT FROM ancestors o WHERE (o.parent_id, o.child_id) = (up.parent_id, a.child_id))",
    ),
    (
        "Remove an edge",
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

/// Seconds, for each update of one kind.
#[derive(Default)]
struct Times {
    polls: Vec<f64>,
    waits: Vec<f64>,
    floors: Vec<f64>,
}

/// A client that only makes the round trips: it opens a snapshot, asks for the changes, asks once for
/// each query that Pleach ran, and ends the snapshot. Each question is a prepared look-up of one row.
struct Floor {
    client: Client,
    look_up: Statement,
}

impl Floor {
    fn time(&mut self, queries: u64) -> f64 {
        let started = Instant::now();
        self.client.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ").unwrap();
        for _ in 0..=queries {
            self.client.query_one(&self.look_up, &[&"GO:0006355"]).unwrap();
        }
        self.client.batch_execute("COMMIT").unwrap();
        started.elapsed().as_secs_f64()
    }
}

/// The seconds of a recompute, and the times of each kind and then of all.
fn measure(url: &str) -> (f64, Vec<Times>) {
    let (_, recompute) = compare(&in_project(GO), url, "DELETE FROM protein2go WHERE false");
    let (mut client, mut watcher, mut bare) =
        (connect(url), watcher(&in_project(GO), url), connect(url));
    let look_up = bare.prepare("SELECT name FROM terms WHERE go_id = $1").unwrap();
    let (mut floor, mut kinds, mut all) =
        (Floor { client: bare, look_up }, Vec::new(), Times::default());
    for (_, statements) in KINDS {
        let sample = format!("SELECT * FROM ({statements}) s ORDER BY random() LIMIT {SAMPLES}");
        let mut times = Times::default();
        for row in client.query(&sample, &[]).unwrap() {
            let (poll, wait) = time_poll(&mut client, &mut watcher, row.get(0));
            times.polls.push(poll);
            times.waits.push(wait);
            times.floors.push(floor.time(watcher.work().queries));
        }
        all.polls.extend(&times.polls);
        all.waits.extend(&times.waits);
        all.floors.extend(&times.floors);
        kinds.push(times);
    }
    kinds.push(all);
    (recompute, kinds)
}

pub fn one_row(bench: &Bench) {
    let (recompute, kinds) = measure(&bench.gene_ontology("updates", &[]));
    let (large_recompute, large_kinds) = measure(&bench.database("tenfold", |url| {
        output_of(pleach().args(["import-go", "--db", url]));
        connect(url).batch_execute(TENFOLD).unwrap();
    }));
    let header = "One-row update | Median | 90th percentile | Faster than recomputing | Against its SQL \
                  | Against bare round trips | Ten times the data | Faster than recomputing";
    let (mut figures, mut medians) = (Figures::table("updates", header), [0.0; 2]);
    let names = KINDS.iter().map(|it| it.0).chain(["All of those"]);
    for (name, (small, large)) in names.zip(kinds.iter().zip(&large_kinds)) {
        medians = [small, large].map(|it| quantile(&it.polls, 0.5));
        figures.row(format!(
            "{name} | {} | {} | {} | {} | {} | {} | {}",
            time(medians[0]),
            time(quantile(&small.polls, 0.9)),
            ratio(recompute / medians[0]),
            ratio(medians[0] / quantile(&small.waits, 0.5)),
            ratio(medians[0] / quantile(&small.floors, 0.5)),
            time(medians[1]),
            ratio(large_recompute / medians[1]),
        ));
    }
    let bars = [
        ("Pleach, the delta", medians[0]),
        ("Recomputing", recompute),
        ("Pleach, with ten times the data", medians[1]),
        ("Recomputing, with ten times the data", large_recompute),
    ];
    figures.chart("Keeping the Gene Ontology current after a one-row update", &bars);
    figures.record();
}

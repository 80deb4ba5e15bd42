//! Publishing, beside the other ways to get the same document.
//!
//! `cargo bench --bench publish -- [go] [regulates] [validate] [flat] [nested]`
//!
//! Every side writes to a new file. The sides take turns, and each one's median is shown.

mod support;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::process::Command;

use support::figures::{Figures, faster, megabytes};
use support::{Bench, Run, chosen, in_project, median, output_of, pleach, psql};

const HEADER: &str = "Document | Way | Time | Memory | Pleach is";
const GO_TABLES: [&str; 5] = ["primary_terms", "terms", "ancestors", "main", "protein2go"];
const ROW: &str = "xmlelement(NAME row, xmlattributes(id), xmlforest(name, price, day))";

fn main() {
    let sections = chosen(&["go", "regulates", "validate", "flat", "nested"]);
    let wants = |section| sections.contains(&section);
    let bench = Bench::start();
    if wants("go") {
        gene_ontology(&bench, "go", "Gene Ontology", &[]);
    }
    if wants("regulates") {
        gene_ontology(&bench, "regulates", "With the regulates edges", &["--with-regulates"]);
    }
    if wants("validate") {
        validate(&bench);
    }
    if !wants("flat") && !wants("nested") {
        return;
    }
    let script = in_project("benches/rows/items.sql");
    let url = bench.database("items", |url| drop(output_of(psql(url).arg("-f").arg(script))));
    if wants("flat") {
        let (mut figures, title) = (Figures::table("flat", HEADER), "Ten million flat rows");
        let runs = rows(&bench, &url, "flat", &format!("SELECT {ROW} FROM items ORDER BY id"));
        report(&bench, &mut figures, title, &runs);
        figures.chart(title, &runs.map(|(way, run)| (way, run.seconds)));
        figures.record();
    }
    if wants("nested") {
        let mut figures = Figures::table("nested", HEADER);
        let nested = [
            ("Ten parents of a million rows", "batches", "batch"),
            ("A million parents of ten rows", "baskets", "basket"),
        ];
        for (title, parents, column) in nested {
            // `xmlagg` takes quadratic time, so an expert joins strings.
            let query = format!(
                "SELECT concat('<group id=\"', id, '\">', (
                          SELECT string_agg({ROW}::text, '' ORDER BY id)
                            FROM items WHERE {column} = p.id), '</group>')
                   FROM {parents} p ORDER BY id"
            );
            report(&bench, &mut figures, title, &rows(&bench, &url, parents, &query));
        }
        figures.record();
    }
}

fn publish(bench: &Bench, grammar: &str, url: &str) -> Run {
    bench
        .measure(pleach().arg("publish").arg(in_project(grammar)).args(["--db", url]), "pleach.xml")
}

fn gene_ontology(bench: &Bench, name: &str, title: &str, flags: &[&str]) {
    let url = &bench.gene_ontology(name, flags);
    let [mut ours, mut floors, mut oracles] = [const { Vec::new() }; 3];
    for round in 0..5 {
        ours.push(publish(bench, "grammars/go.atg", url));
        floors.push(floor(bench, url, size_of(bench, "pleach.xml")));
        if round < 3 {
            let mut oracle = Command::new("python3");
            oracles.push(
                bench.measure(oracle.arg(in_project("benches/go/oracle")).arg(url), "peer.xml"),
            );
        }
    }
    assert!(
        same_bytes(open(bench, "pleach.xml", 2), open(bench, "peer.xml", 0)),
        "the oracle differs"
    );
    let mut runs = vec![
        ("Pleach", median(ours)),
        ("The floor: `COPY`, then `dd`", median(floors)),
        ("A Python script for this one view", median(oracles)),
    ];
    // With more edges, the document is over the 1 GB that one value may have.
    if flags.is_empty() {
        let script = in_project("benches/go/sqlxml_tuned.sql");
        runs.push((
            "Tuned recursive SQL/XML",
            bench.measure(psql(url).arg("-f").arg(script), "peer.xml"),
        ));
    }
    let mut figures = Figures::table(name, HEADER);
    report(bench, &mut figures, title, &runs);
    if flags.is_empty() {
        let bars: Vec<_> = runs.iter().map(|(way, run)| (*way, run.seconds)).collect();
        figures.chart("Publishing the Gene Ontology", &bars);
    }
    figures.record();
}

fn validate(bench: &Bench) {
    publish(bench, "grammars/go.atg", &bench.gene_ontology("validate", &[]));
    std::fs::copy(in_project("grammars/go.dtd"), bench.path("go.dtd")).unwrap();
    let (mut ours, mut xmllint) = (pleach(), Command::new("xmllint"));
    ours.arg("validate").arg(bench.path("pleach.xml"));
    xmllint.args(["--stream", "--valid", "--noout"]).arg(bench.path("pleach.xml"));
    let ours = median((0..3).map(|_| bench.measure(&mut ours, "peer.xml")).collect());
    let runs =
        [("Pleach", ours), ("`xmllint --stream --valid`", bench.measure(&mut xmllint, "peer.xml"))];
    let mut figures = Figures::table("validate", HEADER);
    report(bench, &mut figures, "Gene Ontology", &runs);
    figures.record();
}

/// What no way can avoid: reading the tables, and writing as many bytes.
fn floor(bench: &Bench, url: &str, bytes: u64) -> Run {
    let copies = GO_TABLES.map(|table| format!("--command=COPY {table} TO STDOUT"));
    let read = bench.measure(psql(url).args(copies), "floor");
    let count = format!("count={}", bytes.div_ceil(1 << 20));
    let written =
        bench.measure(Command::new("dd").args(["if=/dev/zero", "bs=1048576", &count]), "floor");
    std::fs::remove_file(bench.path("floor")).unwrap();
    Run {
        seconds: read.seconds + written.seconds,
        cpu_seconds: read.cpu_seconds + written.cpu_seconds,
        peak_bytes: read.peak_bytes.max(written.peak_bytes),
    }
}

fn rows(bench: &Bench, url: &str, grammar: &str, query: &str) -> [(&'static str, Run); 3] {
    let ours = (0..3).map(|_| publish(bench, &format!("benches/rows/{grammar}.atg"), url));
    let ours = median(ours.collect());
    let copy = |query: &str| {
        bench.measure(psql(url).args(["-c", &format!("COPY ({query}) TO STDOUT")]), "peer.xml")
    };
    let floor = copy("SELECT id, name, price, day FROM items");
    let sqlxml = copy(query);
    // COPY ends each of its rows with a newline, and has no root around them.
    let lines = open(bench, "peer.xml", 0).split(b'\n').map(Result::unwrap);
    let mut document = open(bench, "pleach.xml", 2);
    for expected in [b"<rows>".to_vec()].into_iter().chain(lines).chain([b"</rows>\n".to_vec()]) {
        let mut found = vec![0; expected.len()];
        document.read_exact(&mut found).unwrap();
        assert!(found == expected, "SQL/XML differs");
    }
    [
        ("Pleach", ours),
        ("`COPY` of the columns alone", floor),
        ("`COPY (SELECT xmlelement(…))`", sqlxml),
    ]
}

fn size_of(bench: &Bench, name: &str) -> u64 {
    bench.path(name).metadata().unwrap().len()
}

fn open(bench: &Bench, name: &str, skipped_lines: usize) -> BufReader<File> {
    let mut reader = BufReader::with_capacity(1 << 20, File::open(bench.path(name)).unwrap());
    for _ in 0..skipped_lines {
        reader.skip_until(b'\n').unwrap();
    }
    reader
}

fn same_bytes(mut a: impl BufRead, mut b: impl BufRead) -> bool {
    loop {
        let (left, right) = (a.fill_buf().unwrap(), b.fill_buf().unwrap());
        let count = left.len().min(right.len());
        if count == 0 || left[..count] != right[..count] {
            return left == right;
        }
        a.consume(count);
        b.consume(count);
    }
}

/// Pleach's run is the first.
fn report(bench: &Bench, figures: &mut Figures, title: &str, runs: &[(&str, Run)]) {
    let (ours, size) = (runs[0].1, megabytes(size_of(bench, "pleach.xml")));
    figures.row(format!("{title}, {size} | Pleach | {} |", ours.cells()));
    for (way, run) in &runs[1..] {
        figures.row(format!("| {way} | {} | {}", run.cells(), faster(ours.seconds, run.seconds)));
    }
    for name in ["pleach.xml", "peer.xml"] {
        std::fs::remove_file(bench.path(name)).unwrap();
    }
}

//! Publishing, beside the other ways to get the same document.
//!
//! `cargo bench --bench publish -- [go] [sqlxml] [regulates] [flat] [nested]`
//!
//! Every side writes to a new file. The sides take turns, and each one's median is shown.

mod support;

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::process::Command;

use support::{Bench, Run, chosen, in_project, median, output_of, pleach, psql};

const GO_TABLES: [&str; 5] = ["primary_terms", "terms", "ancestors", "main", "protein2go"];
const ROW: &str = "xmlelement(NAME row, xmlattributes(id), xmlforest(name, price, day))";

fn main() {
    let sections = chosen(&["go", "sqlxml", "regulates", "flat", "nested"]);
    let wants = |section| sections.contains(&section);
    let bench = Bench::start();
    if wants("go") || wants("sqlxml") {
        gene_ontology(&bench, "Gene Ontology", &bench.gene_ontology("go", &[]), wants("sqlxml"));
    }
    if wants("regulates") {
        let url = bench.gene_ontology("regulates", &["--with-regulates"]);
        gene_ontology(&bench, "Gene Ontology with regulates", &url, false);
    }
    if wants("flat") || wants("nested") {
        let script = in_project("benches/rows/items.sql");
        let url = bench.database("items", |url| drop(output_of(psql(url).arg("-f").arg(script))));
        if wants("flat") {
            let query = format!("SELECT {ROW} FROM items ORDER BY id");
            rows(&bench, "Ten million flat rows", &url, "flat", &query);
        }
        let nested = [
            ("Ten parents of a million rows", "batches", "batch"),
            ("A million parents of ten rows", "baskets", "basket"),
        ];
        for (title, parents, column) in nested.into_iter().filter(|_| wants("nested")) {
            // `xmlagg` takes quadratic time, so an expert joins strings.
            let query = format!(
                "SELECT concat('<group id=\"', id, '\">', (
                          SELECT string_agg({ROW}::text, '' ORDER BY id)
                            FROM items WHERE {column} = p.id), '</group>')
                   FROM {parents} p ORDER BY id"
            );
            rows(&bench, title, &url, parents, &query);
        }
    }
}

fn publish(bench: &Bench, grammar: &str, url: &str) -> Run {
    bench
        .measure(pleach().arg("publish").arg(in_project(grammar)).args(["--db", url]), "pleach.xml")
}

fn gene_ontology(bench: &Bench, title: &str, url: &str, with_sqlxml: bool) {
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
    let mut peers =
        vec![("floor: COPY, then dd", median(floors)), ("oracle script", median(oracles))];
    if with_sqlxml {
        let script = in_project("benches/go/sqlxml_tuned.sql");
        peers.push(("tuned SQL/XML", bench.measure(psql(url).arg("-f").arg(script), "peer.xml")));
    }
    report(bench, title, median(ours), &peers);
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

fn rows(bench: &Bench, title: &str, url: &str, grammar: &str, query: &str) {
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
    report(
        bench,
        title,
        ours,
        &[("COPY of the columns", floor), ("COPY of xmlelement(…)", sqlxml)],
    );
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

fn report(bench: &Bench, title: &str, ours: Run, peers: &[(&str, Run)]) {
    println!("\n{title}: {} bytes", size_of(bench, "pleach.xml"));
    println!("  {:<24}{:>9}{:>12}{:>11}  Pleach is", "", "seconds", "client CPU", "client MB");
    for (name, run) in [("Pleach", ours)].iter().chain(peers) {
        let ratio = match run.seconds / ours.seconds {
            _ if *name == "Pleach" => String::new(),
            ratio if ratio < 1.0 => format!("{:.1}x slower", 1.0 / ratio),
            ratio => format!("{ratio:.1}x faster"),
        };
        let (Run { seconds, cpu_seconds, .. }, megabytes) = (run, run.peak_bytes / 1_000_000);
        println!("  {name:<24}{seconds:>9.2}{cpu_seconds:>12.2}{megabytes:>11}  {ratio}");
    }
    for name in ["pleach.xml", "peer.xml"] {
        std::fs::remove_file(bench.path(name)).unwrap();
    }
}

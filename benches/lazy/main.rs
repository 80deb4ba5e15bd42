//! Lazy navigation, beside building the whole document.
//!
//! `cargo bench --bench lazy -- [path] [walk] [join]`
//!
//! Each time is that of a whole command. The sides take turns, and each one's median is shown.

#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use support::{Bench, Run, chosen, in_project, median, output_of, pleach, psql};

fn main() {
    let sections = chosen(&["path", "walk", "join"]);
    let wants = |section| sections.contains(&section);
    let bench = Bench::start();
    if wants("path") || wants("walk") {
        let url = bench.gene_ontology("go", &[]);
        if wants("path") {
            path(&bench, &url);
        }
        if wants("walk") {
            walk(&bench, &url);
        }
    }
    if wants("join") {
        join(&bench);
    }
}

fn on_go(name: &str, url: &str) -> Command {
    let mut command = pleach();
    command.arg(name).arg(in_project("grammars/go.atg")).args(["--db", url]);
    command
}

fn read(bench: &Bench, name: &str) -> String {
    std::fs::read_to_string(bench.path(name)).unwrap()
}

/// The number before "rows" in what the last command said on standard error.
fn rows_read(bench: &Bench) -> f64 {
    let said = read(bench, "errors").replace(',', "");
    said.split(" rows").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn show(title: &str, run: Run) {
    let Run { seconds, cpu_seconds, peak_bytes } = run;
    println!("  {title}: {seconds:.3} s, {cpu_seconds:.3} s of CPU, {} MB", peak_bytes / 1_000_000);
}

fn publish(bench: &Bench, url: &str) -> Run {
    let _ = std::fs::remove_file(bench.path("go.xml"));
    bench.measure(on_go("publish", url).arg("-o").arg(bench.path("go.xml")), "nothing")
}

fn path(bench: &Bench, url: &str) {
    for expression in [
        "/db/term[2]/children/term[1]/tname",
        "/db/term/children/term[id = 'GO:0003824']/children/term/tname",
    ] {
        let (mut lazy, mut whole, mut rows) = (Vec::new(), Vec::new(), (0.0, 0.0));
        for _ in 0..7 {
            whole.push(publish(bench, url));
            rows.1 = rows_read(bench);
            lazy.push(bench.measure(on_go("xpath", url).args([expression, "--stats"]), "answer"));
            rows.0 = rows_read(bench);
        }
        assert!(read(bench, "answer").starts_with("<tname>"));
        let (lazy, whole) = (median(lazy), median(whole));
        println!("{expression}: {} of {} rows, {:.3}%", rows.0, rows.1, 100.0 * rows.0 / rows.1);
        show("xpath", lazy);
        show("publish", whole);
        println!("  {:.1}x sooner", whole.seconds / lazy.seconds);
    }
}

fn walk(bench: &Bench, url: &str) {
    const EVERY_NODE: &str = "count(//node())";
    let [mut lazy, mut published, mut walked] = [const { Vec::new() }; 3];
    for _ in 0..3 {
        published.push(publish(bench, url));
        let mut on_file = pleach();
        on_file.arg("xpath").arg(bench.path("go.xml")).args([EVERY_NODE, "--dtd"]);
        walked.push(bench.measure(on_file.arg(in_project("grammars/go.dtd")), "eager"));
        lazy.push(bench.measure(on_go("xpath", url).args([EVERY_NODE, "--stats"]), "lazy"));
    }
    assert_eq!(read(bench, "lazy"), read(bench, "eager"));
    println!("Walking {} nodes: {}", read(bench, "lazy").trim(), read(bench, "errors").trim());
    let [lazy, published, walked] = [lazy, published, walked].map(median);
    show("the virtual view", lazy);
    show("publish", published);
    show("the published file", walked);
    println!("  {:.2}x the time", lazy.seconds / (published.seconds + walked.seconds));
}

fn join(bench: &Bench) {
    let script = in_project("benches/lazy/tables.sql");
    let url = bench.database("homes", |url| drop(output_of(psql(url).arg("-f").arg(script))));
    let run = |name: &str, more: &[&str]| {
        let mut command = pleach();
        command.arg("query").arg(in_project("benches/lazy/join.xmas")).args(["--db", &url]);
        command.args(["--source=homes=table:homes", "--source=schools=table:schools", "--stats"]);
        bench.measure(command.args(more), name)
    };
    let first_ten = || median((0..5).map(|_| run("ten", &["--limit=10"])).collect());
    let indexed = first_ten();
    println!("The first ten answers of a join:\n{}", read(bench, "errors").trim());
    let all = run("all", &[]);
    output_of(psql(&url).args(["-c", "DROP INDEX schools_zip"]));
    let unindexed = first_ten();
    let (ten, whole) = (read(bench, "ten"), read(bench, "all"));
    assert!(whole.starts_with(ten.trim_end().trim_end_matches("</answer>")));
    assert_eq!([ten, whole].map(|it| it.matches("<med_home>").count()), [10, 1_000_000]);
    show("all", all);
    for (title, ten) in [("ten", indexed), ("ten, with no index on the key", unindexed)] {
        show(title, ten);
        println!("  {:.0}x sooner", all.seconds / ten.seconds);
    }
}

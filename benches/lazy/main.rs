//! Lazy navigation, beside building the whole document.
//!
//! `cargo bench --bench lazy -- [path] [walk] [join]`
//!
//! Each time is that of a whole command. The sides take turns, and each one's median is shown.

#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use support::figures::{Figures, count, ratio};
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
fn rows_read(bench: &Bench) -> usize {
    let said = read(bench, "errors").replace(',', "");
    said.split(" rows").next().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn publish(bench: &Bench, url: &str) -> Run {
    let _ = std::fs::remove_file(bench.path("go.xml"));
    bench.measure(on_go("publish", url).arg("-o").arg(bench.path("go.xml")), "nothing")
}

fn path(bench: &Bench, url: &str) {
    let header = "`xpath` on the grammar | Rows read | Time | Memory | Sooner than `publish -o`";
    let mut figures = Figures::table("lazy-path", header);
    for expression in [
        "/db/term[2]/children/term[1]/tname",
        "/db/term/children/term[id = 'GO:0003824']/children/term/tname",
    ] {
        let (mut lazy, mut whole, mut rows) = (Vec::new(), Vec::new(), (0, 0));
        for _ in 0..7 {
            whole.push(publish(bench, url));
            rows.1 = rows_read(bench);
            lazy.push(bench.measure(on_go("xpath", url).args([expression, "--stats"]), "answer"));
            rows.0 = rows_read(bench);
        }
        assert!(read(bench, "answer").starts_with("<tname>"));
        let (lazy, whole) = (median(lazy), median(whole));
        figures.row(format!(
            "`{expression}` | {} of {} | {} | {}",
            rows.0,
            count(rows.1),
            lazy.cells(),
            ratio(whole.seconds / lazy.seconds)
        ));
    }
    figures.record();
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
    let nodes = count(read(bench, "lazy").trim().parse().unwrap());
    let [lazy, published, walked] = [lazy, published, walked].map(median);
    let eager = Run { seconds: published.seconds + walked.seconds, ..walked };
    let mut figures = Figures::table(
        "lazy-walk",
        &format!("Counting all {nodes} nodes | Time | Memory | Time against the other"),
    );
    figures.row(format!("`publish -o`, then `xpath` on that file | {} |", eager.cells()));
    figures.row(format!(
        "`xpath` on the grammar | {} | {}",
        lazy.cells(),
        ratio(lazy.seconds / eager.seconds)
    ));
    figures.record();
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
    let all = run("all", &[]);
    output_of(psql(&url).args(["-c", "DROP INDEX schools_zip"]));
    let unindexed = first_ten();
    let (ten, whole) = (read(bench, "ten"), read(bench, "all"));
    assert!(whole.starts_with(ten.trim_end().trim_end_matches("</answer>")));
    assert_eq!([ten, whole].map(|it| it.matches("<med_home>").count()), [10, 1_000_000]);
    let mut figures = Figures::table("lazy-join", "Answers | Time | Memory | Sooner than all");
    figures.row(format!("All 1,000,000 | {} |", all.cells()));
    for (title, ten) in
        [("The first ten", indexed), ("The first ten, with no index on the key", unindexed)]
    {
        figures.row(format!("{title} | {} | {}", ten.cells(), ratio(all.seconds / ten.seconds)));
    }
    figures.record();
}

//! Each command on an input, and on one ten times as large.
//!
//! `cargo bench --bench growth`. The other benchmarks do this for `watch` and `exchange`.

mod support;

use std::fs::File;
use std::io::{BufWriter, Write};

use support::figures::{Figures, ratio};
use support::{Bench, Run, in_project, median, output_of, pleach, psql};

/// The rows of the smaller input. Inputs that are small by nature have a fraction of that.
const ROWS: usize = 100_000;

/// What grows, and the command. It runs in a folder that `write_inputs` has filled.
const COMMANDS: [(&str, &str); 14] = [
    ("Rows", "publish flat.atg"),
    ("Rows", "validate rows.xml"),
    ("Rows", "xpath rows.xml count(//row[price>5])"),
    ("Rows and operations", "patch rows.xml rows.patch"),
    ("Rows", "rewrite --mapping rows.map rows.xml"),
    ("Rows", "filter --subscriptions few.subs rows.xml"),
    ("Subscriptions", "filter --subscriptions many.subs one.xml"),
    ("Rows", "query rows.xmas --source rows=rows.xml"),
    ("Terms and annotations", "import-go --obo terms.obo --gaf terms.gaf"),
    ("Elements and rules", "check wide.atg"),
    ("Elements", "init --dtd wide.dtd"),
    ("Elements of both", "match wide.dtd wide.dtd --best"),
    ("Pairs", "mapping top --pairs wide.pairs -n 100"),
    ("Elements and pairs", "mapping derive wide.dtd wide.dtd --pairs same.pairs"),
];

fn write_inputs(bench: &Bench, rows: usize) {
    let write =
        |name: &str, head: &str, count: usize, line: &dyn Fn(usize) -> String, tail: &str| {
            let mut file = BufWriter::new(File::create(bench.path(name)).unwrap());
            write!(file, "{head}").unwrap();
            (1..=count).for_each(|n| writeln!(file, "{}", line(n)).unwrap());
            write!(file, "{tail}").and_then(|()| file.flush()).unwrap();
        };
    for name in ["flat.atg", "rows.dtd"] {
        std::fs::copy(in_project("benches/rows").join(name), bench.path(name)).unwrap();
    }
    let row = |n| {
        format!(
            "<row id='{n}'><name>Item {n}</name><price>{}</price><day>2026-01-01</day></row>",
            n % 100
        )
    };
    write("rows.xml", "<!DOCTYPE rows SYSTEM 'rows.dtd'><rows>", rows, &row, "</rows>");
    write("one.xml", "<rows>", 100, &row, "</rows>");
    let replace =
        |n| format!("<replace sel='/*/*[{}]/*[1]/text()'>new</replace>", n * 7919 % rows + 1);
    write("rows.patch", "<diff>", rows / 10, &replace, "</diff>");
    write("rows.map", "insert /rows/row offer {price, day}", 0, &row, "");
    let subscription = |n| format!("//row[name = 'Item {n}'][price > {}]/day", n % 100);
    write("few.subs", "", 100, &subscription, "");
    write("many.subs", "", rows / 10, &subscription, "");
    let query =
        "CONSTRUCT <cheap> $R {$R} </cheap> WHERE rows rows.row $R AND $R price._ $P AND $P < 5";
    write("rows.xmas", query, 0, &row, "");

    let terms = rows / 5;
    let term = |n| format!("[Term]\nid: X:{n}\nname: term {n}\nis_a: X:{}\n", n / 4);
    write("terms.obo", "[Term]\nid: X:0\nname: root\n", terms, &term, "");
    let annotation = |n| format!("DB\tP{}\tp\t\tX:{}{}", n / 5, n % terms, "\tx".repeat(10));
    write("terms.gaf", "", rows, &annotation, "");

    // A binary tree of elements, each with an attribute.
    let elements = rows / 500;
    let children =
        |n: usize| Vec::from_iter([2 * n, 2 * n + 1].into_iter().filter(|&it| it <= elements));
    let declaration = |n| {
        let model = Vec::from_iter(children(n).iter().map(|it| format!("e{it}*"))).join(", ");
        let model = if model.is_empty() { "#PCDATA" } else { &model };
        format!("<!ELEMENT e{n} ({model})> <!ATTLIST e{n} id CDATA #IMPLIED>")
    };
    write("wide.dtd", "", elements, &declaration, "");
    let block = |n| {
        let rule = |child| format!("e{child} <- SELECT id FROM items WHERE id = {child};");
        format!("e{n} {{ {} }}", String::from_iter(children(n).iter().map(rule)))
    };
    write("wide.atg", "dtd 'wide.dtd'; root e1;", elements, &block, "");
    let path =
        |n: usize| String::from_iter((0..=n.ilog2()).rev().map(|up| format!("/e{}", n >> up)));
    write("same.pairs", "", elements, &|n| format!("{0}\t{0}", path(n)), "");
    let pair = |n| format!("/a/e{}\t/b/e{}\t0.{}", n / 2, n / 6 * 3 + n % 3, 50 + n * 37 % 50);
    write("wide.pairs", "", rows / 100, &pair, "");
}

fn measure(bench: &Bench, rows: usize) -> [Run; COMMANDS.len()] {
    write_inputs(bench, rows);
    let fill = format!(
        "CREATE TABLE items (id, name, price, day) AS
           SELECT id, 'Item ' || id, id % 100, date '2026-01-01' FROM generate_series(1, {rows}) id;
         ALTER TABLE items ADD PRIMARY KEY (id)"
    );
    let url = bench
        .database(&format!("rows{rows}"), |url| drop(output_of(psql(url).args(["-c", &fill]))));
    COMMANDS.map(|(_, line)| {
        let mut command = pleach();
        command.current_dir(bench.path("")).env("DATABASE_URL", &url).args(line.split(' '));
        // A second import would find nothing to change.
        let runs = if line.starts_with("import") { 1 } else { 3 };
        median((0..runs).map(|_| bench.measure(&mut command, "out")).collect())
    })
}

fn main() {
    let bench = Bench::start();
    let [small, large] = [ROWS, 10 * ROWS].map(|rows| measure(&bench, rows));
    let header = "Command | Ten times the | Time then | Memory then | Growth in time | In memory";
    let mut figures = Figures::table("growth", header);
    for ((grown, line), (small, large)) in COMMANDS.into_iter().zip(small.into_iter().zip(large)) {
        let words = if line.starts_with("mapping") { 2 } else { 1 };
        figures.row(format!(
            "`{}` | {} | {} | {} | {}",
            Vec::from_iter(line.split(' ').take(words)).join(" "),
            grown.to_lowercase(),
            large.cells(),
            ratio(large.seconds / small.seconds),
            ratio(large.peak_bytes as f64 / small.peak_bytes as f64)
        ));
    }
    figures.record();
}

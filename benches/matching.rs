//! Matching against gold files, the ranking against plain Murty, and queries with and without the
//! block tree. `PLEACH_CORPUS` names a folder that holds `purchase-orders`.
//!
//! ```text
//! cargo bench --bench matching -- quality ranking queries
//! ```

mod support;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use serde_json::Value;
use support::figures::{Figures, ratio, time};
use support::{chosen, output_of, pleach};

const OPENTRANS: &str = "opentrans/openTRANS_ORDER_1_0.xsd";
const XCBL: &str = "xcbl/ordermanagement/v1_0/ordermanagement.xsd";
const LARGE: [&str; 4] = [OPENTRANS, XCBL, "--to-root", "Order"];
const MAPPINGS: &str = "500";
const DOCUMENT_BYTES: usize = 30_000_000;
const QUERIES: [&str; 5] = [
    "//ItemDetail//UnitPriceValue",
    "//ItemDetail[.//BuyerLineItemNum]//QuantityValue",
    "//ItemDetail[.//UnitPriceValue > 900]//PartID",
    "/Order[.//BuyerParty//City]//ItemDetail[.//QuantityValue < 50]//UnitPriceValue",
    "//ItemDetail//City",
];

struct Corpus {
    data: PathBuf,
    scratch: tempfile::TempDir,
}

/// One run of `pleach`.
struct Outcome {
    output: String,
    /// What `--stats` printed.
    stats: Value,
    cpu_seconds: f64,
}

fn cpu_seconds_of_children() -> f64 {
    // SAFETY: `rusage` is plain numbers, and the pointer is to a live value.
    let usage = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime]
        .map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6)
        .iter()
        .sum()
}

impl Corpus {
    fn run(&self, arguments: &[&[&str]]) -> Outcome {
        let before = cpu_seconds_of_children();
        let done = pleach().current_dir(&self.data).args(arguments.concat()).output().unwrap();
        let errors = String::from_utf8_lossy(&done.stderr);
        assert!(done.status.success(), "{arguments:?}: {errors}");
        let stats = serde_json::from_str(errors.lines().last().unwrap_or("")).unwrap_or_default();
        let output = String::from_utf8(done.stdout).unwrap();
        Outcome { output, stats, cpu_seconds: cpu_seconds_of_children() - before }
    }

    /// The quickest of some runs, and the milliseconds that its stats give at `pointer`. Since the
    /// machine may be busy, those count for no more than the CPU time of the whole process.
    fn quickest(&self, runs: usize, pointer: &str, arguments: &[&[&str]]) -> (f64, Outcome) {
        let timed = (0..runs).map(|_| {
            let outcome = self.run(arguments);
            let ms = outcome.stats.pointer(pointer).and_then(Value::as_f64).unwrap();
            (ms.min(outcome.cpu_seconds * 1e3), outcome)
        });
        timed.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
    }

    fn save(&self, name: &str, text: &str) -> String {
        let path = self.scratch.path().join(name);
        std::fs::write(&path, text).unwrap();
        path.display().to_string()
    }

    fn large_pairs(&self) -> String {
        self.save("pairs.tsv", &self.run(&[&["match"], &LARGE]).output)
    }

    /// Each of `tasks` is two schemas, and the roots of the gold file's pairs between them.
    /// Gives the cells of a row.
    fn score(&self, gold: &str, tasks: &[([&str; 2], [&str; 2])]) -> String {
        let without_scores = |pairs: String| {
            Vec::from_iter(pairs.lines().map(|line| line.rsplit_once('\t').unwrap().0.to_owned()))
        };
        let lines = std::fs::read_to_string(self.data.join(format!("gold/{gold}.tsv"))).unwrap();
        let [(wanted, plain, seconds), (_, best, _)] = [&[][..], &["--best"]].map(|flags| {
            let (mut right, mut found, mut seconds) = (HashSet::new(), HashSet::new(), 0.0);
            for (schemas, [from, to]) in tasks {
                let own = lines.lines().filter(|line| line.split(['/', '\t']).nth(1) == Some(from));
                let own = self.save("gold.tsv", &Vec::from_iter(own).join("\n"));
                right.extend(without_scores(
                    self.run(&[&["mapping", "check", "--pairs", &own], schemas]).output,
                ));
                let matched = self.run(&[&["match", "--to-root", to], schemas, flags]);
                found.extend(without_scores(matched.output));
                seconds += matched.cpu_seconds;
            }
            let (hits, wanted, given) =
                (found.intersection(&right).count() as f64, right.len(), found.len());
            let (precision, recall) = (hits / given as f64, hits / wanted as f64);
            let f1 = 2.0 * hits / (wanted + given) as f64;
            (wanted, format!("{precision:.2}, {recall:.2}, {f1:.2}"), seconds)
        });
        format!("{wanted} | {plain} | {best} | {}", time(seconds))
    }

    fn quality(&self) {
        let (cidx, excel, apertum) = ("CIDXPOSCHEMA.xdr", "Excel.xdr", "Apertum.xdr");
        let header = "Schemas | Gold pairs | Precision, recall, F1 | With `--best` | CPU time";
        let mut figures = Figures::table("quality", header);
        let mut row = |title: &str, gold, tasks: &[_]| {
            figures.row(format!("{title} | {}", self.score(gold, tasks)))
        };
        row("CIDX to Excel", "CIDXPOSCHEMA_Excel", &[([cidx, excel], ["PO", "PurchaseOrder"])]);
        row("CIDX to Apertum", "CIDXPOSCHEMA_Apertum", &[([cidx, apertum], ["PO", "Order"])]);
        row("Excel to Apertum", "Excel_Apertum", &[([excel, apertum], ["PurchaseOrder", "Order"])]);
        let messages = [
            ([OPENTRANS, XCBL], ["ORDER", "Order"]),
            (["opentrans/openTRANS_ORDERCHANGE_1_0.xsd", XCBL], ["ORDERCHANGE", "ChangeOrder"]),
            (
                ["opentrans/openTRANS_ORDERRESPONSE_1_0.xsd", XCBL],
                ["ORDERRESPONSE", "OrderResponse"],
            ),
        ];
        row("openTRANS to xCBL: order, change and response", "OpenTransAll_XcblOrder", &messages);
        figures.record();
    }

    fn ranking(&self) {
        let pairs = self.large_pairs();
        let score = |line: &str| line.split(',').next().unwrap().to_owned();
        let (mut figures, mut baseline) =
            (Figures::table("ranking", "Method | Time | Faster than plain Murty"), None);
        for (method, runs) in [("murty", 1), ("pascoal", 5), ("partition", 5)] {
            let flags = ["--pairs", &pairs, "-n", MAPPINGS, "--stats", "--method", method];
            let (ms, outcome) = self.quickest(runs, "/rank_ms", &[&["mapping", "top"], &flags]);
            let scores: Vec<_> = outcome.output.lines().map(score).collect();
            let (slowest, expected) = baseline.get_or_insert_with(|| (ms, scores.clone()));
            assert_eq!(&scores, expected);
            figures.row(format!("`{method}` | {} | {}", time(ms / 1e3), ratio(*slowest / ms)));
        }
        figures.record();
    }

    fn queries(&self) {
        let pairs = self.large_pairs();
        let paths = output_of(pleach().args(["mapping", "paths"]).arg(self.data.join(OPENTRANS)));
        let document = self.save("order.xml", &order(&paths));
        let ask = |runs: usize, query: &str, algorithm: &str| {
            let flags = [&document, query, "--pairs", &pairs, "-n", MAPPINGS, "--stats"];
            let all =
                (0..runs).map(|_| self.run(&[&["ask", "--algorithm", algorithm], &LARGE, &flags]));
            all.min_by(|a, b| a.cpu_seconds.total_cmp(&b.cpu_seconds)).unwrap()
        };
        // This query reads the schemas and the document, and then looks only at the root.
        let Outcome { cpu_seconds: floor, stats: size, .. } = ask(3, "/Order[false()]", "shared");
        let mut figures = Figures::table("ask", "Query | `basic` | `blocks` | `shared`");
        for query in QUERIES {
            let basic = ask(1, query, "basic");
            let others = ["blocks", "shared"].map(|algorithm| {
                let Outcome { output, cpu_seconds, .. } = ask(2, query, algorithm);
                assert!(output == basic.output);
                format!("{}, {}", time(cpu_seconds), ratio(basic.cpu_seconds / cpu_seconds))
            });
            figures.row(format!(
                "`{query}` | {} | {}",
                time(basic.cpu_seconds),
                others.join(" | ")
            ));
        }
        let [tree, plain] =
            ["compressed_bytes", "plain_bytes"].map(|it| size["block_tree"][it].as_f64().unwrap());
        figures.paragraph(format!(
            "Reading the schemas and the document takes {} of each. The block tree has {:.0} kB, {:.0}% less than the plain mappings.",
            time(floor), tree / 1e3, 100.0 * (1.0 - tree / plain)
        ));
        figures.record();
    }
}

/// A line of `mapping paths`.
struct Node<'a> {
    name: &'a str,
    depth: usize,
    occurs: &'a str,
    has_text: bool,
}

/// An order that has every path of the schema in its header, and enough items to fill the size.
fn order(paths: &str) -> String {
    let nodes = paths.lines().map(|line| {
        let fields: Vec<_> = line.split('\t').collect();
        let (name, depth) = (fields[0].rsplit('/').next().unwrap(), fields[0].matches('/').count());
        Node { name, depth, occurs: fields[1], has_text: fields[2] != "-" }
    });
    let mut xml = String::new();
    element(&Vec::from_iter(nodes), 1.0, &mut Rng::with_seed(1), &mut xml);
    xml
}

/// Writes the first of `nodes`. What is optional in it is there with the probability `presence`.
fn element(nodes: &[Node<'_>], presence: f64, rng: &mut Rng, xml: &mut String) {
    let below = (1..nodes.len()).take_while(|&at| nodes[at].depth > nodes[0].depth);
    let children = below.filter(|&at| nodes[at].depth == nodes[0].depth + 1);
    let present = children.filter(|&at| "1+".contains(nodes[at].occurs) || rng.f64() < presence);
    let (attributes, elements): (Vec<_>, Vec<_>) =
        present.partition(|&at| nodes[at].name.starts_with('@'));
    *xml += &format!("<{}", nodes[0].name);
    attributes
        .iter()
        .for_each(|&at| *xml += &format!(" {}='{}'", &nodes[at].name[1..], rng.u32(..1000)));
    *xml += &if nodes[0].has_text { format!(">{}", rng.u32(..1000)) } else { ">".to_owned() };
    for at in elements {
        element(&nodes[at..], presence, rng, xml);
        while nodes[at].name == "ORDER_ITEM" && xml.len() < DOCUMENT_BYTES {
            element(&nodes[at..], 0.5, rng, xml);
        }
    }
    *xml += &format!("</{}>", nodes[0].name);
}

fn main() {
    let corpus = std::env::var_os("PLEACH_CORPUS").expect("PLEACH_CORPUS names no folder");
    let data = Path::new(&corpus).join("purchase-orders");
    let corpus = Corpus { data, scratch: tempfile::tempdir().unwrap() };
    for section in chosen(&["quality", "ranking", "queries"]) {
        match section {
            "quality" => corpus.quality(),
            "ranking" => corpus.ranking(),
            _ => corpus.queries(),
        }
    }
}

//! Regroups a bibliography by author, beside Saxon-HE doing the same in XSLT.
//!
//! `cargo bench --bench exchange`. It needs Java and Saxon-HE (Debian: `libsaxonhe-java`; elsewhere,
//! name the jar in `SAXON_JAR`). What Saxon takes for an empty document counts as the JVM's start-up.

#[path = "../support/mod.rs"]
mod support;

use std::fmt::Write;
use std::process::Command;

use support::figures::{Figures, count, faster, ratio};
use support::{Bench, Run, in_project, median, pleach};

/// `size` counts elements and attributes. A few authors write much, and most write little.
fn bibliography(size: usize) -> String {
    let (mut random, mut xml, mut nodes) =
        (fastrand::Rng::with_seed(1), String::from("<papers>"), 0);
    while nodes < size {
        write!(xml, "\n<paper key='conf/{nodes}'>").unwrap();
        for _ in 0..random.usize(1..=5) {
            let author = (random.f64().powi(2) * size as f64 / 12.0) as usize;
            write!(xml, "<author>Author number {author}</author>").unwrap();
            nodes += 1;
        }
        let title: String = std::iter::repeat_with(|| random.lowercase()).take(60).collect();
        write!(xml, "<title>{title}</title><year>{}</year></paper>", random.u32(1970..2026))
            .unwrap();
        nodes += 4;
    }
    xml + "</papers>"
}

fn main() {
    let bench = Bench::without_a_server();
    let jar = std::env::var("SAXON_JAR").unwrap_or("/usr/share/java/Saxon-HE.jar".to_owned());
    let source = bench.path("papers.xml");
    let measure = |size: usize| -> [Run; 2] {
        std::fs::write(&source, bibliography(size)).unwrap();
        let (mut ours, mut saxon) = (pleach(), Command::new("java"));
        ours.arg("exchange").arg(in_project("benches/exchange/authors.xchg")).arg(&source);
        saxon
            .args(["-cp", &jar, "net.sf.saxon.Transform"])
            .arg(&source)
            .arg(in_project("benches/exchange/authors.xsl"));
        let turns = (0..3).map(|_| {
            (bench.measure(&mut ours, "pleach.xml"), bench.measure(&mut saxon, "saxon.xml"))
        });
        let (ours, saxon) = turns.unzip();
        let same = Command::new("sh")
            .args(["-c", "tail -n 1 \"$0\" | tr -d '\\n' | cmp - \"$1\""])
            .arg(bench.path("pleach.xml"))
            .arg(bench.path("saxon.xml"))
            .status();
        assert!(same.unwrap().success(), "Saxon's document differs");
        [median(ours), median(saxon)]
    };
    let start_up = measure(0)[1].seconds;
    let header =
        "Source nodes | Pleach | Memory | Growth in time and memory | Saxon | Memory | Pleach is";
    let (mut figures, mut before) = (Figures::table("exchange", header), None::<Run>);
    for size in [30_000, 300_000, 3_000_000] {
        let [ours, mut saxon] = measure(size);
        saxon.seconds -= start_up;
        let growth = before.replace(ours).map_or(String::new(), |before| {
            let memory = ours.peak_bytes as f64 / before.peak_bytes as f64;
            format!("{}, {}", ratio(ours.seconds / before.seconds), ratio(memory))
        });
        figures.row(format!(
            "{} | {} | {growth} | {} | {}",
            count(size),
            ours.cells(),
            saxon.cells(),
            faster(ours.seconds, saxon.seconds)
        ));
    }
    figures.record();
}

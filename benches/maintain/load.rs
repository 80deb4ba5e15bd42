//! `pleach watch` as a process beside writers: latency, what capture costs them, and endurance.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use crate::support::figures::{Figures, count, number, time};
use crate::support::{Bench, in_project, output_of, pleach, quantile, resident_megabytes};
use crate::{GO, connect};

const MODES: [&str; 2] = ["triggers", "wal"];
/// Each transaction renames one term, to a name that it never had.
const RENAME: &str = "\\set n random(1, 40000)
    UPDATE terms SET name = md5(name) WHERE go_id = (SELECT go_id FROM numbered WHERE n = :n);";

struct Watch {
    process: Child,
    lines: Receiver<(Instant, String)>,
    url: String,
}

impl Watch {
    fn start(url: &str, arguments: &[&str]) -> Self {
        let mut command = pleach();
        command
            .arg("watch")
            .arg(in_project(GO))
            .args(["--db", url, "--format", "json"])
            .args(arguments);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut notices = BufReader::new(process.stderr.take().unwrap()).lines();
        assert!(notices.any(|line| line.unwrap().starts_with("watching")));
        std::thread::spawn(move || notices.for_each(|line| eprintln!("{}", line.unwrap())));
        let ((sender, lines), out) =
            (mpsc::channel(), BufReader::new(process.stdout.take().unwrap()));
        std::thread::spawn(move || {
            out.lines().try_for_each(|line| sender.send((Instant::now(), line.unwrap())))
        });
        Self { process, lines, url: url.to_owned() }
    }

    /// Commits a marker, and gives the versions up to the one that shows it, and when that came.
    fn catch_up(&self, marker: &str) -> (usize, Instant) {
        let sql = format!("UPDATE terms SET name = '{marker}' WHERE go_id = 'GO:0006355'");
        connect(&self.url).batch_execute(&sql).unwrap();
        let (versions, (at, _)) =
            self.lines.iter().enumerate().find(|(_, (_, line))| line.contains(marker)).unwrap();
        (versions, at)
    }

    fn megabytes(&self) -> u64 {
        resident_megabytes(self.process.id())
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
        uninstall(&self.url);
    }
}

fn uninstall(url: &str) {
    output_of(pleach().args(["monitor", "uninstall"]).arg(in_project(GO)).args(["--db", url]));
}

pub fn latency(bench: &Bench, url: &str) {
    let mut figures =
        Figures::table("latency", "From a commit to its line of JSON | Median | 99th percentile");
    let (mut client, mut random, state) =
        (connect(url), fastrand::Rng::with_seed(1), bench.path("latency.state"));
    let runs: [&[&str]; 4] = [
        &[],
        &["--interval", "1ms"],
        &["--interval", "1ms", "--capture", "wal"],
        &["--interval", "1ms", "--state", state.to_str().unwrap()],
    ];
    for arguments in runs {
        let (watch, mut times) = (Watch::start(url, arguments), Vec::new());
        for _ in 0..100 {
            std::thread::sleep(Duration::from_millis(random.u64(20..120)));
            client
                .batch_execute("UPDATE terms SET name = md5(name) WHERE go_id = 'GO:0006355'")
                .unwrap();
            let committed = Instant::now();
            times.push((watch.lines.recv().unwrap().0 - committed).as_secs_f64());
        }
        let words = ["watch"].iter().chain(arguments).filter(|it| !it.starts_with('/'));
        let title = words.copied().collect::<Vec<_>>().join(" ");
        figures.row(format!(
            "`{title}` | {} | {}",
            time(quantile(&times, 0.5)),
            time(quantile(&times, 0.99))
        ));
    }
    figures.record();
}

fn prepare_renames(bench: &Bench, url: &str) {
    let numbered =
        "CREATE TABLE numbered AS SELECT row_number() OVER (ORDER BY go_id) AS n, go_id FROM terms;
                    CREATE UNIQUE INDEX ON numbered (n); ANALYZE numbered";
    connect(url).batch_execute(numbered).unwrap();
    std::fs::write(bench.path("rename.sql"), RENAME).unwrap();
}

/// The seconds that pgbench takes. Commits do not wait for the disk, which would hide all else.
fn renames(bench: &Bench, url: &str, count: usize) -> f64 {
    let mut pgbench = Command::new("pgbench");
    pgbench.env("PGOPTIONS", "-c synchronous_commit=off").args([
        "-n",
        "-M",
        "prepared",
        "-t",
        &count.to_string(),
    ]);
    bench.measure(pgbench.arg("-f").arg(bench.path("rename.sql")).arg(url), "pgbench.out").seconds
}

pub fn writers(bench: &Bench, url: &str) {
    const COUNT: usize = 10_000;
    let mut figures =
        Figures::table("writers", "Capture | A one-row update | Inserting 100,000 rows");
    prepare_renames(bench, url);
    for mode in ["none"].into_iter().chain(MODES) {
        if mode != "none" {
            let mut enrol = pleach();
            enrol.arg("watch").arg(in_project(GO)).args([
                "--db",
                url,
                "--once",
                "--capture",
                mode,
                "--state",
            ]);
            output_of(enrol.arg(bench.path(mode)));
        }
        let single =
            (0..3).map(|_| renames(bench, url, COUNT)).fold(f64::MAX, f64::min) / COUNT as f64;
        let bulk = (0..3).map(|_| {
            let mut client = connect(url);
            client.batch_execute("VACUUM").unwrap();
            let started = Instant::now();
            client.batch_execute("BEGIN; INSERT INTO main SELECT 'new' || g, 'name', 'source' FROM generate_series(1, 100000) g; ROLLBACK").unwrap();
            started.elapsed().as_secs_f64()
        });
        figures.row(format!("{mode} | {} | {}", time(single), time(bulk.fold(f64::MAX, f64::min))));
        uninstall(url);
    }
    figures.record();
}

pub fn sustained(bench: &Bench, url: &str) {
    const ROUND: usize = 20_000;
    let header = "Capture | Changes a second | Versions | Furthest behind | MB, at first and after each fifth";
    let mut figures = Figures::table("sustained", header);
    prepare_renames(bench, url);
    for mode in MODES {
        let watch = Watch::start(url, &["--capture", mode]);
        let (mut memory, mut versions, mut lag, started) =
            (vec![watch.megabytes()], 0, Duration::ZERO, Instant::now());
        for round in 0..5 {
            renames(bench, url, ROUND);
            let ended = Instant::now();
            let (more, at) = watch.catch_up(&format!("{mode} round {round}"));
            (versions, lag) = (versions + more, lag.max(at - ended));
            memory.push(watch.megabytes());
        }
        let rate = (5 * ROUND) as f64 / started.elapsed().as_secs_f64();
        let memory = Vec::from_iter(memory.iter().map(u64::to_string)).join(", ");
        figures.row(format!(
            "{mode} | {} | {} | {} | {memory}",
            number(rate),
            count(versions),
            time(lag.as_secs_f64())
        ));
    }
    figures.record();
}

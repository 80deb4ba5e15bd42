//! Routers and deltas through NATS, with nats-server on the same machine.
//!
//! `cargo bench --bench broker -- [routers] [deltas]`

mod support;

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use support::figures::{Figures, megabytes, number, ratio, time};
use support::{Bench, chosen, in_project, output_of, pleach};

/// A child process that ends with this value.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

struct Nats {
    url: String,
    _server: Running,
}

impl Nats {
    fn start(bench: &Bench) -> Self {
        let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut server = Command::new("nats-server");
        server
            .args(["-js", "-a", "127.0.0.1", "-p", &port.to_string(), "-sd"])
            .arg(bench.path(&format!("nats{port}")));
        let server = Running(server.stderr(Stdio::null()).spawn().unwrap());
        while std::net::TcpStream::connect(("127.0.0.1", port)).is_err() {
            std::thread::sleep(Duration::from_millis(20));
        }
        Self { url: format!("nats://127.0.0.1:{port}"), _server: server }
    }

    fn pleach(&self, arguments: &[&str]) -> Command {
        let mut command = pleach();
        command.args([arguments[0], "--nats", &self.url]).args(&arguments[1..]);
        command
    }
}

fn main() {
    for section in chosen(&["routers", "deltas"]) {
        if section == "routers" { routers() } else { deltas() }
    }
}

/// Subscriptions name a part and a least count, and an order of 100 lines matches about 5.
fn routers() {
    const DOCUMENTS: usize = 3_000;
    const ROUNDS: usize = 6;
    const SUBSCRIBERS: usize = 100;
    const EACH: usize = 500;
    let (bench, mut random) = (Bench::without_a_server(), fastrand::Rng::with_seed(1));
    let write = |name: String, text: String| {
        std::fs::write(bench.path(&name), text).unwrap();
        bench.path(&name)
    };
    let mut line = |_| {
        format!(
            "<line><part>{}</part><count>{}</count></line>",
            random.u32(..500_000),
            random.u32(..100)
        )
    };
    let documents: Vec<_> = (0..DOCUMENTS)
        .map(|n| {
            write(
                format!("{n}.xml"),
                format!("<order>{}</order>", (0..100).map(&mut line).collect::<String>()),
            )
        })
        .collect();
    let mut xpath = |_| {
        format!("/order/line[part = '{}'][count > {}]\n", random.u32(..500_000), random.u32(..100))
    };
    let lists: Vec<_> = (0..SUBSCRIBERS)
        .map(|n| write(format!("{n}.subs"), (0..EACH).map(&mut xpath).collect()))
        .collect();

    let mut figures =
        Figures::table("nats-routers", "Routers | Start | Documents a second | Against one");
    let layouts: [(&str, &[&str]); 3] = [
        ("One", &["1/1"]),
        ("Two that share the documents", &["1/1", "1/1"]),
        ("Two that split the subscribers", &["1/2", "2/2"]),
    ];
    let (nats, mut single) = (Nats::start(&bench), None);
    for (index, list) in lists.iter().enumerate() {
        output_of(nats.pleach(&["subscribe", &format!("s{index}"), "--subscriptions"]).arg(list));
    }
    for (title, shards) in layouts {
        // The run with nothing to route is the time to read the subscriptions.
        let route = || {
            let started = Instant::now();
            let spawn = |shard: &&str| {
                nats.pleach(&["route", "--once", "--shard", shard])
                    .stderr(Stdio::null())
                    .spawn()
                    .unwrap()
            };
            let routers: Vec<Child> = shards.iter().map(spawn).collect();
            routers.into_iter().for_each(|mut router| assert!(router.wait().unwrap().success()));
            started.elapsed().as_secs_f64()
        };
        let idle = route().min(route());
        (0..ROUNDS).for_each(|_| drop(output_of(nats.pleach(&["post"]).args(&documents))));
        let rate = (ROUNDS * DOCUMENTS) as f64 / (route() - idle);
        figures.row(format!(
            "{title} | {} | {} | {}",
            time(idle),
            number(rate),
            ratio(rate / *single.get_or_insert(rate))
        ));
    }
    let memory = bench.measure(&mut nats.pleach(&["route", "--once"]), "out").peak_bytes;
    figures.paragraph(format!("One router takes {}.", megabytes(memory)));
    figures.record();
}

/// Each commit waits for its delta, so that each is a version.
fn deltas() {
    const VERSIONS: usize = 2_000;
    let bench = Bench::start();
    let (url, nats) = (bench.gene_ontology("deltas", &[]), Nats::start(&bench));
    let mut client = postgres::Client::connect(&url, postgres::NoTls).unwrap();
    client.batch_execute("SET synchronous_commit = off").unwrap();
    let mut rename = || {
        client
            .batch_execute("UPDATE terms SET name = md5(name) WHERE go_id = 'GO:0006355'")
            .unwrap()
    };
    let start = |command: &mut Command, greeting: &str| {
        let log = bench.path("log");
        command
            .args(["--format", "json"])
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap());
        let mut process = Running(command.spawn().unwrap());
        while !std::fs::read_to_string(&log).unwrap().contains(greeting) {
            std::thread::sleep(Duration::from_millis(5));
        }
        (BufReader::new(process.0.stdout.take().unwrap()).lines(), process)
    };
    let grammar = in_project("grammars/go.atg");
    let watch = ["watch", grammar.to_str().unwrap(), "--db", &url, "--interval", "1ms"];
    let follow = |more: &[&str]| {
        nats.pleach(
            &[&["follow", "go", "--state", bench.path("replica").to_str().unwrap()], more].concat(),
        )
    };
    let mut plain = pleach();
    plain.args(watch);
    let (mut figures, mut joining) =
        (Figures::table("nats-deltas", "On the Gene Ontology | Versions a second"), 0.0);
    for (title, mut command) in [("watch", plain), ("watch --nats", nats.pleach(&watch))] {
        let (mut lines, _watcher) = start(&mut command, "watching");
        if title != "watch" {
            joining = bench.measure(&mut follow(&["--once"]), "out").seconds;
        }
        let started = Instant::now();
        for _ in 0..VERSIONS {
            rename();
            lines.next().unwrap().unwrap();
        }
        figures.row(format!(
            "`{title}` | {}",
            number(VERSIONS as f64 / started.elapsed().as_secs_f64())
        ));
    }
    let seconds = bench.measure(&mut follow(&["--once", "--format", "json"]), "out").seconds;
    assert_eq!(std::fs::read_to_string(bench.path("out")).unwrap().lines().count(), VERSIONS);
    figures.row(format!(
        "A follower that catches up, its start included | {}",
        number(VERSIONS as f64 / seconds)
    ));
    figures.paragraph(format!("A new follower has the whole view in {}.", time(joining)));
    figures.record();
}

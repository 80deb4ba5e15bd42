//! `pleach serve` under load, on the whole Gene Ontology: event streams and downloads beside writers.
//!
//! It fails if a client misses or reorders a version, or if a download differs from a fresh publish of
//! a second database that has had the same updates up to the download's version.

mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use postgres::{Client, NoTls};
use support::figures::{Figures, count, time};
use support::{Bench, in_project, output_of, pleach, resident_megabytes};

const RATE: usize = 200;
/// Each download reads this fast, so that ten are on their way throughout.
const BYTES_A_SECOND: f64 = 25e6;
const RENAME: &str = "UPDATE terms SET name = 'load-' || $1::int8 || '.' WHERE go_id = $2";

/// When a client got each version, and for the first client the updates that each held.
#[derive(Default)]
struct Heard {
    first_version: u64,
    arrivals: Vec<Instant>,
    updates: Vec<Vec<usize>>,
}

struct Download {
    version: u64,
    fingerprint: (u32, u32),
}

/// HTTP/1.0, so that the body comes without chunks.
fn request(address: &str, route: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET /views/go/{route} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    stream
}

fn version_in(id: &str) -> u64 {
    id.trim().trim_end_matches('"').rsplit('-').next().unwrap().parse().unwrap()
}

/// Listens until the update `last` has come.
async fn listen(stream: TcpStream, last: usize, is_first: bool, ready: Arc<AtomicUsize>) -> Heard {
    stream.set_nonblocking(true).unwrap();
    let (stream, end) =
        (tokio::net::TcpStream::from_std(stream).unwrap(), format!("\"new\":\"load-{last}."));
    let (mut heard, mut pending, mut buffer) = (Heard::default(), Vec::new(), vec![0; 32 << 10]);
    loop {
        stream.readable().await.unwrap();
        let Ok(length) = stream.try_read(&mut buffer) else { continue };
        assert!(length > 0, "a stream has ended");
        pending.extend_from_slice(&buffer[..length]);
        let (now, whole) =
            (Instant::now(), memchr::memmem::rfind(&pending, b"\n\n").map_or(0, |at| at + 2));
        let text = std::str::from_utf8(&pending[..whole]).unwrap();
        for line in text.lines() {
            if let Some(version) = line.strip_prefix("id: ").map(version_in) {
                if heard.first_version == 0 {
                    heard.first_version = version + 1;
                    ready.fetch_add(1, Ordering::Relaxed);
                    continue;
                }
                assert_eq!(version, heard.first_version + heard.arrivals.len() as u64);
                heard.arrivals.push(now);
            } else if is_first && line.starts_with("data: {\"view\"") {
                let numbers =
                    line.split("\"new\":\"load-").skip(1).map(|it| it.split('.').next().unwrap());
                heard.updates.push(numbers.map(|it| it.parse().unwrap()).collect());
            }
        }
        if text.contains(&end) {
            return heard;
        }
        pending.drain(..whole);
    }
}

/// The CRC-32 and the length of all that `reader` gives.
fn fingerprint(mut reader: impl Read, bytes_a_second: f64) -> (u32, u32) {
    let (mut crc, mut buffer, started) = (flate2::Crc::new(), vec![0; 1 << 20], Instant::now());
    while let length @ 1.. = reader.read(&mut buffer).unwrap() {
        crc.update(&buffer[..length]);
        let due = Duration::from_secs_f64(f64::from(crc.amount()) / bytes_a_second);
        std::thread::sleep(due.saturating_sub(started.elapsed()));
    }
    (crc.sum(), crc.amount())
}

fn download(address: &str) -> Download {
    let mut reader = BufReader::new(request(address, "document"));
    let head: Vec<_> =
        (&mut reader).lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
    let version = head.iter().find_map(|line| line.strip_prefix("etag: ")).map(version_in).unwrap();
    Download { version, fingerprint: fingerprint(reader, BYTES_A_SECOND) }
}

struct Load<'a> {
    address: &'a str,
    url: &'a str,
    process: u32,
    terms: &'a [String],
}

impl Load<'_> {
    /// Gives the moment before each update was sent. Writers take turns, so one slow commit does not
    /// lower the rate.
    fn write(&self, updates: &std::ops::Range<usize>) -> Vec<Instant> {
        const WRITERS: usize = 4;
        let started = Instant::now() + Duration::from_millis(300);
        let send = |client: &mut Client, update: usize| {
            let due =
                started + Duration::from_secs(1) * (update - updates.start) as u32 / RATE as u32;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let sent = (update, Instant::now());
            client.execute(RENAME, &[&(update as i64), &self.terms[update]]).unwrap();
            sent
        };
        let connect = || Client::connect(self.url, NoTls).unwrap();
        let mut sent: Vec<_> = std::thread::scope(|scope| {
            let own = |writer| (updates.start + writer..updates.end - 1).step_by(WRITERS);
            let writers = [0, 1, 2, 3].map(|writer| {
                let mut client = connect();
                scope.spawn(move || own(writer).map(|it| send(&mut client, it)).collect::<Vec<_>>())
            });
            writers.into_iter().flat_map(|writer| writer.join().unwrap()).collect()
        });
        // The clients stop at the last one, so it waits for all others.
        sent.push(send(&mut connect(), updates.end - 1));
        sent.sort();
        sent.into_iter().map(|(_, at)| at).collect()
    }

    fn run(
        &self,
        figures: &mut Figures,
        clients: usize,
        downloaders: u32,
        updates: std::ops::Range<usize>,
    ) -> (Heard, Vec<Download>) {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_io()
            .build()
            .unwrap();
        let (ready, length) =
            (Arc::new(AtomicUsize::new(0)), Duration::from_secs((updates.len() / RATE) as u64));
        let start = |n| {
            runtime.spawn(listen(
                request(self.address, "events"),
                updates.end - 1,
                n == 0,
                ready.clone(),
            ))
        };
        let listening: Vec<_> = (0..clients).map(start).collect();
        while ready.load(Ordering::Relaxed) < clients {
            std::thread::sleep(Duration::from_millis(10));
        }
        let started = Instant::now();
        let (sent, memory, downloads) = std::thread::scope(|scope| {
            let repeat = |n: u32| {
                std::thread::sleep(Duration::from_millis(300) * n);
                std::iter::from_fn(|| (started.elapsed() < length).then(|| download(self.address)))
                    .collect::<Vec<_>>()
            };
            let downloading: Vec<_> =
                (0..downloaders).map(|n| scope.spawn(move || repeat(n))).collect();
            let sample = |_| (std::thread::sleep(length / 10), resident_megabytes(self.process)).1;
            let memory = scope.spawn(move || (0..10).map(sample).collect::<Vec<_>>());
            let sent = self.write(&updates);
            (
                sent,
                memory.join().unwrap(),
                downloading.into_iter().flat_map(|it| it.join().unwrap()).collect::<Vec<_>>(),
            )
        });
        let mut heard: Vec<Heard> =
            listening.into_iter().map(|it| runtime.block_on(it).unwrap()).collect();
        let versions = &heard[0].updates;
        assert_eq!(versions.iter().map(Vec::len).sum::<usize>(), updates.len());
        let mut delays = Vec::new();
        for client in &heard {
            assert_eq!(
                (client.first_version, client.arrivals.len()),
                (heard[0].first_version, versions.len())
            );
            for (arrival, held) in client.arrivals.iter().zip(versions) {
                delays.extend(held.iter().map(|update| *arrival - sent[update - updates.start]));
            }
        }
        delays.sort_unstable();
        let [median, p99] =
            [50, 99].map(|percent| time(delays[(delays.len() - 1) * percent / 100].as_secs_f64()));
        let rate = updates.len() as f64 / (sent[sent.len() - 1] - sent[0]).as_secs_f64();
        let (least, most) = (memory.iter().min().unwrap(), memory.iter().max().unwrap());
        figures.row(format!(
            "{} | {downloaders} | {rate:.0} | {median} | {p99} | {least} to {most} MB",
            count(clients)
        ));
        (heard.swap_remove(0), downloads)
    }
}

fn main() {
    let mut files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    files.current = files.maximum.or(Some(10_240));
    rustix::process::setrlimit(rustix::process::Resource::Nofile, files).unwrap();
    let (bench, grammar) = (Bench::start(), in_project("grammars/go.atg"));
    let [url, twin_url] = ["go", "twin"].map(|name| bench.gene_ontology(name, &[]));
    let mut twin = Client::connect(&twin_url, NoTls).unwrap();
    let shuffled = "SELECT go_id FROM terms WHERE go_id IN (SELECT child_id FROM ancestors) ORDER BY md5(go_id)";
    let terms: Vec<String> =
        twin.query(shuffled, &[]).unwrap().iter().map(|row| row.get(0)).collect();

    let mut serve = pleach();
    serve.arg("serve").arg(&grammar).args([
        "--db",
        &url,
        "--listen",
        "127.0.0.1:0",
        "--history",
        "500",
    ]);
    let mut server = serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let address = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let load = Load {
        address: address.trim_start_matches("http://"),
        url: &url,
        process: server.id(),
        terms: &terms,
    };
    let outcome = std::panic::catch_unwind(|| {
        while !std::io::read_to_string(request(load.address, "root")).unwrap().contains("200 OK") {
            std::thread::sleep(Duration::from_secs(1));
        }
        let header = "Event streams | Downloads at once | Updates a second | Commit to client, median | 99th percentile | The server's memory";
        let mut figures = Figures::table("serve", header);
        let alone = load.run(&mut figures, 1, 0, 0..5 * RATE).0;
        (alone, load.run(&mut figures, 1_000, 10, 5 * RATE..40 * RATE), figures)
    });
    server.kill().and_then(|()| server.wait()).unwrap();
    let (alone, (heard, mut downloads), figures) = outcome.unwrap();

    downloads.sort_by_key(|download| download.version);
    let mut versions =
        alone.updates.iter().chain(&heard.updates).zip(alone.first_version..).peekable();
    let publish = || {
        let mut command = pleach();
        command.arg("publish").arg(&grammar).args(["--db", &twin_url]).stderr(Stdio::null());
        command
    };
    for download in &downloads {
        let mut transaction = twin.transaction().unwrap();
        while let Some((updates, _)) = versions.next_if(|(_, version)| *version <= download.version)
        {
            updates.iter().for_each(|&it| {
                assert_eq!(transaction.execute(RENAME, &[&(it as i64), &terms[it]]).unwrap(), 1)
            });
        }
        transaction.commit().unwrap();
        let mut fresh = publish().stdout(Stdio::piped()).spawn().unwrap();
        assert_eq!(fingerprint(fresh.stdout.take().unwrap(), f64::INFINITY), download.fingerprint);
        assert!(fresh.wait().unwrap().success());
    }
    std::fs::copy(in_project("grammars/go.dtd"), bench.path("go.dtd")).unwrap();
    output_of(publish().arg("-o").arg(bench.path("go.xml")));
    output_of(
        Command::new("xmllint").args(["--stream", "--valid", "--noout"]).arg(bench.path("go.xml")),
    );
    figures.record();
}

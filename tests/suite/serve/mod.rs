//! `pleach serve` as a process, with real clients. Every reply is held to the OpenAPI file.

mod access;
mod client;
mod faults;
mod jobs;
mod openapi;
mod read;
mod studio;
mod subscriptions;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use client::Client;
use serde_json::Value;

use crate::support::Project;

const TOKEN: &str = "a-token-for-the-tests";
const OPEN: &[&str] = &["--allow-updates", "--allow-edits"];

const TABLES: &str = "CREATE TABLE part (id int PRIMARY KEY, name text NOT NULL, within int);
    INSERT INTO part VALUES (1, 'bicycle', NULL), (2, 'wheel', 1), (3, 'spoke', 2), (4, 'bell', 1)";
const DTD: &str = "<!ELEMENT parts (part+)> <!ELEMENT part (name, part*)> <!ELEMENT name (#PCDATA)>
    <!ATTLIST part id CDATA #REQUIRED>";
const GRAMMAR: &str = "root parts; -- größer
parts { part <- SELECT id, name FROM part WHERE within IS NULL ORDER BY id; }
part {
  @id = $part.id;
  name = $part.name;
  part <- SELECT id, name FROM part WHERE within = $part.id ORDER BY id;
}";

fn parts() -> Project {
    Project::new(TABLES, DTD, GRAMMAR)
}

fn rename(id: u32, name: &str) -> String {
    format!("UPDATE part SET name = '{name}' WHERE id = {id}")
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(60), "it never came to hold");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A running server, and through `Deref` a client that has its token.
struct Served {
    process: Child,
    client: Client,
    log: std::path::PathBuf,
}

impl Served {
    fn start(project: &Project, arguments: &[&str]) -> Self {
        let served = Self::starting(project, arguments, TOKEN);
        eventually(|| served.get("/ready").status == 200);
        served
    }

    fn starting(project: &Project, arguments: &[&str], token: &str) -> Self {
        let (mut command, log) = (Command::new(env!("CARGO_BIN_EXE_pleach")), project.path("log"));
        command
            .current_dir(project.path(""))
            .env("PLEACH_TOKEN", token)
            .env("DATABASE_URL", project.db.url());
        command.args(["serve", "view.atg", "--interval", "10ms"]).args(arguments);
        if !arguments.contains(&"--listen") {
            command.args(["--listen", "127.0.0.1:0"]);
        }
        let mut process = command
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let url = BufReader::new(process.stdout.take().unwrap()).lines().next();
        let url = url.unwrap_or_else(|| panic!("{}", project.read("log"))).unwrap();
        Self { process, client: Client::new(&url.replace("0.0.0.0", "127.0.0.1"), token), log }
    }

    /// Sends SIGTERM, which must end it cleanly, and gives its log.
    fn stop(mut self) -> Vec<Value> {
        assert!(
            Command::new("kill").arg(self.process.id().to_string()).status().unwrap().success()
        );
        let (status, log) =
            (self.process.wait().unwrap(), std::fs::read_to_string(&self.log).unwrap());
        assert!(status.success(), "{status}: {log}");
        log.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    fn metric(&self, name: &str) -> f64 {
        let text = self.get("/metrics").text();
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("pleach_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    }

    fn wait_for_version(&self, version: u64) {
        eventually(|| self.get("/views/view").json()["version"] == version);
    }
}

impl std::ops::Deref for Served {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

//! Feeds, replicas and routers, against real NATS servers on loopback.

mod cluster;
mod credentials;
mod formats;
mod replicas;
mod routers;

use std::net::TcpListener;
use std::path::Path;

use serde_json::Value;

use crate::support::{Project, Running, pleach, stdout_of, wait_for, wait_until};

const TABLES: &str = "CREATE TABLE item (id int PRIMARY KEY, name text);
                      INSERT INTO item SELECT g, 'item ' || g FROM generate_series(1, 1200) g";
const DTD: &str =
    "<!ELEMENT items (item*)> <!ELEMENT item (#PCDATA)> <!ATTLIST item id CDATA #REQUIRED>";
const GRAMMAR: &str = "root items; items { item <- SELECT id, name FROM item { @id = $item.id; text() = $item.name; } }";

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn start_server(folder: &Path, name: &str, port: u16, settings: &str) -> Running {
    let settings = format!(
        "listen: 127.0.0.1:{port}\nserver_name: {name}\njetstream {{ store_dir: {name}.data }}\n{settings}"
    );
    std::fs::write(folder.join(format!("{name}.conf")), settings).unwrap();
    let server = Running::program("nats-server", folder, name, &["-c", &format!("{name}.conf")]);
    wait_for(&folder.join(format!("{name}.err")), "Server is ready");
    server
}

/// A view, and the URL of the servers through which it is published.
struct Site {
    project: Project,
    url: String,
}

impl Site {
    fn at(url: String) -> Self {
        Self { project: Project::new(TABLES, DTD, GRAMMAR), url }
    }

    /// A payload limit that the whole view is well above.
    fn with_a_server() -> (Self, Running) {
        let port = free_port();
        let site = Self::at(format!("nats://127.0.0.1:{port}"));
        let server = start_server(&site.project.path(""), "nats", port, "max_payload: 16384");
        (site, server)
    }

    fn command(&self, arguments: &[&str]) -> assert_cmd::Command {
        let mut command = pleach();
        command.current_dir(self.project.path("")).args(arguments).args(["--nats", &self.url]);
        command
    }

    #[track_caller]
    fn run(&self, arguments: &[&str]) -> String {
        stdout_of(&mut self.command(arguments))
    }

    fn start(&self, name: &str, arguments: &[&str]) -> Running {
        Running::pleach(&self.project.path(""), name, &[arguments, &["--nats", &self.url]].concat())
    }

    fn watch<'a>(&'a self, more: &[&'a str]) -> Vec<&'a str> {
        let watch = [
            "watch",
            "view.atg",
            "--db",
            self.project.db.url(),
            "--format",
            "json",
            "--interval",
            "10ms",
        ];
        [&watch[..], &["--takeover", "1s", "--snapshot-every", "300ms"], more].concat()
    }

    #[track_caller]
    fn wait_for(&self, file: &str, text: &str) {
        wait_for(&self.project.path(file), text);
    }

    #[track_caller]
    fn wait_until_current(&self, file: &str) {
        let fresh = self.project.publish();
        wait_until(|| match std::fs::read_to_string(self.project.path(file)) {
            Ok(found) if found == fresh => Ok(()),
            _ => Err(format!("{file} is not current\n{}", self.logs())),
        });
    }

    fn logs(&self) -> String {
        let paths = std::fs::read_dir(self.project.path("")).unwrap().map(|it| it.unwrap().path());
        let own = paths.filter(|it| {
            it.extension().is_some_and(|it| it == "err") && !it.with_extension("conf").exists()
        });
        own.map(|path| {
            format!("{}:\n{:.1500}", path.display(), std::fs::read_to_string(&path).unwrap())
        })
        .collect()
    }

    /// Runs nats-py.
    #[track_caller]
    fn client(&self, arguments: &[&str]) -> Vec<Value> {
        let mut python = assert_cmd::Command::new("python3");
        lines_of(&stdout_of(
            python.args(["-c", include_str!("client.py"), &self.url]).args(arguments),
        ))
    }
}

/// The whole lines, since a process may have been killed in the middle of one.
fn lines_of(text: &str) -> Vec<Value> {
    text.split_inclusive('\n')
        .filter(|it| it.ends_with('\n'))
        .map(|it| serde_json::from_str(it).unwrap())
        .collect()
}

fn versions(lines: &[Value]) -> Vec<u64> {
    lines.iter().map(|line| line["version"].as_u64().unwrap()).collect()
}

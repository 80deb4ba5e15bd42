//! A closed pipe, a full disk and Ctrl-C leave no half-written file and no stray server.

use std::fs::File;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::Signal;

use crate::support::{
    Project, Running, TestCluster, assert_contains, pleach, wait_for, wait_until,
};

const BINARY: &str = env!("CARGO_BIN_EXE_pleach");
/// The commands that print their result, or write it to the file of `-o`.
const WRITERS: [&str; 14] = [
    "publish view.atg",
    "join shard.xml",
    "init --dtd view.dtd",
    "xpath view.atg //v",
    "patch doc.xml change.xml",
    "query all.xmas --source doc=doc.xml",
    "rewrite doc.xml --mapping rename.map",
    "filter doc.xml --subscriptions subs",
    "exchange copy.xchg doc.xml",
    "match view.dtd view.dtd",
    "ask view.dtd view.dtd doc.xml //v",
    "mapping paths view.dtd",
    "mapping top --pairs pairs",
    "mapping check view.dtd view.dtd --pairs pairs",
];

fn project() -> Project {
    let project = Project::new(
        "CREATE TABLE t AS SELECT 1 AS n",
        "<!ELEMENT r (v*)> <!ELEMENT v (#PCDATA)>",
        "root r; r { v <- TABLE t; }",
    );
    project.write("doc.xml", "<r><v>1</v></r>");
    project.write("change.xml", "<diff><remove sel='/r/v'/></diff>");
    project.write("all.xmas", "CONSTRUCT <all> $V {$V} </all> WHERE doc r.v $V");
    project.write("rename.map", "rename /r s");
    project.write("subs", "//v");
    project.write("copy.xchg", "target dtd 'view.dtd'; r[v(text() = $v)] => r[v(text() = $v)];");
    project.write("pairs", "/r\t/r\t1");
    assert_eq!(run(&project, "", "publish view.atg --shard 1/1 -o shard.xml", Stdio::null()).0, 0);
    project
}

/// The exit status and standard error of `pleach LINE`, in a shell that has run `setup`.
#[track_caller]
fn run(project: &Project, setup: &str, line: &str, stdout: impl Into<Stdio>) -> (i32, String) {
    let mut shell = Command::new("sh");
    shell.current_dir(project.path("")).env("DATABASE_URL", project.db.url()).stdout(stdout);
    let output = shell.args(["-c", &format!("{setup}\nexec \"$0\" {line}"), BINARY]).output();
    let output = output.unwrap();
    let status = output.status.code().unwrap_or_else(|| panic!("{line}: {}", output.status));
    (status, String::from_utf8(output.stderr).unwrap())
}

fn full_disk() -> File {
    File::options().write(true).open("/dev/full").unwrap()
}

fn files_in(folder: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names =
        Vec::from_iter(entries.map(|it| it.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn a_result_that_cannot_be_printed_is_a_failure() {
    let project = project();
    let others = [
        "check view.atg",
        "explain view.atg",
        "compare view.atg -c 'DELETE FROM t'",
        "monitor status view.atg",
        "snapshot",
        "serve view.atg --listen 127.0.0.1:0",
        "completions bash",
    ];
    for line in WRITERS.iter().chain(&others) {
        let (status, message) = run(&project, "", line, full_disk());
        let is_named = message.contains("error: cannot write standard output: No space left");
        assert!(status == 1 && is_named, "{line}: {status}: {message}");
        let (_, closed) = std::io::pipe().unwrap();
        let (status, message) = run(&project, "", line, closed);
        assert!(status == 1 && !message.contains("error"), "{line}: {status}: {message}");
    }
    let (status, message) = run(&project, "", "update view.atg -c 'DELETE FROM t'", full_disk());
    assert_eq!((status, &*project.db.value("SELECT count(*) FROM t")), (1, "0"));
    assert_contains(&message, &["committed", "cannot write standard output"]);
}

#[test]
fn a_message_that_cannot_be_printed_changes_nothing() {
    let project = project();
    for (line, status) in [("watch view.atg --once -o out", 0), ("validate out", 0), ("check x", 1)]
    {
        assert_eq!(run(&project, "exec 2>/dev/full", line, Stdio::null()).0, status, "{line}");
    }
}

#[test]
fn a_file_that_cannot_be_written_stays_as_it_was() {
    let project = project();
    project.write("out", "old");
    project.write("pleach.1", "old");
    let before = files_in(&project.path(""));
    let lines = WRITERS.iter().chain(&["watch view.atg --once"]);
    let lines = lines.map(|line| format!("{} -o out", line.replace("init", "init --force")));
    for line in lines.chain(["publish view.atg -o out.gz", "man ."].map(str::to_owned)) {
        let (status, message) = run(&project, "ulimit -f 0", &line, Stdio::null());
        let is_named = ["write out", "write ./pleach.1"].iter().any(|it| message.contains(it));
        assert!(status == 1 && is_named, "{line}: {status}: {message}");
        assert_eq!(files_in(&project.path("")), before, "{line}");
        assert_eq!(project.read("out") + &project.read("pleach.1"), "oldold", "{line}");
    }
}

#[test]
fn a_watch_that_could_not_store_or_print_a_delta_repeats_it() {
    let (project, line) = (project(), "watch view.atg --once --state state");
    let serve = "serve view.atg --listen 127.0.0.1:0 --state served";
    for (line, file) in [(line, "state/"), (serve, "served/server.redb")] {
        let (status, message) = run(&project, "ulimit -f 1", line, Stdio::null());
        assert_eq!(status, 1);
        assert_contains(&message, &[file, "File too large"]);
    }
    assert_eq!(files_in(&project.path("served")), [""; 0]);
    assert_eq!(run(&project, "", line, Stdio::null()).0, 0);
    project.db.execute("UPDATE t SET n = 2");
    let (status, message) = run(&project, "ulimit -f 1", line, Stdio::null());
    assert!(status == 1 && message.contains("File too large"), "{message}");
    assert_eq!(run(&project, "", line, full_disk()).0, 1);
    assert_eq!(run(&project, "", line, File::create(project.path("out")).unwrap()).0, 0);
    assert_contains(&project.read("out"), &["version 2", "+ 2"]);
}

#[test]
fn a_signal_stops_the_private_server_that_the_command_has_started() {
    let (cluster, folder) = (TestCluster::new(), tempfile::tempdir().unwrap());
    let (home, files) = (cluster.home(), cluster.home().join("postgres"));
    cluster.stop();
    std::fs::remove_dir_all(files.join("data")).unwrap();
    let has_draft = || files_in(&files).iter().any(|name| name.starts_with("new-"));
    let interrupt = |arguments: &[&str], wait: &dyn Fn()| {
        let setting = format!("PLEACH_HOME={}", home.display());
        let arguments = [&[&setting, BINARY], arguments].concat();
        let mut running = Running::program("env", folder.path(), "log", &arguments);
        wait();
        running.signal(Signal::INT);
        assert_eq!(running.0.wait().unwrap().signal(), Some(Signal::INT.as_raw()));
        pleach().args(["db", "url"]).env("PLEACH_HOME", home).assert().code(1);
        assert!(!has_draft());
    };
    interrupt(&["db", "start"], &|| wait_until(|| has_draft().then_some(()).ok_or(String::new())));
    interrupt(&["demo"], &|| wait_for(&folder.path().join("log.err"), "Load the Gene Ontology"));
}

//! Publishing as a process: files, pipes, signals, privileges and snapshots.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use super::{PLANS, work_of};
use crate::support::{Project, assert_contains, pleach, root_of, stdout_of, wait_until};

const DTD: &str = "<!ELEMENT r (v*)> <!ELEMENT v (#PCDATA | v)*> <!ATTLIST r to IDREF #IMPLIED>";

fn spawn(project: &Project, arguments: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pleach"));
    command.current_dir(project.path("")).args(["publish", "view.atg", "--db", project.db.url()]);
    command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn files_of(project: &Project) -> Vec<String> {
    let entries = std::fs::read_dir(project.path("")).unwrap();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

fn wait_for_blocked_queries(project: &Project, expected: &str) {
    let waiting = "SELECT count(*) FROM pg_stat_activity
                    WHERE datname = current_database() AND wait_event = 'advisory'";
    wait_until(|| match project.db.value(waiting) {
        count if count == expected => Ok(()),
        count => Err(format!("{count} queries wait for the lock")),
    });
}

#[test]
fn a_failed_run_leaves_the_old_file_and_no_whole_document() {
    let project = Project::new(
        "",
        DTD,
        "root r; r { @to = 'nowhere'; v <- SELECT generate_series(1, 50000); }",
    );
    project.write("out.xml", "old");
    assert_contains(&project.publish_error(&["-o", "out.xml"]), &["'nowhere'"]);
    assert_eq!(project.read("out.xml"), "old");
    assert_eq!(files_of(&project), ["out.xml", "view.atg", "view.dtd"]);
    let printed = project.command("publish").output().unwrap().stdout;
    assert!(printed.starts_with(b"<?xml") && !String::from_utf8_lossy(&printed).contains("</r>"));
    assert_contains(
        &project.publish_error(&["-o", "absent/out.xml"]),
        &["cannot write absent/out.xml"],
    );
}

#[test]
fn a_file_is_compressed_by_its_name() {
    let project = Project::new("", DTD, "root r; r { v = 1; }");
    project.command("publish").args(["-o", "out.xml.gz", "--sync"]).assert().success().stdout("");
    let (file, mut xml) = (std::fs::File::open(project.path("out.xml.gz")).unwrap(), String::new());
    flate2::read::GzDecoder::new(file).read_to_string(&mut xml).unwrap();
    assert_eq!(xml, project.publish());
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let project = Project::new("", DTD, "root r; r { v <- SELECT generate_series(1, 200000); }");
    let mut child = spawn(&project, &[]);
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &*String::from_utf8_lossy(&output.stderr)), (Some(1), ""));
}

#[test]
fn a_signal_leaves_no_temporary_file_and_no_running_query() {
    for signal in [Signal::INT, Signal::TERM] {
        let project = Project::new("", DTD, "root r; r { v = pg_advisory_xact_lock(1)::text; }");
        let mut blocker = project.db.client();
        blocker.batch_execute("SELECT pg_advisory_lock(1)").unwrap();
        project.write("out.xml", "old");
        let mut child = spawn(&project, &["-o", "out.xml"]);
        wait_for_blocked_queries(&project, "1");
        assert_eq!(files_of(&project).len(), 4);
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
        assert_eq!(files_of(&project), ["out.xml", "view.atg", "view.dtd"]);
        assert_eq!(project.read("out.xml"), "old");
        wait_for_blocked_queries(&project, "0");
    }
}

#[test]
fn every_connection_sees_one_snapshot() {
    let project = Project::new(
        "CREATE TABLE c AS SELECT id, 'old' AS v FROM generate_series(1, 50000) id; ANALYZE c",
        DTD,
        "root r; r { v <- SELECT 7 AS id, pg_advisory_xact_lock(1)::text {
                       v <- SELECT v FROM c WHERE id = $v.id; } }",
    );
    for plan in ["--plan=once", "--plan=lateral"] {
        let mut blocker = project.db.client();
        blocker
            .batch_execute("UPDATE c SET v = 'old' WHERE id = 7; SELECT pg_advisory_lock(1)")
            .unwrap();
        let child = spawn(&project, &[plan]);
        wait_for_blocked_queries(&project, "1");
        project.db.execute("UPDATE c SET v = 'new' WHERE id = 7");
        drop(blocker);
        let xml = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(root_of(&xml), "<r><v><v>old</v></v></r>");
    }
}

#[test]
fn a_role_that_may_only_select_on_one_connection_can_publish() {
    let project = Project::new(
        "CREATE ROLE publish_reader LOGIN CONNECTION LIMIT 1;
         CREATE TABLE c AS SELECT id, id % 2 = 0 AS open, 'x' AS secret FROM generate_series(1, 50000) id;
         ALTER TABLE c ENABLE ROW LEVEL SECURITY; CREATE POLICY open ON c USING (open); ANALYZE c;
         CREATE SCHEMA hidden; CREATE TABLE hidden.p AS SELECT generate_series(1, 3) AS id;
         CREATE VIEW p AS TABLE hidden.p;
         GRANT SELECT ON p, hidden.p TO publish_reader; GRANT SELECT (id, open) ON c TO publish_reader",
        DTD,
        "root r; r { v <- TABLE p { v <- SELECT id FROM c WHERE id = $v; } }",
    );
    let url = project.db.url_as("publish_reader");
    for plan in PLANS {
        while project
            .db
            .value("SELECT count(*) FROM pg_stat_activity WHERE usename = 'publish_reader'")
            != "0"
        {
            std::thread::sleep(Duration::from_millis(10));
        }
        let xml = stdout_of(
            pleach().arg("publish").arg(project.path("view.atg")).args(["--db", &url, plan]),
        );
        assert_eq!(root_of(&xml), "<r><v/><v><v>2</v></v><v/></r>");
    }
}

#[test]
fn a_rule_cannot_write() {
    let project = Project::new("CREATE SEQUENCE s", DTD, "root r; r { v = nextval('s'); }");
    assert_contains(&project.publish_error(&[]), &["read-only transaction"]);
    project.set(DTD, "root r; r { v <- SELECT last_value FROM s; }");
    assert_eq!(work_of(&project, &[]), (1, 1));
}

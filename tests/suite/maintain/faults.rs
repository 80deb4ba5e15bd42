//! Kills, restarts, cut connections and damaged files: nothing is lost, or the message says what to do.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::{DTD, PARENTS, TABLES, TREE, patched};
use crate::support::{
    Project, Running, TestCluster, assert_contains, error_of, pleach, stdout_of, wait_for,
};

fn start_watch(project: &Project, url: &str, name: &str, arguments: &[&str]) -> Running {
    let watch = ["watch", "view.atg", "--db", url, "--interval", "10ms"];
    Running::pleach(&project.path(""), name, &[&watch, arguments].concat())
}

#[test]
fn kill_9_leaves_no_gap_and_no_fork() {
    for capture in ["triggers", "wal"] {
        let project = Project::new(TABLES, DTD, PARENTS);
        let arguments = ["--state", "state", "--format", "patch", "--capture", capture];
        stdout_of(project.command("watch").args(arguments).arg("--once"));
        let (first, is_done) = (project.publish(), AtomicBool::new(false));
        let (mut printed, mut client) = (Vec::new(), project.db.client());
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for step in (0..20_000).take_while(|_| !is_done.load(Ordering::Relaxed)) {
                    let (id, parent) = (step % 7, step % 3 + 1);
                    let upsert = format!("INSERT INTO c VALUES ({id}, {parent}, '{step}') ON CONFLICT (id) DO UPDATE SET pid = {parent}, v = '{step}'");
                    client.batch_execute(&upsert).unwrap();
                    std::thread::sleep(Duration::from_millis(3));
                }
            });
            let mut random = fastrand::Rng::with_seed(9);
            for round in 0..12 {
                let (name, out) = (format!("run{round}"), format!("run{round}.out"));
                let watcher = start_watch(&project, project.db.url(), &name, &arguments);
                // Every third is killed while it starts.
                if round % 3 > 0 {
                    wait_for(&project.path(&out), "</diff>");
                }
                std::thread::sleep(Duration::from_micros(random.u64(..150_000)));
                drop(watcher);
                printed.push(project.read(&out));
            }
            is_done.store(true, Ordering::Relaxed);
        });
        printed.push(stdout_of(project.command("watch").args(arguments).arg("--once")));
        let mut by_version = BTreeMap::new();
        for line in printed
            .iter()
            .flat_map(|out| out.split_inclusive('\n'))
            .filter(|line| line.ends_with('\n'))
        {
            let version: usize = line.split('"').nth(3).unwrap().parse().unwrap();
            assert_eq!(*by_version.entry(version).or_insert(line), line);
        }
        assert!(
            by_version.len() > 2 && by_version.keys().copied().eq(2..by_version.len() + 2),
            "{:?}",
            by_version.keys()
        );
        assert_eq!(
            patched(&project, &first, &by_version.into_values().collect::<String>()),
            project.publish()
        );
        stdout_of(pleach().args(["monitor", "uninstall", "view.atg", "--db", project.db.url()]));
    }
}

#[test]
fn watching_outlives_a_cut_connection_and_a_restart() {
    let cluster = TestCluster::new();
    for capture in ["triggers", "wal"] {
        let (project, db) = (Project::new("", DTD, PARENTS), cluster.database());
        db.execute(TABLES);
        let watcher = start_watch(
            &project,
            db.url(),
            "watch",
            &["--capture", capture, "-o", "view.xml", "--format", "patch"],
        );
        wait_for(&project.path("view.xml"), "</r>");
        let first = project.read("view.xml");
        db.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid();
             UPDATE c SET v = 'after the cut' WHERE id = 10",
        );
        wait_for(&project.path("view.xml"), "after the cut");
        cluster.stop();
        wait_for(&project.path("watch.err"), "version 2 stays; connecting again");
        cluster.start();
        db.execute("UPDATE c SET v = 'after the restart' WHERE id = 11");
        wait_for(&project.path("view.xml"), "after the restart");
        watcher.stop();
        let fresh = stdout_of(
            pleach().arg("publish").arg(project.path("view.atg")).args(["--db", db.url()]),
        );
        assert_eq!(patched(&project, &first, &project.read("watch.out")), fresh);
        assert_eq!(db.value("SELECT count(*)::text FROM pg_replication_slots"), "0");
    }
}

#[test]
fn invalid_data_is_reported_once_and_watching_goes_on() {
    let project =
        Project::new(&format!("{TABLES} UPDATE n SET parent = 2 WHERE id = 1;"), DTD, TREE);
    assert_contains(&error_of(project.command("watch").arg("--once")), &["cycle"]);
    let watcher =
        start_watch(&project, project.db.url(), "watch", &["-o", "view.xml", "--state", "state"]);
    wait_for(&project.path("watch.err"), "cycle");
    project.db.execute("UPDATE n SET parent = NULL WHERE id = 1");
    wait_for(&project.path("view.xml"), "</r>");
    assert_contains(
        &error_of(project.command("watch").args(["--state", "state"])),
        &["another process is using"],
    );
    project.db.execute("UPDATE n SET parent = 2 WHERE id = 1; INSERT INTO n VALUES (3, 2)");
    wait_for(&project.path("watch.err"), "version 1 stays");
    watcher.stop();
    assert_eq!(project.read("watch.err").matches("has a cycle").count(), 2);
    project.db.execute("UPDATE n SET parent = NULL WHERE id = 1");
    let caught_up = stdout_of(project.command("watch").args(["--state", "state", "--once"]));
    assert_eq!(caught_up, "view version 2\n@ /r/n(1)/n(2)\n+ [1] <n id=\"3\"/>\n");
}

#[test]
fn a_delta_that_could_not_be_printed_comes_again() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let watch = || stdout_of(project.command("watch").args(["--state", "state", "--once"]));
    watch();
    project.db.execute("DELETE FROM c WHERE id = 20");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut closed = Command::new(env!("CARGO_BIN_EXE_pleach"));
    closed.current_dir(project.path("")).args([
        "watch",
        "view.atg",
        "--db",
        project.db.url(),
        "--state",
        "state",
    ]);
    assert_eq!(closed.stdout(writer).output().unwrap().status.code(), Some(1));
    assert_contains(&watch(), &["version 2", "<c id=\"20\">"]);
}

#[test]
fn a_damaged_state_is_harmless_or_refused_with_advice() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let watch = || {
        project
            .command("watch")
            .args(["--state", "state", "--once", "-o", "view.xml"])
            .output()
            .unwrap()
    };
    watch();
    let (whole, mut random) =
        (std::fs::read(project.path("state/state.redb")).unwrap(), fastrand::Rng::with_seed(4));
    let used: Vec<usize> =
        (0..whole.len()).filter(|&at| whole[at] != 0 && whole[at] != 0xff).collect();
    let mut damages =
        vec![Vec::new(), whole[..whole.len() / 2].to_vec(), b"not a database".repeat(999)];
    let values: Vec<usize> = (0..whole.len())
        .filter(|&at| whole[at..].starts_with(b"=three"))
        .map(|at| at + 2)
        .collect();
    for at in values.into_iter().chain((0..20).map(|_| used[random.usize(..used.len())])) {
        damages.push(whole.clone());
        damages.last_mut().unwrap()[at] ^= 1 << (at % 8);
    }
    let mut refused = 0;
    for damaged in damages {
        project.write("state/state.redb", damaged);
        project.write("view.xml", "");
        let outcome = watch();
        let said = String::from_utf8_lossy(&outcome.stderr);
        assert!(!said.contains("panicked") && outcome.stdout.is_empty(), "{said}");
        if outcome.status.success() {
            assert_eq!(project.read("view.xml"), project.publish());
        } else {
            assert_contains(&said, &["is damaged", "delete the folder"]);
            refused += 1;
        }
    }
    assert!(refused >= 4);
}

//! `update`, `compare`, `monitor` and `watch`, as a user runs them.

use super::{DTD, PARENTS, TABLES, TREE, patched};
use crate::support::{Project, TestCluster, assert_contains, corpus, error_of, pleach, stdout_of};

fn update(project: &Project, sql: &str) -> assert_cmd::Command {
    let mut command = project.command("update");
    command.args(["-c", sql]);
    command
}

fn monitor(project: &Project, action: &str) -> String {
    stdout_of(pleach().current_dir(project.path("")).args([
        "monitor",
        action,
        "view.atg",
        "--db",
        project.db.url(),
    ]))
}

#[test]
fn update_commits_and_prints_the_delta() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let before = project.publish();
    let sql = "UPDATE p SET name = 'a; COMMIT' WHERE id = 1; -- ; ROLLBACK\nSET TimeZone = 'Japan'; SET search_path = ''; DELETE FROM public.c WHERE id = 20;";
    let rehearsed = update(&project, sql).arg("--dry-run").output().unwrap();
    assert_contains(
        &String::from_utf8_lossy(&rehearsed.stderr),
        &["installed the monitor", "rolled back"],
    );
    assert_eq!(
        String::from_utf8_lossy(&rehearsed.stdout),
        "view version 2\n@ /r/p(1)/name\n- one\n+ a; COMMIT\n@ /r/p(2)\n- [2] <c id=\"20\">c</c>\n"
    );
    assert_eq!(project.publish(), before);
    let patch = stdout_of(update(&project, sql).args(["--format", "patch"]));
    assert_eq!(patched(&project, &before, &patch), project.publish());
    assert_eq!(stdout_of(&mut update(&project, "UPDATE c SET v = v")), "");
    let emptied = stdout_of(update(&project, "TRUNCATE c").args(["--format", "json"]));
    assert_eq!(emptied.matches(r#""op":"remove""#).count(), 2);
}

#[test]
fn update_rolls_back_what_it_cannot_allow() {
    let project = Project::new(TABLES, DTD, TREE);
    let before = project.publish();
    for (sql, reasons) in [
        (
            "INSERT INTO n VALUES (3, 1); UPDATE n SET parent = 2 WHERE id = 1",
            &["cycle", "rolled back"][..],
        ),
        ("INSERT INTO n VALUES (3, 1);\ncommit; DELETE FROM n", &["COMMIT is not allowed", ":2:1"]),
        ("INSERT INTO n VALUES (3, 1); /* */ PREPARE TRANSACTION 'x'", &["not allowed"]),
        (
            "INSERT INTO n VALUES (3, 1); DO 'BEGIN COMMIT; END'",
            &["invalid transaction termination"],
        ),
        (
            "INSERT INTO n VALUES (3, 1);\nDELETE FROM n WHERE idd = 1",
            &["\"idd\" does not exist", ":2:21"],
        ),
        ("INSERT INTO n VALUES (3, 1); SELECT 'open", &["unterminated"]),
        (
            "INSERT INTO n VALUES (3, 1); ALTER TABLE n ALTER id TYPE bigint",
            &["cannot be followed", "rolled back"],
        ),
    ] {
        assert_contains(&error_of(&mut update(&project, sql)), reasons);
        assert_eq!(project.publish(), before);
    }
}

#[test]
fn update_can_mend_an_invalid_view() {
    let project =
        Project::new(&format!("{TABLES} UPDATE n SET parent = 2 WHERE id = 1;"), DTD, TREE);
    assert_contains(
        &error_of(&mut update(&project, "INSERT INTO n VALUES (3, 1)")),
        &["cycle", "rolled back"],
    );
    assert_eq!(stdout_of(&mut update(&project, "UPDATE n SET parent = NULL WHERE id = 1")), "");
    assert_contains(&project.publish(), &[r#"<r><n id="1"><n id="2"/></n></r>"#]);
}

#[test]
fn compare_reports_both_ways_and_rolls_back() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let before = project.publish();
    project.write("change.sql", "\u{feff}INSERT INTO c VALUES (30, 3, 'd');\r\n");
    let line = stdout_of(project.command("compare").args(["-f", "change.sql", "--json"]));
    let report: serde_json::Value = serde_json::from_str(&line).unwrap();
    let [incremental, recompute, speedup] =
        ["incremental_ms", "recompute_ms", "speedup"].map(|name| report[name].as_f64().unwrap());
    assert!((speedup - recompute / incremental).abs() < 0.02, "{line}");
    assert_eq!(report["identical"], true);
    assert_eq!(
        (&report["incremental"]["nodes_built"], &report["recompute"]["nodes_built"]),
        (&1.into(), &11.into())
    );
    assert_eq!(project.publish(), before);
    assert_contains(
        &stdout_of(project.command("compare").args(["-f", "change.sql"])),
        &["nodes reused", "are identical"],
    );

    project.set(DTD, "root r; r { c <- SELECT random()::text FROM c; }");
    assert_contains(
        &error_of(project.command("compare").args(["-f", "change.sql"])),
        &["results differ"],
    );
}

#[test]
fn the_monitor_is_shared_shown_and_removed() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let objects = "SELECT ((SELECT count(*) FROM pg_class) + (SELECT count(*) FROM pg_trigger) + (SELECT count(*) FROM pg_proc))::text";
    let untouched = project.db.value(objects);
    let watch = |state| stdout_of(project.command("watch").args(["--once", "--state", state]));
    assert_eq!(watch("first") + &watch("second"), "");
    project.db.execute("UPDATE c SET v = 'x' WHERE id = 10");
    assert_eq!(watch("first"), "view version 2\n@ /r/p(1)/c(10)\n- a\n+ x\n");
    assert_contains(&monitor(&project, "status"), &["table    c: captured by triggers", "2 rows"]);
    assert_eq!(watch("second"), "view version 2\n@ /r/p(1)/c(10)\n- a\n+ x\n");
    assert_eq!(watch("second"), "");
    monitor(&project, "uninstall");
    assert_eq!(project.db.value(objects), untouched);
    project.db.execute("UPDATE c SET v = 'y' WHERE id = 10");
    assert_eq!(watch("first"), "view version 3\n@ /r/p(1)/c(10)\n- x\n+ y\n");
}

#[test]
fn a_watcher_that_was_gone_too_long_recomputes() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let watch = || {
        project
            .command("watch")
            .args(["--once", "--state", "state", "--retention", "1s"])
            .output()
            .unwrap()
    };
    watch();
    std::thread::sleep(std::time::Duration::from_millis(1500));
    project.db.execute("UPDATE c SET v = 'x' WHERE id = 10");
    assert_eq!(project.db.value("SELECT count(*)::text FROM pleach_monitor.changes"), "0");
    let caught_up = watch();
    assert_contains(&String::from_utf8_lossy(&caught_up.stderr), &["recomputing"]);
    assert_contains(&String::from_utf8_lossy(&caught_up.stdout), &["version 2", "+ x"]);
}

#[test]
fn a_real_release_arrives_as_a_patch() {
    let Some(releases) = corpus("go/obo") else { return };
    let project = Project::new("", "", "");
    project.write("go.dtd", include_str!("../../../grammars/go.dtd"));
    project.write("view.atg", include_str!("../../../grammars/go.atg"));
    let import = |name| {
        stdout_of(
            pleach()
                .args(["import-go", "--db", project.db.url(), "--obo"])
                .arg(releases.join(name)),
        )
    };
    let watch = || {
        stdout_of(
            project
                .command("watch")
                .args(["--once", "--state", "state", "--format", "patch", "-o", "go.xml"]),
        )
    };
    import("goslim_generic-2016.obo");
    watch();
    let first = project.read("go.xml");
    import("goslim_generic-2026.obo");
    let patch = watch();
    assert_ne!(first, project.publish());
    assert_eq!(project.read("go.xml"), project.publish());
    assert_eq!(patched(&project, &first, &patch), project.publish());
}

#[test]
fn the_demo_tours_the_main_jobs() {
    let (cluster, folder) = (TestCluster::new(), tempfile::tempdir().unwrap());
    let shown = stdout_of(
        pleach().arg("demo").current_dir(folder.path()).env("PLEACH_HOME", cluster.home()),
    );
    assert_contains(&shown, &["+ kinase activity, renamed", "<pid>P04637</pid>", "are identical"]);
    assert_contains(&shown, &["regulators: gained  (in 11 places)", "<pid>P68871</pid>"]);
    crate::support::xmllint(
        &["--stream", "--valid", "--noout"],
        &folder.path().join("pleach-demo/go.xml"),
    )
    .unwrap();
}

//! What works with few privileges, and on a standby.

use std::os::unix::fs::MetadataExt;

use assert_cmd::Command;

use crate::support::{
    Folder, TestCluster, TestDb, assert_contains, error_of, root_of, stdout_of, wait_until,
};

const TABLES: &str = "CREATE TABLE part (id int PRIMARY KEY, within int);
    INSERT INTO part VALUES (1, NULL), (2, 1)";
const FILES: &[(&str, &str)] = &[
    ("view.dtd", "<!ELEMENT r (p*)> <!ELEMENT p (p*)> <!ATTLIST p id CDATA #REQUIRED>"),
    (
        "view.atg",
        "dtd 'view.dtd'; root r; r { p <- SELECT id FROM part WHERE within IS NULL; }
         p { @id = $p; p <- SELECT id FROM part WHERE within = $p; }",
    ),
    ("all.xmas", "CONSTRUCT <all> $I {$I} </all> WHERE t part.row.id $I"),
    ("change.sql", "INSERT INTO part VALUES (3, 2)"),
];

fn command(folder: &Folder, url: &str, line: &str) -> Command {
    let mut command = folder.pleach(&line.split(' ').collect::<Vec<_>>());
    command.args(["--db", url]).timeout(std::time::Duration::from_secs(60));
    command
}

#[track_caller]
fn assert_readable(folder: &Folder, url: &str) {
    let output = |line: &str| stdout_of(&mut command(folder, url, line));
    for plan in ["lateral", "join", "once"] {
        let xml = output(&format!("publish view.atg --plan {plan}"));
        assert_eq!(root_of(&xml), r#"<r><p id="1"><p id="2"/></p></r>"#);
    }
    for (line, part) in [
        ("check view.atg", "its DTD and the database"),
        ("explain view.atg", "FROM part"),
        ("xpath view.atg /r/p/p", r#"<p id="2"/>"#),
        ("query all.xmas --source t=table:part", "<id>1</id><id>2</id>"),
        ("init --dtd view.dtd", "root r;"),
        ("snapshot view.atg --for 0s", "-"),
    ] {
        assert_contains(&output(line), &[part]);
    }
}

#[test]
fn select_is_enough_to_read_and_with_an_installed_monitor_to_watch() {
    let (db, folder) = (TestDb::new(), Folder::with(FILES));
    db.execute(&format!(
        "{TABLES}; CREATE ROLE only_select LOGIN; GRANT SELECT ON part TO only_select;
         REVOKE TEMPORARY ON DATABASE {} FROM PUBLIC",
        db.value("current_database()")
    ));
    let url = db.url_as("only_select");
    assert_readable(&folder, &url);

    let watch = || command(&folder, &url, "watch view.atg --once --state state");
    assert_contains(&error_of(&mut watch()), &["monitor install --print"]);
    db.execute(&stdout_of(&mut command(&folder, &url, "monitor install view.atg --print")));
    assert_eq!(stdout_of(&mut watch()), "");
    db.execute("DELETE FROM part WHERE id = 2");
    assert_contains(&stdout_of(&mut watch()), &[r#"- [1] <p id="2"/>"#]);

    let update = || command(&folder, &url, "update view.atg -f change.sql");
    assert_contains(&error_of(&mut update()), &["permission denied for table part"]);
    db.execute("INSERT INTO part VALUES (2, 1); GRANT INSERT ON part TO only_select");
    assert_contains(&stdout_of(&mut update()), &[r#"+ [1] <p id="3"/>"#]);
}

#[test]
fn a_standby_is_read_but_not_followed() {
    let (primary, standby, folder) = (TestCluster::new(), TestCluster::new(), Folder::with(FILES));
    let db = primary.database();
    db.execute(&TABLES.replace(", (2, 1)", ""));
    // Its unlogged table cannot be read on the standby.
    stdout_of(&mut command(&folder, db.url(), "monitor install view.atg"));
    let server = stdout_of(folder.pleach(&["db", "url"]).env("PLEACH_HOME", standby.home()));
    let url = format!("{}/{}", server.rsplit_once('/').unwrap().0, db.value("current_database()"));

    standby.stop();
    let data = standby.home().join("postgres/data");
    let owner = std::fs::metadata(&data).unwrap().uid().to_string();
    std::fs::remove_dir_all(&data).unwrap();
    let flags = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--dbname", db.url()];
    stdout_of(Command::new("pg_basebackup").args(flags).arg("--pgdata").arg(&data));
    stdout_of(Command::new("chown").args(["-R", &owner]).arg(&data));
    standby.start();
    db.execute("INSERT INTO part VALUES (2, 1)");
    wait_until(|| match stdout_of(&mut command(&folder, &url, "xpath view.atg count(//p)")) {
        count if count == "2\n" => Ok(()),
        count => Err(count),
    });

    assert_readable(&folder, &url);
    for line in [
        "watch view.atg",
        "update view.atg -f change.sql",
        "compare view.atg -f change.sql",
        "serve view.atg --listen 127.0.0.1:0",
        "monitor install view.atg",
        "monitor status view.atg",
        "monitor uninstall view.atg",
    ] {
        let message = error_of(&mut command(&folder, &url, line));
        assert_contains(&message, &["on a standby", "connect to the primary"]);
    }
}

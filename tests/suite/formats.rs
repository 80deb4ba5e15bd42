//! What earlier releases have stored. The files in tests/formats are never made again: a new format
//! gets a new folder beside them.

use std::io::Read;

use crate::support::{Project, Running, assert_contains, stdout_of, wait_for};

/// A file of format 1. Its history has two versions, of which the second renames the cart and drops a spoke.
pub fn stored(name: &str) -> Vec<u8> {
    let bytes =
        std::fs::read(format!("{}/tests/formats/1/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    if !name.ends_with(".gz") {
        return bytes;
    }
    let mut plain = Vec::new();
    flate2::read::GzDecoder::new(&bytes[..]).read_to_end(&mut plain).unwrap();
    plain
}

/// The database as it was at version 1, with the monitor of that release.
fn project() -> Project {
    let text = |name| String::from_utf8(stored(name)).unwrap();
    let project = Project::new(&text("tables.sql"), &text("view.dtd"), "");
    project.write("view.atg", stored("view.atg"));
    project.db.execute(&text("monitor.sql.gz"));
    std::fs::create_dir_all(project.path("state/views/view")).unwrap();
    project.write("state/views/view/state.redb", stored("state.redb.gz"));
    project.write("state/server.redb", stored("server.redb.gz"));
    project
}

#[test]
fn a_watcher_goes_on_from_a_state_folder_and_a_monitor_of_format_1() {
    let project = project();
    let watch = || {
        stdout_of(project.command("watch").args([
            "--once",
            "--format",
            "json",
            "--state",
            "state/views/view",
        ]))
    };
    assert_contains(
        &watch(),
        &[r#""epoch":"4e156b282735cc60","version":3"#, r#""old":"barrow","new":"cart""#, "p7"],
    );
    project.db.execute("UPDATE part SET name = 'rim' WHERE id = 2");
    assert_contains(&watch(), &[r#""version":4"#, r#""old":"wheel","new":"rim""#]);
}

#[test]
fn a_server_keeps_the_journal_the_subscriptions_and_the_publishers_of_format_1() {
    let project = project();
    let arguments = [
        "serve",
        "view.atg",
        "--db",
        project.db.url(),
        "--state",
        "state",
        "--listen",
        "127.0.0.1:0",
    ];
    let _server = Running::pleach(&project.path(""), "server", &arguments);
    wait_for(&project.path("server.out"), "\n");
    for (path, kept) in [
        ("/views/view/deltas?since=1", r#""old":"cart","new":"barrow""#),
        ("/subscriptions/1919e1371f7813d1", "//name"),
        ("/publishers", "rename /shop parts"),
    ] {
        let reply =
            ureq::get(format!("{}{path}", project.read("server.out").trim())).call().unwrap();
        assert_contains(&reply.into_body().read_to_string().unwrap(), &[kept]);
    }
}

//! The database and the server go away, and come back.

use serde_json::json;

use super::*;
use crate::support::{TestCluster, assert_contains, error_of};

#[test]
fn the_last_version_is_served_while_postgres_is_away() {
    let (cluster, mut project) = (TestCluster::new(), parts());
    project.db = cluster.database();
    project.db.execute(TABLES);
    let served = Served::start(&project, OPEN);
    let (document, mut events) = (project.publish(), served.events("/views/view/events").skip(1));
    cluster.stop();
    eventually(|| served.get("/views/view").json()["status"] == "stale");
    assert_eq!(served.get("/views/view/document").text(), document);
    assert_eq!(served.xpath("count(//part)").json()["value"], 4);
    served.update(&rename(2, "rim")).refused(503, &[]);
    assert_eq!(
        (served.get("/ready").status, served.metric("view_current{view=\"view\"}")),
        (200, 0.0)
    );
    eventually(|| served.get("/ready?max_lag=0.2").status == 503);
    assert!(served.metric("view_lag_seconds{view=\"view\"}") >= 0.2);

    cluster.start();
    project.db.execute(&rename(4, "horn"));
    assert_eq!(events.next().unwrap().json()["version"], 2);
    assert_eq!(served.update(&rename(2, "rim")).json()["version"], 3);
    assert_eq!(served.get("/views/view/document").text(), project.publish());
    let log = served.stop();
    let seen: Vec<_> = log.iter().filter_map(|line| line["event"].as_str()).collect();
    assert_contains(
        &seen.join(" "),
        &["listening", "stale", "current", "request", "stopping stopped"],
    );
}

#[test]
fn a_view_that_is_invalid_from_the_start_is_not_ready_until_an_update_mends_it() {
    let project = parts();
    project.db.execute("DELETE FROM part");
    let served = Served::starting(&project, OPEN, TOKEN);
    eventually(|| served.get("/views/view").json()["status"] == "failing");
    served.get("/views/view/document").refused(503, &["needs a <part>"]);
    assert_eq!(["/health", "/ready"].map(|path| served.get(path).status), [200, 503]);
    assert_eq!(served.update("INSERT INTO part VALUES (1, 'kite', NULL)").json()["version"], 1);
    assert_eq!(served.get("/views/view/document").text(), project.publish());
}

#[test]
fn streams_end_at_a_stop_and_resume_after_a_restart() {
    let (project, state) = (parts(), ["--state", "state"]);
    let served = Served::start(&project, &state);
    let mut events = served.events("/views/view/events");
    let start = events.expect("ready").id;
    assert_eq!(served.metric("streams"), 1.0);
    project.db.execute(&rename(2, "rim"));
    let first = events.expect("delta");
    let second_server =
        || error_of(project.command("serve").args(state).args(["--listen", "127.0.0.1:0"]));
    assert_contains(&second_server(), &["another process"]);
    served.stop();
    assert!(events.next().is_none());

    // Once after SIGTERM, and once after SIGKILL.
    project.db.execute(&rename(2, "hub"));
    for _ in 0..2 {
        let served = Served::start(&project, &state);
        let mut resumed = served.with("last-event-id", &start).events("/views/view/events").skip(1);
        assert_eq!(resumed.next().unwrap().data, first.data);
        assert_eq!(resumed.next().unwrap().json()["changes"][0]["new"], json!("hub"));
    }

    let database = redb::Database::open(project.path("state/server.redb")).unwrap();
    let transaction = database.begin_write().unwrap();
    transaction
        .open_table(redb::TableDefinition::<&str, &str>::new("meta"))
        .unwrap()
        .insert("format", "2")
        .unwrap();
    transaction.commit().unwrap();
    drop(database);
    assert_contains(&second_server(), &["has format 2"]);
}

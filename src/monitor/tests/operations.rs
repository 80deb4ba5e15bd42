//! Installing, pruning, privileges and faults.

use super::*;
use crate::db::testing::TestCluster;

const INSERT: &str = "INSERT INTO c SELECT coalesce(max(id), 0) + 1, 1, 'v' FROM c";

/// A server of its own, for a test that other tests' transactions would disturb.
fn alone(test: impl Fn(&TestCluster, &TestDb, &mut Watcher)) {
    let cluster = TestCluster::new();
    cluster.configure(&[("autovacuum", "off")]);
    for capture in [Capture::Triggers, Capture::Wal] {
        eprintln!("capture: {capture:?}");
        let db = cluster.database();
        db.execute(FAMILY);
        test(&cluster, &db, &mut Watcher::start(db.url(), capture, &["c"], "w"));
    }
}

#[test]
fn nothing_piles_up_and_an_idle_watcher_writes_nothing() {
    alone(|_, db, watcher| {
        let mut slow = Watcher::start(db.url(), watcher.monitor.capture, &["c"], "slow");
        let lags = |watcher: &Watcher| -> Vec<i64> {
            let watchers = watcher.monitor.status().unwrap().watchers;
            watchers.iter().map(|it| it.rows_behind.or(it.bytes_behind).unwrap()).collect()
        };
        db.execute("CREATE TABLE other AS SELECT repeat('x', 500) FROM generate_series(1, 100000)");
        assert_eq!(watcher.after(db, INSERT), "c+1(1,1,v)");
        let lag = lags(watcher);
        assert!(lag[0] > lag[1] && lag[1] < 100_000, "{lag:?}");
        assert_eq!(slow.after(db, ""), "c+1(1,1,v)");
        assert!(lags(watcher).iter().all(|&lag| lag < 100_000));
        assert_eq!(watcher.monitor.status().unwrap().log_rows, 0);

        let idle = |watcher: &mut Watcher| {
            assert_eq!(watcher.after(db, ""), "");
            db.value("pg_current_snapshot()")
        };
        let settled = (0..4).map(|_| idle(watcher)).last().unwrap();
        assert_eq!([idle(watcher), idle(watcher)], [settled.clone(), settled]);
    });
}

#[test]
fn a_restart_is_a_connection_error_and_then_a_doubt() {
    alone(|cluster, db, watcher| {
        assert_eq!(watcher.after(db, INSERT), "c+1(1,1,v)");
        cluster.stop();
        let connection = watcher.monitor.database.connection();
        let begun = connection.and_then(|mut it| watcher.monitor.begin(&mut it, false));
        assert_eq!(begun.unwrap_err().kind(), ErrorKind::Connection);
        cluster.start();
        assert_eq!(watcher.after(db, INSERT), "doubt");
        assert_eq!(watcher.after(db, INSERT), "c+1(3,1,v)");
    });
}

#[test]
fn a_cursor_from_before_an_acknowledgement_is_a_doubt() {
    alone(|_, db, watcher| {
        let old = watcher.cursor.clone();
        watcher.after(db, INSERT);
        watcher.cursor = old;
        assert_eq!(watcher.poll(), "doubt");
    });
}

#[test]
fn a_copy_of_the_database_is_a_doubt() {
    let (db, other) = (TestDb::new(), TestDb::new());
    db.execute(FAMILY);
    let mut watcher = Watcher::start(db.url(), Capture::Triggers, &["c"], "w");
    let script = r#"pg_dump "$1" | psql -qX -v ON_ERROR_STOP=1 "$2""#;
    let mut restore = std::process::Command::new("sh");
    assert!(
        restore
            .args(["-c", script, "sh", db.url(), other.url()])
            .output()
            .unwrap()
            .status
            .success()
    );
    other.execute(INSERT);
    watcher.monitor.database = other.database();
    watcher.reopen();
    assert!(!watcher.monitor.ensure_installed().unwrap());
    assert_eq!(watcher.poll(), "doubt");
    assert_eq!(watcher.after(&other, INSERT), "c+1(2,1,v)");
}

#[test]
fn changes_are_not_kept_for_a_watcher_that_is_gone() {
    in_both_modes(FAMILY, &["c"], |db, watcher| {
        watcher.monitor.retention(Duration::from_millis(1));
        watcher.monitor.ensure_installed().unwrap();
        std::thread::sleep(Duration::from_millis(5));
        db.execute(INSERT);
        let status = watcher.monitor.status().unwrap();
        assert_eq!(status.log_rows, 0);
        assert!(status.to_string().contains("watcher  w of c: will recompute"), "{status}");

        let mut other = Watcher::start(db.url(), watcher.monitor.capture, &["c"], "other");
        other.monitor.retire().unwrap();
        assert_eq!(db.value("SELECT count(*) FROM pleach_monitor.slots"), "0");
        watcher.monitor.retention(DEFAULT_RETENTION);
        assert_eq!(watcher.poll(), "doubt");
        assert_eq!(watcher.after(db, INSERT), "c+1(2,1,v)");
    });
}

#[test]
fn a_writer_from_the_time_without_a_watcher_is_not_missed() {
    let db = TestDb::new();
    db.execute(FAMILY);
    Watcher::start(db.url(), Capture::Triggers, &["c"], "gone").monitor.retire().unwrap();
    let mut writer = db.client();
    writer.batch_execute(&format!("BEGIN; {INSERT}")).unwrap();
    let mut watchers =
        ["a", "b"].map(|name| Watcher::start(db.url(), Capture::Triggers, &["c"], name));
    assert_eq!(watchers.each_mut().map(Watcher::poll), ["", ""]);
    writer.batch_execute("COMMIT").unwrap();
    assert_eq!(watchers.each_mut().map(Watcher::poll), ["doubt", "doubt"]);
}

#[test]
fn damage_is_a_doubt_and_is_repaired() {
    in_both_modes(FAMILY, &["c"], |db, watcher| {
        let publication = db.value("pleach_monitor.publication('c')");
        let damages = match watcher.monitor.capture {
            Capture::Triggers => [
                "ALTER TABLE c DISABLE TRIGGER pleach_insert",
                "ALTER TABLE c DISABLE TRIGGER ALL; DELETE FROM c; ALTER TABLE c ENABLE TRIGGER ALL",
                "TRUNCATE pleach_monitor.log",
                "DROP TABLE pleach_monitor.log CASCADE",
                "DROP SCHEMA pleach_monitor CASCADE",
            ]
            .map(str::to_owned),
            Capture::Wal => [
                "SELECT pg_drop_replication_slot(slot_name) FROM pleach_monitor.slots".to_owned(),
                "ALTER TABLE c REPLICA IDENTITY DEFAULT".to_owned(),
                format!("ALTER PUBLICATION {publication} DROP TABLE c"),
                format!("DROP PUBLICATION {publication}"),
                "DROP SCHEMA pleach_monitor CASCADE".to_owned(),
            ],
        };
        for damage in damages {
            db.execute(&damage);
            assert_eq!(watcher.after(db, INSERT), "doubt", "{damage}");
            assert!(watcher.after(db, INSERT).starts_with("c+1("), "{damage}");
        }
    });
}

#[test]
fn uninstalling_spares_other_views_and_at_last_leaves_nothing() {
    let setup = format!(
        "{FAMILY} CREATE UNIQUE INDEX own ON c (id); ALTER TABLE c REPLICA IDENTITY USING INDEX own;
         CREATE TABLE t (k int) PARTITION BY LIST (k); CREATE TABLE t1 PARTITION OF t DEFAULT"
    );
    let dump = |db: &TestDb| {
        let output = std::process::Command::new("pg_dump").args(["-s", db.url()]).output().unwrap();
        let text = String::from_utf8(output.stdout).unwrap();
        // A dump has a random key on its lines for psql.
        text.lines().filter(|line| !line.starts_with('\\')).collect::<Vec<_>>().join("\n")
    };
    let untouched = TestDb::new();
    untouched.execute(&setup);
    in_both_modes(&setup, &["p", "c", "t"], |db, watcher| {
        let mut other = Watcher::start(db.url(), watcher.monitor.capture, &["c", "t1"], "other");
        assert_eq!(watcher.monitor.uninstall().unwrap(), ["c+t1"]);
        let captured: Vec<_> = watcher.monitor.status().unwrap().tables;
        assert!(captured.iter().any(|table| table.name == "p" && !table.captured));
        assert_eq!(
            other.after(db, &format!("{INSERT}; INSERT INTO t VALUES (1)")),
            "c+1(1,1,v) t1+1(1)"
        );

        assert!(other.monitor.uninstall().unwrap().is_empty());
        assert!(dump(db).contains("CREATE TABLE public.c"));
        assert_eq!(dump(db), dump(&untouched));
        let slots = "SELECT count(*) FROM pg_replication_slots WHERE database = current_database()";
        assert_eq!(db.value(slots), "0");
        assert!(!other.monitor.status().unwrap().installed);
    });
}

#[test]
fn a_reader_sees_only_what_it_may_and_any_writer_can_write() {
    for capture in [Capture::Triggers, Capture::Wal] {
        let db = TestDb::new();
        let [reader, writer] =
            ["reader", "writer"].map(|role| format!("{role}_{}", capture.name()));
        db.execute(&format!(
            "{FAMILY} CREATE ROLE {reader} LOGIN REPLICATION; CREATE ROLE {writer};
             GRANT SELECT ON p, c TO {reader}; GRANT ALL ON p, c TO {writer};
             ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {reader};
             ALTER TABLE p ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON p USING (id < 3) WITH CHECK (true)"
        ));
        let database = Database::connect(&db.url_as(&reader)).unwrap();
        let oids =
            ["p", "c"].map(|name| db.value(&format!("'{name}'::regclass::oid")).parse().unwrap());
        let mut monitor = Monitor::new(&database, capture, &oids, None).unwrap();
        monitor.name_view("p+c");
        assert!(monitor.ensure_installed().unwrap_err().to_string().contains("install --print"));
        db.execute(&monitor.install_sql().unwrap());

        let mut watcher = Watcher::start(&db.url_as(&reader), capture, &["p", "c"], "w");
        db.execute(&format!("SET ROLE {writer}; INSERT INTO p VALUES (3, 'secret'); {INSERT}"));
        let mut connection = watcher.connection();
        let shown =
            connection.query("SELECT FROM pleach_monitor.changes WHERE rows::text ~ 'secret'", &[]);
        assert!(shown.unwrap().is_empty());
        assert!(connection.query("TABLE pleach_monitor.log", &[]).is_err());
        assert_eq!(watcher.after(&db, ""), "p? c+1(1,1,v)");
        assert_eq!(watcher.monitor.status().unwrap().watchers.len(), 1);
    }
}

#[test]
fn an_owner_who_is_no_superuser_can_install_triggers() {
    let db = TestDb::new();
    let name = db.value("current_database()");
    db.execute(&format!(
        "CREATE ROLE plain_owner LOGIN; ALTER DATABASE {name} OWNER TO plain_owner; SET ROLE plain_owner; {FAMILY}"
    ));
    let mut watcher = Watcher::start(&db.url_as("plain_owner"), Capture::Triggers, &["c"], "w");
    assert_eq!(watcher.after(&db, INSERT), "c+1(1,1,v)");
    assert!(watcher.monitor.uninstall().unwrap().is_empty());
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let db = TestDb::new();
    db.execute("CREATE UNLOGGED TABLE t (k int); CREATE TABLE listed (k int PRIMARY KEY, v int)");
    let refusal = |table: &str| {
        let oid = db.value(&format!("'{table}'::regclass::oid")).parse().unwrap();
        let mut monitor = Monitor::new(&db.database(), Capture::Wal, &[oid], Some("w")).unwrap();
        monitor.ensure_installed().unwrap_err().to_string()
    };
    assert!(refusal("t").contains("t is unlogged"));
    if db.value("current_setting('server_version_num')::int >= 150000") == "true" {
        db.execute("CREATE PUBLICATION theirs FOR TABLE listed (k)");
        assert!(refusal("listed").contains("column list"));
    }
    Watcher::start(db.url(), Capture::Triggers, &["t"], "w");
    assert_eq!(db.value("TABLE pleach_monitor.format"), install::FORMAT.to_string());
    db.execute("UPDATE pleach_monitor.format SET version = 99");
    assert!(refusal("t").contains("format 99"));
}

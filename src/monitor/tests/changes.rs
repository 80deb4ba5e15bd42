//! Every way in which rows can change.

use super::*;

#[test]
fn rows_come_move_and_go() {
    in_both_modes(FAMILY, &["p", "c"], |db, watcher| {
        assert_eq!(watcher.poll(), "");
        assert_eq!(watcher.after(db, "INSERT INTO c VALUES (1, 1, NULL)"), "c+1(1,1,∅)");
        assert_eq!(watcher.after(db, "UPDATE c SET pid = 2, v = ''"), "c-1(1,1,∅) c+1(1,2,)");
        assert_eq!(watcher.after(db, "UPDATE p SET name = name; DELETE FROM c WHERE false"), "");
        let upsert = "INSERT INTO p VALUES (1, 'uno'), (3, 'tre') \
                      ON CONFLICT (id) DO UPDATE SET name = excluded.name";
        assert_eq!(watcher.after(db, upsert), "p-1(1,one) p+1(1,uno) p+1(3,tre)");
        let undone = "BEGIN; SAVEPOINT s; DELETE FROM p; ROLLBACK TO s; \
                      SAVEPOINT t; DELETE FROM p WHERE id = 3; RELEASE t; COMMIT";
        assert_eq!(watcher.after(db, undone), "p-1(3,tre)");

        db.execute("DELETE FROM p WHERE id = 2");
        watcher.reopen();
        assert!(!watcher.monitor.ensure_installed().unwrap());
        assert_eq!(watcher.poll(), "p-1(2,two) c-1(1,2,)");
    });
}

#[test]
fn duplicates_are_counted_and_values_compared_by_representation() {
    in_both_modes("CREATE TABLE t (n numeric)", &["t"], |db, watcher| {
        assert_eq!(
            watcher.after(db, "INSERT INTO t VALUES (1.0), (1.0), (NULL)"),
            "t+1(∅) t+2(1.0)"
        );
        assert_eq!(watcher.after(db, "UPDATE t SET n = 1.00 WHERE n = 1"), "t-2(1.0) t+2(1.00)");
    });
}

#[test]
fn a_late_committer_is_not_skipped() {
    in_both_modes(FAMILY, &["c"], |db, watcher| {
        let mut late = db.client();
        late.batch_execute("BEGIN; INSERT INTO c VALUES (1, 1, 'a')").unwrap();
        assert_eq!(watcher.after(db, "INSERT INTO c VALUES (2, 1, 'b')"), "c+1(2,1,b)");
        late.batch_execute("COMMIT").unwrap();
        // Acknowledging the old cursor must not let go of the commit that it does not see.
        watcher.acknowledge();
        assert_eq!(watcher.poll(), "c+1(1,1,a)");
    });
}

#[test]
fn a_commit_after_the_snapshot_waits_for_the_next_batch() {
    in_both_modes(FAMILY, &["c"], |db, watcher| {
        db.execute("SET synchronous_commit = off; INSERT INTO c VALUES (1, 1, 'a')");
        let mut connection = watcher.connection();
        let now = watcher.monitor.begin(&mut connection, false).unwrap();
        db.execute("SET synchronous_commit = off; INSERT INTO c VALUES (2, 1, 'b')");
        let batch = watcher.monitor.read(&mut connection, &watcher.cursor, &now, 10).unwrap();
        assert_eq!(watcher.apply(&mut connection, &batch), "c+1(1,1,a)");
        connection.commit().unwrap();
        watcher.cursor = now;
        assert_eq!(watcher.poll(), "c+1(2,1,b)");
    });
}

#[test]
fn a_writer_that_began_before_the_installation_is_waited_for() {
    for capture in [Capture::Triggers, Capture::Wal] {
        let db = TestDb::new();
        db.execute(FAMILY);
        let (mut writing, mut reading) = (db.client(), db.client());
        writing.batch_execute("BEGIN; INSERT INTO c VALUES (1, 1, 'a')").unwrap();
        reading.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").unwrap();
        let mut watcher = std::thread::scope(|scope| {
            scope.spawn(|| writing.batch_execute("SELECT pg_sleep(0.5); COMMIT").unwrap());
            Watcher::start(db.url(), capture, &["c"], "w")
        });
        reading.batch_execute("INSERT INTO c VALUES (2, 1, 'b'); COMMIT").unwrap();
        assert_eq!(watcher.poll(), "c+1(2,1,b)");
    }
}

#[test]
fn truncation_and_large_batches_are_unknown() {
    in_both_modes(FAMILY, &["p", "c"], |db, watcher| {
        let fill = |rows| format!("INSERT INTO c SELECT generate_series(1, {rows}), 1, 'v'");
        assert_eq!(watcher.after(db, &format!("TRUNCATE c; {}", fill(2))), "c?");
        let large = format!("DELETE FROM c; {}; DELETE FROM p WHERE id = 2", fill(999));
        assert_eq!(watcher.after(db, &large), "p-1(2,two) c?");
        assert_eq!(watcher.after(db, "TRUNCATE p CASCADE"), "p? c?");
        assert_eq!(watcher.after(db, "VACUUM ANALYZE"), "");
    });
}

#[test]
fn partitions_are_reported_under_each_ancestor_that_was_asked_for() {
    let setup = "
        CREATE TABLE t (k int, v text) PARTITION BY LIST (k);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE t2 (v text, gone int, k int); ALTER TABLE t2 DROP gone;
        ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN (2);";
    in_both_modes(setup, &["t", "t2"], |db, watcher| {
        assert_eq!(watcher.after(db, "INSERT INTO t1 VALUES (1, 'a')"), "t+1(1,a)");
        assert_eq!(watcher.after(db, "UPDATE t SET k = 2"), "t-1(1,a) t+1(2,a) t2+1(a,2)");
        assert_eq!(watcher.after(db, "TRUNCATE t1"), "t?");

        let unknown = if watcher.monitor.capture == Capture::Wal { "doubt" } else { "t?" };
        let attach = "CREATE TABLE t3 AS SELECT 3 AS k, 'c' AS v; \
                      ALTER TABLE t ATTACH PARTITION t3 FOR VALUES IN (3); UPDATE t3 SET v = 'd'";
        assert_eq!(watcher.after(db, attach), unknown);
        assert_eq!(watcher.after(db, "UPDATE t3 SET v = 'e'"), "t-1(3,d) t+1(3,e)");
        assert_eq!(watcher.after(db, "ALTER TABLE t DETACH PARTITION t3"), unknown);
        assert_eq!(watcher.after(db, "DELETE FROM t3"), "");

        assert_eq!(watcher.after(db, "ALTER TABLE t DETACH PARTITION t2"), "doubt");
        assert_eq!(watcher.after(db, "INSERT INTO t2 VALUES ('b', 2)"), "t2+1(b,2)");
        assert_eq!(
            watcher.after(db, "ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN (2)"),
            "doubt"
        );
        assert_eq!(watcher.after(db, "DELETE FROM t WHERE v = 'b'"), "t-1(2,b) t2-1(b,2)");
    });
}

#[test]
fn inheritance_children_are_reported_in_the_parents_columns() {
    in_both_modes("CREATE TABLE t (k int)", &["t"], |db, watcher| {
        assert_eq!(watcher.after(db, "CREATE TABLE child (extra text) INHERITS (t)"), "doubt");
        assert_eq!(
            watcher.after(db, "INSERT INTO child VALUES (1, 'x'); INSERT INTO t VALUES (1)"),
            "t+2(1)"
        );
        assert_eq!(watcher.after(db, "UPDATE child SET extra = 'y'"), "");
        assert_eq!(watcher.after(db, "DELETE FROM t"), "t-2(1)");
    });
}

#[test]
fn schema_changes_are_doubts_and_never_fail_a_write() {
    let setup = "CREATE TYPE mood AS ENUM ('ok'); CREATE TYPE pair AS (a int);
                 CREATE TABLE t (id int, unused int, v text, moods mood[], pair pair);
                 INSERT INTO t VALUES (0, 0, '1', '{ok}', ROW(1))";
    in_both_modes(setup, &["t"], |db, watcher| {
        // One session throughout, so that it has stale plans for the trigger.
        let mut application = db.client();
        let writes = "INSERT INTO t (id) VALUES (-1); UPDATE t SET id = id + 1; DELETE FROM t WHERE id = 0; \
                      SET session_replication_role = replica; UPDATE t SET id = id + 1; RESET ALL";
        application.batch_execute(writes).unwrap();
        for change in [
            "ALTER TABLE t DROP unused",
            "ALTER TABLE t ADD added int DEFAULT 5",
            "ALTER TABLE t RENAME added TO line",
            "ALTER TABLE t ALTER v TYPE int USING v::int",
            "ALTER TABLE t ALTER v TYPE int USING v + 1",
            "ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'",
            "ALTER TYPE pair ADD ATTRIBUTE b int",
            "ALTER TABLE t RENAME TO old; CREATE TABLE t AS TABLE old",
            "DROP TABLE t; CREATE TABLE t AS TABLE old",
        ] {
            application.batch_execute(change).unwrap();
            assert_eq!(watcher.poll(), "doubt", "{change}");
            application.batch_execute(writes).unwrap();
            assert!(watcher.poll().contains("t+1("), "{change}");
        }
    });
}

#[test]
fn views_functions_and_policies_are_covered() {
    let setup = format!(
        "{FAMILY} CREATE VIEW v AS TABLE p; CREATE MATERIALIZED VIEW m AS TABLE p;
         CREATE UNIQUE INDEX ON m (id); CREATE FUNCTION f() RETURNS int RETURN 1;
         ALTER TABLE p ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON p USING (id < 2)"
    );
    in_both_modes(&setup, &["p"], |db, watcher| {
        let oid = |name: &str| db.value(&format!("{name}::oid")).parse().unwrap();
        let views = [oid("'v'::regclass"), oid("'m'::regclass")];
        watcher.monitor.also_depend_on(&views, &[oid("'f'::regproc")]);
        watcher.recompute();
        for change in [
            "CREATE OR REPLACE VIEW v AS SELECT * FROM p WHERE id > 1",
            "REFRESH MATERIALIZED VIEW m",
            "REFRESH MATERIALIZED VIEW CONCURRENTLY m",
            "CREATE OR REPLACE FUNCTION f() RETURNS int RETURN 2",
            "ALTER POLICY few ON p USING (true)",
            "DROP VIEW v",
        ] {
            assert_eq!(watcher.after(db, change), "doubt", "{change}");
            assert_eq!(watcher.after(db, "CREATE TEMP TABLE unrelated ()"), "");
        }
    });
}

#[test]
fn values_do_not_depend_on_the_writers_settings() {
    let setup = r#"CREATE TABLE "odd ""name" (
        old_rows bytea, new_rows char(8), lines numeric, line timestamptz, "NEW" json, room jsonb,
        "a,b" float8, i interval, d date, b bool, a text[], long text, n int);
        ALTER TABLE "odd ""name" ALTER long SET STORAGE EXTERNAL"#;
    let table = r#""odd ""name""#;
    in_both_modes(setup, &[table], |db, watcher| {
        let settings = "SET TimeZone = 'Asia/Kolkata'; SET DateStyle = 'German'; SET bytea_output = escape;
            SET extra_float_digits = -3; SET IntervalStyle = sql_standard; SET search_path = public, pg_catalog";
        let insert = format!(
            r#"{settings}; INSERT INTO {table} VALUES
               ('\x00ff5c', 'pad', 'NaN', now(), '"\u0000"', '{{"k": "\\"}}', 0.1::float8 + 0.2, '1 day -3 s',
                '2022-07-01', true, ARRAY['"', NULL, '(,)', 'é'], repeat('x', 9000), 1),
               ('', '', 1e30, 'infinity', 'null', '[]', '-Infinity', '0', '-infinity', false, '{{}}', E'\r\n\\"', 2)"#
        );
        assert!(watcher.after(db, &insert).contains(r"+1(\x00ff5c,pad     ,NaN,"));
        let update = watcher.after(db, &format!("{settings}; UPDATE {table} SET n = n + 2"));
        assert_eq!(update.matches(&"x".repeat(9000)).count(), 2);
    });
}

#[test]
fn a_generated_column_is_never_left_out() {
    let setup = "CREATE TABLE t (a int, b int GENERATED ALWAYS AS (a * 2) STORED)";
    in_both_modes(setup, &["t"], |db, watcher| {
        let expected = if watcher.monitor.capture == Capture::Wal { "t?" } else { "t+1(2,4)" };
        assert_eq!(watcher.after(db, "INSERT INTO t VALUES (2)"), expected);
    });
}

#[test]
fn a_statement_too_large_to_log_is_unknown() {
    let db = TestDb::new();
    db.execute("CREATE TABLE t (v text)");
    let mut watcher = Watcher::start(db.url(), Capture::Triggers, &["t"], "w");
    db.execute("INSERT INTO t SELECT repeat('x', 12000000) FROM generate_series(1, 3)");
    assert_eq!(db.value("SELECT count(*) FROM pleach_monitor.log WHERE rows IS NULL"), "1");
    assert_eq!(watcher.after(&db, "DELETE FROM t"), "t?");
}

#[test]
fn a_transaction_reads_its_own_changes() {
    let db = TestDb::new();
    db.execute(FAMILY);
    db.execute(
        "CREATE FUNCTION adopt() RETURNS trigger LANGUAGE plpgsql
           AS 'BEGIN INSERT INTO c VALUES (NEW.id, NEW.id, ''late''); RETURN NULL; END';
         CREATE CONSTRAINT TRIGGER adopt AFTER INSERT ON p INITIALLY DEFERRED
           FOR EACH ROW EXECUTE FUNCTION adopt()",
    );
    let mut watcher = Watcher::start(db.url(), Capture::Triggers, &["p", "c"], "w");
    watcher.monitor.retire().unwrap();
    watcher.monitor =
        Monitor::new(&db.database(), Capture::Triggers, &watcher.oids(), None).unwrap();
    let mut own = |sql: &str| {
        watcher.recompute();
        let mut connection = watcher.connection();
        watcher.monitor.begin(&mut connection, true).unwrap();
        connection.batch_execute(sql).unwrap();
        let batch = watcher.monitor.read_own(&mut connection, 10).unwrap();
        if batch.doubt.is_some() {
            "doubt".to_owned()
        } else {
            watcher.apply(&mut connection, &batch)
        }
    };
    assert_eq!(own("SELECT 1"), "");
    assert_eq!(own("SAVEPOINT s; INSERT INTO p VALUES (3, 'x')"), "p+1(3,x) c+1(3,3,late)");
    assert_eq!(own("TRUNCATE c"), "c?");
    assert_eq!(own("ALTER TABLE p ADD more int"), "doubt");
    assert_eq!(own("ALTER TABLE p DISABLE TRIGGER USER; DELETE FROM p"), "doubt");
    assert_eq!(own("SET pleach.read_own = off; DELETE FROM p"), "doubt");
}

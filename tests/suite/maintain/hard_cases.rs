//! Inputs on which similar products have failed, in both capture modes.

use pleach::{Capture, WatchOptions};

use super::{DTD, PARENTS, TABLES, TREE, Watched, children_from};
use crate::support::{Project, assert_contains};

#[test]
fn a_first_child_comes_a_child_moves_and_the_last_goes() {
    let steps = [
        "INSERT INTO c VALUES (30, 3, 'd')",
        "UPDATE c SET pid = 3 WHERE id = 10",
        "DELETE FROM c WHERE pid = 2",
    ];
    Watched::in_both_modes(TABLES, DTD, PARENTS, |view| view.increments(&steps));
    Watched::in_both_modes(TABLES, DTD, PARENTS, |view| {
        for sql in steps {
            view.stop();
            view.project.db.execute(sql);
            view.resume();
            let polled = view.poll();
            assert!(polled.delta.is_some() && !polled.work.recomputed);
        }
    });
}

#[test]
fn a_row_that_feeds_two_rules_leaves_no_ghost() {
    let grammar = PARENTS.replace("ORDER BY id; }", "ORDER BY id; c <- SELECT v FROM c; }");
    Watched::in_both_modes(TABLES, DTD, &grammar, |view| {
        assert_eq!(
            view.step("DELETE FROM c WHERE id = 20").summary(),
            r#"-<c id="20">c</c> -<c>c</c>"#
        );
    });
}

#[test]
fn outer_joins_gain_and_lose_their_only_match() {
    let query = "SELECT concat_ws('/', a.id, b.id, d.name) AS v FROM c a
        LEFT JOIN n b ON b.id = a.id LEFT JOIN p d ON d.id = b.parent WHERE a.pid = $p.id";
    Watched::in_both_modes(TABLES, DTD, &children_from(query), |view| {
        view.increments(&[
            "INSERT INTO n VALUES (10, NULL)",
            "UPDATE n SET parent = 3 WHERE id = 10",
            "UPDATE p SET name = 'drei' WHERE id = 3",
            "DELETE FROM p WHERE id = 3",
            "DELETE FROM n WHERE id = 10",
        ]);
    });
}

#[test]
fn both_ends_of_a_self_join_change_and_an_upsert_does_two_things() {
    let query = "SELECT a.v || b.v AS v FROM c a JOIN c b ON a.pid = b.pid WHERE a.pid = $p.id";
    Watched::in_both_modes(TABLES, DTD, &children_from(query), |view| {
        view.increments(&[
            "UPDATE c SET v = upper(v) WHERE pid = 1",
            "INSERT INTO c VALUES (11, 2, 'x'), (12, 2, 'y') ON CONFLICT (id) DO UPDATE SET pid = excluded.pid",
            "UPDATE c SET pid = 3 - pid",
        ]);
    });
}

#[test]
fn a_writer_that_began_before_the_install_is_seen() {
    for capture in [Capture::Triggers, Capture::Wal] {
        let project = Project::new(TABLES, DTD, PARENTS);
        let mut writer = project.db.client();
        writer.batch_execute("BEGIN; INSERT INTO c VALUES (30, 3, 'early')").unwrap();
        let committer = std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(400));
            writer.batch_execute("COMMIT").unwrap();
        });
        let mut view = Watched::start(project, WatchOptions::default().capture(capture));
        committer.join().unwrap();
        view.poll();
        assert_contains(&view.xml, &["early"]);
    }
}

#[test]
fn a_transaction_that_commits_late_is_not_skipped() {
    Watched::in_both_modes(TABLES, DTD, PARENTS, |view| {
        let mut late = view.project.db.client();
        late.batch_execute("BEGIN; INSERT INTO c VALUES (30, 3, 'A')").unwrap();
        assert_eq!(
            view.step("INSERT INTO c VALUES (31, 3, 'B')").summary(),
            r#"+<c id="31">B</c>"#
        );
        late.batch_execute("COMMIT").unwrap();
        assert_eq!(view.poll().summary(), r#"+<c id="30">A</c>"#);
    });
}

#[test]
fn truncation_is_followed() {
    let tables = format!("{TABLES} ALTER TABLE c ADD FOREIGN KEY (pid) REFERENCES p;");
    Watched::in_both_modes(&tables, DTD, PARENTS, |view| {
        let refill = "BEGIN; TRUNCATE c; INSERT INTO c VALUES (10, 1, 'a'), (11, 1, 'b'), (21, 2, 'z'); COMMIT";
        assert_eq!(view.step(refill).summary(), r#"-<c id="20">c</c> +<c id="21">z</c>"#);
        view.changes(&["TRUNCATE p CASCADE", "INSERT INTO p VALUES (1, 'again')"]);
    });
}

#[test]
fn partitions_are_followed() {
    let tables = "CREATE TABLE p (id int PRIMARY KEY, name text); INSERT INTO p VALUES (1, 'one'), (2, 'two');
        CREATE TABLE c (id int, pid int, v text) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF c FOR VALUES FROM (0) TO (10);
        CREATE TABLE high PARTITION OF c FOR VALUES FROM (10) TO (20);
        CREATE TABLE loose (v text, pid int, id int); INSERT INTO loose VALUES ('l', 2, 25);";
    Watched::in_both_modes(tables, DTD, PARENTS, |view| {
        view.increments(&[
            "INSERT INTO low VALUES (1, 1, 'a'), (2, 1, 'b')",
            "UPDATE c SET id = 11 WHERE id = 1",
        ]);
        view.changes(&[
            "ALTER TABLE c ATTACH PARTITION loose FOR VALUES FROM (20) TO (30)",
            "UPDATE loose SET v = 'm'",
            "TRUNCATE high",
            "ALTER TABLE c DETACH PARTITION low",
        ]);
        assert!(view.step("INSERT INTO low VALUES (3, 1, 'outside')").delta.is_none());
    });
}

#[test]
fn columns_come_go_and_change_while_writes_go_on() {
    let tables = TABLES.replace("pid int, v text", "pid int, v varchar(5), unused int, w int");
    Watched::in_both_modes(&tables, DTD, PARENTS, |view| {
        view.changes(&[
            "ALTER TABLE c DROP COLUMN unused; UPDATE c SET v = 'x' WHERE id = 10",
            "ALTER TABLE c ADD COLUMN extra json; INSERT INTO c VALUES (12, 1, 'y', 1, '\"\\u0000\"')",
            "ALTER TABLE c ALTER v TYPE varchar(9000); UPDATE c SET v = repeat('z', 9000) WHERE id = 12",
            "UPDATE c SET pid = 2 WHERE id = 12",
            "ALTER TABLE c ALTER v TYPE numeric USING length(v) / 2.0",
            "ALTER TABLE c ALTER id TYPE bigint; UPDATE c SET id = 5000000000 WHERE id = 10",
        ]);
        assert_contains(
            &view.refuses("ALTER TABLE c RENAME v TO value; UPDATE c SET value = 7"),
            &["\"v\" does not exist", "view.atg:4"],
        );
        view.project.db.execute("ALTER TABLE c RENAME value TO v");
        std::thread::sleep(std::time::Duration::from_millis(1100));
        assert!(view.poll().delta.is_some());
        view.increments(&["UPDATE c SET v = 8"]);
        view.changes(&["DROP TABLE c; CREATE TABLE c (id int, pid int, v text)"]);
        view.increments(&["INSERT INTO c VALUES (1, 1, 'anew')"]);
    });
}

#[test]
fn a_write_that_changes_nothing_published_builds_nothing() {
    let tables = format!("{TABLES} ALTER TABLE c ADD COLUMN note text;");
    Watched::in_both_modes(&tables, DTD, PARENTS, |view| {
        for (sql, queries) in [
            ("UPDATE c SET note = 'unpublished'", 0),
            ("UPDATE c SET v = v", 0),
            ("INSERT INTO n VALUES (9, 9)", 0),
            ("INSERT INTO c VALUES (40, 1, 'gone'); DELETE FROM c WHERE id = 40", 0),
            ("INSERT INTO c VALUES (41, 99, 'no such parent')", 1),
        ] {
            let polled = view.step(sql);
            assert!(polled.delta.is_none());
            assert_eq!((polled.work.queries, polled.work.nodes_built), (queries, 0), "{sql}");
        }
    });
}

#[test]
fn null_and_the_empty_string_are_swapped() {
    let dtd = "<!ELEMENT r (p*)> <!ELEMENT p (a, b?)> <!ELEMENT a (#PCDATA)> <!ELEMENT b (#PCDATA)>
        <!ATTLIST p optional CDATA #IMPLIED required CDATA #REQUIRED>";
    let tables = "CREATE TABLE t (id int PRIMARY KEY, v text, w text); INSERT INTO t VALUES (1, NULL, ''), (2, '', '')";
    let grammar =
        "root r; r { p <- TABLE t { @optional = $p.v; @required = $p.w; a = $p.v; b? = $p.v; } }";
    Watched::in_both_modes(tables, dtd, grammar, |view| {
        assert_eq!(
            view.step("UPDATE t SET v = CASE WHEN v IS NULL THEN '' END").summary(),
            "+ +<b/> - -<b/>"
        );
        assert_contains(
            &view.refuses("UPDATE t SET w = NULL WHERE id = 2"),
            &["#REQUIRED", "/r/p[2]"],
        );
        view.increments(&[
            "UPDATE t SET w = E'\\t\\n\\r\"<&' WHERE id = 2",
            "UPDATE t SET v = E'a\\r\\n]]> '",
            "UPDATE t SET v = ' '",
        ]);
        assert_contains(
            &view.refuses("UPDATE t SET v = 'a' || chr(26) WHERE id = 1"),
            &["U+001A", "$p.id = '1'"],
        );
    });
}

#[test]
fn values_do_not_depend_on_the_writers_settings() {
    let tables = "CREATE TABLE t (k float8 PRIMARY KEY, b bytea, f char(8), n numeric, z timestamptz, j jsonb, d date, i interval, a text[]);
        CREATE TABLE u (k float8, d date, n numeric)";
    let dtd = "<!ELEMENT r (t*)> <!ELEMENT t (v*)> <!ELEMENT v (#PCDATA)>";
    let grammar = "root r; r { t <- TABLE t; }
        t { v = $t.k; v = $t.b; v = $t.f; v = $t.n; v = $t.z; v = $t.j; v = $t.d; v = $t.i; v = $t.a;
            v <- SELECT n FROM u WHERE k = $t.k; v <- SELECT k FROM u WHERE d = $t.d; v <- SELECT d FROM u WHERE n = $t.n; }";
    let foreign = "SET TimeZone = 'Asia/Kathmandu'; SET DateStyle = 'German'; SET IntervalStyle = 'sql_standard';
        SET bytea_output = 'escape'; SET extra_float_digits = -3;";
    Watched::in_both_modes(tables, dtd, grammar, |view| {
        for sql in [
            r#"INSERT INTO t VALUES (0.1234567890123, '\x00ff5c', 'ab', 1.50, '2022-07-01 09:30:00.25', '{"a": 1.0}', '01.07.2022', '-1 day +2 hours', '{"a,b",NULL}')"#,
            "INSERT INTO t (k, n, z, d) VALUES ('NaN', 'NaN', 'infinity', 'infinity'), ('-Infinity', 0, '-infinity', '0044-03-15 BC')",
            "INSERT INTO u VALUES ('NaN', 'infinity', 'NaN'), ('-Infinity', NULL, 1.5), (0.1234567890123, '2022-07-01', 0.00)",
            "UPDATE t SET n = 1.5 WHERE n = 1.5",
            "UPDATE u SET n = n * 1.0, d = '1999-12-31'",
            "DELETE FROM t WHERE k IN ('NaN', 0.1234567890123)",
        ] {
            view.increments(&[&format!("{foreign} {sql}")]);
        }
    });
}

#[test]
fn a_new_child_with_a_prefix_parses_on_its_own() {
    let dtd =
        "<!ELEMENT r (x:c*)> <!ATTLIST r xmlns CDATA #FIXED 'urn:d' xmlns:x CDATA #FIXED 'urn:x'>
        <!ELEMENT x:c (v)> <!ATTLIST x:c x:id CDATA #IMPLIED> <!ELEMENT v (#PCDATA)>";
    let grammar =
        r#"root r; r { x:c <- SELECT id, pid, v FROM c { @x:id = $"x:c".pid; v = $"x:c".v; } }"#;
    Watched::in_both_modes(TABLES, dtd, grammar, |view| {
        let added = view.step("INSERT INTO c VALUES (30, NULL, 'd')").summary();
        assert_eq!(added, r#"+<x:c xmlns="urn:d" xmlns:x="urn:x"><v>d</v></x:c>"#);
        view.increments(&["UPDATE c SET pid = 3 WHERE id = 30", "UPDATE c SET pid = NULL"]);
        assert_eq!(view.xml.matches("xmlns:x").count(), 1);
    });
}

#[test]
fn a_cycle_is_named_and_watching_recovers() {
    Watched::in_both_modes(TABLES, DTD, TREE, |view| {
        assert_contains(
            &view.refuses("UPDATE n SET parent = 2 WHERE id = 1"),
            &["cycle", "'1'", "'2'"],
        );
        assert_contains(&view.refuses("INSERT INTO n VALUES (3, 2)"), &["cycle"]);
        assert_eq!(
            view.step("UPDATE n SET parent = NULL WHERE id = 1").summary(),
            r#"+<n id="3"/>"#
        );
        // A cycle that is cut off from the root is no part of the view.
        view.changes(&[
            "UPDATE n SET parent = 3 WHERE id = 2",
            "UPDATE n SET parent = 1 WHERE id = 2",
        ]);
    });
}

#[test]
fn diamonds_are_refused_by_their_size_and_a_deep_chain_is_maintained() {
    let tables = "CREATE TABLE n (id int, parent int); INSERT INTO n VALUES (1, NULL); CREATE INDEX ON n (parent)";
    Watched::in_both_modes(tables, DTD, TREE, |view| {
        let diamonds =
            "INSERT INTO n SELECT g + 1, g FROM generate_series(1, 60) g, generate_series(1, 2)";
        assert_contains(&view.refuses(diamonds), &["unfolds to", "e19"]);
        view.changes(&["DELETE FROM n WHERE id > 1; INSERT INTO n SELECT g + 1, g FROM generate_series(1, 5000) g"]);
        view.increments(&["INSERT INTO n VALUES (9000, 5001)", "DELETE FROM n WHERE id = 2500"]);
    });
}

#[test]
fn siblings_keep_postgresqls_order() {
    let query = r#"SELECT id, v FROM c WHERE pid = $p.id ORDER BY v COLLATE "und-x-icu""#;
    let many = "INSERT INTO c SELECT g, 2, chr(65 + g % 26 + g % 2 * 32) || g FROM generate_series(100, 3000) g;";
    Watched::in_both_modes(
        &format!("{TABLES} UPDATE c SET v = 'B' WHERE id = 11; {many}"),
        DTD,
        &children_from(query),
        |view| {
            view.increments(&["INSERT INTO c VALUES (12, 1, 'b')"]);
            assert_contains(&view.xml, &["<c>a</c><c>b</c><c>B</c>"]);
            view.increments(&[
            "UPDATE c SET v = 'Z' WHERE id = 10",
            "INSERT INTO c VALUES (21, 2, 'é'), (22, 2, 'É'), (23, 2, NULL), (24, 2, ''), (25, 2, 'é')",
            "UPDATE c SET v = 'ß' WHERE id = 1500",
        ]);
        },
    );
}

#[test]
fn identifiers_stay_unique_and_references_whole() {
    let dtd = "<!ELEMENT r (p+)> <!ELEMENT p (c*)> <!ELEMENT c EMPTY>
        <!ATTLIST p id ID #REQUIRED> <!ATTLIST c to IDREF #REQUIRED>";
    let grammar = "root r; r { p <- TABLE p { @id = $p.name; c <- SELECT v FROM c WHERE pid = $p.id { @to = $c; } } }";
    Watched::in_both_modes(&format!("{TABLES} UPDATE c SET v = 'three';"), dtd, grammar, |view| {
        assert_contains(
            &view.refuses("UPDATE p SET name = 'one' WHERE id = 2"),
            &["'one' occurs twice", "/r/p[2]"],
        );
        view.increments(&["UPDATE p SET name = 'zwei' WHERE id = 2"]);
        assert_contains(&view.refuses("DELETE FROM p WHERE id = 3"), &["'three' refers to no ID"]);
        view.increments(&[
            "UPDATE c SET v = 'one'",
            "UPDATE p SET name = CASE id WHEN 1 THEN 'zwei' ELSE 'one' END",
        ]);
        assert_contains(&view.refuses("DELETE FROM p"), &["<r>", "<p>"]);
    });
}

#[test]
fn a_row_outside_the_view_cannot_fail_it() {
    let query = "SELECT 10 / id AS v FROM c WHERE pid = $p.id";
    Watched::in_both_modes(TABLES, DTD, &children_from(query), |view| {
        assert!(view.step("INSERT INTO c VALUES (0, 99, '')").delta.is_none());
        assert_contains(&view.refuses("UPDATE c SET pid = 1 WHERE id = 0"), &["division by zero"]);
        view.changes(&["UPDATE c SET id = 5 WHERE id = 0"]);
    });
}

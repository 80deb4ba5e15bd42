//! Each shape of SQL gets the best plan that it allows, and does no more work than that plan must.

use std::time::Duration;

use pleach::WatchOptions;

use super::{DTD, PARENTS, TABLES, TREE, Watched, children_from};
use crate::support::{Project, assert_contains, stdout_of};

const OBJECTS: &str = "
    CREATE VIEW joined AS SELECT c.pid AS owner, c.v, p.name FROM c JOIN p ON p.id = c.pid;
    CREATE VIEW counted AS SELECT pid, count(*) AS v FROM c GROUP BY pid;
    CREATE FUNCTION twice(t text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT t || t';
    CREATE FUNCTION values_of(parent int) RETURNS SETOF text STABLE LANGUAGE sql AS 'SELECT v FROM c WHERE pid = parent';
    CREATE FUNCTION atomic_count(parent int) RETURNS bigint STABLE BEGIN ATOMIC SELECT count(*) FROM c WHERE pid = parent; END;
    CREATE FUNCTION opaque(parent int) RETURNS bigint STABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM c WHERE pid = parent); END';";

#[test]
fn each_shape_gets_its_plan() {
    let (edges, parents, whole) = ("by edge deltas", "affected parents", "re-run of the rule");
    let shapes = [
        ("SELECT * FROM c WHERE pid = $p.id", edges),
        ("SELECT twice(v) || $p.name AS v FROM c WHERE pid = $p.id AND id > $p.id", edges),
        ("SELECT v FROM joined WHERE owner = $p.id", edges),
        ("SELECT v FROM c WHERE pid = $p.id UNION ALL SELECT name FROM p WHERE id = $p.id", edges),
        (
            "WITH own AS (SELECT * FROM c WHERE pid = $p.id) SELECT a.v || b.v AS v FROM own a, own b",
            edges,
        ),
        ("SELECT x AS v FROM c, regexp_split_to_table(v, '') x WHERE pid = $p.id", edges),
        ("SELECT count(*) AS v FROM c WHERE pid = $p.id", parents),
        ("SELECT v FROM counted WHERE pid = $p.id", parents),
        ("SELECT DISTINCT v FROM c WHERE pid = $p.id", parents),
        ("SELECT v FROM c WHERE pid = $p.id ORDER BY id DESC LIMIT 1", parents),
        ("SELECT rank() OVER (ORDER BY id) AS v FROM c WHERE pid = $p.id", parents),
        ("SELECT c.v FROM p LEFT JOIN c ON c.pid = p.id WHERE p.id = $p.id", parents),
        (
            "SELECT name AS v FROM p WHERE id = $p.id AND EXISTS (SELECT FROM c WHERE c.pid = p.id)",
            parents,
        ),
        ("SELECT v FROM c WHERE pid = $p.id UNION SELECT name FROM p WHERE id = $p.id", parents),
        ("SELECT to_json(c) AS v FROM c WHERE pid = $p.id", parents),
        ("SELECT values_of($p.id) AS v", whole),
        ("SELECT atomic_count($p.id) AS v", whole),
        ("SELECT v FROM ONLY c WHERE pid = $p.id", whole),
        (
            "WITH RECURSIVE r (v) AS (SELECT id FROM c WHERE pid = $p.id UNION SELECT v / 2 FROM r) TABLE r",
            whole,
        ),
    ];
    let mut project = Project::new(&format!("{TABLES} {OBJECTS}"), DTD, PARENTS);
    for (query, plan) in shapes {
        project.set(DTD, &children_from(query));
        let explained = stdout_of(&mut project.command("explain"));
        let rule = explained.split("p → c").nth(1).unwrap();
        assert_contains(rule, &[plan]);
        assert!(!rule.contains("all of them"), "{rule}");
        let mut view = Watched::start(project, WatchOptions::default());
        view.increments(&["INSERT INTO c VALUES (30, 3, 'd')", "DELETE FROM c WHERE id = 30"]);
        project = view.project;
    }
}

#[test]
fn explain_names_a_missing_index() {
    let project = Project::new(TABLES, DTD, PARENTS);
    assert_contains(
        &stdout_of(&mut project.command("explain")),
        &[r#"CREATE INDEX ON public.c ("pid")"#, "unnest("],
    );
    project.db.execute("CREATE INDEX ON c (pid)");
    assert!(!stdout_of(&mut project.command("explain")).contains("CREATE INDEX"));
}

#[test]
fn a_rule_with_unknown_tables_is_warned_of_and_run_on_an_interval() {
    let project = Project::new(
        &format!("{TABLES} {OBJECTS}"),
        DTD,
        &children_from("SELECT opaque($p.id) AS v"),
    );
    let checked = project.command("check").output().unwrap();
    assert_contains(
        &String::from_utf8_lossy(&checked.stderr),
        &["warning", "opaque", "on an interval"],
    );
    let mut view = Watched::start(project, WatchOptions::default().refresh(Duration::ZERO));
    view.increments(&["INSERT INTO c VALUES (30, 3, 'd')"]);
}

#[test]
fn a_redefined_view_or_function_is_followed() {
    let grammar = children_from("SELECT twice(v) AS v FROM joined WHERE owner = $p.id");
    Watched::in_both_modes(&format!("{TABLES} {OBJECTS}"), DTD, &grammar, |view| {
        view.changes(&[
            "CREATE OR REPLACE FUNCTION twice(t text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT t || t || t'",
            "CREATE OR REPLACE VIEW joined AS SELECT parent AS owner, id::text AS v, ''::text AS name FROM n",
        ]);
        view.increments(&["INSERT INTO n VALUES (3, 2)"]);
    });
}

#[test]
fn a_moved_subtree_is_not_rebuilt() {
    let tables = format!(
        "{TABLES} INSERT INTO n VALUES (3, 1); INSERT INTO n SELECT g, g / 2 FROM generate_series(4, 255) g;"
    );
    let mut view = Watched::new(&tables, DTD, TREE);
    let moved = view.step("UPDATE n SET parent = 3 WHERE id = 2").work;
    assert_eq!((moved.queries, moved.nodes_built, moved.nodes_reused), (1, 0, 1));
}

#[test]
fn a_renamed_parent_keeps_its_children() {
    let mut view = Watched::new(TABLES, DTD, PARENTS);
    let renamed = view.step("UPDATE p SET name = 'uno' WHERE id = 1");
    assert_eq!(
        (renamed.summary().as_str(), renamed.work.queries, renamed.work.nodes_built),
        ("-one +uno", 1, 1)
    );
}

#[test]
fn garbage_is_kept_current_for_a_while_and_then_collected() {
    let mut view = Watched::new(TABLES, DTD, PARENTS);
    let mut client = view.project.db.client();
    // Unchecked polls, so that a slow machine does not outlast the grace.
    for sql in [
        "DELETE FROM p WHERE id = 1",
        "UPDATE c SET v = 'changed while cut' WHERE id = 10",
        "INSERT INTO p VALUES (1, 'one')",
    ] {
        client.batch_execute(sql).unwrap();
        view.version += view.watcher().poll().unwrap().iter().count() as u64;
    }
    assert_eq!(view.watcher().work().nodes_built, 0);
    view.xml = view.current();
    assert_eq!(view.xml, view.project.publish());
    view.step("DELETE FROM p WHERE id = 1");
    std::thread::sleep(Duration::from_secs(4));
    assert_eq!(view.step("INSERT INTO p VALUES (1, 'one')").work.nodes_built, 4);
}

#[test]
fn a_large_batch_is_recomputed_and_a_small_one_is_not() {
    let tables =
        format!("{TABLES} INSERT INTO c SELECT g, 1 + g % 3, g FROM generate_series(100, 9000) g;");
    let mut view = Watched::new(&tables, DTD, PARENTS);
    let small = view.step("UPDATE c SET v = 'few' WHERE id % 100 = 0").work;
    assert_eq!((small.recomputed, small.queries, small.nodes_built), (false, 1, 90));
    assert!(view.step("UPDATE c SET v = 'all'").work.recomputed);
    view.increments(&[
        "DELETE FROM c WHERE id BETWEEN 4000 AND 4400",
        "UPDATE c SET id = -id WHERE id = 7000",
    ]);
}

#[test]
fn row_level_security_holds_in_deltas() {
    let project = Project::new(TABLES, DTD, PARENTS);
    let role = format!(
        "reader_{}",
        project.db.value("SELECT oid::text FROM pg_database WHERE datname = current_database()")
    );
    project.db.execute(&format!(
        "CREATE ROLE {role} LOGIN; GRANT SELECT ON p, c TO {role};
         ALTER TABLE c ENABLE ROW LEVEL SECURITY; CREATE POLICY visible ON c USING (v <> 'secret')"
    ));
    let as_reader = |arguments: &[&str]| {
        stdout_of(
            crate::support::pleach()
                .current_dir(project.path(""))
                .args(arguments)
                .args(["--db", &project.db.url_as(&role)]),
        )
    };
    project.db.execute(&as_reader(&["monitor", "install", "view.atg", "--print"]));
    let watch =
        || as_reader(&["watch", "view.atg", "--state", "state", "--once", "--format", "json"]);
    watch();
    project.db.execute("INSERT INTO c VALUES (30, 3, 'secret'), (31, 3, 'open')");
    let delta = watch();
    assert!(delta.contains("open") && !delta.contains("secret"), "{delta}");
}

//! Random grammars over many shapes of SQL, under random transactions on several connections.

use fastrand::Rng;
use pleach::{Capture, WatchOptions};

use super::{Watched, published, view_of};
use crate::support::Project;

const TABLES: &str = r#"
    CREATE TABLE a (id int PRIMARY KEY, k int, v text, x numeric);
    CREATE TABLE b (id int PRIMARY KEY, k int, v varchar(9) COLLATE "und-x-icu", x numeric);
    CREATE TABLE d (id int, k int, v text, x numeric);
    CREATE VIEW ab AS SELECT a.id, b.k, a.v, b.x FROM a JOIN b ON b.id = a.k;
    CREATE VIEW totals AS SELECT count(*)::int AS id, k, min(v) AS v, sum(x) AS x FROM d GROUP BY k;
    CREATE VIEW every AS SELECT * FROM a UNION ALL SELECT * FROM d;
    CREATE FUNCTION rows_of(key int) RETURNS SETOF d STABLE LANGUAGE sql AS 'SELECT * FROM d WHERE k = key';"#;
const DTD: &str = "
    <!ELEMENT r (e | m | t | n)*> <!ELEMENT e (e | m | t | n)*> <!ELEMENT m (#PCDATA | e | m | t | n)*>
    <!ELEMENT t (#PCDATA)> <!ELEMENT n (t?, n*)>
    <!ATTLIST e a CDATA #IMPLIED b CDATA #IMPLIED> <!ATTLIST m a CDATA #IMPLIED b CDATA #IMPLIED>";
const RELATIONS: &[&str] = &["a", "a", "b", "b", "d", "d", "ab", "totals", "every"];

/// `R`, `S` and `T` are relations, `%` is an integer from above, and `~` a text. Each gives `id` and `v`.
const SHAPES: &[&str] = &[
    "SELECT id, v FROM R WHERE k = %",
    "SELECT id, v FROM R WHERE k = % ORDER BY v DESC NULLS LAST",
    "SELECT k AS id, v FROM R WHERE x = % ORDER BY x, id",
    "SELECT id, v FROM R WHERE v = ~",
    "SELECT id, x::text AS v FROM R WHERE k = % AND v = ~",
    "SELECT id, v || ~ AS v FROM R WHERE k = % AND id >= %",
    "SELECT id, v FROM R WHERE k < % OR v = ~",
    "SELECT * FROM R WHERE id % 3 = 1",
    "SELECT s.id, r.v FROM R r JOIN S s ON s.k = r.id WHERE r.k = %",
    "SELECT s.k AS id, s.v FROM R r JOIN R s USING (k) WHERE r.id = % ORDER BY r.v",
    "SELECT t.id, s.v FROM R r, S s, T t WHERE r.k = % AND s.id = r.id AND t.k = s.k",
    "SELECT r.id, s.v FROM R r LEFT JOIN S s ON s.k = r.id WHERE r.k = %",
    "SELECT t.id, r.v FROM R r LEFT JOIN S s ON s.id = r.id LEFT JOIN T t ON t.k = s.k WHERE r.k = %",
    "SELECT r.id, s.v FROM R r LEFT JOIN S s ON s.id = r.id AND s.k = %",
    "SELECT r.id, r.v FROM R r LEFT JOIN S s ON s.id = r.id AND r.k = % WHERE s.id IS NULL",
    "SELECT r.id, s.v FROM R r RIGHT JOIN S s USING (k) WHERE k = %",
    "SELECT r.id, s.v FROM R r FULL JOIN S s USING (k) WHERE k = %",
    "SELECT s.id, r.v FROM R r FULL JOIN S s ON r.id = s.id WHERE r.k = %",
    "SELECT count(*)::int AS id, max(v) AS v FROM R WHERE k = %",
    "SELECT count(*)::int AS id, v FROM R WHERE k = % GROUP BY v HAVING count(*) < 3",
    "SELECT k AS id, min(v) AS v FROM (SELECT k, min(v) AS v FROM R GROUP BY ROLLUP (k)) g WHERE k = % GROUP BY k",
    "SELECT DISTINCT id / 2 AS id, v FROM R WHERE k = %",
    "SELECT DISTINCT ON (v) id, v FROM R WHERE k = % ORDER BY v, id DESC",
    "SELECT id, v FROM R WHERE k = % ORDER BY x DESC LIMIT 2",
    "SELECT id, v FROM (SELECT id, k, v FROM R ORDER BY id, k, v LIMIT 3) top WHERE k = %",
    "SELECT place AS id, v FROM (SELECT k, v, rank() OVER (ORDER BY id)::int AS place FROM R) w WHERE k = %",
    "SELECT id, v FROM R r WHERE k = % AND EXISTS (SELECT FROM S s WHERE s.k = r.id)",
    "SELECT id, v FROM R r WHERE NOT EXISTS (SELECT FROM S s WHERE s.id = r.id AND r.k = %)",
    "SELECT id, v FROM R WHERE k = % AND id NOT IN (SELECT k FROM S)",
    "SELECT id, v FROM R WHERE id IN (SELECT id FROM S WHERE k = %)",
    "SELECT id, v FROM R WHERE k = % AND id IN (SELECT k FROM S)",
    "SELECT id, (SELECT max(s.v) FROM S s WHERE s.k = r.id) AS v FROM R r WHERE k = %",
    "SELECT r.id, l.v FROM R r, LATERAL (SELECT v FROM S s WHERE s.k = r.id) l WHERE r.k = %",
    "SELECT r.id, l.v FROM R r LEFT JOIN LATERAL (SELECT v FROM S s WHERE s.k = r.id ORDER BY v LIMIT 1) l ON true WHERE r.k = %",
    "SELECT id, v FROM R WHERE k = % UNION ALL SELECT k, v FROM S WHERE id = %",
    "SELECT id, v FROM R WHERE k = % UNION ALL SELECT 0, 'always' ORDER BY 1 DESC",
    "SELECT id, v FROM R WHERE k = % UNION SELECT id, v FROM S WHERE k = %",
    "SELECT id, v FROM (SELECT id, k, v FROM R EXCEPT ALL SELECT id, k, v FROM S) rest WHERE k = %",
    "WITH own AS (SELECT * FROM R WHERE k = %) SELECT p.id, q.v FROM own p JOIN own q ON p.id <= q.id",
    "WITH RECURSIVE w (id, v) AS (SELECT id, v FROM d WHERE k = % UNION SELECT a.id, a.v FROM w JOIN a ON a.k = w.id) TABLE w",
    "SELECT id, v FROM rows_of(%)",
];

fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

fn query(random: &mut Rng, above: Option<&str>) -> String {
    let (number, text) = above
        .map_or(("2".to_owned(), "'b'".to_owned()), |it| (format!("${it}.id"), format!("${it}.v")));
    let mut sql = pick(random, SHAPES)
        .replace("id % 3", "mod(id, 3)")
        .replace('%', &number)
        .replace('~', &text);
    for name in ["R", "S", "T"] {
        let relation = pick(random, RELATIONS);
        for after in [" ", ")"] {
            sql = sql.replace(&format!(" {name}{after}"), &format!(" {relation}{after}"));
        }
    }
    sql
}

/// The rules of an element called `parent`, in which `variable` holds a row.
fn rules(random: &mut Rng, parent: &str, variable: Option<&str>, depth: usize) -> String {
    let mut text = String::new();
    for _ in 0..random.usize(1..=2) + usize::from(depth == 0) {
        let child = pick(random, &["e", "e", "m"]);
        let row = variable.unwrap_or_default();
        text += &match random.usize(..if variable.is_some() { 10 } else { 3 }) {
            0..=1 | 9 if depth < 2 => {
                let attribute = pick(
                    random,
                    &[
                        "@a = $#.v;",
                        "@a = $#.id; @b = upper($#.v);",
                        "@b = (SELECT count(*) FROM d WHERE k = $#.id);",
                        "",
                    ],
                );
                let (query, inner) =
                    (query(random, variable), rules(random, child, Some(child), depth + 1));
                format!("{child} <- {query} {{ {} {inner} }}\n", attribute.replace('#', child))
            }
            2 if depth < 2 => format!(
                "for $f{depth} in {} {{ {} }}\n",
                query(random, variable),
                rules(random, parent, Some(&format!("f{depth}")), depth + 1)
            ),
            3 => format!("t? = ${row}.v;"),
            4 if parent == "m" => format!("text() = ${row}.v; t = ${row}.id; text() = ${row}.id;"),
            5 => format!(
                "if ${row}.id > 2 {{ t = ${row}.v; }} else if EXISTS (SELECT FROM b WHERE k = ${row}.id) {{ e {{ }} }}"
            ),
            6 => format!("n = (${row}.id AS id, ${row}.v AS v);"),
            _ if parent == "m" && random.bool() => {
                format!("for $g in {} {{ text() = $g.v; }}\n", query(random, variable))
            }
            _ => format!("t <- {} {{ text() = $t.v; }}\n", query(random, variable)),
        };
    }
    text
}

fn grammar(random: &mut Rng) -> String {
    // Without the last condition the data can make cycles, which must be reported and survived.
    let acyclic = pick(random, &["AND id > k", "AND id > k", "AND id > 3"]);
    format!(
        "root r; r {{ {} }} n {{ t? = $n.v; n <- SELECT id, v FROM a WHERE k = $n.id {acyclic}; }}",
        rules(random, "r", None, 0)
    )
}

fn statement(random: &mut Rng, table: &str) -> String {
    let id = random.usize(1..=6);
    let k = pick(random, &["1", "2", "2", "3", "4", "5", "NULL"]);
    let v = pick(random, &["'a'", "'b'", "'B'", "'c'", "''", "'<&'", "NULL"]);
    let x = pick(random, &["1", "1.0", "2", "2.00", "3", "NULL"]);
    match random.usize(..10) {
        0..=3 if table == "d" => format!("INSERT INTO d VALUES ({id}, {k}, {v}, {x})"),
        0..=3 => format!(
            "INSERT INTO {table} VALUES ({id}, {k}, {v}, {x}) ON CONFLICT (id) DO UPDATE SET k = excluded.k"
        ),
        4 => format!("UPDATE {table} SET v = {v} WHERE id = {id}"),
        5 => format!("UPDATE {table} SET k = {k} WHERE id = {id} OR x = {x}"),
        6 => format!("UPDATE {table} SET v = {v}, x = {x} WHERE k = {k}"),
        7 => format!("UPDATE {table} SET k = 6 - k WHERE id <= {id}"),
        8 => format!("SAVEPOINT s; DELETE FROM {table}; ROLLBACK TO s"),
        _ => format!("DELETE FROM {table} WHERE id = {id}"),
    }
}

fn run(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let grammar = grammar(&mut random);
    println!("seed {seed}\n{grammar}");
    let project = Project::new(TABLES, DTD, &grammar);
    let capture = if seed % 4 == 3 { Capture::Wal } else { Capture::Triggers };
    let options = WatchOptions::default().capture(capture).state(project.path("state"));
    let judge = view_of(&project).unwrap();
    // One connection a table, so that no writer waits for another.
    let mut writers = ["a", "b", "d"].map(|table| (table, project.db.client(), false));
    let mut view = Watched::start(project, options);
    let mut recomputes = 0;
    for step in 0..30 {
        for _ in 0..if step == 0 { 40 } else { random.usize(1..6) } {
            let (table, client, is_open) = &mut writers[random.usize(..3)];
            let ending = pick(
                &mut random,
                &["", "", "COMMIT", "COMMIT", "COMMIT", "COMMIT", "COMMIT", "ROLLBACK"],
            );
            let sql = format!(
                "{} {}; {ending}",
                if *is_open { "" } else { "BEGIN;" },
                statement(&mut random, table)
            );
            println!("{step}: {sql}");
            client.batch_execute(&sql).unwrap();
            *is_open = ending.is_empty();
        }
        if step % 12 == 11 {
            view.stop();
            view.resume();
        }
        let polled = view.watcher().poll();
        recomputes += view
            .check(polled, published(&judge))
            .map_or(0, |polled| usize::from(polled.work.recomputed));
    }
    assert!(
        recomputes == 0 || grammar.contains("id > 3;"),
        "only a cycle calls for a recompute here"
    );
    drop(writers);
    view.uninstall();
}

/// `PLEACH_SEEDS=100..900` runs others.
fn seeds() -> std::ops::Range<u64> {
    let given = std::env::var("PLEACH_SEEDS").ok();
    let given = given.as_deref().and_then(|text| text.split_once(".."));
    given.map_or(0..32, |(first, end)| first.parse().unwrap()..end.parse().unwrap())
}

#[test]
fn the_view_equals_a_fresh_publish_after_every_step() {
    seeds().for_each(run);
}

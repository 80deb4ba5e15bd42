//! All sorts of SQL give the same rows in the same order under every plan.

use super::publish_by_every_plan;
use crate::support::Project;

const TABLES: &str = r#"
    CREATE EXTENSION citext;
    CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
    CREATE DOMAIN positive AS int NOT NULL CHECK (VALUE > 0);
    CREATE TABLE p (id positive PRIMARY KEY, name text, amount numeric, code char(4), mood mood,
                    tags text[], word citext, doc jsonb, ratio float8, day date);
    INSERT INTO p VALUES
      (1, 'a', 1.0, 'a', 'glad', '{a,x}', 'A', '{"k": 1}', 0, '2020-01-01'),
      (2, 'X', 2.50, 'x ', 'sad', '{}', 'x', '2', 'NaN', 'infinity'),
      (3, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
    CREATE TABLE c (id int PRIMARY KEY, pid int, v text);
    INSERT INTO c VALUES (1, 1, 'b'), (2, 1, 'a'), (3, 1, 'B'), (4, 2, 'x'), (5, 2, NULL),
                         (6, 1, 'a'), (7, 9, '0');
    CREATE TABLE keyed (v text, amount numeric, code char(2), mood mood, word citext,
                        loose text COLLATE loose, doc jsonb, ratio float8, moment timestamp);
    INSERT INTO keyed VALUES
      ('k1', 1.000, 'a', 'glad', 'a', 'A', '{"k": 1.0}', '-0', '2020-01-01'),
      ('k2', 1, 'a ', 'glad', 'A', 'a', '1', 0, '2020-01-01 00:00:01'),
      ('k3', 2.5, 'x', 'sad', 'X', 'x', '2.0', 'NaN', 'infinity'),
      ('k4', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
    CREATE VIEW n AS SELECT pid, v FROM c;
    CREATE FUNCTION twice(int) RETURNS SETOF int LANGUAGE plpgsql
        AS 'BEGIN RETURN NEXT $1; RETURN NEXT $1; END'"#;

/// Each case is a query with a column `v`, and its values for the three parents. `_` is NULL.
#[track_caller]
fn check(cases: &str) {
    let cases: Vec<_> = cases.trim().lines().map(|it| it.split_once(" => ").unwrap()).collect();
    let rule = |(query, _): &(&str, &str)| {
        format!("k {{ p <- TABLE p {{ v <- {query} {{ text() = $v.v; }} }} }}\n")
    };
    let project = Project::new(
        TABLES,
        "<!ELEMENT r (k*)> <!ELEMENT k (p*)> <!ELEMENT p (v*)> <!ELEMENT v (#PCDATA)>",
        &format!("root r; r {{ {} }}", cases.iter().map(rule).collect::<String>()),
    );
    let xml = publish_by_every_plan(&project).replace("<v/>", "<v>_</v>").replace("<p/>", "</p>");
    let xml = xml.replace("</v><v>", " ").replace("</p>", "|");
    let xml = ["<r>", "<k>", "<p>", "<v>", "</v>"].iter().fold(xml, |xml, it| xml.replace(it, ""));
    let mut results = xml.split("|</k>");
    for (query, expected) in cases {
        assert_eq!(results.next(), Some(expected.trim()), "{query}");
    }
}

#[test]
fn order_is_postgresqls_and_ties_go_by_the_columns() {
    check(
        r#"
        SELECT v FROM c WHERE pid = $p.id => B a a b|x _|
        SELECT v FROM c WHERE pid = $p.id ORDER BY v DESC => b a a B|_ x|
        SELECT v FROM c WHERE pid = $p.id ORDER BY 1 DESC NULLS LAST => b a a B|x _|
        SELECT v FROM c WHERE pid = $p.id ORDER BY v NULLS FIRST => B a a b|_ x|
        SELECT v FROM c WHERE pid = $p.id ORDER BY id => b a B a|x _|
        SELECT v FROM c WHERE pid = $p.id ORDER BY id % 2, -id => a a B b|x _|
        SELECT v FROM c WHERE pid = $p.id ORDER BY v USING > => b a a B|_ x|
        SELECT v FROM c WHERE pid = $p.id ORDER BY v COLLATE "en-x-icu" => a a b B|x _|
        SELECT v COLLATE "en-x-icu" AS v FROM c WHERE pid = $p.id => B a a b|x _|
        SELECT v COLLATE loose AS v FROM c WHERE pid = $p.id ORDER BY 1 => a a B b|x _|
        SELECT v::citext AS v FROM c WHERE pid = $p.id ORDER BY 1 DESC => B b a a|_ x|
        SELECT -id AS id, v FROM c WHERE pid = $p.id ORDER BY id => a B a b|_ x|
        SELECT -id AS id, v FROM c WHERE pid = $p.id ORDER BY c.id => b a B a|x _|
        SELECT id * 4 AS v FROM c WHERE pid = $p.id => 4 8 12 24|16 20|
        SELECT v FROM c WHERE pid = $p.id ORDER BY v = $p.name DESC => a a B b|_ x|
        SELECT to_json(id * 4) AS v FROM c WHERE pid = $p.id => 12 24 4 8|16 20|
        SELECT unnest('{1.00,1,0.5,1.0}'::numeric[]) AS v WHERE $p.id = 1 => 0.5 1 1.0 1.00||
        SELECT unnest(enum_range($p.mood)) AS v WHERE $p.id = 1 => sad fine glad||
        SELECT ARRAY[v] AS v FROM c WHERE pid = $p.id => {B} {a} {a} {b}|{x} {NULL}|
        SELECT (id, v) AS v FROM c WHERE pid = $p.id AND id > 3 => (6,a)|(4,x) (5,)|
        SELECT '😀' AS v WHERE $p.id = 1 UNION SELECT 'ｚ' => ｚ 😀|ｚ|ｚ"#,
    );
}

#[test]
fn ties_are_broken_before_rows_are_dropped() {
    check(
        "
        SELECT v FROM c WHERE pid = $p.id LIMIT 2 => B a|x _|
        SELECT v FROM c WHERE pid = $p.id ORDER BY pid LIMIT 1 OFFSET 1 => a|_|
        SELECT v FROM c WHERE pid = $p.id OFFSET 3 => b||
        SELECT v FROM c WHERE pid = $p.id ORDER BY lower(v) DESC FETCH FIRST 1 ROW WITH TIES => B b|_|
        SELECT v FROM c ORDER BY id LIMIT $p.id => b|b a|b a B
        SELECT DISTINCT ON (lower(v)) v FROM c WHERE pid = $p.id => B a|x _|
        SELECT DISTINCT ON (pid) v FROM c WHERE pid = $p.id ORDER BY pid, id DESC => a|_|
        SELECT DISTINCT ON (v) id, v FROM c WHERE pid = $p.id ORDER BY v DESC LIMIT 2 => b a|_ x|
        (SELECT v FROM c WHERE pid = $p.id ORDER BY id DESC) LIMIT 2 => a B|_ x|
        WITH w AS (TABLE c) (SELECT v FROM w WHERE pid = $p.id ORDER BY id DESC LIMIT 3) => a B a|_ x|
        WITH w AS (TABLE c) (SELECT v FROM w WHERE pid = $p.id ORDER BY id DESC) LIMIT 3 => a B a|_ x|",
    );
}

#[test]
fn every_form_of_query_runs() {
    check(
        r"
        SELECT DISTINCT v FROM c WHERE pid = $p.id => B a b|x _|
        SELECT v FROM c WHERE pid = $p.id UNION SELECT name FROM p WHERE id = $p.id => B a b|X x _|_
        SELECT v FROM c WHERE pid = $p.id UNION ALL SELECT 'z' ORDER BY 1 DESC => z b a a B|_ z x|z
        SELECT v FROM c WHERE pid = $p.id EXCEPT ALL SELECT name FROM p WHERE id = $p.id => B a b|x _|
        WITH w AS (SELECT v FROM c WHERE pid = $p.id) TABLE w => B a a b|x _|
        WITH RECURSIVE w (v) AS (SELECT 1 UNION SELECT v + 1 FROM w WHERE v < $p.id) TABLE w => 1|1 2|1 2 3
        SELECT * FROM (VALUES ($p.id), (2)) AS t (v) => 1 2|2 2|2 3
        SELECT 0 AS v WHERE false UNION ALL VALUES ($p.id) => 1|2|3
        SELECT rank() OVER (ORDER BY v) AS v FROM c WHERE pid = $p.id => 1 2 2 4|1 2|
        SELECT count(*) AS v FROM c WHERE pid = $p.id => 4|2|0
        SELECT count(*) AS v FROM c WHERE pid = $p.id GROUP BY c.v HAVING count(*) < 3 => 1 1 2|1 1|
        SELECT count(*) AS v FROM c WHERE pid = $p.id GROUP BY ROLLUP (pid) => 4 4|2 2|0
        SELECT count(*) AS v FROM c GROUP BY $p.id => 7|7|7
        SELECT count(*) AS v FROM c GROUP BY pid = $p.id => 3 4|2 5|7
        SELECT sum($p.id) AS v FROM c => 7|14|21
        SELECT max($p.name) AS v => a|X|_
        SELECT (SELECT count($p.name) FROM c WHERE pid = $p.id) AS v => 4|2|0
        SELECT sum($p.id) + sum(id) AS v FROM c WHERE pid = $p.id GROUP BY pid ORDER BY min($p.id) => 16|13|
        SELECT c.v FROM p LEFT JOIN c ON c.pid = p.id AND c.id > 5 WHERE p.id = $p.id => a|_|_
        SELECT v FROM twice($p.id) AS v => 1 1|2 2|3 3
        SELECT to_jsonb(n) ->> 'v' AS v FROM n WHERE pid = $p.id => B a a b|x _|
        SELECT v FROM c WHERE pid = $p.id AND v IS DISTINCT FROM 'a' OR id = 7 => 0 B b|0 x _|0
        SELECT v FROM c WHERE pid = $p.id AND id BETWEEN 2 AND 4 AND NOT v = 'a' => B|x|
        SELECT 'a''''b\''' AS v FROM c WHERE id = $p.id => a''b\'|a''b\'|a''b\'
        SELECT E'\x41' || $q$;}$q$ || U&'\0042' AS v FROM c WHERE id = $p.id => A;}B|A;}B|A;}B
        SELECT 18 / (9 - pid) AS v FROM c WHERE pid = $p.id AND id > 4 => 2|2|
        SELECT v FROM c WHERE pid = $p.id AND 18 / (9 - pid + 0 * id) > 0 AND pid < 9 => B a a b|x _|",
    );
}

#[test]
fn keys_are_equal_as_postgresql_sees_it() {
    check(
        "
        SELECT v FROM keyed WHERE amount = $p.amount => k1 k2|k3|
        SELECT v FROM keyed WHERE amount = $p.id => k1 k2||
        SELECT v FROM keyed WHERE code = $p.code => k1 k2|k3|
        SELECT v FROM keyed WHERE code = $p.name => k1 k2||
        SELECT v FROM c WHERE v = $p.code => a a|x|
        SELECT v FROM keyed WHERE $p.mood = mood => k1 k2|k3|
        SELECT v FROM keyed WHERE word = $p.word => k1 k2|k3|
        SELECT v FROM keyed WHERE loose = $p.name => k1 k2|k3|
        SELECT v FROM c WHERE v COLLATE loose = $p.name => a a|x|
        SELECT v FROM c WHERE v = $p.name COLLATE loose => a a|x|
        SELECT v FROM keyed WHERE doc = $p.doc => k1|k3|
        SELECT v FROM keyed WHERE ratio = $p.ratio => k1 k2|k3|
        SELECT v FROM keyed WHERE moment = $p.day => k1|k3|
        SELECT v FROM keyed WHERE mood IS NOT DISTINCT FROM $p.mood => k1 k2|k3|k4
        SELECT v FROM keyed WHERE amount = $p.amount AND code = $p.code AND amount = $p.id => k1 k2||
        SELECT v FROM c WHERE v = ANY ($p.tags) => a a x||
        SELECT $p.tags[2] AS v => x|_|_",
    );
}

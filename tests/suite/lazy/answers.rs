//! Seeded data and a range of queries: the answers are those of PostgreSQL's own XML functions,
//! whichever way the data is wrapped.

use pleach::Database;
use pleach::mediator::Mediator;

use super::navigation::assert_navigates_like;
use super::view_of;
use crate::support::Project;

const H: &str = "(xmlelement(NAME row, xmlforest(h.id, h.zip, h.price))::text)";
const S: &str = "(xmlelement(NAME row, xmlforest(s.id, s.zip))::text)";
const HOMES: &str = "a database.h.row $H AND $H zip._ $Z";
const SCHOOLS: &str = "b database.s.row $S AND $S zip._ $Y";
const JOINED: &str =
    "CONSTRUCT <j> <m> $H $S {$S} </m> {$H} </j> WHERE HOMES AND SCHOOLS AND $Z = $Y";

/// The content of the answer and the conditions, and SQL for its children in order.
const QUERIES: &[(&str, &str, &str)] = &[
    ("$H {$H}", "HOMES AND $Z = '2'", "SELECT H_ FROM h WHERE zip = '2' ORDER BY id"),
    (
        "$H {$H}",
        "a _*.h.row $H AND $H price $P AND $P >= 10",
        "SELECT H_ FROM h WHERE price >= 10 ORDER BY id",
    ),
    (
        "<m> $H $S {$S} </m> {$H}",
        "HOMES AND SCHOOLS AND $Z = $Y",
        "SELECT '<m>' || H_ || string_agg(S_, '' ORDER BY s.id) || '</m>' FROM h JOIN s USING (zip) GROUP BY h.id ORDER BY h.id",
    ),
    (
        "<m> $S $H {$H} </m> {$S}",
        "HOMES AND <database><s> $S: <row> <zip>$Z</zip> </row> </s></database> IN b",
        "SELECT '<m>' || S_ || string_agg(H_, '' ORDER BY h.id) || '</m>' FROM h JOIN s USING (zip) GROUP BY s.id ORDER BY min(h.id), s.id",
    ),
    (
        "<m z=$Z> $S {$S} </m> {$H, $Z}",
        "HOMES AND SCHOOLS AND $Z < $Y",
        "SELECT '<m z=\"' || h.zip || '\">' || string_agg(S_, '' ORDER BY s.id) || '</m>' FROM h JOIN s ON h.zip < s.zip GROUP BY h.id ORDER BY h.id",
    ),
    (
        "<z> $Z $H {$H} </z> {$Z}",
        "HOMES AND $H price._ $P ORDER BY $Z DESC, $P",
        "SELECT '<z>' || zip || string_agg(H_, '' ORDER BY price, id) || '</z>' FROM h WHERE zip IS NOT NULL GROUP BY zip ORDER BY zip DESC",
    ),
    (
        "$H {$H}",
        "HOMES AND NOT (SCHOOLS AND $Y = $Z)",
        "SELECT H_ FROM h WHERE zip IS NOT NULL AND NOT EXISTS (SELECT FROM s WHERE zip = h.zip) ORDER BY id",
    ),
    (
        "$H {$H}",
        "a database.h.row $H AND NOT $H zip $Z",
        "SELECT H_ FROM h WHERE zip IS NULL ORDER BY id",
    ),
    (
        "$H {$H}",
        "HOMES AND $Z = '1' OR a database.h.row $H AND $H price._ $P AND NOT ($P > 5 OR $P = 2)",
        "SELECT H_ FROM h WHERE zip = '1' OR NOT (price > 5 OR price = 2) ORDER BY zip IS DISTINCT FROM '1', id",
    ),
    (
        "$R {$R}",
        "a database.(h|s).row $R AND $R id._ $I AND $I = 3",
        "SELECT H_ FROM h WHERE id = 3 UNION ALL SELECT S_ FROM s WHERE id = 3",
    ),
    (
        "$S {$S}",
        "joined j.m $M AND $M row $S AND $S zip._ $Z AND $Z = '3' AND NOT $S price $P",
        "SELECT S_ FROM s WHERE zip = '3' AND zip IN (SELECT zip FROM h) ORDER BY id",
    ),
    (
        "$M {$M}",
        "priced j.m $M AND $M @p $P AND $P < 8 AND $M row.zip._ $Z AND '2' = $Z",
        "SELECT '<m p=\"' || price || '\">' || H_ || '</m>' FROM h WHERE price < 8 AND zip = '2' ORDER BY id",
    ),
];

#[test]
fn answers_are_those_of_sql_over_tables_views_and_files() {
    let project = Project::new(
        "CREATE TABLE h (id int PRIMARY KEY, zip text, price int); CREATE TABLE s (id int PRIMARY KEY, zip text)",
        "<!ELEMENT database (h, s)> <!ELEMENT h (row*)> <!ELEMENT s (row*)> <!ELEMENT row (id, zip?, price?)>
         <!ELEMENT id (#PCDATA)> <!ELEMENT zip (#PCDATA)> <!ELEMENT price (#PCDATA)>",
        "root database; database { h; s; }
         h { row <- SELECT * FROM h { id = $row.id; zip? = $row.zip; price = $row.price; } }
         s { row <- SELECT * FROM s { id = $row.id; zip? = $row.zip; } }",
    );
    let (database, view) = (Database::connect(project.db.url()).unwrap(), view_of(&project));
    for (seed, buffer) in [(1, 1), (2, 1 << 30)] {
        project.db.execute(&format!(
            "SELECT setseed(0.{seed}); DELETE FROM h; DELETE FROM s;
             INSERT INTO h SELECT n, nullif(floor(random() * 7), 0), random() * 15 FROM generate_series(1, 18) n;
             INSERT INTO s SELECT n, nullif(floor(random() * 5), 0) FROM generate_series(1, 12) n"
        ));
        project.write("all.xml", project.publish());
        for kind in 0..3 {
            let mut mediator = Mediator::with_buffer(buffer);
            for (name, kind) in [("a", kind), ("b", (kind + seed) % 3)] {
                match kind {
                    0 => mediator.add_database(name, &database).unwrap(),
                    1 => mediator.add_view(name, &view).unwrap(),
                    _ => mediator.add_file(name, project.path("all.xml")).unwrap(),
                }
            }
            let spelt = |text: &str| text.replace("HOMES", HOMES).replace("SCHOOLS", SCHOOLS);
            mediator.add_query("joined", &spelt(JOINED)).unwrap();
            let priced =
                "CONSTRUCT <j> <m p=$P> $H </m> {$H, $P} </j> WHERE HOMES AND $H price._ $P";
            mediator.add_query("priced", &spelt(priced)).unwrap();
            for (number, (content, conditions, sql)) in QUERIES.iter().enumerate() {
                let (name, text) = (
                    number.to_string(),
                    format!("CONSTRUCT <a> '.' {content} </a> WHERE {conditions}"),
                );
                mediator.add_query(&name, &spelt(&text)).unwrap();
                let sql = sql.replace("H_", H).replace("S_", S);
                let children = project.db.value(&format!("array_to_string(ARRAY({sql}), '')"));
                let (expected, answer) =
                    (format!("<a>.{children}</a>"), mediator.root(&name).unwrap());
                println!("seed {seed}, kind {kind}: {text}");
                assert_navigates_like(answer, &expected, seed);
            }
        }
    }
}

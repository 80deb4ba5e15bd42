//! Views as sources.

use pleach::exchange::Exchange;
use pleach::{Database, Grammar, Options, View, WatchOptions};

use super::example;
use crate::support::{
    Project, TestDb, assert_contains, error_of, pleach, root_of, stdout_of, xmllint,
};

const TABLES: &str = "CREATE TABLE part (id int PRIMARY KEY, colour text, note text); CREATE TABLE link (above int, below int);
    CREATE TABLE maker (part int, name text); INSERT INTO maker VALUES (2, 'Ash');
    INSERT INTO part VALUES (1, 'red', ''), (2, 'blue', ''), (3, 'red', ''); INSERT INTO link VALUES (0, 1), (1, 2);";
const DTD: &str =
    "<!ELEMENT parts (part*)> <!ELEMENT part (colour, maker*, part*)> <!ELEMENT colour (#PCDATA)>
    <!ELEMENT maker (#PCDATA)> <!ATTLIST part id CDATA #REQUIRED note CDATA #IMPLIED>";
const GRAMMAR: &str = "root parts;
    parts { part <- SELECT id, colour, note FROM link JOIN part ON id = below WHERE above = 0; }
    part { @id = $part.id; @note = $part.note; colour = $part.colour; maker <- SELECT name FROM maker WHERE part = $part.id;
           part <- SELECT id, colour, note FROM link JOIN part ON id = below WHERE above = $part.id; }";

fn project(constraint: &str) -> Project {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    project.write(
        "t.dtd",
        "<!ELEMENT t (c*)> <!ELEMENT c EMPTY> <!ATTLIST c name CDATA #REQUIRED id CDATA #REQUIRED>",
    );
    let dependency = "//part(@id = $id)/colour(text() = $c) => t/c(@name = $c, @id = $id);";
    project.write(
        "x.xchg",
        format!("source dtd 'view.dtd'; target dtd 't.dtd'; {dependency} {constraint}"),
    );
    project
}

#[test]
fn a_shared_subtree_is_visited_once() {
    let project = project("");
    // Each of 30 levels links both of its parts to both of the next, which makes 2^30 paths.
    project.db.execute(
        "INSERT INTO part SELECT g, 'red' FROM generate_series(10, 69) g; INSERT INTO link VALUES (0, 10), (0, 11);
         INSERT INTO link SELECT a, b FROM generate_series(10, 69) a, generate_series(10, 69) b WHERE b / 2 = a / 2 + 1",
    );
    let mut command = pleach();
    command.current_dir(project.path("")).args([
        "exchange",
        "x.xchg",
        "view.atg",
        "--db",
        project.db.url(),
    ]);
    assert_eq!(stdout_of(&mut command).matches("<c ").count(), 62);
    let chain =
        format!("parts{}(@id = $id) => t/c(@name = 'deep', @id = $id);", "/part".repeat(30));
    project.write("x.xchg", format!("target dtd 't.dtd'; {chain}"));
    assert_eq!(
        root_of(&stdout_of(&mut command)),
        r#"<t><c name="deep" id="68"/><c name="deep" id="69"/></t>"#
    );
}

#[test]
fn a_delta_affects_an_exchange_only_if_its_patterns_read_it() {
    let project = project("");
    let (database, grammar) = (
        Database::connect(project.db.url()).unwrap(),
        Grammar::load(project.path("view.atg")).unwrap(),
    );
    let view = View::new(&database, &grammar, &Options::default()).unwrap();
    let (exchange, mut watcher) = (
        Exchange::load(project.path("x.xchg")).unwrap(),
        view.watch(&WatchOptions::default()).unwrap(),
    );
    watcher.poll().unwrap();
    let target = |exchange: pleach::Result<Exchange>| {
        let mut xml = Vec::new();
        exchange.unwrap().solve().unwrap().write_to(&mut xml).unwrap();
        xml
    };
    for (sql, is_read) in [
        ("UPDATE part SET note = 'worn' WHERE id = 2", false),
        ("INSERT INTO maker VALUES (2, 'Elm <part>')", false),
        ("UPDATE maker SET name = name || '!'", false),
        ("UPDATE part SET colour = 'green' WHERE id = 2", true),
        ("UPDATE part SET colour = '' WHERE id = 1", true),
        ("INSERT INTO link VALUES (2, 3)", true),
        ("DELETE FROM link WHERE below = 2", true),
    ] {
        let before = target(exchange.clone().version(&watcher.reader().current().unwrap()));
        project.db.execute(sql);
        assert_eq!(exchange.is_affected_by(&watcher.poll().unwrap().unwrap()), is_read, "{sql}");
        assert_eq!(target(exchange.clone().view(&view)) != before, is_read, "{sql}");
    }
}

#[test]
fn watch_keeps_the_target_current_and_outlasts_a_conflict() {
    use std::io::{BufRead, BufReader};
    let project = project("key /t: c (@name);");
    let arguments = ["--exchange", "x.xchg", "-o", "t.xml"];
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_pleach"));
    command
        .current_dir(project.path(""))
        .args(["watch", "view.atg", "--db", project.db.url(), "--format", "json"])
        .args(arguments);
    let mut watch = command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let mut notices = BufReader::new(watch.stderr.take().unwrap()).lines().map(Result::unwrap);
    let mut deltas = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut next_run =
        || notices.find(|it| it.starts_with("exchanged") || it.starts_with("error")).unwrap();
    let mut seen = vec![(next_run(), project.read("t.xml"))];
    project.db.execute("UPDATE part SET note = 'worn'");
    deltas.next();
    for colour in ["red", "green"] {
        project.db.execute(&format!("UPDATE part SET colour = '{colour}' WHERE id = 2"));
        seen.push((next_run(), project.read("t.xml")));
    }
    let _ = (watch.kill(), watch.wait());
    let expected = [
        ("exchanged version 1", "blue"),
        ("no solution", "blue"),
        ("exchanged version 4", "green"),
    ];
    for ((notice, file), (said, colour)) in seen.iter().zip(expected) {
        assert_contains(notice, &[said]);
        assert_eq!(
            root_of(file),
            format!(r#"<t><c name="red" id="1"/><c name="{colour}" id="2"/></t>"#)
        );
    }
    project.db.execute("UPDATE part SET colour = 'red'");
    assert_contains(
        &error_of(project.command("watch").args(arguments).arg("--once")),
        &["no solution", "/parts/part[1]/part[1] in version 1"],
    );
}

#[test]
fn the_gene_ontology_is_turned_inside_out() {
    let (db, folder) = (TestDb::new(), tempfile::tempdir().unwrap());
    let (grammar, file) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/grammars/go.atg"),
        folder.path().join("proteins.xml"),
    );
    stdout_of(pleach().args(["import-go", "--db", db.url()]));
    std::fs::copy(example("proteins.dtd"), folder.path().join("proteins.dtd")).unwrap();
    let branch = ["--db", db.url(), "--param", "branch=cellular_component", "-o"];
    stdout_of(
        pleach().args(["exchange", &example("proteins.xchg"), grammar]).args(branch).arg(&file),
    );
    let expected = db.value(
        "WITH RECURSIVE below (id) AS (SELECT go_id FROM primary_terms WHERE name = 'cellular_component'
                                       UNION SELECT child_id FROM below JOIN ancestors ON parent_id = id)
         SELECT count(DISTINCT protein_id) || ' ' || count(*) FROM below JOIN protein2go ON go_id = id",
    );
    let counted =
        xmllint(&["--valid", "--xpath", "concat(count(/*/protein), ' ', count(/*/*/term))"], &file);
    assert_eq!(counted.unwrap().trim(), expected);
}

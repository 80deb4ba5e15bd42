//! Views that are deep, wide, shared or endless.

use super::{PLANS, publish_by_every_plan, work_of};
use crate::support::{Project, assert_contains, root_of, stdout_of};

const TREE_DTD: &str = "<!ELEMENT r (n*)> <!ELEMENT n (n*)> <!ATTLIST n id CDATA #REQUIRED>";
const TREE: &str = "root r;
    r { n <- SELECT 1 AS id; }
    n { @id = $n; n <- SELECT id FROM n WHERE parent = $n; }";

fn tree(rows: &str) -> Project {
    let sql = format!(
        "CREATE TABLE n (id int, parent int); CREATE INDEX ON n (parent); INSERT INTO n {rows}; ANALYZE n"
    );
    Project::new(&sql, TREE_DTD, TREE)
}

#[test]
fn a_cycle_is_named_and_the_last_good_file_stays() {
    let project = tree("VALUES (1, NULL), (2, 1), (8, 9), (9, 8)");
    assert_eq!(publish_by_every_plan(&project), r#"<r><n id="1"><n id="2"/></n></r>"#);
    work_of(&project, &[]);
    let good = project.read("out.xml");
    project.db.execute("UPDATE n SET parent = 2 WHERE id = 1");
    for plan in PLANS {
        assert_contains(
            &project.publish_error(&[plan, "-o", "out.xml"]),
            &[
                "cycle",
                "($n.id = '2') → ($n.id = '1') → ($n.id = '2')",
                "view.atg:3:",
                "at /r/n[1]",
            ],
        );
        assert_eq!(project.read("out.xml"), good);
    }
}

#[test]
fn diamonds_are_refused_with_their_unfolded_size() {
    let project = tree(
        "SELECT 2 * level + side, 2 * level - 2 + above
           FROM generate_series(1, 60) level, generate_series(0, 1) side, generate_series(0, 1) above",
    );
    assert_contains(&project.publish_error(&[]), &["unfolds to 3.", "e19 bytes", "--max-size"]);
}

#[test]
fn a_deep_chain_is_published() {
    let project = tree("SELECT id, id - 1 FROM generate_series(2, 5000) id");
    let opening: String = (1..5000).map(|id| format!(r#"<n id="{id}">"#)).collect();
    let expected = format!(r#"<r>{opening}<n id="5000"/>{}</r>"#, "</n>".repeat(4999));
    // Newer versions of xmllint read no deeper than 2,048.
    assert!(root_of(&stdout_of(project.command("publish").arg("--max-depth=5001"))) == expected);
    assert_contains(&project.publish_error(&["--max-depth=5000"]), &["deeper than the limit"]);
}

#[test]
fn an_endless_recursion_is_refused() {
    let project = Project::new("", TREE_DTD, "root r; r { n = 0; }\nn { @id = $n; n = $n + 1; }");
    let error = project.publish_error(&["--max-depth=500"]);
    assert_contains(&error, &["deeper than the limit of 500", "view.atg:2:", "recurses for ever"]);
    project
        .set(TREE_DTD, "root r; r { n = ''; } n { @id = $n; n <- VALUES ($n || 0), ($n || 1); }");
    assert_contains(&project.publish_error(&["--max-memory=1MB"]), &["--max-memory"]);
}

#[test]
fn the_size_limit_counts_every_byte() {
    let project =
        Project::new("", "<!ELEMENT r (#PCDATA)>", "root r; r { text() = repeat('&', 99); }");
    let size = project.publish().len();
    project.publish_with(&[&format!("--max-size={size}")]);
    assert_contains(
        &project.publish_error(&[&format!("--max-size={}", size - 1)]),
        &["--max-size"],
    );
}

#[test]
fn queries_follow_levels_not_nodes() {
    let project = tree("SELECT id, id / 2 FROM generate_series(2, 4095) id");
    assert_eq!(work_of(&project, &["--plan=lateral"]), (4095, 1 + 12));
    assert_eq!(work_of(&project, &["--plan=join"]), (4095, 1 + 12));
    assert_eq!(work_of(&project, &["--plan=once"]), (4095, 1 + 1));
    assert!(work_of(&project, &[]).1 < 1 + 12);
}

#[test]
fn a_small_view_of_a_large_table_reads_only_its_rows() {
    let project = tree(
        "SELECT id, CASE WHEN id < 100 THEN id / 2 ELSE -id END FROM generate_series(2, 100000) id",
    );
    assert_eq!(work_of(&project, &[]).0, 99);
}

#[test]
fn many_rows_stream_through_a_small_pool() {
    let project = Project::new(
        "CREATE TABLE c AS SELECT id, CASE WHEN id % 100 = 0 THEN id / 100 ELSE 2 + id % 2 END AS pid
           FROM generate_series(1, 60000) id;
         CREATE INDEX ON c (pid); ANALYZE c",
        "<!ELEMENT r (p+)> <!ELEMENT p (c*)> <!ELEMENT c (#PCDATA)>",
        "root r; r { p <- SELECT generate_series(1, 700); } p { c <- SELECT id FROM c WHERE pid = $p; }",
    );
    let expected = project.db.value(
        "SELECT xmlagg(xmlelement(NAME p, (SELECT xmlagg(xmlelement(NAME c, id) ORDER BY id)
                                             FROM c WHERE pid = n)) ORDER BY n)
           FROM generate_series(1, 700) n",
    );
    for plan in PLANS {
        let xml = project.publish_with(&[plan, "--max-memory=1MB"]);
        assert!(root_of(&xml) == format!("<r>{expected}</r>"), "{plan}");
    }
}

#[test]
fn a_list_that_many_parents_repeat_streams_too() {
    let project = Project::new(
        "",
        "<!ELEMENT r (p*)> <!ELEMENT p (c*)> <!ELEMENT c (#PCDATA)>",
        "root r; r { p <- SELECT generate_series(1, 200) {
           c <- SELECT generate_series(1, 200) { text() = $p; text() = $c; } } }",
    );
    assert!(project.publish_with(&["--max-memory=1MB"]) == project.publish());
}

#[test]
fn one_large_value_is_published() {
    let project = Project::new(
        "CREATE TABLE t AS SELECT repeat('0123456789&', 1000000) AS v",
        "<!ELEMENT r (v*)> <!ELEMENT v (#PCDATA)>",
        "root r; r { v <- TABLE t; }",
    );
    let expected = format!("<r><v>{}</v></r>", "0123456789&amp;".repeat(1_000_000));
    assert!(root_of(&project.publish_with(&["--max-memory=64MB"])) == expected);
}

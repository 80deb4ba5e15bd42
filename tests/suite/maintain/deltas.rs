//! Deltas are small, and say the same in all three forms.

use serde_json::json;

use super::{DTD, PARENTS, TABLES, TREE, Watched, children_from, written};

const SHARED: &str =
    "CREATE TABLE n (id int, parent int); CREATE TABLE t (id int PRIMARY KEY, name text);
    INSERT INTO t SELECT g, 'n' || g FROM generate_series(1, 5) g;
    INSERT INTO n VALUES (2, 1), (3, 1), (4, 2), (4, 3);";
const SHARED_DTD: &str =
    "<!ELEMENT r (n*)> <!ELEMENT n (name, below)> <!ELEMENT name (#PCDATA)> <!ELEMENT below (n*)>";
const SHARED_GRAMMAR: &str = "root r; r { n <- SELECT * FROM t WHERE id = 1; }
    n { name = $n.name; below = $n.id; }
    below { n <- SELECT t.* FROM n JOIN t USING (id) WHERE parent = $below; }";

#[test]
fn a_change_to_a_shared_subtree_appears_once() {
    let mut view = Watched::new(SHARED, SHARED_DTD, SHARED_GRAMMAR);
    let renamed = view.step("UPDATE t SET name = 'a<b' WHERE id = 4");
    let expected = json!({
        "op": "replace", "parent": {"element": "name", "key": {"id": "4"}}, "node": "text", "position": 1,
        "old": "n4", "new": "a&lt;b", "occurrences": 2,
    });
    assert_eq!(renamed.changes(), [expected]);
    let delta = renamed.delta.unwrap();
    assert_eq!(
        written(|out| delta.write_text(out, false)),
        "view version 2\n@ /r/…/below/n(4)/name  (in 2 places)\n- n4\n+ a&lt;b\n"
    );
    let operation = |way| {
        format!(
            r#"<replace sel="/*[1]/*[1]/*[2]/*[{way}]/*[2]/*[1]/*[1]/text()[1]">a&lt;b</replace>"#
        )
    };
    assert_eq!(
        written(|out| delta.write_patch(out)),
        format!(
            "<diff epoch=\"{}\" version=\"2\">{}{}</diff>\n",
            delta.epoch(),
            operation(1),
            operation(2)
        )
    );
    let expected = json!({
        "op": "add", "parent": {"element": "below", "key": {"id": "4"}}, "node": "element", "position": 1,
        "old": null, "new": "<n><name>n5</name><below/></n>", "occurrences": 2,
    });
    assert_eq!(view.step("INSERT INTO n VALUES (5, 4)").changes(), [expected]);
}

#[test]
fn rows_are_paired_by_primary_key_declared_key_or_likeness() {
    let mut view = Watched::new(TABLES, DTD, PARENTS);
    assert_eq!(view.step("UPDATE c SET v = upper(v) WHERE pid = 1").summary(), "-a +A -b +B");
    assert_eq!(
        view.step("UPDATE c SET id = 12 WHERE id = 11").summary(),
        r#"-<c id="11">B</c> +<c id="12">B</c>"#
    );

    let keyless = "CREATE TABLE t (a text, b text, c text); INSERT INTO t VALUES ('1', 'x', 'p'), ('2', 'y', 'q')";
    let grammar = |key| {
        format!("root r; r {{ p {key} <- TABLE t {{ @id = $p.a; name = $p.b; c = $p.c; }} }}")
    };
    let mut view = Watched::new(keyless, DTD, &grammar("key (a)"));
    assert_eq!(view.step("UPDATE t SET b = 'z', c = 'z'").summary(), "-x +z -p +z -y +z -q +z");
    let mut view = Watched::new(keyless, DTD, &grammar(""));
    let alike = view.step("DELETE FROM t WHERE a = '1'; UPDATE t SET c = 'r'").summary();
    assert_eq!(alike, r#"-<p id="1"><name>x</name><c>p</c></p> -q +r"#);
}

#[test]
fn other_rows_with_the_same_xml_make_no_version() {
    let mut view = Watched::new(
        TABLES,
        DTD,
        &children_from("SELECT id, v FROM c WHERE pid = $p.id ORDER BY id"),
    );
    assert!(view.step("UPDATE c SET id = id + 100").delta.is_none());
    assert!(
        view.step("UPDATE c SET id = id + 1 WHERE id = 111; UPDATE c SET id = 111 WHERE id = 110")
            .delta
            .is_none()
    );
    assert!(view.step("DELETE FROM c WHERE id = 111; UPDATE c SET v = 'a' WHERE id = 112; INSERT INTO c VALUES (113, 1, 'b')").delta.is_none());
}

#[test]
fn a_changed_grammar_gives_one_honest_delta() {
    Watched::in_both_modes(TABLES, DTD, PARENTS, |view| {
        let regrammar = |view: &mut Watched, dtd: &str, grammar: &str| {
            view.stop();
            view.project.set(dtd, grammar);
            view.resume();
            view.poll()
        };
        let shouted =
            regrammar(view, DTD, &PARENTS.replace("text() = $c.v", "text() = upper($c.v)"));
        assert_eq!(
            (shouted.summary().as_str(), shouted.work.recomputed),
            ("-a +A -b +B -c +C", true)
        );
        let reworded =
            regrammar(view, DTD, &PARENTS.replace("id, v FROM", "id, upper(v) AS v FROM"));
        assert!(reworded.delta.is_none());
        view.increments(&["INSERT INTO c VALUES (30, 3, 'd')"]);
        assert!(regrammar(view, DTD, TREE).delta.is_some());
        view.increments(&["INSERT INTO n VALUES (3, 2)"]);
    });
}

#[test]
fn a_long_list_is_edited_in_place_and_stored() {
    let tables =
        format!("{TABLES} INSERT INTO c SELECT 2 * g, 1, g FROM generate_series(100, 3000) g;");
    Watched::in_both_modes(&tables, DTD, PARENTS, |view| {
        for (sql, summary) in [
            ("INSERT INTO c VALUES (3001, 1, 'middle')", r#"+<c id="3001">middle</c>"#),
            ("UPDATE c SET v = 'last' WHERE id = 6000", "-3000 +last"),
            (
                "UPDATE c SET id = 1 WHERE id = 4000",
                r#"+<c id="1">2000</c> -<c id="4000">2000</c>"#,
            ),
            ("UPDATE p SET name = 'uno' WHERE id = 1", "-one +uno"),
        ] {
            assert_eq!(view.step(sql).summary(), summary);
            view.stop();
            view.resume();
        }
        view.increments(&["DELETE FROM c WHERE id BETWEEN 1000 AND 2900"]);
    });
}

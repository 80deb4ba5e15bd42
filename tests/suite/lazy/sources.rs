//! The wrappers: what they make of tables and files, their snapshots, and their ids.

use pleach::mediator::{Fragment, Mediator, Wrapper};
use pleach::{Database, ErrorKind};

use super::navigation::{assert_navigates_like, xml_of};
use super::{ring, shop, view_of};
use crate::support::{Folder, Project, TestDb, assert_contains};

/// The view as `shop`, and its first table as `items`.
fn mediator_of(project: &Project, buffer: u64) -> Mediator {
    let mut mediator = Mediator::with_buffer(buffer);
    mediator.add_view("shop", &view_of(project)).unwrap();
    mediator.add_table("items", &Database::connect(project.db.url()).unwrap(), "item").unwrap();
    mediator
}

fn first_hole(fragments: &[Fragment]) -> Option<String> {
    fragments.iter().find_map(|fragment| match fragment {
        Fragment::Hole(id) => Some(id.clone()),
        Fragment::Element { children, .. } => first_hole(children),
        _ => None,
    })
}

#[test]
fn tables_are_rows_of_columns_in_key_order() {
    let db = TestDb::new();
    db.execute(
        r#"CREATE TABLE "a b" (n int, "1:x" text, at timestamptz, k text, PRIMARY KEY (k, n));
           INSERT INTO "a b" VALUES (10, '<&>', '2020-01-02 03:04+00', 'a'), (1, '', NULL, 'b'), (9, NULL, NULL, 'a');
           CREATE VIEW many AS SELECT generate_series(1, 40) AS n;
           CREATE SCHEMA other; CREATE TABLE other.bad AS SELECT chr(1) AS c"#,
    );
    let table = "<a_x0020_b><row><n>9</n><k>a</k></row><row><n>10</n><_x0031__x003A_x>&lt;&amp;&gt;\
        </_x0031__x003A_x><at>2020-01-02T03:04:00Z</at><k>a</k></row>\
        <row><n>1</n><_x0031__x003A_x/><k>b</k></row></a_x0020_b>";
    let many: String = (1..=40).map(|n| format!("<row><n>{n}</n></row>")).collect();
    let database = Database::connect(db.url()).unwrap();
    for buffer in [1, 1 << 30] {
        let mut mediator = Mediator::with_buffer(buffer);
        mediator.add_table("one", &database, r#"public."a b""#).unwrap();
        mediator.add_database("all", &database).unwrap();
        assert_eq!(xml_of(&mediator.root("one").unwrap()), table);
        let all = format!("<database>{table}<many>{many}</many></database>");
        assert_navigates_like(mediator.root("all").unwrap(), &all, buffer);
    }
    let mut mediator = Mediator::default();
    let error = mediator.add_table("x", &database, "mony").unwrap_err();
    assert_contains(&error.to_string(), &["no table `mony`", "did you mean `many`"]);
    mediator.add_table("bad", &database, "other.bad").unwrap();
    let error = mediator.root("bad").unwrap().first_child().unwrap_err();
    assert_contains(&error.to_string(), &["other.bad.\"c\" holds U+0001", "source `bad`"]);
}

#[test]
fn a_file_is_read_only_as_far_as_needed() {
    let start = format!("<r>a<!-- c -->b{}", "<e><f>x</f></e>".repeat(500));
    let deep = format!("{}<e/>{}", "<e>".repeat(3_000), "</e>".repeat(3_000));
    let folder = Folder::with(&[("cut.xml", &format!("{start}<e></g>")), ("deep.xml", &deep)]);
    let mut mediator = Mediator::default();
    mediator.add_file("cut", folder.path().join("cut.xml")).unwrap();
    mediator.add_file("deep", folder.path().join("deep.xml")).unwrap();
    let root = mediator.root("cut").unwrap();
    let texts: Vec<_> = root.children().take(3).map(|it| it.unwrap().text().unwrap()).collect();
    assert_eq!(texts, ["ab", "x", "x"]);
    assert_contains(&root.text().unwrap_err().to_string(), &["cut.xml:1:", "source `cut`"]);
    assert_eq!(xml_of(&mediator.root("deep").unwrap()), deep);
}

#[test]
fn a_source_keeps_its_snapshot() {
    let project = shop(30);
    let [before, lazy] = [1 << 30, 1].map(|buffer| mediator_of(&project, buffer));
    let expected = ["shop", "items"].map(|name| xml_of(&before.root(name).unwrap()));
    project.db.execute("DELETE FROM part; UPDATE item SET name = 'new'");
    assert_eq!(["shop", "items"].map(|name| xml_of(&lazy.root(name).unwrap())), expected);
}

#[test]
fn an_id_outlives_eviction_but_not_its_snapshot_and_cannot_be_altered() {
    use base64::Engine;
    let base64 = base64::engine::general_purpose::URL_SAFE_NO_PAD;
    let project = shop(30);
    let [mediator, later] = [1, 1].map(|buffer| mediator_of(&project, buffer));
    for name in ["shop", "items"] {
        let wrapper = mediator.wrapper(name).unwrap();
        let top = first_hole(&[wrapper.root().unwrap()]).unwrap();
        let id = first_hole(&wrapper.fill(&top).unwrap()).unwrap();
        let filling = wrapper.fill(&id).unwrap();
        let whole = xml_of(&mediator.root(name).unwrap());
        assert_eq!(whole.contains("secret"), name == "items");
        assert_eq!(wrapper.fill(&id).unwrap(), filling);
        let json = serde_json::to_string(&filling).unwrap();
        assert_eq!(serde_json::from_str::<Vec<Fragment>>(&json).unwrap(), filling);

        let stale = later.wrapper(name).unwrap().fill(&id).unwrap_err();
        assert_contains(stale.message(), &["stale"]);
        let parts: Vec<&str> = id.split('.').collect();
        let content = String::from_utf8(base64.decode(parts[1]).unwrap()).unwrap();
        let altered = [parts[0], &base64.encode(content.replacen('0', "1", 1)), parts[2]].join(".");
        for forged in [&altered, "", "a.b", &id[..id.len() - 3]] {
            assert_contains(wrapper.fill(forged).unwrap_err().message(), &["was not given out"]);
        }
    }
    let wrapper = mediator.wrapper("shop").unwrap();
    let top = first_hole(&[wrapper.root().unwrap()]).unwrap();
    for (id, rows) in [("-1", 0), ("5", 1)] {
        let equality = serde_json::json!({"path": ["@id"], "value": id, "is_number": false});
        let narrower = wrapper.select(&top, "item", &serde_json::from_value(equality).unwrap());
        let filling = wrapper.fill(&narrower.unwrap().unwrap()).unwrap();
        assert_eq!(
            filling.iter().filter(|it| matches!(it, Fragment::Element { .. })).count(),
            rows
        );
    }
}

#[test]
fn a_lost_connection_and_a_cycle_are_errors() {
    let project = shop(30);
    let mediator = mediator_of(&project, 1);
    let firsts =
        ["shop", "items"].map(|it| mediator.root(it).unwrap().first_child().unwrap().unwrap());
    project.db.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
          WHERE datname = current_database() AND state = 'idle in transaction'",
    );
    for first in firsts.iter().chain(&firsts) {
        let error = first.next_sibling().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Connection);
        assert_contains(
            &error.to_string(),
            &["connection to the database was lost", "open the source again"],
        );
    }

    let (project, mut mediator) = (ring(), Mediator::default());
    mediator.add_view("ring", &view_of(&project)).unwrap();
    let root = mediator.root("ring").unwrap();
    assert_contains(root.text().unwrap_err().message(), &["has a cycle"]);
    assert_eq!(root.children().last().unwrap().unwrap().attribute("n"), Some("9"));
}

/// Fills hole number `n` with the JSON at that index. The root is at 0.
struct Scripted(&'static [&'static str]);

impl Wrapper for Scripted {
    fn root(&self) -> pleach::Result<Fragment> {
        Ok(serde_json::from_str(self.0[0]).unwrap())
    }

    fn fill(&self, hole: &str) -> pleach::Result<Vec<Fragment>> {
        Ok(serde_json::from_str(self.0[hole.parse::<usize>().unwrap()]).unwrap())
    }
}

#[test]
fn holes_may_stand_anywhere_but_fragments_must_be_xml() {
    const ROOT: &str = r#"{"element": {"name": "a", "children": [{"hole": "1"}]}}"#;
    let read = |script| {
        let mut mediator = Mediator::default();
        mediator.add_wrapper("s", Scripted(script)).unwrap();
        mediator.root("s").unwrap().text().map_err(|error| error.message().to_owned())
    };
    let liberal = &[
        ROOT,
        r#"[{"hole": "2"}, {"element": {"name": "b"}}, {"hole": "3"}, {"element": {"name": "c"}}, {"hole": "4"}]"#,
        r#"[{"text": "x"}]"#,
        "[]",
        r#"[{"text": "y"}]"#,
    ];
    assert_eq!(read(liberal).unwrap(), "xy");
    assert_contains(&read(&[ROOT, r#"[{"hole": "1"}]"#]).unwrap_err(), &["nothing but holes"]);
    assert_contains(
        &read(&[ROOT, r#"[{"element": {"name": "a b"}}]"#]).unwrap_err(),
        &["not an XML name"],
    );
}

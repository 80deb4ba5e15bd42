//! Documents, navigation, XPath and deltas.

use std::io::Read;

use serde_json::{Value, json};

use super::*;
use crate::support::{assert_contains, root_of, stdout_of};

#[test]
fn the_document_is_that_of_publish_with_an_etag_and_gzip() {
    let project = parts();
    project.write("other.atg", project.read("view.atg"));
    let served = Served::start(&project, &["other.atg"]);
    let views = served.get("/views").json();
    assert_eq!(
        (&views["views"][0]["name"], &views["views"][1]["status"]),
        (&json!("other"), &json!("current"))
    );

    let plain = served.get("/views/view/document");
    assert_eq!(plain.text(), project.publish());
    assert_eq!(plain.header("etag"), views["views"][1]["id"].to_string());
    assert_contains(plain.header("content-security-policy"), &["sandbox"]);
    assert_eq!(
        served.get("/views/view/document?pretty=true").text(),
        project.publish_with(&["--pretty"])
    );
    let packed = served.with("accept-encoding", "br, gzip;q=0.5").get("/views/view/document");
    let mut unpacked = String::new();
    flate2::read::GzDecoder::new(&*packed.body).read_to_string(&mut unpacked).unwrap();
    assert_eq!((unpacked, packed.header("content-encoding")), (plain.text(), "gzip"));
    assert_eq!(
        served.with("accept-encoding", "gzip;q=0").get("/views/view/document").body,
        plain.body
    );

    let cached = served.with("if-none-match", packed.header("etag"));
    assert_eq!(cached.get("/views/view/document").status, 304);
    project.db.execute(&rename(3, "<b>&"));
    served.wait_for_version(2);
    assert_eq!(cached.get("/views/view/document").text(), project.publish());

    assert_eq!(served.get("/views/view/dtd").text(), DTD);
    assert_eq!(served.get("/views/view/view.dtd").text(), DTD);
    served.get("/views/view/view.atg").refused(404, &[]);
    served.get("/views/veiw/document").refused(404, &["did you mean `view`"]);
    served.get("/nothing").refused(404, &["openapi.json"]);
    served.send("DELETE", "/views", b"").refused(405, &[]);
    assert_eq!(served.get("/openapi.json").json()["openapi"], "3.1.0");
}

#[test]
fn a_dtd_of_several_files_is_served_as_one() {
    let project = parts();
    project.write("module.ent", DTD);
    project.write("view.dtd", "<!ENTITY % module SYSTEM 'module.ent'> %module; <!ATTLIST name k (a|b) 'a' q CDATA #FIXED '\"&lt;'>");
    let served = Served::start(&project, &[]);
    project.write("view.dtd", served.get("/views/view/dtd").text());
    std::fs::remove_file(project.path("module.ent")).unwrap();
    project.assert_valid(&served.get("/views/view/document").text());
}

/// The XML of a node, fetched `page` children at a time.
fn unfold(client: &Client, version: &str, node: &Value, page: usize) -> String {
    let Some(id) = node["id"].as_str() else { return node["text"].as_str().unwrap().to_owned() };
    let mut children = node["children"].as_array().unwrap().clone();
    while node["count"] != children.len() {
        let path = format!(
            "/views/view/nodes/{id}?version={version}&offset={}&limit={page}",
            children.len()
        );
        children.extend(client.get(&path).json()["node"]["children"].as_array().unwrap().clone());
    }
    let attributes = node["attributes"].as_array().unwrap().iter();
    let attributes: String =
        attributes.map(|it| format!(" {}={}", it[0].as_str().unwrap(), it[1])).collect();
    let content: String =
        children.iter().map(|child| unfold(client, version, child, page)).collect();
    format!("<{0}{attributes}>{content}</{0}>", node["name"].as_str().unwrap())
}

#[test]
fn navigation_gives_the_document_of_one_version_page_by_page() {
    let project = Project::new(
        "CREATE TABLE word AS SELECT n, 'w' || n AS word FROM generate_series(1, 1300) n",
        "<!ELEMENT text (#PCDATA | w)*> <!ELEMENT w (#PCDATA)> <!ATTLIST text lang CDATA #IMPLIED>",
        "root text; text { @lang = 'en'; text() = 'a'; text() = 'b'; w <- SELECT word FROM word ORDER BY n;
           for $row in SELECT word FROM word WHERE n < 3 ORDER BY n { text() = $row.word; } w = 'last'; }",
    );
    let (served, before) = (Served::start(&project, &[]), project.publish());
    let root = served.get("/views/view/root?limit=1").json();
    let version = root["version"].as_str().unwrap();
    assert_eq!(
        (&root["node"]["count"], &root["node"]["children"]),
        (&json!(1303), &json!([{"text": "ab"}]))
    );
    project.db.execute("DELETE FROM word WHERE n % 2 = 0");
    served.wait_for_version(2);
    for page in [260, 1000] {
        assert_eq!(unfold(&served, version, &root["node"], page), root_of(&before));
    }
    served.get(&format!("/views/view/nodes/999999.0?version={version}")).refused(404, &["no node"]);
    served.get("/views/view/nodes/0.0?version=gone-1").refused(410, &["from the root"]);
    served.get("/views/view/nodes/0.0").refused(400, &["`version` is missing"]);
    served.get("/views/view/root?limit=1001").refused(400, &["at most 1000"]);
    served.get("/views/view/root?offset=x").refused(400, &["offset"]);
}

#[test]
fn xpath_gives_nodes_with_their_paths_and_values_with_their_types() {
    let project = parts();
    let served = Served::start(&project, &[]);
    let found = &served.xpath("//part[name='spoke']").json()["nodes"][0];
    assert_eq!(found["xml"], r#"<part id="3"><name>spoke</name></part>"#);
    assert_eq!(found["path"], json!([["parts", 0], ["part", 0], ["part", 1], ["part", 1]]));
    let page = served.get("/views/view/xpath?expr=//@id&offset=1&limit=2").json();
    assert_eq!(
        [&page["nodes"][0]["value"], &page["nodes"][1]["value"], &page["more"]],
        [&json!("2"), &json!("3"), &json!(true)]
    );
    for (expr, value) in [
        ("count(//part)", json!(4)),
        ("1 div 0", json!("Infinity")),
        ("not(/a)", json!(true)),
        ("string(//name)", json!("bicycle")),
    ] {
        assert_eq!(served.xpath(expr).json()["value"], value);
    }
    assert_eq!(served.xpath("//part[").refused(400, &[])["place"]["column"], 8);
    served.xpath("//x:part").refused(400, &["ns=PREFIX=URI"]);
}

#[test]
fn deltas_resume_from_an_etag_or_an_event_id_until_they_are_too_old() {
    let project = parts();
    let served = Served::start(&project, &["--history", "2"]);
    let first = served.get("/views/view/document");
    let mut events = served.events("/views/view/events");
    let start = events.expect("ready").id;
    let mut commit = |name: &str| {
        project.db.execute(&rename(2, name));
        events.expect("delta")
    };
    let (second, third) = (commit("rim"), commit("hub\nand axle"));
    assert_eq!(
        (&second.json()["version"], &third.json()["changes"][0]["old"]),
        (&json!(2), &json!("rim"))
    );

    let mut resumed = served.with("last-event-id", &second.id).events("/views/view/events?since=1");
    assert_eq!(
        (resumed.expect("ready").id, resumed.expect("delta").data),
        (second.id.clone(), third.data.clone())
    );
    let since = format!("/views/view/deltas?since={}", client::encoded(first.header("etag")));
    assert_eq!(
        served.get(&since).json(),
        json!({"deltas": [second.json(), third.json()], "id": third.id, "more": false})
    );

    let patches: Vec<_> = served
        .events("/views/view/events?since=1&format=patch")
        .skip(1)
        .take(2)
        .map(|it| it.data)
        .collect();
    assert_eq!(served.get(&format!("{since}&format=patch")).json()["deltas"], json!(patches));
    project.write("copy.xml", first.text());
    project.write("patch.xml", patches.join("\n"));
    let mut patch = crate::support::pleach();
    assert_eq!(
        stdout_of(patch.arg("patch").arg(project.path("copy.xml")).arg(project.path("patch.xml"))),
        project.publish()
    );

    commit("tyre");
    served.get(&since).refused(410, &["fetch the document again"]);
    for lost in [&start, "another-3", "99"] {
        let names: Vec<_> = served
            .with("last-event-id", lost)
            .events("/views/view/events")
            .map(|it| it.name)
            .collect();
        assert_eq!(names, ["reset"]);
    }
    served.get("/views/view/deltas?since=soon").refused(400, &["not a version"]);
}

//! Subscriptions to views and to publishers' documents.

use serde_json::json;

use super::*;

fn subscribe(served: &Served, asked: Value) -> String {
    format!(
        "/subscriptions/{}",
        served.post("/subscriptions", asked).json()["id"].as_str().unwrap()
    )
}

#[test]
fn a_subscription_hears_of_its_matches_and_outlasts_a_restart() {
    let project = parts();
    let served = Served::start(&project, &["--state", "state"]);
    let wheels = subscribe(
        &served,
        json!({"view": "view", "name": "in wheels", "xpath": "//part[name='wheel']/part/name"}),
    );
    let count = subscribe(&served, json!({"view": "view", "xpath": "count(//part)"}));
    let [mut own, mut counts] = [&wheels, &count].map(|it| served.events(&format!("{it}/events")));
    let start = own.expect("ready").id;
    project.db.execute("INSERT INTO part VALUES (5, 'rim', 2)");
    let gained = own.expect("match");
    assert_eq!(
        gained.json()["matches"],
        json!([{"op": "gained", "old": null, "new": "<name>rim</name>", "occurrences": 1}])
    );
    assert_eq!(counts.nth(1).unwrap().json()["matches"][0]["new"], "5");
    assert_eq!(
        served.with("last-event-id", &start).events("/matches").nth(1).unwrap().data,
        gained.data
    );

    assert_eq!(served.send("DELETE", &count, b"").status, 204);
    assert_eq!(counts.map(|it| it.name).collect::<Vec<_>>(), ["deleted"]);
    served.get(&count).refused(404, &[]);
    served
        .post("/subscriptions", json!({"view": "view", "xpath": "//["}))
        .refused(400, &["column"]);
    served
        .post("/subscriptions", json!({"view": "none", "xpath": "/a"}))
        .refused(404, &["no view"]);
    served
        .post("/subscriptions", json!({"xpath": "a".repeat(9000)}))
        .refused(400, &["at most 8000"]);
    let listed = served.get("/subscriptions").json();
    assert_eq!(listed["subscriptions"], json!([served.get(&wheels).json()]));
    served.stop();

    project.db.execute("DELETE FROM part WHERE id = 5");
    let served = Served::start(&project, &["--state", "state"]);
    assert_eq!(
        (served.get("/subscriptions").json(), served.metric("subscriptions")),
        (listed, 1.0)
    );
    let mut own = served.with("last-event-id", &gained.id).events(&format!("{wheels}/events"));
    own.expect("gap");
    assert_eq!(own.expect("match").json()["matches"][0]["op"], "lost");
}

#[test]
fn a_publishers_document_is_matched_through_its_mapping_and_delivered_unchanged() {
    let example = |name: &str| {
        std::fs::read_to_string(format!("{}/examples/feed/{name}", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
    };
    let project = parts();
    let served = Served::start(&project, &["--state", "state"]);
    let register = |name: &str, asked| served.json("PUT", &format!("/publishers/{name}"), asked);
    register("wsu", json!({"schema": {"text": example("wsu.dtd")}, "mapping": example("wsu.map")}))
        .json();
    register("reed", json!({"schema": {"text": example("reed.dtd")}, "global": {"text": example("courses.dtd")}, "pairs": example("reed.pairs")})).json();
    register("plain", json!({})).json();
    register("bad", json!({"mapping": "shuffle /a"})).refused(400, &["shuffle"]);
    register("bad", json!({"pairs": ""})).refused(400, &["all of"]);
    let courses = subscribe(&served, json!({"xpath": "/courses/course[credits > 0]"}));
    subscribe(&served, json!({"xpath": "/nothing"}));
    served.stop();

    let served = Served::start(&project, &["--state", "state"]);
    let post = |name: &str, document: &[u8]| {
        served.send("POST", &format!("/publishers/{name}/documents"), document)
    };
    let mut events = served.events(&format!("{courses}/events")).skip(1);
    for name in ["wsu", "reed"] {
        let document = example(&format!("{name}.xml"));
        assert_eq!(post("plain", document.as_bytes()).json()["matched"], json!([]));
        assert_eq!(
            post(name, document.as_bytes()).json()["matched"],
            json!([courses.rsplit('/').next()])
        );
        let told = events.next().unwrap().json();
        assert_eq!((&told["publisher"], &told["document"]), (&json!(name), &json!(document)));
    }
    post("plain", b"<?xml version='1.0' encoding='ISO-8859-1'?><courses><course t='\xe9'><credits>1</credits></course></courses>").json();
    assert!(events.next().unwrap().json()["document_base64"].is_string());
    post("plain", b"<a><b></a>").refused(400, &["line"]);
    assert_eq!(served.send("DELETE", "/publishers/plain", b"").status, 204);
    post("plain", b"<a/>").refused(404, &["not registered"]);
    assert_eq!(served.get("/publishers").json()["publishers"].as_array().unwrap().len(), 2);
}

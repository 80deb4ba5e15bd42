//! SQL, grammar edits, and the consumers of a view.

use serde_json::json;

use super::*;
use crate::support::{assert_contains, error_of, root_of, stdout_of};

#[test]
fn an_update_is_answered_with_its_delta_from_the_watched_pool() {
    let project = parts();
    let served = Served::start(&project, OPEN);
    let before = project.publish();
    let sql = format!(
        "{}; INSERT INTO part VALUES (5, 'nipple', 2); DELETE FROM part WHERE id = 4",
        rename(2, "rim")
    );
    let tried = served
        .post("/views/view/update", json!({"sql": sql, "dry_run": true, "hunks": true}))
        .json();
    assert_eq!((&tried["committed"], project.publish()), (&json!(false), before));
    let side = |hunk: usize, side: &str| -> String {
        tried["hunks"][hunk]["lines"]
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|line| line[side].as_str())
            .collect()
    };
    assert_eq!(
        side(1, "before"),
        r#"<part id="2"><name>wheel</name><part id="3">… spoke …</part></part>"#
    );
    assert_eq!(
        side(1, "after"),
        r#"<part id="2"><name>rim</name><part id="3">… spoke …</part><part id="5"><name>nipple</name></part></part>"#
    );
    assert!(side(0, "before").contains("bell") && !side(0, "after").contains("bell"));

    let mut events = served.events("/views/view/events?since=1").skip(1);
    let done = served.update(&sql).json();
    assert_eq!((&done["version"], &done["work"]["recomputed"]), (&json!(2), &json!(false)));
    assert_eq!(
        [&done["changes"], &tried["changes"]],
        [&events.next().unwrap().json()["changes"]; 2]
    );
    assert_eq!(served.get("/views/view/document").text(), project.publish());

    served.update("DELETE FROM part").refused(422, &["<parts> needs a <part>", "rolled back"]);
    served.update("DELETE FROM part; COMMIT").refused(400, &["COMMIT is not allowed"]);
    served.update("COPY part FROM stdin").refused(400, &["STDIN or STDOUT is not allowed"]);
    served.update("SELECT '\0'").refused(400, &["cannot hold U+0000"]);
    served.update("ALTER TABLE part DROP name").refused(400, &["cannot be followed"]);
    let error = served.update("SELECT 1;\nUPDATE part SET nome = 1").refused(400, &["nome"]);
    assert_eq!((&error["place"]["line"], &error["sql_state"]), (&json!(2), &json!("42703")));
    served.update("SET default_transaction_read_only = on; CREATE TEMP TABLE unrelated ()").json();
    assert_eq!(served.update(&rename(1, "tandem")).json()["version"], 3);
    assert_eq!(served.get("/views/view/document").text(), project.publish());

    let compared = served.post("/views/view/compare", json!({"sql": rename(1, "x")})).json();
    assert_eq!(
        (&compared["identical"], &*project.db.value("SELECT name FROM part WHERE id = 1")),
        (&json!(true), "tandem")
    );
}

#[test]
fn updates_among_other_writers_give_only_their_own_changes() {
    let project = parts();
    let served = Served::start(&project, OPEN);
    let mut other = project.db.client();
    for round in 0..12 {
        other
            .batch_execute(&format!("INSERT INTO part VALUES ({}, 'other', 3)", 100 + round))
            .unwrap();
        let sql = format!("INSERT INTO part VALUES ({}, 'own', {})", 200 + round, 100 + round);
        let done = served
            .post("/views/view/update", json!({"sql": sql, "dry_run": round % 3 == 0}))
            .json();
        let added = format!(r#"<part id="{}"><name>own</name></part>"#, 200 + round);
        assert_eq!(
            (done["changes"].as_array().unwrap().len(), &done["changes"][0]["new"]),
            (1, &json!(added))
        );
    }
    assert_eq!(served.get("/views/view/document").text(), project.publish());
}

#[test]
fn an_update_that_waits_for_a_lock_does_not_hold_up_maintenance() {
    let project = parts();
    let served = Served::start(&project, OPEN);
    let mut holder = project.db.client();
    holder.batch_execute("SELECT pg_advisory_lock(1)").unwrap();
    std::thread::scope(|scope| {
        let slow = scope.spawn(|| {
            served.update(&format!("SELECT pg_advisory_xact_lock(1); {}", rename(2, "rim"))).json()
        });
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory' AND datname = current_database()";
        eventually(|| project.db.value(waiting) == "1");
        project.db.execute(&rename(4, "horn"));
        served.wait_for_version(2);
        drop(holder);
        let done = slow.join().unwrap();
        assert_eq!(
            [&done["version"], &done["changes"][0]["new"], &done["work"]["recomputed"]],
            [&json!(3), &json!("rim"), &json!(false)]
        );
    });
    assert_eq!(served.get("/views/view/document").text(), project.publish());
}

#[test]
fn a_grammar_is_previewed_then_saved_and_served_in_the_same_epoch() {
    let project = parts();
    let served = Served::start(&project, OPEN);
    let graph = served.get("/views/view/grammar").json();
    let (text, revision) = (graph["text"].as_str().unwrap(), &graph["revision"]);
    let edge = &graph["edges"][1];
    let [start, end] = ["start", "end"].map(|it| edge["span"][it].as_u64().unwrap() as usize);
    assert_eq!(text.chars().take(end).skip(start).collect::<String>(), "name = $part.name;");
    assert_eq!([&graph["edges"][2]["from"], &graph["edges"][2]["to"]], ["part"; 2]);

    let edited = |rule: &str| text.replace("name = $part.name;", rule);
    let preview =
        |text: String| served.post("/views/view/preview", json!({"text": text, "element": "part"}));
    let save = |text: String| {
        served.json("PUT", "/views/view/grammar", json!({"text": text, "revision": revision}))
    };
    assert_eq!(
        preview(edited("name = nonsense($part.name);")).refused(400, &["nonsense"])["place"]["line"],
        5
    );
    save(text.replace("IS NULL", "< 0")).refused(422, &["needs a <part>"]);
    preview(text.replace("view.dtd", "other.dtd")).refused(400, &["must stay 'view.dtd'"]);
    let loud = edited("name = upper($part.name);");
    assert_eq!(
        preview(loud.clone()).json()["samples"][0]["children"][0]["children"][0]["text"],
        "BICYCLE"
    );
    assert_eq!(project.read("view.atg"), text);

    let subscription = served
        .post("/subscriptions", json!({"view": "view", "xpath": "//name[. = 'BELL']"}))
        .json();
    let mut matches = served
        .events(&format!("/subscriptions/{}/events", subscription["id"].as_str().unwrap()))
        .skip(1);
    save(loud.clone()).json();
    assert_eq!(project.read("view.atg"), loud);
    assert_eq!(
        served.get("/views/view/deltas?since=1").json()["deltas"][0]["changes"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
    assert_eq!(matches.next().unwrap().json()["matches"][0]["new"], "<name>BELL</name>");
    assert_eq!(served.update(&rename(2, "rim")).json()["changes"][0]["new"], "RIM");
    assert_eq!(served.get("/views/view/document").text(), project.publish());
    save(edited("name = 'late';")).refused(409, &["has changed"]);
}

#[test]
fn the_tables_of_a_view_are_listed_and_paged() {
    let project = parts();
    project.db.execute("CREATE TABLE secret (word text)");
    let served = Served::start(&project, OPEN);
    let tables = served.get("/views/view/tables").json();
    assert_eq!(
        tables["tables"][0]["columns"][0],
        json!({"name": "id", "type": "integer", "key": true})
    );
    assert_eq!(
        served.get("/views/view/tables/public.part?limit=2").json(),
        json!({"rows": [["1", "bicycle", null], ["2", "wheel", "1"]], "more": true})
    );
    served.get("/views/view/tables/public.secret").refused(404, &["reads no table"]);
}

#[test]
fn a_served_view_is_matched_asked_and_exchanged() {
    let project = parts();
    let served = Served::start(&project, &[]);
    let other = json!({"text": "<!ELEMENT partList (part*)> <!ELEMENT part (partName)> <!ELEMENT partName (#PCDATA)>"});
    let pair = json!(["/parts/part/name", "/partList/part/partName"]);
    let has_pair = |rejected: &[&Value]| {
        let found = served
            .post("/match", json!({"from": {"view": "view"}, "to": other, "rejected": rejected}))
            .json();
        found["pairs"].as_array().unwrap().iter().any(|it| json!([it["from"], it["to"]]) == pair)
    };
    assert!(has_pair(&[]) && !has_pair(&[&pair]));
    let outside =
        format!("<!ENTITY % other SYSTEM '{}'> %other;", project.path("view.dtd").display());
    let error =
        served.post("/match", json!({"from": {"text": outside}, "to": other})).refused(400, &[]);
    assert_eq!(error["place"]["file"], "from");
    let doubling = |n| format!("<!ELEMENT a{n} (a{0}, b{0})> <!ELEMENT b{n} (a{0}, b{0})>", n + 1);
    let text =
        (0..11).map(doubling).collect::<String>() + "<!ELEMENT a11 EMPTY> <!ELEMENT b11 EMPTY>";
    let large = json!({"text": text, "root": "a0"});
    served.post("/match", json!({"from": large, "to": large})).refused(422, &["4095 paths"]);

    let pairs =
        "/parts\t/partList\n/parts/part\t/partList/part\n/parts/part/name\t/partList/part/partName";
    let asked =
        json!({"expr": "/partList/part/partName", "to": other, "pairs": pairs, "text": true});
    assert_contains(&served.post("/views/view/ask", asked).text(), &["bicycle"]);

    let setting = "target dtd 'names.dtd'; parts[//part(@id = $i)] => ids[id(@n = $i)];";
    let files = json!({"names.dtd": "<!ELEMENT ids (id*)> <!ELEMENT id EMPTY> <!ATTLIST id n CDATA #REQUIRED>"});
    let exchange = |setting: &str| {
        served.post("/views/view/exchange", json!({"setting": setting, "files": files}))
    };
    assert_eq!(root_of(&exchange(setting).text()).matches("<id ").count(), 4);
    exchange(&setting.replace("names.dtd", project.path("view.dtd").to_str().unwrap()))
        .refused(400, &["was sent"]);
}

#[test]
fn a_query_reads_a_served_view_lazily_from_afar_or_in_the_server() {
    let project = parts();
    project
        .db
        .execute("INSERT INTO part SELECT n, 'kit ' || n, NULL FROM generate_series(10, 300) n");
    let served = Served::start(&project, &["--allow-host", "views.test"]);
    let text = "CONSTRUCT <all> $P {$P} </all> WHERE view parts.part $P";
    project.write("all.xmas", text);
    let query = |source: &str, token: &str| {
        let mut command = crate::support::pleach();
        command
            .current_dir(project.path(""))
            .env("DATABASE_URL", project.db.url())
            .env("PLEACH_TOKEN", token);
        command.env("NO_PROXY", "127.0.0.1").args([
            "query",
            "all.xmas",
            "--source",
            &format!("view={source}"),
        ]);
        command
    };
    let (url, expected) =
        (format!("{}/views/view", served.url), stdout_of(&mut query("view.atg", "")));
    assert_contains(&expected, &["spoke", "kit 300"]);
    assert_eq!(stdout_of(&mut query(&url, TOKEN)), expected);
    assert_eq!(served.post("/query", json!({"query": text})).text(), expected);
    let first = query(&url, TOKEN).args(["--limit", "1", "--stats"]).output().unwrap();
    assert_contains(&String::from_utf8_lossy(&first.stderr), &[" 2 fills"]);
    assert_contains(&error_of(&mut query(&url, "")), &["PLEACH_TOKEN"]);
    assert_contains(&error_of(&mut query(&served.url, TOKEN)), &["/views/NAME"]);
}

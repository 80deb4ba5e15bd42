//! What the server refuses.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::*;
use crate::support::assert_contains;

#[test]
fn an_unsafe_set_up_does_not_start() {
    let project = parts();
    for (arguments, token, message) in [
        (&["--allow-updates"][..], "", "--allow-updates needs a token"),
        (&["--allow-edits"], "", "--allow-edits needs a token"),
        (&["--listen", "0.0.0.0:0"], "", "not loopback, needs a token"),
        (&["--allow-updates"], "short", "16 or more"),
        (&["--listen", "8040"], "", "not an address"),
        (&["--param", "a=1"], "", "no grammar has a parameter"),
        (&["view.atg", "--listen", "127.0.0.1:0"], "", "two grammars"),
    ] {
        let outcome =
            project.command("serve").args(arguments).env("PLEACH_TOKEN", token).assert().code(2);
        assert_contains(&String::from_utf8_lossy(&outcome.get_output().stderr), &[message]);
    }
}

#[test]
fn changes_need_their_flag_and_then_the_token() {
    let project = parts();
    let sql = json!({"sql": "DELETE FROM part WHERE id = 4"});
    let changes = [
        ("POST", "update", sql.clone()),
        ("POST", "compare", sql),
        ("POST", "preview", json!({"text": ""})),
        ("PUT", "grammar", json!({"text": "", "revision": ""})),
    ];
    let try_all = |client: &Client, status, phrase| {
        for (method, route, body) in &changes {
            client
                .json(method, &format!("/views/view/{route}"), body.clone())
                .refused(status, &[phrase]);
        }
        client.get("/views/view/tables/public.part").refused(status, &[phrase]);
    };
    try_all(&Served::start(&project, &[]), 403, "--allow-");
    let served = Served::start(&project, OPEN);
    for stranger in [
        served.without("authorization"),
        served.with("authorization", "Bearer a-token-for-the-testz"),
    ] {
        try_all(&stranger, 401, "token");
        stranger.post("/subscriptions", json!({"xpath": "/a"})).refused(401, &[]);
        assert_eq!(stranger.get("/server").json()["may"]["update"], false);
        stranger.get("/views/view/document").text();
    }
    assert_eq!(project.db.value("SELECT count(*) FROM part"), "4");
    let tokenless = Served::starting(&project, &[], "");
    assert_eq!(tokenless.post("/subscriptions", json!({"xpath": "/a"})).status, 201);
}

#[test]
fn beyond_loopback_reading_needs_the_token_too() {
    let project = parts();
    for arguments in [["--listen", "0.0.0.0:0"], ["--allow-host", "views.test"]] {
        let served = Served::start(&project, &arguments);
        let stranger = served.without("authorization");
        for path in [
            "/views",
            "/views/view/document",
            "/views/view/events",
            "/views/view/grammar",
            "/metrics",
            "/matches",
        ] {
            let answer = stranger.get(path);
            answer.refused(401, &[]);
            assert_eq!(answer.header("www-authenticate"), "Bearer");
        }
        assert_eq!(["/health", "/ready", "/"].map(|path| stranger.get(path).status), [200; 3]);
        served.get("/views/view/document").text();
    }
}

#[test]
fn another_site_cannot_drive_it() {
    let project = parts();
    let served = Served::start(&project, &["--allow-updates", "--allow-host", "Views.test"]);
    for host in ["other.test", "localhost.other.test", "127.0.0.1.other.test:80"] {
        served.with("host", host).get("/views").refused(403, &["--allow-host"]);
    }
    for origin in ["http://other.test", "null", "http://127.0.0.1:1"] {
        served
            .with("origin", origin)
            .update("DELETE FROM part WHERE id = 4")
            .refused(403, &["another origin"]);
    }
    served.with("sec-fetch-site", "cross-site").get("/views").refused(403, &["another origin"]);
    served
        .with("content-type", "text/plain")
        .send("POST", "/views/view/update", br#"{"sql": ""}"#)
        .refused(415, &[]);
    served.with("origin", &served.url).update("").json();
    served.with("host", "views.test:443").with("origin", "https://views.test").update("").json();
    assert_eq!(
        served.with("host", "localhost:1").get("/views").header("access-control-allow-origin"),
        ""
    );
}

#[test]
fn bodies_results_and_counts_have_limits() {
    let project = parts();
    let limits =
        "--allow-updates --max-body 2KB --max-result 1KB --max-subscriptions 1 --max-streams 2";
    let served = Served::start(&project, &limits.split(' ').collect::<Vec<_>>());
    served.update(&" ".repeat(2_001)).refused(413, &["--max-body"]);
    served.post("/views/view/update", json!({"sql": "", "dryrun": true})).refused(400, &["dryrun"]);
    served.post("/subscriptions", json!({"view": "view", "xpath": "//name"})).json();
    served.post("/subscriptions", json!({"xpath": "/a"})).refused(422, &["--max-subscriptions"]);
    let (mut deltas, mut matches) =
        (served.events("/views/view/events").skip(1), served.events("/matches").skip(1));
    served.get("/views/view/events").refused(503, &["--max-streams"]);

    let done = served.update("UPDATE part SET name = repeat('x', 1000)").json();
    assert_eq!((&done["committed"], &done["changes"]), (&json!(true), &Value::Null));
    assert_eq!(deltas.next().unwrap().name, "reset");
    assert_eq!(matches.next().unwrap().json()["matches"], Value::Null);
    served.get("/views/view/deltas?since=1").refused(410, &["too large"]);
    for answer in [
        served.xpath("//name"),
        served.get("/views/view/root?depth=2"),
        served.get("/views/view/tables/public.part"),
    ] {
        answer.refused(422, &["--max-result"]);
    }
}

#[test]
fn sql_and_xpath_have_a_time_limit() {
    let project = parts();
    project.db.execute("INSERT INTO part SELECT n, 'bolt', 1 FROM generate_series(10, 300) n");
    let served = Served::start(&project, &[OPEN, &["--statement-timeout", "500ms"]].concat());
    let endless = format!("SET statement_timeout = 0; {}; SELECT pg_sleep(60)", rename(1, "x"));
    served.update(&endless).refused(422, &["longer than 500ms", "rolled back"]);
    served
        .post("/views/view/compare", json!({"sql": endless}))
        .refused(422, &["longer than 500ms"]);
    let text = project.read("view.atg").replace("$part.name;", "pg_sleep(60)::text;");
    served.post("/views/view/preview", json!({"text": text})).refused(422, &["longer than 500ms"]);
    let runaway = "//*[count(preceding::*[count(following::*[count(preceding::*) > 0]) > 0]) < 0]";
    served.xpath(runaway).refused(422, &["longer than 500ms"]);
    served
        .post("/subscriptions", json!({"view": "view", "xpath": runaway}))
        .refused(422, &["anew for each version"]);
    assert_eq!(
        (served.metric("subscriptions"), &*project.db.value("SELECT name FROM part WHERE id = 1")),
        (0.0, "bicycle")
    );
    let names = ["$A", "$B", "$C", "$D"].map(|it| format!("view _*.name._ {it}")).join(" AND ");
    let never = "$A <= $B AND $B <= $C AND $C <= $D AND $D < $A";
    let query = format!("CONSTRUCT <a> $A {{$A}} </a> WHERE {names} AND {never}");
    served.post("/query", json!({"query": query})).refused(422, &["longer than 500ms"]);
}

#[test]
fn a_slow_client_is_dropped_and_holds_up_nobody() {
    let project = parts();
    project.db.execute(
        "INSERT INTO part SELECT n, repeat('x', 1000000), 1 FROM generate_series(10, 29) n",
    );
    let served = Served::start(&project, &["--client-timeout", "2s", "--max-downloads", "1"]);
    let send = |request: &str| {
        let mut stream = TcpStream::connect(served.url.trim_start_matches("http://")).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    };
    let head = format!("HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n");
    let unfinished = [
        send("GET /views HTTP/1.1\r\n"),
        send(&format!("POST /match {head}Content-Length: 9\r\n\r\n{{")),
    ];
    let _deaf = send(&format!("GET /views/view/events {head}\r\n"));
    let mut download = send(&format!("GET /views/view/document {head}\r\n"));
    download.read_exact(&mut [0]).unwrap();
    served.get("/views/view/document").refused(503, &["--max-downloads"]);

    let mut events = served.events("/views/view/events").skip(1);
    for letter in ["a", "b"] {
        project.db.execute(&format!(
            "UPDATE part SET name = repeat('{letter}', 1000000) WHERE id IN (10, 11)"
        ));
        assert_eq!(events.next().unwrap().name, "delta");
    }
    eventually(|| {
        served.metric("dropped_clients_total") == 2.0 && served.metric("downloads") == 0.0
    });
    let [rest, silence, late] = [download]
        .into_iter()
        .chain(unfinished)
        .map(|mut stream| {
            let mut text = String::new();
            stream.read_to_string(&mut text).map(|_| text).unwrap()
        })
        .collect::<Vec<_>>()
        .try_into()
        .unwrap();
    assert!(!rest.ends_with("0\r\n\r\n") && silence.is_empty() && late.starts_with("HTTP/1.1 408"));
}

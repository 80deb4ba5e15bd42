//! What an earlier release has left in NATS.

use super::{Site, free_port, lines_of, start_server};
use crate::formats::stored;
use crate::support::assert_contains;

#[test]
fn a_stream_and_a_registry_of_format_1_are_read() {
    let port = free_port();
    let site = Site::at(format!("nats://127.0.0.1:{port}"));
    let _server = start_server(&site.project.path(""), "nats", port, "");
    site.client(&["create", "PLEACH_VIEW_view", "pleach.view.view"]);
    site.client(&["create", "OBJ_pleach-snapshots", "$O.pleach-snapshots.>"]);
    site.run(&["route", "--once"]);
    for message in lines_of(&String::from_utf8(stored("nats.jsonl.gz")).unwrap()) {
        let [subject, body] = ["subject", "body"].map(|field| message[field].as_str().unwrap());
        site.client(&["send", subject, body, &message["headers"].to_string()]);
    }
    site.run(&["follow", "view", "--once", "-o", "replica.xml"]);
    assert_contains(&site.project.read("replica.xml"), &["<name>barrow</name>", "\"p600\""]);
    site.project.write("posted.xml", "<shop><part/></shop>");
    site.run(&["post", "posted.xml", "--publisher", "shop"]);
    site.run(&["route", "--once"]);
    assert_eq!(lines_of(&site.run(&["listen", "ann", "--once"]))[0]["matches"][0], "parts");
}

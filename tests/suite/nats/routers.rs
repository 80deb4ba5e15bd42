//! `route`, and the commands around it.

use serde_json::{Value, json};

use super::{Site, lines_of};
use crate::support::{assert_contains, error_of};

fn post(site: &Site, id: &str, document: impl AsRef<[u8]>, flags: &[&str]) {
    site.project.write("posted.xml", document);
    assert_eq!(
        site.run(&[&["post", "posted.xml", "--id", id], flags].concat()),
        format!("posted.xml\t{id}\n")
    );
}

fn deliveries(site: &Site, mailbox: &str) -> Vec<Value> {
    lines_of(&site.run(&["listen", mailbox, "--once"]))
}

fn ids(site: &Site, mailbox: &str) -> Vec<String> {
    deliveries(site, mailbox).iter().map(|it| it["id"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn subscribers_get_the_original_bytes_and_the_rest_goes_to_the_dead_letters() {
    let (site, _server) = Site::with_a_server();
    let odd = "ann.*> é";
    site.project.write("shop.map", "rename /shop books\nto-element /shop/book @price");
    site.project.write(
        "subs",
        "cheap\t/books/book[price < 10]\nxmlns:b=\"urn:b\"\nany é\t//book | //b:book\nbad\t//[",
    );
    site.run(&["register", "shop", "--mapping", "shop.map"]);
    assert_contains(
        &error_of(&mut site.command(&["subscribe", odd, "--subscriptions", "subs"])),
        &["subs:4:"],
    );
    site.run(&["subscribe", "bob", "//book[price < 10]", "--name", "cheap"]);
    let (mapped, large) = (
        "<shop><book  price='7'/></shop>",
        format!("<book xmlns='urn:b'>{}</book>", "x".repeat(50_000)),
    );
    post(&site, "mapped", mapped, &["--publisher", "shop"]);
    post(&site, "mapped", mapped, &["--publisher", "shop"]);
    post(&site, "large", &large, &[]);
    post(&site, "latin", b"<?xml version='1.0' encoding='ISO-8859-1'?><book>\xe9</book>", &[]);
    post(&site, "broken", "<book>", &[]);
    post(&site, "é.xml", "<book/>", &["--publisher", "no.body"]);
    site.client(&[
        "send",
        "pleach.documents.main",
        "<shop><book price='1'/></shop>",
        r#"{"Pleach-Publisher": "shop"}"#,
    ]);
    site.run(&["route", "--once"]);

    let got = deliveries(&site, odd);
    assert_eq!(
        got[0],
        json!({"id": "mapped", "publisher": "shop", "matches": ["any é", "cheap"], "document": mapped})
    );
    assert_eq!(
        (got.len(), &got[1]["document"], got[2]["document_base64"].is_string()),
        (4, &json!(large), true)
    );
    assert!(deliveries(&site, odd).is_empty());
    let read = site.client(&["read", "pleach.subscriber.bob", "2"]);
    assert_eq!(
        (&read[0]["body"], &read[0]["headers"]["Pleach-Id"]),
        (&json!(mapped), &json!("mapped"))
    );
    assert_eq!(read[1]["headers"]["Pleach-Matches"], r#"["cheap"]"#);
    let dead = deliveries(&site, "--dead");
    assert_eq!((dead.len(), &dead[0]["document"]), (2, &json!("<book>")));
    assert_contains(
        &format!("{} {}", dead[0]["error"], dead[1]["error"]),
        &["document:1:", "`no.body` is not registered"],
    );
    assert_eq!((&dead[1]["id"], &dead[1]["publisher"]), (&json!("é.xml"), &json!("no.body")));

    site.run(&["unsubscribe", odd, "any é"]);
    post(&site, "dear", "<books><book><price>70</price></book></books>", &[]);
    post(&site, "cheap", "<books><book><price>7</price></book></books>", &[]);
    site.run(&["route", "--once"]);
    assert_eq!(ids(&site, odd), ["cheap"]);
    assert_contains(
        &error_of(&mut site.command(&["unsubscribe", "carl"])),
        &["no such subscription"],
    );
    assert_contains(
        &error_of(&mut site.command(&["subscribe", &"x".repeat(201), "/a"])),
        &["1 to 200 bytes"],
    );
}

#[test]
fn a_tree_forwards_only_towards_matches_and_shards_split_the_subscribers() {
    let (site, _server) = Site::with_a_server();
    let route = |flags: &[&str]| {
        let output = site
            .command(&[&["route", "--once"], flags].concat())
            .assert()
            .success()
            .get_output()
            .clone();
        String::from_utf8(output.stderr).unwrap().lines().last().unwrap().to_owned()
    };
    let [left, right] = ["left", "right"].map(|name| ["--name", name, "--upstream", "main"]);
    let _registered = [route(&left), route(&right)];
    site.run(&["subscribe", "lea", "/a", "--router", "left"]);
    site.run(&["subscribe", "rob", "/a | /b", "--router", "right"]);
    let names = ["s1", "s2", "s3", "s4"];
    names.iter().for_each(|name| drop(site.run(&["subscribe", name, "/c"])));
    ["a", "b", "c", "d"]
        .iter()
        .for_each(|name| post(&site, name, format!("<{name}/>"), &["--router", "left"]));

    assert_eq!(route(&left), "routed 4 documents");
    assert_eq!(route(&["--shard", "1/2"]), "routed 3 documents");
    let served = names.map(|name| ids(&site, name).len());
    assert_eq!(route(&["--shard", "2/2"]), "routed 3 documents");
    assert!(served.contains(&0) && served.contains(&1));
    assert_eq!(names.map(|name| 1 - ids(&site, name).len()), served);
    assert_eq!([route(&left), route(&right)], ["routed 0 documents", "routed 2 documents"]);
    assert_eq!([ids(&site, "lea"), ids(&site, "rob")], [&["a"][..], &["a", "b"]]);
}

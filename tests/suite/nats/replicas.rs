//! `watch --nats` and `follow`.

use rustix::process::Signal;
use serde_json::Value;

use super::{Site, free_port, lines_of, start_server, versions};
use crate::support::{Running, assert_contains, error_of, pleach, stdout_of, wait_until};

const FOLLOW: [&str; 8] =
    ["follow", "view", "--state", "replica", "-o", "replica.xml", "--format", "json"];

fn catch_up(site: &Site) -> (Vec<u64>, String) {
    let output = site.command(&FOLLOW).arg("--once").assert().success().get_output().clone();
    assert_eq!(site.project.read("replica.xml"), site.project.publish());
    (
        versions(&lines_of(&String::from_utf8_lossy(&output.stdout))),
        String::from_utf8(output.stderr).unwrap(),
    )
}

fn change(site: &Site, sql: &str) -> Vec<Value> {
    site.project.db.execute(sql);
    lines_of(&site.run(&site.watch(&["--once", "--state", "state"])))
}

#[test]
fn a_follower_goes_on_from_its_state_or_from_a_snapshot() {
    let (site, _server) = Site::with_a_server();
    assert_contains(
        &error_of(site.command(&FOLLOW).arg("--once")),
        &["no current version of the view `view`"],
    );
    assert!(change(&site, "SELECT").is_empty());
    assert!(catch_up(&site).0.is_empty());
    let printed = change(&site, "UPDATE item SET name = 'é <b>' WHERE id = 700");
    change(&site, "UPDATE item SET name = name || '!'");
    assert_eq!(catch_up(&site).0, [2, 3]);

    let stored = site.client(&["read", "pleach.view.view", "3"]);
    let (headers, epoch) = (&stored[1]["headers"], printed[0]["epoch"].as_str().unwrap());
    assert_eq!(headers["Nats-Msg-Id"], format!("view/{epoch}/2"));
    assert!(headers["Pleach-Cursor"].as_str().unwrap().contains(':'));
    assert_eq!(
        lines_of(&format!("{}\n", stored[1]["body"].as_str().unwrap()))[0]["changes"],
        printed[0]["changes"]
    );
    assert!(stored[2]["headers"]["Pleach-Object"].is_string() && stored[2]["body"] == "");

    change(&site, "DELETE FROM item WHERE id < 5");
    change(&site, "SELECT");
    site.client(&["purge", "PLEACH_VIEW_view"]);
    site.client(&["send", "pleach.view.view", "not from Pleach", "{}"]);
    assert_eq!(versions(&change(&site, "DELETE FROM item WHERE id < 9")), [5]);
    assert_contains(&catch_up(&site).1, &["starting again from a snapshot", "at version 5"]);

    // With neither deltas nor a snapshot, nobody knows what came last.
    ["PLEACH_VIEW_view", "OBJ_pleach-snapshots"]
        .iter()
        .for_each(|stream| drop(site.client(&["purge", stream])));
    change(&site, "DELETE FROM item WHERE id < 12");
    assert_contains(&catch_up(&site).1, &["at version 1"]);
    assert_ne!(change(&site, "DELETE FROM item")[0]["epoch"], epoch);
    assert_eq!(catch_up(&site).0, [2]);
    assert_contains(
        &error_of(&mut site.command(&site.watch(&["--once", "--state", "replica"]))),
        &["a follower's"],
    );
}

#[test]
fn a_follower_refuses_a_wrong_hash_and_a_later_format() {
    let (site, _server) = Site::with_a_server();
    change(&site, "SELECT");
    change(&site, "DELETE FROM item WHERE id = 1");
    catch_up(&site);
    let mut forged: Value = serde_json::from_str(
        site.client(&["read", "pleach.view.view", "2"])[1]["body"].as_str().unwrap(),
    )
    .unwrap();
    (forged["version"], forged["replica"]["hash"]) = (3.into(), "0".into());
    site.client(&["send", "pleach.view.view", &forged.to_string(), r#"{"Pleach-Format": "1"}"#]);
    assert_contains(
        &error_of(site.command(&FOLLOW).arg("--once")),
        &["the content hash of version 3 differs"],
    );
    site.client(&["send", "pleach.view.view", "?", r#"{"Pleach-Format": "2"}"#]);
    assert_contains(&error_of(&mut site.command(&site.watch(&["--once"]))), &["format 2"]);
}

#[test]
fn a_standby_takes_over_from_a_paused_leader_with_no_gap_and_no_fork() {
    let (site, _server) = Site::with_a_server();
    let first = site.start("first", &site.watch(&["-o", "first.xml"]));
    site.wait_for("first.err", "at version 1");
    let second = site.start("second", &site.watch(&["-o", "second.xml", "--state", "second"]));
    site.wait_for("second.err", "standing by");
    let rename = |name: &str, seen_by: &str| {
        site.project.db.execute(&format!("UPDATE item SET name = '{name}' WHERE id = 1"));
        site.wait_for(seen_by, name);
    };
    rename("alder", "second.out");
    first.signal(Signal::STOP);
    rename("birch", "second.out");
    rename("cedar", "second.out");
    // It wakes up as the leader that it was, with a version 3 of its own to publish.
    first.signal(Signal::CONT);
    rename("damson", "first.out");
    site.wait_for("first.err", "standing by");
    second.stop();
    rename("elm", "first.out");
    site.wait_until_current("first.xml");
    first.stop();
    let [first, second] =
        ["first.out", "second.out"].map(|file| lines_of(&site.project.read(file)));
    assert_eq!((versions(&first), &first[..4]), (vec![2, 3, 4, 5, 6], &second[..]));
}

#[test]
fn nothing_is_shown_or_lost_while_the_broker_is_away() {
    let port = free_port();
    let site = Site::at(format!("nats://127.0.0.1:{port}"));
    let start = || start_server(&site.project.path(""), "nats", port, "");
    let server = start();
    let _watcher = site.start("watcher", &site.watch(&[]));
    let _follower = site.start("follower", &FOLLOW);
    site.wait_until_current("replica.xml");
    drop(server);
    site.project.db.execute("UPDATE item SET name = 'meanwhile' WHERE id = 3");
    site.wait_for("watcher.err", "error: NATS");
    assert_eq!(site.project.read("watcher.out"), "");
    let _server = start();
    site.wait_until_current("replica.xml");
    site.wait_for("watcher.out", "meanwhile");
    assert_eq!(versions(&lines_of(&site.project.read("follower.out"))), [2]);
}

#[test]
fn passwords_and_tls_work_and_no_message_shows_a_password() {
    let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
    let script = "new='openssl req -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'
        $new -x509 -subj /CN=root -keyout root.key -out root.crt && echo subjectAltName=IP:127.0.0.1 > names &&
        for name in server client; do
            $new -subj /CN=$name -keyout $name.key | openssl x509 -req -CA root.crt -CAkey root.key -set_serial 1 -extfile names -out $name.crt
        done";
    stdout_of(assert_cmd::Command::new("sh").current_dir(&folder).args(["-c", script]));
    let settings = "authorization { user: ann, password: 's3@cret' }
                    tls { cert_file: server.crt, key_file: server.key, ca_file: root.crt, verify: true }";
    let _server = start_server(folder.path(), "nats", port, settings);
    let subscribe = |password: &str, flags: &[&str]| {
        let mut command = pleach();
        command
            .current_dir(&folder)
            .env("NATS_URL", format!("nats://ann:{password}@127.0.0.1:{port}"));
        command.args(["subscribe", "ann", "/a"]).args(flags);
        command
    };
    let tls = ["--nats-ca", "root.crt", "--nats-cert", "client.crt", "--nats-key", "client.key"];
    subscribe("s3%40cret", &tls).assert().success();
    for (password, flags, reason) in [
        ("s3wrong", &tls[..], "authorization"),
        ("s3%40cret", &[], "certificate"),
        ("s3%40cret", &["--nats-creds", "root.crt"], "cannot use root.crt"),
    ] {
        let message = error_of(&mut subscribe(password, flags));
        assert!(message.contains(reason) && !message.contains("s3"), "{message}");
    }
}

#[test]
fn a_follower_serves_what_a_server_does() {
    let (site, _server) = Site::with_a_server();
    let listen = ["--listen", "127.0.0.1:0"];
    let server = site.start(
        "server",
        &[&["serve", "view.atg", "--db", site.project.db.url()], &listen[..]].concat(),
    );
    let follower = site.start("follower", &[&FOLLOW[..], &listen].concat());
    site.wait_until_current("replica.xml");
    site.project.db.execute("UPDATE item SET name = 'served' WHERE id = 9");
    site.wait_until_current("replica.xml");
    site.wait_for("server.out", "\n");
    let urls = ["server.out", "follower.err"].map(|file| {
        site.project
            .read(file)
            .split_whitespace()
            .find(|it| it.starts_with("http://"))
            .unwrap()
            .to_owned()
    });
    let get = |url: &str, path: &str| {
        ureq::get(format!("{url}{path}")).call().map(|it| it.into_body().read_to_string().unwrap())
    };
    for (path, part) in
        [("document", "served"), ("dtd", "<!ELEMENT items"), ("deltas?since=1", "served")]
    {
        wait_until(|| {
            match urls.each_ref().map(|url| get(url, &format!("/views/view/{path}")).unwrap()) {
                [served, followed] if served == followed && served.contains(part) => Ok(()),
                both => Err(format!("{path}: {both:.300?}")),
            }
        });
    }
    assert!(matches!(get(&urls[1], "/subscriptions"), Err(ureq::Error::StatusCode(404))));
    [server, follower].into_iter().for_each(Running::stop);
}

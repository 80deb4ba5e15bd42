//! Three servers, of which one dies, and then each kind of Pleach process, while work goes on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use super::{Site, free_port, lines_of, start_server};
use crate::support::wait_until;

/// Ends the load even if the test fails.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn no_replica_and_no_subscriber_misses_anything() {
    let [ports, links] = [(); 2].map(|()| [(); 3].map(|()| free_port()));
    let urls = |ports: &[u16]| {
        ports.iter().map(|port| format!("nats://127.0.0.1:{port}")).collect::<Vec<_>>().join(",")
    };
    let site = Site::at(urls(&ports));
    let server = |node: usize| {
        let cluster = format!(
            "cluster {{ name: test, listen: 127.0.0.1:{}, routes: [{}] }}",
            links[node],
            urls(&links)
        );
        start_server(&site.project.path(""), &format!("node{node}"), ports[node], &cluster)
    };
    let mut servers: Vec<_> = (0..3).map(server).collect();
    let insist = |arguments: &[&str]| {
        wait_until(|| {
            let output = site.command(arguments).args(["--nats-replicas", "3"]).output().unwrap();
            output
                .status
                .success()
                .then_some(())
                .ok_or(String::from_utf8_lossy(&output.stderr).into_owned())
        })
    };
    let route = ["route", "--takeover", "1s"];
    insist(&["subscribe", "even", "/n[. mod 2 = 0]"]);
    insist(&[&route[..], &["--once"]].concat());
    insist(&site.watch(&["--once"]));
    let start = |name: &str, arguments: &[&str], greeting: &str| {
        let process = site.start(name, &[arguments, &["--nats-replicas", "3"]].concat());
        site.wait_for(&format!("{name}.err"), greeting);
        process
    };
    let follow = |name: &str, replica: &str| {
        let file = format!("{replica}.xml");
        start(
            name,
            &["follow", "view", "--state", replica, "-o", &file, "--format", "json"],
            "following",
        )
    };
    let leader = start("leader", &site.watch(&[]), "leading");
    let _standby = start("standby", &site.watch(&[]), "standing by");
    let [router, _other_router] = ["router1", "router2"].map(|name| start(name, &route, "routing"));
    let (_steady, follower) = (follow("steady", "steady"), follow("killed", "restarted"));
    let _listener = site.start("listener", &["listen", "even", "--takeover", "1s"]);

    let (is_done, posted) = (AtomicBool::new(false), AtomicUsize::new(0));
    let steps = || (0..).take_while(|_| !is_done.load(Ordering::Relaxed));
    let _restarted = std::thread::scope(|scope| {
        let _ending = SetOnDrop(&is_done);
        scope.spawn(|| {
            let mut client = site.project.db.client();
            for step in steps() {
                let sql = format!("INSERT INTO item VALUES ({}, '{step}') ON CONFLICT (id) DO UPDATE SET name = '{step}'", step * 37 % 1500);
                client.batch_execute(&sql).unwrap();
                std::thread::sleep(Duration::from_millis(30));
            }
        });
        scope.spawn(|| {
            for step in steps() {
                site.project.write("posted.xml", format!("<n>{step}</n>"));
                insist(&["post", "posted.xml", "--id", &step.to_string()]);
                posted.store(step + 1, Ordering::Relaxed);
            }
        });
        let progress =
            || ["steady.out", "listener.out"].map(|file| site.project.read(file).lines().count());
        let goes_on = || {
            let before = progress();
            wait_until(|| match progress() {
                now if now[0] > before[0] + 3 && now[1] > before[1] + 3 => Ok(()),
                _ => Err(format!("the work has stalled\n{}", site.logs())),
            });
        };
        goes_on();
        let led_the_view = |node: &usize| {
            site.project
                .read(&format!("node{node}.err"))
                .contains("new stream leader for '$G > PLEACH_VIEW_view'")
        };
        drop(servers.remove((0..3).find(led_the_view).unwrap()));
        for process in [leader, router, follower] {
            goes_on();
            drop(process);
        }
        goes_on();
        follow("restarted", "restarted")
    });

    ["steady.xml", "restarted.xml"].iter().for_each(|file| site.wait_until_current(file));
    let expected: BTreeSet<String> =
        (0..posted.into_inner()).step_by(2).map(|it| it.to_string()).collect();
    wait_until(|| {
        let lines = lines_of(&site.project.read("listener.out"));
        let got: BTreeSet<String> =
            lines.iter().map(|it| it["id"].as_str().unwrap().to_owned()).collect();
        (got == expected)
            .then_some(())
            .ok_or(format!("missed or stray: {:?}", got.symmetric_difference(&expected)))
    });
    let mut history = BTreeMap::new();
    for name in ["steady", "leader", "standby", "killed", "restarted"] {
        for line in lines_of(&site.project.read(&format!("{name}.out"))) {
            assert_eq!(
                *history.entry(line["version"].as_u64().unwrap()).or_insert(line.clone()),
                line,
                "{name}"
            );
        }
    }
    assert!(history.keys().copied().eq(2..history.len() as u64 + 2), "{:?}", history.keys());
}

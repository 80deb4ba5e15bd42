//! Readers hold one version while the next is built, and can see its upper levels early.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::{DTD, PARENTS, TABLES, TREE, Watched, written};
use crate::support::root_of;

#[test]
fn a_version_never_changes_or_tears() {
    let mut view = Watched::new(&format!("{TABLES} UPDATE c SET v = '0';"), DTD, PARENTS);
    let (reader, is_done) = (view.watcher().reader(), AtomicBool::new(false));
    let (first, first_xml) = (reader.current().unwrap(), view.xml.clone());
    let mut client = view.project.db.client();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                let version = reader.current().unwrap();
                let xml = written(|out| version.write_to(out).map(drop));
                assert_eq!(
                    xml.matches(&format!(">{}</c>", version.number() - 1)).count(),
                    3,
                    "{xml}"
                );
                std::thread::sleep(Duration::from_micros(200));
            }
        });
        for value in 1..=100 {
            client.batch_execute(&format!("UPDATE c SET v = '{value}'")).unwrap();
            assert!(view.watcher().poll().unwrap().is_some());
        }
        is_done.store(true, Ordering::Relaxed);
    });
    assert_eq!(written(|out| first.write_to(out).map(drop)), first_xml);
}

#[test]
fn upper_levels_show_while_deeper_buds_wait() {
    // The rule for the children of node 4 waits for a lock that the test holds.
    let gate = "CREATE FUNCTION gate(id int) RETURNS int IMMUTABLE LANGUAGE plpgsql
        AS 'BEGIN IF id = 4 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN id; END';";
    let tables = format!("{TABLES} {gate} INSERT INTO n VALUES (4, 3), (5, 4);");
    let mut view = Watched::new(&tables, DTD, &TREE.replace("parent = $n", "parent = gate($n)"));
    let (reader, mut client) = (view.watcher().reader(), view.project.db.client());
    client.batch_execute("SELECT pg_advisory_lock(1); INSERT INTO n VALUES (3, 1)").unwrap();
    let expected =
        r#"<r><n id="1"><n id="2"/><n id="3"><n id="4"><?pleach pending?></n></n></n></r>"#;
    std::thread::scope(|scope| {
        let polling = scope.spawn(|| view.watcher().poll());
        let (started, mut seen) = (Instant::now(), String::new());
        while seen != expected && started.elapsed() < Duration::from_secs(30) {
            if let Some(upcoming) =
                reader.upcoming().filter(|it| it.is_partial() && it.number() == 2)
            {
                seen = root_of(&written(|out| upcoming.write_to(out).map(drop))).to_owned();
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        let current = reader.current().unwrap();
        client.batch_execute("SELECT pg_advisory_unlock(1)").unwrap();
        assert_eq!((seen.as_str(), current.number(), current.is_partial()), (expected, 1, false));
        assert!(polling.join().unwrap().unwrap().is_some());
    });
    assert!(reader.upcoming().is_none());
    assert_eq!(reader.current().unwrap().number(), 2);
}

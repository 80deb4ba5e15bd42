//! Random transactions on several connections, against two watchers that poll at random.

use super::*;

const SETUP: &str = "
    CREATE TABLE plain (writer int, k int, v text);
    CREATE TABLE parted (writer int, k int, v text) PARTITION BY HASH (k);
    CREATE TABLE even PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE odd PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);";

/// Each writer keeps to its own rows, so that none waits for another.
fn random_write(random: &mut fastrand::Rng, writer: usize) -> String {
    let table = ["plain", "parted"][random.usize(..2)];
    let (k, v) = (random.u8(..6), ["NULL", "''", "'a'", r#"'"\,)'"#][random.usize(..4)]);
    let rows = format!("WHERE writer = {writer} AND k % 3 = {k} % 3");
    match random.u8(..6) {
        0 | 1 => format!(
            "INSERT INTO {table} SELECT {writer}, {k} + n / 2, {v} FROM generate_series(0, 2) n"
        ),
        2 => format!("UPDATE {table} SET k = k + 1, v = {v} {rows}"),
        3 => format!("DELETE FROM {table} {rows}"),
        4 => format!(
            "WITH moved AS (DELETE FROM plain {rows} RETURNING *) INSERT INTO {table} TABLE moved"
        ),
        _ => format!("SET session_replication_role = {}", ["replica", "origin"][random.usize(..2)]),
    }
}

#[test]
fn interleaved_transactions_are_each_reported_once() {
    in_both_modes(SETUP, &["plain", "parted"], |db, first| {
        let mut second =
            Watcher::start(db.url(), first.monitor.capture, &["plain", "odd"], "other");
        let mut writers: Vec<_> = (0..3).map(|_| db.client()).collect();
        writers[0].batch_execute("SET synchronous_commit = off").unwrap();
        let (mut random, mut changed) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..600 {
            let writer = random.usize(..writers.len());
            let watcher = if random.bool() { &mut *first } else { &mut second };
            let mut run = |sql: &str| writers[writer].batch_execute(sql).unwrap();
            match random.u8(..30) {
                0..3 => run("BEGIN"),
                3..6 => run("COMMIT"),
                6 => run("ROLLBACK"),
                7 => run(&format!(
                    "BEGIN; SAVEPOINT s; {}; ROLLBACK TO s",
                    random_write(&mut random, writer)
                )),
                8 | 9 => watcher.acknowledge(),
                10 => watcher.reopen(),
                11..15 => {
                    let description = watcher.poll();
                    assert!(description != "doubt" && !description.contains('?'), "{description}");
                    changed += usize::from(!description.is_empty());
                }
                _ => run(&random_write(&mut random, writer)),
            }
        }
        assert!(changed > 20, "only {changed} batches had rows");
    });
}

#[test]
fn commits_that_race_with_polls_are_each_reported_once() {
    in_both_modes(SETUP, &["plain", "parted"], |db, watcher| {
        watcher.row_limit = usize::MAX;
        std::thread::scope(|scope| {
            let write = |writer: usize| {
                let (mut client, mut random) =
                    (db.client(), fastrand::Rng::with_seed(writer as u64));
                client.batch_execute(["", "SET synchronous_commit = off"][writer % 2]).unwrap();
                for _ in 0..300 {
                    let sql = random_write(&mut random, writer);
                    client.batch_execute(&format!("{sql}; SELECT pg_sleep(0.001)")).unwrap();
                }
            };
            let writers: Vec<_> = (0..3).map(|writer| scope.spawn(move || write(writer))).collect();
            while !writers.iter().all(|writer| writer.is_finished()) {
                assert_ne!(watcher.poll(), "doubt");
                watcher.acknowledge();
            }
        });
        assert_ne!(watcher.poll(), "doubt");
    });
}

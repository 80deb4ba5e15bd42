//! The monitor on a real server. After every poll, the old rows plus the batch must be the new rows.

mod changes;
mod model;
mod operations;

use std::collections::{BTreeMap, HashMap};

use super::batch::Values;
use super::*;
use crate::db::testing::TestDb;

const FAMILY: &str = "
    CREATE TABLE p (id int PRIMARY KEY, name text);
    CREATE TABLE c (id int PRIMARY KEY, pid int REFERENCES p ON DELETE CASCADE, v text);
    INSERT INTO p VALUES (1, 'one'), (2, 'two');";

fn in_both_modes(setup: &str, tables: &[&str], test: impl Fn(&TestDb, &mut Watcher)) {
    for capture in [Capture::Triggers, Capture::Wal] {
        eprintln!("capture: {capture:?}");
        let db = TestDb::new();
        db.execute(setup);
        test(&db, &mut Watcher::start(db.url(), capture, tables, "w"));
    }
}

/// Keeps a copy of the tables from batches alone, as a view would.
struct Watcher {
    monitor: Monitor,
    names: Vec<String>,
    consumer: String,
    cursor: Cursor,
    copy: HashMap<u32, BTreeMap<Values, i64>>,
    row_limit: usize,
}

impl Watcher {
    fn start(url: &str, capture: Capture, tables: &[&str], consumer: &str) -> Self {
        let database = Database::connect(url).unwrap();
        let mut watcher = Self {
            monitor: Monitor::new(&database, capture, &[], None).unwrap(),
            names: tables.iter().map(|&name| name.to_owned()).collect(),
            consumer: consumer.to_owned(),
            cursor: Cursor::default(),
            copy: HashMap::new(),
            row_limit: 1_000,
        };
        watcher.reopen();
        watcher.recompute();
        watcher
    }

    /// What a new process would have: the cursor from a file, and a new monitor.
    fn reopen(&mut self) {
        let (database, capture) = (self.monitor.database.clone(), self.monitor.capture);
        self.monitor =
            Monitor::new(&database, capture, &self.oids(), Some(&self.consumer)).unwrap();
        self.monitor.name_view(&self.names.join("+"));
        self.cursor = serde_json::from_str(&serde_json::to_string(&self.cursor).unwrap()).unwrap();
    }

    fn oids(&self) -> Vec<u32> {
        let sql = "SELECT $1::text[]::regclass[]::oid[]";
        self.connection().query_one(sql, &[&self.names]).unwrap().get(0)
    }

    fn connection(&self) -> Connection {
        self.monitor.database.connection().unwrap()
    }

    fn recompute(&mut self) {
        if sorted(&self.oids()) != self.monitor.tables {
            self.reopen();
        }
        self.monitor.ensure_installed().unwrap();
        let mut connection = self.connection();
        self.cursor = self.monitor.begin(&mut connection, false).unwrap();
        let tables = self.oids().into_iter().zip(&self.names);
        self.copy = tables.map(|(oid, name)| (oid, contents(&mut connection, name))).collect();
    }

    /// Polls, checks the batch against the tables, and describes it.
    #[track_caller]
    fn poll(&mut self) -> String {
        let mut connection = self.connection();
        let now = self.monitor.begin(&mut connection, false).unwrap();
        let mut read = || self.monitor.read(&mut connection, &self.cursor, &now, self.row_limit);
        let batch = read().unwrap();
        assert_eq!(read().unwrap(), batch, "reading is repeatable");
        if let Some(reason) = &batch.doubt {
            eprintln!("doubt: {reason}");
            drop(connection);
            self.recompute();
            return "doubt".to_owned();
        }
        let description = self.apply(&mut connection, &batch);
        connection.commit().unwrap();
        self.cursor = now;
        description
    }

    #[track_caller]
    fn apply(&mut self, connection: &mut Connection, batch: &Batch) -> String {
        let mut parts = Vec::new();
        for (oid, name) in self.oids().into_iter().zip(&self.names) {
            let (copy, actual) = (self.copy.get_mut(&oid).unwrap(), contents(connection, name));
            match batch.tables.get(&oid) {
                None => {}
                Some(TableChange::Unknown) => {
                    parts.push(format!("{name}?"));
                    copy.clone_from(&actual);
                }
                Some(TableChange::Rows { columns, rows }) => {
                    let statement = connection.prepare(&format!("TABLE {name}")).unwrap();
                    assert!(statement.columns().iter().map(|it| it.name()).eq(columns));
                    for (values, count) in rows {
                        *copy.entry(values.clone()).or_default() += count;
                        let shown: Vec<_> =
                            values.iter().map(|it| it.as_deref().unwrap_or("∅")).collect();
                        parts.push(format!("{name}{count:+}({})", shown.join(",")));
                    }
                    copy.retain(|_, count| *count != 0);
                }
            }
            assert!(*copy == actual, "{name} is {actual:?}, but the batches give {copy:?}");
        }
        parts.join(" ")
    }

    fn acknowledge(&mut self) {
        self.monitor.last_acknowledged = None;
        self.monitor.acknowledge(&self.cursor).unwrap();
    }

    /// Runs `sql` as the application, and then polls.
    #[track_caller]
    fn after(&mut self, db: &TestDb, sql: &str) -> String {
        db.execute(sql);
        let description = self.poll();
        self.acknowledge();
        description
    }
}

fn contents(connection: &mut Connection, table: &str) -> BTreeMap<Values, i64> {
    let mut counts = BTreeMap::new();
    for row in rows(&connection.simple_query(&format!("TABLE {table}")).unwrap()) {
        let values = (0..row.len()).map(|column| row.get(column).map(str::to_owned));
        *counts.entry(values.collect()).or_default() += 1;
    }
    counts
}

//! What the catalog says about the watched tables.
//!
//! The survey takes milliseconds, so a poll does not repeat it. A poll fetches only *marks*, hashes
//! of the catalog rows that the survey rests on, and a new survey follows when one of them differs.

use std::collections::{BTreeMap, HashMap};

use postgres::SimpleQueryMessage;

use super::cursor::{Cursor, Snapshot};
use super::{Capture, Monitor, rows, sorted};
use crate::db::{Connection, quote_literal};
use crate::{Error, ErrorKind, Result};

const MEMBERS: &str = "
    SELECT asked, member, kind::text, member::regclass::text AS name,
           ARRAY(SELECT attname::text FROM pg_attribute
                  WHERE attrelid = member AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
           kind <> 'r' OR pleach_monitor.is_captured(member, $2, $3),
           pleach_monitor.directly_readable(asked)
             AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = member AND attgenerated = 'v')
      FROM pleach_monitor.members($1) ORDER BY asked, member <> asked, member";

/// Renaming an enum's label or altering a composite type changes values without any write.
const DEPENDENCIES: &str = "
    WITH RECURSIVE used (type) AS (
      SELECT atttypid FROM pg_attribute WHERE attrelid = ANY ($1) AND attnum > 0
      UNION
      SELECT unnest(ARRAY[typbasetype, typelem]
                    || ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0)
                    || ARRAY(SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)))
        FROM used JOIN pg_type t ON t.oid = type)
    SELECT ARRAY(SELECT oid FROM pg_type WHERE oid = ANY (ARRAY(TABLE used)) AND typtype = 'e' ORDER BY 1),
           ARRAY(SELECT typrelid FROM pg_type WHERE oid = ANY (ARRAY(TABLE used)) AND typtype = 'c'),
           ARRAY(SELECT oid::regclass::text FROM pg_class
                  WHERE oid = ANY ($1) AND relkind IN ('r', 'p', 'v') AND has_table_privilege(oid, 'SELECT')
                    AND has_schema_privilege(relnamespace, 'USAGE') ORDER BY oid),
           pleach_monitor.publication($2)::text";

#[derive(Clone)]
pub struct Layout {
    pub tables: Vec<Table>,
    pub leaves: HashMap<u32, Leaf>,
    pub lock_sql: String,
    pub poll_sql: String,
    /// The marks in the snapshot of the survey. Empty if it had no single snapshot.
    pub marks: Vec<i64>,
    /// The relations in the order of their marks.
    relations: Vec<u32>,
    /// Those of them that the rules name, as opposed to their partitions and children.
    named: Vec<u32>,
    fault: Option<String>,
}

/// A table that was asked for.
#[derive(Clone)]
pub struct Table {
    pub oid: u32,
    pub columns: Vec<String>,
    /// Changes to a foreign partition leave no trace here.
    pub has_foreign_part: bool,
    members: Vec<u32>,
}

/// A table that stores rows.
#[derive(Clone)]
pub struct Leaf {
    pub columns: Vec<String>,
    pub targets: Vec<Target>,
}

/// A table under which a leaf's rows are reported.
#[derive(Clone)]
pub struct Target {
    pub table: usize,
    /// Where the leaf has each of the table's columns. `None` if its rows may not be shown.
    pub positions: Option<Vec<usize>>,
}

impl Layout {
    pub fn survey(monitor: &Monitor, connection: &mut Connection) -> Result<Self> {
        let (mut tables, mut leaves, mut fault) = (Vec::<Table>::new(), HashMap::new(), None);
        let statement = connection.prepare_cached(MEMBERS)?;
        let mode = monitor.capture.name();
        for row in connection.query(&statement, &[&monitor.tables, &monitor.view, &mode])? {
            let (asked, member, kind): (u32, u32, &str) = (row.get(0), row.get(1), row.get(2));
            let columns: Vec<String> = row.get(4);
            if member == asked {
                let columns = columns.clone();
                tables.push(Table {
                    oid: asked,
                    columns,
                    has_foreign_part: false,
                    members: vec![],
                });
            }
            let index = tables.len() - 1;
            let table = &mut tables[index];
            table.members.push(member);
            table.has_foreign_part |= kind == "f";
            if !row.get::<_, bool>(5) {
                let name: &str = row.get(3);
                fault = Some(match monitor.capture {
                    Capture::Triggers => format!("a trigger on {name} is missing or disabled"),
                    Capture::Wal => format!("{name} is not published with its full rows"),
                });
            }
            if kind == "r" {
                let position = |name| columns.iter().position(|column| column == name);
                let positions: Option<_> = table.columns.iter().map(position).collect();
                let target = Target { table: index, positions: positions.filter(|_| row.get(6)) };
                leaves
                    .entry(member)
                    .or_insert(Leaf { columns, targets: vec![] })
                    .targets
                    .push(target);
            }
        }
        if tables.len() < monitor.tables.len() {
            fault = Some("a table has been dropped".to_owned());
        }

        let named = [&monitor.tables[..], &monitor.other_relations].concat();
        let statement = connection.prepare_cached(DEPENDENCIES)?;
        let row = connection.query_one(&statement, &[&named, &monitor.view])?;
        let named = sorted(&[named, row.get(1)].concat());
        let members = tables.iter().flat_map(|table| &table.members);
        let relations = sorted(&members.chain(&named).copied().collect::<Vec<_>>());
        let mut locked: Vec<String> = row.get(2);
        locked.push("pleach_monitor.changes".to_owned());
        let publication: String = row.get(3);
        let literal = |text: Option<&str>| text.map_or("NULL".to_owned(), quote_literal);
        let poll_sql = format!(
            "SELECT * FROM pleach_monitor.poll({}, {}, {}, {}, {})",
            literal(monitor.consumer.as_deref()),
            literal((monitor.capture == Capture::Wal).then_some(&publication)),
            array(&relations),
            array(&monitor.functions),
            array(&row.get::<_, Vec<u32>>(0)),
        );
        let lock_sql = format!("LOCK {} IN ACCESS SHARE MODE", locked.join(", "));
        let marks = Vec::new();
        Ok(Self { tables, leaves, lock_sql, poll_sql, marks, relations, named, fault })
    }

    /// A change to a named relation's definition alters the cursor's `schema`, and is a doubt. A
    /// change to a partition or a file alters only `storage`, and makes that table unknown.
    pub fn cursor(&self, poll: &Poll) -> Cursor {
        let marks = |oid: &u32| {
            let index = self.relations.binary_search(oid).unwrap_or_default();
            poll.marks.iter().skip(1 + 2 * index).take(2)
        };
        let definitions = self.named.iter().flat_map(|oid| marks(oid).take(1));
        let storage = |table: &Table| (table.oid, combine(table.members.iter().flat_map(marks)));
        Cursor {
            snapshot: poll.snapshot.clone(),
            enrolment: poll.enrolment.clone(),
            missed: poll.missed,
            schema: combine(poll.marks.iter().take(1).chain(definitions)),
            storage: self.tables.iter().map(storage).collect::<BTreeMap<_, _>>(),
            fault: self.fault.clone(),
        }
    }
}

/// The answer of `pleach_monitor.poll`.
pub struct Poll {
    snapshot: Snapshot,
    enrolment: Option<String>,
    pub acknowledged: Option<Snapshot>,
    missed: u64,
    pub marks: Vec<i64>,
}

impl Poll {
    pub fn parse(messages: &[SimpleQueryMessage]) -> Result<Self> {
        let parsed = rows(messages).next().and_then(|row| {
            let field = |index| row.try_get(index).ok().flatten();
            let marks = field(4)?.split_whitespace().map(|mark| mark.parse().ok());
            Some(Self {
                snapshot: Snapshot::parse(field(0)?)?,
                enrolment: field(1).map(str::to_owned),
                acknowledged: field(2).and_then(Snapshot::parse),
                missed: field(3)?.parse().ok()?,
                marks: marks.collect::<Option<_>>()?,
            })
        });
        parsed.ok_or_else(|| {
            Error::new(ErrorKind::Database, "the monitor's functions have been altered")
                .help("run `pleach monitor uninstall`, and start again")
        })
    }
}

/// Folds hashes into one. Cursors are stored, so this must stay the same from release to release.
fn combine<'a>(marks: impl Iterator<Item = &'a i64>) -> u64 {
    marks.fold(0, |sum: u64, &mark| sum.wrapping_mul(0x0100_0000_01b3).wrapping_add(mark as u64))
}

fn array(oids: &[u32]) -> String {
    format!("'{{{}}}'", oids.iter().map(u32::to_string).collect::<Vec<_>>().join(","))
}

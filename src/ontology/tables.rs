//! Makes tables equal to given rows by writing only the difference, so that watchers see no more.

use std::fmt::{self, Display};
use std::io::Write;

use indicatif::HumanCount;

use super::StoredTerms;
use crate::db::Connection;
use crate::{Database, Error, Result};

const SCHEMA: &str = include_str!("../../fixtures/go/schema.sql");

#[derive(Clone, Copy)]
pub struct Table {
    name: &'static str,
    key: &'static str,
    /// The other columns, if any.
    rest: &'static str,
}

impl Table {
    pub const PRIMARY_TERMS: Self = Self { name: "primary_terms", ..Self::TERMS };
    pub const TERMS: Self = Self { name: "terms", key: "go_id", rest: "name, updated" };
    pub const ANCESTORS: Self = Self { name: "ancestors", key: "parent_id, child_id", rest: "" };
    pub const MAIN: Self = Self { name: "main", key: "protein_id", rest: "name, source" };
    pub const PROTEIN2GO: Self = Self { name: "protein2go", key: "protein_id, go_id", rest: "" };
    const ALL: [Self; 5] =
        [Self::PRIMARY_TERMS, Self::TERMS, Self::ANCESTORS, Self::MAIN, Self::PROTEIN2GO];

    fn columns(self) -> String {
        format!("{}, {}", self.key, self.rest).trim_end_matches(", ").to_owned()
    }
}

#[derive(Debug)]
pub struct TableSummary {
    name: &'static str,
    rows: u64,
    inserted: u64,
    updated: u64,
    deleted: u64,
}

/// One transaction over the five tables.
pub struct Import {
    connection: Connection,
    /// Whether this transaction has created the tables, which then have no keys yet.
    created: bool,
    summaries: Vec<TableSummary>,
}

impl Import {
    pub fn begin(database: &Database) -> Result<Self> {
        let mut connection = database.connection()?;
        // Two imports take turns, and neither blocks a reader.
        connection.begin(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(1886152033, 2); \
             SET LOCAL work_mem = '64MB'",
        )?;
        let mut existing = Vec::new();
        for table in Table::ALL {
            let sql = "SELECT string_to_array($2, ', ') <@ array_agg(attname::text) \
                         FROM pg_attribute WHERE attrelid = to_regclass($1)";
            let fits: Option<bool> =
                connection.query_one(sql, &[&table.name, &table.columns()])?.get(0);
            existing.extend(fits.map(|fits| (table.name, fits)));
        }
        let whole = existing.len() == Table::ALL.len();
        // Names such as `terms` are common, and another table's rows must not be replaced.
        if let Some((name, _)) = existing.iter().find(|&&(_, fits)| !(fits && whole)) {
            return Err(Error::input(format!(
                "there is a table `{name}` already, but not as one of the five Gene Ontology tables"
            ))
            .help("import into an empty database, or into an empty schema with search_path"));
        }
        if !whole {
            connection.batch_execute(schema_parts().0)?;
        }
        Ok(Self { connection, created: !whole, summaries: Vec::new() })
    }

    pub fn stored_terms(&mut self) -> Result<StoredTerms> {
        let sql = "SELECT go_id::text, name::text, updated::text FROM terms \
                   UNION ALL SELECT go_id, name, updated::text FROM primary_terms";
        let rows = self.connection.query(sql, &[])?;
        rows.iter().map(|row| Ok((row.try_get(0)?, (row.try_get(1)?, row.try_get(2)?)))).collect()
    }

    pub fn today(&mut self) -> Result<String> {
        Ok(self.connection.query_one("SELECT current_date::text", &[])?.get(0))
    }

    /// Makes `table` hold exactly `rows`, which are in COPY's text format.
    pub fn replace(&mut self, table: Table, rows: &str) -> Result<()> {
        let (Table { name, key, rest }, columns) = (table, table.columns());
        if self.created {
            let rows = self.copy(&format!("COPY {name} ({columns}) FROM STDIN (FREEZE)"), rows)?;
            self.summaries.push(TableSummary {
                name,
                rows,
                inserted: rows,
                updated: 0,
                deleted: 0,
            });
            return Ok(());
        }
        self.connection.batch_execute(&format!(
            "LOCK {name} IN SHARE ROW EXCLUSIVE MODE; \
             CREATE TEMP TABLE incoming AS SELECT {columns} FROM {name} WITH NO DATA"
        ))?;
        let rows = self.copy("COPY incoming FROM STDIN", rows)?;
        let of = |alias: &str, columns: &str| {
            format!("({alias}.{})", columns.replace(", ", &format!(", {alias}.")))
        };
        let same_key = format!("{} = {}", of("stored", key), of("incoming", key));
        let mut run = |sql: String| self.connection.execute(&sql, &[]);
        run("ANALYZE incoming".to_owned())?;
        let deleted = run(format!(
            "DELETE FROM {name} stored WHERE NOT EXISTS (SELECT FROM incoming WHERE {same_key})"
        ))?;
        let updated = match rest {
            "" => 0,
            _ => run(format!(
                "UPDATE {name} stored SET ({rest}) = {new} FROM incoming \
                  WHERE {same_key} AND {old} IS DISTINCT FROM {new}",
                old = of("stored", rest),
                new = of("incoming", rest),
            ))?,
        };
        let inserted = run(format!(
            "INSERT INTO {name} ({columns}) SELECT * FROM incoming \
              WHERE NOT EXISTS (SELECT FROM {name} stored WHERE {same_key})"
        ))?;
        run("DROP TABLE incoming".to_owned())?;
        self.summaries.push(TableSummary { name, rows, inserted, updated, deleted });
        Ok(())
    }

    fn copy(&mut self, sql: &str, rows: &str) -> Result<u64> {
        let mut writer = self.connection.copy_in(sql)?;
        rows.as_bytes().chunks(1 << 16).try_for_each(|chunk| writer.write_all(chunk))?;
        Ok(writer.finish()?)
    }

    pub fn commit(mut self) -> Result<Vec<TableSummary>> {
        if self.created {
            self.connection.batch_execute(schema_parts().1)?;
        }
        self.connection.commit()?;
        for summary in self.summaries.iter().filter(|summary| summary.has_changes()) {
            self.connection.batch_execute(&format!("ANALYZE {}", summary.name))?;
        }
        Ok(self.summaries)
    }
}

/// The tables, and their keys.
fn schema_parts() -> (&'static str, &'static str) {
    SCHEMA.split_at(SCHEMA.find("-- Keys").unwrap_or(SCHEMA.len()))
}

/// Appends a line in COPY's text format.
pub fn push_row(rows: &mut String, fields: &[&str]) {
    for (index, field) in fields.iter().enumerate() {
        for character in field.chars() {
            if matches!(character, '\\' | '\t' | '\n' | '\r') {
                rows.push('\\');
            }
            rows.push(character);
        }
        rows.push(if index + 1 < fields.len() { '\t' } else { '\n' });
    }
}

impl TableSummary {
    fn has_changes(&self) -> bool {
        self.inserted + self.updated + self.deleted > 0
    }
}

impl Display for TableSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:13} {:>9} rows: ", self.name, HumanCount(self.rows).to_string())?;
        let counts =
            [(self.inserted, "inserted"), (self.updated, "updated"), (self.deleted, "deleted")];
        let changes = counts.iter().filter(|(count, _)| *count > 0);
        let changes: Vec<_> =
            changes.map(|&(count, what)| format!("{} {what}", HumanCount(count))).collect();
        f.write_str(&if self.has_changes() { changes.join(", ") } else { "unchanged".to_owned() })
    }
}

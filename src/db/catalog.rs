//! What the system catalogs say about types, functions and relations.

use std::collections::HashMap;

use postgres::Row;
use postgres::types::ToSql;

use super::{Connection, SqlType};
use crate::Result;

/// Objects with a smaller oid come with PostgreSQL itself.
const FIRST_USER_OID: u32 = 16_384;

/// Asks on a connection that is outside any transaction, and remembers the answers.
pub struct Catalog<'a> {
    pub connection: &'a mut Connection,
    types: HashMap<u32, SqlType>,
    functions: HashMap<String, Vec<Function>>,
    relations: HashMap<u32, Relation>,
}

#[derive(Clone)]
pub struct Function {
    pub oid: u32,
    pub name: String,
    pub is_built_in: bool,
    pub is_immutable: bool,
    pub is_volatile: bool,
    /// An aggregate or a window function: its value depends on other rows.
    pub spans_rows: bool,
    /// The body, if the function is written in SQL.
    pub sql: Option<String>,
}

#[derive(Clone)]
pub struct Relation {
    pub oid: u32,
    /// Quoted, with its schema.
    pub name: String,
    pub kind: RelationKind,
    pub is_readable: bool,
    pub has_row_security: bool,
    pub columns: Vec<TableColumn>,
}

#[derive(Clone, PartialEq)]
pub enum RelationKind {
    Table,
    View(String),
    MaterializedView,
    /// A foreign table, a system catalog or a sequence: it changes without a trace that we can see.
    Untracked,
}

#[derive(Clone)]
pub struct TableColumn {
    pub name: String,
    pub number: i16,
    /// The full type, and its `COLLATE` clause if it has one.
    pub type_name: String,
    pub collation: String,
    pub is_in_primary_key: bool,
    pub leads_an_index: bool,
}

impl<'a> Catalog<'a> {
    pub fn new(connection: &'a mut Connection) -> Self {
        Self {
            connection,
            types: HashMap::new(),
            functions: HashMap::new(),
            relations: HashMap::new(),
        }
    }

    pub fn query(&mut self, sql: &str, parameters: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>> {
        let statement = self.connection.prepare_cached(sql)?;
        Ok(self.connection.query(&statement, parameters)?)
    }

    fn query_one(&mut self, sql: &str, parameters: &[&(dyn ToSql + Sync)]) -> Result<Row> {
        let statement = self.connection.prepare_cached(sql)?;
        Ok(self.connection.query_one(&statement, parameters)?)
    }

    pub fn sql_type(&mut self, oid: u32) -> Result<SqlType> {
        if let Some(known) = self.types.get(&oid) {
            return Ok(known.clone());
        }
        let row = self.query_one(
            "SELECT format_type(oid, -1), typcategory = 'S', typtype = 'e', typcollation <> 0, typtype <> 'p'
               FROM pg_type WHERE oid = $1",
            &[&oid],
        )?;
        let mut found = SqlType {
            oid,
            name: row.get(0),
            is_string: row.get(1),
            is_enum: row.get(2),
            is_collatable: row.get(3),
            is_readable: row.get(4),
            is_ordered: true,
        };
        if found.comparison().is_none() {
            let sorting = format!("SELECT NULL::{} ORDER BY 1", found.name);
            found.is_ordered = found.is_readable && self.connection.prepare(&sorting).is_ok();
        }
        self.types.insert(oid, found.clone());
        Ok(found)
    }

    /// Every function called `name` or behind a user's operator of that name, in any schema.
    pub fn functions(&mut self, name: &str) -> Result<Vec<Function>> {
        if let Some(known) = self.functions.get(name) {
            return Ok(known.clone());
        }
        let rows = self.query(
            "SELECT p.oid, p.provolatile = 'i', p.provolatile = 'v', p.prokind IN ('a', 'w'),
                    CASE WHEN p.oid >= $2 AND p.prolang = 14
                         THEN coalesce(nullif(p.prosrc, ''), pg_get_functiondef(p.oid)) END
               FROM pg_proc p
              WHERE p.oid IN (SELECT oid FROM pg_proc WHERE proname = $1
                              UNION SELECT oprcode FROM pg_operator WHERE oprname = $1 AND oid >= $2)",
            &[&name, &FIRST_USER_OID],
        )?;
        let function = |row: &Row| Function {
            oid: row.get(0),
            name: name.to_owned(),
            is_built_in: row.get::<_, u32>(0) < FIRST_USER_OID,
            is_immutable: row.get(1),
            is_volatile: row.get(2),
            spans_rows: row.get(3),
            sql: row.get(4),
        };
        Ok(self
            .functions
            .entry(name.to_owned())
            .or_insert(rows.iter().map(function).collect())
            .clone())
    }

    /// The relation that `name`, as SQL spells it, stands for on the search path.
    pub fn find_relation(&mut self, name: &str) -> Result<Option<Relation>> {
        let oid: Option<u32> = self.query_one("SELECT to_regclass($1)::oid", &[&name])?.get(0);
        oid.map(|oid| self.relation(oid)).transpose()
    }

    pub fn relation(&mut self, oid: u32) -> Result<Relation> {
        if let Some(known) = self.relations.get(&oid) {
            return Ok(known.clone());
        }
        let columns = self.query(
            "SELECT a.attname::text, a.attnum, format_type(a.atttypid, a.atttypmod),
                    CASE WHEN a.attcollation = 0 THEN '' ELSE ' COLLATE ' || a.attcollation::regcollation END,
                    EXISTS (SELECT FROM pg_index i WHERE i.indrelid = $1 AND i.indisprimary AND a.attnum = ANY (i.indkey)),
                    EXISTS (SELECT FROM pg_index i WHERE i.indrelid = $1 AND i.indkey[0] = a.attnum)
               FROM pg_attribute a WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
            &[&oid],
        )?;
        let column = |row: &Row| TableColumn {
            name: row.get(0),
            number: row.get(1),
            type_name: row.get(2),
            collation: row.get(3),
            is_in_primary_key: row.get(4),
            leads_an_index: row.get(5),
        };
        let row = self.query_one(
            "SELECT format('%s.%I', relnamespace::regnamespace, relname), relkind::text,
                    CASE WHEN relkind = 'v' THEN pg_get_viewdef(oid) END,
                    has_table_privilege(oid, 'SELECT') AND has_schema_privilege(relnamespace, 'USAGE'),
                    relrowsecurity
               FROM pg_class WHERE oid = $1",
            &[&oid],
        )?;
        let kind = match row.get(1) {
            _ if oid < FIRST_USER_OID => RelationKind::Untracked,
            "r" | "p" => RelationKind::Table,
            "v" => RelationKind::View(row.get(2)),
            "m" => RelationKind::MaterializedView,
            _ => RelationKind::Untracked,
        };
        let found = Relation {
            oid,
            name: row.get(0),
            kind,
            is_readable: row.get(3),
            has_row_security: row.get(4),
            columns: columns.iter().map(column).collect(),
        };
        Ok(self.relations.entry(oid).or_insert(found).clone())
    }

    /// The users' relations that `statements` read, through views and policies too. PostgreSQL
    /// locks exactly these when it parses them.
    pub fn relations_read_by(&mut self, statements: &[String]) -> Result<Vec<Relation>> {
        self.connection.begin("BEGIN READ ONLY")?;
        let parsed = statements.iter().try_for_each(|sql| self.connection.prepare(sql).map(drop));
        let locked = parsed.map_err(Into::into).and_then(|()| {
            self.query(
                "SELECT DISTINCT c.oid FROM pg_locks l JOIN pg_class c ON c.oid = l.relation
                  WHERE l.pid = pg_backend_pid() AND c.oid >= $1 AND c.relkind NOT IN ('i', 'I', 't') ORDER BY 1",
                &[&FIRST_USER_OID],
            )
        });
        self.connection.rollback()?;
        locked?.iter().map(|row| self.relation(row.get(0))).collect()
    }

    /// Whether a collation, as `pg_collation_for` names it, sorts by byte.
    pub fn sorts_bytewise(&mut self, collation: &str) -> Result<bool> {
        let row = self.query_one(
            "SELECT CASE WHEN c.collprovider = 'd'
                         THEN d.datcollate IN ('C', 'POSIX') AND coalesce(to_jsonb(d) ->> 'datlocprovider', 'c') = 'c'
                         ELSE c.collprovider = 'c' AND c.collcollate IN ('C', 'POSIX') END
               FROM pg_collation c, pg_database d
              WHERE c.oid = $1::text::regcollation AND d.datname = current_database()",
            &[&collation],
        )?;
        Ok(row.get(0) && self.bytes_follow_code_points()?)
    }

    /// Whether text sorts by code point under the collation "C".
    pub fn bytes_follow_code_points(&mut self) -> Result<bool> {
        Ok(self
            .query_one("SELECT getdatabaseencoding() IN ('UTF8', 'LATIN1', 'SQL_ASCII')", &[])?
            .get(0))
    }

    /// The collations under which different strings can be equal.
    pub fn nondeterministic_collations(&mut self) -> Result<Vec<String>> {
        let rows = self.query(
            "SELECT oid::regcollation::text FROM pg_collation WHERE NOT collisdeterministic",
            &[],
        )?;
        Ok(rows.iter().map(|row| row.get(0)).collect())
    }

    /// The plain names of the tables and views on the search path.
    pub fn visible_relations(&mut self) -> Result<Vec<(u32, String)>> {
        let rows = self.query(
            "SELECT oid, relname::text FROM pg_class
              WHERE oid >= $1 AND relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT relispartition
                AND pg_table_is_visible(oid) ORDER BY 2",
            &[&FIRST_USER_OID],
        )?;
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }
}

//! One table, or all of a database, as a source that is read through cursors.
//!
//! ```text
//! <database> <terms> <row> <go_id>GO:7</go_id> <name>…</name> </row> ⟨terms from row 1⟩ </terms> …
//! ```

use std::cell::RefCell;

use postgres::Row;
use serde::{Deserialize, Serialize};

use super::ids::Issuer;
use crate::db::{
    Catalog, Connection, Relation, RelationKind, SqlType, TextColumn, quote_identifier,
};
use crate::mediator::{Equality, Fragment, Wrapper};
use crate::view::lazy::cursors::{self, Cursors, Statement};
use crate::xml::{find_forbidden_char, is_name, is_nmtoken};
use crate::{Database, Error, ErrorKind, InvalidChars, Result};

const ROW: &str = "row";

pub struct TableWrapper {
    tables: Vec<Table>,
    is_whole_database: bool,
    reading: RefCell<(Connection, Cursors)>,
    issuer: Issuer,
    buffer_bytes: u64,
    invalid_chars: InvalidChars,
}

struct Table {
    label: String,
    relation: Relation,
    columns: Vec<Column>,
    /// An `ORDER BY` clause, if there is a primary key.
    order: String,
}

struct Column {
    label: String,
    sql: String,
    of_type: SqlType,
}

/// A table, the number of rows to pass, and columns with the text that they must have.
#[derive(Serialize, Deserialize)]
struct Hole(usize, usize, Vec<(usize, String)>);

impl TableWrapper {
    /// Without a name, it wraps each table and view on the search path that the role may read.
    pub fn open(
        database: &Database,
        name: Option<&str>,
        buffer_bytes: u64,
        invalid_chars: InvalidChars,
    ) -> Result<Self> {
        let mut connection = database.connection()?;
        let tables = describe_all(&mut Catalog::new(&mut connection), name)?;
        let mut begin = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY".to_owned();
        for Table { relation, .. } in &tables {
            if matches!(relation.kind, RelationKind::Table | RelationKind::View(_)) {
                begin += &format!("; LOCK TABLE {} IN ACCESS SHARE MODE", relation.name);
            }
        }
        connection.begin(&cursors::opening(&begin))?;
        Ok(Self {
            tables,
            is_whole_database: name.is_none(),
            reading: RefCell::new((connection, Cursors::default())),
            issuer: Issuer::new()?,
            buffer_bytes,
            invalid_chars,
        })
    }

    fn row(&self, table: &Table, row: &Row) -> Result<Fragment> {
        let mut cells = Vec::with_capacity(table.columns.len());
        for (index, column) in table.columns.iter().enumerate() {
            let Some(TextColumn(text)) = row.try_get(index)? else { continue };
            let text = self.invalid_chars.apply(column.of_type.format().apply(text));
            if let Some((_, forbidden)) = find_forbidden_char(&text) {
                let (name, code) = (&table.relation.name, u32::from(forbidden));
                let message =
                    format!("{name}.{} holds U+{code:04X}, which XML 1.0 forbids", column.sql);
                return Err(Error::new(ErrorKind::Invalid, message)
                    .help("correct the value, or give --invalid-chars replace or drop"));
            }
            let content = (!text.is_empty()).then(|| Fragment::Text(text.into_owned()));
            cells.push(element(&column.label, Vec::from_iter(content)));
        }
        Ok(element(ROW, cells))
    }
}

fn element(name: &str, children: Vec<Fragment>) -> Fragment {
    Fragment::Element { name: name.to_owned(), attributes: Vec::new(), children }
}

fn describe_all(catalog: &mut Catalog<'_>, name: Option<&str>) -> Result<Vec<Table>> {
    let mut relations = Vec::new();
    if let Some(name) = name {
        let Some(relation) = catalog.find_relation(name)? else {
            let known = catalog.visible_relations()?;
            return Err(Error::input(format!("there is no table `{name}`"))
                .suggest(name, known.iter().map(|(_, name)| name.as_str())));
        };
        relations.push(relation);
    } else {
        for (oid, _) in catalog.visible_relations()? {
            relations.extend(Some(catalog.relation(oid)?).filter(|it| it.is_readable));
        }
    }
    relations.into_iter().map(|relation| describe(catalog, relation)).collect()
}

fn describe(catalog: &mut Catalog<'_>, relation: Relation) -> Result<Table> {
    let mut columns = Vec::new();
    for column in catalog.connection.prepare(&format!("TABLE {}", relation.name))?.columns() {
        let (label, sql) = (xml_name(column.name()), quote_identifier(column.name()));
        columns.push(Column { label, sql, of_type: catalog.sql_type(column.type_().oid())? });
    }
    let found = catalog.query(
        "SELECT relname::text,
                (SELECT ' ORDER BY ' || string_agg('t.' || pg_get_indexdef(indexrelid, n, true), ', ' ORDER BY n)
                   FROM pg_index, generate_series(1, indnkeyatts) AS n WHERE indrelid = $1 AND indisprimary)
           FROM pg_class WHERE oid = $1",
        &[&relation.oid],
    )?;
    let row = found.first().ok_or_else(|| Error::input(format!("{} is gone", relation.name)))?;
    let order = row.get::<_, Option<String>>(1).unwrap_or_default();
    Ok(Table { label: xml_name(row.get(0)), relation, columns, order })
}

/// As in SQL/XML, a character that a name cannot have is written by its number: `a_x0020_b`.
fn xml_name(name: &str) -> String {
    let spell = |(at, c): (usize, char)| {
        let text = c.to_string();
        let fits = if at == 0 { is_name(&text) } else { is_nmtoken(&text) };
        match fits && c != ':' && !name[at..].starts_with("_x") {
            true => text,
            false => format!("_x{:04X}_", u32::from(c)),
        }
    };
    name.char_indices().map(spell).collect()
}

impl Table {
    fn statement(&self, filter: &[(usize, String)]) -> Statement {
        let list: Vec<_> = self.columns.iter().map(|it| it.of_type.as_text(&it.sql)).collect();
        let mut sql = format!("SELECT {} FROM {} AS t", list.join(", "), self.relation.name);
        for (index, column) in filter.iter().map(|(it, _)| &self.columns[*it]).enumerate() {
            sql += if index == 0 { " WHERE " } else { " AND " };
            sql += &column.of_type.has_text(&column.sql, index + 1);
        }
        let values = filter.iter().map(|(_, text)| Some(text.clone())).collect();
        Statement { sql: sql + &self.order, values }
    }
}

impl Wrapper for TableWrapper {
    fn root(&self) -> Result<Fragment> {
        let unread = |(number, table): (usize, &Table)| {
            element(&table.label, vec![self.issuer.hole(&Hole(number, 0, Vec::new()))])
        };
        let mut tables: Vec<Fragment> = self.tables.iter().enumerate().map(unread).collect();
        Ok(if self.is_whole_database { element("database", tables) } else { tables.remove(0) })
    }

    fn fill(&self, hole: &str) -> Result<Vec<Fragment>> {
        let Hole(number, start, filter) = self.issuer.read(hole)?;
        let (table, count) = (&self.tables[number], cursors::page_size(start, self.buffer_bytes));
        let (connection, cursors) = &mut *self.reading.borrow_mut();
        cursors.check()?;
        let rows = cursors.fetch(connection, table.statement(&filter), start, count);
        let rows = rows.map_err(|error| cursors.recover(connection, error))?;
        let rest = Hole(number, start + count, filter);
        let rest = (rows.len() == count).then(|| Ok(self.issuer.hole(&rest)));
        rows.iter().map(|row| self.row(table, row)).chain(rest).collect()
    }

    fn select(&self, hole: &str, name: &str, equality: &Equality) -> Result<Option<String>> {
        let Hole(number, start, mut filter) = self.issuer.read(hole)?;
        let (0, ROW, [label], InvalidChars::Error) =
            (start, name, &equality.path[..], self.invalid_chars)
        else {
            return Ok(None);
        };
        let mut columns = self.tables[number].columns.iter().enumerate();
        let condition = columns.find(|(_, it)| it.label == *label).and_then(|(index, column)| {
            Some((index, column.of_type.search_text(&equality.value, equality.is_number)?))
        });
        Ok(condition.map(|condition| {
            filter.push(condition);
            self.issuer.id(&Hole(number, 0, filter))
        }))
    }

    fn rows(&self) -> Option<u64> {
        Some(self.reading.borrow().1.rows)
    }
}

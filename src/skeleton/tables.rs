//! The tables on the search path, and the links between them: foreign keys where they are
//! declared, and otherwise what the names of columns suggest.

use super::names::{is_id_of, likeness, stem};
use crate::Result;
use crate::db::Connection;

pub type TableId = usize;

#[derive(Default)]
pub struct Tables {
    pub all: Vec<Table>,
    pub links: Vec<Link>,
}

/// Its names are spelled as SQL needs them.
pub struct Table {
    oid: u32,
    pub name: String,
    pub columns: Vec<Column>,
    pub key: Vec<String>,
}

pub struct Column {
    pub name: String,
    /// PostgreSQL's letter for the kind of its type.
    category: String,
    pub is_integer: bool,
}

/// Each row of `from` refers to at most one row of `to`.
pub struct Link {
    pub from: TableId,
    pub to: TableId,
    /// A column of `from`, and the column of `to` that it equals.
    pub pairs: Vec<(String, String)>,
}

const TABLES: &str = "
    SELECT c.oid, quote_ident(c.relname), array_agg(quote_ident(a.attname) ORDER BY a.attnum),
           array_agg(t.typcategory::text ORDER BY a.attnum),
           array_agg(t.typname IN ('int2', 'int4', 'int8') ORDER BY a.attnum),
           coalesce(array_agg(quote_ident(a.attname) ORDER BY a.attnum)
                    FILTER (WHERE a.attnum = ANY (k.conkey)), '{}')
      FROM pg_class c
      JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
      JOIN pg_type t ON t.oid = a.atttypid
      LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p'
     WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition
       AND c.relnamespace <> 'pg_catalog'::regnamespace AND pg_table_is_visible(c.oid)
       AND has_table_privilege(c.oid, 'SELECT')
     GROUP BY 1, 2 ORDER BY 2";

const FOREIGN_KEYS: &str = "
    SELECT k.conrelid, k.confrelid, array_agg(quote_ident(a.attname) ORDER BY a.attnum),
           array_agg(quote_ident(b.attname) ORDER BY a.attnum)
      FROM pg_constraint k, unnest(k.conkey, k.confkey) AS pair (own, other),
           pg_attribute a, pg_attribute b
     WHERE k.contype = 'f' AND (a.attrelid, a.attnum) = (k.conrelid, own)
       AND (b.attrelid, b.attnum) = (k.confrelid, other)
     GROUP BY k.oid, 1, 2 ORDER BY min(a.attnum), k.oid";

impl Tables {
    pub fn read(connection: &mut Connection) -> Result<Self> {
        let mut tables = Self::default();
        for row in connection.query(TABLES, &[])? {
            let (names, categories, integers): (Vec<_>, Vec<_>, Vec<_>) =
                (row.get(2), row.get(3), row.get(4));
            let columns = names.into_iter().zip(categories).zip(integers);
            let column = |((name, category), is_integer)| Column { name, category, is_integer };
            let columns = columns.map(column).collect();
            tables.all.push(Table { oid: row.get(0), name: row.get(1), columns, key: row.get(5) });
        }
        for row in connection.query(FOREIGN_KEYS, &[])? {
            let find = |oid: u32| tables.all.iter().position(|table| table.oid == oid);
            if let (Some(from), Some(to)) = (find(row.get(0)), find(row.get(1))) {
                let (own, other): (Vec<String>, Vec<String>) = (row.get(2), row.get(3));
                tables.links.push(Link { from, to, pairs: own.into_iter().zip(other).collect() });
            }
        }
        for from in 0..tables.all.len() {
            if !tables.links.iter().any(|link| link.from == from) {
                let guessed: Vec<Link> =
                    (0..tables.all.len()).flat_map(|to| tables.guess_links(from, to)).collect();
                tables.links.extend(guessed);
            }
        }
        Ok(tables)
    }

    /// A column refers to a table that it is named after, to a key of the same name, or, as
    /// `parent` or `child`, to a hierarchy. The rest of a longer key must have equal names.
    fn guess_links(&self, from: TableId, to: TableId) -> Vec<Link> {
        let (source, target) = (&self.all[from], &self.all[to]);
        let Some((first, rest)) = target.key.split_first() else { return Vec::new() };
        let fits = |column: &Column, key: &str| {
            target.column(key).is_some_and(|key| key.category == column.category)
        };
        let is_edge_list = source.column_like("parent").and(source.column_like("child")).is_some();
        let refers = |column: &&Column| match &*stem(&column.name) {
            "parent" | "child" if is_edge_list => from != to && rest.is_empty(),
            "parent" => from == to,
            _ if from == to => false,
            name if name == stem(&target.name) => true,
            name => {
                column.name == *first && rest.is_empty() && !matches!(name, "id" | "name" | "code")
            }
        };
        if !rest.iter().all(|key| source.column(key).is_some_and(|column| fits(column, key))) {
            return Vec::new();
        }
        let link = |column: &Column| {
            let others = rest.iter().map(|key| (key.clone(), key.clone()));
            let pairs = [(column.name.clone(), first.clone())].into_iter().chain(others).collect();
            Link { from, to, pairs }
        };
        source.columns.iter().filter(refers).filter(|it| fits(it, first)).map(link).collect()
    }

    pub fn between(&self, from: TableId, to: TableId) -> impl Iterator<Item = &Link> {
        self.links.iter().filter(move |link| (link.from, link.to) == (from, to))
    }

    /// The links of a table that only joins `above` with `below`, in that order.
    pub fn junction(&self, above: TableId, below: TableId) -> Option<(&Link, &Link)> {
        let ups = self.links.iter().filter(|up| up.to == above && up.from != above);
        // An edge list may have been linked to any table, but joins only one with itself.
        let fits = |up: &&Link| match &*stem(&up.pairs[0].0) {
            "parent" => above == below,
            other => other != "child",
        };
        let pairs = ups.filter(fits).flat_map(|up| {
            let downs = self.between(up.from, below).filter(move |down| down.pairs != up.pairs);
            downs.filter(move |down| down.from != below).map(move |down| (up, down))
        });
        pairs.min_by_key(|(up, _)| self.all[up.from].columns.len())
    }

    /// The tables that an element may stand for inside a row of `above`, likeliest first.
    pub fn candidates(&self, element: &str, above: Option<TableId>) -> Vec<TableId> {
        let owner = above.map_or("", |table| &self.all[table].name);
        let score = |table: &Table| {
            let by_key = matches!(&table.key[..], [key] if is_id_of(key, element));
            likeness(element, &table.name, owner).max(if by_key { 3 } else { 0 })
        };
        let mut found: Vec<TableId> =
            (0..self.all.len()).filter(|&table| score(&self.all[table]) > 0).collect();
        found.sort_by_key(|&table| std::cmp::Reverse(score(&self.all[table])));
        found
    }
}

impl Table {
    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    fn column_like(&self, wanted: &str) -> Option<&Column> {
        self.columns.iter().find(|column| stem(&column.name) == wanted)
    }

    /// The column that best fits `name`, which is a child or an attribute of `owner`.
    pub fn column_for(&self, name: &str, owner: &str) -> Option<&str> {
        let scored = self.columns.iter().map(|it| (likeness(name, &it.name, owner), &*it.name));
        let best = scored.rev().filter(|(score, _)| *score > 0).max_by_key(|(score, _)| *score);
        let key = match &self.key[..] {
            [key] if likeness(name, "id", owner) > 2 => Some(key.as_str()),
            _ => None,
        };
        best.map(|(_, column)| column).or(key)
    }

    /// The column that a row is most likely shown by, as the text of `element`.
    pub fn text_for(&self, element: &str) -> &str {
        let mut named = [element, "name", "title"].into_iter().filter_map(|wanted| {
            self.columns.iter().find(|it| likeness(wanted, &it.name, "") == 5)
        });
        let outside_key = self.columns.iter().find(|column| !self.key.contains(&column.name));
        &named.next().or(outside_key).unwrap_or(&self.columns[self.columns.len() - 1]).name
    }
}

//! The SQL of guessed rules.

use super::tables::{Link, TableId, Tables};
use crate::grammar::Variable;

/// An element, and the table whose row its variable holds.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub element: &'a str,
    pub table: Option<TableId>,
}

/// Some rows of a table, which is called `t`.
pub struct Rows {
    pub table: TableId,
    /// From `FROM` on, without an order.
    pub source: String,
    pub is_single: bool,
}

impl Context<'_> {
    pub fn field(&self, column: &str) -> String {
        format!("{}.{column}", Variable::spell(self.element))
    }
}

fn all_of(link: &Link, equality: impl Fn(&str, &str) -> String) -> String {
    link.pairs.iter().map(|(own, other)| equality(own, other)).collect::<Vec<_>>().join(" AND ")
}

impl Tables {
    /// The rows of `table` that belong to the row of `context`, if anything ties the two.
    pub fn rows(&self, table: TableId, context: Context<'_>, is_recursive: bool) -> Option<Rows> {
        let name = &self.all[table].name;
        let rows = |source: String, is_single| {
            Some(Rows { table, source: format!("FROM {name} t{source}"), is_single })
        };
        let Some(above) = context.table else {
            return rows(self.tops(table).filter(|_| is_recursive).unwrap_or_default(), false);
        };
        let below = |link: &Link, alias: &str| {
            all_of(link, |own, other| format!("{alias}.{own} = {}", context.field(other)))
        };
        if let Some(link) = self.between(table, above).next() {
            let is_single = link.pairs.iter().map(|(own, _)| own).eq(&self.all[table].key);
            return rows(format!(" WHERE {}", below(link, "t")), is_single);
        }
        if let Some(link) = self.between(above, table).next() {
            let wanted = all_of(link, |own, other| format!("t.{other} = {}", context.field(own)));
            return rows(format!(" WHERE {wanted}"), true);
        }
        let (up, down) = self.junction(above, table)?;
        let join = all_of(down, |own, other| format!("j.{own} = t.{other}"));
        let junction = &self.all[up.from].name;
        rows(format!(" JOIN {junction} j ON {join} WHERE {}", below(up, "j")), false)
    }

    /// A `WHERE` clause for the rows of a hierarchy that are below no other row.
    fn tops(&self, table: TableId) -> Option<String> {
        if let Some(link) = self.between(table, table).next() {
            return Some(format!(" WHERE t.{} IS NULL", link.pairs[0].0));
        }
        let (up, down) = self.junction(table, table)?;
        Some(format!(
            " WHERE NOT EXISTS (SELECT FROM {} j JOIN {} p ON {} WHERE {})",
            self.all[up.from].name,
            self.all[table].name,
            all_of(up, |own, other| format!("p.{other} = j.{own}")),
            all_of(down, |own, other| format!("j.{own} = t.{other}")),
        ))
    }

    pub fn select(&self, columns: &str, rows: &Rows) -> String {
        let key: Vec<_> = self.all[rows.table].key.iter().map(|it| format!("t.{it}")).collect();
        match rows.is_single || key.is_empty() {
            true => format!("SELECT {columns} {}", rows.source),
            false => format!("SELECT {columns} {} ORDER BY {}", rows.source, key.join(", ")),
        }
    }

    /// An expression for the `ID` of the row of `table` whose key is in `columns` of the context.
    pub fn id_of(&self, table: TableId, columns: &[&str], context: Context<'_>) -> String {
        let target = &self.all[table];
        let prefix: String = target.name.chars().filter(char::is_ascii_alphabetic).collect();
        let fields: Vec<String> = columns.iter().map(|column| context.field(column)).collect();
        let prefix = if prefix.is_empty() { "row" } else { &prefix };
        match target.key.iter().all(|key| target.column(key).is_some_and(|it| it.is_integer)) {
            true => format!("'{prefix}-' || {}", fields.join(" || '-' || ")),
            // Other keys may hold what a name cannot.
            false => format!("'{prefix}-' || md5({}::text)", fields.join("::text || '/' || ")),
        }
    }

    /// An expression for the `ID` of the row that `column` of the context refers to.
    pub fn reference(&self, column: &str, context: Context<'_>) -> Option<String> {
        let mut links = self.links.iter().filter(|link| Some(link.from) == context.table);
        let link = links.find(|link| link.pairs[0].0 == column)?;
        let own = |key: &String| link.pairs.iter().find(|pair| pair.1 == *key).map(|pair| &*pair.0);
        let columns: Vec<&str> = self.all[link.to].key.iter().map(own).collect::<Option<_>>()?;
        (!columns.is_empty()).then(|| self.id_of(link.to, &columns, context))
    }
}

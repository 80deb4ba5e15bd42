//! Finds the parents that a changed row can affect, by following links from it to the arguments.
//!
//! ```text
//! SELECT count(*) FROM p JOIN c ON c.pid = p.id WHERE p.grp = $g
//!
//! for changes to c:   SELECT DISTINCT p.grp FROM Δc JOIN (p, as it is or was) ON Δc.pid = p.id
//! ```

use super::Binder;
use super::inline::Inlined;
use super::links::{self, SourceColumn, Target};
use crate::Result;
use crate::db::{SqlType, quote_identifier};
use crate::view::plan::decorrelate::Key;
use crate::view::plan::describe::Describer;
use crate::view::plan::query::Query;

pub struct Affected {
    /// One for each occurrence of a table.
    pub routes: Vec<Route>,
    /// The columns in which rows are looked up by equality, each with the index of its read.
    pub looked_up: Vec<(usize, String)>,
}

/// The way from one occurrence of a table to the buds. With an empty key, it may affect any.
pub struct Route {
    /// The table that it starts from, as an index of the rule's reads.
    pub read: usize,
    start: usize,
    hops: Vec<Hop>,
    columns: Vec<(SourceColumn, SqlType)>,
    pub key: Key,
}

struct Hop {
    from: SourceColumn,
    to: SourceColumn,
    read: usize,
}

fn spelled(column: &SourceColumn) -> String {
    format!("s{}.{}", column.source, quote_identifier(&column.name))
}

impl Affected {
    pub fn derive(
        inlined: &Inlined,
        query: &Query,
        describer: &mut Describer<'_, '_>,
    ) -> Result<Self> {
        let links = links::find(inlined);
        let mut routes = Vec::new();
        for (start, &read) in inlined.sources.iter().enumerate() {
            let (mut reached, mut hops, mut ends) =
                (vec![start], Vec::new(), Vec::<(usize, SourceColumn)>::new());
            let mut next = 0;
            while let Some(&source) = reached.get(next) {
                next += 1;
                for link in links.iter().filter(|link| link.from.source == source) {
                    match &link.to {
                        Target::Argument(argument)
                            if ends.iter().all(|(known, _)| known != argument) =>
                        {
                            ends.push((*argument, link.from.clone()));
                        }
                        Target::Column(to) if !reached.contains(&to.source) => {
                            reached.push(to.source);
                            hops.push(Hop {
                                from: link.from.clone(),
                                to: to.clone(),
                                read: inlined.sources[to.source],
                            });
                        }
                        _ => {}
                    }
                }
            }
            ends.sort_by_key(|(argument, _)| *argument);
            let mut route = Route { read, start, hops, columns: Vec::new(), key: Key::default() };
            route.keep_hops_to(ends.iter().map(|(_, column)| column.source).collect());
            let columns: Vec<String> = ends.iter().map(|(_, column)| spelled(column)).collect();
            let arguments: Vec<usize> = ends.iter().map(|(argument, _)| *argument).collect();
            let sql = route.select(
                &columns,
                &mut Binder::new(&inlined.reads, &|_| true, query.parameter_count),
            );
            if !ends.is_empty()
                && let Some((types, equalities)) = describer.key_columns(query, &sql, &arguments)?
            {
                for (((argument, column), of_type), equality) in
                    ends.into_iter().zip(types).zip(equalities)
                {
                    route.key.0.extend(equality.map(|equality| (argument, equality)));
                    route.columns.extend(equality.map(|_| (column, of_type)));
                }
            }
            route.keep_hops_to(route.columns.iter().map(|(column, _)| column.source).collect());
            routes.push(route);
        }
        let looked_up = links.into_iter().flat_map(|link| match link.to {
            Target::Column(to) => vec![link.from, to],
            Target::Argument(_) => vec![link.from],
        });
        Ok(Self {
            routes,
            looked_up: looked_up
                .map(|column| (inlined.sources[column.source], column.name))
                .collect(),
        })
    }
}

impl Route {
    fn keep_hops_to(&mut self, mut needed: Vec<usize>) {
        for hop in self.hops.iter().rev() {
            needed.extend(needed.contains(&hop.to.source).then_some(hop.from.source));
        }
        self.hops.retain(|hop| needed.contains(&hop.to.source));
    }

    fn select(&self, columns: &[String], binder: &mut Binder<'_>) -> String {
        let mut sql = format!(
            "SELECT DISTINCT {} FROM {} AS s{}",
            columns.join(", "),
            binder.changes(self.read),
            self.start
        );
        for Hop { from, to, read } in &self.hops {
            // With the signs ignored, the previous state holds the rows of both.
            sql += &format!(
                " JOIN {} AS s{} ON {} = {}",
                binder.previous(*read),
                to.source,
                spelled(from),
                spelled(to)
            );
        }
        sql
    }

    /// The statement that gives the keys of the affected lists.
    pub fn sql(&self, query: &Query, binder: &mut Binder<'_>) -> String {
        let columns: Vec<String> = self
            .columns
            .iter()
            .map(|(column, of_type)| of_type.as_text(&spelled(column)))
            .collect();
        format!("{}{}", query.prelude, self.select(&columns, binder))
    }
}

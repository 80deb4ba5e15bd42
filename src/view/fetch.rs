//! Runs one statement and reads its rows into lists, each distinct row once.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use hashbrown::{HashMap, HashTable};
use postgres::Row;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::ToSql;

use super::plan::Program;
use super::plan::decorrelate::Key;
use super::plan::order::Order;
use super::plan::query::{Counted, Query};
use super::tuple;
use crate::Result;
use crate::db::{Connection, TextColumn};

/// The values of one column, which travel as one array of text.
pub type Array<'a> = Vec<Option<&'a str>>;

/// How much a statement may return before it is given up.
#[derive(Clone, Copy)]
pub struct Budget {
    pub rows: usize,
    pub bytes: usize,
}

/// How the rows of a statement say which list they belong to.
#[derive(Clone, Copy)]
pub enum Grouping<'a> {
    /// By the number of their bud, of so many.
    Numbered(usize),
    Keyed(&'a Key),
}

pub struct Request<'a> {
    pub sql: &'a str,
    pub arrays: &'a [Array<'a>],
    pub grouping: Grouping<'a>,
    pub counted: Counted,
    pub budget: Option<Budget>,
}

#[derive(Default)]
pub struct Fetched {
    /// The distinct rows, end to end.
    text: String,
    ends: Vec<usize>,
    /// The rows of each list.
    pub lists: Vec<Vec<u32>>,
    /// Beside each of those, its signed count, if the statement has counts.
    pub counts: Vec<Vec<i64>>,
    /// The list of each key, if the statement has keys.
    pub keys: HashMap<String, usize>,
    pub row_count: usize,
}

/// Appends the columns of `row`, from `first` on, to a tuple.
pub fn read_columns(row: &Row, first: usize, out: &mut String) -> Result<()> {
    for column in first..row.len() {
        tuple::push(out, row.try_get::<_, Option<TextColumn<'_>>>(column)?.map(|text| text.0));
    }
    Ok(())
}

/// The arguments that `query` reads, from the tuples of some lists.
pub fn bud_arrays<'a>(query: &Query, lists: &[&'a str]) -> Vec<Array<'a>> {
    query
        .used
        .iter()
        .map(|&index| lists.iter().map(|list| tuple::field(list, index)).collect())
        .collect()
}

impl Fetched {
    /// Gives `None` if the budget is passed.
    pub fn run(
        connection: &mut Connection,
        program: &Program,
        request: &Request<'_>,
    ) -> Result<Option<Self>> {
        let statement = match request.budget {
            Some(budget) => {
                connection.prepare_cached(&format!("{} LIMIT {}", request.sql, budget.rows + 1))?
            }
            None => connection.prepare_cached(request.sql)?,
        };
        let values = program.parameter_values();
        let parameters = values
            .iter()
            .map(|value| value as &dyn ToSql)
            .chain(request.arrays.iter().map(|array| array as _));
        let mut rows = connection.query_raw(&statement, parameters.collect::<Vec<_>>())?;

        let mut fetched = Self::default();
        if let Grouping::Numbered(count) = request.grouping {
            fetched.lists.resize(count, Vec::new());
        }
        let (mut distinct, hasher) =
            (HashTable::<(u32, u64)>::new(), foldhash::fast::RandomState::default());
        let (mut raw_key, mut key, mut is_within_budget) = (String::new(), String::new(), true);
        while let Some(row) = rows.next()? {
            fetched.row_count += 1;
            is_within_budget &= request
                .budget
                .is_none_or(|it| fetched.row_count <= it.rows && fetched.memory() <= it.bytes);
            if !is_within_budget {
                continue;
            }
            let (list, mut first) = match request.grouping {
                Grouping::Numbered(_) => (row.try_get::<_, i64>(0)? as usize - 1, 1),
                Grouping::Keyed(shape) => {
                    raw_key.clear();
                    for column in 0..shape.0.len() {
                        tuple::push(
                            &mut raw_key,
                            row.try_get::<_, Option<TextColumn<'_>>>(column)?.map(|text| text.0),
                        );
                    }
                    if shape.canonical(tuple::fields(&raw_key), &mut key).is_none() {
                        continue;
                    }
                    (fetched.list_for(&key), shape.0.len())
                }
            };
            if request.counted == Counted::Yes {
                fetched.counts.resize(fetched.lists.len(), Vec::new());
                fetched.counts[list].push(row.try_get(first)?);
                first += 1;
            }
            let start = fetched.text.len();
            read_columns(&row, first, &mut fetched.text)?;
            let hash = hasher.hash_one(&fetched.text[start..]);
            let index = match distinct.find(hash, |&(index, other)| {
                other == hash && *fetched.row(index) == fetched.text[start..]
            }) {
                Some(&(index, _)) => {
                    fetched.text.truncate(start);
                    index
                }
                None => {
                    fetched.ends.push(fetched.text.len());
                    distinct
                        .insert_unique(hash, (fetched.ends.len() as u32 - 1, hash), |&(_, hash)| {
                            hash
                        })
                        .get()
                        .0
                }
            };
            fetched.lists[list].push(index);
        }
        Ok(is_within_budget.then_some(fetched))
    }

    /// About how many bytes are held.
    fn memory(&self) -> usize {
        const A_DISTINCT_ROW: usize = 32;
        const A_KEY: usize = 120;
        self.text.len() + self.ends.len() * A_DISTINCT_ROW + self.keys.len() * A_KEY
    }

    fn list_for(&mut self, key: &str) -> usize {
        *self.keys.entry_ref(key).or_insert_with(|| {
            self.lists.push(Vec::new());
            self.lists.len() - 1
        })
    }

    pub fn distinct_rows(&self) -> usize {
        self.ends.len()
    }

    pub fn row(&self, index: u32) -> &str {
        let index = index as usize;
        &self.text[index.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[index]]
    }

    /// Sorts each list, unless PostgreSQL has done so.
    pub fn sorted(mut self, order: &Order) -> Self {
        if !order.is_local() || self.lists.iter().all(|list| list.len() < 2) {
            return self;
        }
        let mut lists = std::mem::take(&mut self.lists);
        let fields: Vec<Option<&str>> = tuple::fields(&self.text).collect();
        let width = fields.len() / self.ends.len();
        let compare = |a: &u32, b: &u32| {
            let [a, b] = [a, b].map(|&row| &fields[row as usize * width..]);
            order.compare_fields(|column| a[column], |column| b[column]).unwrap_or(Ordering::Equal)
        };
        if self.row_count > 2 * self.ends.len() {
            // Rows that many lists share are compared once, and from then on by rank.
            let mut by_rank: Vec<u32> = (0..self.ends.len() as u32).collect();
            by_rank.sort_unstable_by(compare);
            let mut ranks = vec![0; by_rank.len()];
            (0_u32..).zip(by_rank).for_each(|(rank, row)| ranks[row as usize] = rank);
            lists.iter_mut().for_each(|list| list.sort_unstable_by_key(|&row| ranks[row as usize]));
        } else {
            lists.iter_mut().for_each(|list| list.sort_unstable_by(compare));
        }
        self.lists = lists;
        self
    }
}

//! Rows of symbols in one array, and their hash join.

use std::hash::{BuildHasher, Hasher};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::exchange::symbols::Symbol;

/// Up to this many rows, comparing each with each is quicker than hashing.
const FEW: usize = 8;
const END: u32 = u32::MAX;

#[derive(Clone, Default)]
pub struct Relation {
    width: usize,
    /// Rows may have no columns, so this does not follow from `values`.
    len: usize,
    values: Vec<Symbol>,
    /// The first so many rows are known to differ.
    distinct: usize,
}

pub struct Join {
    pub left_keys: Vec<usize>,
    pub right_keys: Vec<usize>,
    /// The columns that stay, from each side.
    pub kept: [Vec<usize>; 2],
    /// Whether dropping the others can make rows equal.
    pub loses_columns: bool,
}

pub fn hash_of(values: impl Iterator<Item = u32>) -> u64 {
    let mut hasher = foldhash::fast::FixedState::default().build_hasher();
    values.for_each(|value| hasher.write_u32(value));
    hasher.finish()
}

fn pick<'a>(row: &'a [Symbol], columns: &'a [usize]) -> impl Iterator<Item = Symbol> + 'a {
    columns.iter().map(|&column| row[column])
}

impl Relation {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn reset(&mut self, width: usize) {
        (self.width, self.len, self.distinct) = (width, 0, 0);
        self.values.clear();
    }

    pub fn row(&self, index: usize) -> &[Symbol] {
        &self.values[index * self.width..][..self.width]
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = Symbol>) {
        self.values.extend(row);
        self.len += 1;
    }

    pub fn append(&mut self, other: &Self) {
        if self.is_empty() {
            self.distinct = other.distinct;
        }
        self.values.extend_from_slice(&other.values);
        self.len += other.len;
    }

    /// Keeps the first of equal rows.
    pub fn make_distinct(&mut self) {
        if self.len <= self.distinct.max(1) {
            return;
        }
        let mut table = HashTable::<u32>::with_capacity(if self.len > FEW { self.len } else { 0 });
        let mut kept = 0;
        for index in 0..self.len {
            let row = self.row(index);
            let is_new = if self.len <= FEW {
                (0..kept).all(|other| self.row(other) != row)
            } else {
                let hash = |row: &[Symbol]| hash_of(row.iter().copied());
                let same = |&other: &u32| self.row(other as usize) == row;
                match table.entry(hash(row), same, |&other| hash(self.row(other as usize))) {
                    Entry::Occupied(_) => continue,
                    Entry::Vacant(entry) => entry.insert(kept as u32),
                };
                true
            };
            if is_new {
                self.values
                    .copy_within(index * self.width..(index + 1) * self.width, kept * self.width);
                kept += 1;
            }
        }
        (self.len, self.distinct) = (kept, kept);
        self.values.truncate(kept * self.width);
    }

    /// Joins two relations of distinct rows, in the order of the left and then of the right. False
    /// if the result would have more than `limit` rows.
    pub fn set_to_join(&mut self, left: &Self, right: &Self, join: &Join, limit: usize) -> bool {
        self.reset(join.kept[0].len() + join.kept[1].len());
        let mut add = |a: &[Symbol], b: &[Symbol]| {
            self.push(pick(a, &join.kept[0]).chain(pick(b, &join.kept[1])))
        };
        if left.len * right.len <= FEW * FEW || join.left_keys.is_empty() {
            if join.left_keys.is_empty() && left.len.saturating_mul(right.len) > limit {
                return false;
            }
            for a in (0..left.len).map(|index| left.row(index)) {
                let partners = (0..right.len).map(|index| right.row(index));
                partners
                    .filter(|b| pick(a, &join.left_keys).eq(pick(b, &join.right_keys)))
                    .for_each(|b| add(a, b));
            }
        } else {
            let (heads, next) = right.chains(&join.right_keys);
            let chain = |index| {
                let key = || pick(left.row(index), &join.left_keys);
                let same =
                    |it: &(u32, u32)| pick(right.row(it.0 as usize), &join.right_keys).eq(key());
                heads.find(hash_of(key()), same).copied().unwrap_or((END, 0))
            };
            let chains: Vec<(u32, u32)> = (0..left.len).map(chain).collect();
            if chains.iter().map(|&(_, length)| length as usize).sum::<usize>() > limit {
                return false;
            }
            for (index, (mut partner, _)) in chains.into_iter().enumerate() {
                while partner != END {
                    add(left.row(index), right.row(partner as usize));
                    partner = next[partner as usize];
                }
            }
        }
        if join.loses_columns {
            self.make_distinct();
        }
        self.distinct = self.len;
        true
    }

    /// For each key its first row and its number of rows, and for each row the next with that key.
    fn chains(&self, columns: &[usize]) -> (HashTable<(u32, u32)>, Vec<u32>) {
        let (mut heads, mut next) = (HashTable::with_capacity(self.len), vec![END; self.len]);
        let key = |row: u32| pick(self.row(row as usize), columns);
        for row in (0..self.len as u32).rev() {
            let same = |it: &(u32, u32)| key(it.0).eq(key(row));
            let entry = heads.entry(hash_of(key(row)), same, |it| hash_of(key(it.0)));
            let head = entry.or_insert((END, 0)).into_mut();
            next[row as usize] = head.0;
            *head = (row, head.1 + 1);
        }
        (heads, next)
    }
}

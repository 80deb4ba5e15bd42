//! Keeps the pages that were read last, up to a number of bytes.
//!
//! One answer of the database makes one *fill*: a small pool with a page for each list that was
//! asked for. Fills are evicted whole, since their pages share the pool.

use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::cursors::page_size;
use crate::view::Document;
use crate::view::fetch::Budget;
use crate::view::pool::{Edges, Pool};
use crate::view::template::RuleId;

/// What a page costs beside its rows, here and in the index.
const PAGE_OVERHEAD: usize = 200;

/// The rows of one rule for one tuple of arguments.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct List {
    pub rule: RuleId,
    pub arguments: Arc<str>,
    /// Columns of the rule's query, each with the text that it must have.
    pub filter: Vec<(usize, String)>,
}

/// Some consecutive rows of a list.
pub struct Rows {
    pub list: List,
    pub start: usize,
    pub nodes: Edges,
    pub may_have_more: bool,
    pub is_used: AtomicBool,
}

impl Rows {
    pub fn new(list: List, start: usize, nodes: Edges, may_have_more: bool) -> Self {
        Self { list, start, nodes, may_have_more, is_used: false.into() }
    }
}

struct Fill {
    document: Document,
    pages: Vec<Rows>,
    bytes: usize,
}

#[derive(Clone)]
pub struct Page {
    fill: Arc<Fill>,
    number: usize,
}

impl Page {
    pub fn document(&self) -> &Document {
        &self.fill.document
    }

    pub fn rows(&self) -> &Rows {
        &self.fill.pages[self.number]
    }

    pub fn next_start(&self) -> Option<usize> {
        let rows = self.rows();
        rows.may_have_more.then(|| rows.start + rows.nodes.len())
    }
}

pub struct Buffer {
    capacity: u64,
    fills: Cache<u64, Arc<Fill>, foldhash::fast::RandomState>,
    index: Mutex<Index>,
    /// For each rule, how many of its lists navigation has entered.
    pub lists_used: Vec<AtomicUsize>,
}

#[derive(Default)]
struct Index {
    /// From a list and a start to a fill and a page of it.
    pages: HashMap<(List, usize), (u64, usize)>,
    fills: u64,
    /// The size at which to drop the pages of evicted fills.
    sweep_at: usize,
}

impl Buffer {
    pub fn new(capacity: u64, rules: usize) -> Self {
        let fills = Cache::builder()
            .max_capacity(capacity)
            .eviction_policy(EvictionPolicy::lru())
            .weigher(|_, fill: &Arc<Fill>| u32::try_from(fill.bytes).unwrap_or(u32::MAX))
            .build_with_hasher(Default::default());
        let lists_used = (0..rules).map(|_| AtomicUsize::new(0)).collect();
        Self { capacity, fills, index: Mutex::default(), lists_used }
    }

    fn index(&self) -> MutexGuard<'_, Index> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn get(&self, list: &List, start: usize) -> Option<Page> {
        let (fill, number) = *self.index().pages.get(&(list.clone(), start))?;
        Some(Page { fill: self.fills.get(&fill)?, number })
    }

    /// Gives the first of `pages`, which is whole even if there is no room for it.
    pub fn put(&self, pool: &Pool, pages: Vec<Rows>) -> Page {
        let bytes = pool.memory() + pages.len() * PAGE_OVERHEAD;
        let fill = Arc::new(Fill { document: pool.document().clone(), pages, bytes });
        let mut index = self.index();
        index.fills += 1;
        let id = index.fills;
        self.fills.insert(id, fill.clone());
        self.fills.run_pending_tasks();
        if index.pages.len() >= index.sweep_at {
            index.pages.retain(|_, (fill, _)| self.fills.contains_key(fill));
            index.sweep_at = 2 * index.pages.len() + 1_000;
        }
        for (number, rows) in fill.pages.iter().enumerate() {
            index.pages.insert((rows.list.clone(), rows.start), (id, number));
        }
        Page { fill, number: 0 }
    }

    pub fn page_size(&self, start: usize) -> usize {
        page_size(start, self.capacity)
    }

    /// Whether a page that is read ahead is likely to be there when it is needed.
    pub fn can_prefetch(&self) -> bool {
        self.page_size(usize::MAX) > 1
    }

    /// What a batch of so many lists may bring before it is given up.
    pub fn batch_budget(&self, lists: usize) -> Budget {
        let bytes = (self.capacity / 8).min(1 << 30) as usize;
        Budget { bytes, rows: (1_024 + 64 * lists).min(bytes / 64) }
    }

    pub fn largest_batch(&self) -> usize {
        4 * self.page_size(usize::MAX) - 3
    }
}

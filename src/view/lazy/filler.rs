//! Fills holes, on a thread that holds the snapshot.
//!
//! A list is read through a cursor, in pages that double. Once navigation has entered several lists
//! of one rule it is a scan, and each miss takes along other buds of that rule, the nearest first.
//! The evaluator expands those as it does for a publish. Batches grow only with the lists that
//! are really used, which bounds what is read in vain.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, SyncSender};

use super::Reads;
use super::buffer::{Buffer, List, Page, Rows};
use super::cursors::{Cursors, Statement};
use crate::Result;
use crate::db::Connection;
use crate::view::cost::Strategy;
use crate::view::expand::Evaluator;
use crate::view::fetch::read_columns;
use crate::view::plan::Program;
use crate::view::pool::{Bud, Edges, Pool};
use crate::view::tuple;

/// With so many lists of one rule entered, navigation is taken for a scan.
pub const LISTS_OF_A_SCAN: usize = 4;
/// How many lists may be read for each one that is used.
const READ_AHEAD: usize = 8;
const MAX_WAITING: usize = 1 << 16;

pub enum Request {
    Page(List, usize, SyncSender<Result<Page>>),
    Prefetch(List, usize),
    Reads(SyncSender<Reads>),
}

pub struct Filler<'a> {
    program: &'a Program,
    evaluator: Evaluator<'a>,
    buffer: &'a Buffer,
    cursors: Cursors,
    rules: Vec<Scan>,
}

#[derive(Clone, Default)]
struct Scan {
    /// The arguments of buds that were seen, with the one likely to be needed next on top.
    waiting: Vec<Arc<str>>,
    lists_read: usize,
}

impl<'a> Filler<'a> {
    pub fn new(
        program: &'a Arc<Program>,
        connection: &'a mut Connection,
        buffer: &'a Buffer,
        strategy: Strategy,
    ) -> Self {
        Self {
            program,
            evaluator: Evaluator::new(program, connection, None, strategy),
            buffer,
            cursors: Cursors::default(),
            rules: vec![Scan::default(); program.layout.templates.len()],
        }
    }

    /// Answers until the view is dropped. Nobody may be waiting for an answer by then.
    pub fn serve(mut self, requests: &Receiver<Request>) {
        for request in requests {
            match request {
                Request::Page(list, start, reply) => drop(reply.send(self.page(&list, start))),
                // An error is for whoever comes to need these rows.
                Request::Prefetch(list, start) => drop(self.page(&list, start)),
                Request::Reads(reply) => {
                    let _ = reply.send(Reads {
                        queries: self.evaluator.queries + self.cursors.queries,
                        rows: self.evaluator.rows + self.cursors.rows,
                    });
                }
            }
        }
    }

    fn page(&mut self, list: &List, start: usize) -> Result<Page> {
        if let Some(page) = self.buffer.get(list, start) {
            return Ok(page);
        }
        self.cursors.check()?;
        if start == 0 && list.filter.is_empty() {
            match self.read_batch(list) {
                Ok(Some(page)) => return Ok(page),
                Ok(None) => {}
                // The fault may lie in a list that nobody asked for.
                Err(error) => {
                    self.cursors.recover(self.evaluator.connection, error);
                    self.cursors.check()?;
                }
            }
        }
        self.read_page(list, start).map_err(|error| {
            let error = self.cursors.recover(self.evaluator.connection, error);
            self.program.blame(list.rule, error)
        })
    }

    fn read_page(&mut self, list: &List, start: usize) -> Result<Page> {
        let (mut pool, mut buds) = (Pool::new(self.program.layout.clone()), Vec::new());
        let count = self.buffer.page_size(start);
        let rows = match list.rule {
            0 => Vec::from_iter((start == 0).then(String::new)),
            _ => self.fetch(list, start, count)?,
        };
        let nodes: Vec<_> =
            rows.iter().map(|row| pool.intern_row(list.rule, row, 0, &mut buds)).collect();
        let has_one_row = list.rule == 0 || self.program.layout.templates[list.rule].is_expression;
        let may_have_more = rows.len() == count && !has_one_row;
        self.keep(
            pool,
            buds,
            vec![Rows::new(list.clone(), start, Edges::new(&nodes), may_have_more)],
        )
    }

    fn fetch(&mut self, list: &List, start: usize, count: usize) -> Result<Vec<String>> {
        let query = self.program.query(list.rule);
        let arguments = query.used.iter().map(|&index| tuple::field(&list.arguments, index));
        let own = arguments.chain(list.filter.iter().map(|(_, text)| Some(text.as_str())));
        let values = self.program.parameters.iter().cloned();
        let statement = Statement {
            sql: query.for_one_where(list.filter.iter().map(|&(column, _)| column)),
            values: values.chain(own.map(|value| value.map(str::to_owned))).collect(),
        };
        let rows = self.cursors.fetch(self.evaluator.connection, statement, start, count)?;
        let captured = tuple::split(&list.arguments, query.captured).0;
        let read = |row| {
            let mut text = captured.to_owned();
            read_columns(row, 0, &mut text).map(|()| text)
        };
        rows.iter().map(read).collect()
    }

    /// Reads `list` whole along with others, if this is a scan and they are not too long.
    fn read_batch(&mut self, list: &List) -> Result<Option<Page>> {
        let (rule, buffer) = (list.rule, self.buffer);
        let (used, scan) = (buffer.lists_used[rule].load(Ordering::Relaxed), &mut self.rules[rule]);
        if used < LISTS_OF_A_SCAN {
            return Ok(None);
        }
        let size = (used * READ_AHEAD).saturating_sub(scan.lists_read).min(buffer.largest_batch());
        let (mut pool, mut batch) = (Pool::new(self.program.layout.clone()), Vec::new());
        pool.intern_list(rule, &list.arguments, 0, &mut batch);
        while batch.len() < size
            && let Some(arguments) = scan.waiting.pop()
        {
            let other = List { rule, arguments, filter: Vec::new() };
            if buffer.get(&other, 0).is_none() {
                pool.intern_list(rule, &other.arguments, 0, &mut batch);
            }
        }
        scan.lists_read += batch.len();
        if size < 2 {
            return Ok(None);
        }
        let (budget, mut buds) = (buffer.batch_budget(batch.len()), Vec::new());
        self.evaluator.forget_nodes();
        let lists = self.evaluator.expand(&mut pool, rule, &batch, Some(budget), &mut buds)?;
        let arguments = batch.iter().map(|bud| pool.node(bud.list).tuple.clone());
        let Some(lists) = lists else {
            self.rules[rule].waiting.extend(arguments.skip(1).rev());
            return Ok(None);
        };
        let page = |(arguments, nodes)| {
            Rows::new(List { rule, arguments, filter: Vec::new() }, 0, nodes, false)
        };
        let pages = arguments.zip(lists).map(page).collect();
        self.keep(pool, buds, pages).map(Some)
    }

    /// Computes the attributes of new rows, notes their other buds, and buffers them.
    fn keep(&mut self, mut pool: Pool, buds: Vec<Bud>, pages: Vec<Rows>) -> Result<Page> {
        let templates = &self.program.layout.templates;
        let (attributes, others): (Vec<Bud>, Vec<Bud>) =
            buds.iter().partition(|bud| templates[pool.node(bud.list).rule()].is_attribute());
        if !attributes.is_empty() {
            self.evaluator.forget_nodes();
            self.evaluator.complete(&mut pool, attributes, None, &mut |_| ())?;
        }
        for list in others.iter().rev().map(|bud| pool.node(bud.list)) {
            let waiting = &mut self.rules[list.rule()].waiting;
            if waiting.len() >= MAX_WAITING.min(8 * self.buffer.largest_batch()) {
                waiting.drain(..waiting.len() / 2);
            }
            waiting.push(list.tuple.clone());
        }
        Ok(self.buffer.put(&pool, pages))
    }
}

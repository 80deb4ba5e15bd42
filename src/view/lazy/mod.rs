//! A virtual view: a [`Tree`](crate::xml::Tree) that runs only the SQL that navigation needs.
//!
//! ```text
//! navigate ──page?──▶ buffer ──miss, or prefetch──▶ filler ──▶ a cursor, for one list
//!                       ▲                             │        the evaluator, for a batch of buds
//!                       └───────── small pools ───────┘
//! ```
//!
//! The filler is a thread that holds the snapshot. A node holds the pages on its way from the root,
//! and whatever else the buffer has lost is read again.

mod address;
mod buffer;
pub mod cursors;
mod filler;
mod guards;
mod navigate;
mod shape;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Sender, SyncSender};

pub use address::Address;
use buffer::{Buffer, List, Page};
use filler::{Filler, Request};
pub use navigate::Node;
use shape::Shape;

use super::View;
use super::plan::Program;
use crate::{Error, ErrorKind, Result};

pub const DEFAULT_BUFFER: u64 = 256_000_000;

/// A view as of one snapshot. A reference to it is a `Tree`.
pub struct VirtualView {
    program: Arc<Program>,
    shape: Shape,
    buffer: Arc<Buffer>,
    requests: Sender<Request>,
}

/// What the database has done for a virtual view.
#[derive(Clone, Copy, Default)]
pub struct Reads {
    pub queries: u64,
    pub rows: u64,
}

impl VirtualView {
    /// Takes the snapshot, and runs no rule.
    pub fn open(view: &View, buffer_bytes: u64) -> Result<Self> {
        let program = view.program.clone();
        let mut connection = view.database.connection()?;
        connection.begin(&cursors::opening(&program.opening()))?;
        let buffer = Arc::new(Buffer::new(buffer_bytes, program.layout.templates.len()));
        let (requests, received) = mpsc::channel();
        let shared = (program.clone(), buffer.clone(), view.options.strategy);
        std::thread::Builder::new().name("filler".to_owned()).spawn(move || {
            let (program, buffer, strategy) = shared;
            Filler::new(&program, &mut connection, &buffer, strategy).serve(&received);
        })?;
        Ok(Self { shape: Shape::of(&program.layout), program, buffer, requests })
    }

    /// Waits for any prefetch, so that the same navigation always gives the same counts.
    pub fn reads(&self) -> Reads {
        self.ask(Request::Reads).unwrap_or_default()
    }

    fn ask<T>(&self, request: impl FnOnce(SyncSender<T>) -> Request) -> Result<T> {
        let (reply, answer) = mpsc::sync_channel(1);
        let answer = self.requests.send(request(reply)).ok().and_then(|()| answer.recv().ok());
        answer.ok_or_else(|| Error::new(ErrorKind::Connection, "the view's snapshot has ended"))
    }

    /// The rows of `list` from number `start` on, as many as one page holds.
    fn page(&self, list: &List, start: usize) -> Result<Page> {
        let page = match self.buffer.get(list, start) {
            Some(page) => page,
            None => self.ask(|reply| Request::Page(list.clone(), start, reply))??,
        };
        if !page.rows().is_used.swap(true, Ordering::Relaxed) {
            if start == 0 {
                self.buffer.lists_used[list.rule].fetch_add(1, Ordering::Relaxed);
            } else if let Some(next) = page.next_start().filter(|_| self.buffer.can_prefetch()) {
                // If the filler is gone, the next page that is needed says so.
                let _ = self.requests.send(Request::Prefetch(list.clone(), next));
            }
        }
        Ok(page)
    }
}

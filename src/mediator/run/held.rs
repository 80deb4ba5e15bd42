//! Counts the memory of an operator that holds bindings, and stops it at the limit.
//!
//! An element keeps the whole fragment that it came in alive, even once the buffer has evicted it.
//! So a fragment counts in full, and once, however many bindings lead into it.

use bytesize::ByteSize;
use foldhash::HashSet;

use crate::mediator::value::{Binding, Value};
use crate::{Error, ErrorKind, Result};

/// About what an entry of a table takes beside its key, and one variable of a binding.
const ENTRY_BYTES: usize = 100;
/// A shorter text is counted each time, which is quicker than finding out whether it is shared.
const LONG_TEXT: usize = 256;

pub struct Held {
    /// What messages call the operator.
    holder: &'static str,
    limit: u64,
    bytes: u64,
    /// The addresses of the fragments and long texts that have been counted.
    counted: HashSet<usize>,
}

impl Held {
    pub(super) fn new(holder: &'static str, limit: u64) -> Self {
        Self { holder, limit, bytes: 0, counted: HashSet::default() }
    }

    pub(super) fn add_key(&mut self, text: &str) {
        let is_new = text.len() < LONG_TEXT || self.counted.insert(text.as_ptr().addr());
        self.bytes += if is_new { text.len() as u64 } else { 0 };
    }

    pub(super) fn add_binding(&mut self, binding: &Binding) {
        for (_, value) in binding.iter() {
            self.bytes += ENTRY_BYTES as u64;
            match value {
                Value::Text(text) => self.add_key(text),
                Value::Element(node) if self.counted.insert(node.fragment_address()) => {
                    self.bytes += node.fragment_bytes() as u64;
                }
                _ => {}
            }
        }
    }

    /// Counts the entry that holds what was added, and checks the sum.
    pub(super) fn end_entry(&mut self) -> Result<()> {
        self.bytes += ENTRY_BYTES as u64;
        if self.bytes <= self.limit {
            return Ok(());
        }
        let (holder, limit) = (self.holder, ByteSize(self.limit).display().si());
        Err(Error::new(ErrorKind::Limit, format!("{holder} needs more than {limit} of memory"))
            .help("add a condition that leaves it fewer bindings, or raise --max-memory"))
    }
}

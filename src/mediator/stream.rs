//! Lazy lists. An operator is an iterator, and these let several readers share one.

use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

use foldhash::HashMap;

use crate::{Error, Result};

pub type Iter<T> = Box<dyn Iterator<Item = Result<T>>>;

pub fn once<T: 'static>(item: Result<T>) -> Iter<T> {
    Box::new(std::iter::once(item))
}

pub fn from_fn<T: 'static>(mut next: impl FnMut() -> Result<Option<T>> + 'static) -> Iter<T> {
    Box::new(std::iter::from_fn(move || next().transpose()))
}

/// Calls `start` when the first item is asked for.
pub fn deferred<T: 'static>(start: impl FnOnce() -> Result<Iter<T>> + 'static) -> Iter<T> {
    Box::new(std::iter::once_with(start).flat_map(|it| it.unwrap_or_else(|error| once(Err(error)))))
}

pub fn flat_map<T: 'static, U: 'static>(
    items: Iter<T>,
    mut expand: impl FnMut(T) -> Result<Iter<U>> + 'static,
) -> Iter<U> {
    Box::new(items.flat_map(move |it| it.and_then(&mut expand).unwrap_or_else(|e| once(Err(e)))))
}

pub fn filter<T: 'static>(
    items: Iter<T>,
    mut keep: impl FnMut(&T) -> Result<bool> + 'static,
) -> Iter<T> {
    let mut kept = move |item: T| Ok(keep(&item)?.then_some(item));
    Box::new(items.filter_map(move |item| item.and_then(&mut kept).transpose()))
}

/// A place in a list whose items are computed once, and kept while an earlier place is held.
pub struct Stream<T>(Rc<RefCell<Cell<T>>>);

enum Cell<T> {
    Unread(Iter<T>),
    Item(T, Stream<T>),
    End(Option<Error>),
}

impl<T: Clone + 'static> Stream<T> {
    pub fn new(items: Iter<T>) -> Self {
        Self(Rc::new(RefCell::new(Cell::Unread(items))))
    }

    /// The item here, and the place after it.
    pub fn split(&self) -> Result<Option<(T, Self)>> {
        let mut cell = self.0.borrow_mut();
        *cell = match std::mem::replace(&mut *cell, Cell::End(None)) {
            Cell::Unread(mut items) => match items.next() {
                Some(Ok(item)) => Cell::Item(item, Self::new(items)),
                end => Cell::End(end.and_then(Result::err)),
            },
            known => known,
        };
        match &*cell {
            Cell::Item(item, rest) => Ok(Some((item.clone(), rest.clone()))),
            Cell::End(Some(error)) => Err(error.clone()),
            _ => Ok(None),
        }
    }

    pub fn iter(&self) -> Iter<T> {
        let mut at = self.clone();
        from_fn(move || {
            let Some((item, rest)) = at.split()? else { return Ok(None) };
            at = rest;
            Ok(Some(item))
        })
    }
}

impl<T> Clone for Stream<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// Unlinks one at a time, since dropping a long list by recursion would overflow the stack.
impl<T> Drop for Stream<T> {
    fn drop(&mut self) {
        let take = |stream: &mut Self| {
            Rc::get_mut(&mut stream.0).map(|cell| cell.replace(Cell::End(None)))
        };
        let mut next = take(self);
        while let Some(Cell::Item(_, mut rest)) = next {
            next = take(&mut rest);
        }
    }
}

/// Sorts a list into groups by key, reading it only as far as some reader of a group has asked.
pub struct Partition<K, T>(Rc<RefCell<Groups<K, T>>>);

struct Groups<K, T> {
    unread: Stream<(K, T)>,
    numbers: HashMap<K, usize>,
    members: Vec<Vec<T>>,
}

impl<K: Clone + Eq + Hash + 'static, T: Clone + 'static> Partition<K, T> {
    pub fn new(items: Iter<(K, T)>) -> Self {
        let groups =
            Groups { unread: Stream::new(items), numbers: HashMap::default(), members: Vec::new() };
        Self(Rc::new(RefCell::new(groups)))
    }

    /// Reads on until `find` gives something, or the list ends.
    fn read_until<U>(&self, find: impl Fn(&Groups<K, T>) -> Option<U>) -> Result<Option<U>> {
        let groups = &mut *self.0.borrow_mut();
        loop {
            if let Some(found) = find(groups) {
                return Ok(Some(found));
            }
            let Some(((key, item), rest)) = groups.unread.split()? else { return Ok(None) };
            groups.unread = rest;
            match *groups.numbers.entry(key).or_insert(groups.members.len()) {
                new if new == groups.members.len() => groups.members.push(vec![item]),
                known => groups.members[known].push(item),
            }
        }
    }

    /// A member of a group. Groups are numbered in the order of their first members.
    pub fn member(&self, group: usize, index: usize) -> Result<Option<T>> {
        self.read_until(|groups| groups.members.get(group)?.get(index).cloned())
    }

    pub fn members(&self, group: usize) -> Iter<T> {
        let (partition, mut indices) = (self.clone(), 0..);
        from_fn(move || partition.member(group, indices.next().unwrap_or(usize::MAX)))
    }

    pub fn with_key(&self, key: &K) -> Result<Iter<T>> {
        Ok(match self.read_until(|groups| groups.numbers.get(key).copied())? {
            Some(group) => self.members(group),
            None => Box::new(std::iter::empty()),
        })
    }
}

impl<K, T> Clone for Partition<K, T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

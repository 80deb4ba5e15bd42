//! Finds the partners of each binding on the left of a join.
//!
//! The first keys are looked up in the source, one at a time, so the first answers come at once.
//! When that has cost about what a scan would, or the source cannot do it, the right side is hashed
//! by key, as far as is needed. A key keeps the partners that it was given first.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::{Held, run};
use crate::Result;
use crate::mediator::language::Var;
use crate::mediator::plan::{Join, Lookup};
use crate::mediator::stream::{self, Iter, Partition, Stream};
use crate::mediator::value::{Binding, Value};

const MAX_LOOKUPS: usize = 500;
/// Without an index each lookup is a scan in the database, and a few of them take this long.
const MAX_LOOKUP_TIME: Duration = Duration::from_secs(1);

pub struct JoinMemory {
    held: Rc<RefCell<Held>>,
    looked_up: RefCell<HashMap<Arc<str>, Stream<Binding>>>,
    lookup_time: Cell<Duration>,
    hashed: OnceCell<Partition<Arc<str>, Binding>>,
}

impl JoinMemory {
    pub fn new(max_memory: u64) -> Self {
        let (looked_up, lookup_time, hashed) = Default::default();
        let held = Rc::new(RefCell::new(Held::new("the right side of a join", max_memory)));
        Self { held, looked_up, lookup_time, hashed }
    }
}

fn hold(held: &RefCell<Held>, key: &str, partner: &Binding) -> Result<()> {
    let mut held = held.borrow_mut();
    held.add_key(key);
    held.add_binding(partner);
    held.end_entry()
}

impl Join {
    pub(super) fn partners(&self, left: &Binding) -> Result<Iter<Binding>> {
        let (left_key, right_key) = self.keys.unzip();
        let key = key_of(left, left_key)?;
        if let Some(known) = self.memory.looked_up.borrow().get(&key) {
            return Ok(known.iter());
        }
        if let Some(lookup) = self.lookup.as_ref().filter(|it| self.is_worth(it))
            && let Some(found) = self.look_up(lookup, &key, right_key)?
        {
            return Ok(found.iter());
        }
        let hashed = self.memory.hashed.get_or_init(|| {
            let held = self.memory.held.clone();
            let keyed = move |right: Binding| {
                let key = key_of(&right, right_key)?;
                hold(&held, &key, &right).map(|()| (key, right))
            };
            Partition::new(Box::new(
                run(&self.right, Binding::default()).map(move |it| it.and_then(&keyed)),
            ))
        });
        hashed.with_key(&key)
    }

    fn is_worth(&self, lookup: &Lookup) -> bool {
        !lookup.is_declined.get()
            && self.memory.looked_up.borrow().len() < MAX_LOOKUPS
            && self.memory.lookup_time.get() < MAX_LOOKUP_TIME
    }

    fn look_up(
        &self,
        lookup: &Lookup,
        key: &Arc<str>,
        right_key: Option<Var>,
    ) -> Result<Option<Stream<Binding>>> {
        let (started, wanted) = (Instant::now(), key.clone());
        let candidates =
            run(&self.right, Binding::default().with(lookup.key, Value::Text(key.clone())));
        let candidates = Stream::new(candidates);
        candidates.split()?;
        self.memory.lookup_time.set(self.memory.lookup_time.get() + started.elapsed());
        if lookup.is_declined.get() {
            return Ok(None);
        }
        let held = self.memory.held.clone();
        let found = Stream::new(stream::filter(candidates.iter(), move |it| {
            match key_of(it, right_key)? == wanted {
                true => hold(&held, "", it).map(|()| true),
                false => Ok(false),
            }
        }));
        self.memory.looked_up.borrow_mut().insert(key.clone(), found.clone());
        Ok(Some(found))
    }
}

/// A join without a key is one in which all keys are empty.
fn key_of(binding: &Binding, variable: Option<Var>) -> Result<Arc<str>> {
    variable.map_or(Ok(Arc::default()), |variable| binding.get(variable).text())
}

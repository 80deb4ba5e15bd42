//! Matches one view's subscriptions against its deltas. It has a thread of its own and reads the
//! shelf like any client, so no subscription can hold up maintenance.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use serde_json::json;

use super::subscriptions::Told;
use crate::feed::{LiveFilter, Match, Notice, Subscription, SubscriptionId};
use crate::server::history::{History, Mark};
use crate::server::log;
use crate::server::read::xpath::Timed;
use crate::server::reply::{capped, describe};
use crate::server::shelf::Shelf;
use crate::server::site::Allowance;
use crate::xml::Cursor;
use crate::xpath::Type;
use crate::{Delta, Error, ErrorKind, Result, Version};

/// How long a subscription may take that is evaluated anew for each version.
const LONGEST_EVALUATION: Duration = Duration::from_secs(1);

pub enum Order {
    /// The answer comes once every later version will be matched.
    Add(Arc<str>, Subscription, mpsc::Sender<Result<()>>),
    Remove(Arc<str>),
    CatchUp,
    Stop,
}

struct Follower {
    shelf: Arc<Shelf>,
    told: Arc<History<Told>>,
    largest_event: usize,
    subscriptions: BTreeMap<Arc<str>, Subscription>,
    /// Absent while nobody subscribes, since it holds a copy of the view.
    running: Option<Running>,
}

struct Running {
    filter: LiveFilter,
    at: Mark,
    owners: BTreeMap<SubscriptionId, Arc<str>>,
}

/// Starts at the version that is on the shelf now, or else at the first.
pub fn spawn(
    shelf: Arc<Shelf>,
    told: Arc<History<Told>>,
    largest_event: usize,
    subscriptions: BTreeMap<Arc<str>, Subscription>,
) -> mpsc::Sender<Order> {
    let ((sender, orders), is_called) = (mpsc::channel(), Arc::new(AtomicBool::new(false)));
    let (caller, flag, start) = (sender.clone(), is_called.clone(), shelf.current().ok());
    let _ = shelf.on_version.set(Box::new(move || {
        if !flag.swap(true, Ordering::SeqCst) {
            let _ = caller.send(Order::CatchUp);
        }
    }));
    std::thread::spawn(move || {
        let mut follower = Follower { shelf, told, largest_event, subscriptions, running: None };
        follower.start(start);
        for order in orders {
            is_called.store(false, Ordering::SeqCst);
            follower.catch_up();
            match order {
                Order::Add(id, subscription, answer) => {
                    drop(answer.send(follower.add(id, subscription)))
                }
                Order::Remove(id) => follower.remove(&id),
                Order::CatchUp => {}
                Order::Stop => return,
            }
        }
    });
    sender
}

impl Running {
    fn new(version: &Version, subscriptions: &BTreeMap<Arc<str>, Subscription>) -> Result<Self> {
        let mut filter = LiveFilter::new(version, None)?;
        let owners = subscriptions.iter().map(|(id, it)| (filter.insert(it), id.clone())).collect();
        filter.prepare()?;
        Ok(Self { filter, at: Mark::of(version), owners })
    }

    /// One event for each subscription that `delta` concerns.
    fn advance(&mut self, delta: &Delta, largest: usize) -> Result<Vec<(Told, usize)>> {
        let notices = self.filter.advance(delta)?;
        self.at.number += 1;
        let event = |notices: &[Notice<'_>]| {
            let id = &self.owners[&notices[0].subscription];
            let mut data = json!({"subscription": **id, "view": delta.0.view, "epoch": delta.epoch(), "version": delta.version()});
            let mut room = largest;
            let mut text = |side: Option<Match<'_>>| {
                let xml = side
                    .map(|found| capped(room, |out| Ok(write!(out, "{found}")?)))
                    .transpose()
                    .ok()?;
                room = room.checked_sub(100 + xml.as_ref().map_or(0, Vec::len))?;
                Some(xml.map(|xml| String::from_utf8_lossy(&xml).into_owned()))
            };
            let matches = notices.iter().map(|it| {
                Some(json!({"op": it.op(), "old": text(it.before)?, "new": text(it.after)?, "occurrences": it.occurrences}))
            });
            data["matches"] = matches.collect::<Option<Vec<_>>>().into();
            Told::new(id, "match", &data)
        };
        Ok(notices.chunk_by(|a, b| a.subscription == b.subscription).map(event).collect())
    }
}

impl Follower {
    fn start(&mut self, version: Option<Version>) {
        let version = version.filter(|_| !self.subscriptions.is_empty());
        let started = version.map(|version| Running::new(&version, &self.subscriptions));
        self.running = started.and_then(|it| it.inspect_err(|error| self.complain(error)).ok());
    }

    fn complain(&self, error: &Error) {
        log::error("subscriptions", json!({"view": self.shelf.name, "error": describe(error)}));
    }

    fn catch_up(&mut self) {
        let Some(running) = &mut self.running else { return self.start(self.shelf.current().ok()) };
        let behind =
            Error::new(ErrorKind::Limit, "matching has fallen behind the deltas that are kept");
        let followed =
            self.shelf.deltas.after(&running.at, usize::MAX).ok_or(behind).and_then(|deltas| {
                deltas.iter().try_for_each(|shelved| {
                    let events = running.advance(&shelved.delta, self.largest_event)?;
                    if !events.is_empty() {
                        self.told.extend(events);
                    }
                    Ok(())
                })
            });
        if let Err(error) = followed {
            self.complain(&error);
            let gap = |id| {
                Told::new(id, "gap", &json!({"subscription": **id, "message": error.message()}))
            };
            self.start(self.shelf.current().ok());
            self.told.extend(self.subscriptions.keys().map(gap));
        }
    }

    fn add(&mut self, id: Arc<str>, subscription: Subscription) -> Result<()> {
        let version = self
            .shelf
            .current()
            .map_err(|it| Error::new(ErrorKind::Connection, it.error.message()))?;
        let running = match &mut self.running {
            Some(running) => running,
            None => self.running.insert(Running::new(&version, &self.subscriptions)?),
        };
        let own = running.filter.insert(&subscription);
        running.owners.insert(own, id.clone());
        let checked =
            if running.filter.is_evaluated(own) { time(&subscription, &version) } else { Ok(()) };
        self.subscriptions.insert(id.clone(), subscription);
        checked.inspect_err(|_| self.remove(&id))
    }

    fn remove(&mut self, id: &Arc<str>) {
        self.subscriptions.remove(id);
        self.running.take_if(|_| self.subscriptions.is_empty());
        if let Some(Running { filter, owners, .. }) = &mut self.running {
            owners.iter().filter(|it| it.1 == id).for_each(|(own, _)| filter.remove(*own));
            owners.retain(|_, owner| owner != id);
        }
    }
}

/// Fails if one evaluation takes too long.
fn time(subscription: &Subscription, version: &Version) -> Result<()> {
    let ((xpath, bindings), allowance) =
        (subscription.parsed(), Allowance::new(LONGEST_EVALUATION));
    let tree = Timed::new(&version.document, &allowance);
    let evaluated = match xpath.expr.result_type() {
        Type::Nodes => xpath.select(&Cursor::new(&tree), &bindings, |_| Ok(true)),
        _ => xpath.evaluate(&Cursor::new(&tree), &bindings).map(drop),
    };
    evaluated.map_err(|error| {
        error
            .note("it would be evaluated anew for each version")
            .help("write a path that only goes down, without positions")
    })
}

//! All that readers get of one view: its latest version, its recent deltas, and how it is doing.

use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use bytes::Bytes;

use super::history::{History, Mark};
use super::reply::{Refusal, Reply, capped};
use super::stream::parse_mark;
use super::{Limits, lock};
use crate::{Delta, Error, Version};

/// How long a version stays after someone last navigated it, and how many may.
const LEASE: Duration = Duration::from_secs(60);
const MOST_LEASES: usize = 256;

pub struct Shelf {
    pub name: String,
    pub deltas: Arc<History<Shelved>>,
    /// Called after each new version. It must not block.
    pub on_version: OnceLock<Box<dyn Fn() + Send + Sync>>,
    largest_delta: usize,
    standing: Mutex<Standing>,
    checked: Condvar,
    leases: Mutex<Vec<(Version, Instant)>>,
}

pub struct Shelved {
    pub delta: Delta,
    /// Absent if it is too large to send.
    pub json: Option<Bytes>,
    patch: OnceLock<Option<Bytes>>,
}

#[derive(Clone)]
pub struct Standing {
    pub current: Option<Version>,
    pub trouble: Option<Error>,
    /// `current` holds every commit from before this.
    pub current_at: Instant,
    pub pool_nodes: usize,
    pub pool_bytes: usize,
}

fn one_line(
    limit: usize,
    write: impl FnOnce(&mut dyn std::io::Write) -> crate::Result<()>,
) -> Option<Bytes> {
    capped(limit, |out| write(out)).ok().map(|line| Bytes::copy_from_slice(line.trim_ascii_end()))
}

impl Shelved {
    /// Made when it is first asked for, since it has an operation for each occurrence.
    pub fn patch(&self, limit: usize) -> Option<&Bytes> {
        self.patch.get_or_init(|| one_line(limit, |out| self.delta.write_patch(out))).as_ref()
    }
}

impl Shelf {
    pub fn new(name: &str, limits: &Limits) -> Self {
        let standing = Standing {
            current: None,
            trouble: None,
            current_at: Instant::now(),
            pool_nodes: 0,
            pool_bytes: 0,
        };
        Self {
            name: name.to_owned(),
            deltas: Arc::new(History::new(Mark { epoch: "".into(), number: 0 }, limits.history)),
            on_version: OnceLock::new(),
            largest_delta: limits.result,
            standing: Mutex::new(standing),
            checked: Condvar::new(),
            leases: Mutex::default(),
        }
    }

    /// Puts `version` up, with the deltas that lead to it. Those that were given before are passed
    /// over. If some are missing, clients are told to start afresh.
    pub fn put(&self, version: Version, deltas: Vec<Delta>) {
        let (last, mark) = (self.deltas.last(), Mark::of(&version));
        let is_new = |delta: &Delta| last.epoch != mark.epoch || delta.version() > last.number;
        let shelve = |delta: Delta| {
            let json = one_line(self.largest_delta, |out| delta.write_json(out));
            // The delta itself, and its patch, take room too.
            let bytes = 2_000 + 3 * json.as_ref().map_or(self.largest_delta, Bytes::len);
            (Shelved { delta, json, patch: OnceLock::new() }, bytes)
        };
        let shelved: Vec<_> = deltas.into_iter().filter(is_new).map(shelve).collect();
        let start = Mark { number: mark.number - shelved.len() as u64, ..mark.clone() };
        // Under the lock, so that nobody sees a version without its delta, or the reverse.
        let mut standing = lock(&self.standing);
        let previous = standing.current.replace(version);
        if start != last {
            self.deltas.restart(start);
        }
        if !shelved.is_empty() {
            self.deltas.extend(shelved);
        }
        drop(standing);
        drop(previous);
        self.on_version.get().filter(|_| mark != last).into_iter().for_each(|call| call());
    }

    /// Notes how a look at the source went.
    pub fn report(&self, change: impl FnOnce(&mut Standing)) {
        change(&mut lock(&self.standing));
        self.checked.notify_all();
        lock(&self.leases).retain(|(_, used)| used.elapsed() < LEASE);
    }

    pub fn standing(&self) -> Standing {
        lock(&self.standing).clone()
    }

    /// The first version with all commits up to `time`, unless that takes longer than `patience`.
    pub fn wait_for(&self, time: Instant, patience: Duration) -> Option<Version> {
        let is_behind = |standing: &mut Standing| standing.current_at < time;
        let (standing, waited) =
            self.checked.wait_timeout_while(lock(&self.standing), patience, is_behind).ok()?;
        standing.current.clone().filter(|_| !waited.timed_out())
    }

    pub fn current(&self) -> Reply<Version> {
        let Standing { current, trouble, .. } = self.standing();
        current.ok_or_else(|| {
            let cause = trouble.as_ref().map_or("it is being computed", Error::message);
            Refusal::unavailable(format!("the view `{}` has no version yet: {cause}", self.name))
        })
    }

    /// The version that is `named`, or else the current one. It then stays for a while.
    pub fn lease(&self, named: Option<&str>) -> Reply<Version> {
        let current = self.current()?;
        let latest = Mark::of(&current);
        let wanted = named.map_or(Ok(latest.clone()), |text| parse_mark(text, &latest))?;
        let mut leases = lock(&self.leases);
        let held = leases.iter().position(|(version, _)| Mark::of(version) == wanted);
        let version = held.map(|at| leases.remove(at).0).or((wanted == latest).then_some(current));
        let version = version.ok_or_else(|| {
            Refusal::new(StatusCode::GONE, format!("version {wanted} is not kept"))
                .help("start again from the root")
        })?;
        leases.push((version.clone(), Instant::now()));
        if leases.len() > MOST_LEASES {
            leases.remove(0);
        }
        Ok(version)
    }
}

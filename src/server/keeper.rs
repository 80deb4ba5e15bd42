//! Keeps one view current, and lends its pool to updates.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, mpsc};
use std::time::{Duration, Instant};

use serde_json::json;

use super::reply::describe;
use super::shelf::Shelf;
use super::{Settings, lock, log};
use crate::delta::{News, Pace, Script, Trial, Updated};
use crate::{Error, ErrorKind, Result, Version, View, Watcher};

/// How long maintenance waits for an update's SQL. A slower one gets a copy of the pool.
const HOLD: Duration = Duration::from_millis(100);
/// How long a change waits for the version that shows it.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Keeper {
    pub shelf: Arc<Shelf>,
    pub path: PathBuf,
    /// Changes take turns, so that each is checked against those before it.
    pub turn: Arc<tokio::sync::Mutex<()>>,
    view: Mutex<View>,
    /// Absent once it is closed.
    kept: Mutex<Option<Kept>>,
    /// Held while waiting for `kept`, which a busy loop would otherwise take again at once.
    queue: Mutex<()>,
    is_awaited: Mutex<bool>,
    alarm: Condvar,
    is_stopping: AtomicBool,
}

struct Kept {
    watcher: Watcher,
    pace: Pace,
}

fn stopped() -> Error {
    Error::new(ErrorKind::Connection, "the server is stopping")
}

impl Keeper {
    pub fn open(path: PathBuf, view: View, settings: &Settings) -> Result<Self> {
        let name = view.program.grammar.name();
        let shelf = Arc::new(Shelf::new(name, &settings.limits));
        let folder = settings.state.as_ref().map(|state| state.join("views").join(name));
        let mut watcher = view.watch(
            &folder.into_iter().fold(settings.watch.clone(), |it, folder| it.state(folder)),
        )?;
        settings.prepare.iter().try_for_each(|prepare| prepare(&view, &mut watcher))?;
        watcher.current().into_iter().for_each(|stored| shelf.put(stored, watcher.journal()));
        Ok(Self {
            shelf,
            path,
            turn: Arc::default(),
            view: Mutex::new(view),
            kept: Mutex::new(Some(Kept { watcher, pace: Pace::new(settings.interval) })),
            queue: Mutex::default(),
            is_awaited: Mutex::new(false),
            alarm: Condvar::new(),
            is_stopping: AtomicBool::new(false),
        })
    }

    pub fn view(&self) -> View {
        lock(&self.view).clone()
    }

    fn hold(&self) -> MutexGuard<'_, Option<Kept>> {
        let _place = lock(&self.queue);
        lock(&self.kept)
    }

    /// Polls until it is stopped, or the state cannot be written.
    pub fn run(&self) -> Result<()> {
        while !self.is_stopping.load(Ordering::Relaxed) {
            let pause = self.poll(self.hold().as_mut().ok_or_else(stopped)?)?;
            let slept = self.alarm.wait_timeout_while(lock(&self.is_awaited), pause, |it| !*it);
            slept.into_iter().for_each(|(mut is_awaited, _)| *is_awaited = false);
        }
        self.hold().take().map_or(Ok(()), |kept| kept.watcher.close())
    }

    fn wake(&self) {
        *lock(&self.is_awaited) = true;
        self.alarm.notify_all();
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.wake();
    }

    /// Gives the pause before the next.
    fn poll(&self, Kept { watcher, pace }: &mut Kept) -> Result<Duration> {
        let (started, is_replaying, view) =
            (Instant::now(), watcher.is_replaying(), &self.shelf.name);
        let polled = watcher.poll();
        for message in watcher.take_notices() {
            log::info("notice", json!({"view": view, "message": message}));
        }
        let current = watcher.current();
        let version = current.as_ref().map_or(0, Version::number);
        let (news, is_current) = (
            pace.note(&polled, version)?,
            polled.is_ok() && !is_replaying && !watcher.is_replaying(),
        );
        current
            .into_iter()
            .zip(polled)
            .for_each(|(current, delta)| self.shelf.put(current, Vec::from_iter(delta)));
        let pool = watcher.pool_size();
        self.shelf.report(|standing| {
            (standing.pool_nodes, standing.pool_bytes) = pool;
            if is_current {
                (standing.current_at, standing.trouble) = (started, None);
            }
            if let Some(News::Trouble(error)) = &news {
                standing.trouble = Some(error.clone());
            }
        });
        match news {
            Some(News::Current) => log::info("current", json!({"view": view, "version": version})),
            Some(News::Trouble(error)) => {
                log::error("stale", json!({"view": view, "error": describe(&error)}))
            }
            None => {}
        }
        Ok(pace.pause())
    }

    /// The first version with every commit so far, unless that takes too long.
    pub fn catch_up(&self) -> Option<Version> {
        let now = Instant::now();
        self.wake();
        self.shelf.wait_for(now, PATIENCE)
    }

    /// Runs `script` and checks the view after it. The transaction is left open.
    pub fn try_out(&self, script: &Script) -> Result<(Trial, Updated)> {
        let mut held = self.hold();
        let kept = held.as_mut().ok_or_else(stopped)?;
        let begun = kept.watcher.begin_trial();
        if kept.watcher.is_replaying() {
            self.poll(kept)?;
        }
        let Some((mut trial, start)) = begun? else {
            drop(held);
            let mut trial = Trial::begin(&self.view())?;
            return trial
                .run(script)
                .and_then(|()| trial.assess(None))
                .map(|updated| (trial, updated));
        };
        let mut held = Some(held);
        let (ran, running) = mpsc::channel();
        std::thread::scope(|scope| {
            let trial = &mut trial;
            scope.spawn(move || ran.send(trial.run(script)));
            running.recv_timeout(HOLD).or_else(|_| {
                held = None;
                running.recv().map_err(|_| stopped())
            })
        })??;
        let lent = held.as_mut().and_then(|held| held.as_mut());
        let rehearsed = lent.map_or(Ok(None), |kept| kept.watcher.rehearse(&mut trial))?;
        drop(held);
        rehearsed.map_or_else(|| trial.assess(Some(start)), Ok).map(|updated| (trial, updated))
    }

    pub fn replace_view(&self, view: View) -> Result<()> {
        self.hold().as_mut().ok_or_else(stopped)?.watcher.replace_view(view.clone())?;
        *lock(&self.view) = view;
        Ok(())
    }
}

//! Applies a user's SQL and maintains the view in the same transaction, before anything commits.

use std::time::{Duration, Instant};

use super::diff::{self, Edited};
use super::format::{Delta, Record};
use super::live::{Applied, Live, Work};
use super::script::Script;
use super::{Maintained, random_name};
use crate::db::Connection;
use crate::monitor::{Capture, Monitor};
use crate::view::Document;
use crate::view::expand::Evaluator;
use crate::view::pool::Pool;
use crate::{Error, ErrorKind, Result, View};

/// What the user's SQL could set, and the rules' results depend on.
const SETTINGS: &str = "SELECT string_agg(format('SELECT set_config(%L, %L, false)', name, current_setting(name)), '; ')
    FROM unnest('{role,search_path,TimeZone,DateStyle,IntervalStyle,extra_float_digits,bytea_output,lc_monetary,\
                  client_encoding,standard_conforming_strings}'::text[]) AS name";

/// An open transaction, and the view as of its start.
pub struct Trial {
    maintained: Maintained,
    monitor: Monitor,
    connection: Connection,
    /// The error, if the view was invalid already.
    before: Result<Live>,
    pub notices: Vec<String>,
}

/// Incremental maintenance against recomputing, for one update.
pub struct Compared {
    pub incremental: Duration,
    pub recompute: Duration,
    /// What describing the delta takes on top of `incremental`.
    pub describing: Duration,
    pub incremental_work: Work,
    pub recompute_work: Work,
    pub identical: bool,
}

/// What an update does to a view.
pub struct Updated {
    pub edited: Vec<Edited>,
    pub after: Document,
    pub work: Work,
}

impl Updated {
    /// Its delta, as that of a version.
    pub fn delta(&self, view: &str, epoch: &str, version: u64) -> Delta {
        let (view, epoch) = (view.to_owned(), epoch.to_owned());
        Delta(Record { view, epoch, version, edited: self.edited.clone() })
    }
}

impl Compared {
    pub fn speedup(&self) -> f64 {
        (100.0 * self.recompute.as_secs_f64() / self.incremental.as_secs_f64()).round() / 100.0
    }

    pub fn to_json(&self) -> String {
        let milliseconds = |time: Duration| time.as_micros() as f64 / 1000.0;
        format!(
            r#"{{"incremental_ms":{:?},"recompute_ms":{:?},"speedup":{:?},"identical":{},"delta_ms":{:?},"incremental":{},"recompute":{}}}"#,
            milliseconds(self.incremental),
            milliseconds(self.recompute),
            self.speedup(),
            self.identical,
            milliseconds(self.describing),
            self.incremental_work.to_json(),
            self.recompute_work.to_json(),
        )
    }
}

impl View {
    /// Runs `sql` in one transaction, and gives its delta, or `None` if the XML stays the same. If
    /// the view would become invalid, this rolls back and fails. It installs the trigger monitor if
    /// that is missing.
    pub fn update(&self, sql: &str) -> Result<Option<Delta>> {
        let script = Script::parse("SQL", sql)?;
        let mut trial = Trial::begin(self)?;
        let delta = trial.update(&script)?;
        trial.commit().map(|()| delta)
    }
}

impl Trial {
    pub fn begin(view: &View) -> Result<Self> {
        let maintained = Maintained::new(view.clone())?;
        let mut monitor = maintained.monitor(Capture::Triggers, None)?;
        let notices = Vec::from_iter(
            monitor.ensure_installed()?.then(|| "installed the monitor (triggers)".to_owned()),
        );
        let connection = view.database.connection()?;
        let mut trial = Self { notices, ..Self::of(maintained, monitor, connection) };
        trial.restart()?;
        Ok(trial)
    }

    pub(super) fn of(maintained: Maintained, monitor: Monitor, connection: Connection) -> Self {
        let before = Err(Error::input("the view has not been computed"));
        Self { maintained, monitor, connection, before, notices: Vec::new() }
    }

    /// Like [`Self::maintain`], on a pool that is only lent.
    pub(super) fn rehearse(&mut self, live: &mut Live) -> Result<Option<Updated>> {
        let batch = self.monitor.read_own(&mut self.connection, live.row_limit())?;
        if batch.doubt.is_some() {
            return Ok(None);
        }
        let View { program, options, .. } = &self.maintained.view;
        let mut evaluator = Evaluator::new(program, &mut self.connection, None, options.strategy);
        let Some((Applied { edits, work, .. }, after)) = live.rehearse(&mut evaluator, &batch)?
        else {
            self.connection.batch_execute("ROLLBACK TO pleach_updated")?;
            return Ok(None);
        };
        Ok(Some(Updated { edited: edits, after, work }))
    }

    /// Finds what the SQL that was [run](Self::run) has done. `start` is the view before it, if the
    /// trial has not computed that itself.
    pub fn assess(&mut self, start: Option<Document>) -> Result<Updated> {
        if let Some(start) = start {
            let Maintained { view, grammar, .. } = &self.maintained;
            self.before = Live::of(view.program.clone(), grammar.clone(), Pool::of(start));
        }
        let Applied { edits, work, .. } = self.maintain()?;
        Ok(Updated { edited: edits, after: self.document()?, work })
    }

    /// Rolls back, and computes the view in a new transaction.
    fn restart(&mut self) -> Result<(Duration, Work)> {
        self.before = Err(Error::input("the view has not been computed"));
        self.monitor.begin(&mut self.connection, true)?;
        let started = Instant::now();
        let computed = self.compute(true);
        let measured =
            (started.elapsed(), computed.as_ref().map_or(Work::default(), |(_, work)| *work));
        self.before = computed.map(|(live, _)| live);
        match &self.before {
            Err(error) if error.kind() == ErrorKind::Connection => return Err(error.clone()),
            Err(_) => drop(self.monitor.begin(&mut self.connection, true)?),
            Ok(_) => {}
        }
        Ok(measured)
    }

    /// Other connections can help only while this one has written nothing.
    fn compute(&mut self, is_unwritten: bool) -> Result<(Live, Work)> {
        let View { database, program, options } = &self.maintained.view;
        let mut evaluator = Evaluator::new(
            program,
            &mut self.connection,
            is_unwritten.then_some(database),
            options.strategy,
        );
        Live::compute(&mut evaluator, self.maintained.grammar.clone(), &mut |_| ())
    }

    pub fn run(&mut self, script: &Script) -> Result<()> {
        let restore: String = self.connection.query_one(SETTINGS, &[])?.get(0);
        script.run(&mut self.connection)?;
        Ok(self.connection.batch_execute(&format!(
            "SET CONSTRAINTS ALL IMMEDIATE; {restore}; SAVEPOINT pleach_updated"
        ))?)
    }

    /// Brings the view up to the transaction's own changes.
    fn maintain(&mut self) -> Result<Applied> {
        let row_limit = self.before.as_mut().map_or(0, Live::row_limit);
        let batch = self.monitor.read_own(&mut self.connection, row_limit)?;
        if let Some(reason) = &batch.doubt {
            let error = Error::input(format!(
                "the effect of this SQL on the view cannot be followed: {reason}"
            ));
            return Err(
                error.help("change the schema with psql; `pleach watch` then reports the delta")
            );
        }
        let View { program, options, .. } = &self.maintained.view;
        if let Ok(live) = &mut self.before {
            let mut evaluator =
                Evaluator::new(program, &mut self.connection, None, options.strategy);
            if let Some(applied) = live.apply(&mut evaluator, &batch, true, &mut |_| ())? {
                return Ok(applied);
            }
            self.connection.batch_execute("ROLLBACK TO pleach_updated")?;
        }
        let (live, work) = self.compute(false)?;
        let started = Instant::now();
        let edits: Vec<Edited> = match &self.before {
            Ok(old) => diff::compare(old.pool.document(), live.pool.document(), None).edits,
            Err(error) => {
                self.notices.push(format!(
                    "there is no delta, since the view was invalid before: {}",
                    error.message()
                ));
                Vec::new()
            }
        };
        self.before = Ok(live);
        Ok(Applied { edits, work, describing: started.elapsed() })
    }

    pub fn update(&mut self, script: &Script) -> Result<Option<Delta>> {
        let maintained = self.run(script).and_then(|()| self.maintain());
        let edited = maintained.map_err(|error| error.note("the update was rolled back"))?.edits;
        let view = self.maintained.view.program.name();
        Ok((!edited.is_empty())
            .then(|| Delta(Record { view, epoch: random_name(), version: 2, edited })))
    }

    /// The view as it is now.
    pub fn document(&self) -> Result<Document> {
        self.before.as_ref().map(|live| live.pool.document().clone()).map_err(Error::clone)
    }

    pub fn commit(mut self) -> Result<()> {
        self.connection.commit()
    }

    /// Times both ways to the view after `script`, which is then rolled back. Each is run once
    /// before it is timed, so that its connections and statements are warm.
    pub fn compare(mut self, script: &Script) -> Result<Compared> {
        self.before.as_ref().map_err(Error::clone)?;
        self.run(script)?;
        self.maintain()?;
        let (recompute, recompute_work) = self.restart()?;
        self.before.as_mut().map_err(|error| error.clone())?.prepare();
        self.run(script)?;
        let started = Instant::now();
        let Applied { work, describing, .. } = self.maintain()?;
        let incremental = started.elapsed() - describing;
        let fresh = self.compute(false)?.0;
        let identical = self.before.is_ok_and(|live| {
            diff::compare(live.pool.document(), fresh.pool.document(), None).edits.is_empty()
        });
        Ok(Compared {
            incremental,
            recompute,
            describing,
            incremental_work: work,
            recompute_work,
            identical,
        })
    }
}

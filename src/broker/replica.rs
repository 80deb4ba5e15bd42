//! A view as its stream has it: reads the stream, and writes to it.
//!
//! A message is the delta's line of JSON with one more field, which has what changed in the pool.
//! A snapshot, and the first message of an epoch, are the changes from an empty pool:
//!
//! ```text
//! {"view":"go","epoch":"5f…","version":8,"changes":[…],"replica":{"hash":"…","pool":"BASE64","edited":[…]}}
//! ```

use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, RawMessageErrorKind, Stream};
use async_nats::jetstream::{ErrorCode, message::StreamMessage};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Serialize};

use super::connection::{Broker, DAY, failure};
use super::message::{Body, FORMAT, check_format, header, token};
use crate::delta::{Edited, Record};
use crate::view::pool::transfer::Hashed;
use crate::{Delta, Error, ErrorKind, Result, Version};

pub const SNAPSHOTS: &str = "pleach-snapshots";
/// How often a quiet stream is checked for gaps, and for having been replaced.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Serialize, Deserialize)]
struct Line {
    epoch: String,
    version: u64,
    replica: Payload,
}

#[derive(Serialize, Deserialize)]
struct Payload {
    hash: String,
    pool: String,
    /// Absent if `pool` is the whole pool.
    edited: Option<Vec<Edited>>,
}

/// A message of a stream. A stream that is deleted and made again counts from 1 again.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Position {
    created: String,
    pub sequence: u64,
}

/// A version, and the hash of its pool.
#[derive(Clone)]
pub struct Held {
    pub version: Version,
    pub pool: Hashed,
}

pub enum Step {
    Idle,
    /// With no delta, this is a jump from a snapshot or to a new epoch.
    Reached(Version, Option<Delta>),
}

pub struct Replica {
    broker: Broker,
    view: String,
    pub key: String,
    stream: Stream<()>,
    pub position: Position,
    /// The view at `position`, unless a message that it needs is missing.
    pub held: Option<Held>,
    /// A snapshot from before this would lead to the same missing message.
    needed: u64,
    checked: Option<Instant>,
    pub notices: Vec<String>,
}

impl Held {
    /// The message for this version, or the snapshot of it if there is no `delta`.
    pub fn encode(&self, view: &str, pool: &[u8], delta: Option<&Delta>) -> Result<Vec<u8>> {
        let (epoch, version) = (self.version.epoch().to_owned(), self.version.number());
        let whole = Delta(Record { view: view.to_owned(), epoch, version, edited: Vec::new() });
        let mut line = Vec::new();
        delta.unwrap_or(&whole).write_json(&mut line)?;
        line.truncate(line.len() - "}\n".len());
        line.extend(b",\"replica\":");
        let (hash, edited) =
            (format!("{:016x}", self.pool.hash), delta.map(|it| it.0.edited.clone()));
        serde_json::to_writer(&mut line, &Payload { hash, pool: STANDARD.encode(pool), edited })
            .map_err(std::io::Error::from)?;
        line.push(b'}');
        Ok(line)
    }
}

impl Replica {
    pub fn new(broker: &Broker, view: &str) -> Result<Self> {
        let key = token(view)?;
        let stream = broker.wait(
            "name the stream",
            broker.context.get_stream_no_info(format!("PLEACH_VIEW_{key}")),
        )?;
        let (position, notices) = Default::default();
        Ok(Self {
            broker: broker.clone(),
            view: view.to_owned(),
            key,
            stream,
            position,
            held: None,
            needed: 0,
            checked: None,
            notices,
        })
    }

    pub fn create_stream(&self) -> Result<()> {
        self.broker.create_object_store(SNAPSHOTS, Duration::ZERO)?;
        let config = Config {
            name: format!("PLEACH_VIEW_{}", self.key),
            subjects: vec![format!("pleach.view.{}", self.key)],
            max_age: DAY,
            // The expected sequence keeps out repeats. An id that is remembered after a failed
            // publish would only hold up the next attempt.
            duplicate_window: Duration::from_secs(5),
            ..Config::default()
        };
        self.broker.stream(config).map(drop)
    }

    /// The stream's last message, and the number of its first, if there is a stream.
    pub fn extent(&self) -> Result<Option<(Position, u64)>> {
        use async_nats::jetstream::response::Response;
        let subject = format!("STREAM.INFO.PLEACH_VIEW_{}", self.key);
        let action = "read the view's stream";
        match self
            .broker
            .wait(action, self.broker.context.request(subject, &serde_json::json!({})))?
        {
            Response::Ok::<async_nats::jetstream::stream::Info>(info) => {
                let created = info.created.unix_timestamp_nanos().to_string();
                Ok(Some((
                    Position { created, sequence: info.state.last_sequence },
                    info.state.first_sequence.max(1),
                )))
            }
            Response::Err { error } if error.error_code() == ErrorCode::STREAM_NOT_FOUND => {
                Ok(None)
            }
            Response::Err { error } => Err(failure(action, error)),
        }
    }

    fn message(&self, sequence: u64) -> Result<Option<StreamMessage>> {
        self.broker.wait("read the view's stream", async {
            let is_missing = |kind| match kind {
                RawMessageErrorKind::JetStream(cause) => {
                    cause.error_code() == ErrorCode::STREAM_NOT_FOUND
                }
                kind => kind == RawMessageErrorKind::NoMessageFound,
            };
            match self.stream.get_raw_message(sequence).await {
                Err(cause) if is_missing(cause.kind()) => Ok(None),
                found => found.map(Some),
            }
        })
    }

    /// Goes one version on, if the stream has one. After a jump it goes on to the newest, since
    /// nobody has the version before to apply the deltas to.
    pub fn step(&mut self) -> Result<Step> {
        let mut step = self.single_step()?;
        while let Step::Reached(_, None) = step {
            let Ok(Step::Reached(later, _)) = self.single_step() else { break };
            step = Step::Reached(later, None);
        }
        Ok(step)
    }

    /// Has the next step look at the stream as a whole.
    pub fn distrust(&mut self) {
        self.checked = None;
    }

    fn single_step(&mut self) -> Result<Step> {
        loop {
            if self.checked.is_none_or(|last| last.elapsed() >= CHECK_INTERVAL) {
                let jumped = self.check()?;
                self.checked = Some(Instant::now());
                if let Some(version) = jumped {
                    return Ok(Step::Reached(version, None));
                }
            }
            let Some(message) = self
                .message(self.position.sequence + 1)?
                .filter(|_| !self.position.created.is_empty())
            else {
                return Ok(Step::Idle);
            };
            let format = header(&message.headers, FORMAT);
            check_format(format)?;
            let body = Body::of(&message.headers, &message.payload);
            let step = match format
                .map(|_| self.broker.unpack(&body).and_then(|bytes| self.apply(&bytes)))
            {
                Some(Err(error)) if error.kind() == ErrorKind::Connection => return Err(error),
                Some(Err(error)) => {
                    self.lose(message.sequence, error.message());
                    None
                }
                Some(Ok(step)) => Some(step),
                None => None,
            };
            self.position.sequence = message.sequence;
            if let Some(step) = step {
                return Ok(step);
            }
        }
    }

    fn lose(&mut self, sequence: u64, reason: &str) {
        if self.held.take().is_some() {
            self.notices.push(format!("starting again from a snapshot: {reason}"));
            (self.needed, self.checked) = (sequence, None);
        }
    }

    /// Notices gaps, and jumps over them if a snapshot allows.
    fn check(&mut self) -> Result<Option<Version>> {
        let Some((last, first)) = self.extent()? else {
            self.lose(0, "the stream is gone");
            self.position = Position::default();
            return Ok(None);
        };
        if last.created != self.position.created || last.sequence < self.position.sequence {
            self.lose(0, "the stream is a new one");
            (self.position, self.needed) = (Position { sequence: 0, ..last.clone() }, 0);
        }
        let next = self.position.sequence + 1;
        if next <= last.sequence && (next < first || self.message(next)?.is_none()) {
            self.lose(next, "the stream no longer has the next version");
            self.position.sequence = next.max(first - 1);
        }
        if self.held.is_some() {
            return Ok(None);
        }
        let usable = self.needed.max(first - 1)..=last.sequence;
        let position_in = |description: &str| {
            let position = serde_json::from_str::<Position>(description).ok();
            position.filter(|it| it.created == last.created && usable.contains(&it.sequence))
        };
        let found = self.broker.object(SNAPSHOTS, &self.key, |it| position_in(it).is_some())?;
        let Some((position, bytes)) =
            found.and_then(|(it, bytes)| Some((position_in(&it)?, bytes)))
        else {
            return Ok(None);
        };
        match self.apply(&bytes) {
            Ok(_) => self.position = position,
            Err(error) => {
                self.notices.push(format!("the snapshot cannot be used: {}", error.message()));
                self.needed = position.sequence + 1;
            }
        }
        Ok(self.held.as_ref().map(|held| held.version.clone()))
    }

    fn apply(&mut self, bytes: &[u8]) -> Result<Step> {
        let unreadable = || Error::input("a message cannot be read");
        let Line { epoch, version: number, replica } =
            serde_json::from_slice(bytes).map_err(|_| unreadable())?;
        let follows =
            |held: &&Held| held.version.epoch() == epoch && held.version.number() + 1 == number;
        let base = match replica.edited {
            Some(_) => Some(
                self.held
                    .as_ref()
                    .filter(follows)
                    .ok_or_else(|| Error::input("a version is missing"))?,
            ),
            None => None,
        };
        let changes = STANDARD.decode(&replica.pool).map_err(|_| unreadable())?;
        let pool = Hashed::receive(base.map(|held| &held.pool), &changes).ok_or_else(unreadable)?;
        if format!("{:016x}", pool.hash) != replica.hash {
            return Err(Error::input(format!("the content hash of version {number} differs")));
        }
        let version = Version::whole(&epoch, number, pool.document.clone());
        self.held = Some(Held { version: version.clone(), pool });
        let record =
            |edited| Delta(Record { view: self.view.clone(), epoch, version: number, edited });
        Ok(Step::Reached(version, replica.edited.map(record)))
    }

    /// Appends a version, unless anyone else has appended since `position`.
    pub fn append(&mut self, version: &Version, delta: Option<&Delta>, cursor: &str) -> Result<()> {
        let base = self.held.as_ref().filter(|_| delta.is_some());
        let (pool, changes) = Hashed::send(base.map(|held| &held.pool), &version.document);
        let held = Held { version: version.clone(), pool };
        let body = self
            .broker
            .pack(held.encode(&self.view, &changes, delta.filter(|_| base.is_some()))?.into())?;
        let (id, expected) = (
            format!("{}/{}/{}", self.key, version.epoch(), version.number()),
            self.position.sequence.to_string(),
        );
        let cursor = if cursor.len() <= self.broker.header_room() { cursor } else { "" };
        let (headers, payload) = body
            .message(&id, &[("Nats-Expected-Last-Sequence", &expected), ("Pleach-Cursor", cursor)]);
        let (action, subject) =
            (format!("publish version {}", version.number()), format!("pleach.view.{}", self.key));
        let sent = async {
            self.broker.context.publish_with_headers(subject, headers, payload).await?.await
        };
        let answer = self.broker.wait(&action, sent)?;
        if answer.duplicate {
            return Err(failure(&action, "the stream has one of that number"));
        }
        (self.position.sequence, self.held) = (answer.sequence, Some(held));
        Ok(())
    }
}

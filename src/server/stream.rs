//! A history as server-sent events.

use std::convert::Infallible;
use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use tokio::sync::{OwnedSemaphorePermit, watch};
use tokio::time::sleep;

use super::history::{History, Mark};
use super::reply::{Refusal, Reply};
use super::site::Site;

const HEARTBEAT: Duration = Duration::from_secs(15);
const EVENTS_A_WRITE: usize = 256;
const BYTES_A_WRITE: usize = 64 << 10;
/// A write costs far more than an event in it. So a stream rests after each, for this long times the
/// number of streams, which bounds the writes of all together to 25,000 a second.
const REST_A_STREAM: Duration = Duration::from_micros(40);

/// How one client is told of events. Both methods give whether its stream goes on.
pub trait Teller: Send + 'static {
    type Event: Send + Sync;

    fn tell(&mut self, event: &Self::Event, at: &Mark, out: &mut Vec<u8>) -> bool;

    /// Says that events are no longer kept. If the stream goes on, it is with the oldest that is.
    fn tell_of_gap(&mut self, out: &mut Vec<u8>) -> bool;
}

/// `data` has no line break.
pub fn write_event(name: &str, id: Option<&Mark>, data: &[&[u8]], out: &mut Vec<u8>) {
    let _ = writeln!(out, "event: {name}");
    id.into_iter().for_each(|id| drop(writeln!(out, "id: {id}")));
    out.extend_from_slice(b"data: ");
    data.iter().for_each(|part| out.extend_from_slice(part));
    out.extend_from_slice(b"\n\n");
}

pub fn parse_mark(text: &str, last: &Mark) -> Reply<Mark> {
    Mark::parse(text, &last.epoch).ok_or_else(|| {
        Refusal::bad(format!("`{text}` is not a version")).help(format!("write it as {last}"))
    })
}

struct Stream<T: Teller> {
    site: Arc<Site>,
    history: Arc<History<T::Event>>,
    teller: T,
    at: Mark,
    grown: watch::Receiver<()>,
    stopping: watch::Receiver<bool>,
    is_new: bool,
    has_ended: bool,
    _seat: OwnedSemaphorePermit,
}

/// Streams what follows `Last-Event-ID`, or else `since`, or else the present.
pub fn open<T: Teller>(
    site: Arc<Site>,
    history: Arc<History<T::Event>>,
    headers: &HeaderMap,
    since: Option<&str>,
    teller: T,
) -> Reply {
    let resumed =
        headers.get("last-event-id").and_then(|id| id.to_str().ok()).filter(|id| !id.is_empty());
    let last = history.last();
    let stream = Stream {
        at: resumed.or(since).map_or(Ok(last.clone()), |text| parse_mark(text, &last))?,
        _seat: site.streams.take()?,
        grown: history.grown.subscribe(),
        stopping: site.stopping.subscribe(),
        site,
        history,
        teller,
        is_new: true,
        has_ended: false,
    };
    let writes = futures_util::stream::unfold(stream, |mut stream| async {
        stream.next().await.map(|bytes| (Ok::<_, Infallible>(bytes), stream))
    });
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(writes)).into_response())
}

impl<T: Teller> Stream<T> {
    async fn next(&mut self) -> Option<Vec<u8>> {
        let (mut out, rest) = (Vec::new(), REST_A_STREAM * self.site.streams.taken() as u32);
        if self.is_new && self.history.after(&self.at, 0).is_some() {
            write_event("ready", Some(&self.at), &[b"{}"], &mut out);
        }
        let is_behind =
            self.history.last().number > self.at.number.saturating_add(EVENTS_A_WRITE as u64);
        if !std::mem::take(&mut self.is_new) && !is_behind && rest >= Duration::from_millis(1) {
            sleep(rest).await;
        }
        let mut heartbeat = std::pin::pin!(sleep(HEARTBEAT));
        while !self.has_ended && !*self.stopping.borrow() {
            self.grown.mark_unchanged();
            self.gather(&mut out);
            if !out.is_empty() {
                return Some(out);
            }
            tokio::select! {
                _ = self.grown.changed() => {}
                _ = self.stopping.changed() => {}
                // The id moves a client past the events that were not for it.
                () = &mut heartbeat => return Some(format!("id: {}\n\n", self.at).into_bytes()),
            }
        }
        None
    }

    fn gather(&mut self, out: &mut Vec<u8>) {
        while !self.has_ended {
            let Some(events) = self.history.after(&self.at, EVENTS_A_WRITE) else {
                self.has_ended = !self.teller.tell_of_gap(out);
                self.at = self.history.first();
                continue;
            };
            for event in &events {
                self.at.number += 1;
                self.has_ended = !self.teller.tell(event, &self.at, out);
                if self.has_ended || out.len() >= BYTES_A_WRITE {
                    return;
                }
            }
            if events.len() < EVENTS_A_WRITE {
                return;
            }
        }
    }
}

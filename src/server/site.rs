//! What all routes share, and what every request goes through.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use serde_json::json;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;

use super::access::{Gate, Right};
use super::reply::{Refusal, Reply};
use super::shelf::Shelf;
use super::{Limits, Settings, log, read, studio};
use crate::{Error, ErrorKind, Result};

/// How many requests may compute at once.
const JOBS: usize = 8;
/// How many more may, of those that cannot always be stopped.
const JOBS_APART: usize = 4;
/// A published document may hold XHTML, which must not run as a page of ours.
const INERT: &str =
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

pub struct Site {
    pub shelves: BTreeMap<String, Arc<Shelf>>,
    pub gate: Gate,
    pub limits: Limits,
    pub streams: Seats,
    pub downloads: Seats,
    jobs: Arc<Semaphore>,
    jobs_apart: Arc<Semaphore>,
    pub stopping: watch::Sender<bool>,
    /// By the first digit of the status.
    pub replies: [AtomicU64; 6],
    pub dropped_clients: AtomicU64,
    pub subscriptions: AtomicU64,
}

/// A limit on what goes on at once.
pub struct Seats {
    free: Arc<Semaphore>,
    all: usize,
    /// What takes a seat, as it reads in a flag.
    what: &'static str,
}

impl Seats {
    fn new(all: usize, what: &'static str) -> Self {
        let all = all.min(Semaphore::MAX_PERMITS);
        Self { free: Arc::new(Semaphore::new(all)), all, what }
    }

    pub fn take(&self) -> Reply<OwnedSemaphorePermit> {
        let Self { all, what, .. } = self;
        self.free.clone().try_acquire_owned().map_err(|_| {
            Refusal::unavailable(format!("the limit of {all} {what} at once is reached"))
                .help(format!("try again, or raise --max-{what}"))
        })
    }

    pub fn taken(&self) -> usize {
        self.all - self.free.available_permits()
    }
}

/// How long a job may go on: until its time is up, or its client is gone.
#[derive(Clone)]
pub struct Allowance {
    limit: Duration,
    started: Instant,
    is_abandoned: Arc<AtomicBool>,
}

impl Allowance {
    pub fn new(limit: Duration) -> Self {
        Self { limit, started: Instant::now(), is_abandoned: Arc::default() }
    }

    pub fn check(&self) -> Result<()> {
        if self.started.elapsed() < self.limit && !self.is_abandoned.load(Ordering::Relaxed) {
            return Ok(());
        }
        Err(too_slow(self.limit))
    }
}

fn too_slow(limit: Duration) -> Error {
    let limit = humantime::format_duration(limit);
    Error::new(ErrorKind::Limit, format!("the evaluation ran for longer than {limit}"))
}

struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Site {
    pub fn new(shelves: Vec<Arc<Shelf>>, settings: &Settings) -> Result<Self> {
        let limits = settings.limits;
        Ok(Self {
            shelves: shelves.into_iter().map(|shelf| (shelf.name.clone(), shelf)).collect(),
            gate: Gate::new(settings)?,
            limits,
            streams: Seats::new(limits.streams, "streams"),
            downloads: Seats::new(limits.downloads, "downloads"),
            jobs: Arc::new(Semaphore::new(JOBS)),
            jobs_apart: Arc::new(Semaphore::new(JOBS_APART)),
            stopping: watch::Sender::new(false),
            replies: Default::default(),
            dropped_clients: AtomicU64::new(0),
            subscriptions: AtomicU64::new(0),
        })
    }

    pub fn shelf(&self, name: &str) -> Reply<Arc<Shelf>> {
        self.shelves.get(name).cloned().ok_or_else(|| {
            let Refusal { status, error } = Refusal::missing(format!("there is no view `{name}`"));
            Refusal { status, error: error.suggest(name, self.shelves.keys().map(String::as_str)) }
        })
    }

    /// Runs `job` on a thread that may block, once there is room.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Allowance) -> Reply<T> + Send + 'static,
    ) -> Reply<T> {
        self.run_in(self.room_among(&self.jobs).await?, job).await
    }

    /// Like [`Self::run`], for a job that changes nothing and may overrun its allowance. Its client
    /// is answered in time all the same, and only other such jobs have to wait for its end.
    pub async fn run_apart<T: Send + 'static>(
        &self,
        job: impl FnOnce(&Allowance) -> Reply<T> + Send + 'static,
    ) -> Reply<T> {
        let (room, limit) = (self.room_among(&self.jobs_apart).await?, self.limits.statement);
        timeout(limit, self.run_in(room, job)).await.map_err(|_| too_slow(limit))?
    }

    async fn room_among(&self, rooms: &Arc<Semaphore>) -> Reply<OwnedSemaphorePermit> {
        let room = timeout(self.limits.statement, rooms.clone().acquire_owned()).await;
        (room.ok().and_then(Result::ok))
            .ok_or_else(|| Refusal::unavailable("the server is busy with other requests"))
    }

    async fn run_in<T: Send + 'static>(
        &self,
        room: OwnedSemaphorePermit,
        job: impl FnOnce(&Allowance) -> Reply<T> + Send + 'static,
    ) -> Reply<T> {
        let allowance = Allowance::new(self.limits.statement);
        let _abandon = Abandon(allowance.is_abandoned.clone());
        let finished = tokio::task::spawn_blocking(move || (job(&allowance), drop(room)).0).await;
        finished
            .map_err(|cause| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string()))?
    }

    /// `routes`, for those who have `right`.
    pub fn needing<S: Clone + Send + Sync + 'static>(
        self: &Arc<Self>,
        right: Right,
        routes: Router<S>,
    ) -> Router<S> {
        routes.route_layer(from_fn_with_state((self.clone(), right), admit))
    }

    /// The read API and the studio, with `others`.
    pub fn router(self: &Arc<Self>, others: Router) -> Router {
        (read::routes(self).merge(studio::routes()).merge(others))
            .layer(DefaultBodyLimit::disable())
            .layer(from_fn_with_state(self.clone(), handle))
    }
}

/// A body is read only once its sender is known to have the right.
async fn admit(
    State((site, right)): State<(Arc<Site>, Right)>,
    request: Request,
    next: Next,
) -> Reply {
    site.gate.check(right, request.headers())?;
    let ((head, body), most) = (request.into_parts(), site.limits.body);
    let read = async {
        let (mut chunks, mut whole) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) = chunks.next().await {
            whole.extend_from_slice(&chunk.map_err(|_| Refusal::bad("the body is cut short"))?);
            if whole.len() > most {
                let message = format!("the body is larger than the limit of {most} bytes");
                return Err(
                    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, message).help("raise --max-body")
                );
            }
        }
        Ok(whole)
    };
    let late = |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body took too long to arrive");
    let whole = timeout(site.limits.client, read).await.map_err(late)??;
    Ok(next.run(Request::from_parts(head, Body::from(whole))).await)
}

async fn handle(State(site): State<Arc<Site>>, request: Request, next: Next) -> Response {
    let (started, method, uri) = (Instant::now(), request.method().clone(), request.uri().clone());
    let mut response = match site.gate.check_sender(request.headers(), uri.path() == "/") {
        Ok(()) => in_our_form(next.run(request).await).await,
        Err(refusal) => refusal.into_response(),
    };
    let usual = [
        (header::CONTENT_SECURITY_POLICY, INERT),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ];
    for (name, value) in usual {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    let status = response.status().as_u16();
    site.replies[usize::from(status / 100).min(5)].fetch_add(1, Ordering::Relaxed);
    // Probes and browsing would drown the rest.
    if status >= 400 || !method.is_safe() || uri.path().ends_with("/document") {
        let ms = started.elapsed().as_micros() as f64 / 1000.0;
        let fields =
            json!({"method": method.as_str(), "path": uri.path(), "status": status, "ms": ms});
        (if status == 500 { log::error } else { log::info })("request", fields);
    }
    response
}

/// axum words its own refusals as plain text, or not at all.
async fn in_our_form(response: Response) -> Response {
    let (status, kind) = (response.status(), response.headers().get(header::CONTENT_TYPE));
    if status.as_u16() < 400 || kind.is_some_and(|kind| kind == "application/json") {
        return response;
    }
    let text = to_bytes(response.into_body(), 1 << 16).await.unwrap_or_default();
    let status =
        if status == StatusCode::UNPROCESSABLE_ENTITY { StatusCode::BAD_REQUEST } else { status };
    let refusal = match text.is_empty() {
        true => Refusal::new(status, status.to_string()).help("/openapi.json lists the routes"),
        false => Refusal::new(status, String::from_utf8_lossy(&text)),
    };
    refusal.into_response()
}

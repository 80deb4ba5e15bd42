//! Accepts connections, drops those that stall, and winds down.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustix::process::{Resource, getrlimit, setrlimit};
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Runtime;
use tokio::time::{Sleep, sleep, timeout};

use super::log;
use super::site::Site;
use crate::{Error, ErrorKind, Result};

/// How long requests may go on after a stop.
const GRACE: Duration = Duration::from_secs(5);
/// After a restart, every subscriber connects at once.
const BACKLOG: u32 = 4_096;

pub struct Listener {
    runtime: Runtime,
    site: Arc<Site>,
    url: String,
}

pub fn bind(address: SocketAddr) -> Result<TcpSocket> {
    // The usual limit of 1,024 files is less than the streams that we allow.
    let mut files = getrlimit(Resource::Nofile);
    files.current = files.current.max(files.maximum.or(Some(10_240)));
    let _ = setrlimit(Resource::Nofile, files);
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("cannot listen on {address}: {cause}"))
            .help("choose another address with --listen")
    })?;
    Ok(socket)
}

impl Listener {
    /// Serves the read API of `site`, and `others`.
    pub fn start(socket: TcpSocket, site: Arc<Site>, others: Router) -> Result<Self> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        // Parsers are limited in depth for the stack of a main thread.
        let runtime = builder.enable_all().thread_stack_size(8 << 20).build()?;
        let url = format!("http://{}", socket.local_addr()?);
        let listener = runtime.block_on(async { socket.listen(BACKLOG) })?;
        runtime.spawn(accept(listener, site.clone(), site.router(others)));
        Ok(Self { runtime, site, url })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn stop(self) {
        self.site.stopping.send_replace(true);
        // Each connection holds a receiver.
        let _ = self.runtime.block_on(async { timeout(GRACE, self.site.stopping.closed()).await });
        self.runtime.shutdown_timeout(Duration::from_secs(1));
    }
}

async fn accept(listener: TcpListener, site: Arc<Site>, router: Router) {
    let mut stopping = site.stopping.subscribe();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = stopping.wait_for(|&is_stopping| is_stopping) => return,
        };
        match accepted {
            Ok((stream, _)) => drop(tokio::spawn(converse(stream, site.clone(), router.clone()))),
            Err(cause) => {
                log::error("accept", json!({"message": cause.to_string()}));
                sleep(Duration::from_millis(200)).await;
            }
        }
    }
}

async fn converse(stream: TcpStream, site: Arc<Site>, router: Router) {
    let _ = stream.set_nodelay(true);
    let (mut stopping, mut builder) = (site.stopping.subscribe(), http1::Builder::new());
    builder.timer(TokioTimer::new()).header_read_timeout(site.limits.client);
    let stream = TokioIo::new(Impatient { stream, site, stalled: None });
    let mut connection = pin!(builder.serve_connection(stream, TowerToHyperService::new(router)));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stopping.wait_for(|&is_stopping| is_stopping) => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

/// A connection that fails once its peer has taken nothing for too long.
struct Impatient {
    stream: TcpStream,
    site: Arc<Site>,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        if written.is_ready() {
            self.stalled = None;
            return written;
        }
        let limit = self.site.limits.client;
        ready!(self.stalled.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(context));
        self.site.dropped_clients.fetch_add(1, Ordering::Relaxed);
        log::info("dropped", json!({"client": self.stream.peer_addr().ok()}));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

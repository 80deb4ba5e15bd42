//! The document, streamed from one version, and its DTD.

use std::io::{self, Write};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::IntoResponse;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Deserialize;
use tokio::sync::mpsc;

use crate::server::history::Mark;
use crate::server::reply::{Refusal, Reply};
use crate::server::site::Site;
use crate::{Result, Version};

const CHUNK: usize = 256 << 10;

#[derive(Deserialize)]
pub struct Wanted {
    #[serde(default)]
    pretty: bool,
}

/// Hands bytes to the connection, and blocks while that is behind.
struct Pipe(mpsc::Sender<io::Result<Vec<u8>>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(CHUNK)];
        self.0.blocking_send(Ok(chunk.to_vec())).map_err(|_| io::ErrorKind::BrokenPipe)?;
        Ok(chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn items(headers: &HeaderMap, name: header::HeaderName) -> impl Iterator<Item = &str> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|it| it.to_str())
        .flat_map(|it| it.split(','))
        .map(str::trim)
}

fn accepts_gzip(headers: &HeaderMap) -> bool {
    items(headers, header::ACCEPT_ENCODING).any(|item| {
        let (name, weight) = item.split_once(';').unwrap_or((item, ""));
        name.trim().eq_ignore_ascii_case("gzip")
            && weight.trim().trim_start_matches("q=").parse() != Ok(0.0)
    })
}

fn write(version: &Version, pretty: bool, gzip: bool, pipe: Pipe) -> Result<()> {
    // Maintenance and events come first. Only on Linux does this apply to the one thread.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(None, 19);
    if !gzip {
        return version.document.write_as(pretty, pipe).map(drop);
    }
    let mut encoder = GzEncoder::new(pipe, Compression::fast());
    version.document.write_as(pretty, &mut encoder)?;
    Ok(encoder.try_finish()?)
}

pub async fn document(
    State(site): State<Arc<Site>>,
    Path(name): Path<String>,
    Query(Wanted { pretty }): Query<Wanted>,
    headers: HeaderMap,
) -> Reply {
    let (version, gzip) = (site.shelf(&name)?.current()?, accepts_gzip(&headers));
    let tag = format!("\"{}\"", Mark::of(&version));
    // A strong tag stands for the very bytes.
    let about = [
        ("etag", format!("{}{tag}", if gzip { "W/" } else { "" })),
        ("vary", "Accept-Encoding".into()),
    ];
    if items(&headers, header::IF_NONE_MATCH)
        .any(|it| it == "*" || it.trim_start_matches("W/") == tag)
    {
        return Ok((StatusCode::NOT_MODIFIED, about).into_response());
    }
    let (seat, (sender, mut chunks)) = (site.downloads.take()?, mpsc::channel(2));
    std::thread::spawn(move || {
        let _seat = seat;
        let writing = || write(&version, pretty, gzip, Pipe(sender.clone()));
        // Without an error, half a document would end like a whole one.
        if !matches!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(writing)), Ok(Ok(()))) {
            let _ = sender.blocking_send(Err(io::Error::other("the document was not completed")));
        }
    });
    let body =
        Body::from_stream(futures_util::stream::poll_fn(move |context| chunks.poll_recv(context)));
    let mut response =
        (about, [("content-type", "application/xml; charset=utf-8")], body).into_response();
    response
        .headers_mut()
        .extend(gzip.then(|| (header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))));
    Ok(response)
}

pub async fn dtd(State(site): State<Arc<Site>>, Path(name): Path<String>) -> Reply {
    let text = site.shelf(&name)?.current()?.document.layout.dtd.clone();
    Ok(([("content-type", "application/xml-dtd; charset=utf-8")], text).into_response())
}

/// The DTD where a parser looks for it: under the name in the `DOCTYPE`, beside the document.
pub async fn named_dtd(
    State(site): State<Arc<Site>>,
    Path((name, file)): Path<(String, String)>,
) -> Reply {
    let layout = site.shelf(&name)?.current()?.document.layout;
    let prolog = percent_encoding::percent_decode_str(&layout.prolog).decode_utf8_lossy();
    if !["\"", "\"./"].iter().any(|start| prolog.contains(&format!("{start}{file}\">"))) {
        return Err(Refusal::missing(format!("a view has no `{file}`"))
            .help("/openapi.json lists the routes"));
    }
    dtd(State(site), Path(name)).await
}

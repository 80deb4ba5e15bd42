//! The studio's files and the OpenAPI description, which are built into the binary.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Nothing but our own files may run, and no text may be turned into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$((concat!("/studio/", $name), include_str!(concat!("../../web/", $name)))),*]
    };
}

pub fn routes() -> Router {
    let files = files![
        "api.js",
        "changes.js",
        "code.js",
        "document.js",
        "dom.js",
        "grammar.js",
        "graph.js",
        "icon.svg",
        "main.js",
        "pages.css",
        "schemas.js",
        "sql.js",
        "studio.css",
        "subscriptions.js",
        "tables.js",
        "tree.js"
    ];
    let others = [
        ("/", include_str!("../../web/index.html")),
        ("/studio/examples/supplier.xsd", include_str!("../../examples/matching/supplier.xsd")),
        ("/studio/examples/buyer.dtd", include_str!("../../examples/matching/buyer.dtd")),
        ("/openapi.json", include_str!("../../docs/openapi.json")),
    ];
    files.into_iter().chain(others).fold(Router::new(), |router, (path, text)| {
        let kind = match path.rsplit_once('.').map(|(_, ending)| ending) {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            Some("json") => "application/json",
            Some(_) => "text/plain; charset=utf-8",
            None => "text/html; charset=utf-8",
        };
        let file =
            ([(header::CONTENT_TYPE, kind), (header::CONTENT_SECURITY_POLICY, POLICY)], text);
        router.route(path, get(file))
    })
}

//! The routes that need no database: they read shelves.

mod deltas;
mod document;
pub mod nodes;
mod status;
pub mod xpath;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;

use super::access::Right;
use super::site::Site;

pub fn routes(site: &Arc<Site>) -> Router {
    let guarded = Router::new()
        .route("/server", get(status::server))
        .route("/metrics", get(status::metrics))
        .route("/views", get(status::views))
        .route("/views/{view}", get(status::view))
        .route("/views/{view}/document", get(document::document))
        .route("/views/{view}/dtd", get(document::dtd))
        .route("/views/{view}/{file}", get(document::named_dtd))
        .route("/views/{view}/root", get(nodes::root))
        .route("/views/{view}/nodes/{id}", get(nodes::node))
        .route("/views/{view}/xpath", get(xpath::evaluate))
        .route("/views/{view}/deltas", get(deltas::deltas))
        .route("/views/{view}/events", get(deltas::events));
    (site.needing(Right::Read, guarded))
        .route("/health", get(status::health))
        .route("/ready", get(status::ready))
        .with_state(site.clone())
}

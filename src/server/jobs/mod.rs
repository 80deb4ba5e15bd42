//! The routes that change something, or need the database or the grammar.

mod consumers;
mod follower;
mod grammar;
mod hunks;
mod publishers;
mod query;
mod schemas;
mod sql;
mod store;
mod subscriptions;
mod tables;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::routing::{delete, get, post, put};
use publishers::Publishers;
pub use store::Store;
use subscriptions::Subscriptions;
use tokio::sync::OwnedMutexGuard;

use super::access::Right;
use super::keeper::Keeper;
use super::reply::{Refusal, Reply};
use super::site::Site;
use crate::Result;
use crate::dtd::Access;

pub struct Desk {
    site: Arc<Site>,
    pub keepers: BTreeMap<String, Arc<Keeper>>,
    pub subscriptions: Subscriptions,
    publishers: Publishers,
    access: Access,
}

impl Desk {
    pub fn new(
        site: Arc<Site>,
        keepers: BTreeMap<String, Arc<Keeper>>,
        store: Option<Store>,
        access: Access,
    ) -> Result<Self> {
        let store = Arc::new(store.unwrap_or_default());
        let publishers = Publishers::open(store.clone())?;
        Ok(Self {
            subscriptions: Subscriptions::open(&site, store)?,
            publishers,
            site,
            keepers,
            access,
        })
    }

    fn keeper(&self, name: &str) -> Reply<Arc<Keeper>> {
        self.site.shelf(name).map(|_| self.keepers[name].clone())
    }

    /// The keeper of a view, once no other request is changing it.
    async fn turn(&self, name: &str) -> Reply<(Arc<Keeper>, OwnedMutexGuard<()>)> {
        let keeper = self.keeper(name)?;
        let turn =
            tokio::time::timeout(self.site.limits.statement, keeper.turn.clone().lock_owned())
                .await;
        Ok((
            keeper,
            turn.map_err(|_| Refusal::unavailable("other changes to this view are still running"))?,
        ))
    }
}

pub fn routes(desk: Arc<Desk>) -> Router {
    let read = Router::new()
        .route("/views/{view}/grammar", get(grammar::show))
        .route("/views/{view}/tables", get(tables::list))
        .route("/views/{view}/ask", post(consumers::ask))
        .route("/match", post(schemas::propose))
        .route("/subscriptions", get(subscriptions::list))
        .route("/subscriptions/{id}", get(subscriptions::show))
        .route("/subscriptions/{id}/events", get(subscriptions::events))
        .route("/matches", get(subscriptions::all_events))
        .route("/publishers", get(publishers::list));
    let subscribe = Router::new()
        .route("/subscriptions", post(subscriptions::create))
        .route("/subscriptions/{id}", delete(subscriptions::delete))
        .route("/publishers/{name}", put(publishers::register).delete(publishers::delete))
        .route("/publishers/{name}/documents", post(publishers::post))
        .route("/query", post(query::run))
        .route("/views/{view}/exchange", post(consumers::exchange));
    let update = Router::new()
        .route("/views/{view}/update", post(sql::update))
        .route("/views/{view}/compare", post(sql::compare));
    let edit = Router::new()
        .route("/views/{view}/grammar", put(grammar::save))
        .route("/views/{view}/preview", post(grammar::preview));
    let inspect = Router::new().route("/views/{view}/tables/{table}", get(tables::rows));
    let all = [
        (Right::Read, read),
        (Right::Subscribe, subscribe),
        (Right::Update, update),
        (Right::Edit, edit),
        (Right::Inspect, inspect),
    ];
    let guarded = all.into_iter().map(|(right, routes)| desk.site.needing(right, routes));
    guarded.fold(Router::new(), Router::merge).with_state(desk)
}

//! Live views over HTTP, and the studio.
//!
//! ```text
//! PostgreSQL ─▶ keeper ─▶ shelf ─▶ read: documents, nodes, XPath, deltas, health
//!                 ▲         └────▶ follower ─▶ matches ◀── publishers' documents
//!                 └── jobs: SQL and grammar edits
//! ```
//!
//! A keeper is a thread that maintains one view. It puts each version on a shelf and waits for
//! nobody. The routes in `read` know only shelves, so whatever fills one can serve them.
//!
//! The database driver blocks, so all that touches it runs, and is dropped, off the async threads.

mod access;
mod history;
mod jobs;
mod keeper;
mod listen;
mod log;
mod read;
mod replica;
mod reply;
mod settings;
mod shelf;
mod site;
mod stream;
mod studio;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

pub use access::random_token;
use jobs::Desk;
use keeper::Keeper;
use listen::Listener;
pub use replica::ReplicaServer;
use serde_json::json;
pub use settings::{Limits, Settings};
use site::Site;

use crate::{Error, ErrorKind, Result, View};

pub struct Server {
    listener: Listener,
    desk: Arc<Desk>,
    keeping: Vec<JoinHandle<Result<()>>>,
}

impl Server {
    /// Serves `views`, each with the path of its grammar. They are computed in the background.
    pub fn start(views: Vec<(PathBuf, View)>, settings: Settings) -> Result<Self> {
        let socket = listen::bind(settings.address()?)?;
        let store = settings.state.as_deref().map(jobs::Store::open).transpose()?;
        let mut keepers = BTreeMap::new();
        for (path, view) in views {
            let name = view.program.grammar.name().to_owned();
            if keepers.contains_key(&name) {
                return Err(Error::new(
                    ErrorKind::Usage,
                    format!("two grammars are called `{name}`"),
                )
                .help("a view has the name of its file, so rename one"));
            }
            keepers.insert(name, Arc::new(Keeper::open(path, view, &settings)?));
        }
        let shelves = keepers.values().map(|keeper| keeper.shelf.clone()).collect();
        let site = Arc::new(Site::new(shelves, &settings)?);
        let desk = Arc::new(Desk::new(site.clone(), keepers, store, settings.access)?);
        let listener = Listener::start(socket, site, jobs::routes(desk.clone()))?;
        log::info("listening", json!({ "url": listener.url() }));
        let keep = |keeper: Arc<Keeper>| std::thread::spawn(move || keeper.run());
        let keeping = desk.keepers.values().cloned().map(keep).collect();
        Ok(Self { listener, desk, keeping })
    }

    pub fn url(&self) -> &str {
        self.listener.url()
    }

    /// Whether a view can no longer be kept. [`Self::stop`] then says why.
    pub fn has_failed(&self) -> bool {
        self.keeping.iter().any(JoinHandle::is_finished)
    }

    /// Ends the event streams, gives other requests a moment to finish, and stores the views.
    pub fn stop(self) -> Result<()> {
        log::info("stopping", json!({}));
        self.listener.stop();
        self.desk.keepers.values().for_each(|keeper| keeper.stop());
        let crashed = |_| Err(Error::new(ErrorKind::Io, "the maintenance of a view has crashed"));
        let outcomes: Vec<_> =
            self.keeping.into_iter().map(|thread| thread.join().unwrap_or_else(crashed)).collect();
        self.desk.subscriptions.close();
        log::info("stopped", json!({}));
        outcomes.into_iter().collect()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

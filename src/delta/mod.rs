//! Keeps a view current, and describes and stores its changes.
//!
//! ```text
//! batch ─▶ generate ─▶ draft ─▶ expand ─▶ settle ─▶ diff ─▶ delta
//!          buds, cuts   edits    new rows   guards    edits    text, JSON, patch
//! ```
//!
//! `derive` prepares the queries of the first step once, and `collector` frees what was cut later.

mod collector;
mod derive;
mod diff;
mod draft;
mod format;
mod generate;
mod index;
mod live;
mod pace;
mod rank;
mod relay;
mod script;
mod settle;
mod state;
mod update;
mod version;
mod watch;

use std::hash::BuildHasher;
use std::sync::Arc;

use derive::DeltaGrammar;
pub(crate) use diff::{Child, Edit, Edited};
pub use format::Delta;
pub(crate) use format::Record;
use live::Live;
pub use live::Work;
pub(crate) use pace::{News, Pace};
pub(crate) use relay::{Relay, Turn};
pub(crate) use script::Script;
pub(crate) use state::{Header, Store};
pub(crate) use update::{Compared, Trial, Updated};
pub use version::{Reader, Version};
pub use watch::{WatchOptions, Watcher};

use crate::db::{Catalog, Connection};
use crate::monitor::{Capture, Monitor};
use crate::view::Document;
use crate::view::expand::Evaluator;
use crate::{Result, View};

/// A view with its delta grammar.
#[derive(Clone)]
pub(crate) struct Maintained {
    pub view: View,
    pub grammar: Arc<DeltaGrammar>,
    fingerprint: String,
}

impl Maintained {
    pub fn new(view: View) -> Result<Self> {
        let program = &view.program;
        let grammar =
            DeltaGrammar::derive(program, &mut Catalog::new(&mut view.database.connection()?))?;
        let statements: Vec<String> =
            program.rules().map(|rule| program.query(rule).for_one()).collect();
        let layout = serde_json::to_string(&*program.layout).unwrap_or_default();
        let watched = (&grammar.tables, &grammar.other_relations, &grammar.functions);
        // Should a release hash differently, the worst is one needless recompute.
        let hash = |seed| {
            foldhash::quality::FixedState::with_seed(seed).hash_one((
                &statements,
                &layout,
                &program.parameters,
                watched,
                view.options.shard,
            ))
        };
        let fingerprint = format!("{:016x}{:016x}", hash(1), hash(2));
        Ok(Self { view, grammar: Arc::new(grammar), fingerprint })
    }

    /// The view as of now, with every guard run, on this one connection.
    pub fn compute(&self, connection: &mut Connection) -> Result<Document> {
        let View { program, options, .. } = &self.view;
        connection.begin(&program.opening())?;
        let mut evaluator = Evaluator::new(program, connection, None, options.strategy);
        let (live, _) = Live::compute(&mut evaluator, self.grammar.clone(), &mut |_| ())?;
        Ok(live.pool.document().clone())
    }

    /// Differs between two views unless they make the same nodes from the same tables.
    fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    pub fn monitor(&self, capture: Capture, consumer: Option<&str>) -> Result<Monitor> {
        let mut monitor =
            Monitor::new(&self.view.database, capture, &self.grammar.tables, consumer)?;
        monitor.name_view(self.view.program.grammar.name());
        monitor.also_depend_on(&self.grammar.other_relations, &self.grammar.functions);
        Ok(monitor)
    }
}

pub(crate) fn random_name() -> String {
    let random =
        std::hash::RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()));
    format!("{random:016x}")
}

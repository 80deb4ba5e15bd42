//! The integration tests' databases, for unit tests, which have no `pleach` binary to call.

use std::path::Path;

use super::{Database, PrivateServer};

#[path = "../../tests/suite/support/database.rs"]
mod shared;

pub use shared::{TestCluster, TestDb};

fn start_server(home: &Path) -> String {
    PrivateServer::at(home).unwrap().start().unwrap()
}

fn stop_server(home: &Path) {
    PrivateServer::at(home).unwrap().stop().unwrap();
}

impl TestDb {
    /// A new pool of connections to this database.
    pub fn database(&self) -> Database {
        Database::connect(self.url()).unwrap()
    }
}

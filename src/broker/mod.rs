//! Runs feeds, replicas and routers on NATS JetStream, which does all the storing and agreeing.
//!
//! ```text
//! watcher ─▶ leader ─▶ pleach.view.NAME ─▶ replica ─▶ follower, or a leader that stands by
//! post ─▶ pleach.documents.ROUTER ─▶ router ─▶ pleach.subscriber.NAME ─▶ listen
//!                                       ▲ registry: subscriptions, mappings, links
//! ```
//!
//! Each call blocks. A failure to reach the broker is of the kind `Connection`, and the call can
//! simply be made again.

mod connection;
mod documents;
mod follower;
mod leader;
mod lease;
mod message;
mod registry;
mod replica;
mod router;

pub use connection::{Broker, Settings};
pub use documents::{Listener, Mailbox};
pub use follower::Follower;
pub use leader::Leader;
pub use registry::Registry;
pub use router::Router;

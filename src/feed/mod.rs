//! XPath subscriptions on documents and on live views, across different schemas.
//!
//! ```text
//! mediator ─▶ mapping ─▶ envelope ─▶ router ─▶ filter ─▶ rewriter ─▶ index
//!                 └────────────────────────▶ live filter ◀── versions and deltas
//! ```
//!
//! Subscribers speak one global vocabulary, and each publisher has a [`Mapping`] into it.

mod envelope;
mod events;
mod filter;
mod index;
mod intrusive;
mod live;
mod mapping;
mod mediator;
mod pattern;
mod query;
mod rewrite;
mod router;
mod slab;
mod subscription;

pub use envelope::Envelope;
pub use filter::{Filter, Strategy, SubscriptionId};
pub use live::{LiveFilter, Match, Notice};
pub use mapping::{Derived, Mapping};
pub use mediator::Mediator;
pub use router::{Action, Message, Router};
pub(crate) use subscription::Listed;
pub use subscription::Subscription;

//! Matches two schemas, and answers queries while the mapping between them is still uncertain.
//!
//! ```text
//! two schemas ──propose──▶ scored pairs ──rank──▶ the best h mappings ──blocks──▶ block tree
//!                               verdicts ───┘                                          │
//!                                      query + document ──ask──▶ answers with probabilities
//! ```
//!
//! Nothing here reads a file that it is not handed, or prints. The method is that of Gong, Cheng
//! and Cheung, "Efficient management of uncertainty in XML schema matching" (2011).

pub(crate) mod ask;
pub(crate) mod blocks;
mod lines;
mod possible;
mod propose;
pub(crate) mod rank;
mod verdicts;

pub use possible::PossibleMappings;
pub use propose::Matcher;
pub(crate) use verdicts::Verdicts;

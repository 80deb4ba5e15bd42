//! Lazy queries over views, tables and files.

mod wrapper;

pub use wrapper::{Equality, Fragment, Wrapper};

//! The sources that Pleach itself can wrap.

mod file;
mod ids;
pub mod remote;
mod tables;
mod view;

pub use file::FileWrapper;
pub use tables::TableWrapper;
pub use view::ViewWrapper;

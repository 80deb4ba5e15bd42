//! Schema trees, correspondences, `match`, `mapping top` and `ask`.

mod pairs;
mod schemas;

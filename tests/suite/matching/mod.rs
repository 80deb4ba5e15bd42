//! Schema trees, correspondences, `match`, `mapping top` and `ask`.

mod ask;
mod pairs;
mod propose;
mod schemas;
mod top;

use crate::support::Folder;

/// A scratch copy of the example files.
fn example() -> Folder {
    let folder = Folder::with(&[]);
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/matching");
    for entry in std::fs::read_dir(examples).unwrap().map(Result::unwrap) {
        folder.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
    }
    folder
}

//! What the tests share.

use std::path::PathBuf;

use assert_cmd::Command;

/// The `pleach` binary, ready for arguments.
pub fn pleach() -> Command {
    Command::new(env!("CARGO_BIN_EXE_pleach"))
}

/// A path in the outside data that `PLEACH_CORPUS` names. Without it, says that the test is skipped.
pub fn corpus(relative: &str) -> Option<PathBuf> {
    let root = std::env::var_os("PLEACH_CORPUS").filter(|root| !root.is_empty());
    if root.is_none() {
        // Straight to the stream, since the test harness swallows `eprintln!`.
        let note = format!("skipped: {relative} needs PLEACH_CORPUS\n");
        std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
    }
    Some(PathBuf::from(root?).join(relative))
}

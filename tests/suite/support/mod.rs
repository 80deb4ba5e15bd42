//! What the tests share.

mod database;
mod folder;
mod process;
mod project;

use std::path::{Path, PathBuf};

use assert_cmd::Command;
pub use database::{TestCluster, TestDb};
pub use folder::Folder;
pub use process::{Running, wait_for, wait_until};
pub use project::{Project, assert_contains, error_of, root_of, stdout_of, xmllint};

/// The `pleach` binary, ready for arguments.
pub fn pleach() -> Command {
    Command::new(env!("CARGO_BIN_EXE_pleach"))
}

/// Like [`pleach`], but it is killed if it takes 2 GB of memory or a minute of processor time.
/// Refusals run like this, since one that comes after the machine is full is of no use.
pub fn capped_pleach() -> Command {
    let mut command = Command::new("sh");
    // macOS cannot cap memory.
    let script = r#"ulimit -v 2000000 2>/dev/null; ulimit -t 60; exec "$@""#;
    command.args(["-c", script, "sh", env!("CARGO_BIN_EXE_pleach")]);
    command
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

fn start_server(home: &Path) -> String {
    let started = pleach().args(["db", "start"]).env("PLEACH_HOME", home).assert().success();
    String::from_utf8_lossy(&started.get_output().stdout).trim().to_owned()
}

fn stop_server(home: &Path) {
    pleach().args(["db", "stop"]).env("PLEACH_HOME", home).assert().success();
}

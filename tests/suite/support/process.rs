//! Commands in the background, and waiting for what they do.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// A process that prints to the files `NAME.out` and `NAME.err`. Dropping it is `kill -9`.
pub struct Running(pub Child);

impl Running {
    pub fn program(program: &str, folder: &Path, name: &str, arguments: &[&str]) -> Self {
        let file = |ending| File::create(folder.join(format!("{name}.{ending}"))).unwrap();
        let mut command = Command::new(program);
        command.current_dir(folder).args(arguments).stdout(file("out")).stderr(file("err"));
        Self(command.spawn().unwrap())
    }

    pub fn pleach(folder: &Path, name: &str, arguments: &[&str]) -> Self {
        Self::program(env!("CARGO_BIN_EXE_pleach"), folder, name, arguments)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    #[track_caller]
    pub fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// Tries again for a minute, and then fails with the last error.
#[track_caller]
pub fn wait_until<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let started = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(reason) => assert!(started.elapsed() < Duration::from_secs(60), "{reason}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_for(file: &Path, text: &str) {
    wait_until(|| match std::fs::read_to_string(file).unwrap_or_default() {
        found if found.contains(text) => Ok(()),
        found => Err(format!("no {text:?} in {}:\n{found}", file.display())),
    });
}

//! What the benchmarks share: a server of their own, and the time and memory of a process.

#![allow(dead_code, reason = "each benchmark uses its own part of this")]

pub mod figures;

use std::fs::File;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

/// A private server with PostgreSQL's usual settings, and a folder for output.
pub struct Bench {
    folder: TempDir,
    url: String,
}

/// One run of a command. The server's share is in the seconds, but not in the other two.
#[derive(Clone, Copy)]
pub struct Run {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_bytes: u64,
}

pub fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub fn pleach() -> Command {
    Command::new(env!("CARGO_BIN_EXE_pleach"))
}

pub fn psql(url: &str) -> Command {
    let mut command = Command::new("psql");
    command.args([url, "-XAtq", "-v", "ON_ERROR_STOP=1"]);
    command
}

/// The sections that the arguments name, or else all of them.
pub fn chosen(sections: &[&'static str]) -> Vec<&'static str> {
    let named: Vec<String> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    if let Some(unknown) = named.iter().find(|name| !sections.contains(&name.as_str())) {
        panic!("there is no section {unknown}, only {}", sections.join(", "));
    }
    let is_chosen = |section: &&str| named.is_empty() || named.iter().any(|it| it == section);
    sections.iter().copied().filter(is_chosen).collect()
}

/// What a command that must succeed prints.
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

pub fn median(mut runs: Vec<Run>) -> Run {
    runs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    let peak_bytes = runs.iter().map(|run| run.peak_bytes).max().unwrap();
    Run { peak_bytes, ..runs[runs.len() / 2] }
}

/// The value that this share of `values` does not exceed.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share).round() as usize]
}

pub fn thread_cpu_seconds() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live value.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

pub fn resident_megabytes(process: u32) -> u64 {
    let kilobytes = output_of(Command::new("ps").args(["-o", "rss=", "-p", &process.to_string()]));
    kilobytes.parse::<u64>().unwrap() / 1000
}

impl Run {
    /// The time and the memory, as two cells of a row.
    pub fn cells(self) -> String {
        format!("{} | {}", figures::time(self.seconds), figures::megabytes(self.peak_bytes))
    }
}

impl Bench {
    pub fn without_a_server() -> Self {
        let folder = tempfile::Builder::new().prefix("pleach-bench-").tempdir().unwrap();
        Self { folder, url: String::new() }
    }

    pub fn start() -> Self {
        let mut bench = Self::without_a_server();
        let folder = &bench.folder;
        std::fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
        bench.url = output_of(pleach().args(["db", "start"]).env("PLEACH_HOME", folder.path()));
        bench
    }

    /// The URL of a new database, which `fill` has filled, and which is then left at rest.
    pub fn database(&self, name: &str, fill: impl FnOnce(&str)) -> String {
        output_of(psql(&self.url).args(["-c", &format!("CREATE DATABASE {name}")]));
        let url = format!("{}/{name}", self.url.rsplit_once('/').unwrap().0);
        fill(&url);
        output_of(psql(&url).args(["-c", "VACUUM ANALYZE", "-c", "CHECKPOINT"]));
        url
    }

    pub fn gene_ontology(&self, name: &str, arguments: &[&str]) -> String {
        self.database(name, |url| {
            output_of(pleach().args(["import-go", "--db", url]).args(arguments));
        })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs `command` with its standard output in a new file called `name`.
    pub fn measure(&self, command: &mut Command, name: &str) -> Run {
        let _ = std::fs::remove_file(self.path(name));
        command.stdout(File::create(self.path(name)).unwrap()).stdin(Stdio::null());
        command.stderr(File::create(self.path("errors")).unwrap());
        // Linux starts a child's peak at its parent's. This lowers ours to what we hold now.
        let _ = std::fs::write("/proc/self/clear_refs", "5");
        let started = Instant::now();
        let process = command.spawn().unwrap().id() as libc::pid_t;
        // SAFETY: `rusage` is plain numbers, and both pointers are to live values.
        let (status, usage) = unsafe {
            let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
            assert_eq!(libc::wait4(process, &mut status, 0, &mut usage), process);
            (status, usage)
        };
        let seconds = started.elapsed().as_secs_f64();
        let errors = std::fs::read_to_string(self.path("errors")).unwrap();
        assert_eq!(status, 0, "{command:?}: {errors}");
        let cpu =
            [usage.ru_utime, usage.ru_stime].map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6);
        let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
        Run { seconds, cpu_seconds: cpu[0] + cpu[1], peak_bytes: usage.ru_maxrss as u64 * unit }
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        let _ = pleach().args(["db", "stop"]).env("PLEACH_HOME", self.folder.path()).output();
    }
}

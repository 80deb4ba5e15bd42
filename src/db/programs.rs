//! Finds PostgreSQL's server programs, and runs them as a user whom they accept.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::{Error, ErrorKind, Result};

/// Where packages put one folder for each version: the parent, and how the name starts.
const VERSIONED_FOLDERS: [(&str, &str); 6] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql"),
    ("/usr/local/opt", "postgresql"),
    ("/home/linuxbrew/.linuxbrew/opt", "postgresql"),
    ("/Applications/Postgres.app/Contents/Versions", ""),
];

/// The user that the server runs as when we are root, which PostgreSQL refuses to be.
#[derive(Clone, Copy)]
pub struct Account {
    uid: u32,
    gid: u32,
}

impl Account {
    pub fn for_server() -> Option<Self> {
        const NOBODY: Account = Account { uid: 65534, gid: 65534 };
        let id = |flag, name| output_of(Command::new("id").args([flag, name]))?.parse().ok();
        let named = |name| Some(Self { uid: id("-u", name)?, gid: id("-g", name)? });
        let root = rustix::process::geteuid().is_root();
        root.then(|| named("postgres").or_else(|| named("nobody")).unwrap_or(NOBODY))
    }

    pub fn owner_of(folder: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;
        let found = fs::metadata(folder).ok().filter(|_| rustix::process::geteuid().is_root())?;
        Some(Self { uid: found.uid(), gid: found.gid() })
    }

    pub fn apply_to(self, command: &mut Command) -> &mut Command {
        command.uid(self.uid).gid(self.gid)
    }

    pub fn can_enter(self, folder: &Path) -> bool {
        output_of(self.apply_to(Command::new("test").arg("-x").arg(folder))).is_some()
    }

    pub fn give(self, path: &Path) -> Result<()> {
        std::os::unix::fs::chown(path, Some(self.uid), Some(self.gid))
            .map_err(|cause| Error::file("change the owner of", path, cause))
    }
}

pub struct Programs {
    folder: PathBuf,
    account: Option<Account>,
}

impl Programs {
    /// The programs for the cluster in `data`: of its own major version, if it has one yet.
    pub fn for_cluster(data: &Path) -> Result<Self> {
        let version = fs::read_to_string(data.join("PG_VERSION")).ok();
        let version = version.as_deref().map(str::trim);
        let fits = |folder: &PathBuf| {
            ["initdb", "pg_ctl", "postgres"].iter().all(|name| folder.join(name).is_file())
                && version.is_none_or(|wanted| major_version(folder).is_some_and(|it| it == wanted))
        };
        let Some(folder) = candidates().find(fits) else {
            let version = version.map(|version| format!(" {version}")).unwrap_or_default();
            let message = format!("cannot find the server programs of PostgreSQL{version}");
            return Err(Error::new(ErrorKind::Io, message).help(
                "install them (apt: postgresql, dnf: postgresql-server, brew: postgresql@17), \
                 or put the folder of initdb on PATH",
            ));
        };
        Ok(Self { folder, account: Account::owner_of(data) })
    }

    pub fn run(&self, program: &str, data: &Path, arguments: &[impl AsRef<OsStr>]) -> Result<()> {
        let path = self.folder.join(program);
        let mut command = Command::new(&path);
        command.arg("-D").arg(data).args(arguments).current_dir("/").stdin(Stdio::null());
        // Out of reach of Ctrl-C: one that is cut short could leave a server that nobody knows of.
        command.process_group(0);
        // These describe the user's other servers, and a locale may be named but not installed.
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"PG") {
                command.env_remove(name);
            }
        }
        command.env("LC_ALL", "C");
        if let Some(account) = self.account {
            account.apply_to(&mut command);
        }
        let output = command.output().map_err(|cause| Error::file("run", &path, cause))?;
        if output.status.success() {
            return Ok(());
        }
        let failure = Error::new(ErrorKind::Io, format!("{} failed", path.display()));
        Err(String::from_utf8_lossy(&output.stderr).lines().fold(failure, Error::note))
    }
}

fn candidates() -> impl Iterator<Item = PathBuf> {
    let path: Vec<_> =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect();
    let configured = std::iter::once_with(|| output_of(Command::new("pg_config").arg("--bindir")));
    let versioned = VERSIONED_FOLDERS.into_iter().flat_map(|(parent, start)| {
        let entries = fs::read_dir(parent).into_iter().flatten().flatten();
        let mut names: Vec<_> =
            entries.filter_map(|it| it.file_name().into_string().ok()).collect();
        names.retain(|name| name.starts_with(start));
        let version =
            |name: &str| name.trim_matches(|it: char| !it.is_ascii_digit()).parse::<u32>().ok();
        names.sort_by_key(|name| std::cmp::Reverse(version(name)));
        names.into_iter().map(move |name| Path::new(parent).join(name).join("bin"))
    });
    let absolute = path.into_iter().filter(|folder| folder.is_absolute());
    absolute.chain(configured.flatten().map(PathBuf::from)).chain(versioned)
}

/// "15", from "pg_ctl (PostgreSQL) 15.4".
fn major_version(folder: &Path) -> Option<String> {
    let line = output_of(Command::new(folder.join("pg_ctl")).arg("--version"))?;
    Some(line.split(' ').nth(2)?.chars().take_while(char::is_ascii_digit).collect())
}

fn output_of(command: &mut Command) -> Option<String> {
    let output = command.output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

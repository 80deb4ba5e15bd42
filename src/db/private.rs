//! A PostgreSQL cluster of Pleach's own, so that trying it takes no set-up.
//!
//! ```text
//! $PLEACH_HOME/postgres/        mode 700; holds the socket, so only its owner can connect
//!                  ├─ data/
//!                  └─ server.log
//! ```
//!
//! Under root the server runs as an unprivileged user. If that user cannot reach the folder, as
//! below `/root`, then `postgres` is a link to a folder in `/var/lib`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::fs::{FlockOperation, flock};

use super::programs::{Account, Programs};
use super::{Database, quote_identifier};
use crate::{Error, ErrorKind, Result};

/// The name of both the superuser and the default database.
const NAME: &str = "pleach";
/// What macOS allows in a socket's path, less the longest name for one.
const MAX_SOCKET_FOLDER: usize = 103 - "/.s.PGSQL.65535".len();
const SETTINGS: &str = "
listen_addresses = ''
port = 5432
unix_socket_permissions = 0700
wal_level = logical
max_replication_slots = 64
max_slot_wal_keep_size = 4GB
shared_buffers = 256MB
include_if_exists = 'socket.conf'
";

#[derive(Clone)]
pub struct PrivateServer {
    home: PathBuf,
}

impl PrivateServer {
    /// The server in `PLEACH_HOME`, or else in the user's data folder.
    pub fn from_env() -> Result<Self> {
        let folder = |name| std::env::var_os(name).filter(|it| !it.is_empty()).map(PathBuf::from);
        let data =
            folder("XDG_DATA_HOME").or_else(|| Some(std::env::home_dir()?.join(".local/share")));
        let home = folder("PLEACH_HOME").or_else(|| Some(data?.join("pleach")));
        Self::at(&home.ok_or_else(|| Error::input("neither PLEACH_HOME nor HOME is set"))?)
    }

    pub fn at(home: &Path) -> Result<Self> {
        Ok(Self { home: std::path::absolute(home)? })
    }

    /// Creates and starts the server, as far as that is still to do. Returns the default URL.
    pub fn start(&self) -> Result<String> {
        self.database_url(NAME)
    }

    /// The URL of the database `name`. Starts the server and creates the database if need be.
    pub fn database_url(&self, name: &str) -> Result<String> {
        let _alone = self.lock()?;
        let socket = match self.socket() {
            Some(socket) => socket,
            None => self.launch()?,
        };
        let mut connection = Database::connect(&socket.url("postgres"))?.connection()?;
        if connection.query_opt("SELECT FROM pg_database WHERE datname = $1", &[&name])?.is_none() {
            connection.batch_execute(&format!("CREATE DATABASE {}", quote_identifier(name)))?;
        }
        Ok(socket.url(name))
    }

    /// The URL of the default database, if the server runs.
    pub fn url(&self) -> Option<String> {
        Some(self.socket()?.url(NAME))
    }

    /// Stops the server and keeps its data. False if it was not running.
    pub fn stop(&self) -> Result<bool> {
        // The lock comes first, so that a server which is still starting is stopped too.
        let _alone = self.home.exists().then(|| self.lock()).transpose()?;
        let Some(socket) = self.socket() else { return Ok(false) };
        let data = self.folder().join("data");
        Programs::for_cluster(&data)?.run("pg_ctl", &data, &["stop", "--wait", "--mode=fast"])?;
        // This succeeds only for the empty stand-in for a path that is too long.
        let _ = fs::remove_dir(socket.folder);
        Ok(true)
    }

    /// Where the data and the log really are.
    pub fn folder(&self) -> PathBuf {
        let folder = self.home.join("postgres");
        fs::canonicalize(&folder).unwrap_or(folder)
    }

    fn lock(&self) -> Result<File> {
        let locked = fs::create_dir_all(&self.home).and_then(|()| {
            let file = File::create(self.home.join("postgres.lock"))?;
            flock(&file, FlockOperation::LockExclusive)?;
            Ok(file)
        });
        locked.map_err(|cause| Error::file("write to", &self.home, cause))
    }

    /// Where the server listens, if it runs.
    fn socket(&self) -> Option<Socket> {
        let status = fs::read_to_string(self.folder().join("data/postmaster.pid")).ok()?;
        let mut lines = status.lines().skip(3);
        let (port, folder) = (lines.next()?.parse().ok()?, PathBuf::from(lines.next()?));
        // The file outlives a crash or a reboot.
        let listens = UnixStream::connect(folder.join(format!(".s.PGSQL.{port}"))).is_ok();
        listens.then_some(Socket { folder, port })
    }

    fn launch(&self) -> Result<Socket> {
        if !self.folder().join("data").exists() {
            self.create()?;
        }
        let folder = self.folder();
        let (data, log) = (folder.join("data"), folder.join("server.log"));
        let programs = Programs::for_cluster(&data)?;
        let mut sockets = folder.clone();
        let plain =
            folder.to_str().is_some_and(|path| !path.contains([',', '"', '\'', '\\', '\n']));
        if !plain || folder.as_os_str().len() > MAX_SOCKET_FOLDER {
            sockets = new_folder_in("/tmp")?;
            Account::owner_of(&data).map_or(Ok(()), |account| account.give(&sockets))?;
        }
        // Replaced, not opened: the server's user could have put a link there.
        let mut setting = tempfile::NamedTempFile::new_in(&data)?;
        writeln!(setting, "unix_socket_directories = '\"{}\"'", sockets.display())?;
        setting.as_file().set_permissions(fs::Permissions::from_mode(0o644))?;
        setting.persist(data.join("socket.conf")).map_err(|failed| failed.error)?;

        let arguments = ["start".as_ref(), "--wait".as_ref(), "--log".as_ref(), log.as_os_str()];
        let started = programs.run("pg_ctl", &data, &arguments);
        started.ok().and_then(|()| self.socket()).ok_or_else(|| {
            let _ = fs::remove_dir(&sockets);
            let text = fs::read_to_string(&log).unwrap_or_default();
            let last = text.lines().skip(text.lines().count().saturating_sub(4));
            let error = Error::new(ErrorKind::Io, "the private server did not start");
            last.fold(error, Error::note).help(format!("its log is {}", log.display()))
        })
    }

    fn create(&self) -> Result<()> {
        let account = Account::for_server();
        let link = self.home.join("postgres");
        if !link.exists() {
            // A link whose folder has been deleted.
            let _ = fs::remove_file(&link);
            let made = match account {
                Some(account) if !account.can_enter(&self.home) => new_folder_in("/var/lib")
                    .or_else(|_| new_folder_in("/var/tmp"))
                    .and_then(|folder| symlink(folder, &link)),
                _ => fs::DirBuilder::new().mode(0o700).create(&link),
            };
            made.map_err(|cause| Error::file("create", &link, cause))?;
        }
        // Built under another name, so that an interrupted start leaves no half-made cluster.
        let folder = self.folder();
        let draft = tempfile::Builder::new().prefix("new-").tempdir_in(&folder)?;
        if let Some(account) = account {
            account.give(&folder)?;
            account.give(draft.path())?;
        }
        let arguments = ["--username", NAME, "--auth=trust", "--encoding=UTF8", "--locale=C"];
        Programs::for_cluster(draft.path())?.run("initdb", draft.path(), &arguments)?;
        let mut settings =
            File::options().append(true).open(draft.path().join("postgresql.conf"))?;
        settings.write_all(SETTINGS.as_bytes())?;
        Ok(fs::rename(draft.keep(), folder.join("data"))?)
    }
}

fn new_folder_in(parent: &str) -> io::Result<PathBuf> {
    let private = fs::Permissions::from_mode(0o700);
    Ok(tempfile::Builder::new().prefix("pleach-").permissions(private).tempdir_in(parent)?.keep())
}

struct Socket {
    folder: PathBuf,
    port: u16,
}

impl Socket {
    fn url(&self, database: &str) -> String {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');
        let folder = self.folder.to_string_lossy();
        let [host, database] = [&*folder, database].map(|text| utf8_percent_encode(text, ESCAPED));
        format!("postgresql://{NAME}@{host}:{}/{database}", self.port)
    }
}

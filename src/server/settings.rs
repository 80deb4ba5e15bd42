//! What the operator decides.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use crate::dtd::Access;
use crate::{Error, ErrorKind, Result, View, WatchOptions, Watcher};

const SHORTEST_TOKEN: usize = 16;

pub type Preparation = dyn Fn(&View, &mut Watcher) -> Result<()>;

pub struct Settings {
    pub listen: String,
    pub token: Option<String>,
    pub allows_updates: bool,
    pub allows_edits: bool,
    pub hosts: Vec<String>,
    pub limits: Limits,
    pub state: Option<PathBuf>,
    pub watch: WatchOptions,
    /// Called for each view before its first poll.
    pub prepare: Option<Box<Preparation>>,
    pub interval: Duration,
    pub access: Access,
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub statement: Duration,
    pub client: Duration,
    pub body: usize,
    pub result: usize,
    pub subscriptions: usize,
    pub streams: usize,
    pub downloads: usize,
    pub history: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            statement: Duration::from_secs(30),
            client: Duration::from_secs(30),
            body: 16_000_000,
            result: 16_000_000,
            subscriptions: 10_000,
            streams: 10_000,
            downloads: 32,
            history: 10_000,
        }
    }
}

impl Settings {
    pub fn new(listen: &str) -> Self {
        Self {
            listen: listen.to_owned(),
            token: None,
            allows_updates: false,
            allows_edits: false,
            hosts: Vec::new(),
            limits: Limits::default(),
            state: None,
            watch: WatchOptions::default(),
            prepare: None,
            interval: Duration::from_millis(50),
            access: Access::default(),
        }
    }

    /// Where to listen. Fails unless it is safe to, with this token and these flags.
    pub fn address(&self) -> Result<SocketAddr> {
        let usage = |message: String| Error::new(ErrorKind::Usage, message);
        let found = self.listen.to_socket_addrs().ok().and_then(|all| all.min());
        let address = found.ok_or_else(|| {
            usage(format!("`{}` is not an address", self.listen)).help("write it as 127.0.0.1:8040")
        })?;
        let is_usable = |token: &String| {
            token.len() >= SHORTEST_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic())
        };
        let fault = match &self.token {
            Some(token) if is_usable(token) => return Ok(address),
            Some(_) => format!(
                "the token must be {SHORTEST_TOKEN} or more ASCII characters, without spaces"
            ),
            None if self.allows_updates => "--allow-updates needs a token".to_owned(),
            None if self.allows_edits => "--allow-edits needs a token".to_owned(),
            None if address.ip().is_loopback() => return Ok(address),
            None => format!("listening on {address}, which is not loopback, needs a token"),
        };
        Err(usage(fault)
            .help("put one in PLEACH_TOKEN or --token-file; `openssl rand -hex 16` makes one"))
    }
}

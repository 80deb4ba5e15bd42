//! Opens a session: connects, makes sure that the session is ours alone, and pins its settings.

use std::fmt::{self, Display};
use std::sync::atomic::{AtomicBool, Ordering};

use postgres::config::SslMode;
use postgres::{Client, Config, NoTls, SimpleQueryMessage};

use super::conninfo::Conninfo;
use super::errors::with_causes;
use super::{passfile, quote_literal, tls};
use crate::{Error, ErrorKind, Result};

/// The trigger in `sql/triggers.sql` pins the same output settings.
const SETTINGS: &str = "SET TimeZone = 'UTC'; SET DateStyle = 'ISO, MDY'; \
    SET IntervalStyle = iso_8601; SET extra_float_digits = 3; SET bytea_output = hex; \
    SET standard_conforming_strings = on; SET client_encoding = 'UTF8'; SET jit = off";

/// So that a query ends when Pleach is killed. Servers before 14, and those on Windows, refuse it.
const NOTICE_DISCONNECTION: &str = "SET client_connection_check_interval = '2s'";

pub struct Connector {
    conninfo: Conninfo,
    /// One for each host, in the order in which to try them.
    hosts: Vec<(Conninfo, Config)>,
    pooling_checked: AtomicBool,
}

impl Connector {
    pub fn new(conninfo: Conninfo) -> Result<Self> {
        let hosts =
            conninfo.each_host()?.into_iter().map(|host| Ok((host.clone(), host.config()?)));
        Ok(Self { hosts: hosts.collect::<Result<_>>()?, conninfo, pooling_checked: false.into() })
    }

    pub fn open(&self) -> Result<Client> {
        let mut client = self.connect()?;
        // Before any SET, which behind such a pooler would land in the application's sessions.
        if !self.pooling_checked.load(Ordering::Relaxed) {
            self.refuse_shared_sessions(&mut client)?;
            self.pooling_checked.store(true, Ordering::Relaxed);
        }
        if client.batch_execute(&format!("{SETTINGS}; {NOTICE_DISCONNECTION}")).is_err() {
            client.batch_execute(SETTINGS)?;
        }
        Ok(client)
    }

    fn connect(&self) -> Result<Client> {
        let mut failure = Error::input("the connection string names no host");
        for (host, config) in &self.hosts {
            match connect_to(host, config.clone()) {
                Ok(client) => return Ok(client),
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// A pooler in transaction mode shows itself by serving two clients from one server process,
    /// or one client from two. The test needs a second connection, so it is skipped when our
    /// start-up packet has reached the server itself.
    fn refuse_shared_sessions(&self, first: &mut Client) -> Result<()> {
        let name = quote_literal(self.conninfo.get("application_name").unwrap_or_default());
        let direct = format!(
            "SET LOCAL application_name TO DEFAULT; \
             SELECT pg_catalog.current_setting('application_name') = {name}"
        );
        if value_of(first, &direct)? == "t" {
            return Ok(());
        }
        let mut second = self.connect()?;
        let process = |client: &mut Client| value_of(client, "SELECT pg_catalog.pg_backend_pid()");
        let own = process(first)?;
        for _ in 0..3 {
            if process(&mut second)? == own || process(first)? != own {
                let message = format!("{self} is behind a pooler in transaction mode");
                return Err(Error::input(message)
                    .note("Pleach needs session settings and prepared statements, which that mode loses")
                    .help("connect to PostgreSQL itself, or use a pool with pool_mode = session"));
            }
        }
        Ok(())
    }
}

impl Display for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.conninfo.fmt(f)
    }
}

fn value_of(client: &mut Client, sql: &str) -> Result<String> {
    let value = client.simple_query(sql)?.into_iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    });
    Ok(value.unwrap_or_default())
}

fn connect_to(host: &Conninfo, mut config: Config) -> Result<Client> {
    if config.get_password().is_none()
        && let Some(password) = passfile::password_for(host)
    {
        config.password(password);
    }
    let mut attempt = |encrypted: Option<SslMode>| -> Result<_> {
        Ok(match encrypted {
            Some(mode) => config.ssl_mode(mode).connect(tls::connector(host)?),
            None => config.ssl_mode(SslMode::Disable).connect(NoTls),
        })
    };
    let (first, second) = match host.get("sslmode").unwrap_or("prefer") {
        _ if host.is_socket() => (None, None),
        "disable" => (None, None),
        "allow" => (None, Some(Some(SslMode::Require))),
        "prefer" => (Some(SslMode::Prefer), Some(None)),
        _ => (Some(SslMode::Require), None),
    };
    let cause = match attempt(first)? {
        Ok(client) => return Ok(client),
        Err(cause) => cause,
    };
    // The other way can only help if pg_hba.conf or the handshake was in the way.
    let worth_retrying = match cause.code() {
        Some(code) => code.code() == "28000",
        None => cause.to_string().contains("TLS"),
    };
    if let Some(second) = second.filter(|_| worth_retrying)
        && let Ok(client) = attempt(second)?
    {
        return Ok(client);
    }
    let reason = cause.as_db_error().map_or_else(|| with_causes(&cause), |it| it.message().into());
    let reason = reason.trim_start_matches("error connecting to server: ");
    let mut error =
        Error::new(ErrorKind::Connection, format!("cannot connect to {host}: {reason}"));
    if reason.contains("password missing") {
        error =
            error.help("put the password in the URL, in PGPASSWORD, or in ~/.pgpass with mode 600");
    }
    Err(match cause.code() {
        Some(code) => error.with_sql_state(code.code()),
        None => error,
    })
}

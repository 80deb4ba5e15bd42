//! Connection strings, read as libpq reads them.
//!
//! The driver's own parser knows neither the environment nor most of the TLS keywords, so both
//! forms are first brought to keywords and values. No error here quotes the string: a mistyped
//! password could be anywhere in it.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::{Error, Result};

/// Keywords that the driver handles, each with its environment variable.
const DRIVER_KEYWORDS: [(&str, &str); 17] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("target_session_attrs", "PGTARGETSESSIONATTRS"),
    ("sslnegotiation", "PGSSLNEGOTIATION"),
    ("keepalives", ""),
    ("keepalives_idle", ""),
    ("keepalives_interval", ""),
    ("keepalives_retries", ""),
    ("tcp_user_timeout", ""),
];

/// Keywords that we handle, or that make no difference to us.
const OWN_KEYWORDS: [(&str, &str); 11] = [
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("passfile", "PGPASSFILE"),
    ("service", "PGSERVICE"),
    ("client_encoding", ""),
    ("fallback_application_name", ""),
    ("gssencmode", ""),
    ("sslcompression", ""),
    ("sslsni", ""),
];

const SSL_MODES: [&str; 6] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

#[derive(Clone, Default)]
pub struct Conninfo {
    values: BTreeMap<&'static str, String>,
    home: Option<PathBuf>,
}

impl Conninfo {
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let mut conninfo = Self::default();
        match text.strip_prefix("postgresql://").or_else(|| text.strip_prefix("postgres://")) {
            Some(rest) => conninfo.parse_url(rest)?,
            None if text.split('=').next().is_some_and(|start| start.contains([':', '@'])) => {
                return Err(malformed("a URL must start with postgresql://"));
            }
            None if text.contains('=') => conninfo.parse_pairs(text)?,
            None => conninfo.set("dbname", text)?,
        }
        Ok(conninfo)
    }

    /// `[user[:password]@][host][:port][,…][/dbname][?keyword=value[&…]]`
    fn parse_url(&mut self, url: &str) -> Result<()> {
        let (authority, rest) = url.split_at(url.find('/').unwrap_or(url.len()));
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        self.set("user", &decode(user)?)?;
        self.set("password", &decode(password)?)?;

        let location = format!("{hosts}{rest}");
        let (location, query) = location.split_once('?').unwrap_or((&location, ""));
        let (hosts, dbname) = location.split_once('/').unwrap_or((location, ""));
        if dbname.contains('@') {
            return Err(malformed("write `/` in a password as %2F, and `@` in a name as %40"));
        }
        let (mut names, mut ports) = (Vec::new(), Vec::new());
        for host in hosts.split(',') {
            let split = host.rsplit_once(':').filter(|_| !host.ends_with(']'));
            let (name, port) = split.unwrap_or((host, ""));
            names.push(decode(name.trim_matches(['[', ']']))?);
            ports.push(port);
        }
        self.set("host", &names.join(","))?;
        if ports.iter().any(|port| !port.is_empty()) {
            self.set("port", &ports.join(","))?;
        }
        self.set("dbname", &decode(dbname)?)?;
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (keyword, value) =
                pair.split_once('=').ok_or_else(|| malformed("a parameter has no `=`"))?;
            self.set(keyword, &decode(value)?)?;
        }
        Ok(())
    }

    /// `keyword = value`, where a value may stand in single quotes and `\` escapes a character.
    fn parse_pairs(&mut self, mut rest: &str) -> Result<()> {
        while !rest.is_empty() {
            let (keyword, after) =
                rest.split_once('=').ok_or_else(|| malformed("a keyword has no `=`"))?;
            let after = after.trim_start();
            let quoted = after.starts_with('\'');
            let mut characters = after[usize::from(quoted)..].chars();
            let mut value = String::new();
            loop {
                match characters.next() {
                    Some('\\') => value.extend(characters.next()),
                    Some('\'') if quoted => break,
                    Some(character) if quoted || !character.is_whitespace() => {
                        value.push(character)
                    }
                    None if quoted => return Err(malformed("a quote is not closed")),
                    _ => break,
                }
            }
            self.set(keyword.trim(), &value)?;
            rest = characters.as_str().trim_start();
        }
        Ok(())
    }

    fn set(&mut self, keyword: &str, value: &str) -> Result<()> {
        let keyword = if keyword == "keepalives_count" { "keepalives_retries" } else { keyword };
        let known = || DRIVER_KEYWORDS.iter().chain(&OWN_KEYWORDS).map(|&(name, _)| name);
        let Some(keyword) = known().find(|&name| name == keyword) else {
            // After a password, this could be the rest of one that lacks its quotes.
            let plain = keyword.chars().all(|it| it.is_ascii_alphabetic() || it == '_')
                && !self.values.contains_key("password");
            let shown = if plain { format!("`{keyword}`") } else { "a word".to_owned() };
            return Err(
                malformed(&format!("{shown} is not a supported keyword")).suggest(keyword, known())
            );
        };
        if !value.is_empty() {
            self.values.insert(keyword, value.to_owned());
        }
        Ok(())
    }

    /// Fills what is missing from the environment, and then from libpq's defaults.
    pub fn with_defaults(mut self, variable: impl Fn(&str) -> Option<String>) -> Self {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        for &(keyword, name) in DRIVER_KEYWORDS.iter().chain(&OWN_KEYWORDS) {
            if let Some(value) = (!name.is_empty()).then(|| variable(name)).flatten() {
                self.values.entry(keyword).or_insert(value);
            }
        }
        self.home = variable("HOME").map(PathBuf::from);
        let user =
            self.values.entry("user").or_insert_with(|| whoami::username().unwrap_or_default());
        let user = user.clone();
        let verified = self.get("sslrootcert") == Some("system");
        for (keyword, value) in [
            ("dbname", user.as_str()),
            ("application_name", "pleach"),
            ("sslmode", if verified { "verify-full" } else { "prefer" }),
            // A watcher should notice a dead network in a minute or two, not in hours.
            ("connect_timeout", "15"),
            ("keepalives_idle", "30"),
            ("keepalives_interval", "10"),
        ] {
            self.values.entry(keyword).or_insert_with(|| value.to_owned());
        }
        self
    }

    pub fn get(&self, keyword: &str) -> Option<&str> {
        self.values.get(keyword).map(String::as_str)
    }

    /// The file that `keyword` names, or else `default` in the home folder if it exists.
    pub fn file(&self, keyword: &str, default: &str) -> Option<PathBuf> {
        let default = || Some(self.home.as_ref()?.join(default)).filter(|path| path.exists());
        self.get(keyword).map(PathBuf::from).or_else(default)
    }

    pub fn is_socket(&self) -> bool {
        self.get("hostaddr").is_none() && self.get("host").is_some_and(|it| it.starts_with('/'))
    }

    /// A copy for each host in the list, with exactly one host and one port.
    pub fn each_host(&self) -> Result<Vec<Self>> {
        if self.get("service").is_some() {
            return Err(Error::input("connection service files are not supported")
                .help("unset PGSERVICE, and give the service's settings with --db"));
        }
        if let Some(mode) = self.get("sslmode").filter(|mode| !SSL_MODES.contains(mode)) {
            return Err(malformed(&format!("sslmode must be one of {}", SSL_MODES.join(", ")))
                .suggest(mode, SSL_MODES));
        }
        let list = |keyword| self.get(keyword).unwrap_or("").split(',').collect::<Vec<_>>();
        let (names, addresses, ports) = (list("host"), list("hostaddr"), list("port"));
        let count = names.len().max(addresses.len());
        if ports.len() != 1 && ports.len() != count {
            return Err(malformed("the numbers of hosts and ports differ"));
        }
        let host = |index: usize| {
            let item = |list: &[&str]| {
                list.get(index).filter(|it| !it.is_empty()).map(|it| it.to_string())
            };
            let port = match ports[index % ports.len()] {
                "" => 5432,
                port => port.parse::<u16>().map_err(|_| malformed("the port is not a number"))?,
            };
            let mut host = self.clone();
            host.values.remove("hostaddr");
            host.values.extend(item(&addresses).map(|address| ("hostaddr", address)));
            let name = item(&names).or_else(|| item(&addresses));
            host.values.insert("host", name.unwrap_or_else(|| default_host(port).to_owned()));
            host.values.insert("port", port.to_string());
            Ok(host)
        };
        (0..count).map(host).collect()
    }

    pub fn config(&self) -> Result<postgres::Config> {
        let pairs = DRIVER_KEYWORDS.iter().filter_map(|&(keyword, _)| {
            let value = self.get(keyword)?.replace('\\', "\\\\").replace('\'', "\\'");
            Some(format!("{keyword}='{value}' "))
        });
        let parsed = pairs.collect::<String>().parse();
        parsed.map_err(|cause| Error::input(super::errors::with_causes(&cause)))
    }
}

impl Display for Conninfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = |keyword| self.get(keyword).unwrap_or("");
        write!(f, "database \"{}\" as \"{}\"", value("dbname"), value("user"))?;
        self.get("host").map_or(Ok(()), |host| write!(f, " at {host}"))?;
        self.get("port").map_or(Ok(()), |port| write!(f, ", port {port}"))
    }
}

/// libpq has its socket folder compiled in, so look where the usual builds have it.
fn default_host(port: u16) -> &'static str {
    let listens = |folder: &&str| Path::new(folder).join(format!(".s.PGSQL.{port}")).exists();
    ["/var/run/postgresql", "/tmp"].into_iter().find(listens).unwrap_or("localhost")
}

fn decode(text: &str) -> Result<String> {
    let decoded = percent_decode_str(text).decode_utf8();
    Ok(decoded.map_err(|_| malformed("a %-escape is not UTF-8"))?.into_owned())
}

fn malformed(reason: &str) -> Error {
    Error::input(format!("invalid connection string: {reason}"))
}

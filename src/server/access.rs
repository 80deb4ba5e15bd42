//! Who may do what.
//!
//! A page on another site can make a browser send requests to loopback. `Origin` and
//! `Sec-Fetch-Site` give those away. It can also point its own name at our address, and is then of
//! the same origin: `Host` gives that away.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use super::Settings;
use super::reply::{Refusal, Reply};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Copy)]
pub enum Right {
    Read,
    /// To change subscriptions and publishers, and to post documents.
    Subscribe,
    Update,
    Edit,
    /// To see rows that no view publishes.
    Inspect,
}

pub struct Gate {
    token: Option<String>,
    is_loopback: bool,
    pub allows_updates: bool,
    pub allows_edits: bool,
    hosts: Vec<String>,
}

pub fn random_token() -> Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes)
        .map_err(|cause| Error::new(ErrorKind::Io, format!("cannot get random bytes: {cause}")))?;
    Ok(format!("{:032x}", u128::from_le_bytes(bytes)))
}

fn forbidden(message: impl Into<String>) -> Refusal {
    Refusal::new(StatusCode::FORBIDDEN, message)
}

fn host_of(authority: &str) -> Option<String> {
    let parsed: Authority = authority.parse().ok().filter(|_| !authority.contains('@'))?;
    Some(parsed.host().trim_matches(['[', ']']).to_ascii_lowercase())
}

impl Gate {
    pub fn new(settings: &Settings) -> Result<Self> {
        Ok(Self {
            token: settings.token.clone(),
            is_loopback: settings.address()?.ip().is_loopback(),
            allows_updates: settings.allows_updates,
            allows_edits: settings.allows_edits,
            hosts: settings.hosts.iter().filter_map(|name| host_of(name)).collect(),
        })
    }

    /// Refuses what another site has caused. A link from there may open the `studio`.
    pub fn check_sender(&self, headers: &HeaderMap, is_studio: bool) -> Reply<()> {
        let header = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let host = header("host").unwrap_or_default();
        let is_ours = |name: String| {
            name == "localhost" || name.parse::<IpAddr>().is_ok() || self.hosts.contains(&name)
        };
        if !host_of(host).is_some_and(is_ours) {
            return Err(forbidden(format!("this server does not answer to the host `{host}`"))
                .help("name it with --allow-host"));
        }
        let is_own_origin = |origin: &str| match origin.split_once("://") {
            // A proxy in front may have put our own address in `Host`.
            Some(("https", rest)) if self.hosts.iter().any(|name| name == rest) => true,
            Some(("http" | "https", rest)) => rest.eq_ignore_ascii_case(host),
            _ => false,
        };
        let is_foreign = matches!(header("sec-fetch-site"), Some("cross-site" | "same-site"));
        if !header("origin").is_none_or(is_own_origin) || (is_foreign && !is_studio) {
            return Err(forbidden("requests from pages of another origin are refused"));
        }
        Ok(())
    }

    pub fn check(&self, right: Right, headers: &HeaderMap) -> Reply<()> {
        let off = |what: &str, flag: &str| {
            Err(forbidden(format!("{what} turned off"))
                .help(format!("start the server with {flag}")))
        };
        match right {
            // Host names are given for a proxy, which makes loopback reachable from elsewhere.
            Right::Read if self.token.is_none() || (self.is_loopback && self.hosts.is_empty()) => {
                Ok(())
            }
            Right::Subscribe if self.token.is_none() => Ok(()),
            Right::Update if !self.allows_updates => off("SQL updates are", "--allow-updates"),
            Right::Edit if !self.allows_edits => off("grammar edits are", "--allow-edits"),
            Right::Inspect if !self.allows_updates && !self.allows_edits => {
                off("reading the tables is", "--allow-updates or --allow-edits")
            }
            _ if self.has_token(headers) => Ok(()),
            _ => Err(Refusal::new(StatusCode::UNAUTHORIZED, "this needs the server's token")
                .help("send it as `Authorization: Bearer TOKEN`")),
        }
    }

    pub fn has_token(&self, headers: &HeaderMap) -> bool {
        let given = headers.get("authorization").and_then(|it| it.to_str().ok()?.split_once(' '));
        given.zip(self.token.as_ref()).is_some_and(|((scheme, given), token)| {
            scheme.eq_ignore_ascii_case("bearer")
                && given.trim().as_bytes().ct_eq(token.as_bytes()).into()
        })
    }
}

//! `pleach serve`

use std::path::PathBuf;
use std::time::Duration;

use humantime::parse_duration;

use super::nats::LeaderArgs;
use super::polling::PollingArgs;
use super::print::print_line;
use super::signals::Stop;
use super::view::{ViewSettings, parse_size};
use crate::server::{Limits, Server, Settings};
use crate::{Error, ErrorKind, Grammar, Result, View, xml};

pub const ADDRESS: &str = "127.0.0.1:8040";

/// Keep views current, and offer them over HTTP and in the studio
///
/// The address is printed on standard output, and the log on standard error, as lines of JSON.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  pleach serve grammars/go.atg --state serve.state\n  \
    PLEACH_TOKEN=$(openssl rand -hex 16) pleach serve grammars/go.atg --allow-updates")]
pub struct Args {
    /// The grammars (.atg); each file's stem names its view
    #[arg(value_name = "GRAMMAR", required = true)]
    grammars: Vec<PathBuf>,
    /// The address; any but loopback needs a token for every request
    #[arg(long, value_name = "ADDR", default_value = ADDRESS)]
    listen: String,
    /// Keep the views, their history, subscriptions and publishers here
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    #[command(flatten)]
    polling: PollingArgs,
    #[command(flatten)]
    settings: ViewSettings,
    /// Let holders of the token run SQL, as the role that Pleach connects with
    #[arg(long, help_heading = "Access")]
    allow_updates: bool,
    /// Let holders of the token change the grammar files
    #[arg(long, help_heading = "Access")]
    allow_edits: bool,
    #[command(flatten)]
    site: SiteArgs,
    #[command(flatten)]
    nats: LeaderArgs,
}

/// For every command that listens.
#[derive(clap::Args)]
pub struct SiteArgs {
    /// Read the token from this file [default: the variable PLEACH_TOKEN]
    #[arg(long, value_name = "FILE", help_heading = "Access")]
    token_file: Option<PathBuf>,
    /// A host name under which the server is reached, besides localhost and IP addresses
    #[arg(long = "allow-host", value_name = "NAME", help_heading = "Access")]
    hosts: Vec<String>,
    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// How long a request's SQL or XPath may run [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    statement_timeout: Option<Duration>,
    /// How long a client may take to send a request, or take nothing of a reply [default: 30s]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    client_timeout: Option<Duration>,
    /// How large a request may be [default: 16MB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_body: Option<u64>,
    /// How large a result or an event may be; documents have no such limit [default: 16MB]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_result: Option<u64>,
    /// How many subscriptions there may be [default: 10000]
    #[arg(long, value_name = "N")]
    max_subscriptions: Option<usize>,
    /// How many event streams may be open [default: 10000]
    #[arg(long, value_name = "N")]
    max_streams: Option<usize>,
    /// How many documents may be on their way at once [default: 32]
    #[arg(long, value_name = "N")]
    max_downloads: Option<usize>,
    /// How many deltas of each view, and how many matches, are kept for clients that are behind
    /// [default: 10000]
    #[arg(long, value_name = "N")]
    history: Option<usize>,
}

impl LimitArgs {
    fn limits(&self) -> Limits {
        let usual = Limits::default();
        Limits {
            statement: self.statement_timeout.unwrap_or(usual.statement),
            client: self.client_timeout.unwrap_or(usual.client),
            body: self.max_body.map_or(usual.body, |bytes| bytes as usize),
            result: self.max_result.map_or(usual.result, |bytes| bytes as usize),
            subscriptions: self.max_subscriptions.unwrap_or(usual.subscriptions),
            streams: self.max_streams.unwrap_or(usual.streams),
            downloads: self.max_downloads.unwrap_or(usual.downloads),
            history: self.history.unwrap_or(usual.history),
        }
    }
}

impl SiteArgs {
    pub fn settings(&self, listen: &str) -> Result<Settings> {
        let token = self.token_file.as_deref().map(xml::read_text).transpose()?;
        let token =
            token.or_else(|| std::env::var("PLEACH_TOKEN").ok().filter(|it| !it.is_empty()));
        Ok(Settings {
            token: token.map(|token| token.trim().to_owned()),
            hosts: self.hosts.clone(),
            limits: self.limits.limits(),
            ..Settings::new(listen)
        })
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let settings = Settings {
            allows_updates: self.allow_updates,
            allows_edits: self.allow_edits,
            state: self.state.clone(),
            watch: self.polling.options(),
            prepare: self.nats.connect()?.map(|attach| Box::new(attach) as _),
            interval: self.polling.interval,
            access: self.settings.access.access()?,
            ..self.site.settings(&self.listen)?
        };
        settings.address()?;
        let views = self.views(&settings)?;
        let stop = Stop::on_signal();
        let server = Server::start(views, settings)?;
        let url = server.url().to_owned();
        until_stopped(server, &url, &stop)
    }

    /// Each grammar gets those of the parameters that it declares.
    fn views(&self, settings: &Settings) -> Result<Vec<(PathBuf, View)>> {
        let load = |path: &PathBuf| Grammar::load_with(path, &settings.access);
        let grammars = self.grammars.iter().map(load).collect::<Result<Vec<_>>>()?;
        let declares = |grammar: &Grammar, name: &str| {
            grammar.checked().syntax.parameters.iter().any(|parameter| parameter.name == name)
        };
        let (database, options) = (self.settings.database.open()?, self.settings.options());
        let mut given = options.parameters.iter().map(|(name, _)| name);
        if let Some(name) = given.find(|name| !grammars.iter().any(|it| declares(it, name))) {
            return Err(Error::new(
                ErrorKind::Usage,
                format!("no grammar has a parameter `{name}`"),
            ));
        }
        let open = |(path, grammar): (&PathBuf, &Grammar)| {
            let mut options = options.clone();
            options.parameters.retain(|(name, _)| declares(grammar, name));
            Ok((path.clone(), View::new(&database, grammar, &options)?))
        };
        self.grammars.iter().zip(&grammars).map(open).collect()
    }
}

/// Prints `link`, and serves until a signal comes.
pub fn until_stopped(server: Server, link: &str, stop: &Stop) -> Result<()> {
    let printed = print_line(link);
    while printed.is_ok() && !stop.is_requested() && !server.has_failed() {
        stop.sleep(Duration::from_millis(200));
    }
    printed.and(server.stop())
}

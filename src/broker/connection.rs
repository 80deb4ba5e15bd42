//! The connection, and the streams and buckets that are made on first use.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::object_store::{self, GetErrorKind, ObjectMetadata, ObjectStore};
use async_nats::jetstream::{self, kv, stream};
use async_nats::{ConnectOptions, ServerAddr};
use bytes::Bytes;
use percent_encoding::percent_decode_str;
use tokio::io::AsyncReadExt;
use tokio::runtime::Runtime;

use crate::{Error, ErrorKind, Result, xml};

pub const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const REQUEST_TIME: Duration = Duration::from_secs(3);
/// In bytes a second: a transfer that is slower has stalled.
const SLOWEST_TRANSFER: u64 = 1 << 20;

#[derive(Clone, Default)]
pub struct Settings {
    /// Separated by commas.
    pub urls: String,
    pub credentials: Option<PathBuf>,
    pub authority: Option<PathBuf>,
    pub certificate_and_key: Option<(PathBuf, PathBuf)>,
    /// How many servers keep each stream that this connection creates.
    pub replicas: usize,
}

#[derive(Clone)]
pub struct Broker {
    pub(super) context: jetstream::Context,
    pub(super) client: async_nats::Client,
    replicas: usize,
    pub(super) runtime: Arc<Runtime>,
}

pub(super) fn failure(action: &str, cause: impl Display) -> Error {
    Error::new(ErrorKind::Connection, format!("NATS: cannot {action}: {cause}"))
}

impl Settings {
    fn options(&self, first: &ServerAddr) -> Result<ConnectOptions> {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let mut options =
            ConnectOptions::new().name("pleach").ping_interval(Duration::from_secs(5));
        options = match (first.username(), first.password()) {
            (Some(user), Some(password)) => {
                options.user_and_password(decoded(user), decoded(password))
            }
            (Some(token), None) => options.token(decoded(token)),
            (None, _) => options,
        };
        if let Some(path) = &self.credentials {
            // The client's parser needs the last line to be ended.
            let text = xml::read_text(path)? + "\n";
            options = options.credentials(&text).map_err(|it| Error::file("use", path, it))?;
        }
        if let Some(path) = &self.authority {
            options = options.add_root_certificates(path.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = self.certificate_and_key.clone() {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        Ok(options)
    }
}

impl Broker {
    pub fn connect(settings: &Settings) -> Result<Self> {
        // The cause could quote the URL, and with it a password.
        let addresses: Vec<ServerAddr> = (settings.urls.split(',').map(|url| url.trim().parse()))
            .collect::<Result<_, _>>()
            .map_err(|_| {
                Error::new(ErrorKind::Usage, "--nats needs a URL such as nats://host:4222")
            })?;
        let hosts: Vec<String> =
            addresses.iter().map(|it| format!("{}:{}", it.host(), it.port())).collect();
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let (client, context) = runtime.block_on(async {
            let connected = settings.options(&addresses[0])?.connect(&addresses[..]).await;
            let client =
                connected.map_err(|it| failure(&format!("connect to {}", hosts.join(", ")), it))?;
            let mut context = jetstream::new(client.clone());
            context.set_timeout(REQUEST_TIME);
            Ok::<_, Error>((client, context))
        })?;
        if !client.server_info().jetstream {
            return Err(Error::input(format!(
                "the NATS server {} runs without JetStream",
                hosts.join(", ")
            ))
            .help("start it with `nats-server -js`"));
        }
        Ok(Self { context, client, replicas: settings.replicas, runtime: Arc::new(runtime) })
    }

    /// Runs `future` to its end. `action` says what it is for.
    pub(super) fn wait<T, E: Display>(
        &self,
        action: &str,
        future: impl Future<Output = Result<T, E>>,
    ) -> Result<T> {
        self.wait_for(0, action, future)
    }

    pub(super) fn wait_for<T, E: Display>(
        &self,
        bytes: usize,
        action: &str,
        future: impl Future<Output = Result<T, E>>,
    ) -> Result<T> {
        let limit = 2 * REQUEST_TIME + Duration::from_secs(bytes as u64 / SLOWEST_TRANSFER);
        let outcome = self.runtime.block_on(async { tokio::time::timeout(limit, future).await });
        outcome.map_err(|_| failure(action, "timed out"))?.map_err(|cause| failure(action, cause))
    }

    /// One that exists is left as its operator has set it up.
    pub(super) fn stream(&self, config: stream::Config) -> Result<stream::Stream> {
        let action = format!("open the stream {}", config.name);
        let config = stream::Config { num_replicas: self.replicas, ..config };
        self.wait(&action, self.context.get_or_create_stream(config))
    }

    /// A bucket is a stream of this shape. The client's own way to create one first asks for the
    /// account's limits, and cannot read the answer of a server before 2.10.
    pub(super) fn bucket(&self, name: &str) -> Result<kv::Store> {
        self.stream(stream::Config {
            name: format!("KV_{name}"),
            subjects: vec![format!("$KV.{name}.>")],
            max_messages_per_subject: 1,
            allow_rollup: true,
            deny_delete: true,
            discard: stream::DiscardPolicy::New,
            ..Default::default()
        })?;
        self.wait(&format!("open the bucket {name}"), self.context.get_key_value(name))
    }

    fn object_store(&self, name: &str) -> Result<ObjectStore> {
        self.wait(&format!("open the object store {name}"), self.context.get_object_store(name))
    }

    /// With a `max_age` of zero, objects stay until they are replaced.
    pub(super) fn create_object_store(&self, name: &str, max_age: Duration) -> Result<ObjectStore> {
        let config = object_store::Config {
            bucket: name.to_owned(),
            max_age,
            num_replicas: self.replicas,
            ..Default::default()
        };
        let create = || {
            self.wait(
                &format!("create the object store {name}"),
                self.context.create_object_store(config),
            )
        };
        self.object_store(name).or_else(|_| create())
    }

    pub(super) fn put_object(
        &self,
        store: &ObjectStore,
        name: &str,
        description: &str,
        mut bytes: &[u8],
    ) -> Result<()> {
        let metadata = ObjectMetadata {
            description: Some(description.to_owned()),
            chunk_size: Some((self.client.max_payload() / 2).min(128 << 10)),
            ..name.into()
        };
        self.wait_for(bytes.len(), &format!("store {name}"), store.put(metadata, &mut bytes))
            .map(drop)
    }

    /// An object's description and bytes, if it exists and `is_wanted` by its description.
    pub(super) fn object(
        &self,
        store: &str,
        name: &str,
        is_wanted: impl FnOnce(&str) -> bool,
    ) -> Result<Option<(String, Bytes)>> {
        let (store, action) = (self.object_store(store)?, format!("fetch {name}"));
        let info = self.wait(&action, async {
            match store.get(name).await {
                Err(cause) if cause.kind() == GetErrorKind::NotFound => Ok(None),
                found => found.map(|object| Some(object.info.clone())),
            }
        })?;
        let described =
            info.map(|info| (info.description.unwrap_or_default(), info.size, info.nuid));
        let Some((description, size, nuid)) = described.filter(|it| is_wanted(&it.0)) else {
            return Ok(None);
        };
        let bytes = self.wait_for(size, &action, async {
            let (mut object, mut bytes) = (store.get(name).await?, Vec::new());
            if object.info.nuid != nuid {
                return Err::<_, async_nats::Error>("it is being replaced".into());
            }
            object.read_to_end(&mut bytes).await?;
            Ok(bytes)
        })?;
        Ok(Some((description, bytes.into())))
    }
}

//! The streams of documents on their way to routers, and from there to subscribers.

use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::{Config, Stream};
use async_nats::jetstream::{AckKind, Message};
use bytes::Bytes;
use futures_util::StreamExt;

use super::connection::{Broker, DAY};
use super::message::{Body, FORMAT, ID, check_format, header, header_json, name_of, token};
use crate::Result;

pub const DOCUMENT_ID: &str = "Pleach-Id";
pub const PUBLISHER: &str = "Pleach-Publisher";
pub const MATCHES: &str = "Pleach-Matches";
pub const ERROR: &str = "Pleach-Error";
pub const DEAD: &str = "pleach.dead";
const BATCH: usize = 32;
const LONGEST_WAIT: Duration = Duration::from_millis(300);

impl Broker {
    fn keeping_a_week(&self, name: &str, subjects: &[&str]) -> Result<Stream> {
        let subjects = subjects.iter().copied().map(str::to_owned).collect();
        self.stream(Config {
            name: name.to_owned(),
            subjects,
            max_age: 7 * DAY,
            ..Config::default()
        })
    }

    pub(super) fn documents(&self) -> Result<Stream> {
        self.keeping_a_week("PLEACH_DOCUMENTS", &["pleach.documents.*"])
    }

    pub(super) fn deliveries(&self) -> Result<Stream> {
        self.keeping_a_week("PLEACH_DELIVERIES", &["pleach.subscriber.*", DEAD])
    }

    /// Returns once the broker has stored all of them.
    pub(super) fn send_all(&self, messages: &[(String, (HeaderMap, Bytes))]) -> Result<()> {
        messages.chunks(256).try_for_each(|chunk| {
            self.wait_for(chunk.iter().map(|it| it.1.1.len()).sum(), "send a document", async {
                let mut answers = Vec::new();
                for (subject, (headers, payload)) in chunk.iter().cloned() {
                    answers
                        .push(self.context.publish_with_headers(subject, headers, payload).await?);
                }
                for answer in answers {
                    answer.await?;
                }
                Ok::<_, async_nats::Error>(())
            })
        })
    }

    /// Gives a function that hands a document to `router`, under an id for dropping repeats.
    pub fn poster(
        &self,
        router: &str,
        publisher: Option<&str>,
    ) -> Result<impl Fn(&str, Vec<u8>) -> Result<()>> {
        self.documents()?;
        let (subject, publisher) =
            (format!("pleach.documents.{}", token(router)?), publisher.map(token).transpose()?);
        Ok(move |id: &str, document: Vec<u8>| {
            let fields = Vec::from_iter(publisher.as_deref().map(|name| (PUBLISHER, name)));
            self.send_all(&[(
                subject.clone(),
                self.pack(document.into())?.message(&token(id)?, &fields),
            )])
        })
    }
}

/// A durable consumer. All that share its name share its messages.
pub(super) struct Queue {
    broker: Broker,
    consumer: PullConsumer,
    takeover: Duration,
}

/// Messages that go to another reader of the queue if this process ends before it is done with them.
pub(super) struct Taken {
    pub messages: Arc<[Message]>,
    heartbeat: tokio::task::JoinHandle<()>,
}

impl Queue {
    pub fn open(
        broker: &Broker,
        stream: &Stream,
        name: &str,
        subject: String,
        takeover: Duration,
    ) -> Result<Self> {
        let config = pull::Config {
            durable_name: Some(name.to_owned()),
            filter_subject: subject,
            ack_policy: AckPolicy::Explicit,
            ack_wait: takeover,
            ..pull::Config::default()
        };
        let consumer: PullConsumer = broker.wait(
            &format!("open the consumer {name}"),
            stream.get_or_create_consumer(name, config),
        )?;
        Ok(Self {
            broker: broker.clone(),
            takeover: consumer.cached_info().config.ack_wait,
            consumer,
        })
    }

    /// Up to `most` messages. If there are none, this waits a moment for one.
    pub fn take(&self, most: usize) -> Result<Taken> {
        let messages: Arc<[Message]> = self.broker.wait("fetch documents", async {
            let ready = self.consumer.fetch().max_messages(most.min(BATCH)).messages().await?;
            let mut found: Vec<_> = ready.collect().await;
            if found.is_empty() {
                found = self
                    .consumer
                    .batch()
                    .max_messages(1)
                    .expires(LONGEST_WAIT)
                    .messages()
                    .await?
                    .collect()
                    .await;
            }
            found.into_iter().collect::<Result<_, async_nats::Error>>()
        })?;
        let (own, pause) = (messages.clone(), self.takeover / 3);
        let heartbeat = self.broker.runtime.spawn(async move {
            loop {
                tokio::time::sleep(pause).await;
                for message in own.iter() {
                    let _ = message.ack_with(AckKind::Progress).await;
                }
            }
        });
        Ok(Taken { messages, heartbeat })
    }

    pub fn finish(&self, taken: Taken) -> Result<()> {
        let Some((last, others)) = taken.messages.split_last() else { return Ok(()) };
        self.broker.wait("acknowledge documents", async {
            for message in others {
                message.ack().await?;
            }
            last.double_ack().await
        })
    }

    /// Whether no message is waiting, nor in the hands of any reader.
    pub fn is_drained(&self) -> Result<bool> {
        let info = self.broker.wait("read the consumer", self.consumer.get_info())?;
        Ok(info.num_pending == 0 && info.num_ack_pending == 0)
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        self.heartbeat.abort();
    }
}

/// The id that a document was posted under, or else one made from its place in the stream.
pub(super) fn id_of(message: &Message) -> String {
    let given = [DOCUMENT_ID, ID].iter().find_map(|name| header(message.headers.as_ref()?, name));
    let is_fit =
        |id: &&str| (1..=256).contains(&id.len()) && id.bytes().all(|it| it.is_ascii_graphic());
    let placed = || {
        message.info().map(|it| format!("{}-{}", it.published.unix_timestamp(), it.stream_sequence))
    };
    given.filter(is_fit).map_or_else(|| placed().unwrap_or_default(), str::to_owned)
}

pub enum Mailbox<'a> {
    Subscriber(&'a str),
    DeadLetters,
}

/// Reads a mailbox from where the last listener to it stopped.
pub struct Listener(Queue);

#[derive(serde::Serialize)]
pub struct Delivery {
    pub id: String,
    pub publisher: Option<String>,
    pub matches: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(skip)]
    pub document: Bytes,
}

impl Listener {
    pub fn open(broker: &Broker, mailbox: &Mailbox<'_>, takeover: Duration) -> Result<Self> {
        let (name, subject) = match mailbox {
            Mailbox::Subscriber(name) => {
                (format!("listen-{}", token(name)?), format!("pleach.subscriber.{}", token(name)?))
            }
            Mailbox::DeadLetters => ("dead".to_owned(), DEAD.to_owned()),
        };
        Queue::open(broker, &broker.deliveries()?, &name, subject, takeover).map(Self)
    }

    /// Hands up to `most` deliveries to `receive`, and then acknowledges them.
    pub fn poll(&self, most: usize, mut receive: impl FnMut(Delivery) -> Result<()>) -> Result<()> {
        let taken = self.0.take(most)?;
        for message in taken.messages.iter() {
            let headers = message.headers.clone().unwrap_or_default();
            check_format(header(&headers, FORMAT))?;
            let json = |name| header(&headers, name).unwrap_or_default();
            let (document, loss) = match self.0.broker.unpack(&Body::of(&headers, &message.payload))
            {
                Err(error) if error.kind() == crate::ErrorKind::Connection => return Err(error),
                Err(error) => (Bytes::new(), Some(error.message().to_owned())),
                Ok(document) => (document, None),
            };
            receive(Delivery {
                id: name_of(&id_of(message)),
                publisher: header(&headers, PUBLISHER).map(name_of),
                matches: serde_json::from_str(json(MATCHES)).unwrap_or_default(),
                error: serde_json::from_str(json(ERROR)).ok().or(loss),
                document,
            })?;
        }
        self.0.finish(taken)
    }

    pub fn is_drained(&self) -> Result<bool> {
        self.0.is_drained()
    }
}

/// As many of `names` as fit into `room` bytes.
pub(super) fn names_header(names: &[&str], room: usize) -> String {
    let mut length = 0;
    let fits = |name: &&&str| {
        length += header_json(name).len() + 1;
        length < room
    };
    header_json(&names.iter().take_while(fits).collect::<Vec<_>>())
}

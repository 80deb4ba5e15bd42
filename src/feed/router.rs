//! A router, with no transport: each call gives what is to be sent and delivered.
//!
//! A router tells a neighbour of a subscription as long as anyone but that neighbour holds it. So in
//! a tree of routers, each knows behind which links a subscription is held:
//!
//! ```text
//! publisher ─▶ A ───── B ───── C ◀── ann: //course       A holds it for B, B for C, C for ann
//!                      └────── D                         D gets no course from B
//! ```

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::envelope::{frame, unframe};
use super::{Envelope, Filter, Strategy, Subscription, SubscriptionId};
use crate::error::Place;
use crate::{Error, ErrorKind, Result};

/// Delivers documents to its own subscribers, and forwards them to the neighbours that want them.
/// The links between routers must form a tree, and keep their messages in order.
///
/// ```
/// use pleach::feed::{Action, Envelope, Router, Strategy, Subscription};
///
/// let [mut hub, mut edge] = ["hub", "edge"].map(|name| Router::new(name, Strategy::default()));
/// hub.connect("edge");
/// edge.connect("hub");
/// for action in edge.subscribe("ann", &Subscription::new("//course")?) {
///     if let Action::Send { message, .. } = action {
///         hub.receive("edge", message)?;
///     }
/// }
/// assert!(hub.publish(Envelope::new(*b"<talk/>", None))?.is_empty());
/// assert_eq!(hub.publish(Envelope::new(*b"<course/>", None))?.len(), 1);
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Router {
    name: String,
    filter: Filter,
    neighbours: BTreeSet<String>,
    ids: BTreeMap<Subscription, SubscriptionId>,
    holders: HashMap<SubscriptionId, (Subscription, BTreeSet<Holder>)>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Subscriber(String),
    Neighbour(String),
}

/// What a router asks of its transport.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Have a neighbour [receive](Router::receive) a message.
    #[non_exhaustive]
    Send {
        /// The neighbour.
        to: String,
        /// What it is to receive.
        message: Message,
    },
    /// Hand a document to a subscriber of this router.
    #[non_exhaustive]
    Deliver {
        /// The subscriber.
        to: String,
        /// Those of its subscriptions that match.
        subscriptions: Vec<Subscription>,
        /// The document.
        envelope: Envelope,
    },
}

/// What one router tells another: a subscription, the end of one, or a document.
#[derive(Clone, Debug)]
pub struct Message(Content);

#[derive(Clone, Debug)]
enum Content {
    /// With whether it is wanted from now on.
    Subscription(Subscription, bool),
    /// With the routers that it has passed.
    Document(Envelope, Vec<String>),
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Header {
    Subscription { xpath: String, namespaces: Vec<(String, String)>, wanted: bool },
    Document { passed: Vec<String> },
}

impl Message {
    /// The form in which it is sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        match &self.0 {
            Content::Subscription(Subscription { text, namespaces }, wanted) => {
                let (xpath, namespaces) = (text.to_string(), namespaces.to_vec());
                frame(Header::Subscription { xpath, namespaces, wanted: *wanted })
            }
            Content::Document(envelope, passed) => {
                [frame(Header::Document { passed: passed.clone() }), envelope.to_bytes()].concat()
            }
        }
    }

    /// Reads what [`Message::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(Self(match unframe("a router's message", bytes)? {
            (Header::Subscription { xpath, namespaces, wanted }, _) => {
                let origin = Place::in_text("subscription", "", 0);
                Content::Subscription(
                    Subscription::checked(&xpath, namespaces.into(), &origin)?,
                    wanted,
                )
            }
            (Header::Document { passed }, rest) => {
                Content::Document(Envelope::from_bytes(rest)?, passed)
            }
        }))
    }
}

fn send(to: &str, content: Content) -> Action {
    Action::Send { to: to.to_owned(), message: Message(content) }
}

fn is_wanted_from(neighbour: &str, holders: &BTreeSet<Holder>) -> bool {
    holders.iter().any(|holder| !matches!(holder, Holder::Neighbour(name) if name == neighbour))
}

impl Router {
    /// A router whose `name` no other in its network has.
    pub fn new(name: &str, strategy: Strategy) -> Self {
        let (neighbours, ids, holders) = Default::default();
        Self { name: name.to_owned(), filter: Filter::new(strategy), neighbours, ids, holders }
    }

    /// Adds a neighbour, and tells it all that is wanted here.
    pub fn connect(&mut self, neighbour: &str) -> Vec<Action> {
        self.neighbours.insert(neighbour.to_owned());
        let wanted =
            self.ids.iter().filter(|(_, id)| is_wanted_from(neighbour, &self.holders[id].1));
        wanted.map(|(it, _)| send(neighbour, Content::Subscription(it.clone(), true))).collect()
    }

    /// Forgets a neighbour and its subscriptions.
    pub fn disconnect(&mut self, neighbour: &str) -> Vec<Action> {
        self.neighbours.remove(neighbour);
        let holder = Holder::Neighbour(neighbour.to_owned());
        let held = self.ids.iter().filter(|(_, id)| self.holders[id].1.contains(&holder));
        let held: Vec<_> = held.map(|(subscription, _)| subscription.clone()).collect();
        held.iter().flat_map(|it| self.set(holder.clone(), it, false)).collect()
    }

    /// Has `subscriber` get the documents that match. Subscribing twice changes nothing.
    pub fn subscribe(&mut self, subscriber: &str, subscription: &Subscription) -> Vec<Action> {
        self.set(Holder::Subscriber(subscriber.to_owned()), subscription, true)
    }

    /// Ends a subscription of `subscriber`.
    pub fn unsubscribe(&mut self, subscriber: &str, subscription: &Subscription) -> Vec<Action> {
        self.set(Holder::Subscriber(subscriber.to_owned()), subscription, false)
    }

    /// Takes a document from a publisher. A malformed one is an error, and goes nowhere.
    pub fn publish(&mut self, envelope: Envelope) -> Result<Vec<Action>> {
        self.route(envelope, Vec::new(), None)
    }

    /// Takes a message from a neighbour.
    pub fn receive(&mut self, from: &str, message: Message) -> Result<Vec<Action>> {
        if !self.neighbours.contains(from) {
            let message = format!("`{from}` is not a neighbour of the router `{}`", self.name);
            return Err(Error::new(ErrorKind::Usage, message));
        }
        match message.0 {
            Content::Subscription(subscription, is_wanted) => {
                Ok(self.set(Holder::Neighbour(from.to_owned()), &subscription, is_wanted))
            }
            Content::Document(_, passed) if passed.contains(&self.name) => {
                let message =
                    format!("the routers form a loop: {}, {}", passed.join(", "), self.name);
                Err(Error::new(ErrorKind::Usage, message).help("link them as a tree"))
            }
            Content::Document(envelope, passed) => self.route(envelope, passed, Some(from)),
        }
    }

    fn set(&mut self, holder: Holder, subscription: &Subscription, is_held: bool) -> Vec<Action> {
        let id = *self
            .ids
            .entry(subscription.clone())
            .or_insert_with(|| self.filter.insert(subscription));
        let (_, holders) =
            self.holders.entry(id).or_insert_with(|| (subscription.clone(), BTreeSet::new()));
        let before: Vec<_> = self.neighbours.iter().map(|it| is_wanted_from(it, holders)).collect();
        if is_held {
            holders.insert(holder)
        } else {
            holders.remove(&holder)
        };
        let changed = self
            .neighbours
            .iter()
            .zip(before)
            .filter(|(it, was)| is_wanted_from(it, holders) != *was);
        let actions = changed
            .map(|(it, _)| send(it, Content::Subscription(subscription.clone(), is_held)))
            .collect();
        if holders.is_empty() {
            self.filter.remove(id);
            self.holders.remove(&id);
            self.ids.remove(subscription);
        }
        actions
    }

    fn route(
        &mut self,
        mut envelope: Envelope,
        mut passed: Vec<String>,
        from: Option<&str>,
    ) -> Result<Vec<Action>> {
        if self.filter.strategy == Strategy::Static {
            envelope = envelope.with_rewritten()?;
        }
        passed.push(self.name.clone());
        let (mut subscribers, mut neighbours) = (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new());
        for id in self.filter.matches(&envelope)? {
            let (subscription, holders) = &self.holders[&id];
            for holder in holders {
                match holder {
                    Holder::Subscriber(name) => {
                        subscribers.entry(name).or_default().push(subscription.clone())
                    }
                    Holder::Neighbour(name) => {
                        neighbours.extend(Some(name.as_str()).filter(|&it| Some(it) != from))
                    }
                }
            }
        }
        let forwarded = neighbours
            .iter()
            .map(|to| send(to, Content::Document(envelope.clone(), passed.clone())));
        let delivered = subscribers.into_iter().map(|(to, subscriptions)| Action::Deliver {
            to: to.clone(),
            subscriptions,
            envelope: envelope.clone(),
        });
        Ok(forwarded.chain(delivered).collect())
    }
}

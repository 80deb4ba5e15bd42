//! Matches documents against all subscriptions, by one of four strategies.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::events::{self, Event, Sink};
use super::index::Index;
use super::intrusive::Intrusive;
use super::mapping::{Mapping, Plan};
use super::rewrite::{Namer, Rewriter};
use super::{Envelope, Subscription, query};
use crate::dtd::{self, Loader};
use crate::xml::{Builder, Cursor, Reader};
use crate::{Error, Result};

/// With more mappings than this, `query` forgets its rewritten subscriptions and starts over.
const MAX_SCHEMAS: usize = 256;

/// How a document in a publisher's schema meets subscriptions in the global one. All strategies find
/// the same matches.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Strategy {
    /// Rewrite the whole document once, and send both forms
    Static,
    /// Rewrite the events between the parser and the index
    #[default]
    Streaming,
    /// Match each subtree as it is read, and rewrite only what was found
    Intrusive,
    /// Rewrite the subscriptions for each mapping
    Query,
}

/// Names a subscription in a filter. Later subscriptions have greater ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SubscriptionId(pub(super) u32);

/// A set of subscriptions that are all matched in one pass over a document.
///
/// ```
/// use pleach::feed::{Envelope, Filter, Mapping, Subscription};
///
/// let mut filter = Filter::default();
/// let cheap = filter.insert(&Subscription::new("/books/book[price < 10]")?);
/// let mapping = Mapping::parse("rename /shop books \n to-element /shop/book @price")?;
/// let envelope = Envelope::new(*b"<shop><book price='7'/></shop>", Some(&mapping));
/// assert_eq!(filter.matches(&envelope)?, [cheap]);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Default)]
pub struct Filter {
    pub(super) strategy: Strategy,
    subscriptions: BTreeMap<u32, Subscription>,
    next_id: u32,
    index: Index,
    /// The subscriptions that the index cannot hold.
    evaluated: BTreeMap<u32, Subscription>,
    /// For `query`, by the text of the mapping.
    localized: HashMap<String, Localized>,
}

struct Localized {
    mapping: Mapping,
    index: Index,
    /// The subscriptions that could not be rewritten.
    rest: Index,
}

impl Localized {
    fn insert(&mut self, id: u32, subscription: &Subscription) {
        let Some(pattern) = subscription.pattern() else { return };
        match query::localize(&self.mapping.0, &pattern) {
            Some(local) => self.index.insert(id, &local),
            None => self.rest.insert(id, &pattern),
        }
    }
}

/// Opens the document, each time from its start, and has it read.
pub(crate) type Source<'a> =
    &'a mut dyn FnMut(&mut dyn FnMut(&mut Reader<Loader>) -> Result<()>) -> Result<()>;

impl Filter {
    /// A filter with no subscriptions.
    pub fn new(strategy: Strategy) -> Self {
        Self { strategy, ..Self::default() }
    }

    /// Adds a subscription. The cost does not follow the number of others.
    pub fn insert(&mut self, subscription: &Subscription) -> SubscriptionId {
        // After 2^32 subscriptions the ids wrap around.
        while self.subscriptions.contains_key(&self.next_id) {
            self.next_id = self.next_id.wrapping_add(1);
        }
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        match subscription.pattern() {
            Some(pattern) => self.index.insert(id, &pattern),
            None => drop(self.evaluated.insert(id, subscription.clone())),
        }
        self.localized.values_mut().for_each(|localized| localized.insert(id, subscription));
        self.subscriptions.insert(id, subscription.clone());
        SubscriptionId(id)
    }

    /// Takes a subscription out, and gives it back if it was there.
    pub fn remove(&mut self, SubscriptionId(id): SubscriptionId) -> Option<Subscription> {
        self.index.remove(id);
        self.evaluated.remove(&id);
        for Localized { index, rest, .. } in self.localized.values_mut() {
            index.remove(id);
            rest.remove(id);
        }
        self.subscriptions.remove(&id)
    }

    /// The subscriptions that the envelope's document matches, in ascending order. No file is read,
    /// not even a DTD that the document names.
    pub fn matches(&mut self, envelope: &Envelope) -> Result<Vec<SubscriptionId>> {
        let (bytes, mapping) = match (self.strategy, &envelope.rewritten) {
            (Strategy::Static, Some(rewritten)) => (rewritten, None),
            _ => (&envelope.document, envelope.mapping.as_ref()),
        };
        self.matches_in(&mut |read| read(&mut dtd::open_bytes("document", bytes.clone())?), mapping)
    }

    /// `source` is opened twice only by `intrusive` and `query`.
    pub(crate) fn matches_in(
        &mut self,
        source: Source<'_>,
        mapping: Option<&Mapping>,
    ) -> Result<Vec<SubscriptionId>> {
        let mut builder = (!self.evaluated.is_empty()).then(Builder::new).transpose()?;
        let mut matched = match (mapping, self.strategy) {
            (None, _) => self.stream(source, None, &mut builder)?,
            (Some(mapping), Strategy::Static) => {
                let mut rewritten = Arc::default();
                source(&mut |reader| mapping.rewritten(reader).map(|bytes| rewritten = bytes))?;
                let name = "the rewritten document";
                self.stream(
                    &mut |read| read(&mut dtd::open_bytes(name, Arc::clone(&rewritten))?),
                    None,
                    &mut builder,
                )?
            }
            (Some(mapping), Strategy::Intrusive | Strategy::Query) if !mapping.0.is_recursive => {
                self.match_unrewritten(source, mapping, &mut builder)?
            }
            (Some(mapping), _) => self.stream(source, Some(&mapping.0), &mut builder)?,
        };
        if let Some(document) = builder.map(Builder::finish) {
            for (&id, subscription) in &self.evaluated {
                let (xpath, bindings) = subscription.parsed();
                matched.extend(xpath.is_true(&Cursor::new(&document), &bindings)?.then_some(id));
            }
        }
        matched.sort_unstable();
        matched.dedup();
        Ok(matched.into_iter().map(SubscriptionId).collect())
    }

    fn stream(
        &mut self,
        source: Source<'_>,
        plan: Option<&Plan>,
        builder: &mut Option<Builder>,
    ) -> Result<Vec<u32>> {
        self.index.begin();
        let mut sink = |event: Event<'_>| {
            builder.as_mut().map_or(Ok(()), |builder| builder.put(event))?;
            self.index.put(event)
        };
        source(&mut |reader| match plan.map(Rewriter::new) {
            Some(mut rewriter) => {
                events::read(reader, &mut |event: Event<'_>| rewriter.put(event, &mut sink))
            }
            None => events::read(reader, &mut sink),
        })?;
        Ok(self.index.finish())
    }

    /// Both strategies tell from names where an element belongs. Namespace declarations change what
    /// a name means, so a document that has any is read again as a rewritten stream.
    fn match_unrewritten(
        &mut self,
        source: Source<'_>,
        mapping: &Mapping,
        builder: &mut Option<Builder>,
    ) -> Result<Vec<u32>> {
        let mut has_namespaces = false;
        let mut read = |direct: &mut dyn Sink, mut rest: Option<&mut Index>| {
            let mut rewriter =
                (rest.is_some() || builder.is_some()).then(|| Rewriter::new(&mapping.0));
            let mut is_root = true;
            let mut sink = |event: Event<'_>| {
                if let Event::Start(start) = event {
                    if std::mem::take(&mut is_root) {
                        mapping.0.role_in(None, start.name)?;
                    }
                    has_namespaces = start.attributes.declarations().next().is_some();
                    if has_namespaces {
                        return Err(Error::input("the document declares a namespace"));
                    }
                }
                direct.put(event)?;
                let Some(rewriter) = &mut rewriter else { return Ok(()) };
                rewriter.put(event, &mut |event: Event<'_>| {
                    builder.as_mut().map_or(Ok(()), |builder| builder.put(event))?;
                    rest.as_mut().map_or(Ok(()), |rest| rest.put(event))
                })
            };
            source(&mut |reader| events::read(reader, &mut sink))
        };
        let outcome = if self.strategy == Strategy::Query {
            let Localized { index, rest, .. } = self.localized(mapping);
            index.begin();
            rest.begin();
            read(index, Some(&mut *rest).filter(|rest| !rest.is_empty()))
                .map(|()| [index.finish(), rest.finish()].concat())
        } else {
            let start = self.index.begin();
            let (mut namer, mut intrusive) =
                (Namer::new(&mapping.0), Intrusive::new(&mapping.0, &mut self.index, start)?);
            read(&mut |event: Event<'_>| namer.put(event, &mut intrusive), None)
                .map(|()| self.index.finish())
        };
        if !has_namespaces {
            return outcome;
        }
        *builder = builder.take().map(|_| Builder::new()).transpose()?;
        self.stream(source, Some(&mapping.0), builder)
    }

    fn localized(&mut self, mapping: &Mapping) -> &mut Localized {
        if self.localized.len() >= MAX_SCHEMAS && !self.localized.contains_key(&mapping.0.text) {
            self.localized.clear();
        }
        self.localized.entry(mapping.0.text.clone()).or_insert_with(|| {
            let mut localized = Localized {
                mapping: mapping.clone(),
                index: Index::default(),
                rest: Index::default(),
            };
            self.subscriptions
                .iter()
                .for_each(|(&id, subscription)| localized.insert(id, subscription));
            localized
        })
    }
}

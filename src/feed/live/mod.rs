//! Subscriptions on a live view: which matches each version gains, loses and changes.
//!
//! ```text
//! pool ──once──▶ graph ◀── edit ◀── delta
//!                  └─▶ mapped ─▶ compare ◀─▶ selector
//!                                   └──▶ notices
//! ```
//!
//! A subscription that the selector cannot follow is evaluated on the graph instead.

mod compare;
mod digest;
mod edit;
mod graph;
mod mapped;
mod notice;
mod route;
mod selector;
mod tree;

use std::collections::BTreeMap;

use foldhash::HashMap;

use self::compare::{Compared, Comparer, Count};
use self::edit::{Editor, Successors};
use self::graph::{Graph, Id};
use self::mapped::Mapped;
pub use self::notice::{Match, Notice};
use self::selector::Selector;
use self::tree::Rooted;
use super::{Mapping, Subscription, SubscriptionId};
use crate::view::Document;
use crate::xml::{Cursor, Kind};
use crate::xpath::Type;
use crate::{Delta, Error, ErrorKind, Result, Version};

/// How often each node is a match.
type Matches = HashMap<Id, i128>;

/// Follows a view from version to version, and tells how each subscription's matches differ.
///
/// ```no_run
/// use pleach::feed::{LiveFilter, Subscription};
/// use pleach::{Database, Grammar, Options, View, WatchOptions};
///
/// let view = View::new(&Database::from_env()?, &Grammar::load("grammars/go.atg")?, &Options::default())?;
/// let mut watcher = view.watch(&WatchOptions::default())?;
/// watcher.poll()?;
/// let mut filter = LiveFilter::new(&watcher.reader().current().unwrap(), None)?;
/// filter.insert(&Subscription::new("//term[id='GO:0006355']/proteins/protein")?);
/// while let Some(delta) = watcher.poll()? {
///     for notice in filter.advance(&delta)? {
///         if let (None, Some(gained)) = (notice.before, notice.after) {
///             println!("{gained}");
///         }
///     }
/// }
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct LiveFilter {
    epoch: String,
    version: u64,
    /// The view without its nodes.
    outline: Document,
    graph: Graph,
    /// The size of the graph at which it is next cleared of earlier versions.
    collect_at: usize,
    mapped: Option<Mapped>,
    /// The document node as published, and as subscribers see it.
    source: Id,
    shown: Id,
    selector: Selector,
    /// What the selector cannot follow, with its matches once they are known.
    evaluated: BTreeMap<u32, (Subscription, Option<Matches>)>,
    next_id: u32,
}

impl LiveFilter {
    /// Starts at `version`, with no subscriptions. With a mapping, they are in its global vocabulary.
    pub fn new(version: &Version, mapping: Option<&Mapping>) -> Result<Self> {
        if version.is_partial() {
            return Err(Error::new(
                ErrorKind::Usage,
                "subscriptions cannot start at a partial version",
            ));
        }
        let (mut graph, mut mapped) = (Graph::new(), mapping.map(Mapped::new));
        let source = graph.import(&version.document)?;
        let shown = mapped.as_mut().map_or(Ok(source), |it| it.rewrite(&mut graph, source))?;
        Ok(Self {
            epoch: version.epoch().to_owned(),
            version: version.number(),
            outline: Document {
                layout: version.document.layout.clone(),
                nodes: Default::default(),
            },
            collect_at: 2 * graph.len(),
            graph,
            mapped,
            source,
            shown,
            selector: Selector::new(),
            evaluated: BTreeMap::new(),
            next_id: 0,
        })
    }

    /// Adds a subscription, which hears of the versions after the present one.
    pub fn insert(&mut self, subscription: &Subscription) -> SubscriptionId {
        let id = self.next_id;
        self.next_id = id.wrapping_add(1);
        match route::routes(subscription) {
            Some(routes) => {
                routes.into_iter().for_each(|it| self.selector.insert(id, subscription, it))
            }
            None => drop(self.evaluated.insert(id, (subscription.clone(), None))),
        }
        SubscriptionId(id)
    }

    /// Takes a subscription out, if it is there.
    pub fn remove(&mut self, SubscriptionId(id): SubscriptionId) {
        self.selector.remove(id);
        self.evaluated.remove(&id);
    }

    /// Whether the subscription is evaluated anew for each version.
    pub(crate) fn is_evaluated(&self, id: SubscriptionId) -> bool {
        self.evaluated.contains_key(&id.0)
    }

    /// Does now what the next version would have to do first, after subscriptions were added.
    pub fn prepare(&mut self) -> Result<()> {
        self.selector.refresh();
        self.selector.start(&self.graph, self.shown).map(drop)
    }

    /// Moves to the next version, and gives its notices in the order of their subscriptions. Any delta
    /// but the next is refused. After an error the filter stays at its version.
    pub fn advance(&mut self, delta: &Delta) -> Result<Vec<Notice<'_>>> {
        self.collect_garbage();
        let (source, shown, successors) = self.edited(delta, false)?;
        let origins = self.mapped.as_ref().map(|it| &it.origins);
        let mut comparer = Comparer {
            graph: &self.graph,
            selector: &mut self.selector,
            successors: &successors,
            origins,
        };
        let Compared { mut counts, pairs } = comparer.compare(self.shown, shown)?;
        let mut evaluated = std::mem::take(&mut self.evaluated);
        let outcome = evaluated.iter_mut().try_for_each(|(&id, (subscription, known))| {
            let before =
                known.take().map_or_else(|| self.evaluate(subscription, self.shown), Ok)?;
            let after = known.insert(self.evaluate(subscription, shown)?);
            let is_value = subscription.parsed().0.expr.result_type() != Type::Nodes;
            let values = before
                .keys()
                .zip(after.keys())
                .filter(|_| is_value)
                .map(|(&old, &new)| (old, new, 1));
            let pairs = values.chain(pairs.iter().copied()).collect();
            counts.extend(difference(id, before, after.clone(), pairs));
            Ok(())
        });
        self.evaluated = evaluated;
        if let Err(error) = outcome {
            self.evaluated.values_mut().for_each(|it| it.1 = None);
            return Err(error);
        }
        (self.source, self.shown, self.version) = (source, shown, delta.version());
        Ok(notice::summed(&self.graph, counts))
    }

    /// Goes back to the version before `delta`, so that a delta from before a restart can be told.
    pub(crate) fn rewind(&mut self, delta: &Delta) -> Result<()> {
        (self.source, self.shown, _) = self.edited(delta, true)?;
        self.evaluated.values_mut().for_each(|it| it.1 = None);
        self.version -= 1;
        Ok(())
    }

    fn edited(&mut self, delta: &Delta, is_undoing: bool) -> Result<(Id, Id, Successors)> {
        if (delta.epoch(), delta.version()) != (&self.epoch, self.version + u64::from(!is_undoing))
        {
            let (epoch, version) = (delta.epoch(), delta.version());
            let message = format!(
                "the subscriptions are at version {} of {}, and this delta leads to version {version} of {epoch}",
                self.version, self.epoch
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let mut editor =
            Editor { graph: &mut self.graph, layout: &self.outline.layout, is_undoing };
        let (source, successors) = editor.apply(self.source, &delta.0.edited)?;
        let shown =
            self.mapped.as_mut().map_or(Ok(source), |it| it.rewrite(&mut self.graph, source))?;
        Ok((source, shown, successors))
    }

    /// A value that is no node-set counts as one match, which is its text.
    fn evaluate(&mut self, subscription: &Subscription, document: Id) -> Result<Matches> {
        let ((xpath, bindings), mut tree) =
            (subscription.parsed(), Rooted::new(&self.graph, document));
        tree.ids = self.mapped.is_none().then_some(&self.outline);
        let (top, mut matches, mut texts) =
            (Cursor::new(&tree), Matches::default(), HashMap::<_, i128>::default());
        if xpath.expr.result_type() == Type::Nodes {
            xpath.select(&top, &bindings, |found| {
                let owner = || tree.id(found.parent()?.node()?);
                let attribute = || self.graph.parts(owner()?).0.get(found.index()).copied();
                *match (found.node(), found.kind()) {
                    (Some(edge), _) => {
                        matches.entry(tree.id(edge).unwrap_or(document)).or_default()
                    }
                    (None, Kind::Attribute) => {
                        matches.entry(attribute().unwrap_or(document)).or_default()
                    }
                    (None, _) => texts.entry(found.string_value()?.into_owned()).or_default(),
                } += 1;
                Ok(true)
            })?;
        } else {
            texts.insert(xpath.evaluate(&top, &bindings)?.into_string()?, 1);
        }
        drop(top);
        texts
            .into_iter()
            .for_each(|(text, times)| *matches.entry(self.graph.text(&text)).or_default() += times);
        Ok(matches)
    }

    fn collect_garbage(&mut self) {
        if self.graph.len() < self.collect_at {
            return;
        }
        let known = self.evaluated.values().flat_map(|it| &it.1).flat_map(Matches::keys);
        let is_kept =
            self.graph.reachable(known.copied().chain([self.source, self.shown]).collect());
        self.graph.retain(&is_kept);
        self.mapped.iter_mut().for_each(|mapped| mapped.retain(&is_kept));
        self.selector.forget_nodes();
        self.collect_at = 2 * self.graph.len();
    }
}

/// How `after` differs from `before`. A match on both sides of one of `pairs` has changed.
fn difference(
    id: u32,
    mut before: Matches,
    mut after: Matches,
    pairs: Vec<(Id, Id, u64)>,
) -> Vec<Count> {
    let mut counts = Vec::new();
    for (node, times) in &mut before {
        let Some(other) = after.get_mut(node) else { continue };
        let common = (*times).min(*other);
        (*times, *other) = (*times - common, *other - common);
    }
    for (old, new, times) in pairs {
        let (Some(lost), Some(gained)) = (before.get_mut(&old), after.get_mut(&new)) else {
            continue;
        };
        let changed = (*lost).min(*gained).min(times.into());
        (*lost, *gained) = (*lost - changed, *gained - changed);
        counts.push((id, Some(old), new, changed));
    }
    counts.extend(before.into_iter().map(|(node, times)| (id, None, node, -times)));
    counts.extend(after.into_iter().map(|(node, times)| (id, None, node, times)));
    counts.retain(|count| count.3 != 0);
    counts
}

//! The mediator: keeps the global schema, and each publisher's mapping into it.
//!
//! A publisher's node that no pair names goes to the node of its name below its parent's partner. If
//! there is none, the global schema gets one, so that all that is published can be subscribed to:
//!
//! ```text
//! global  course(title)      publisher  class(title, fee)      pair  class → course
//! global  course(title, fee)
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Derived, Envelope, Mapping};
use crate::schema::{Node, NodeId, Pair};
use crate::{Correspondences, Error, ErrorKind, Result, Schema};

/// Registers publishers' schemas, and versions their mappings into one global schema. By default it
/// builds that schema by merging theirs.
///
/// ```
/// use pleach::feed::{Filter, Mediator, Subscription};
/// use pleach::{Correspondences, Schema};
///
/// let mut mediator = Mediator::with_global(Schema::load("examples/feed/courses.dtd", None)?);
/// let pairs = Correspondences::load("examples/feed/reed.pairs")?;
/// mediator.register("reed", Schema::load("examples/feed/reed.dtd", None)?, &pairs)?;
///
/// let mut filter = Filter::default();
/// filter.insert(&Subscription::new("/courses/course[credits > 0]")?);
/// let envelope = mediator.envelope("reed", std::fs::read("examples/feed/reed.xml")?)?;
/// assert_eq!(filter.matches(&envelope)?.len(), 1);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Mediator {
    global: Option<Schema>,
    publishers: BTreeMap<String, Publisher>,
}

#[derive(Clone, Debug)]
struct Publisher {
    schema: Schema,
    /// Those that it gave, and those that the mediator has added.
    pairs: Correspondences,
    derived: Derived,
    version: u64,
}

impl Mediator {
    /// A mediator that starts from an agreed schema.
    pub fn with_global(global: Schema) -> Self {
        Self { global: Some(global), ..Self::default() }
    }

    /// The global schema as it is now, if there is one yet.
    pub fn global(&self) -> Option<&Schema> {
        self.global.as_ref()
    }

    /// Registers a publisher, or a new schema of a known one. `pairs` lead from its schema to the
    /// global one, which is the first publisher's own if there was none. Gives the publishers whose
    /// mappings have a new version. After an error nothing has changed.
    pub fn register(
        &mut self,
        publisher: &str,
        schema: Schema,
        pairs: &Correspondences,
    ) -> Result<Vec<String>> {
        let global = self.global.clone().unwrap_or_else(|| schema.clone());
        let mut all = self.registrations();
        all.insert(publisher.to_owned(), (schema, pairs.clone()));
        self.integrate(global, all)
    }

    /// Replaces the global schema, and derives every mapping again. `moved` leads from the old schema
    /// to the new, and need not name the paths that stay. Gives what [`Mediator::register`] gives.
    pub fn replace_global(
        &mut self,
        global: Schema,
        moved: &Correspondences,
    ) -> Result<Vec<String>> {
        let mut all = self.registrations();
        if let Some(old) = &self.global {
            let moved = moved.resolve(old, &global)?;
            let moved: BTreeMap<_, _> = moved.iter().rev().map(|it| (it.from, it.to)).collect();
            let successor =
                |id| moved.get(&id).copied().or_else(|| global.find(&old.path(id)).ok());
            for (schema, pairs) in all.values_mut() {
                let carried = pairs
                    .resolve(schema, old)?
                    .into_iter()
                    .filter_map(|it| Some(Pair { to: successor(it.to)?, ..it }));
                *pairs = Correspondences::from_pairs(&carried.collect::<Vec<_>>(), schema, &global);
            }
        }
        self.integrate(global, all)
    }

    /// A publisher's mapping, and its version, which counts from 1.
    pub fn mapping(&self, publisher: &str) -> Option<(&Derived, u64)> {
        self.publishers.get(publisher).map(|it| (&it.derived, it.version))
    }

    /// Wraps a document of `publisher` with its present mapping.
    pub fn envelope(&self, publisher: &str, document: impl Into<Arc<[u8]>>) -> Result<Envelope> {
        let Some((derived, version)) = self.mapping(publisher) else {
            let error = Error::new(
                ErrorKind::Usage,
                format!("the publisher `{publisher}` is not registered"),
            );
            return Err(error.suggest(publisher, self.publishers.keys().map(String::as_str)));
        };
        Ok(Envelope {
            publisher: publisher.to_owned(),
            version,
            ..Envelope::new(document, Some(&derived.mapping))
        })
    }

    fn registrations(&self) -> BTreeMap<String, (Schema, Correspondences)> {
        self.publishers
            .iter()
            .map(|(name, it)| (name.clone(), (it.schema.clone(), it.pairs.clone())))
            .collect()
    }

    fn integrate(
        &mut self,
        mut global: Schema,
        mut all: BTreeMap<String, (Schema, Correspondences)>,
    ) -> Result<Vec<String>> {
        for (schema, pairs) in all.values_mut() {
            global = complete(schema, &global, pairs)?;
        }
        let (mut publishers, mut changed) = (BTreeMap::new(), Vec::new());
        for (name, (schema, pairs)) in all {
            let (derived, known) =
                (Mapping::derive(&schema, &global, &pairs)?, self.publishers.get(&name));
            let is_new = known.is_none_or(|it| it.derived.mapping.0.text != derived.mapping.0.text);
            changed.extend(is_new.then(|| name.clone()));
            let version = known.map_or(0, |it| it.version) + u64::from(is_new);
            publishers.insert(name, Publisher { schema, pairs, derived, version });
        }
        *self = Self { global: Some(global), publishers };
        Ok(changed)
    }
}

/// Adds a pair for each node of `local` that needs one, and gives `global` with the nodes that it lacked.
fn complete(local: &Schema, global: &Schema, pairs: &mut Correspondences) -> Result<Schema> {
    let (mut nodes, given) = (global.nodes().to_vec(), pairs.resolve(local, global)?);
    let (mut images, mut found) = (vec![None; local.nodes().len()], Vec::new());
    given.iter().rev().for_each(|pair| images[pair.from] = Some(pair.to));
    images[0].get_or_insert(0);
    let mut taken: BTreeSet<NodeId> = given.iter().map(|pair| pair.to).chain(images[0]).collect();
    let is_unpaired: Vec<_> = images.iter().map(Option::is_none).collect();
    // An element that only groups others is needed only if one of them is.
    let is_needed = |id| {
        let has_data = |node: &Node| node.text.is_some() || node.children.is_empty();
        local.subtree(id).any(|it| is_unpaired[it] && has_data(&local.nodes()[it]))
    };
    for (id, node) in local.nodes().iter().enumerate().filter(|it| is_unpaired[it.0]) {
        let Some(parent) = local.ancestors_or_self(id).find_map(|it| images[it]) else { continue };
        let parent = if nodes[parent].is_attribute {
            nodes[parent].parent.unwrap_or(0)
        } else {
            nodes[parent].recurs_to.unwrap_or(parent)
        };
        let recurs_to = node.recurs_to.and_then(|it| images[it]);
        let name = recurs_to.map_or(&node.name, |it: NodeId| &nodes[it].name);

        let fits = |it: &NodeId| {
            nodes[*it].name.eq_ignore_ascii_case(name)
                && (node.is_attribute || !nodes[*it].is_attribute)
        };
        let candidates =
            nodes[parent].children.iter().copied().filter(|it| fits(it) && !taken.contains(it));
        images[id] = candidates.min_by_key(|&it| {
            (nodes[it].name != *name, nodes[it].is_attribute != node.is_attribute)
        });
        if images[id].is_none() && is_needed(id) {
            let is_taken = |name: &String| {
                nodes[parent].children.iter().any(|&it| {
                    (&nodes[it].name, nodes[it].is_attribute) == (name, node.is_attribute)
                })
            };
            let numbered = (2..).map(|number| format!("{name}-{number}"));
            let mut added = node.clone();
            added.name = std::iter::once(name.clone())
                .chain(numbered)
                .find(|it| !is_taken(it))
                .unwrap_or_default();
            added.recurs_to = recurs_to.filter(|&top| {
                std::iter::successors(Some(parent), |&it| nodes[it].parent).any(|it| it == top)
            });
            (added.parent, added.optional, added.children) = (Some(parent), true, Vec::new());
            images[id] = Some(nodes.len());
            nodes[parent].children.extend(images[id]);
            nodes.push(added);
        }
        taken.extend(images[id]);
        found.extend(images[id].map(|to| Pair { from: id, to, score: 1.0 }));
    }
    let (extended, numbers) = global.extended(nodes.split_off(global.nodes().len()));
    found.iter_mut().for_each(|pair| pair.to = numbers[pair.to]);
    // Spelt out anew, since a path without its `@` may now name an added element.
    for (line, pair) in pairs.all.iter_mut().zip(given) {
        line.to = global.path(pair.to);
    }
    pairs.all.extend(Correspondences::from_pairs(&found, local, &extended).all);
    Ok(extended)
}

//! Lays a twig over the target schema. A site is one of its steps at one node that has a pair.
//!
//! ```text
//! //party//name        /order/buyer/party ─┬─ /order/buyer/party/name
//!                                          └─ /order/buyer/party/contact/name
//!                      /order/seller/party ── /order/seller/party/name
//! ```

use std::collections::BTreeMap;
use std::ops::Range;

use super::twig::{Branch, Condition, Twig};
use crate::schema::NodeId;
use crate::{Error, ErrorKind, Result, Schema};

const MAX_SITES: usize = 20_000;

pub(super) type SiteId = usize;

pub(super) struct Site {
    pub target: NodeId,
    pub way: Way,
    pub conditions: Vec<Condition<Vec<SiteId>>>,
    /// Where the path goes on. Empty at its end.
    pub next: Vec<SiteId>,
    /// The node whose subtree holds the targets of this site and all those after it.
    pub scope: NodeId,
}

/// How a site is reached from the one before: straight down, round a recursion, or both.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Way {
    pub direct: bool,
    pub nested: bool,
}

#[derive(Default)]
pub(super) struct Plan {
    pub sites: Vec<Site>,
    pub first: Vec<SiteId>,
    /// About the steps that no mapping can follow.
    pub warnings: Vec<Error>,
}

struct Planner<'a> {
    to: &'a Schema,
    choices: &'a BTreeMap<NodeId, Vec<NodeId>>,
    cuts: BTreeMap<NodeId, NodeId>,
    tried: usize,
    plan: Plan,
}

impl Plan {
    /// `choices` has the targets that some mapping matches.
    pub fn new(twig: &Twig, to: &Schema, choices: &BTreeMap<NodeId, Vec<NodeId>>) -> Result<Self> {
        let nodes = to.nodes().iter().enumerate();
        let cuts = nodes.filter_map(|(id, node)| Some((id, node.recurs_to?))).collect();
        let mut planner = Planner { to, choices, cuts, tried: 0, plan: Self::default() };
        planner.check(&twig.first, &[None]).map_err(|error| error.at(twig.place.clone()))?;
        planner.plan.first = planner.sites(&twig.first, None)?;
        Ok(planner.plan)
    }
}

/// The nodes that one step can reach.
struct Reach {
    direct: Vec<Range<NodeId>>,
    nested: Vec<Range<NodeId>>,
}

impl Planner<'_> {
    /// From a node, or for `None` from the document.
    fn reach(&self, context: Option<NodeId>, is_descendant: bool) -> Reach {
        let base = context.map(|node| self.to.nodes()[node].recurs_to.unwrap_or(node));
        if !is_descendant {
            let children = base.map_or(&[0][..], |base| &self.to.nodes()[base].children);
            return Reach {
                direct: children.iter().map(|&it| it..it + 1).collect(),
                nested: Vec::new(),
            };
        }
        let below = base.map_or(self.to.subtree(0), |base| base + 1..self.to.subtree(base).end);
        let (mut nested, mut pending) = (Vec::<Range<NodeId>>::new(), vec![below.clone()]);
        while let Some(range) = pending.pop() {
            for (_, &earlier) in self.cuts.range(range) {
                if !nested.iter().any(|known| known.contains(&earlier)) {
                    nested.push(self.to.subtree(earlier));
                    pending.push(self.to.subtree(earlier));
                }
            }
        }
        Reach { direct: vec![below], nested }
    }

    /// Fails if the target schema has no place for a step, since that is most likely a slip.
    fn check(&mut self, branch: &Branch, contexts: &[Option<NodeId>]) -> Result<()> {
        let nodes = self.to.nodes();
        let mut ranges = Vec::new();
        for &context in contexts {
            let Reach { direct, nested } = self.reach(context, branch.is_descendant);
            ranges.extend(direct.into_iter().chain(nested));
        }
        ranges.sort_by_key(|range| range.start);
        let mut reached: Vec<NodeId> = Vec::new();
        for range in ranges {
            reached.extend(reached.last().map_or(0, |last| last + 1).max(range.start)..range.end);
        }
        let found: Vec<_> = reached.iter().copied().filter(|&it| branch.fits(&nodes[it])).collect();
        let name = branch.name.as_deref().unwrap_or("*");
        let step = format!("{}{name}", if branch.is_attribute { "@" } else { "" });
        let Some(&example) = found.first() else {
            let place = contexts[0].map_or("the document".to_owned(), |it| self.to.path(it));
            let error = Error::input(format!("the target schema has no `{step}` under {place}"));
            let names = reached.iter().filter(|&&it| nodes[it].is_attribute == branch.is_attribute);
            return Err(error.suggest(name, names.map(|&it| nodes[it].name.as_str())));
        };
        if !found.iter().any(|target| self.choices.contains_key(target)) {
            let warning =
                Error::input(format!("no mapping has a pair for {}", self.to.path(example)));
            self.plan.warnings.push(match branch.next {
                Some(_) => warning.help(format!("pass over `{step}` with //")),
                None => warning,
            });
        }
        let contexts: Vec<_> = found.into_iter().map(Some).collect();
        for condition in &branch.conditions {
            condition.try_map(&mut |below| self.check(below, &contexts))?;
        }
        branch.next.iter().try_for_each(|next| self.check(next, &contexts))
    }

    fn sites(&mut self, branch: &Branch, context: Option<NodeId>) -> Result<Vec<SiteId>> {
        let (to, Reach { direct, nested }) = (self.to, self.reach(context, branch.is_descendant));
        let paired =
            direct.iter().chain(&nested).flat_map(|range| self.choices.range(range.clone()));
        let targets = paired.map(|(&target, _)| target).filter(|&it| branch.fits(&to.nodes()[it]));
        let mut sites = Vec::new();
        for target in std::collections::BTreeSet::from_iter(targets) {
            self.tried += 1;
            if self.tried > MAX_SITES {
                let message =
                    format!("the query fits the target schema in more than {MAX_SITES} ways");
                return Err(
                    Error::new(ErrorKind::Limit, message).help("write names in place of * and //")
                );
            }
            let start = self.plan.sites.len();
            let next =
                branch.next.as_ref().map(|next| self.sites(next, Some(target))).transpose()?;
            if next.as_ref().is_some_and(Vec::is_empty) {
                continue;
            }
            let mut lay = |below: &Branch| self.sites(below, Some(target));
            let conditions =
                branch.conditions.iter().map(|it| it.try_map(&mut lay)).collect::<Result<_>>()?;
            let later = self.plan.sites[start..].iter();
            let scope = later.fold(target, |scope, site| to.common_ancestor(scope, site.target));
            let has = |ranges: &[Range<NodeId>]| ranges.iter().any(|range| range.contains(&target));
            let way = Way { direct: has(&direct), nested: has(&nested) };
            sites.push(self.plan.sites.len());
            self.plan.sites.push(Site {
                target,
                way,
                conditions,
                next: next.unwrap_or_default(),
                scope,
            });
        }
        Ok(sites)
    }
}

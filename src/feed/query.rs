//! The `query` strategy: rewrites a subscription into the publisher's vocabulary.
//!
//! The pattern is first spelt out over the roles of the rewritten document. Then each move is undone,
//! the last first, and the roles give way to the publisher's names:
//!
//! ```text
//! article[year][author/name]      exchange /bib/author article      author[name][article[year]]
//! ```
//!
//! String values, text nodes and "the first of" depend on order, which moves change. A pattern that
//! asks for them where the mapping has a hand cannot be rewritten, nor can one that grows too large.

use super::mapping::{Move, Operator, Plan, ROOT, RoleId};
use super::pattern::{ANY_ELEMENT, FALSE, Hop, NodeTest, Pattern};

const MAX_STEPS: usize = 3_000;
/// Bounds the recursion over a query, however deep the mapping's paths go.
const MAX_LEVELS: usize = 100;

/// A pattern for an element with a known role.
#[derive(Clone, PartialEq)]
enum Query {
    All(Vec<Query>),
    Any(Vec<Query>),
    Not(Box<Query>),
    /// A child with this role.
    Child(RoleId, Box<Query>),
    /// A child that the mapping does not mention, and whose subtree it therefore leaves alone.
    Unlisted(NodeTest, Pattern),
    /// An attribute, or anything at all in an element that the mapping leaves alone.
    Own(Pattern),
}

const ALWAYS: Query = Query::All(Vec::new());
const NEVER: Query = Query::Any(Vec::new());

fn child(role: RoleId, query: Query) -> Query {
    if query == NEVER { NEVER } else { Query::Child(role, Box::new(query)) }
}

fn not(query: Query) -> Query {
    match query {
        _ if query == ALWAYS => NEVER,
        _ if query == NEVER => ALWAYS,
        _ => Query::Not(Box::new(query)),
    }
}

fn all(parts: impl IntoIterator<Item = Query>) -> Query {
    let parts: Vec<_> = parts.into_iter().filter(|part| *part != ALWAYS).collect();
    if parts.contains(&NEVER) { NEVER } else { Query::All(parts) }
}

fn any(parts: impl IntoIterator<Item = Query>) -> Query {
    let parts: Vec<_> = parts.into_iter().filter(|part| *part != NEVER).collect();
    if parts.contains(&ALWAYS) { ALWAYS } else { Query::Any(parts) }
}

impl Query {
    /// Replaces each test at this element, and keeps the logic around them.
    fn map(&self, replace: &mut dyn FnMut(&Self) -> Option<Self>) -> Option<Self> {
        let mut each =
            |parts: &[Self]| parts.iter().map(|part| part.map(replace)).collect::<Option<Vec<_>>>();
        match self {
            Self::All(parts) => each(parts).map(all),
            Self::Any(parts) => each(parts).map(any),
            Self::Not(inner) => inner.map(replace).map(not),
            test => replace(test),
        }
    }

    fn find(&self, wanted: &dyn Fn(&Self) -> bool) -> Option<&Self> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().find_map(|part| part.find(wanted)),
            Self::Not(inner) => inner.find(wanted),
            test => wanted(test).then_some(test),
        }
    }

    fn size(&self) -> usize {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::size).sum(),
            Self::Not(inner) => inner.size(),
            Self::Child(_, inner) => 1 + inner.size(),
            _ => 1,
        }
    }
}

/// The pattern that holds for a publisher's document when `pattern` holds for its rewriting.
pub fn localize(plan: &Plan, pattern: &Pattern) -> Option<Pattern> {
    if plan.roles.is_empty() {
        return Some(pattern.clone());
    }
    let steps_left = if plan.is_recursive { 0 } else { MAX_STEPS };
    let mut rewriter = QueryRewriter { plan, steps_left, levels_left: MAX_LEVELS };
    let mut query = rewriter.spell_out(None, pattern)?;
    for rule in plan.moves.iter().rev() {
        query = rewriter.undo(rule, &query, None)?;
    }
    rewriter.localize(None, &query)
}

struct QueryRewriter<'a> {
    plan: &'a Plan,
    steps_left: usize,
    levels_left: usize,
}

impl QueryRewriter<'_> {
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(steps)?;
        Some(())
    }

    fn is_left_alone(&self, id: RoleId) -> bool {
        let role = self.plan.role(id);
        role.steps.is_empty() && !role.step.starts_with('+') && !self.plan.rearranges(id)
    }

    /// `at` is `None` for the document node.
    fn spell_out(&mut self, at: Option<RoleId>, pattern: &Pattern) -> Option<Query> {
        self.spend(1)?;
        let mut each = |parts: &[Pattern]| {
            parts.iter().map(|part| self.spell_out(at, part)).collect::<Option<Vec<_>>>()
        };
        match pattern {
            Pattern::All(parts) => each(parts).map(all),
            Pattern::Any(parts) => each(parts).map(any),
            Pattern::Not(inner) => self.spell_out(at, inner).map(not),
            _ if at.is_some_and(|id| self.is_left_alone(id)) => Some(Query::Own(pattern.clone())),
            Pattern::Has(hop) if hop.first_with.is_none() && hop.test != NodeTest::Text => {
                self.levels_left = self.levels_left.checked_sub(1)?;
                let query = self.spell_out_hop(at, hop, pattern);
                self.levels_left += 1;
                query
            }
            _ => None,
        }
    }

    fn spell_out_hop(&mut self, at: Option<RoleId>, hop: &Hop, whole: &Pattern) -> Option<Query> {
        let plan = self.plan;
        let passes = |name: &String| {
            matches!(&hop.test, NodeTest::Element(wanted) if wanted == name)
                || hop.test == ANY_ELEMENT
        };
        if at.is_none()
            && hop.is_deep
            && matches!(hop.test, NodeTest::Element(_))
            && !plan.roles.iter().any(|it| passes(&it.name) || passes(&it.step))
        {
            // No move loses an element, so one that the mapping does not know is found as it is.
            return Some(Query::Own(whole.clone()));
        }
        let mut ways = Vec::new();
        for &id in at.map_or(&[ROOT][..], |at| &plan.role(at).children) {
            if passes(&plan.role(id).name) {
                ways.push(child(id, self.spell_out(Some(id), &hop.pattern)?));
            }
            if hop.is_deep {
                ways.push(child(id, self.spell_out(Some(id), whole)?));
            }
        }
        if at.is_some() {
            ways.push(match hop.test {
                NodeTest::Attribute(_) | NodeTest::AnyAttribute => {
                    Query::Own(Pattern::has(false, hop.test.clone(), hop.pattern.clone()))
                }
                _ => Query::Unlisted(hop.test.clone(), hop.pattern.clone()),
            });
            ways.extend(hop.is_deep.then(|| Query::Unlisted(ANY_ELEMENT, whole.clone())));
        }
        Some(any(ways))
    }

    /// The query that holds at `at` before `rule` when `query` holds there after it.
    fn undo(&mut self, rule: &Move, query: &Query, at: Option<RoleId>) -> Option<Query> {
        let (subject, is_plus) = (rule.subject, rule.members.is_none());
        query.map(&mut |test| {
            let test = match test {
                Query::Child(id, inner) => child(*id, self.undo(rule, inner, Some(*id))?),
                _ => test.clone(),
            };
            let (is_subject, is_parent) =
                (at == Some(subject), at.is_some_and(|at| rule.parents.contains(&at)));
            let has_members =
                || any(rule.members.iter().flatten().map(|&member| child(member, ALWAYS)));
            Some(match (&rule.operator, &test) {
                (Operator::Insert(chain), Query::Child(id, inner)) if *id == chain[0] => all([
                    if is_plus { ALWAYS } else { has_members() },
                    unwrapped(inner, &chain[1..], is_plus)?,
                ]),
                (Operator::Insert(_) | Operator::Upgrade, Query::Unlisted(..))
                    if is_plus && is_subject =>
                {
                    NEVER
                }
                (Operator::Upgrade, Query::Unlisted(..)) if is_plus && is_parent => {
                    any([test.clone(), child(subject, test)])
                }
                (Operator::Upgrade, Query::Child(id, _))
                    if is_parent && rule.moved.contains(id) =>
                {
                    child(subject, test)
                }
                (Operator::Downgrade(host), Query::Child(id, inner)) if id == host => {
                    let lift = |test: &Query| {
                        matches!(test, Query::Child(id, _) if rule.lists(*id)).then(|| test.clone())
                    };
                    self.unhosted(*host, inner, &lift, has_members())?
                }
                (Operator::Exchange(host), Query::Child(id, inner)) if id == host => {
                    let lift = |test: &Query| match test {
                        Query::Child(id, inner) if *id == subject => Some((**inner).clone()),
                        _ => None,
                    };
                    child(subject, self.unhosted(*host, inner, &lift, ALWAYS)?)
                }
                _ => test,
            })
        })
    }

    /// Whether a host passes `query`, asked of the subject. `lift` gives for a test of what the host
    /// took in the same test at the subject. `is_made` says when a missing host is made.
    fn unhosted(
        &mut self,
        host: RoleId,
        query: &Query,
        lift: &dyn Fn(&Query) -> Option<Query>,
        is_made: Query,
    ) -> Option<Query> {
        let when_made = query.map(&mut |test| Some(lift(test).unwrap_or(NEVER)))?;
        Some(any([
            self.by_cases(host, query, lift)?,
            all([not(child(host, ALWAYS)), is_made, when_made]),
        ]))
    }

    /// A pattern cannot look up from the host, so the subject decides each such test beforehand.
    fn by_cases(
        &mut self,
        host: RoleId,
        query: &Query,
        lift: &dyn Fn(&Query) -> Option<Query>,
    ) -> Option<Query> {
        let Some(test) = query.find(&|test| lift(test).is_some()) else {
            return Some(child(host, query.clone()));
        };
        self.spend(query.size())?;
        let mut given = |truth: &Query| {
            let decided =
                query.map(&mut |other| Some(if other == test { truth } else { other }.clone()))?;
            self.by_cases(host, &decided, lift)
        };
        let (lifted, if_so, if_not) = (lift(test)?, given(&ALWAYS)?, given(&NEVER)?);
        Some(any([all([lifted.clone(), if_so]), all([not(lifted), if_not])]))
    }

    fn localize(&self, at: Option<RoleId>, query: &Query) -> Option<Pattern> {
        let each = |parts: &[Query]| {
            parts.iter().map(|part| self.localize(at, part)).collect::<Option<Vec<_>>>()
        };
        let role = at.map(|at| self.plan.role(at));
        let listed = || role.iter().flat_map(|role| &role.steps).map(|step| self.plan.role(step.1));
        Some(match query {
            Query::All(parts) => Pattern::all(each(parts)?),
            Query::Any(parts) => Pattern::any(each(parts)?),
            Query::Not(inner) => self.localize(at, inner)?.negated(),
            Query::Child(id, inner) => {
                let step = &self.plan.role(*id).step;
                let test = step.strip_prefix('@').map_or_else(
                    || NodeTest::Element(step.clone()),
                    |name| NodeTest::Attribute(name.to_owned()),
                );
                Pattern::has(false, test, self.localize(Some(*id), inner)?)
            }
            Query::Unlisted(NodeTest::Element(name), _) if listed().any(|it| it.step == *name) => {
                FALSE
            }
            Query::Unlisted(test @ NodeTest::Element(_), inner) => {
                Pattern::has(false, test.clone(), inner.clone())
            }
            Query::Unlisted(_, inner) => Pattern::has(
                false,
                NodeTest::OtherElement(listed().map(|it| it.step.clone()).collect()),
                inner.clone(),
            ),
            Query::Own(Pattern::Has(hop))
                if role.is_some_and(|it| it.is_attribute()) && hop.test == NodeTest::Text =>
            {
                return None;
            }
            Query::Own(own @ Pattern::Has(hop)) if listed().any(|it| it.is_attribute()) => {
                let NodeTest::Attribute(name) = &hop.test else { return None };
                match listed().find(|it| !it.is_element && it.name == *name) {
                    Some(source) => Pattern::has(
                        false,
                        NodeTest::Attribute(source.step[1..].to_owned()),
                        hop.pattern.clone(),
                    ),
                    None if listed().any(|it| it.step.strip_prefix('@') == Some(name)) => FALSE,
                    None => own.clone(),
                }
            }
            Query::Own(own) => own.clone(),
        })
    }
}

/// `query` at an inserted element, with `chain` inserted below it, as a query at their subject.
fn unwrapped(query: &Query, chain: &[RoleId], is_plus: bool) -> Option<Query> {
    query.map(&mut |test| match (test, chain) {
        (Query::Child(_, inner), [_, below @ ..]) => unwrapped(inner, below, is_plus),
        (Query::Child(..), []) => Some(test.clone()),
        (Query::Unlisted(..), []) if is_plus => Some(test.clone()),
        _ => Some(NEVER),
    })
}

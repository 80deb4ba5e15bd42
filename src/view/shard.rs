//! Splits a view among processes, by a hash of the rows that make the root's children.
//!
//! A published shard marks where its rows belong, so that the whole can be put together again:
//!
//! ```text
//! <?pleach shard 1/2 SNAPSHOT?><db><?pleach list?><?pleach row 0?><a/><?pleach row 3?><d/><?pleach end?></db>
//! ```

use std::fmt::{self, Display};
use std::str::FromStr;

use super::template::{Layout, RuleId, Step};
use super::tuple;
use crate::dtd::AttributeKind;
use crate::{Error, Result};

/// Part `number` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shard {
    pub number: u32,
    pub count: u32,
}

/// A shard of one layout.
pub struct Split {
    pub shard: Shard,
    /// The rules whose rows stand directly in the root.
    rules: Vec<RuleId>,
}

impl Shard {
    pub const WHOLE: Self = Self { number: 1, count: 1 };

    /// The hash is the same in every release, since shards run side by side.
    pub fn owns(self, key: &str) -> bool {
        xxhash_rust::xxh3::xxh3_64(key.as_bytes()) % u64::from(self.count)
            == u64::from(self.number - 1)
    }

    pub fn name_for(self, whole: &str) -> String {
        format!("{whole}-{}-of-{}", self.number, self.count)
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text
            .split_once('/')
            .and_then(|(number, count)| number.parse().ok().zip(count.parse().ok()));
        let shard = numbers.map(|(number, count)| Self { number, count });
        shard
            .filter(|it| (1..=it.count).contains(&it.number))
            .ok_or("expected I/N, with I from 1 to N")
    }
}

impl Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

impl Split {
    /// Also takes out of `layout` the guards that only the whole document can pass.
    pub fn new(shard: Shard, layout: &mut Layout) -> Result<Self> {
        let mut rules = Vec::new();
        collect_root_rules(layout, &layout.templates[0].steps, false, &mut rules);
        let uses = |rule: RuleId| {
            layout.templates.iter().flat_map(|it| &it.slots).filter(|it| it.rule == rule).count()
        };
        if rules.is_empty() || rules.iter().any(|&rule| uses(rule) > 1) {
            return Err(Error::input("this view cannot be split into shards").note(
                "that needs a query directly in the root, in a block that no other element uses",
            ));
        }
        layout
            .templates
            .iter_mut()
            .for_each(|template| allow_dangling_references(&mut template.steps));
        for step in &mut layout.templates[0].steps {
            if let Step::Element(root) = step {
                root.guard = None;
            }
        }
        Ok(Self { shard, rules })
    }

    pub fn divides(&self, rule: RuleId) -> bool {
        self.rules.contains(&rule)
    }

    /// A row with a key stays in its shard when its other fields change.
    pub fn keeps(&self, key: &[usize], row: &str) -> bool {
        match key {
            [] => self.shard.owns(row),
            _ => self.shard.owns(&tuple::of(key.iter().map(|&index| tuple::field(row, index)))),
        }
    }
}

fn collect_root_rules(layout: &Layout, steps: &[Step], is_in_root: bool, found: &mut Vec<RuleId>) {
    for step in steps {
        match step {
            Step::Element(root) if !is_in_root => {
                collect_root_rules(layout, &root.content, true, found)
            }
            Step::When(_, then, otherwise) => [then, otherwise]
                .iter()
                .for_each(|it| collect_root_rules(layout, it, is_in_root, found)),
            Step::List(slot) => {
                let below = layout.templates[0].slots[*slot].rule;
                found.extend(
                    (is_in_root && !layout.templates[below].is_expression).then_some(below),
                );
            }
            Step::Element(_) | Step::Text(_) => {}
        }
    }
}

fn allow_dangling_references(steps: &mut [Step]) {
    for step in steps {
        match step {
            Step::Element(element) => {
                for declared in element.attributes.iter_mut().filter_map(|it| it.guard.as_mut()) {
                    if matches!(declared.kind, AttributeKind::Idref | AttributeKind::Idrefs) {
                        declared.kind = AttributeKind::Nmtokens;
                    }
                }
                allow_dangling_references(&mut element.content);
            }
            Step::When(_, then, otherwise) => {
                [then, otherwise].into_iter().for_each(|it| allow_dangling_references(it))
            }
            Step::Text(_) | Step::List(_) => {}
        }
    }
}

//! Writes a first setting from correspondences.
//!
//! A value belongs to its *anchor*, the nearest element around it that can repeat. Each target
//! anchor gets a dependency with its own values and those of the anchors above it, and a key that
//! joins the fragments again. A value that the source may lack gets a dependency of its own, so
//! that its absence loses nothing else.

use std::collections::{BTreeMap, BTreeSet};

use crate::schema::{NodeId, Pair, Schema};
use crate::{Correspondences, Error, Result};

struct Drafter<'a> {
    from: &'a Schema,
    to: &'a Schema,
    pairs: Vec<Pair>,
}

/// `header` names the DTDs.
pub fn draft(from: &Schema, to: &Schema, pairs: &Correspondences, header: &str) -> Result<String> {
    let mut pairs = pairs.resolve(from, to)?;
    pairs.retain(|pair| {
        from.nodes()[pair.from].text.is_some() && to.nodes()[pair.to].text.is_some()
    });
    pairs.sort_by(|a, b| a.to.cmp(&b.to).then(b.score.total_cmp(&a.score)));
    if pairs.is_empty() {
        return Err(Error::input(
            "no correspondence is between two values, so there is nothing to copy",
        )
        .help("pair attributes, or elements that hold text"));
    }
    let drafter = Drafter { from, to, pairs };
    let (mut dependencies, mut keys) = (String::new(), String::new());
    for target in drafter.pairs.iter().map(|pair| anchor(to, pair.to)).collect::<BTreeSet<_>>() {
        let mut common: Option<Vec<NodeId>> = None;
        for lead in drafter.leads(target) {
            let (mut base, mut extras) = drafter.pairs_for(target, lead);
            if target != 0 && !base.iter().any(|pair| anchor(to, pair.to) == target) {
                base.append(&mut extras);
            }
            if !base.is_empty() {
                dependencies += &drafter.dependency(&base);
            }
            extras.iter().for_each(|&extra| {
                dependencies += &drafter.dependency(&[&base[..], &[extra]].concat())
            });
            let own = base.iter().map(|pair| pair.to).filter(|&it| anchor(to, it) == target);
            common = Some(
                own.filter(|it| common.as_ref().is_none_or(|before| before.contains(it))).collect(),
            );
        }
        keys.extend(drafter.key(target, &common.unwrap_or_default()));
    }
    let advice = if keys.is_empty() {
        ""
    } else {
        "\n-- Guessed: keep only the fields that tell two nodes apart.\n"
    };
    Ok(format!("{header}{dependencies}{advice}{keys}"))
}

fn anchor(schema: &Schema, node: NodeId) -> NodeId {
    schema.ancestors_or_self(node).find(|&it| schema.nodes()[it].repeats).unwrap_or(0)
}

impl Drafter<'_> {
    /// The deepest source anchors that give `target` a value. Each is a separate kind of record.
    fn leads(&self, target: NodeId) -> Vec<NodeId> {
        let own = self.pairs.iter().filter(|pair| anchor(self.to, pair.to) == target);
        let anchors: BTreeSet<NodeId> = own.map(|pair| anchor(self.from, pair.from)).collect();
        let is_deepest = |&it: &NodeId| anchors.range(self.from.subtree(it)).count() == 1;
        anchors.iter().copied().filter(is_deepest).collect()
    }

    /// The values that each `lead` has for `target` and the anchors above it, and those that it may lack.
    fn pairs_for(&self, target: NodeId, lead: NodeId) -> (Vec<Pair>, Vec<Pair>) {
        let (from, to) = (self.from, self.to);
        let nearness = |pair: &&Pair| {
            std::cmp::Reverse(from.nodes()[from.common_ancestor(pair.from, lead)].depth)
        };
        let is_on_the_way = |pair: &Pair| from.subtree(anchor(from, pair.from)).contains(&lead);
        let may_lack = |pair: &Pair| {
            let way = from
                .ancestors_or_self(pair.from)
                .take_while(|&it| !from.subtree(it).contains(&lead));
            way.map(|it| &from.nodes()[it]).take_while(|it| !it.repeats).any(|it| it.optional)
        };
        let (mut base, mut extras) = (Vec::new(), Vec::new());
        for rivals in self.pairs.chunk_by(|a, b| a.to == b.to) {
            let home = anchor(to, rivals[0].to);
            let usable = rivals.iter().filter(|pair| home != target || is_on_the_way(pair));
            match usable.min_by_key(nearness) {
                Some(pair) if home == target && may_lack(pair) => extras.push(*pair),
                Some(_) if home != target && (home == 0 || !to.subtree(home).contains(&target)) => {
                }
                Some(pair) if home == target || !may_lack(pair) => base.push(*pair),
                _ => {}
            }
        }
        (base, extras)
    }

    fn dependency(&self, pairs: &[Pair]) -> String {
        let mut variables = BTreeMap::<NodeId, String>::new();
        for pair in pairs {
            let stem = self.from.nodes()[pair.from]
                .name
                .replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let mut names =
                std::iter::once(stem.clone()).chain((2..).map(|number| format!("{stem}{number}")));
            let name = names.find(|name| !variables.values().any(|taken| taken == name));
            variables.entry(pair.from).or_insert(name.unwrap_or(stem));
        }
        let placed = pairs.iter().map(|pair| (pair.to, variables[&pair.from].clone())).collect();
        let (source, target) =
            (pattern(self.from, 0, &variables, true), pattern(self.to, 0, &placed, false));
        format!("\n{source}\n  => {target};\n")
    }

    fn key(&self, target: NodeId, fields: &[NodeId]) -> Option<String> {
        let node = &self.to.nodes()[target];
        let (context, own) = (self.to.path(node.parent?), self.to.path(target));
        let field = |&field: &NodeId| match &self.to.path(field)[own.len()..] {
            "" => "text()".to_owned(),
            below => below[1..].to_owned(),
        };
        let fields: Vec<String> = fields.iter().map(field).collect();
        (!fields.is_empty())
            .then(|| format!("key {context}: {} ({});\n", node.name, fields.join(", ")))
    }
}

/// The pattern from `node` down to each of `variables`. With `descends`, an element that can occur
/// inside itself is looked for at any depth.
fn pattern(
    schema: &Schema,
    node: NodeId,
    variables: &BTreeMap<NodeId, String>,
    descends: bool,
) -> String {
    let nodes = schema.nodes();
    let recurs = descends && schema.subtree(node).any(|below| nodes[below].recurs_to == Some(node));
    let is_used = |&&child: &&NodeId| variables.range(schema.subtree(child)).next().is_some();
    let (attributes, elements): (Vec<NodeId>, Vec<NodeId>) =
        nodes[node].children.iter().filter(is_used).partition(|&&child| nodes[child].is_attribute);
    let tests = attributes.iter().map(|it| format!("@{} = ${}", nodes[*it].name, variables[it]));
    let tests: Vec<String> =
        tests.chain(variables.get(&node).map(|it| format!("text() = ${it}"))).collect();
    let children: Vec<String> =
        elements.iter().map(|&it| pattern(schema, it, variables, descends && !recurs)).collect();
    let group = |open, parts: &[String], close| {
        if parts.is_empty() { String::new() } else { format!("{open}{}{close}", parts.join(", ")) }
    };
    format!(
        "{}{}{}{}",
        if recurs { "//" } else { "" },
        nodes[node].name,
        group("(", &tests, ")"),
        group("[", &children, "]")
    )
}

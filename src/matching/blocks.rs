//! The block tree: what many mappings say of a subtree of the target, stored once.
//!
//! ```text
//! /ORDER/IP        block 0 = {BP→IP, BCN→ICN}   in m1 m2          m1 = block 0 + {Order→ORDER}
//! /ORDER/IP/ICN    block 1 = {RCN→ICN}          in m3 m4          m3 = block 1 + {SP→IP, …}
//! ```
//!
//! A mapping's signature at a node is how it differs from the best mapping within that subtree.
//! Enough mappings with one signature make a c-block. Signatures come straight from the changes
//! that the ranking gives, so no mapping is ever written out in full. Unlike in the paper, a block
//! may leave nodes of its subtree unmatched: in a large schema, nearly every subtree has some.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::{HashMap, HashSet};

use super::PossibleMappings;
use crate::schema::{NodeId, Pair};
use crate::{Result, Schema};

pub(super) type MappingId = usize;
pub(super) type BlockId = usize;

/// A node of the target, and the node of the source that it stands for.
type Link = (u32, u32);
/// The source that a mapping gives a target in place of the best mapping's.
type Difference = (NodeId, Option<NodeId>);

#[derive(Clone, Copy, Debug)]
pub(crate) struct BlockOptions {
    /// The least share of the mappings that a block must serve.
    pub threshold: f64,
    pub max_blocks: usize,
}

impl Default for BlockOptions {
    fn default() -> Self {
        Self { threshold: 0.2, max_blocks: 500 }
    }
}

struct Block {
    subtree: Range<NodeId>,
    links: Vec<Link>,
    /// A bit for each mapping.
    members: Vec<u64>,
}

/// A mapping as its largest blocks, in preorder, and the links outside them.
struct Compressed {
    probability: f64,
    blocks: Vec<u32>,
    loose: Vec<Link>,
}

/// Possible mappings between two schemas, the most probable first.
pub(crate) struct BlockTree<'a> {
    pub(super) from: &'a Schema,
    pub(super) to: &'a Schema,
    blocks: Vec<Block>,
    anchored_at: HashMap<NodeId, Vec<BlockId>>,
    mappings: Vec<Compressed>,
}

/// At 4 bytes a node or a pointer, and a bit for each mapping in a block.
#[derive(serde::Serialize)]
pub(crate) struct Size {
    mappings: usize,
    blocks: usize,
    plain_bytes: usize,
    compressed_bytes: usize,
}

/// The mappings as their differences from one of them, both sorted by target.
struct Differences {
    base: Vec<Link>,
    of_mapping: Vec<Vec<Difference>>,
}

fn within<T>(sorted: &[T], range: &Range<NodeId>, key: impl Fn(&T) -> NodeId) -> Range<usize> {
    sorted.partition_point(|it| key(it) < range.start)
        ..sorted.partition_point(|it| key(it) < range.end)
}

impl Differences {
    fn new(mappings: &PossibleMappings, pairs: &[Pair]) -> Self {
        let link = |&pair: &usize| (pairs[pair].to as u32, pairs[pair].from as u32);
        let mut base: Vec<Link> = mappings.base.iter().map(link).collect();
        base.sort_unstable();
        let of_mapping = mappings.all.iter().map(|mapping| {
            let dropped = mapping.change.dropped.iter().map(|&it| (pairs[it].to, None));
            let added = mapping.change.added.iter().map(|&it| (pairs[it].to, Some(pairs[it].from)));
            let mut last = BTreeMap::new();
            last.extend(dropped.chain(added));
            last.into_iter().collect()
        });
        Self { base, of_mapping: of_mapping.collect() }
    }

    fn signature(&self, mapping: MappingId, range: &Range<NodeId>) -> &[Difference] {
        let all = &self.of_mapping[mapping];
        &all[within(all, range, |difference| difference.0)]
    }

    /// What a mapping says of the targets in `range`.
    fn links(&self, mapping: MappingId, range: &Range<NodeId>) -> Vec<Link> {
        let signature = self.signature(mapping, range);
        let base = &self.base[within(&self.base, range, |link| link.0 as NodeId)];
        let is_kept =
            |link: &Link| signature.binary_search_by_key(&(link.0 as NodeId), |it| it.0).is_err();
        let changed = signature.iter().filter_map(|&(to, from)| Some((to as u32, from? as u32)));
        let mut links: Vec<Link> = base.iter().copied().filter(is_kept).chain(changed).collect();
        links.sort_unstable();
        links
    }

    /// The c-blocks of `to`, in preorder. One that serves no more than a block above it is left out.
    fn blocks(&self, to: &Schema, pairs: &[Pair], least: usize) -> Vec<Block> {
        let count = self.of_mapping.len();
        let numbered = self.of_mapping.iter().enumerate();
        let mut deviations: Vec<_> =
            numbered.flat_map(|(mapping, all)| all.iter().map(move |it| (it.0, mapping))).collect();
        deviations.sort_unstable();
        let anchors = pairs.iter().flat_map(|pair| to.ancestors_or_self(pair.to));
        let (mut blocks, mut served) = (Vec::new(), HashMap::default());
        for anchor in std::collections::BTreeSet::from_iter(anchors) {
            let subtree = to.subtree(anchor);
            let deviating = &deviations[within(&deviations, &subtree, |deviation| deviation.0)];
            let deviating: HashSet<MappingId> = deviating.iter().map(|it| it.1).collect();
            let mut groups: BTreeMap<&[Difference], Vec<MappingId>> = BTreeMap::new();
            groups.insert(&[], (0..count).filter(|it| !deviating.contains(it)).collect());
            for mapping in deviating {
                groups.entry(self.signature(mapping, &subtree)).or_default().push(mapping);
            }
            for group in groups.into_values().filter(|group| group.len() >= least) {
                let mut members = vec![0_u64; count.div_ceil(64)];
                group.iter().for_each(|mapping| members[mapping / 64] |= 1 << (mapping % 64));
                if served.get(&members).is_some_and(|&end| anchor < end) {
                    continue;
                }
                served.insert(members.clone(), subtree.end);
                let links = self.links(group[0], &subtree);
                blocks.push(Block { subtree: subtree.clone(), links, members });
            }
        }
        blocks.retain(|block| !block.links.is_empty());
        blocks
    }
}

impl Block {
    fn serves(&self, mapping: MappingId) -> bool {
        self.members[mapping / 64] >> (mapping % 64) & 1 == 1
    }

    fn saving(&self) -> usize {
        self.links.len() * self.members.iter().map(|bits| bits.count_ones() as usize).sum::<usize>()
    }
}

impl<'a> BlockTree<'a> {
    pub fn new(
        mappings: &PossibleMappings,
        from: &'a Schema,
        to: &'a Schema,
        options: BlockOptions,
    ) -> Result<Self> {
        let pairs = mappings.pairs.resolve(from, to)?;
        let differences = Differences::new(mappings, &pairs);
        let least = ((options.threshold * mappings.all.len() as f64) as usize).max(1);
        let mut blocks = differences.blocks(to, &pairs, least);
        blocks.sort_by_key(|block| std::cmp::Reverse(block.saving()));
        blocks.truncate(options.max_blocks);
        blocks.sort_by_key(|block| block.subtree.start);

        let compress = |(mapping, possible): (MappingId, &super::possible::Possible)| {
            let (mut used, mut loose, mut covered) = (Vec::new(), Vec::new(), 0);
            for (id, block) in blocks.iter().enumerate() {
                if block.subtree.start >= covered && block.serves(mapping) {
                    loose.extend(differences.links(mapping, &(covered..block.subtree.start)));
                    used.push(id as u32);
                    covered = block.subtree.end;
                }
            }
            loose.extend(differences.links(mapping, &(covered..to.nodes().len())));
            Compressed { probability: possible.probability, blocks: used, loose }
        };
        let mappings = mappings.all.iter().enumerate().map(compress).collect();
        let mut anchored_at: HashMap<_, Vec<_>> = HashMap::default();
        for (id, block) in blocks.iter().enumerate() {
            anchored_at.entry(block.subtree.start).or_default().push(id);
        }
        Ok(Self { from, to, blocks, anchored_at, mappings })
    }

    pub(super) fn mappings(&self) -> Range<MappingId> {
        0..self.mappings.len()
    }

    pub(super) fn probability(&self, mapping: MappingId) -> f64 {
        self.mappings[mapping].probability
    }

    /// The node of the source that `mapping` gives `target`.
    pub(super) fn source(&self, mapping: MappingId, target: NodeId) -> Option<NodeId> {
        let Compressed { blocks, loose, .. } = &self.mappings[mapping];
        let after = blocks.partition_point(|&it| self.blocks[it as usize].subtree.end <= target);
        let block = blocks.get(after).map(|&block| &self.blocks[block as usize]);
        let links = block.filter(|it| it.subtree.contains(&target)).map_or(loose, |it| &it.links);
        let found = links.binary_search_by_key(&(target as u32), |link| link.0);
        found.ok().map(|position| links[position].1 as NodeId)
    }

    /// The smallest block of `mapping` that holds the subtree of `target`.
    pub(super) fn block_over(&self, mapping: MappingId, target: NodeId) -> Option<BlockId> {
        let anchored = self.to.ancestors_or_self(target).filter_map(|it| self.anchored_at.get(&it));
        anchored.flatten().copied().find(|&block| self.blocks[block].serves(mapping))
    }

    /// Each target that some mapping matches, with its sources.
    pub(super) fn choices(&self) -> BTreeMap<NodeId, Vec<NodeId>> {
        let in_blocks = self.blocks.iter().flat_map(|block| &block.links);
        let links =
            HashSet::from_iter(in_blocks.chain(self.mappings.iter().flat_map(|it| &it.loose)));
        let mut choices: BTreeMap<_, Vec<_>> = BTreeMap::new();
        links
            .iter()
            .for_each(|link| choices.entry(link.0 as NodeId).or_default().push(link.1 as NodeId));
        choices
    }

    pub fn size(&self) -> Size {
        const LINK: usize = size_of::<Link>();
        const POINTER: usize = size_of::<u32>();
        let of_block =
            |it: &Block| it.links.len() * LINK + size_of_val(&it.members[..]) + 3 * POINTER;
        let (mut plain_bytes, mut compressed_bytes) = (0, self.blocks.iter().map(of_block).sum());
        for Compressed { blocks, loose, .. } in &self.mappings {
            let shared: usize = blocks.iter().map(|&it| self.blocks[it as usize].links.len()).sum();
            plain_bytes += (shared + loose.len()) * LINK;
            compressed_bytes += blocks.len() * POINTER + loose.len() * LINK;
        }
        Size {
            mappings: self.mappings.len(),
            blocks: self.blocks.len(),
            plain_bytes,
            compressed_bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::Correspondences;

    #[test]
    fn every_mapping_is_recovered_exactly() {
        let schema = Schema::load("grammars/catalogue.dtd", None).unwrap();
        let (paths, mut with_blocks) = (Vec::from_iter(schema.paths()), 0);
        for seed in 0..300 {
            let mut rng = Rng::with_seed(seed);
            let mut node = || rng.usize(..paths.len());
            let pair = |_| Pair { from: node(), to: node(), score: (node() % 5) as f64 / 4.0 };
            let pairs: Vec<_> = (0..seed % 40).map(pair).collect();
            let pairs = Correspondences::from_pairs(&pairs, &schema, &schema);
            let mappings = PossibleMappings::top(&pairs, rng.usize(1..150)).unwrap();
            let options = BlockOptions { threshold: rng.f64(), max_blocks: rng.usize(..30) };
            let tree = BlockTree::new(&mappings, &schema, &schema, options).unwrap();
            assert!(tree.blocks.len() <= options.max_blocks);
            with_blocks += usize::from(tree.blocks.len() > 1);
            for block in &tree.blocks {
                let served = tree.mappings().filter(|&mapping| block.serves(mapping)).count();
                assert!(served >= (options.threshold * tree.mappings.len() as f64) as usize);
            }
            for (mapping, (_, pairs)) in mappings.iter().enumerate() {
                let expected: HashSet<_> = pairs.iter().map(|(from, to, _)| (from, to)).collect();
                let link = |to: NodeId| Some((&*paths[tree.source(mapping, to)?], &*paths[to]));
                assert_eq!(
                    HashSet::from_iter((0..paths.len()).filter_map(link)),
                    expected,
                    "{seed}"
                );
            }
        }
        assert!(with_blocks > 150);
    }
}

use std::collections::BTreeSet;

use fastrand::Rng;

use super::Method;
use crate::matching::Verdicts;
use crate::{Correspondences, PossibleMappings};

/// Each one-to-one mapping, as its set of lines and its score in tenths.
fn brute_force(pairs: &Correspondences) -> Vec<(BTreeSet<(&str, &str)>, u32)> {
    let mut all = vec![(BTreeSet::<(&str, &str)>::new(), 0)];
    for (from, to, score) in pairs.iter() {
        for (mut mapping, sum) in all.clone() {
            if mapping.iter().all(|other| other.0 != from && other.1 != to) {
                mapping.insert((from, to));
                all.push((mapping, sum + (score * 10.0).round() as u32));
            }
        }
    }
    all.sort_by_key(|mapping| std::cmp::Reverse(mapping.1));
    all
}

#[test]
fn the_top_mappings_are_those_of_brute_force() {
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let (sources, targets, levels) = (rng.u32(1..8), rng.u32(1..8), rng.u32(1..=10));
        let ends: BTreeSet<_> =
            (0..rng.u32(..15)).map(|_| (rng.u32(..sources), rng.u32(..targets))).collect();
        let line = |(from, to)| format!("/s{from}\t/t{to}\t{}%\n", rng.u32(..=levels) * 10);
        let pairs = Correspondences::parse(&String::from_iter(ends.into_iter().map(line))).unwrap();
        let judged = |at: usize| {
            let pair = pairs.all.get(at).filter(|_| seed % 3 == 0);
            Correspondences { all: pair.cloned().into_iter().collect() }
        };
        let (confirmed, rejected) = (judged(1), judged(3));
        let mut expected = brute_force(&pairs);
        expected.retain(|(mapping, _)| {
            let has = |(from, to, _)| mapping.contains(&(from, to));
            confirmed.iter().all(has) && !rejected.iter().any(has)
        });
        let verdicts = Verdicts::new(confirmed.clone(), rejected.clone()).unwrap();
        let count = rng.usize(1..80);
        for method in [Method::Partition, Method::Pascoal, Method::Murty] {
            let found = PossibleMappings::ranked(&pairs, &verdicts, count, method).unwrap();
            assert_eq!(found.all.len(), count.min(expected.len()), "{seed} {method:?}");
            let mut seen = BTreeSet::new();
            for (mapping, (_, score)) in found.all.iter().zip(&expected) {
                let lines = found.pairs_of(mapping).map(|pair| (&*pair.from, &*pair.to));
                let mapping = (lines.collect(), (mapping.score * 10.0).round() as u32);
                assert_eq!(mapping.1, *score, "{seed} {method:?}");
                assert!(expected.contains(&mapping) && seen.insert(mapping), "{seed} {method:?}");
            }
            let total: f64 = found.all.iter().map(|mapping| mapping.probability).sum();
            assert!((total - 1.0).abs() < 1e-9);
        }
    }
}

#[test]
fn the_methods_agree_where_brute_force_cannot_go() {
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let ends: BTreeSet<_> = (0..90).map(|_| (rng.u32(..35), rng.u32(..35))).collect();
        let line = |(from, to)| format!("/s{from}\t/t{to}\t{}%\n", rng.u32(..100));
        let pairs = Correspondences::parse(&String::from_iter(ends.into_iter().map(line))).unwrap();
        let [partition, pascoal, murty] =
            [Method::Partition, Method::Pascoal, Method::Murty].map(|method| {
                let found =
                    PossibleMappings::ranked(&pairs, &Verdicts::default(), 60, method).unwrap();
                Vec::from_iter(found.all.iter().map(|mapping| mapping.score))
            });
        assert_eq!((&partition, &pascoal), (&murty, &murty), "{seed}");
    }
}

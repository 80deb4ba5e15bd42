//! The index and the four strategies, against libxml2.

use fastrand::Rng;
use pleach::feed::{Envelope, Filter, Mapping, Subscription};

use super::random::{self, LETTERS, seeds};
use super::{STRATEGIES, assert_as_libxml2, example, generate, matched, rewritten};
use crate::support::corpus;

#[test]
fn the_four_strategies_agree_with_libxml2_on_random_mappings() {
    let (mut matches, mut all) = (0, 0);
    for seed in seeds(64) {
        let random = &mut Rng::with_seed(seed);
        let paths = random::schema(random);
        let recursion = paths
            .get(2)
            .filter(|_| seed % 8 == 7)
            .map(|it| format!("recur {it}/{} {it}\n", &it[it.len() - 1..]));
        let mapping = random::mapping(
            random,
            &paths,
            &LETTERS,
            recursion.unwrap_or_default(),
            seed as usize % 7,
        );
        let xpaths: Vec<_> = (0..100).map(|_| random::subscription(random, &LETTERS)).collect();
        let document = random::element(random, &paths, "/r", 0);
        println!("seed {seed}\n{mapping}{document}");
        matches += assert_as_libxml2(&xpaths, document.as_bytes(), Some(&mapping));
        all += xpaths.len();
    }
    assert!((all / 10..all * 9 / 10).contains(&matches), "{matches} of {all}");
}

#[test]
fn generated_subscriptions_match_real_documents_as_libxml2_says() {
    for (seed, name) in (0..).zip(["xmark/auction.xml", "dblp/dblp.xml", "courses/reed.xml"]) {
        let Some(path) = corpus(name) else { return };
        let document = generate::standalone(&path);
        let xpaths = generate::subscriptions(&document, 300, seed);
        let matches = assert_as_libxml2(&xpaths, document.as_bytes(), None);
        assert!((30..290).contains(&matches), "{name}: {matches}");
    }
}

#[test]
fn one_subscription_finds_courses_in_all_three_lists() {
    let xpath = "/courses/course[contains(title, 'Ecology') or contains(title, 'ECOL')]/section/schedule/location[room != '']";
    for school in ["reed", "uwm", "wsu"] {
        let mapping = Mapping::load(example(&format!("{school}.map"))).unwrap();
        let real = corpus(&format!("courses/{school}.xml")).map(|path| (path, &STRATEGIES[1..2]));
        for (path, strategies) in
            [(example(&format!("{school}.xml")), &STRATEGIES[..])].into_iter().chain(real)
        {
            let envelope = Envelope::new(std::fs::read(path).unwrap(), Some(&mapping));
            for &strategy in strategies {
                assert_eq!(
                    matched(strategy, &[xpath.into(), "/root".into()], &envelope),
                    [true, false],
                    "{school}"
                );
            }
        }
    }
}

#[test]
fn subscriptions_come_and_go_between_documents() {
    for (seed, strategy) in (0..).zip(STRATEGIES) {
        let random = &mut Rng::with_seed(seed);
        let paths = random::schema(random);
        let mapping = random::mapping(random, &paths, &LETTERS, String::new(), 3);
        let (mut filter, mut held) = (Filter::new(strategy), Vec::new());
        for _ in 0..25 {
            for xpath in (0..12).map(|_| random::subscription(random, &LETTERS)) {
                held.push((
                    filter.insert(&Subscription::new(&xpath).unwrap()),
                    super::compile(&xpath),
                ));
            }
            for _ in 0..9 {
                assert!(filter.remove(held.remove(random.usize(..held.len())).0).is_some());
            }
            let document = random::element(random, &paths, "/r", 0).into_bytes();
            assert!(
                filter
                    .matches(&Envelope::new(&document[..document.len() - 2], Some(&mapping)))
                    .is_err()
            );
            let judge = super::Parsed::new(rewritten(&mapping, &document).as_bytes());
            let expected: Vec<_> =
                held.iter().filter(|it| judge.is_true(&it.1)).map(|it| it.0).collect();
            assert_eq!(filter.matches(&Envelope::new(document, Some(&mapping))).unwrap(), expected);
        }
    }
}

#[test]
fn names_match_by_namespace_wherever_an_element_moves() {
    let mapping = Mapping::parse("upgrade /r/a {x:b}\nrename /r/a c").unwrap();
    let envelope = Envelope::new(
        *b"<r xmlns='urn:r'><a xmlns:x='urn:x'><x:b x:k='1' k='2'/></a></r>",
        Some(&mapping),
    );
    let cases = [
        ("/d:r/y:b[@y:k = 1][@k = 2]", true),
        ("/d:r/d:c", true),
        ("/r", false),
        ("//d:b", false),
        ("/*/y:*", true),
    ];
    for strategy in STRATEGIES {
        for (xpath, expected) in cases {
            let mut filter = Filter::new(strategy);
            filter.insert(
                &Subscription::with_namespaces(xpath, &[("d", "urn:r"), ("y", "urn:x")]).unwrap(),
            );
            assert_eq!(
                filter.matches(&envelope).unwrap().len(),
                usize::from(expected),
                "{strategy:?} {xpath}"
            );
        }
    }
}

//! Routers, envelopes and the mediator.

use std::collections::{BTreeSet, VecDeque};

use pleach::Correspondences;
use pleach::feed::{Action, Envelope, Mapping, Mediator, Message, Router, Strategy, Subscription};

use super::derive::schema_of;
use super::{STRATEGIES, matched, rewritten};
use crate::support::assert_contains;

/// Routers named by their numbers. Every message crosses its link as bytes.
struct Network(Vec<Router>);

/// The routers that got a message, and each subscriber with the bytes that it got.
type Traffic = (BTreeSet<usize>, Vec<(String, Vec<u8>)>);

impl Network {
    fn new(strategy: Strategy, links: &[(usize, usize)]) -> Self {
        let mut network = Self((0..7).map(|it| Router::new(&it.to_string(), strategy)).collect());
        links.iter().for_each(|&(a, b)| network.link(a, b));
        network
    }

    fn link(&mut self, a: usize, b: usize) {
        let told = [(a, b), (b, a)].map(|(from, to)| (from, self.0[from].connect(&to.to_string())));
        told.into_iter().for_each(|(from, actions)| drop(self.at(from, |_| actions).unwrap()));
    }

    fn at(
        &mut self,
        router: usize,
        act: impl FnOnce(&mut Router) -> Vec<Action>,
    ) -> pleach::Result<Traffic> {
        let mut waiting: VecDeque<_> =
            act(&mut self.0[router]).into_iter().map(|it| (router, it)).collect();
        let mut traffic = Traffic::default();
        while let Some((from, action)) = waiting.pop_front() {
            match action {
                Action::Send { to, message, .. } => {
                    let (to, message) =
                        (to.parse().unwrap(), Message::from_bytes(&message.to_bytes())?);
                    traffic.0.insert(to);
                    waiting.extend(
                        self.0[to]
                            .receive(&from.to_string(), message)?
                            .into_iter()
                            .map(|it| (to, it)),
                    );
                }
                Action::Deliver { to, envelope, .. } => {
                    traffic.1.push((to, envelope.document().to_vec()))
                }
                other => panic!("{other:?}"),
            }
        }
        Ok(traffic)
    }
}

const TREE: [(usize, usize); 6] = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (2, 6)];

#[test]
fn documents_go_only_where_they_are_wanted_and_arrive_unchanged() {
    let document = b"<?xml version='1.0' encoding='ISO-8859-1'?>\r\n<r ><a k='caf\xe9'/></r>";
    let envelope = Envelope::new(*document, Some(&Mapping::parse("to-element /r/a @k").unwrap()));
    let [wanted, other] = ["//k[. = 'café']", "//@k"].map(|it| Subscription::new(it).unwrap());
    for strategy in STRATEGIES {
        let mut network = Network::new(strategy, &TREE[..4]);
        for (router, name, subscription) in
            [(5, "ann", &wanted), (5, "bob", &wanted), (6, "cy", &other), (3, "di", &wanted)]
        {
            network.at(router, |it| it.subscribe(name, subscription)).unwrap();
        }
        TREE[4..].iter().for_each(|&(a, b)| network.link(a, b));
        let publish = |network: &mut Network| {
            let (routers, delivered) =
                network.at(3, |it| it.publish(envelope.clone()).unwrap()).unwrap();
            assert!(delivered.iter().all(|it| it.1 == document));
            (
                Vec::from_iter(routers),
                delivered.into_iter().map(|it| it.0).collect::<Vec<_>>().join(" "),
            )
        };
        assert_eq!(publish(&mut network), (vec![0, 1, 2, 5], "di ann bob".into()));
        assert!(network.at(5, |it| it.unsubscribe("ann", &wanted)).unwrap().0.is_empty());
        assert_eq!(publish(&mut network), (vec![0, 1, 2, 5], "di bob".into()));
        network.at(2, |it| it.disconnect("5")).unwrap();
        assert_eq!(publish(&mut network), (vec![], "di".into()));
    }
}

#[test]
fn a_loop_of_routers_and_a_damaged_envelope_are_errors() {
    let mut network = Network::new(Strategy::default(), &[(0, 1), (1, 2), (2, 0)]);
    network.at(1, |it| it.subscribe("ann", &Subscription::new("/r").unwrap())).unwrap();
    let envelope = Envelope::new(*b"<r/>", None);
    let looped = network.at(0, |it| it.publish(envelope.clone()).unwrap());
    assert_contains(looped.unwrap_err().message(), &["form a loop"]);

    let bytes = envelope.to_bytes();
    assert!((0..bytes.len()).all(|end| Envelope::from_bytes(&bytes[..end]).is_err()));
    assert_contains(
        Envelope::from_bytes(b"{\"format\":2}\n").unwrap_err().message(),
        &["later Pleach"],
    );
}

#[test]
fn an_envelope_of_format_1_is_read() {
    let stored =
        r#"{"format":1,"publisher":"p","version":3,"mapping":"rename /r s","lengths":[4,null]}"#;
    let envelope = Envelope::from_bytes(format!("{stored}\n<r/>").as_bytes()).unwrap();
    assert_eq!((envelope.origin(), envelope.document()), (Some(("p", 3)), &b"<r/>"[..]));
    assert_eq!(matched(Strategy::default(), &["/s".into()], &envelope), [true]);
}

#[test]
fn a_document_in_an_envelope_reaches_no_file() {
    let folder = crate::support::Folder::with(&[("note.txt", "text")]);
    let document = format!(
        "<!DOCTYPE r [<!ENTITY e SYSTEM '{}'>]><r>&e;</r>",
        folder.path().join("note.txt").display()
    );
    let error = Router::new("r", Strategy::default())
        .publish(Envelope::new(document.as_bytes(), None))
        .unwrap_err();
    assert_contains(&error.to_string(), &["is not read"]);
}

#[test]
fn the_mediator_merges_extends_and_versions() {
    let pairs = |text: &str| Correspondences::parse(text).unwrap();
    let paths =
        |mediator: &Mediator| mediator.global().unwrap().paths().collect::<Vec<_>>().join(" ");
    let mut mediator = Mediator::default();
    assert_eq!(
        mediator.register("one", schema_of("r: course; course: title"), &pairs("")).unwrap(),
        ["one"]
    );
    let second = schema_of("list: class; class: Title fee class @code");
    assert_eq!(
        mediator.register("two", second.clone(), &pairs("/list/class /r/course")).unwrap(),
        ["two"]
    );
    assert_eq!(
        paths(&mediator),
        "/r /r/course /r/course/@code /r/course/title /r/course/fee /r/course/course"
    );
    let document = "<list><class><class><Title>T</Title><fee>9</fee></class></class></list>";
    let seen = rewritten(&mediator.mapping("two").unwrap().0.mapping, document);
    assert_eq!(seen, "<r><course><course><title>T</title><fee>9</fee></course></course></r>");

    let before = paths(&mediator);
    assert!(
        mediator
            .register("two", second.clone(), &pairs("/list/class /r/course"))
            .unwrap()
            .is_empty()
    );
    assert!(mediator.register("three", second, &pairs("/list/none /r")).is_err());
    assert_eq!((paths(&mediator), mediator.mapping("three").is_none()), (before, true));

    let old = mediator.envelope("two", document.as_bytes()).unwrap();
    let global = schema_of("r: course; course: title cost; cost: amount");
    assert_eq!(
        mediator.replace_global(global, &pairs("/r/course/fee /r/course/cost/amount")).unwrap(),
        ["two"]
    );
    let new = mediator.envelope("two", document.as_bytes()).unwrap();
    assert_eq!([old.origin(), new.origin()], [Some(("two", 1)), Some(("two", 2))]);
    let xpaths = ["//course/fee".to_owned(), "//course/course/cost/amount".to_owned()];
    assert_eq!(
        [&old, &new].map(|it| matched(Strategy::Query, &xpaths, it)),
        [[true, false], [false, true]]
    );
    assert_contains(
        &mediator.envelope("twp", *b"").unwrap_err().to_string(),
        &["did you mean `two`?"],
    );
}

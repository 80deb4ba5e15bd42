//! The four strategies on 15 routers, with one thing varied at a time.
//!
//! A document enters at router 0. Its response time at a subscriber is the processor time of each
//! router on the way, measured, and the time of each link, which is the message's bytes over the bandwidth.

use std::collections::VecDeque;

use pleach::feed::{Action, Envelope, Mapping, Message, Router, Strategy, Subscription};

use crate::meter::measure;
use crate::support::figures::{Figures, count, number};
use crate::support::quantile;
use crate::{SCHOOLS, generate, rewritten, school};

const ROUTERS: usize = 15;
const STRATEGIES: [Strategy; 4] =
    [Strategy::Static, Strategy::Streaming, Strategy::Intrusive, Strategy::Query];

#[derive(Clone, Copy)]
struct Setting {
    bytes: usize,
    subscriptions: usize,
    schemas: usize,
    /// If present, each course has this many sections, and an Exchange puts it below them.
    fan_out: Option<usize>,
}

const BASE: Setting = Setting { bytes: 20_000, subscriptions: 600, schemas: 3, fan_out: None };

/// Means over all deliveries, and the megabytes of a router.
struct Outcome {
    cpu_ms: f64,
    bytes: f64,
    deliveries: usize,
    heap: f64,
}

pub fn compare() {
    let lists = SCHOOLS.map(school);
    let mut settings = vec![("base".to_owned(), BASE)];
    settings.extend(
        [10_000, 150_000].map(|bytes| (format!("{} kB", bytes / 1000), Setting { bytes, ..BASE })),
    );
    settings.extend(
        [150, 3_000].map(|it| {
            (format!("{} subscriptions", count(it)), Setting { subscriptions: it, ..BASE })
        }),
    );
    settings
        .extend([12].map(|schemas| (format!("{schemas} schemas"), Setting { schemas, ..BASE })));
    settings.extend([2, 32].map(|it| {
        (format!("Exchange fan-out {it}"), Setting { fan_out: Some(it), schemas: 1, ..BASE })
    }));
    let strategies = "`static` | `streaming` | `intrusive` | `query`";
    let mut figures =
        Figures::table("routers", &format!("Setting | Line: {strategies} | Tree: {strategies}"));
    for (name, setting) in settings {
        let (envelopes, subscriptions) = workload(&lists, setting);
        let parents: [fn(usize) -> usize; 2] = [|it| it - 1, |it| (it - 1) / 2];
        let outcomes =
            parents.map(|parent| STRATEGIES.map(|it| run(it, parent, &envelopes, &subscriptions)));
        assert!(outcomes.iter().flatten().all(|it| it.deliveries == outcomes[0][0].deliveries));
        let cells = |cell: &dyn Fn(&Outcome) -> String| {
            outcomes.iter().flatten().map(cell).collect::<Vec<_>>().join(" | ")
        };
        let times = |megabits: f64| cells(&|it| number(it.cpu_ms + it.bytes * 8e-3 / megabits));
        figures.row(format!("{name} | {}", times(50.0)));
        for megabits in [10.0, 100.0, 10_000.0].into_iter().filter(|_| name == "base") {
            figures.row(format!("{} Mbit/s | {}", count(megabits as usize), times(megabits)));
        }
        if name == "base" || setting.schemas > BASE.schemas {
            figures.row(format!(
                "MB a router, {} schemas | {}",
                setting.schemas,
                cells(&|it| number(it.heap))
            ));
        }
    }
    figures.record();
}

/// The first records of `list`, up to about `bytes`, each with `fan_out` sections if that is given.
fn excerpt(list: &str, bytes: usize, fan_out: Option<usize>) -> String {
    let (parsed, mut xml) = (roxmltree::Document::parse(list).unwrap(), "<root>".to_owned());
    let records: Vec<_> = parsed.root_element().children().filter(|it| it.is_element()).collect();
    for record in records.iter().cycle() {
        let text = &list[record.range()];
        xml += &match fan_out.zip(record.children().find(|it| it.has_tag_name("section_listing"))) {
            Some((copies, first)) => {
                let (head, section) =
                    (&list[record.range().start..first.range().start], &list[first.range()]);
                format!("{head}{}</course_listing>", section.repeat(copies))
            }
            None => text.to_owned(),
        };
        if xml.len() >= bytes {
            break;
        }
    }
    xml + "</root>"
}

/// One document for each schema. Schemas beyond the three are those with another name for the root.
fn workload(lists: &[(String, Mapping)], setting: Setting) -> (Vec<Envelope>, Vec<Subscription>) {
    let (mut envelopes, mut xpaths) = (Vec::new(), Vec::new());
    for schema in 0..setting.schemas {
        let (list, mapping) = &lists[if setting.fan_out.is_some() { 1 } else { schema % 3 }];
        let exchange =
            setting.fan_out.map_or("", |_| "exchange /root/course_listing section_listing");
        let mapping = Mapping::parse(
            &format!("{mapping}{exchange}").replace(" /root", &format!(" /root{schema}")),
        )
        .unwrap();
        let own = |bytes| {
            excerpt(list, bytes, setting.fan_out).replace("root>", &format!("root{schema}>"))
        };
        if schema < 3 {
            let share = setting.subscriptions / setting.schemas.min(3);
            xpaths.extend(generate::subscriptions(
                &rewritten(&mapping, &own(200_000)),
                share,
                schema as u64,
            ));
        }
        envelopes.push(Envelope::new(own(setting.bytes).into_bytes(), Some(&mapping)));
    }
    (envelopes, xpaths.iter().map(|it| Subscription::new(it).unwrap()).collect())
}

fn run(
    strategy: Strategy,
    parent: fn(usize) -> usize,
    envelopes: &[Envelope],
    subscriptions: &[Subscription],
) -> Outcome {
    let (mut routers, setup) = measure(|| {
        let mut routers: Vec<_> =
            (0..ROUTERS).map(|it| Router::new(&it.to_string(), strategy)).collect();
        for (a, b) in (1..ROUTERS).flat_map(|it| [(it, parent(it)), (parent(it), it)]) {
            routers[a].connect(&b.to_string());
        }
        for (subscription, home) in subscriptions.iter().zip((0..ROUTERS).cycle()) {
            let mut waiting = vec![(home, routers[home].subscribe("subscriber", subscription))];
            while let Some((from, actions)) = waiting.pop() {
                for action in actions {
                    let Action::Send { to, message, .. } = action else { continue };
                    let to: usize = to.parse().unwrap();
                    waiting.push((to, routers[to].receive(&from.to_string(), message).unwrap()));
                }
            }
        }
        routers
    });
    let mut round =
        || envelopes.iter().flat_map(|it| publish(&mut routers, it)).collect::<Vec<_>>();
    let first = measure(|| drop(round())).1;
    let rounds: Vec<_> =
        (0..if envelopes.len() > 3 || envelopes[0].document().len() > 100_000 { 1 } else { 3 })
            .map(|_| round())
            .collect();
    let deliveries = rounds[0].len();
    let mean = |round: &[[f64; 2]], part: usize| {
        round.iter().map(|it| it[part]).sum::<f64>() / deliveries as f64
    };
    Outcome {
        cpu_ms: quantile(&Vec::from_iter(rounds.iter().map(|it| mean(it, 0))), 0.5),
        bytes: mean(&rounds[0], 1),
        deliveries,
        heap: (setup.kept + first.kept) / ROUTERS as f64,
    }
}

/// For each delivery, the milliseconds of processor time and the bytes sent on its way.
fn publish(routers: &mut [Router], envelope: &Envelope) -> Vec<[f64; 2]> {
    let (actions, cost) = measure(|| routers[0].publish(envelope.clone()).unwrap());
    let (mut waiting, mut deliveries) =
        (VecDeque::from([(0, actions, [cost.ms, 0.0])]), Vec::new());
    while let Some((from, actions, [ms, sent])) = waiting.pop_front() {
        for action in actions {
            let Action::Send { to, message, .. } = action else {
                deliveries.push([ms, sent]);
                continue;
            };
            let to: usize = to.parse().unwrap();
            let ((length, actions), cost) = measure(|| {
                let bytes = message.to_bytes();
                (
                    bytes.len(),
                    routers[to]
                        .receive(&from.to_string(), Message::from_bytes(&bytes).unwrap())
                        .unwrap(),
                )
            });
            waiting.push_back((to, actions, [ms + cost.ms, sent + length as f64]));
        }
    }
    deliveries
}

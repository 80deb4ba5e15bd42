//! Seeded settings, judged by xmllint and by the naive checker.

use std::collections::BTreeSet;

use fastrand::Rng;
use pleach::ErrorKind;
use pleach::exchange::Exchange;

use super::naive::{Constraint, Element, Field, Values};
use super::{Folder, ROWS};

const ATTRIBUTES: [&str; 3] = ["a", "b", "c"];
/// Models for `w`. In each, `k` repeats and the others do not; only the first two require an `n`.
const MODELS: [&str; 6] = [
    "(n, k*, m?)",
    "(k+, m, n)",
    "(k*, (m | n))",
    "((m | n)?, (k, o)*)",
    "(m?, n?, k*)",
    "((m, k*) | (k+, n?))",
];

fn attributes(random: &mut Rng, odds: f32, mut value: impl FnMut(&mut Rng) -> String) -> Values {
    let names: Vec<_> = ATTRIBUTES.iter().filter(|_| random.f32() < odds).collect();
    names.into_iter().map(|name| (name.to_string(), value(random))).collect()
}

fn element(name: &str, attributes: Values, children: Vec<Element>) -> Element {
    Element { name: name.to_owned(), is_descendant: false, attributes, children }
}

fn constant(random: &mut Rng) -> String {
    random.u8(1..4).to_string()
}

fn rows(random: &mut Rng, depth: usize) -> Vec<Element> {
    let row =
        |random: &mut Rng| element("r", attributes(random, 0.9, constant), rows(random, depth - 1));
    (0..random.usize(depth..=2 * depth)).map(|_| row(random)).collect()
}

fn term(random: &mut Rng, variables: u8) -> String {
    if random.u8(..8) == 0 { constant(random) } else { format!("$v{}", random.u8(..variables)) }
}

fn source_patterns(random: &mut Rng, depth: usize) -> Vec<Element> {
    let pattern = |random: &mut Rng| {
        let tests = attributes(random, 0.6, |random| term(random, 4));
        let children = if depth > 0 && random.u8(..3) == 0 {
            source_patterns(random, depth - 1)
        } else {
            Vec::new()
        };
        Element { is_descendant: random.bool(), ..element("r", tests, children) }
    };
    (0..random.usize(1..=depth + 1)).map(|_| pattern(random)).collect()
}

fn target_pattern(random: &mut Rng) -> Element {
    let tests = |random: &mut Rng| attributes(random, 0.7, |random| term(random, 4));
    let mut names = vec!["k"; random.usize(..3)];
    names.extend([None, None, Some("n"), Some("n"), Some("m")][random.usize(..5)]);
    let children = names.into_iter().map(|name| element(name, tests(random), Vec::new())).collect();
    // Few values, so that a key on them finds twins.
    let own = attributes(random, 0.3, |random| term(random, 6));
    let own = [("a".to_owned(), constant(random))].into_iter().chain(own).collect();
    element("t", Values::new(), vec![element("w", own, children)])
}

fn constraint(random: &mut Rng) -> Constraint {
    let (context, target) =
        [(&[][..], &["w"][..]), (&["w"], &["k"]), (&[], &["w", "k"])][random.usize(..3)];
    let field = |random: &mut Rng| Field {
        child: (target == ["w"] && random.u8(..4) == 0).then_some("n"),
        attribute: ATTRIBUTES[random.usize(..3)],
        constant: (random.u8(..6) == 0).then(|| constant(random)),
    };
    let fields = (0..1 + random.usize(..3) / 2).map(|_| field(random)).collect();
    Constraint {
        context: context.to_vec(),
        target: target.to_vec(),
        fields,
        result: random.bool().then(|| field(random)),
    }
}

struct Case {
    model: usize,
    source: Element,
    dependencies: Vec<(Element, Element)>,
    constraints: Vec<Constraint>,
}

impl Case {
    fn new(random: &mut Rng) -> Self {
        let dependency = |random: &mut Rng| {
            (element("s", Values::new(), source_patterns(random, 1)), target_pattern(random))
        };
        let first = Field { child: None, attribute: "a", constant: None };
        let key = Constraint {
            context: Vec::new(),
            target: vec!["w"],
            fields: vec![first],
            result: None,
        };
        Self {
            model: random.usize(..MODELS.len()),
            source: element("s", Values::new(), rows(random, 2)),
            dependencies: (0..random.usize(1..4)).map(|_| dependency(random)).collect(),
            constraints: (0..random.usize(1..5))
                .map(|_| if random.u8(..4) == 0 { key.clone() } else { constraint(random) })
                .collect(),
        }
    }

    fn dtd(&self) -> String {
        let list = |name| {
            format!("<!ATTLIST {name} a CDATA #REQUIRED b CDATA #REQUIRED c CDATA #REQUIRED>")
        };
        let leaves = ["k", "m", "n", "o"]
            .map(|name| format!("<!ELEMENT {name} EMPTY>{}", list(name)))
            .concat();
        format!("<!ELEMENT t (w*)><!ELEMENT w {}>{}{leaves}", MODELS[self.model], list("w"))
    }

    /// Each target pattern, with each distinct binding of its shared variables.
    fn demands(&self) -> Vec<(&Element, Values)> {
        let mut demands = Vec::new();
        for (source, target) in &self.dependencies {
            let used: Vec<String> =
                target.clone().values_mut().into_iter().map(|it| it.clone()).collect();
            let shared = |binding: Values| {
                binding.into_iter().filter(|(name, _)| used.contains(name)).collect()
            };
            let bindings: BTreeSet<Values> =
                source.bindings(&self.source, Values::new()).into_iter().map(shared).collect();
            demands.extend(bindings.into_iter().map(|binding| (target, binding)));
        }
        demands
    }

    /// The number of `w` in the solution, if there is one. Too many or too few merges change it.
    fn naive_solution(&self) -> Option<usize> {
        let (mut root, mut nulls) = (element("t", Values::new(), Vec::new()), 0..);
        let mut null = || format!("_:{}", nulls.next().unwrap());
        let fill = |node: &mut Element, null: &mut dyn FnMut() -> String| {
            ATTRIBUTES.iter().for_each(|name| {
                _ = node.attributes.entry(name.to_string()).or_insert_with(&mut *null)
            });
        };
        for (target, mut binding) in self.demands() {
            let mut w = target.children[0].clone();
            for value in w.values_mut().into_iter().filter(|it| it.starts_with('$')) {
                *value = binding.entry(value.clone()).or_insert_with(&mut null).clone();
            }
            w.children.extend((self.model < 2).then(|| element("n", Values::new(), Vec::new())));
            fill(&mut w, &mut null);
            w.children.iter_mut().for_each(|child| fill(child, &mut null));
            root.children.push(w);
        }
        let single = |name| Constraint {
            context: vec!["w"],
            target: vec![name],
            fields: Vec::new(),
            result: None,
        };
        let constraints = [&[single("m"), single("n")], &self.constraints[..]].concat();
        let has = |w: &Element, name| w.children.iter().any(|it| it.name == name);
        loop {
            if !root.chase(&constraints) {
                return None;
            }
            let lacks_k = |w: &&mut Element| {
                !has(w, "k") && (self.model == 1 || (self.model == 5 && has(w, "n")))
            };
            let Some(w) = root.children.iter_mut().find(lacks_k) else { break };
            w.children.push(element("k", Values::new(), Vec::new()));
            w.children.iter_mut().for_each(|child| fill(child, &mut null));
        }
        let excludes = MODELS[self.model].contains('|')
            && root.children.iter().any(|w| has(w, "m") && has(w, "n"));
        (!excludes).then_some(root.children.len())
    }
}

#[test]
fn a_solution_is_found_if_there_is_one_and_meets_the_setting() {
    let (folder, mut files, mut outcomes) = (Folder::with(&[("s.dtd", ROWS)]), Vec::new(), [0; 3]);
    for seed in 0..600 {
        let mut random = Rng::with_seed(seed);
        let case = Case::new(&mut random);
        folder.write("s.xml", case.source.xml());
        folder.write(&format!("{}.dtd", case.model), case.dtd());
        let mut lines: Vec<String> = case
            .dependencies
            .iter()
            .map(|(source, target)| format!("{source} => {target}"))
            .collect();
        lines.extend(case.constraints.iter().map(Constraint::to_string));
        lines.extend(["source dtd 's.dtd'".to_owned(), format!("target dtd '{}.dtd'", case.model)]);
        let context = format!(
            "seed {seed}: {}\n{}\n{}",
            MODELS[case.model],
            lines.join(";\n"),
            case.source.xml()
        );
        let mut solve = || {
            // Pleach sorts the lines by their text, so comments make it run them in another order.
            random.shuffle(&mut lines);
            let mut shuffled = |line: &String| {
                line.replacen(' ', &format!(" /* {} */ ", random.u8(..)), 1) + ";\n"
            };
            let text: String = lines
                .iter()
                .map(|it| if it.contains("=>") { format!("{it};\n") } else { shuffled(it) })
                .collect();
            folder.write("x.xchg", text);
            let exchange = Exchange::load(folder.path().join("x.xchg")).unwrap();
            let solution = exchange.file(folder.path().join("s.xml")).unwrap().solve();
            let mut xml = Vec::new();
            solution.and_then(|it| it.write_to(&mut xml)).map_err(|it| it.kind())?;
            Ok(String::from_utf8(xml).unwrap())
        };
        let (solution, expected) = (solve(), case.naive_solution());
        assert_eq!(solution, solve(), "{context}");
        let Ok(xml) = solution else {
            assert_eq!((solution, expected), (Err(ErrorKind::Invalid), None), "{context}");
            outcomes[0] += 1;
            continue;
        };
        let (target, demands) = (Element::parse(&xml), case.demands());
        assert_eq!(Some(target.children.len()), expected, "{context}\n{xml}");
        outcomes[1 + usize::from(target.children.len() < demands.len())] += 1;
        assert!(
            demands.into_iter().all(|(it, binding)| !it.bindings(&target, binding).is_empty()),
            "{context}\n{xml}"
        );
        assert!(case.constraints.iter().all(|it| it.breach(&target).is_none()), "{context}\n{xml}");
        files.push(format!("{seed}.xml"));
        folder.write(&files[files.len() - 1], xml);
    }
    assert!(
        outcomes.iter().all(|&count| count >= 30),
        "unsolvable, unmerged, merged: {outcomes:?}"
    );
    let judged = folder.xmllint(
        &[vec!["--valid", "--noout"], files.iter().map(String::as_str).collect()].concat(),
    );
    assert!(judged.status.success(), "{}", String::from_utf8_lossy(&judged.stderr));
}

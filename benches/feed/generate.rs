//! Random subscriptions that follow the shape and the values of a sample document.
//!
//! A subscription has up to 8 steps. Each is a wildcard with probability 0.2, has a nested predicate
//! with probability 0.2, and is reached by `//` with probability 0.2. Predicates come from any element
//! of the step's name, and one name in twenty is wrong, so that many subscriptions do not match.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::process::Command;

use fastrand::Rng;
use roxmltree::{Document, Node};

const MAX_STEPS: usize = 8;
const ODDS: f64 = 0.2;

struct Generator<'a> {
    random: Rng,
    elements: Vec<Node<'a, 'a>>,
    by_name: HashMap<&'a str, Vec<Node<'a, 'a>>>,
}

/// A document in UTF-8, with no need of its DTD.
pub fn standalone(path: &Path) -> String {
    let arguments = ["--nonet", "--loaddtd", "--noent", "--dropdtd", "--encode", "UTF-8"];
    String::from_utf8(Command::new("xmllint").args(arguments).arg(path).output().unwrap().stdout)
        .unwrap()
}

/// `count` subscriptions. With `PLEACH_DISTINCT` set, repeats are drawn again, which leaves far more
/// wildcards and predicates than the odds say.
pub fn subscriptions(sample: &str, count: usize, seed: u64) -> Vec<String> {
    let document = Document::parse(sample).unwrap();
    let elements: Vec<_> = document.descendants().filter(Node::is_element).collect();
    let mut by_name = HashMap::<_, Vec<_>>::new();
    elements.iter().for_each(|it| by_name.entry(it.tag_name().name()).or_default().push(*it));
    let (mut generator, mut seen) =
        (Generator { random: Rng::with_seed(seed), elements, by_name }, HashSet::new());
    let may_repeat = std::env::var_os("PLEACH_DISTINCT").is_none();
    std::iter::repeat_with(|| generator.subscription())
        .filter(|it| may_repeat || seen.insert(it.clone()))
        .take(count)
        .collect()
}

impl<'a> Generator<'a> {
    fn chance(&mut self, odds: f64) -> bool {
        self.random.f64() < odds
    }

    fn subscription(&mut self) -> String {
        let last = *self.random.choice(&self.elements).unwrap();
        let mut way: Vec<_> = last.ancestors().filter(Node::is_element).collect();
        way.reverse();
        let mut kept: Vec<_> =
            (0..way.len()).filter(|at| at + 1 == way.len() || !self.chance(ODDS)).collect();
        while kept.len() > MAX_STEPS {
            kept.remove(self.random.usize(..kept.len() - 1));
        }
        let mut next = 0;
        let step = |at: usize| {
            let slashes = if std::mem::replace(&mut next, at + 1) == at { "/" } else { "//" };
            format!("{slashes}{}", self.step(way[at], 0))
        };
        kept.into_iter().map(step).collect()
    }

    fn step(&mut self, element: Node<'a, 'a>, nesting: usize) -> String {
        let named =
            if self.chance(0.05) { *self.random.choice(&self.elements).unwrap() } else { element };
        let name = if self.chance(ODDS) { "*" } else { named.tag_name().name() };
        match nesting < 2 && self.chance(ODDS) {
            true => format!("{name}[{}]", self.predicate(element, nesting + 1)),
            false => name.to_owned(),
        }
    }

    fn predicate(&mut self, element: Node<'a, 'a>, nesting: usize) -> String {
        let first = self.condition(element, nesting);
        match self.random.usize(..10) {
            0 => format!("not({first})"),
            1 => format!("{first} or {}", self.condition(element, nesting)),
            2 | 3 => format!("{first} and {}", self.condition(element, nesting)),
            _ => first,
        }
    }

    fn condition(&mut self, element: Node<'a, 'a>, nesting: usize) -> String {
        let mut at = *self.random.choice(&self.by_name[element.tag_name().name()]).unwrap();
        let mut steps = Vec::new();
        while steps.len() < 3 && (steps.is_empty() || self.chance(0.7)) {
            let children: Vec<_> = at.children().filter(Node::is_element).take(200).collect();
            let Some(child) = self.random.choice(children) else { break };
            at = child;
            steps.push(self.step(child, nesting));
        }
        let is_deep = steps.len() > 1 && self.chance(ODDS);
        if is_deep {
            steps[0] = "./".to_owned();
        }
        let mut value = at.text().filter(|_| at.first_element_child().is_none());
        if let Some(attribute) =
            self.random.choice(at.attributes().collect::<Vec<_>>()).filter(|_| self.random.bool())
        {
            steps.push(format!("@{}", attribute.name()));
            value = Some(attribute.value());
        } else if value.is_some() && self.chance(0.1) {
            steps.push("text()".to_owned());
        }
        let path = if steps.is_empty() { ".".to_owned() } else { steps.join("/") };
        let is_plain = |text: &&str| text.len() < 80 && !text.contains(['\'', '\n', '\t']);
        let Some(value) = value.filter(is_plain) else { return path };
        let part: String = value.chars().take(self.random.usize(1..8)).collect();
        let is_number = value.parse::<f64>().is_ok()
            && value.bytes().all(|it| it == b'.' || it.is_ascii_digit());
        match self.random.usize(..10) {
            0 => path,
            1 if !is_deep => format!("contains({path}, '{part}')"),
            2 if !is_deep => format!("starts-with({path}, '{part}')"),
            3 => format!("{path} != '{value}'"),
            4..=6 if is_number => format!(
                "{path} {} {value}",
                self.random.choice(["<", "<=", "=", ">=", ">"]).unwrap()
            ),
            _ => format!("{path} = '{value}'"),
        }
    }
}

//! Random schemas, documents, mappings and subscriptions over a few names, so that they collide.

use fastrand::Rng;
use pleach::feed::Mapping;

const VALUES: [&str; 6] = ["1", "2", "12", "x", "xy", ""];

/// `PLEACH_SEEDS=100..900` runs others.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let given = std::env::var("PLEACH_SEEDS").unwrap_or(format!("0..{count}"));
    given.split_once("..").map(|(first, end)| first.parse().unwrap()..end.parse().unwrap()).unwrap()
}

pub fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

/// The names of elements and of attributes that subscriptions use.
pub struct Words<'a>(pub &'a [&'a str], pub &'a [&'a str]);

pub const LETTERS: Words<'static> = Words(&["a", "b", "c", "d", "w"], &["p", "q"]);

/// The paths of a schema below `/r`, parents first.
pub fn schema(random: &mut Rng) -> Vec<String> {
    let mut paths = vec!["/r".to_owned()];
    for _ in 0..random.usize(4..12) {
        let path = format!(
            "{}/{}",
            paths[random.usize(paths.len() / 3..paths.len())],
            pick(random, &LETTERS.0[..4])
        );
        paths.extend((!paths.contains(&path)).then_some(path));
    }
    paths
}

pub fn children<'a>(paths: &'a [String], parent: &str) -> Vec<&'a str> {
    paths
        .iter()
        .filter_map(|it| it.rsplit_once('/').filter(|it| it.0 == parent).map(|it| it.1))
        .collect()
}

/// An element at `path`. Some of its children are not in the schema.
pub fn element(random: &mut Rng, paths: &[String], path: &str, depth: usize) -> String {
    let (name, names) = (path.rsplit('/').next().unwrap(), children(paths, path));
    let mut xml = format!("<{name}");
    for attribute in LETTERS.1 {
        if random.usize(..3) == 0 {
            xml += &format!(" {attribute}='{}'", pick(random, &VALUES));
        }
    }
    xml += ">";
    for _ in 0..random.usize(usize::from(depth < 2)..if names.is_empty() { 2 } else { 5 }) {
        let child = match random.usize(..12) {
            1 | 2 if depth < 5 => pick(random, LETTERS.0),
            4.. if depth < 5 && !names.is_empty() => pick(random, &names),
            other => {
                xml += if other == 0 { "<!--note-->" } else { pick(random, &VALUES) };
                continue;
            }
        };
        xml += &element(random, paths, &format!("{path}/{child}"), depth + 1);
    }
    format!("{xml}</{name}>")
}

/// Up to `lines` operators, of those drawn that can apply. `text` is the start of the file.
pub fn mapping(
    random: &mut Rng,
    paths: &[String],
    words: &Words<'_>,
    mut text: String,
    lines: usize,
) -> Mapping {
    let (mut paths, wanted) = (paths.to_vec(), text.lines().count() + lines);
    for _ in 0..lines * 20 {
        let subject = paths[random.usize(..paths.len())].clone();
        let mut below: Vec<_> =
            paths.iter().filter(|it| it.starts_with(&format!("{subject}/"))).collect();
        below.push(&paths[random.usize(..paths.len())]);
        let [one, two, three] = [(); 3].map(|()| pick(random, &below));
        let members = if random.bool() { one.clone() } else { format!("{one}, {two}") };
        let (name, attribute) = (pick(random, words.0), pick(random, words.1));
        let (line, made) = match random.usize(..30) {
            0 => (format!("rename {subject} {name}"), None),
            1 => (format!("rename {subject}/@{attribute} {}", pick(random, words.1)), None),
            2 => (
                format!("to-element {subject} @{attribute}"),
                Some(format!("{subject}/@{attribute}")),
            ),
            3..=5 => (
                format!("insert {subject} {name}/w {{{members}}}"),
                Some(format!("{subject}/+{name}")),
            ),
            6 => (format!("insert+ {subject} {name}"), Some(format!("{subject}/+{name}"))),
            7..=10 => (format!("upgrade {subject} {{{members}}}"), None),
            11 => (format!("upgrade+ {subject}"), None),
            12..=24 => (format!("downgrade {subject} {{{members}}} {three}"), None),
            _ => (format!("exchange {subject} {one}"), None),
        };
        if text.lines().count() < wanted && Mapping::parse(&format!("{text}{line}")).is_ok() {
            text += &(line + "\n");
            paths.extend(made);
        }
    }
    Mapping::parse(&text).unwrap()
}

fn relative(random: &mut Rng, words: &Words<'_>, nesting: usize) -> String {
    let mut path = String::new();
    for step in 0..random.usize(1..=3 - nesting.min(1)) {
        path += if step == 0 { "" } else { pick(random, &["/", "/", "//"]) };
        path += if random.usize(..4) == 0 { "*" } else { pick(random, words.0) };
        if nesting < 2 && random.usize(..3) == 0 {
            path += &format!("[{}]", predicate(random, words, nesting + 1));
        }
    }
    match random.usize(..14) {
        0 | 1 => format!("{path}/@{}", pick(random, words.1)),
        2 => path + pick(random, &["/text()", "/text()", "/@*", "//text()", "//@*"]),
        _ => path,
    }
}

fn predicate(random: &mut Rng, words: &Words<'_>, nesting: usize) -> String {
    let path = match random.usize(..10) {
        0 => pick(random, &[".", "text()"]).to_owned(),
        1 | 2 => format!("@{}", pick(random, words.1)),
        3 => format!(".//{}", relative(random, words, nesting)),
        _ => relative(random, words, nesting),
    };
    let value = pick(random, &VALUES);
    match random.usize(..24) {
        0..=2 => format!("not({})", predicate(random, words, nesting)),
        3..=5 => format!(
            "({path} {} {})",
            pick(random, &["and", "or"]),
            predicate(random, words, nesting)
        ),
        6..=9 => format!("{path} {} '{value}'", pick(random, &["=", "=", "!="])),
        10 => format!("{path} {} 2", pick(random, &["<", "=", ">=", "!="])),
        11 => format!("1 < {path}"),
        12 | 13 => format!("{}({path}, '{value}')", pick(random, &["contains", "starts-with"])),
        14 => format!("count({path}) > 1"),
        15 => pick(
            random,
            &[
                "position() = 2",
                "position() = last()",
                "../*[3]",
                "following-sibling::*",
                "string-length() > 1",
            ],
        )
        .to_owned(),
        _ => path,
    }
}

pub fn subscription(random: &mut Rng, words: &Words<'_>) -> String {
    let mut path = || pick(random, &["//", "//", "/*/"]).to_owned() + &relative(random, words, 0);
    let (first, second) = (path(), path());
    match random.usize(..16) {
        0 | 1 => format!("{first} | {second}"),
        2 => format!("({first}) and not({second})"),
        3 => format!("count({first})"),
        4 => format!("({first})[2]"),
        _ => first,
    }
}

//! Cuts names into words, and says how alike two words are.
//!
//! ```text
//! CustAddrLines2 ──cut──▶ cust addr lines 2 ──singular, word lists──▶ customer address line 2
//! ```

use foldhash::{HashMap, HashSet};

use crate::error::Place;
use crate::xml::split_name;
use crate::{Error, Result};

const BUILT_IN: &str = include_str!("words.txt");
const FILLERS: [&str; 8] = ["a", "an", "and", "for", "of", "or", "the", "to"];
const NEAR_IN_MEANING: f32 = 0.8;
const ABBREVIATED: f32 = 0.7;
/// The share of its letters that a word must keep to count as another spelling.
const LEAST_SPELLING: f64 = 0.8;
/// Longer words are neither split nor compared letter by letter, which takes quadratic time.
const LONGEST_WORD: usize = 64;

type Term = Vec<String>;

#[derive(Clone, Debug)]
pub(super) struct Words {
    /// Lines of terms that mean the same: the user's, and ours.
    own: Vec<Vec<Term>>,
    same: Vec<Vec<Term>>,
    /// For each word, the groups in which it is near in meaning to the others.
    near: HashMap<String, Vec<usize>>,
}

impl Default for Words {
    fn default() -> Self {
        let (same, near_lines) = BUILT_IN.split_once("\n---\n").unwrap_or_default();
        let mut near: HashMap<_, Vec<_>> = HashMap::default();
        for (group, line) in near_lines.lines().enumerate() {
            for word in terms(line).into_iter().flatten() {
                near.entry(word).or_default().push(group);
            }
        }
        Self { own: Vec::new(), same: same.lines().map(terms).collect(), near }
    }
}

impl Words {
    /// Adds lines of terms that mean the same. Lines that share a term become one.
    pub fn add_synonyms(&mut self, text: &str, file: &str) -> Result<()> {
        // A spreadsheet may name its separator on a line of its own.
        let names_separator = |line: &str| line.starts_with("sep=") && terms(line).len() == 1;
        for (index, line) in text.lines().enumerate().filter(|it| !names_separator(it.1)) {
            let group = terms(line);
            if group.len() == 1 {
                return Err(Error::input("a line of synonyms needs at least two terms")
                    .at(Place { line: index + 1, ..Place::in_text(file, line, 0) })
                    .help("separate the terms with commas or tabs, and start a comment with #"));
            }
            self.own.push(group);
        }
        Ok(())
    }

    /// The user's lines, with those that share a term as one group.
    fn own_groups(&self) -> Vec<Vec<Term>> {
        let mut lines_with: HashMap<&Term, Vec<usize>> = HashMap::default();
        for (line, terms) in self.own.iter().enumerate() {
            terms.iter().for_each(|term| lines_with.entry(term).or_default().push(line));
        }
        let mut is_placed = vec![false; self.own.len()];
        let group_from = |first: usize| {
            let (mut group, mut pending) = (Vec::<Term>::new(), vec![first]);
            while let Some(line) = pending.pop() {
                if !std::mem::replace(&mut is_placed[line], true) {
                    group.extend_from_slice(&self.own[line]);
                    pending.extend(
                        self.own[line].iter().filter_map(|it| lines_with.remove(it)).flatten(),
                    );
                }
            }
            // Read as a term that we know, the others gain its relations.
            group.sort_by_key(|term| !term.iter().all(|word| self.near.contains_key(word)));
            group
        };
        (0..self.own.len()).rev().map(group_from).collect()
    }

    /// The words of each of `names`. The names also supply the words that others run together.
    pub fn read(&self, names: &[&str]) -> Vec<Term> {
        let cut: Vec<Term> = names.iter().map(|name| cut(split_name(name).1)).collect();
        let listed = self.own.iter().chain(&self.same).flatten().flatten().chain(self.near.keys());
        let listed: HashSet<&str> = listed.map(String::as_str).collect();
        let used = cut.iter().flatten().map(String::as_str).filter(|word| word.len() > 3);
        let known: HashSet<&str> = used.chain(listed.iter().copied()).collect();
        let groups = self.own_groups();
        let (own, same) = (Readings::new(&groups), Readings::new(&self.same));
        let read = |name: &Term| {
            let parts = name.iter().flat_map(|word| match listed.contains(word.as_str()) {
                true => vec![word.clone()],
                false => split_compound(word, &known).unwrap_or_else(|| vec![word.clone()]),
            });
            same.apply(&own.apply(&parts.collect::<Term>()))
        };
        cut.iter().map(read).collect()
    }

    /// From 0 for unrelated words to 1 for the same.
    pub fn likeness(&self, a: &str, b: &str) -> f32 {
        if a == b {
            return 1.0;
        }
        let groups = self.near.get(a).zip(self.near.get(b));
        if let Some((ours, theirs)) = groups {
            return if ours.iter().any(|it| theirs.contains(it)) { NEAR_IN_MEANING } else { 0.0 };
        }
        let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
        if short.len() < 3 || long.len() > LONGEST_WORD || a.starts_with(char::is_numeric) {
            return 0.0;
        }
        let may_be_spelling = short.len() > 4 && long.len() - short.len() <= long.len() / 4;
        if may_be_spelling {
            let spelling = 1.0 - strsim::osa_distance(a, b) as f64 / long.chars().count() as f64;
            if spelling >= LEAST_SPELLING {
                return spelling as f32;
            }
        }
        if abbreviates(short, long) { ABBREVIATED } else { 0.0 }
    }
}

/// Each term of some groups, with the first of its group.
struct Readings<'a> {
    firsts: HashMap<&'a [String], &'a Term>,
    longest: usize,
}

impl<'a> Readings<'a> {
    fn new(groups: &'a [Vec<Term>]) -> Self {
        let all = groups.iter().flat_map(|group| group.iter().map(|it| (&it[..], &group[0])));
        let firsts: HashMap<_, _> = all.collect();
        Self { longest: firsts.keys().map(|term| term.len()).max().unwrap_or(0), firsts }
    }

    fn apply(&self, mut rest: &[String]) -> Term {
        let mut read = Vec::new();
        while !rest.is_empty() {
            let mut lengths = (1..=self.longest.min(rest.len())).rev();
            let listed = lengths.find_map(|n| Some((n, &self.firsts.get(&rest[..n])?[..])));
            let (length, words) = listed.unwrap_or((1, &rest[..1]));
            read.extend_from_slice(words);
            rest = &rest[length..];
        }
        read
    }
}

fn terms(line: &str) -> Vec<Term> {
    let fields = line.split('#').next().unwrap_or("").split([',', ';', '\t', '=', '|']);
    fields.map(cut).filter(|term| !term.is_empty()).collect()
}

/// Cuts at punctuation, at digits, before a capital, and at the end of a run of capitals.
fn cut(name: &str) -> Term {
    let mut words = Vec::new();
    for run in name.split(|c: char| !c.is_alphanumeric()) {
        let letters: Vec<char> = run.chars().collect();
        let mut start = 0;
        for at in 1..=letters.len() {
            let is_boundary = letters.get(at).is_none_or(|this| {
                let (before, after) = (letters[at - 1], letters.get(at + 1));
                let ends_capitals =
                    after.is_some_and(|c| c.is_lowercase()) && letters[at + 1..] != ['s'];
                before.is_numeric() != this.is_numeric()
                    || (this.is_uppercase() && (before.is_lowercase() || ends_capitals))
            });
            if is_boundary {
                words.push(singular(String::from_iter(&letters[start..at]).to_lowercase()));
                start = at;
            }
        }
    }
    if !words.iter().all(|word| FILLERS.contains(&word.as_str())) {
        words.retain(|word| !FILLERS.contains(&word.as_str()));
    }
    words
}

fn singular(word: String) -> String {
    let ends = |endings: &[&str]| endings.iter().any(|ending| word.ends_with(ending));
    match word.len() {
        5.. if ends(&["ies"]) => format!("{}y", &word[..word.len() - 3]),
        5.. if ends(&["sses", "xes", "ches", "shes"]) => word[..word.len() - 2].to_owned(),
        3.. if ends(&["s"]) && !ends(&["ss", "us", "is"]) => word[..word.len() - 1].to_owned(),
        _ => word,
    }
}

/// The two or three known words that `word` runs together, as in `unitprice`.
fn split_compound(word: &str, known: &HashSet<&str>) -> Option<Term> {
    if word.len() > LONGEST_WORD {
        return None;
    }
    let halves = |word: &'_ str| {
        let cuts = (3..word.len().saturating_sub(1)).rev().filter(|&at| word.is_char_boundary(at));
        cuts.filter(|&at| known.contains(&word[..at])).collect::<Vec<_>>()
    };
    let in_two = |word: &str| {
        let at = halves(word).into_iter().find(|&at| known.contains(&word[at..]))?;
        Some(vec![word[..at].to_owned(), word[at..].to_owned()])
    };
    let in_three = |at| Some([vec![word[..at].to_owned()], in_two(&word[at..])?].concat());
    in_two(word).or_else(|| halves(word).into_iter().find_map(in_three))
}

/// Whether `short` is the start of `long`, or its first letter and some of its consonants.
fn abbreviates(short: &str, long: &str) -> bool {
    let mut letters = long.chars();
    let is_skeleton = short.chars().next() == long.chars().next()
        && !short.chars().skip(1).any(|letter| "aeiou".contains(letter))
        && short.chars().all(|letter| letters.any(|other| other == letter));
    long.starts_with(short) || is_skeleton
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_as_words() {
        let names = ["CustAddrLines2", "x:HTTPServerIDs", "UNIT_OF_MEASURE", "unitprice", "e-mail"];
        let read: Vec<_> = Words::default().read(&names).iter().map(|it| it.join(" ")).collect();
        let expected = [
            "customer address line 2",
            "http server identifier",
            "unit measure",
            "unit price",
            "email",
        ];
        assert_eq!(read, expected);
    }

    #[test]
    fn words_are_alike_by_meaning_spelling_or_abbreviation() {
        let words = Words::default();
        assert_eq!(words.likeness("town", "city"), NEAR_IN_MEANING);
        assert_eq!(words.likeness("receiver", "reciever"), 0.875);
        assert_eq!(words.likeness("crs", "course"), ABBREVIATED);
        assert_eq!(words.likeness("count", "country"), 0.0);
        assert_eq!(words.likeness("100", "1000"), 0.0);
    }
}

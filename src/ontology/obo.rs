//! Reads an ontology in the OBO flat file format, versions 1.2 and 1.4.
//!
//! ```text
//! data-version: releases/2026-01-23
//!
//! [Term]
//! id: GO:0000228
//! name: nuclear chromosome
//! is_a: GO:0005694 ! chromosome
//! relationship: part_of GO:0005634 {source="GOC:mah"} ! nucleus
//! ```

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::lines::{for_each_line, term_id};
use crate::{Error, Result};

const PART_OF: [&str; 2] = ["part_of", "BFO:0000050"];
const REGULATES: [&str; 6] = [
    "regulates",
    "negatively_regulates",
    "positively_regulates",
    "RO:0002211",
    "RO:0002212",
    "RO:0002213",
];

#[derive(Default)]
pub struct Ontology {
    /// The date in the header, as `2026-01-23`.
    pub release: Option<String>,
    /// The terms that are not obsolete.
    pub terms: BTreeMap<String, Term>,
    pub obsolete: u64,
    /// The ids of terms that were merged into others.
    alternatives: HashMap<String, String>,
}

#[derive(Default)]
pub struct Term {
    pub name: Option<String>,
    pub parents: Vec<String>,
    alternative_ids: Vec<String>,
    is_obsolete: bool,
}

enum Section {
    Header,
    /// With its id, once that has been read.
    Term(Option<String>),
    Other,
}

impl Ontology {
    pub fn read(path: &Path, with_regulates: bool) -> Result<Self> {
        let (mut ontology, mut section) = (Self::default(), Section::Header);
        for_each_line(path, |line| ontology.read_line(line.trim(), &mut section, with_regulates))?;
        let all = ontology.terms.len();
        ontology.terms.retain(|_, term| !term.is_obsolete);
        ontology.obsolete = (all - ontology.terms.len()) as u64;
        if ontology.terms.is_empty() {
            return Err(Error::input(format!("{} holds no [Term] that is in use", path.display())));
        }
        for (id, term) in &mut ontology.terms {
            ontology
                .alternatives
                .extend(term.alternative_ids.drain(..).map(|old| (old, id.clone())));
        }
        Ok(ontology)
    }

    /// The id under which the term `id` is in use today, if it is.
    pub fn resolve(&self, id: &str) -> Option<&str> {
        let own = self.terms.get_key_value(id).map(|(id, _)| id);
        own.or_else(|| self.alternatives.get(id)).map(String::as_str)
    }

    fn read_line(&mut self, line: &str, section: &mut Section, with_regulates: bool) -> Result<()> {
        if let Some((kind, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let is_term = kind.trim().eq_ignore_ascii_case("Term");
            *section = if is_term { Section::Term(None) } else { Section::Other };
            return Ok(());
        }
        let is_tag =
            |tag: &str| tag.trim().chars().all(|it| it.is_alphanumeric() || "_-".contains(it));
        let Some((tag, rest)) = line.split_once(':').filter(|(tag, _)| is_tag(tag)) else {
            return Err(Error::input("expected `tag: value` or a heading such as `[Term]`")
                .help("--obo takes the OBO format, as in go-basic.obo, and not OWL, JSON or GAF"));
        };
        let (value, modifiers) = split_value(rest);
        match (section, tag.trim()) {
            (Section::Header, "data-version") => {
                let dates = value.char_indices().filter_map(|(at, _)| value.get(at..at + 10));
                self.release = dates.filter_map(date).next().or(self.release.take());
            }
            (Section::Header, "date") if self.release.is_none() => {
                // dd:MM:yyyy HH:mm
                let day = value.split(' ').next().unwrap_or("");
                self.release = date(&day.rsplit(':').collect::<Vec<_>>().join("-"));
            }
            (Section::Term(id @ None), "id") => {
                self.terms.entry(id.insert(term_id(&value)?.to_owned()).clone()).or_default();
            }
            (Section::Header | Section::Term(Some(_)), "id") => {
                return Err(Error::input("this id needs a `[Term]` line before it"));
            }
            (Section::Term(None), _) => return Err(Error::input("a term must start with its id")),
            // An edge with a `gci_` modifier holds only under a condition, such as in one species.
            (Section::Term(Some(id)), tag) if !modifiers.contains("gci_") => {
                if let Some(term) = self.terms.get_mut(id) {
                    term.read_tag(tag, value, with_regulates)?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Term {
    fn read_tag(&mut self, tag: &str, value: String, with_regulates: bool) -> Result<()> {
        match tag {
            "name" => self.name = Some(value),
            "alt_id" => self.alternative_ids.push(term_id(&value)?.to_owned()),
            "is_obsolete" => self.is_obsolete = value.eq_ignore_ascii_case("true"),
            "is_a" => self.parents.push(term_id(&value)?.to_owned()),
            "relationship" => {
                let mut words = value.split_whitespace();
                let relation = words.next().unwrap_or("").trim_start_matches("OBO_REL:");
                if PART_OF.contains(&relation) || with_regulates && REGULATES.contains(&relation) {
                    self.parents.push(term_id(words.next().unwrap_or(""))?.to_owned());
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// Splits `value {modifiers} ! comment` into the unescaped value and what follows it.
fn split_value(text: &str) -> (String, &str) {
    let (mut value, mut after_space) = (String::new(), true);
    let mut characters = text.char_indices();
    while let Some((at, character)) = characters.next() {
        match character {
            '\\' => value.push(match characters.next().map_or('\\', |(_, escaped)| escaped) {
                'n' => '\n',
                't' => '\t',
                'W' => ' ',
                other => other,
            }),
            '!' if after_space => break,
            // Chemical names have braces too, but no `=` after a single word in them.
            '{' if after_space && opens_modifiers(&text[at + 1..]) => {
                return (value.trim().to_owned(), &text[at..]);
            }
            _ => value.push(character),
        }
        after_space = character.is_whitespace();
    }
    (value.trim().to_owned(), "")
}

fn opens_modifiers(text: &str) -> bool {
    text.split_once('=').is_some_and(|(name, _)| !name.trim().contains([' ', '}']))
}

/// `text`, if it has the form `2026-01-23`.
fn date(text: &str) -> Option<String> {
    let fits = |(byte, pattern): (u8, u8)| {
        if pattern == b'0' { byte.is_ascii_digit() } else { byte == pattern }
    };
    (text.len() == 10 && text.bytes().zip(*b"0000-00-00").all(fits)).then(|| text.to_owned())
}

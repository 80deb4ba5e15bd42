//! The correspondence format: `/from/path<TAB>/to/path[<TAB>score]`, one a line.
//!
//! No XML name holds a space, a comma, a semicolon or a quote, so whichever of them a spreadsheet
//! or an editor put between the fields can be read without a guess.

use std::fmt::{self, Display};
use std::path::Path;

use foldhash::HashMap;

use super::{NodeId, Schema};
use crate::error::Place;
use crate::{Error, Result, xml};

/// A title and a row of column names, with room to spare.
const MAX_HEADING_LINES: usize = 3;

/// Scored pairs of a path in one schema and a path in another. `Display` prints the file format.
///
/// ```
/// let pairs = pleach::Correspondences::parse("from,to,score\n/po/@no,/order/id,0.8\n")?;
/// assert_eq!(pairs.iter().collect::<Vec<_>>(), [("/po/@no", "/order/id", 0.8)]);
/// assert_eq!(pairs.to_string(), "/po/@no\t/order/id\t0.8\n");
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Correspondences {
    pub(crate) all: Vec<Correspondence>,
}

#[derive(Clone, Debug)]
pub(crate) struct Correspondence {
    pub from: String,
    pub to: String,
    /// From 0 to 1, and 1 if the line gives none.
    pub score: f64,
    /// Its line, if it was read from one.
    pub place: Option<Place>,
}

/// A correspondence whose paths have been found in the two schemas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Pair {
    pub from: NodeId,
    pub to: NodeId,
    pub score: f64,
}

impl Correspondence {
    /// Gives `error` this correspondence's line.
    pub fn locate(&self, error: Error) -> Error {
        self.place.iter().cloned().fold(error, Error::at)
    }

    pub fn resolve(&self, from: &Schema, to: &Schema) -> Result<Pair> {
        let found = from.find(&self.from).and_then(|source| Ok((source, to.find(&self.to)?)));
        let (from, to) = found.map_err(|error| {
            let is_reversed = from.find(&self.to).is_ok() && to.find(&self.from).is_ok();
            let advice = "the two schemas, or the two columns, are the wrong way round";
            self.locate(if is_reversed { error.help(advice) } else { error })
        })?;
        Ok(Pair { from, to, score: self.score })
    }
}

impl Correspondences {
    /// Reads a file, or standard input for `-`.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse_named(&xml::read_text(path)?, &path.display().to_string())
    }

    /// Like [`Self::load`], where no pairs at all can only mean that an earlier step failed.
    pub(crate) fn load_some(path: &Path) -> Result<Self> {
        let pairs = Some(Self::load(path)?).filter(|pairs| !pairs.all.is_empty());
        pairs.ok_or_else(|| Error::input(format!("{} has no pairs", path.display())))
    }

    /// Reads the text of a file. Blank lines, `#` comments and a header row are passed over.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_named(text, "pairs")
    }

    pub(crate) fn parse_named(text: &str, file: &str) -> Result<Self> {
        let mut all: Vec<Correspondence> = Vec::new();
        let mut positions = HashMap::default();
        let mut headings = Vec::new();
        for (index, line) in text.lines().enumerate() {
            let place = Place { line: index + 1, ..Place::in_text(file, line, 0) };
            // After a pair only `# ` starts a comment, so that a spreadsheet's `#N/A` is an error.
            let content = line.split("# ").next().unwrap_or("").trim_matches(is_separator);
            if content.is_empty() || content.starts_with('#') {
                continue;
            }
            let fault = match parse_line(content) {
                Ok((from, to, score)) => {
                    let position = *positions.entry((from, to)).or_insert(all.len());
                    let (from, to) = (from.to_owned(), to.to_owned());
                    match all.get(position) {
                        None => all.push(Correspondence { from, to, score, place: Some(place) }),
                        Some(earlier) if earlier.score == score => {}
                        Some(earlier) => return Err(scored_twice(earlier).at(place)),
                    }
                    continue;
                }
                Err(fault) => fault.at(place.clone()),
            };
            if !all.is_empty() || headings.len() == MAX_HEADING_LINES || !is_heading(content) {
                return Err(fault);
            }
            if names_target_first(content) {
                return Err(Error::input("the header puts the target before the source")
                    .at(place)
                    .help("swap the first two columns"));
            }
            headings.push(fault);
        }
        match headings.into_iter().next() {
            Some(fault) if all.is_empty() => Err(fault),
            _ => Ok(Self { all }),
        }
    }

    /// Each pair's two paths and its score.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str, f64)> {
        self.all.iter().map(|pair| (pair.from.as_str(), pair.to.as_str(), pair.score))
    }

    /// The root elements that the first pair names.
    pub(crate) fn roots(&self) -> Option<(&str, &str)> {
        let first = self.all.first()?;
        first.from.split('/').nth(1).zip(first.to.split('/').nth(1))
    }

    /// Finds every path in its schema. The pairs keep their order.
    pub(crate) fn resolve(&self, from: &Schema, to: &Schema) -> Result<Vec<Pair>> {
        self.all.iter().map(|pair| pair.resolve(from, to)).collect()
    }

    /// Spells every path as its schema does, so that equal nodes have equal paths.
    pub(crate) fn standardize(&mut self, from: &Schema, to: &Schema) -> Result<()> {
        self.all.iter_mut().try_for_each(|pair| {
            let found = pair.resolve(from, to)?;
            (pair.from, pair.to) = (from.path(found.from), to.path(found.to));
            Ok(())
        })
    }

    pub(crate) fn from_pairs(pairs: &[Pair], from: &Schema, to: &Schema) -> Self {
        let spell = |pair: &Pair| Correspondence {
            from: from.path(pair.from),
            to: to.path(pair.to),
            score: pair.score,
            place: None,
        };
        Self { all: pairs.iter().map(spell).collect() }
    }
}

impl Display for Correspondences {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|(from, to, score)| writeln!(f, "{from}\t{to}\t{score}"))
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;|\"'“”‘’\u{FEFF}\u{200B}\u{1A}".contains(c)
}

/// The first field, and what follows its separators.
fn split_field(text: &str) -> (&str, &str) {
    let (field, rest) = text.split_once(is_separator).unwrap_or((text, ""));
    (field, rest.trim_start_matches(is_separator))
}

/// Whether a line is not even an attempt at a pair: it has at most the slashes of a date.
fn is_heading(line: &str) -> bool {
    let starts_name = |rest: &str| rest.starts_with(|c: char| c.is_alphabetic() || c == '@');
    !line.split(['/', '\\']).skip(1).any(starts_name)
}

fn names_target_first(header: &str) -> bool {
    let first = header.split(|c: char| !c.is_alphabetic()).next().unwrap_or("").to_lowercase();
    ["to", "target"].contains(&first.as_str())
}

fn scored_twice(earlier: &Correspondence) -> Error {
    let line = earlier.place.as_ref().map_or(0, |place| place.line);
    Error::input(format!("line {line} gives this pair another score, {}", earlier.score))
}

fn parse_line(line: &str) -> Result<(&str, &str, f64)> {
    let (from, rest) = split_field(line);
    let (to, score) = split_field(rest);
    Ok((parse_path(from)?, parse_path(to)?, parse_score(score)?))
}

/// `('/' Name)+ ('/@' Name)?`
fn parse_path(field: &str) -> Result<&str> {
    let path = field.strip_suffix('/').unwrap_or(field);
    let (elements, attribute) = path.split_once("/@").map_or((path, None), |(e, a)| (e, Some(a)));
    let steps = elements.strip_prefix('/').map(|steps| steps.split('/').chain(attribute));
    if steps.is_some_and(|mut steps| steps.all(xml::is_name)) {
        return Ok(path);
    }
    let error = match field.chars().take(100).collect::<String>().as_str() {
        "" => Error::input("the second path is missing"),
        field => Error::input(format!("`{field}` is not a path of names from the root")),
    };
    Err(error.help("write /from/path, a tab, /to/path or /to/@attribute, and perhaps a score"))
}

fn parse_score(field: &str) -> Result<f64> {
    let (number, whole) = field.strip_suffix('%').map_or((field, 1.0), |n| (n.trim_end(), 100.0));
    let score = number.replacen(',', ".", 1).parse::<f64>().map(|number| number / whole);
    match score {
        _ if field.is_empty() => Ok(1.0),
        Ok(score) if (0.0..=1.0).contains(&score) => Ok(score.abs()),
        _ => Err(Error::input(format!("the score `{field}` is not a number from 0 to 1"))),
    }
}

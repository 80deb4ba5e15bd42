//! Mappings as lines of JSON: `{"score":1.5,"probability":0.3,"pairs":[["/from","/to"],…]}`.

use std::fmt::{self, Display};

use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::PossibleMappings;
use super::possible::Possible;
use super::rank::{self, Change, PairId};
use crate::error::Place;
use crate::schema::Correspondence;
use crate::{Error, Result};

/// How far above 1 the sum of probabilities may be, for having been rounded.
const ROUNDING: f64 = 0.005;

#[derive(Deserialize, Serialize)]
struct Line<Text> {
    #[serde(default)]
    score: f64,
    probability: f64,
    pairs: Vec<(Text, Text)>,
}

impl Display for PossibleMappings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.all.iter().try_for_each(|mapping| {
            let pairs = self.pairs_of(mapping).map(|pair| (&pair.from, &pair.to)).collect();
            let line = Line { score: mapping.score, probability: mapping.probability, pairs };
            writeln!(f, "{}", serde_json::to_string(&line).map_err(|_| fmt::Error)?)
        })
    }
}

impl PossibleMappings {
    /// Reads what `Display` prints, in any order and layout. The score may be left out.
    pub(crate) fn parse(text: &str, file: &str) -> Result<Self> {
        let mut mappings = Self::default();
        let (mut numbers, mut total) = (HashMap::default(), 0.0);
        let mut lines = serde_json::Deserializer::from_str(text).into_iter::<Line<String>>();
        let (mut counted, mut place) = (0, Place::in_text(file, "", 0));
        loop {
            let start = text.len() - text[lines.byte_offset()..].trim_start().len();
            place.line += text[counted..start].matches('\n').count();
            counted = start;
            let Some(line) = lines.next() else { break };
            let line = line.map_err(|cause| malformed(&cause, file))?;
            total += line.probability;
            check(&line, total)
                .and_then(|()| rank::check_count(mappings.all.len() + 1))
                .map_err(|error| error.at(place.clone()))?;
            let number = |pair| {
                *numbers.entry(pair).or_insert_with_key(|(from, to): &(String, String)| {
                    let (from, to, place) = (from.clone(), to.clone(), Some(place.clone()));
                    mappings.pairs.all.push(Correspondence { from, to, score: 1.0, place });
                    mappings.pairs.all.len() - 1
                })
            };
            let pairs: Vec<PairId> = line.pairs.into_iter().map(number).collect();
            if mappings.all.is_empty() {
                mappings.base.clone_from(&pairs);
            }
            let change = Change::between(&mappings.base, &pairs, 0);
            mappings.all.push(Possible {
                score: line.score,
                probability: line.probability,
                change,
            });
        }
        if total == 0.0 {
            return Err(Error::input(format!("{file} has no mapping with a probability above 0")));
        }
        mappings.all.iter_mut().for_each(|mapping| mapping.probability /= total.max(1.0));
        mappings.all.sort_by(|a, b| b.probability.total_cmp(&a.probability));
        Ok(mappings)
    }
}

fn malformed(cause: &serde_json::Error, file: &str) -> Error {
    let (line, column, message) = (cause.line(), cause.column().max(1), cause.to_string());
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    Error::input(format!("this is not a mapping: {message}"))
        .at(Place { line, column, ..Place::in_text(file, "", 0) })
        .help(r#"write {"probability":0.5,"pairs":[["/from","/to"]]} on each line"#)
}

fn check(line: &Line<String>, total: f64) -> Result<()> {
    if !(0.0..=1.0).contains(&line.probability) {
        return Err(Error::input(format!(
            "the probability {} is not from 0 to 1",
            line.probability
        )));
    }
    if total > 1.0 + ROUNDING {
        return Err(Error::input("with this mapping the probabilities add up to more than 1"));
    }
    let mut seen = HashSet::default();
    let mut paths = line.pairs.iter().flat_map(|(from, to)| [(from, false), (to, true)]);
    match paths.find(|&path| !seen.insert(path)) {
        Some((path, _)) => Err(Error::input(format!("{path} is in two pairs of one mapping"))),
        None => Ok(()),
    }
}

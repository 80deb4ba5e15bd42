//! Reads annotations in the GO Annotation File format, versions 1.0 to 2.2.
//!
//! Of a line's tab-separated columns, these are used:
//!
//! ```text
//! 1 database   2 id     3 symbol   4 qualifiers   5 term       10 name
//! UniProtKB    O14733   MAP2K7     NOT|enables    GO:0005634   Dual specificity … kinase 7
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use super::lines::{for_each_line, term_id};
use crate::{Error, Result};

/// Version 2 has two more, which are optional and whose tabs editors strip.
const COLUMNS: usize = 15;

#[derive(Default)]
pub struct Annotations {
    pub proteins: BTreeMap<String, Protein>,
    /// How many lines say that a protein does *not* have a function.
    pub negated: u64,
}

pub struct Protein {
    pub name: String,
    pub source: String,
    pub terms: BTreeSet<Box<str>>,
}

impl Annotations {
    pub fn read(paths: &[PathBuf]) -> Result<Self> {
        let mut annotations = Self::default();
        for path in paths {
            let mut is_empty = true;
            for_each_line(path, |line| {
                is_empty = false;
                annotations.read_line(line)
            })?;
            // More likely a failed download than a wish to delete every annotation.
            if is_empty {
                return Err(Error::input(format!("{} holds no annotation", path.display())));
            }
        }
        Ok(annotations)
    }

    fn read_line(&mut self, line: &str) -> Result<()> {
        let columns: Vec<_> = line.split('\t').collect();
        if columns.len() < COLUMNS {
            let found = columns.len();
            return Err(Error::input(format!(
                "a GAF line has {COLUMNS} or 17 columns separated by tabs, but this has {found}"
            )));
        }
        let [source, id, symbol, qualifiers, term, name] =
            [0, 1, 2, 3, 4, 9].map(|column| unquote(columns[column]));
        let term = term_id(&term).map_err(|error| error.note("in column 5"))?;
        if source.is_empty() || id.is_empty() {
            return Err(Error::input("columns 1 and 2 must name a database and an id in it"));
        }
        if qualifiers.split('|').any(|qualifier| qualifier.trim().eq_ignore_ascii_case("NOT")) {
            self.negated += 1;
            return Ok(());
        }
        // Two databases can use one id for different things.
        let taken = self.proteins.get(&id).is_some_and(|other| other.source != source);
        let id = if taken { format!("{source}:{id}") } else { id };
        let name = if name.is_empty() { symbol } else { name };
        let protein = self.proteins.entry(id).or_insert(Protein { name, source, terms: [].into() });
        protein.terms.insert(term.into());
        Ok(())
    }
}

/// Spreadsheets put quotes around a field that has a comma or a quote.
fn unquote(field: &str) -> String {
    let field = field.trim();
    match field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(inner) => inner.replace("\"\"", "\""),
        None => field.to_owned(),
    }
}

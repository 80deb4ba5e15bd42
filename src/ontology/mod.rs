//! Fills the five Gene Ontology tables, from release files or from the data in the binary.
//!
//! ```text
//! go.obo ──▶ primary_terms, terms, ancestors ─┐
//!                 │ live ids and alt_ids      ├─▶ only the rows that differ, in one transaction
//! *.gaf ─────────▶┴▶ main, protein2go ────────┘
//! ```

mod gaf;
mod lines;
mod obo;
mod tables;

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::io::Read;
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;
use indicatif::HumanCount;

pub use self::gaf::Annotations;
pub use self::obo::Ontology;
use self::tables::{Import, Table, TableSummary, push_row};
use crate::{Database, Error, Result};

macro_rules! bundled {
    ($name:literal) => {
        include_bytes!(concat!("../../fixtures/go/", $name, ".tsv.gz")).as_slice()
    };
}

/// What an import wrote, and what it left out.
#[derive(Debug)]
pub struct Summary {
    tables: Vec<TableSummary>,
    left_out: Vec<(u64, &'static str)>,
}

/// Makes the tables equal to the bundled release, whatever they held.
pub fn import_bundled(database: &Database, with_regulates: bool) -> Result<Summary> {
    let edges = [bundled!("ancestors"), bundled!("ancestors_regulates")];
    let mut import = Import::begin(database)?;
    for (table, files) in [
        (Table::PRIMARY_TERMS, &[bundled!("primary_terms")][..]),
        (Table::TERMS, &[bundled!("terms")]),
        (Table::ANCESTORS, if with_regulates { &edges } else { &edges[..1] }),
        (Table::MAIN, &[bundled!("main")]),
        (Table::PROTEIN2GO, &[bundled!("protein2go")]),
    ] {
        let mut rows = String::new();
        for file in files {
            let mut text = String::new();
            GzDecoder::new(*file).read_to_string(&mut text)?;
            rows.push_str(text.split_once('\n').map_or("", |(_header, rows)| rows));
        }
        import.replace(table, &rows)?;
    }
    Ok(Summary { tables: import.commit()?, left_out: Vec::new() })
}

/// Makes the term tables equal to `obo`, and the protein tables to all of `gafs` together. The
/// tables for which there is no file stay as they are.
pub fn import_files(
    database: &Database,
    obo: Option<&Path>,
    gafs: &[PathBuf],
    with_regulates: bool,
) -> Result<Summary> {
    let ontology = obo.map(|path| Ontology::read(path, with_regulates)).transpose()?;
    let annotations = (!gafs.is_empty()).then(|| Annotations::read(gafs)).transpose()?;
    let mut import = Import::begin(database)?;
    let stored = import.stored_terms()?;
    let mut left_out = Vec::new();
    if let Some(ontology) = &ontology {
        let today = import.today()?;
        let release = ontology.release.as_deref().unwrap_or(&today);
        let date = |id: &str, name: &str| match stored.get(id) {
            Some((stored_name, updated)) if stored_name == name => updated.as_str(),
            _ => release,
        };
        let dangling = write_terms(&mut import, ontology, date)?;
        left_out.push((ontology.obsolete, "obsolete terms"));
        left_out.push((dangling, "edges to terms that are obsolete or not in the file"));
    }
    if let Some(annotations) = &annotations {
        let unknown = write_proteins(&mut import, annotations, |id| match &ontology {
            Some(ontology) => ontology.resolve(id),
            None => stored.get_key_value(id).map(|(id, _)| id.as_str()),
        })?;
        left_out.push((annotations.negated, "annotations with NOT"));
        left_out.push((unknown, "annotations to terms that are obsolete or unknown"));
    }
    Ok(Summary { tables: import.commit()?, left_out })
}

/// Returns how many edges lead nowhere.
fn write_terms<'a>(
    import: &mut Import,
    ontology: &Ontology,
    date: impl Fn(&str, &str) -> &'a str,
) -> Result<u64> {
    let [mut roots, mut terms, mut edges] = [const { String::new() }; 3];
    let mut dangling = 0;
    for (id, term) in &ontology.terms {
        let mut parents: Vec<_> =
            term.parents.iter().filter_map(|it| ontology.resolve(it)).collect();
        dangling += (term.parents.len() - parents.len()) as u64;
        parents.sort_unstable();
        parents.dedup();
        let name = term.name.as_ref().unwrap_or(id);
        push_row(
            if parents.is_empty() { &mut roots } else { &mut terms },
            &[id, name, date(id, name)],
        );
        parents.into_iter().for_each(|parent| push_row(&mut edges, &[parent, id]));
    }
    import.replace(Table::PRIMARY_TERMS, &roots)?;
    import.replace(Table::TERMS, &terms)?;
    import.replace(Table::ANCESTORS, &edges)?;
    Ok(dangling)
}

/// Returns how many annotations name no live term.
fn write_proteins<'a>(
    import: &mut Import,
    annotations: &Annotations,
    resolve: impl Fn(&str) -> Option<&'a str>,
) -> Result<u64> {
    let [mut proteins, mut links] = [const { String::new() }; 2];
    let mut unknown = 0;
    for (id, protein) in &annotations.proteins {
        let mut terms: Vec<_> = protein.terms.iter().filter_map(|it| resolve(it)).collect();
        unknown += (protein.terms.len() - terms.len()) as u64;
        terms.sort_unstable();
        terms.dedup();
        push_row(&mut proteins, &[id, &protein.name, &protein.source]);
        terms.into_iter().for_each(|term| push_row(&mut links, &[id, term]));
    }
    if links.is_empty() && unknown > 0 {
        return Err(Error::input("none of the annotations names a known term")
            .help("give the ontology that they belong to with --obo"));
    }
    import.replace(Table::MAIN, &proteins)?;
    import.replace(Table::PROTEIN2GO, &links)?;
    Ok(unknown)
}

/// The terms in the database: for each id, its name and `updated`.
type StoredTerms = HashMap<String, (String, String)>;

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tables = self.tables.iter().map(TableSummary::to_string);
        let left_out = self.left_out.iter().filter(|(count, _)| *count > 0);
        let left_out =
            left_out.map(|&(count, what)| format!("left out: {} {what}", HumanCount(count)));
        f.write_str(&tables.chain(left_out).collect::<Vec<_>>().join("\n"))
    }
}

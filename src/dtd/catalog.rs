//! Looks external identifiers up in OASIS XML catalogs.
//!
//! Within one catalog the first of these that matches decides, and of several entries of a kind the
//! one with the longest match:
//!
//! ```text
//! system   rewriteSystem   systemSuffix   delegateSystem   public   delegatePublic   nextCatalog
//! ```

use std::cmp::Reverse;
use std::path::{Component, Path, PathBuf};

use foldhash::{HashMap, HashSet};

use super::access::{folder_of, local_path};
use crate::xml::{Decoder, Event, ExternalId, NoDtd, Reader, split_name};
use crate::{Error, Result};

const SYSTEM_CATALOG: &str = "/etc/xml/catalog";

pub(super) struct Catalogs {
    chosen: Vec<PathBuf>,
    /// Stands in for `XML_CATALOG_FILES`, but only for files that are not found otherwise.
    fallback: Option<PathBuf>,
    loaded: HashMap<PathBuf, Vec<Entry>>,
}

struct Entry {
    kind: Kind,
    key: String,
    target: PathBuf,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    System,
    RewriteSystem,
    SystemSuffix,
    DelegateSystem,
    Public,
    DelegatePublic,
    Next,
}

/// Each entry's element, and the attributes that hold its key and its target.
const ENTRIES: [(Kind, &str, &str, &str); 7] = [
    (Kind::System, "system", "systemId", "uri"),
    (Kind::RewriteSystem, "rewriteSystem", "systemIdStartString", "rewritePrefix"),
    (Kind::SystemSuffix, "systemSuffix", "systemIdSuffix", "uri"),
    (Kind::DelegateSystem, "delegateSystem", "systemIdStartString", "catalog"),
    (Kind::Public, "public", "publicId", "uri"),
    (Kind::DelegatePublic, "delegatePublic", "publicIdStartString", "catalog"),
    (Kind::Next, "nextCatalog", "", "catalog"),
];

impl Catalogs {
    pub fn new(given: &[PathBuf]) -> Self {
        let listed = std::env::var("XML_CATALOG_FILES").ok();
        let uris = listed.iter().flat_map(|list| list.split_whitespace());
        let paths = uris.filter_map(|uri| local_path(uri, Path::new("")));
        Self {
            chosen: given.iter().cloned().chain(paths).collect(),
            fallback: listed.is_none().then(|| SYSTEM_CATALOG.into()),
            loaded: HashMap::default(),
        }
    }

    pub fn resolve(&mut self, id: &ExternalId, use_fallback: bool) -> Result<Option<PathBuf>> {
        let fallback = self.fallback.iter().filter(|_| use_fallback);
        let mut pending: Vec<_> = self.chosen.iter().chain(fallback).rev().cloned().collect();
        let mut seen = HashSet::default();
        while let Some(path) = pending.pop() {
            // The standard has a missing catalog ignored.
            let Ok(path) = path.canonicalize() else { continue };
            if !seen.insert(path.clone()) {
                continue;
            }
            if !self.loaded.contains_key(&path) {
                self.loaded.insert(path.clone(), read_catalog(&path)?);
            }
            let mut found: Vec<_> = self.loaded[&path].iter().filter(|e| e.matches(id)).collect();
            found.sort_by_key(|entry| (entry.kind, Reverse(entry.key.len())));
            match found.first() {
                Some(entry) if entry.kind == Kind::RewriteSystem => {
                    let mut path = entry.target.clone().into_os_string();
                    path.push(&id.system[entry.key.len()..]);
                    return Ok(Some(path.into()));
                }
                Some(entry) if !entry.is_catalog() => return Ok(Some(entry.target.clone())),
                _ => pending.extend(
                    found.iter().rev().filter(|e| e.is_catalog()).map(|e| e.target.clone()),
                ),
            }
        }
        Ok(None)
    }
}

impl Entry {
    fn is_catalog(&self) -> bool {
        matches!(self.kind, Kind::DelegateSystem | Kind::DelegatePublic | Kind::Next)
    }

    fn matches(&self, id: &ExternalId) -> bool {
        let (system, public, key) = (id.system.as_str(), id.public.as_deref(), self.key.as_str());
        // What a catalog finds may be read, so a document must not climb out of the rewritten folder.
        let stays_below = |rest| Path::new(rest).components().all(|c| c != Component::ParentDir);
        match self.kind {
            Kind::System => system == key,
            Kind::RewriteSystem => system.strip_prefix(key).is_some_and(stays_below),
            Kind::SystemSuffix => system.ends_with(key),
            Kind::DelegateSystem => system.starts_with(key),
            Kind::Public => public == Some(key),
            Kind::DelegatePublic => public.is_some_and(|public| public.starts_with(key)),
            Kind::Next => true,
        }
    }
}

fn read_catalog(path: &Path) -> Result<Vec<Entry>> {
    let mut reader = Reader::new(Decoder::open(path)?, NoDtd);
    // For each open element: its base folder unless that is remote, and whether `public` applies.
    let mut settings = vec![(Some(folder_of(path)), true)];
    let mut entries = Vec::new();
    while reader.advance()? {
        let Event::Start(tag) = reader.event() else { continue };
        let element = split_name(tag.name).1;
        if reader.depth() == 1 && element != "catalog" {
            return Err(reader.at_event(Error::input("the root of an XML catalog is <catalog>")));
        }
        settings.truncate(reader.depth());
        let (mut folder, mut prefer_public) = settings[reader.depth() - 1].clone();
        if let Some(base) = tag.attribute("xml:base") {
            let base = base.rfind('/').map_or("", |slash| &base[..=slash]);
            folder = folder.and_then(|folder| local_path(base, &folder));
        }
        prefer_public = tag.attribute("prefer").map_or(prefer_public, |prefer| prefer == "public");
        if let Some(&(kind, _, key, target)) = ENTRIES.iter().find(|entry| entry.1 == element) {
            let required = |name| {
                let missing = || Error::input(format!("<{element}> needs the attribute `{name}`"));
                tag.attribute(name).ok_or_else(|| reader.at_event(missing()))
            };
            let key = if kind == Kind::Next { "" } else { required(key)? };
            let key = key.split_whitespace().collect::<Vec<_>>().join(" ");
            let target = required(target)?;
            let target = folder.as_ref().and_then(|folder| local_path(target, folder));
            if prefer_public || !matches!(kind, Kind::Public | Kind::DelegatePublic) {
                entries.extend(target.map(|target| Entry { kind, key, target }));
            }
        }
        settings.push((folder, prefer_public));
    }
    Ok(entries)
}

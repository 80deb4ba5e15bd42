//! Reads an XSD with all that it includes and imports. A file that is missing is a warning.

use std::path::{Path, PathBuf};

use foldhash::HashSet;

use super::NAMESPACES;
use crate::dtd::{Access, Files};
use crate::schema::markup::Tag;
use crate::xml::ExternalId;
use crate::{Error, Result};

pub(super) struct File {
    pub root: Tag,
    /// Its target namespace, or if it has none, that of the file which includes it.
    pub namespace: String,
    path: PathBuf,
}

#[derive(Default)]
pub(super) struct Loaded {
    /// The chosen file first, and any file before those that it redefines.
    pub files: Vec<File>,
    /// The namespaces in which a name may lack its definition.
    pub incomplete: HashSet<String>,
    pub warnings: Vec<Error>,
}

pub(super) fn load(root: Tag, path: &Path, access: &Access) -> Result<Loaded> {
    let mut readable = Files::new(access);
    readable.allow_beside(path);
    let namespace = root.get("targetNamespace").unwrap_or("").to_owned();
    let mut seen = HashSet::from_iter([(real(path), namespace.clone())]);
    let mut loaded = Loaded::default();
    loaded.files.push(File { root, namespace, path: path.to_owned() });
    let mut unlocated = Vec::new();
    let mut next = 0;
    while let Some(file) = loaded.files.get(next) {
        let mut found = Vec::new();
        for tag in &file.root.children {
            let namespace = match tag.name.as_str() {
                "import" => tag.get("namespace").unwrap_or(""),
                "include" | "redefine" | "override" => &file.namespace,
                _ => continue,
            };
            let folder = file.path.parent().unwrap_or(Path::new("")).to_owned();
            let location = tag.get("schemaLocation");
            let system = location.unwrap_or(namespace).replace('\\', "/");
            let id = ExternalId { public: None, system, folder };
            match readable.locate_schema(&id, "xsd") {
                Ok(path) if seen.insert((real(&path), namespace.to_owned())) => {
                    found.push(read(path, namespace, tag, access)?);
                }
                Ok(_) => {}
                Err(cause) => {
                    let message = format!("the {} of `{}` is left out", tag.name, id.system);
                    let warning = tag.error(message).note(cause.message());
                    unlocated.push((namespace.to_owned(), tag.name == "import", warning));
                }
            }
        }
        loaded.files.extend(found);
        next += 1;
    }
    for (namespace, is_import, warning) in unlocated {
        let is_read = loaded.files.iter().any(|file| file.namespace == namespace);
        let is_first = loaded.incomplete.insert(namespace);
        if !is_import || (is_first && !is_read) {
            loaded.warnings.push(warning);
        }
    }
    Ok(loaded)
}

fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn read(path: PathBuf, expected: &str, reference: &Tag, access: &Access) -> Result<File> {
    let root = Tag::read(&path, access)?;
    if root.name != "schema" || !NAMESPACES.contains(&root.namespace.as_str()) {
        return Err(reference.error(format!("{} is not an XML Schema", path.display())));
    }
    let namespace = root.get("targetNamespace").unwrap_or(expected).to_owned();
    Ok(File { root, namespace, path })
}

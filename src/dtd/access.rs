//! Decides which file an external identifier means, and whether it may be read.
//!
//! Nothing is fetched from the network. A document or DTD may read from these folders and below:
//!
//! ```text
//! the document's      the DTD's      those of files found through a catalog      --allow-path
//! ```
//!
//! Links are followed before the check, and only `--allow-path` opens hidden files and folders.

use std::path::{Path, PathBuf};

use super::catalog::Catalogs;
use crate::xml::ExternalId;
use crate::{Error, Result};

/// What the user allows documents and DTDs to refer to.
#[derive(Clone, Debug, Default)]
pub struct Access {
    catalogs: Vec<PathBuf>,
    allowed: Vec<PathBuf>,
}

impl Access {
    /// Adds `catalogs` to those of `XML_CATALOG_FILES`, and allows the files under `allowed`.
    pub fn new(catalogs: &[PathBuf], allowed: &[PathBuf]) -> Result<Self> {
        let resolve = |paths: &[PathBuf]| paths.iter().map(|p| real_path(p)).collect::<Result<_>>();
        Ok(Self { catalogs: resolve(catalogs)?, allowed: resolve(allowed)? })
    }
}

/// The files that one document or DTD has come to be allowed.
pub struct Files {
    /// Absent if no file at all may be read.
    catalogs: Option<Catalogs>,
    allowed: Vec<PathBuf>,
    folders: Vec<PathBuf>,
}

impl Files {
    pub fn new(access: &Access) -> Self {
        Self {
            catalogs: Some(Catalogs::new(&access.catalogs)),
            allowed: access.allowed.clone(),
            folders: Vec::new(),
        }
    }

    pub fn beside(document: &Path, access: &Access) -> Self {
        let mut files = Self::new(access);
        files.allow_beside(document);
        files
    }

    pub fn none() -> Self {
        Self { catalogs: None, allowed: Vec::new(), folders: Vec::new() }
    }

    /// Allows the folder of a file that the user chose.
    pub fn allow_beside(&mut self, file: &Path) {
        self.folders.extend(real_path(&Path::new(".").join(folder_of(file))));
    }

    /// The file of a DOCTYPE's DTD or an imported XSD. It may lie anywhere if it has that `ending`.
    pub fn locate_schema(&mut self, id: &ExternalId, ending: &str) -> Result<PathBuf> {
        let real = local_path(&id.system, &id.folder).and_then(|path| path.canonicalize().ok());
        if let Some(real) = real.filter(|real| real.is_file())
            && real.extension().is_some_and(|its| its.eq_ignore_ascii_case(ending))
        {
            self.allow_beside(&real);
        }
        self.locate(id)
    }

    /// The file of an external entity.
    pub fn locate(&mut self, id: &ExternalId) -> Result<PathBuf> {
        let Some(catalogs) = &mut self.catalogs else {
            return Err(Error::input(format!(
                "`{}` is not read for a document in memory",
                id.system
            )));
        };
        let local = local_path(&id.system, &id.folder);
        let exists = local.as_ref().is_some_and(|path| path.exists());
        let listed = catalogs.resolve(id, !exists)?;
        if let Some(listed) = &listed {
            self.allow_beside(&real_path(listed)?);
        }
        let path = listed.or(local).ok_or_else(|| {
            Error::input(format!("`{}` is not a local file, and Pleach fetches nothing", id.system))
                .help("download it, and map its address to the copy in a catalog (--catalog)")
        })?;
        let real = real_path(&path)?;
        if !self.allows(&real) {
            return Err(Error::input(format!("reading {} is not allowed", real.display()))
                .note("it is hidden, or outside the folders of the document and the DTD")
                .help("if you trust this input, allow the file or its folder with --allow-path"));
        }
        if !real.is_file() {
            return Err(Error::input(format!("{} is not a regular file", real.display())));
        }
        // A file called `-` is not standard input.
        Ok(if path == Path::new("-") { real } else { path })
    }

    fn allows(&self, real: &Path) -> bool {
        let visible =
            |below: &Path| below.iter().all(|part| !part.as_encoded_bytes().starts_with(b"."));
        self.allowed.iter().any(|allowed| real.starts_with(allowed))
            || self.folders.iter().any(|folder| {
                // Below the root of the file system lies everything, so it stands only for itself.
                let in_reach = folder.parent().is_some() || real.parent() == Some(folder);
                in_reach && real.strip_prefix(folder).is_ok_and(visible)
            })
    }
}

pub(super) fn folder_of(file: &Path) -> PathBuf {
    file.parent().map(Path::to_owned).unwrap_or_default()
}

fn real_path(path: &Path) -> Result<PathBuf> {
    path.canonicalize().map_err(|cause| Error::file("read", path, cause))
}

/// The path that a URI reference means from `folder`, or `None` if it is remote.
pub(super) fn local_path(uri: &str, folder: &Path) -> Option<PathBuf> {
    let is_scheme = |scheme: &str| {
        scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    let path = match uri.split_once(':') {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("file") => {
            match rest.strip_prefix("//").map(|rest| rest.trim_start_matches("localhost")) {
                Some(path) => path.starts_with('/').then_some(path)?,
                None => rest,
            }
        }
        Some((scheme, _)) if is_scheme(scheme) => return None,
        _ if uri.starts_with("//") => return None,
        _ => uri,
    };
    Some(folder.join(percent_decode(path)))
}

fn percent_decode(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = parts.next().unwrap_or("").as_bytes().to_vec();
    for part in parts {
        match part.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&part.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(part.as_bytes())),
        }
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.to_owned())
}

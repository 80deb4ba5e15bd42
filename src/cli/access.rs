//! The flags that say which files a document or DTD may refer to.

use std::path::PathBuf;

use crate::Result;
use crate::dtd::Access;

#[derive(clap::Args, Clone, Debug, Default)]
pub struct AccessArgs {
    /// An XML catalog that maps identifiers to local files, besides those in XML_CATALOG_FILES
    #[arg(long = "catalog", value_name = "FILE")]
    catalogs: Vec<PathBuf>,
    /// Let documents and DTDs read this file or folder, besides their own folders
    #[arg(long = "allow-path", value_name = "PATH")]
    allowed: Vec<PathBuf>,
}

impl AccessArgs {
    pub fn access(&self) -> Result<Access> {
        Access::new(&self.catalogs, &self.allowed)
    }
}

//! What clients have registered, in the file `server.redb` of the state folder. Format 1:
//!
//! ```text
//! meta            "format" → "1"
//! subscriptions   id → JSON
//! publishers      name → JSON
//! ```

use std::path::Path;

use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, ErrorKind, Result};

const FORMAT: &str = "1";

type Table = TableDefinition<'static, &'static str, &'static str>;
type Failure = Box<dyn std::error::Error>;

const META: Table = TableDefinition::new("meta");
pub const SUBSCRIPTIONS: Table = TableDefinition::new("subscriptions");
pub const PUBLISHERS: Table = TableDefinition::new("publishers");

/// The default has no file, and keeps nothing.
#[derive(Default)]
pub struct Store {
    database: Option<redb::Database>,
    file: String,
}

impl Store {
    pub fn open(folder: &Path) -> Result<Self> {
        let mut builder = std::fs::DirBuilder::new();
        (std::os::unix::fs::DirBuilderExt::mode(builder.recursive(true), 0o700).create(folder))
            .map_err(|cause| Error::file("use the state folder", folder, cause))?;
        let path = folder.join("server.redb");
        let mut store = Self { database: None, file: path.display().to_string() };
        let (database, format) = store.attempt(|| {
            if !path.exists() {
                // Under another name first, so that a full disk leaves no file that cannot be opened.
                let draft = tempfile::NamedTempFile::new_in(folder)?;
                drop(redb::Database::create(&draft)?);
                draft.persist_noclobber(&path)?;
            }
            let mut database =
                redb::Builder::new().set_cache_size(1 << 20).create(&path).map_err(|cause| {
                    match cause {
                        redb::DatabaseError::DatabaseAlreadyOpen => {
                            "another process is using it".into()
                        }
                        other => Failure::from(other),
                    }
                })?;
            database.check_integrity()?;
            let transaction = database.begin_write()?;
            let format =
                transaction.open_table(META)?.get("format")?.map(|it| it.value().to_owned());
            if format.is_none() {
                transaction.open_table(META)?.insert("format", FORMAT)?;
                transaction.open_table(SUBSCRIPTIONS)?;
                transaction.open_table(PUBLISHERS)?;
            }
            transaction.commit()?;
            Ok((database, format))
        })?;
        if let Some(format) = format.filter(|format| format != FORMAT) {
            let message =
                format!("{} has format {format}, and this Pleach reads only {FORMAT}", store.file);
            return Err(Error::new(ErrorKind::Io, message)
                .help("use the release that wrote it, or a later one"));
        }
        store.database = Some(database);
        Ok(store)
    }

    /// redb may panic on a damaged file.
    fn attempt<T>(&self, work: impl FnOnce() -> Result<T, Failure>) -> Result<T> {
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        (outcome.unwrap_or_else(|_| Err("it is damaged".into()))).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot use {}: {cause}", self.file))
        })
    }

    pub fn all<T: DeserializeOwned>(&self, table: Table) -> Result<Vec<T>> {
        let Some(database) = &self.database else { return Ok(Vec::new()) };
        self.attempt(|| {
            let table = database.begin_read()?.open_table(table)?;
            table.iter()?.map(|entry| Ok(serde_json::from_str(entry?.1.value())?)).collect()
        })
    }

    /// Sets or removes an entry, and returns when that is on the disk.
    pub fn set(&self, table: Table, key: &str, value: Option<&impl Serialize>) -> Result<()> {
        let Some(database) = &self.database else { return Ok(()) };
        self.attempt(|| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(table)?;
            match value {
                Some(value) => drop(table.insert(key, serde_json::to_string(value)?.as_str())?),
                None => drop(table.remove(key)?),
            }
            drop(table);
            Ok(transaction.commit()?)
        })
    }
}

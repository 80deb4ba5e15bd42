//! A state folder: the pool, the cursor and the journal of recent deltas, in one redb file.
//!
//! Each save is one transaction, and writes only the nodes that differ from the last one. Format 1:
//!
//! ```text
//! meta      "format" → "1", "header" → JSON, "layout" → JSON
//! nodes     id → kind (0 row, 1 list), rule, tuple length, tuple, 0 and children or 1 and chunk numbers
//! chunks    number → children               only for long lists, so that an edit rewrites one chunk
//! journal   version → JSON
//! ```
//!
//! Numbers are 32 bits, little-endian.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hashbrown::HashMap;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};
use serde::{Deserialize, Serialize};

use super::format::Delta;
use crate::monitor::Cursor;
use crate::view::Document;
use crate::view::pool::{Chunk, Edges, Kind, Node, NodeId, Table};
use crate::view::template::Layout;
use crate::{Error, ErrorKind, Result};

const FORMAT: &str = "1";
const FILE_NAME: &str = "state.redb";
/// How many delivered deltas the journal keeps, and how large one may be to be kept.
const JOURNAL_LENGTH: u64 = 1_000;
const LARGEST_KEPT_DELTA: usize = 1 << 20;
const CACHE_BYTES: usize = 16 << 20;

const META: TableDefinition<&str, &str> = TableDefinition::new("meta");
const NODES: TableDefinition<u32, &[u8]> = TableDefinition::new("nodes");
const CHUNKS: TableDefinition<u32, &[u8]> = TableDefinition::new("chunks");
const JOURNAL: TableDefinition<u64, &str> = TableDefinition::new("journal");

type Failure = Box<dyn std::error::Error>;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub epoch: String,
    /// The name under which the monitor keeps changes for this folder.
    pub consumer: String,
    /// 0 until the view has been computed.
    pub version: u64,
    /// The deltas after this version may not have reached anyone.
    pub delivered: u64,
    /// The state of the database that the nodes show, if changes can be followed from there.
    pub cursor: Option<Cursor>,
    /// Differs if the nodes were made by another grammar, or over another schema.
    pub fingerprint: String,
    /// For a follower, which has no consumer: how far it has read its stream.
    pub followed: String,
}

pub struct Store {
    folder: PathBuf,
    database: redb::Database,
    saved: Option<Document>,
    saved_header: Header,
    chunks: ChunkNumbers,
    /// After a failed save, memory is ahead of the disk for good.
    failure: Option<Error>,
    _lock: File,
}

/// The stored chunks of each long list.
#[derive(Default)]
struct ChunkNumbers {
    by_list: HashMap<NodeId, Vec<(Chunk, u32)>>,
    free: Vec<u32>,
    next: u32,
}

fn damaged(folder: &Path, cause: impl std::fmt::Display) -> Error {
    let error =
        Error::new(ErrorKind::Io, format!("the state in {} is damaged: {cause}", folder.display()));
    error.help("delete the folder and start again; the view is then computed in a new epoch, and replicas must fetch it anew")
}

/// Runs `read`, which may meet anything in a damaged file.
fn reading<T>(folder: &Path, read: impl FnOnce() -> Result<T, Failure>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(read)) {
        Ok(outcome) => outcome.map_err(|cause| damaged(folder, cause)),
        Err(_) => Err(damaged(folder, "its pages do not fit together")),
    }
}

impl Store {
    /// Opens `folder`, or creates it with the header `fresh`.
    pub fn open(folder: &Path, fresh: Header) -> Result<(Self, Header)> {
        let cannot = |cause| Error::file("use the state folder", folder, cause);
        // The pool holds the database's data.
        std::os::unix::fs::DirBuilderExt::mode(fs::DirBuilder::new().recursive(true), 0o700)
            .create(folder)
            .map_err(cannot)?;
        let lock = File::create(folder.join("lock")).map_err(cannot)?;
        lock.try_lock().map_err(|cause| match cause {
            fs::TryLockError::Error(cause) => cannot(cause),
            fs::TryLockError::WouldBlock => Error::new(
                ErrorKind::Io,
                format!("another process is using the state in {}", folder.display()),
            )
            .help("stop it, or give each watcher a folder of its own"),
        })?;
        let path = folder.join(FILE_NAME);
        if !path.exists() {
            create(&path, &fresh).map_err(|cause| {
                Error::new(ErrorKind::Io, format!("cannot create {}: {cause}", path.display()))
            })?;
        }
        File::options().read(true).write(true).open(&path).map_err(cannot)?;
        let (database, format, header) = reading(folder, || {
            let mut database = redb::Builder::new().set_cache_size(CACHE_BYTES).open(&path)?;
            database.check_integrity()?;
            let meta = database.begin_read()?.open_table(META)?;
            let entry = |name| -> Result<String, Failure> {
                Ok(meta.get(name)?.ok_or("an entry is missing")?.value().to_owned())
            };
            let (format, header) = (entry("format")?, entry("header"));
            Ok((database, format, header.ok()))
        })?;
        if format != FORMAT {
            let message = format!(
                "the state in {} has format {format}, and this Pleach reads only {FORMAT}",
                folder.display()
            );
            return Err(Error::new(ErrorKind::Io, message)
                .help("use the release that wrote it, or a later one"));
        }
        let header: Header = serde_json::from_str(&header.unwrap_or_default())
            .map_err(|cause| damaged(folder, cause))?;
        let (folder, saved_header) = (folder.to_owned(), header.clone());
        Ok((
            Self {
                folder,
                database,
                saved: None,
                saved_header,
                chunks: ChunkNumbers::default(),
                failure: None,
                _lock: lock,
            },
            header,
        ))
    }

    /// The stored version with the layout that made it.
    pub fn load(&mut self, header: &Header) -> Result<Option<Document>> {
        if header.version == 0 {
            return Ok(None);
        }
        let document = reading(&self.folder, || {
            let transaction = self.database.begin_read()?;
            let layout: Layout = serde_json::from_str(
                transaction
                    .open_table(META)?
                    .get("layout")?
                    .ok_or("the layout is missing")?
                    .value(),
            )?;
            let (chunks, mut nodes) = (transaction.open_table(CHUNKS)?, Table::default());
            for entry in transaction.open_table(NODES)?.iter()? {
                let (id, bytes) = entry?;
                let (mut node, numbers) = decode(bytes.value()).ok_or("a node cannot be read")?;
                let mut stored = Vec::new();
                for number in numbers {
                    stored.push((
                        words(chunks.get(number)?.ok_or("a chunk is missing")?.value())
                            .collect::<Chunk>(),
                        number,
                    ));
                    self.chunks.next = self.chunks.next.max(number + 1);
                }
                if !stored.is_empty() {
                    node.edges =
                        Edges::of_chunks(stored.iter().map(|(chunk, _)| chunk.clone()).collect());
                    self.chunks.by_list.insert(id.value(), stored);
                }
                *nodes.cell(id.value()) = Some(node);
            }
            let is_whole = |node: &Node| {
                node.rule() < layout.templates.len()
                    && node.children().all(|child| nodes.get(child).is_some())
            };
            if nodes.get(0).is_none() || !nodes.iter().all(|(_, node)| is_whole(node)) {
                return Err("a node is missing".into());
            }
            Ok(Document { layout: Arc::new(layout), nodes })
        })?;
        self.saved = Some(document.clone());
        Ok(Some(document))
    }

    /// The deltas that may not have been delivered.
    pub fn deltas_after(&self, header: &Header) -> Result<VecDeque<Delta>> {
        reading(&self.folder, || {
            let journal = self.database.begin_read()?.open_table(JOURNAL)?;
            let delta = |version| {
                Ok(Delta(serde_json::from_str(
                    journal.get(version)?.ok_or("a delta is missing")?.value(),
                )?))
            };
            (header.delivered + 1..=header.version).map(delta).collect()
        })
    }

    /// Stores all three at once, and returns when they are on the disk.
    pub fn save(
        &mut self,
        header: &Header,
        document: Option<&Document>,
        delta: Option<&Delta>,
    ) -> Result<()> {
        if self.failure.is_none() && *header != self.saved_header {
            let cause = self.write(header, document, delta).err();
            let message = cause.map(|cause| {
                format!("cannot write the state in {}: {cause}", self.folder.display())
            });
            self.failure = message.map(|it| {
                Error::new(ErrorKind::Io, it).help("make room and start again; nothing is lost")
            });
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn write(
        &mut self,
        header: &Header,
        document: Option<&Document>,
        delta: Option<&Delta>,
    ) -> Result<(), Failure> {
        let mut transaction = self.database.begin_write()?;
        // Otherwise damage to the last commit would look like a crash in it, and be undone in silence.
        transaction.set_two_phase_commit(true);
        transaction.open_table(META)?.insert("header", serde_json::to_string(header)?.as_str())?;
        if let Some(document) = document {
            self.write_nodes(&transaction, document)?;
        }
        let mut journal = transaction.open_table(JOURNAL)?;
        journal.retain_in(..=header.delivered.saturating_sub(JOURNAL_LENGTH), |_, _| false)?;
        journal.retain_in(self.saved_header.delivered..=header.delivered, |_, delta| {
            delta.len() <= LARGEST_KEPT_DELTA
        })?;
        let Header { epoch, version, .. } = &self.saved_header;
        if *epoch != header.epoch || version + u64::from(delta.is_some()) != header.version {
            // After a jump, the deltas so far lead nowhere.
            journal.retain(|_, _| false)?;
        }
        if let Some(delta) = delta {
            journal.insert(delta.version(), serde_json::to_string(&delta.0)?.as_str())?;
        }
        drop(journal);
        transaction.commit()?;
        self.saved = document.cloned().or(self.saved.take());
        self.saved_header = header.clone();
        Ok(())
    }

    fn write_nodes(
        &mut self,
        transaction: &redb::WriteTransaction,
        document: &Document,
    ) -> Result<(), Failure> {
        let (mut nodes, mut chunks) =
            (transaction.open_table(NODES)?, transaction.open_table(CHUNKS)?);
        if !self.saved.as_ref().is_some_and(|saved| Arc::ptr_eq(&saved.layout, &document.layout)) {
            transaction
                .open_table(META)?
                .insert("layout", serde_json::to_string(&*document.layout)?.as_str())?;
        }
        let old = self.saved.as_ref().map(|saved| saved.nodes.clone()).unwrap_or_default();
        for id in
            document.nodes.changed_since(&old).into_iter().chain(document.nodes.end()..old.end())
        {
            let node = match (old.get(id), document.nodes.get(id)) {
                (None, None) => continue,
                (Some(a), Some(b))
                    if Arc::ptr_eq(&a.tuple, &b.tuple) && a.edges.is_shared_with(&b.edges) =>
                {
                    continue;
                }
                (_, node) => node,
            };
            let numbers = self.chunks.write(&mut chunks, id, node.map(|node| &node.edges))?;
            match node {
                Some(node) => nodes.insert(id, encode(node, &numbers).as_slice())?,
                None => nodes.remove(id)?,
            };
        }
        Ok(())
    }
}

impl ChunkNumbers {
    /// Makes the stored chunks of `list` those of `edges`, if it is a long one, and gives their numbers.
    fn write(
        &mut self,
        table: &mut redb::Table<'_, u32, &[u8]>,
        list: NodeId,
        edges: Option<&Edges>,
    ) -> Result<Vec<u32>, Failure> {
        let before = self.by_list.remove(&list).unwrap_or_default();
        let mut unused: HashMap<*const NodeId, u32> =
            before.iter().map(|(chunk, number)| (chunk.as_ptr(), *number)).collect();
        let mut stored = Vec::new();
        for chunk in edges
            .map_or(&[][..], Edges::chunks)
            .iter()
            .filter(|_| matches!(edges, Some(Edges::Many(_))))
        {
            let known = unused.remove(&chunk.as_ptr());
            let number = known.or_else(|| self.free.pop()).unwrap_or(self.next);
            self.next = self.next.max(number + 1);
            if known.is_none() {
                table.insert(
                    number,
                    chunk
                        .iter()
                        .flat_map(|child| child.to_le_bytes())
                        .collect::<Vec<u8>>()
                        .as_slice(),
                )?;
            }
            stored.push((chunk.clone(), number));
        }
        for number in unused.into_values() {
            table.remove(number)?;
            self.free.push(number);
        }
        let numbers: Vec<u32> = stored.iter().map(|(_, number)| *number).collect();
        if !numbers.is_empty() {
            self.by_list.insert(list, stored);
        }
        Ok(numbers)
    }
}

/// Makes the file under another name first, so that one which exists is always whole.
fn create(path: &Path, header: &Header) -> Result<(), Failure> {
    let draft = path.with_extension("new");
    File::create(&draft)?;
    let database = redb::Database::create(&draft)?;
    let transaction = database.begin_write()?;
    let mut meta = transaction.open_table(META)?;
    meta.insert("format", FORMAT)?;
    meta.insert("header", serde_json::to_string(header)?.as_str())?;
    drop(meta);
    transaction.commit()?;
    drop(database);
    fs::rename(&draft, path)?;
    Ok(path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?)
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word))
}

fn encode(node: &Node, chunk_numbers: &[u32]) -> Vec<u8> {
    let mut bytes = vec![u8::from(node.kind == Kind::List)];
    bytes.extend(
        [node.rule() as u32, node.tuple.len() as u32].iter().flat_map(|word| word.to_le_bytes()),
    );
    bytes.extend(node.tuple.as_bytes());
    bytes.push(u8::from(!chunk_numbers.is_empty()));
    let children = if chunk_numbers.is_empty() { &node.edges.chunks()[0] } else { chunk_numbers };
    bytes.extend(children.iter().flat_map(|word| word.to_le_bytes()));
    bytes
}

/// The node, and the numbers of its chunks if its edges are stored apart.
fn decode(bytes: &[u8]) -> Option<(Node, Vec<u32>)> {
    let (head, rest) = bytes.split_at_checked(9)?;
    let [rule, length] = words(&head[1..]).collect::<Vec<_>>()[..] else { return None };
    let (tuple, rest) = rest.split_at_checked(length as usize)?;
    let (&is_chunked, rest) = rest.split_first()?;
    let (edges, numbers) = if is_chunked == 1 {
        (Edges::default(), words(rest).collect())
    } else {
        (Edges::Few(words(rest).collect()), Vec::new())
    };
    let kind = if head[0] == 1 { Kind::List } else { Kind::Row };
    Some((Node::new(kind, rule as usize, std::str::from_utf8(tuple).ok()?, edges), numbers))
}

//! Where results go: standard output, or a file that is replaced all at once or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use flate2::{Compression, write::GzEncoder};
use tempfile::TempPath;

use crate::{Error, Result};

/// Files being written, so that an interrupted process can remove them.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// A destination. Dropping it without [`Output::finish`] leaves the previous file untouched.
pub(crate) struct Output {
    encoder: Encoder,
    replacement: Option<Replacement>,
    name: String,
}

enum Encoder {
    Plain(BufWriter<File>),
    Gzip(Box<GzEncoder<File>>),
}

struct Replacement {
    temporary: TempPath,
    target: PathBuf,
}

impl Output {
    /// Opens `path`, or standard output for `None` and `-`. A name ending in `.gz` compresses.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        // `/dev/stdout` may lead to a file that the shell is appending to.
        let is_file = |path: &&Path| !matches!(path.to_str(), Some("-" | "/dev/stdout"));
        let Some(path) = path.filter(is_file) else {
            // The standard handle looks for line ends, which costs time on a one-line document.
            let stdout = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?;
            return Ok(Self {
                encoder: Encoder::Plain(BufWriter::new(stdout.into())),
                replacement: None,
                name: "standard output".to_owned(),
            });
        };
        let (file, replacement) =
            create(path).map_err(|cause| Error::file("write", path, cause))?;
        let encoder = match path.extension() {
            Some(ending) if ending == "gz" => {
                Encoder::Gzip(Box::new(GzEncoder::new(file, Compression::new(3))))
            }
            _ => Encoder::Plain(BufWriter::new(file)),
        };
        Ok(Self { encoder, replacement, name: path.display().to_string() })
    }

    /// Puts the file in place. With `sync`, waits until it is on the disk.
    pub fn finish(self, sync: bool) -> Result<()> {
        let named = |cause| failure(&self.name, cause);
        let file = match self.encoder {
            Encoder::Plain(buffer) => buffer.into_inner().map_err(|failed| failed.into_error()),
            Encoder::Gzip(encoder) => encoder.finish(),
        };
        let file = file.map_err(named)?;
        let Some(Replacement { temporary, target }) = self.replacement else { return Ok(()) };
        if sync {
            file.sync_all().map_err(named)?;
        }
        temporary
            .persist(&target)
            .map_err(|failed| Error::file("replace", &target, failed.error))?;
        if sync {
            File::open(folder_of(&target)).and_then(|folder| folder.sync_all()).map_err(named)?;
        }
        Ok(())
    }

    fn writer(&mut self) -> &mut dyn Write {
        match &mut self.encoder {
            Encoder::Plain(buffer) => buffer,
            Encoder::Gzip(encoder) => encoder,
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer().write(bytes).map_err(|cause| failure(&self.name, cause))
    }

    fn write_vectored(&mut self, slices: &[io::IoSlice<'_>]) -> io::Result<usize> {
        self.writer().write_vectored(slices).map_err(|cause| failure(&self.name, cause))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer().flush().map_err(|cause| failure(&self.name, cause))
    }
}

/// It keeps its kind, by which a closed pipe is known.
#[cold]
fn failure(name: &str, cause: io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write {name}: {cause}"))
}

fn create(path: &Path) -> io::Result<(File, Option<Replacement>)> {
    use std::os::unix::fs::PermissionsExt;
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        // A device or a pipe is written to, never replaced.
        return Ok((File::options().write(true).open(path)?, None));
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let mut unfinished = UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner);
    let (file, temporary) = tempfile::Builder::new()
        .prefix(".pleach-")
        .permissions(fs::Permissions::from_mode(0o666))
        .tempfile_in(folder_of(&target))?
        .into_parts();
    if let Some(existing) = existing {
        file.set_permissions(existing.permissions())?;
    }
    unfinished.retain(|path| path.exists());
    unfinished.push(temporary.to_path_buf());
    Ok((file, Some(Replacement { temporary, target })))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Removes every half-written file, for a process that is about to end. A thread that then begins
/// another waits for good.
pub(crate) fn discard_unfinished() {
    let mut unfinished = UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner);
    for path in unfinished.drain(..) {
        let _ = fs::remove_file(path);
    }
    std::mem::forget(unfinished);
}

//! `pleach join`

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use flate2::bufread::MultiGzDecoder;

use super::access::AccessArgs;
use super::print::OutputArgs;
use crate::output::Output;
use crate::view::join::{Joined, Part};
use crate::xml::Decoder;
use crate::{Error, Result, dtd};

/// Make the whole document from the shards of a publish, and validate it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach join 1.xml 2.xml -o shop.xml")]
pub struct Args {
    /// All the files of `publish --shard`, in any order
    #[arg(value_name = "SHARD", required = true)]
    shards: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
    /// The DTD, if it is not where the first shard's DOCTYPE says
    #[arg(long, value_name = "FILE")]
    dtd: Option<PathBuf>,
    #[command(flatten)]
    access: AccessArgs,
}

/// Writes what the validator reads but for the last bytes, so that only a valid document gets its end.
struct Tee(Joined, Rc<RefCell<Copy>>);

struct Copy {
    output: Output,
    held: Vec<u8>,
    failure: Option<Error>,
}

impl Read for Tee {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const HELD: usize = 2;
        let Copy { output, held, failure } = &mut *self.1.borrow_mut();
        let copied = self.0.read(buffer).and_then(|count| {
            held.extend(&buffer[..count]);
            let passed = held.len().saturating_sub(HELD);
            output.write_all(held.drain(..passed).as_slice()).map(|()| count)
        });
        copied.map_err(|cause| {
            let kind = cause.kind();
            *failure = Some(cause.into());
            kind.into()
        })
    }
}

fn open(path: &Path) -> io::Result<Box<dyn BufRead>> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
    let is_compressed = file.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    Ok(if is_compressed {
        Box::new(BufReader::new(MultiGzDecoder::new(file)))
    } else {
        Box::new(file)
    })
}

impl Args {
    pub fn run(self) -> Result<()> {
        let part = |path: &PathBuf| {
            Ok(Part::new(
                path.display().to_string(),
                open(path).map_err(|it| Error::file("read", path, it))?,
            ))
        };
        let joined = Joined::new(self.shards.iter().map(part).collect::<Result<_>>()?)?;
        let output = self.output.open()?;
        let copy = Rc::new(RefCell::new(Copy { output, held: Vec::new(), failure: None }));
        let verdict = Decoder::new("the joined document", Box::new(Tee(joined, copy.clone())))
            .and_then(|input| {
                dtd::validate_from(
                    input,
                    &self.shards[0],
                    self.dtd.as_deref(),
                    &self.access.access()?,
                    1,
                )
            });
        let Some(Copy { mut output, held, failure }) =
            Rc::into_inner(copy).map(RefCell::into_inner)
        else {
            unreachable!("the validator has dropped its input");
        };
        failure.map_or(verdict, Err)?.problems.into_iter().try_for_each(Err)?;
        output.write_all(&held)?;
        output.finish(false)
    }
}

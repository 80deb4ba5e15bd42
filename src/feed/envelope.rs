//! A document on its way, and its form on a wire: a line of JSON, then the document's bytes.
//!
//! ```text
//! {"format":1,"publisher":"reed","version":2,"mapping":"rename /root courses\n","lengths":[9,null]}
//! <root/>…
//! ```

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Mapping;
use crate::{Error, Result, dtd};

const FORMAT: u32 = 1;

/// A publisher's document, byte for byte, with the mapping by which it is matched. Cloning is cheap.
///
/// ```
/// use pleach::feed::{Envelope, Mapping};
///
/// let sent = Envelope::new(*b"<shop/>", Some(&Mapping::parse("rename /shop books")?));
/// assert_eq!(Envelope::from_bytes(&sent.to_bytes())?.document(), b"<shop/>");
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Envelope {
    pub(super) publisher: String,
    pub(super) version: u64,
    pub(super) mapping: Option<Mapping>,
    pub(super) document: Arc<[u8]>,
    pub(super) rewritten: Option<Arc<[u8]>>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    publisher: String,
    version: u64,
    mapping: Option<String>,
    /// Of the document, and of its rewriting.
    lengths: (usize, Option<usize>),
}

#[derive(Serialize, Deserialize)]
struct Framed<T> {
    format: u32,
    #[serde(flatten)]
    header: T,
}

pub(super) fn frame(header: impl Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(&Framed { format: FORMAT, header }).unwrap_or_default();
    line.push(b'\n');
    line
}

/// The header of `bytes`, which should be `what`, and all after it.
pub(super) fn unframe<'a, T: DeserializeOwned>(
    what: &str,
    bytes: &'a [u8],
) -> Result<(T, &'a [u8])> {
    #[derive(Deserialize)]
    struct Any {}
    let (line, rest) =
        bytes.split_at(memchr::memchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1));
    let refusal = |cause| Error::input(format!("this is not {what}: {cause}"));
    match serde_json::from_slice::<Framed<Any>>(line).map_err(refusal)?.format {
        FORMAT => Ok((serde_json::from_slice::<Framed<T>>(line).map_err(refusal)?.header, rest)),
        other => Err(Error::input(format!("{what} of format {other} needs a later Pleach"))),
    }
}

impl Envelope {
    /// Without a mapping, the document is taken to be in the global vocabulary.
    pub fn new(document: impl Into<Arc<[u8]>>, mapping: Option<&Mapping>) -> Self {
        let (document, mapping) = (document.into(), mapping.cloned());
        Self { publisher: String::new(), version: 0, mapping, document, rewritten: None }
    }

    /// Adds the rewritten document, so that no router with [`Strategy::Static`](super::Strategy)
    /// has to make it.
    pub(super) fn with_rewritten(mut self) -> Result<Self> {
        if let (Some(mapping), None) = (&self.mapping, &self.rewritten) {
            let mut reader = dtd::open_bytes("document", self.document.clone())?;
            self.rewritten = Some(mapping.rewritten(&mut reader)?);
        }
        Ok(self)
    }

    /// The publisher's original bytes.
    pub fn document(&self) -> &[u8] {
        &self.document
    }

    /// The publisher and the version of its mapping, if a mediator made the envelope.
    pub fn origin(&self) -> Option<(&str, u64)> {
        (self.version > 0).then_some((&self.publisher, self.version))
    }

    /// The form in which it is sent or stored.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header = frame(Header {
            publisher: self.publisher.clone(),
            version: self.version,
            mapping: self.mapping.as_ref().map(Mapping::to_string),
            lengths: (self.document.len(), self.rewritten.as_ref().map(|it| it.len())),
        });
        [&header, &self.document[..], self.rewritten.as_deref().unwrap_or_default()].concat()
    }

    /// Reads what [`Envelope::to_bytes`] wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (Header { publisher, version, mapping, lengths }, body) =
            unframe("an envelope", bytes)?;
        let parts = body.split_at_checked(lengths.0);
        let Some((document, rest)) = parts.filter(|it| it.1.len() == lengths.1.unwrap_or(0)) else {
            return Err(Error::input("the envelope is not as long as its header says"));
        };
        let (document, rewritten) = (document.into(), lengths.1.map(|_| rest.into()));
        let mapping = mapping.as_deref().map(Mapping::parse).transpose()?;
        Ok(Self { publisher, version, mapping, document, rewritten })
    }
}

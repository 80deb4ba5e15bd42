//! Gives the reader of a document the declarations of its DTD.

use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::access::Files;
use super::parser::{Parsed, Parser};
use super::{Access, AttributeDecl, AttributeKind};
use crate::error::Place;
use crate::xml::{AttributeRule, Declarations, Decoder, ExternalId, Reader, Resolver};
use crate::{Error, Result};

/// Opens a document without validating it. Its DTD, or `dtd` in its place, supplies entities and
/// default attributes. A DOCTYPE's DTD that cannot be read is left out: see [`Loader::warning`].
pub fn open(document: &Path, dtd: Option<&Path>, access: &Access) -> Result<Reader<Loader>> {
    let loader = Loader::new(document, dtd, Files::beside(document, access), false);
    Ok(Reader::new(Decoder::open(document)?, loader))
}

/// Like [`open`], for a document that has been read into `bytes`.
pub fn open_from(
    bytes: Arc<[u8]>,
    document: &Path,
    dtd: Option<&Path>,
    access: &Access,
) -> Result<Reader<Loader>> {
    let input = Decoder::new(&document.display().to_string(), Box::new(Cursor::new(bytes)))?;
    Ok(Reader::new(input, Loader::new(document, dtd, Files::beside(document, access), false)))
}

/// Opens a document that came from elsewhere. Only its internal subset counts: it reaches no file.
pub fn open_bytes(name: &str, bytes: Arc<[u8]>) -> Result<Reader<Loader>> {
    let input = Decoder::new(name, Box::new(Cursor::new(bytes)))?;
    Ok(Reader::new(input, Loader::new(Path::new(name), None, Files::none(), false)))
}

pub struct Loader {
    files: Files,
    document: PathBuf,
    chosen: Option<PathBuf>,
    validating: bool,
    /// The root element that the DOCTYPE names.
    pub(super) root: Option<String>,
    pub(super) parsed: Rc<Parsed>,
}

impl Loader {
    pub(super) fn new(document: &Path, dtd: Option<&Path>, files: Files, validating: bool) -> Self {
        let (document, chosen) = (document.to_owned(), dtd.map(Path::to_owned));
        Self { files, document, chosen, validating, root: None, parsed: Rc::default() }
    }

    /// The attributes declared for `element`, in order.
    pub fn attributes(&self, element: &str) -> &[AttributeDecl] {
        self.parsed.attributes.get(element).map_or(&[], Vec::as_slice)
    }

    pub fn has_doctype(&self) -> bool {
        self.root.is_some()
    }

    /// What to tell the user if `reader` met an entity of a DTD that could not be read.
    pub fn warning(reader: &Reader<Self>) -> Option<Error> {
        let (place, cause) = (reader.unknown_entity()?, reader.resolver().parsed.unread.as_ref()?);
        let warning = Error::input("references to unknown entities stay as they are written");
        Some(warning.at(place.clone()).note(cause.message()).help("name the DTD with --dtd"))
    }

    fn parse(&mut self, doctype: Option<(&str, Place)>) -> Result<Parsed> {
        if let Some(chosen) = &self.chosen {
            self.files.allow_beside(chosen);
        }
        let mut parser = Parser::new(&mut self.files);
        if let Some((text, place)) = doctype {
            let (root, id) = parser.parse_doctype(&self.document, text, place.clone())?;
            self.root = Some(root);
            if let (Some(id), None) = (id, &self.chosen) {
                parser.parse_named_subset(&id, place);
            }
        }
        let own = parser.finish();
        let Some(chosen) = &self.chosen else { return Ok(own) };
        // The document keeps its entities, but cannot loosen the DTD that it is held against.
        let mut parser = Parser::new(&mut self.files);
        parser.parse_chosen_file(chosen)?;
        let mut parsed = parser.finish();
        parsed.dtd.entities.by_name.extend(own.dtd.entities.by_name);
        Ok(parsed)
    }
}

impl Resolver for Loader {
    fn declarations(&mut self, doctype: Option<(&str, Place)>) -> Result<Declarations> {
        if self.validating && doctype.is_none() && self.chosen.is_none() {
            return Err(Error::input("the document has no DOCTYPE").help("name its DTD with --dtd"));
        }
        let parsed = self.parse(doctype)?;
        if self.validating {
            parsed.unread.clone().map_or_else(|| parsed.check(), Err)?;
        }
        let mut entities = parsed.dtd.entities.clone();
        entities.standalone = self.validating && self.chosen.is_none();
        entities.incomplete = parsed.unread.is_some();
        let lists = parsed.attributes.iter().map(|(element, list)| (element.clone(), rules(list)));
        let attributes = lists.filter(|(_, rules)| !rules.is_empty()).collect();
        self.parsed = Rc::new(parsed);
        Ok(Declarations { entities, attributes })
    }

    fn locate(&mut self, id: &ExternalId) -> Result<PathBuf> {
        self.files.locate(id)
    }
}

fn rules(attributes: &[AttributeDecl]) -> Vec<AttributeRule> {
    let rules = attributes.iter().map(|attribute| AttributeRule {
        name: attribute.name.clone(),
        default: attribute.default.value().map(str::to_owned),
        is_tokenized: attribute.kind != AttributeKind::Cdata,
        is_id: attribute.kind == AttributeKind::Id,
    });
    rules.filter(|rule| rule.is_tokenized || rule.default.is_some()).collect()
}

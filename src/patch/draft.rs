//! A document that is being patched.

use std::io::Write;
use std::ops::Range;

use foldhash::HashSet;

use super::children::{Children, Piece};
use super::content::Copier;
use super::scan;
use crate::dtd::Loader;
use crate::xml::{Event, Kind, Reader, is_space};
use crate::{Error, Result};

/// The list of the document's own children.
pub(super) const TOP: u32 = 0;
/// The end of an element this large is looked up. Scanning for it at each level would be quadratic.
const LARGE: usize = 512;

pub struct Draft {
    pub(super) text: String,
    pub(super) lists: Vec<Children>,
    /// The large elements, in the order of their starts.
    large: Vec<Range<usize>>,
    /// The pairs `element attribute` that have been seen to hold an ID.
    pub(super) ids: HashSet<String>,
}

/// Where a piece is.
#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub list: u32,
    pub index: usize,
}

impl Draft {
    /// Reads all the events of `reader`.
    pub fn read(reader: &mut Reader<Loader>) -> Result<Self> {
        let (mut copier, mut top, mut ids) = (Copier::default(), Vec::new(), HashSet::default());
        let mut start = 0;
        while reader.advance()? {
            let event = reader.event();
            let kind = match event {
                Event::Start(tag) => {
                    copier.start(tag.name);
                    for attribute in tag.attributes() {
                        if attribute.is_id {
                            ids.insert(format!("{} {}", tag.name, attribute.name));
                        }
                        copier.copy_attribute(attribute, reader.unknown_entity().is_some());
                    }
                    continue;
                }
                Event::Prolog(text) if text.starts_with("<?xml") => {
                    copier.copy(Event::Prolog(&declare_utf8(text)));
                    None
                }
                _ => {
                    copier.copy(event);
                    match (event, reader.depth()) {
                        (Event::End(_), 1) => Some(Kind::Element),
                        (_, 1..) => continue,
                        (Event::Comment(_), _) => Some(Kind::Comment),
                        (Event::Instruction { .. }, _) => Some(Kind::Instruction),
                        _ => None,
                    }
                }
            };
            top.push(Piece { span: start..copier.out.len(), kind, list: None });
            start = copier.out.len();
        }
        let text = into_text(copier.out)?;
        let mut draft = Self { text, lists: vec![Children::new(&top)], large: Vec::new(), ids };
        top.iter()
            .filter(|piece| piece.kind.is_some())
            .for_each(|node| draft.index(node.span.clone()));
        Ok(draft)
    }

    fn index(&mut self, range: Range<usize>) {
        let known = self.large.len();
        scan::elements(&self.text, range, |element| {
            self.large.extend(Some(element).filter(|element| element.len() >= LARGE));
            true
        });
        self.large[known..].sort_unstable_by_key(|element| element.start);
    }

    pub(super) fn store(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    /// Stores a run of nodes, and gives them as pieces.
    pub(super) fn store_content(&mut self, content: &str) -> Vec<Piece> {
        let range = self.store(content);
        self.index(range.clone());
        self.pieces(range)
    }

    pub(super) fn text_of(&self, piece: &Piece) -> &str {
        &self.text[piece.span.clone()]
    }

    /// The first node in `range`, which holds whole nodes.
    pub(super) fn first_piece(&self, range: Range<usize>) -> Option<Piece> {
        let (start, rest) = (range.start, &self.text[range.clone()]);
        let kind =
            if *rest.as_bytes().first()? == b'<' { scan::markup_kind(rest) } else { Kind::Text };
        let mut end = range.end;
        match kind {
            Kind::Text => end = rest.find('<').map_or(end, |length| start + length),
            Kind::Element => match self.large.binary_search_by_key(&start, |large| large.start) {
                Ok(found) => end = self.large[found].end,
                Err(_) => scan::elements(&self.text, range, |element| {
                    end = element.end;
                    element.start != start
                }),
            },
            _ => end = scan::markup_end(&self.text, start),
        }
        Some(Piece { span: start..end, kind: Some(kind), list: None })
    }

    fn pieces(&self, range: Range<usize>) -> Vec<Piece> {
        let next = |piece: &Piece| self.first_piece(piece.span.end..range.end);
        std::iter::successors(self.first_piece(range.clone()), next).collect()
    }

    /// The start tag without its ending, and the content, of an element that is not opened.
    pub(super) fn split_element(&self, span: &Range<usize>) -> (Range<usize>, Range<usize>) {
        let tag_end = scan::markup_end(&self.text, span.start);
        if tag_end == span.end {
            return (span.start..tag_end - "/>".len(), tag_end..tag_end);
        }
        let end_tag = "</>".len() + scan::label(&self.text[span.clone()]).len();
        (span.start..tag_end - 1, tag_end..span.end - end_tag)
    }

    pub(super) fn list(&mut self, list: u32) -> &mut Children {
        &mut self.lists[list as usize]
    }

    pub(super) fn get(&self, slot: Slot) -> Option<&Piece> {
        self.lists[slot.list as usize].get(slot.index)
    }

    /// Opens the piece at `slot` if it is an element, and gives its start tag and its list.
    pub(super) fn open(&mut self, slot: Slot) -> Option<(Range<usize>, u32)> {
        let piece = self.get(slot).filter(|piece| piece.kind == Some(Kind::Element))?;
        if let Some(list) = piece.list {
            return Some((piece.span.clone(), list));
        }
        let (tag, content) = self.split_element(&piece.span);
        let list = self.lists.len() as u32;
        self.lists.push(Children::new(&self.pieces(content)));
        let piece = self.list(slot.list).get_mut(slot.index)?;
        (piece.span, piece.list) = (tag.clone(), Some(list));
        Some((tag, list))
    }

    /// Puts `new` in the place of `removed` pieces from `slot` on, and joins text that then meets.
    pub(super) fn splice(&mut self, slot: Slot, removed: usize, new: &[Piece]) {
        let list = self.list(slot.list);
        match (removed, new, list.get_mut(slot.index)) {
            (1, [text], Some(old)) if text.kind == Some(Kind::Text) && old.kind == text.kind => {
                *old = text.clone();
                return;
            }
            _ => (0..removed).for_each(|_| list.remove(slot.index)),
        }
        list.insert(slot.index, new);
        self.join_text_before(Slot { index: slot.index + new.len(), ..slot });
        self.join_text_before(slot);
    }

    fn join_text_before(&mut self, slot: Slot) {
        let text = |index| {
            let piece = self.get(Slot { index, ..slot });
            piece.filter(|piece| piece.kind == Some(Kind::Text)).map(|piece| piece.span.clone())
        };
        let Some(second) = text(slot.index) else { return };
        let Some(first) = slot.index.checked_sub(1).and_then(text) else { return };
        // Adding again and again to the text that was stored last must not copy it each time.
        let joined = if first.end == second.start {
            first.start..second.end
        } else {
            let start = self.text.len();
            self.text.extend_from_within(first);
            self.text.extend_from_within(second);
            start..self.text.len()
        };
        let list = self.list(slot.list);
        list.remove(slot.index);
        if let Some(piece) = list.get_mut(slot.index - 1) {
            piece.span = joined;
        }
    }

    pub fn write(&self, out: &mut impl Write) -> Result<()> {
        let mut open = vec![("", self.lists[TOP as usize].iter())];
        while let Some((name, pieces)) = open.last_mut() {
            let Some(piece) = pieces.next() else {
                if !name.is_empty() {
                    write!(out, "</{name}>")?;
                }
                open.pop();
                continue;
            };
            out.write_all(self.text_of(piece).as_bytes())?;
            match piece.list.map(|list| &self.lists[list as usize]) {
                Some(children) if children.len() == 0 => out.write_all(b"/>")?,
                Some(children) => {
                    out.write_all(b">")?;
                    open.push((scan::label(self.text_of(piece)), children.iter()));
                }
                None => {}
            }
        }
        Ok(())
    }
}

pub(super) fn into_text(bytes: Vec<u8>) -> Result<String> {
    String::from_utf8(bytes).map_err(|cause| Error::input(cause.to_string()))
}

/// The output is UTF-8, whatever the input was.
fn declare_utf8(declaration: &str) -> String {
    let label = declaration.split_once("encoding").and_then(|(_, after)| {
        let value = after.trim_start_matches(|c| is_space(c) || "=\"'".contains(c));
        let start = declaration.len() - value.len();
        Some(start..start + value.find(['"', '\''])?)
    });
    let mut declaration = declaration.to_owned();
    if let Some(label) = label.filter(|at| !declaration[at.clone()].eq_ignore_ascii_case("UTF-8")) {
        declaration.replace_range(label, "UTF-8");
    }
    declaration
}

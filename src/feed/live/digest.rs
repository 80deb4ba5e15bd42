//! Short stand-ins for long string values, so that `contains` never reads a large element's text.
//!
//! A digest has the start and the end of the value, and between NULs the searched texts that it
//! holds. Every test of the index says the same of it as of the value, also once digests are joined.

use foldhash::HashMap;

use super::graph::{Graph, Id};

#[derive(Default)]
pub struct Digests {
    searched: Vec<String>,
    /// More than the length of any text that a value is tested against.
    margin: usize,
    known: HashMap<Id, Box<str>>,
}

impl Digests {
    pub fn new(searched: Vec<String>, longest: usize) -> Self {
        let margin = searched.iter().map(String::len).fold(longest, usize::max) + 1;
        Self { searched, margin, known: HashMap::default() }
    }

    pub fn of(&mut self, graph: &Graph, top: Id) -> &str {
        let mut open = vec![(top, graph.parts(top).1.iter(), String::new())];
        while let Some((id, children, text)) = open.last_mut() {
            let Some(&child) = children.next() else {
                let digest = self.shortened(std::mem::take(text));
                let digest = self.known.entry(*id).or_insert(digest);
                open.pop();
                open.last_mut().into_iter().for_each(|parent| parent.2.push_str(digest));
                continue;
            };
            match self.known.get(&child) {
                Some(digest) => text.push_str(digest),
                None if graph.nodes[child].height <= 1 => {
                    text.push_str(&graph.value(child, |_| false))
                }
                None => open.push((child, graph.parts(child).1.iter(), String::new())),
            }
        }
        &self.known[&top]
    }

    /// A text with no letter may be a number, and is kept whole.
    fn shortened(&self, text: String) -> Box<str> {
        if text.len() < 4 * self.margin + 256
            || !text.contains(|c: char| c.is_alphabetic() || c == '\0')
        {
            return text.into();
        }
        let is_boundary = |at: &usize| text.is_char_boundary(*at);
        let head = &text[..(self.margin..).find(is_boundary).unwrap_or(0)];
        let tail = &text[(0..=text.len() - self.margin).rfind(is_boundary).unwrap_or(0)..];
        let found = self.searched.iter().map(String::as_str).filter(|&it| text.contains(it));
        [head].into_iter().chain(found).chain([tail]).collect::<Vec<_>>().join("\0").into()
    }
}

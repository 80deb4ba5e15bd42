//! Events that an operator holds back.

use super::MAX_HELD_BYTES;
use crate::feed::events::{Attributes, Event, Start};
use crate::feed::mapping::RoleId;
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub struct Tape {
    /// Each entry, with the lengths of its two strings.
    entries: Vec<(Entry, u32, u32)>,
    text: String,
}

#[derive(Clone, Copy)]
enum Entry {
    Start(RoleId, u32),
    End,
    Text,
    Comment,
    Instruction,
    Whole(RoleId, usize),
}

impl Tape {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn clear(&mut self) {
        self.entries.clear();
        self.text.clear();
    }

    #[inline]
    pub fn record(&mut self, event: Event<'_>) -> Result<()> {
        let (entry, first, second) = match event {
            Event::Start(start) => {
                (Entry::Start(start.role, start.origin), start.name, start.attributes.0)
            }
            Event::End => (Entry::End, "", ""),
            Event::Text(text) => (Entry::Text, text, ""),
            Event::Comment(text) => (Entry::Comment, text, ""),
            Event::Instruction(target, data) => (Entry::Instruction, target, data),
            Event::Whole(role, number) => (Entry::Whole(role, number), "", ""),
        };
        if self.text.len() + first.len() + second.len() + size_of_val(&self.entries[..])
            > MAX_HELD_BYTES
        {
            return Err(Error::new(
                ErrorKind::Limit,
                "an operator of the mapping would hold more than 1 GiB",
            ));
        }
        self.entries.push((entry, first.len() as u32, second.len() as u32));
        self.text.push_str(first);
        if !second.is_empty() {
            self.text.push_str(second);
        }
        Ok(())
    }

    pub fn events(&self) -> impl Iterator<Item = Event<'_>> {
        let mut rest = self.text.as_str();
        self.entries.iter().map(move |&(entry, first, second)| {
            let (first, after) = rest.split_at(first as usize);
            let (second, after) = after.split_at(second as usize);
            rest = after;
            match entry {
                Entry::Start(role, origin) => Event::Start(Start {
                    attributes: Attributes(second),
                    origin,
                    ..Start::bare(first, role)
                }),
                Entry::End => Event::End,
                Entry::Text => Event::Text(first),
                Entry::Comment => Event::Comment(first),
                Entry::Instruction => Event::Instruction(first, second),
                Entry::Whole(role, number) => Event::Whole(role, number),
            }
        })
    }
}

//! Puts published shards together again, as a stream of bytes.
//!
//! A view's text has `<` only in markup, so each `<?pleach …?>` is one of [the marks](super::shard).
//! What stands outside the lists is the same in all shards, and is taken from the first.

use std::io::{self, BufRead, Read};

use super::shard::Shard;
use crate::{Error, Result};

const MARK: &[u8] = b"<?pleach ";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    Row(u64),
    End,
    List,
    EndOfFile,
}

pub struct Part {
    name: String,
    input: Box<dyn BufRead>,
    /// What has been read and is not yet passed on.
    pending: Vec<u8>,
    /// The mark that it stands behind.
    mark: Mark,
}

pub struct Joined {
    parts: Vec<Part>,
    /// The part whose bytes come next.
    current: Option<usize>,
    ready: Vec<u8>,
    given: usize,
    /// The root's start tag is held back until it is known not to be an empty-element tag.
    start_tag: Option<Vec<u8>>,
}

fn damaged(name: &str) -> io::Error {
    io::Error::other(format!("{name} is cut short, or is not a shard of the same view"))
}

impl Part {
    pub fn new(name: String, input: Box<dyn BufRead>) -> Self {
        Self { name, input, pending: Vec::new(), mark: Mark::End }
    }

    /// Moves some bytes to `out`. Gives the text of the next mark if it has come to one.
    fn advance(&mut self, out: &mut Vec<u8>) -> io::Result<Option<String>> {
        let buffered = self.input.fill_buf()?;
        let (taken, is_at_end) = (buffered.len().min(4096), buffered.is_empty());
        if self.pending.len() < 4096 {
            self.pending.extend(&buffered[..taken]);
            self.input.consume(taken);
        }
        let found = memchr::memmem::find(&self.pending, MARK);
        let plain = found.unwrap_or(self.pending.len().saturating_sub(if is_at_end {
            0
        } else {
            MARK.len()
        }));
        out.extend(self.pending.drain(..plain));
        if found.is_none() {
            return Ok(is_at_end.then(String::new));
        }
        if !self.pending.contains(&b'>') {
            self.input.read_until(b'>', &mut self.pending)?;
        }
        let end = memchr::memmem::find(&self.pending, b"?>").ok_or_else(|| damaged(&self.name))?;
        let text = String::from_utf8_lossy(&self.pending[MARK.len()..end]).into_owned();
        self.pending.drain(..end + 2);
        Ok(Some(text))
    }

    fn up_to_mark(&mut self, out: &mut Vec<u8>) -> io::Result<String> {
        loop {
            if let Some(text) = self.advance(out)? {
                return Ok(text);
            }
        }
    }

    fn note(&mut self, text: &str) -> io::Result<()> {
        self.mark = match text {
            "" => Mark::EndOfFile,
            "list" => Mark::List,
            "end" => Mark::End,
            _ => Mark::Row(
                text.strip_prefix("row ")
                    .and_then(|it| it.parse().ok())
                    .ok_or_else(|| damaged(&self.name))?,
            ),
        };
        Ok(())
    }

    /// Drops all before the next mark.
    fn skip(&mut self) -> io::Result<()> {
        let mut dropped = Vec::new();
        loop {
            dropped.clear();
            if let Some(text) = self.advance(&mut dropped)? {
                return self.note(&text);
            }
        }
    }
}

impl Joined {
    /// Fails unless the parts are all the shards of one snapshot.
    pub fn new(mut parts: Vec<Part>) -> Result<Self> {
        let mut heads: Vec<(Shard, String, Vec<u8>)> = Vec::new();
        for part in &mut parts {
            let mut prolog = Vec::new();
            let text = part.up_to_mark(&mut prolog)?;
            let head = text.strip_prefix("shard ").and_then(|it| it.split_once(' '));
            let Some((shard, origin)) =
                head.and_then(|(shard, origin)| Some((shard.parse().ok()?, origin)))
            else {
                return Err(Error::input(format!("{} is not a shard", part.name))
                    .help("make shards with `pleach publish --shard I/N`"));
            };
            heads.push((shard, origin.to_owned(), prolog));
        }
        let (Shard { count, .. }, origin, prolog) = heads[0].clone();
        if let Some(other) = heads.iter().position(|it| it.1 != origin) {
            let message = format!(
                "{} and {} are of different views, or different states of the database",
                parts[0].name, parts[other].name
            );
            return Err(Error::input(message)
                .help("give each publish the same --snapshot, from `pleach snapshot`"));
        }
        let missing = (1..=count)
            .map(|number| Shard { number, count })
            .find(|it| !heads.iter().any(|head| head.0 == *it));
        match missing {
            Some(shard) => Err(Error::input(format!("the shard {shard} is missing"))),
            None if heads.len() > count as usize => {
                Err(Error::input(format!("there are {} files for {count} shards", heads.len())))
            }
            None => Ok(Self {
                parts,
                current: Some(0),
                ready: prolog,
                given: 0,
                start_tag: Some(Vec::new()),
            }),
        }
    }

    fn refill(&mut self, current: usize) -> io::Result<()> {
        let (part, was) = (&mut self.parts[current], self.ready.len());
        let text = part.advance(&mut self.ready)?;
        if let Some(tag) = &mut self.start_tag {
            tag.extend(self.ready.drain(was..));
            let content = tag
                .iter()
                .position(|&byte| byte == b'>')
                .map(|end| end + 1)
                .filter(|&it| it + 2 <= tag.len());
            match content {
                Some(content)
                    if tag[content..].starts_with(b"</") && text.as_deref() != Some("") => {}
                Some(content) if tag[content..].starts_with(b"</") => {
                    self.ready.extend([&tag[..content - 1], b"/>\n"].concat())
                }
                Some(_) => self.ready.extend(self.start_tag.take().unwrap_or_default()),
                None => {}
            }
        }
        let Some(text) = text else { return Ok(()) };
        let was_in_list = matches!(part.mark, Mark::Row(_));
        part.note(&text)?;
        if !was_in_list {
            let mark = part.mark;
            for (index, part) in self.parts.iter_mut().enumerate() {
                if index > 0 {
                    part.skip()?;
                }
                match part.mark {
                    Mark::List if mark == Mark::List => part.skip()?,
                    Mark::EndOfFile if mark == Mark::EndOfFile => {}
                    _ => return Err(damaged(&part.name)),
                }
            }
            if mark == Mark::EndOfFile {
                self.current = None;
                return Ok(());
            }
        }
        if let Some(part) = self.parts.iter().find(|part| part.mark > Mark::End) {
            return Err(damaged(&part.name));
        }
        self.current = (0..self.parts.len()).min_by_key(|&index| self.parts[index].mark);
        Ok(())
    }
}

impl Read for Joined {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.ready.len() {
            self.ready.clear();
            self.given = 0;
            while let Some(current) = self.current.filter(|_| self.ready.len() < buffer.len()) {
                self.refill(current)?;
            }
        }
        let count = (&self.ready[self.given..]).read(buffer)?;
        self.given += count;
        Ok(count)
    }
}

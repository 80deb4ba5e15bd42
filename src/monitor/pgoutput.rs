//! The messages of version 1 of PostgreSQL's logical replication protocol.

use super::batch::Values;

pub enum Message {
    Begin {
        commit_position: u64,
        xid: u32,
    },
    /// Precedes the first change to a table, and the first after each change to its definition.
    Relation {
        oid: u32,
        columns: Vec<String>,
    },
    /// The signed rows of an insert, update or delete. `None` if they are not complete.
    Change {
        oid: u32,
        rows: Option<Vec<(Values, i64)>>,
    },
    Other,
}

impl Message {
    /// `None` if the message is cut short.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        Some(match reader.byte()? {
            b'B' => {
                let commit_position = u64::from_be_bytes(reader.array()?);
                let _commit_time: [u8; 8] = reader.array()?;
                Self::Begin { commit_position, xid: reader.number()? }
            }
            b'R' => {
                let oid = reader.number()?;
                let (_schema, _name, _identity) = (reader.name()?, reader.name()?, reader.byte()?);
                let columns = (0..reader.count()?).map(|_| {
                    let (_flags, name) = (reader.byte()?, reader.name()?);
                    let _type_and_modifier: [u8; 8] = reader.array()?;
                    Some(name)
                });
                Self::Relation { oid, columns: columns.collect::<Option<_>>()? }
            }
            action @ (b'I' | b'U' | b'D') => {
                Self::Change { oid: reader.number()?, rows: reader.signed_rows(action) }
            }
            _ => Self::Other,
        })
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn signed_rows(&mut self, action: u8) -> Option<Vec<(Values, i64)>> {
        Some(match action {
            b'I' => vec![(self.tuple(b'N', &[])?, 1)],
            b'D' => vec![(self.tuple(b'O', &[])?, -1)],
            _ => {
                let old = self.tuple(b'O', &[])?;
                vec![(self.tuple(b'N', &old)?, 1), (old, -1)]
            }
        })
    }

    /// A whole row that is tagged `kind`. A long value that an update left alone is only in `old`.
    fn tuple(&mut self, kind: u8, old: &[Option<String>]) -> Option<Values> {
        self.byte().filter(|&tag| tag == kind)?;
        let values = (0..self.count()?).map(|column| match self.byte()? {
            b'n' => Some(None),
            b'u' => old.get(column).cloned(),
            b't' => {
                let length = self.number()?;
                self.text(length as usize).map(Some)
            }
            _ => None,
        });
        values.collect()
    }

    fn name(&mut self) -> Option<String> {
        let name = self.text(memchr::memchr(0, self.0)?)?;
        self.byte().map(|_| name)
    }

    fn text(&mut self, length: usize) -> Option<String> {
        String::from_utf8(self.0.split_off(..length)?.to_vec()).ok()
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn byte(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    fn count(&mut self) -> Option<usize> {
        self.array().map(|bytes| u16::from_be_bytes(bytes).into())
    }

    fn number(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }
}

//! Turns a user's file into UTF-8 text with LF line ends, a piece at a time.
//!
//! The first of these that applies decides the encoding:
//!
//! ```text
//! a byte order mark, or the zero bytes of UTF-16     an editor changes these but not a declaration
//! <?xml … encoding="ISO-8859-1"?>                    documents, DTDs and entities
//! -- encoding: windows-1252                          a comment in the first two lines of other files
//! otherwise UTF-8
//! ```

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::MultiGzDecoder;

use crate::error::Place;
use crate::{Error, ErrorKind, Result};

const PIECE: usize = 64 * 1024;
const HEAD: u64 = 1024;

/// The text of a file, or of standard input for `-`. A gzipped file is unpacked.
pub fn read_text(path: &Path) -> Result<String> {
    let mut decoder = Decoder::open(path)?;
    let mut text = String::new();
    loop {
        match decoder.read_into(&mut text) {
            Ok(true) => {}
            Ok(false) => return Ok(text),
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(error) => return Err(error.at(Place::in_text(decoder.name(), &text, text.len()))),
        }
    }
}

/// A source of text.
pub struct Decoder {
    name: String,
    input: Box<dyn Read>,
    /// `None` is ISO-8859-1, which `encoding_rs` would take for windows-1252.
    decoder: Option<encoding_rs::Decoder>,
    is_markup: bool,
    bytes: Vec<u8>,
    /// Decoding goes through this, since `encoding_rs` touches every spare page of its target.
    piece: String,
    after_carriage_return: bool,
    finished: bool,
}

impl Decoder {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new("standard input", Box::new(io::stdin()));
        }
        let file = File::open(path).map_err(|cause| Error::file("read", path, cause))?;
        Self::new(&path.display().to_string(), Box::new(file))
    }

    /// Decodes `input`, which messages call `name`.
    pub fn new(name: &str, mut input: Box<dyn Read>) -> Result<Self> {
        let read_head = |input: &mut dyn Read| {
            let mut head = Vec::new();
            let read = input.take(HEAD).read_to_end(&mut head);
            read.map(|_| head).map_err(|cause| Error::file("read", Path::new(name), cause))
        };
        let mut head = read_head(&mut input)?;
        if head.starts_with(&[0x1F, 0x8B]) {
            input = Box::new(MultiGzDecoder::new(Cursor::new(head).chain(input)));
            head = read_head(&mut input)?;
        }
        let encoding = sniff(&head).map_err(|error| error.at(Place::in_text(name, "", 0)))?;
        Ok(Self {
            name: name.to_owned(),
            decoder: encoding.map(Encoding::new_decoder_with_bom_removal),
            is_markup: head.trim_ascii_start().starts_with(b"<"),
            input: Box::new(Cursor::new(head).chain(input)),
            bytes: vec![0; PIECE],
            piece: String::new(),
            after_carriage_return: false,
            finished: false,
        })
    }

    /// What messages call this source.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Appends the next piece, and says whether more may follow. On bad bytes `text` ends just
    /// before them, so that the caller can tell the place.
    pub fn read_into(&mut self, text: &mut String) -> Result<bool> {
        if self.finished {
            return Ok(false);
        }
        let count = loop {
            match self.input.read(&mut self.bytes) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                read => break read.map_err(|e| Error::file("read", Path::new(&self.name), e))?,
            }
        };
        self.finished = count == 0;
        let (bytes, start) = (&self.bytes[..count], text.len());
        let mut failed = None;
        match &mut self.decoder {
            None => text.push_str(&encoding_rs::mem::decode_latin1(bytes)),
            Some(decoder) => {
                let piece = &mut self.piece;
                piece.clear();
                piece.reserve(3 * count + 16);
                let (result, _) =
                    decoder.decode_to_string_without_replacement(bytes, piece, self.finished);
                text.push_str(piece);
                failed = (result != DecoderResult::InputEmpty).then(|| decoder.encoding());
            }
        }
        self.normalize_line_ends(text, start);
        failed.map_or(Ok(!self.finished), |encoding| Err(self.undecodable(encoding)))
    }

    fn normalize_line_ends(&mut self, text: &mut String, start: usize) {
        let piece = &text[start..];
        if piece.is_empty() {
            return;
        }
        let split_pair = self.after_carriage_return && piece.starts_with('\n');
        self.after_carriage_return = piece.ends_with('\r');
        if split_pair || memchr::memchr(b'\r', piece.as_bytes()).is_some() {
            let clean = piece[usize::from(split_pair)..].replace("\r\n", "\n").replace('\r', "\n");
            text.replace_range(start.., &clean);
        }
    }

    fn undecodable(&self, encoding: &'static Encoding) -> Error {
        let error = Error::input(format!("the bytes here are not {} text", encoding.name()));
        let declaration = match self.is_markup {
            _ if encoding != UTF_8 => return error.help("save the file as UTF-8"),
            true => r#"<?xml version="1.0" encoding="windows-1252"?>"#,
            false => "a comment that says `encoding: windows-1252`",
        };
        error.help(format!(
            "save the file as UTF-8, or name its encoding on the first line, as with {declaration}"
        ))
    }
}

fn sniff(head: &[u8]) -> Result<Option<&'static Encoding>> {
    if let [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] = head {
        return Err(Error::input("UTF-32 is not supported").help("save the file as UTF-8"));
    }
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return Ok(Some(encoding));
    }
    let zeros = |parity| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let (even, odd) = (zeros(0), zeros(1));
    if even.max(odd) > head.len() / 8 && even.abs_diff(odd) > even.min(odd) {
        return Ok(Some(if even > odd { UTF_16BE } else { UTF_16LE }));
    }
    let head = String::from_utf8_lossy(head).to_ascii_lowercase();
    if let Some(declaration) = head.strip_prefix("<?xml").and_then(|rest| rest.split('>').next()) {
        let label = label_in(declaration).unwrap_or("utf-8");
        return by_label(label).ok_or_else(|| {
            Error::input(format!("the encoding `{label}` is not supported"))
                .help("save the file as UTF-8, and declare that")
        });
    }
    let is_comment =
        |line: &&str| ["--", "#", "/*", "//"].iter().any(|mark| line.trim().starts_with(mark));
    let head = head.replace("\r\n", "\n");
    let mut comments = head.split(['\n', '\r']).take(2).filter(is_comment);
    Ok(comments.find_map(|line| by_label(label_in(line)?)).unwrap_or(Some(UTF_8)))
}

/// The word after `encoding=` or `coding:`.
fn label_in(line: &str) -> Option<&str> {
    let value =
        line.split("coding").skip(1).find_map(|s| s.trim_start().strip_prefix([':', '=']))?;
    let value = value.trim_start().trim_start_matches(['"', '\'']);
    value.split(|c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c)).next()
}

fn by_label(label: &str) -> Option<Option<&'static Encoding>> {
    match label.replace(['-', '_'], "").as_str() {
        "iso88591" | "latin1" | "l1" => Some(None),
        // A label that could be read byte by byte is not in UTF-16, whatever it says.
        "usascii" | "ascii" | "utf16" | "utf16le" | "utf16be" => Some(Some(UTF_8)),
        _ => Encoding::for_label_no_replacement(label.as_bytes()).map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Result<String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read_text(file.path())
    }

    #[test]
    fn every_way_to_save_a_text_gives_the_same_text() {
        let text = "-- é\nSELECT '€𝄞';\n".repeat(9000);
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        for saved in [text.clone(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
            for saved in [format!("\u{FEFF}{saved}"), saved] {
                assert!(decode(saved.as_bytes()).unwrap() == text);
                assert!(decode(&utf16(&saved, u16::to_le_bytes)).unwrap() == text);
                assert!(decode(&utf16(&saved, u16::to_be_bytes)).unwrap() == text);
            }
        }
    }

    #[test]
    fn a_legacy_encoding_must_be_declared() {
        assert!(decode(b"\r\n# Encoding: windows-1252\n\x80").unwrap().ends_with('€'));
        assert!(decode(b"<?xml encoding = 'ISO-8859-1'?>\x80\xE9").unwrap().ends_with("\u{80}é"));
        let error = decode(b"one\ntwo \xE9 three").unwrap_err().to_string();
        assert!(error.contains(":2:5") && error.contains("encoding: windows-1252"), "{error}");
        assert!(decode(b"<?xml encoding='klingon'?>").unwrap_err().message().contains("klingon"));
    }
}

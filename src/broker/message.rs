//! What all messages share: names that are safe in subjects, a format, and room for any size.

use async_nats::HeaderMap;
use bytes::Bytes;
use percent_encoding::percent_decode_str;

use super::connection::{Broker, DAY};
use crate::{Error, ErrorKind, Result};

pub const ID: &str = "Nats-Msg-Id";
pub const FORMAT: &str = "Pleach-Format";
const OBJECT: &str = "Pleach-Object";
const PAYLOADS: &str = "pleach-payloads";
const MAX_TOKEN: usize = 200;

/// `name` as one token of a subject or a key. Any byte but a letter, a digit, `-` and `_` becomes
/// `=` and its number.
pub fn token(name: &str) -> Result<String> {
    let spell = |byte: u8| match byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_') {
        true => char::from(byte).to_string(),
        false => format!("={byte:02X}"),
    };
    let token: String = name.bytes().map(spell).collect();
    if token.is_empty() || token.len() > MAX_TOKEN {
        let message = format!(
            "a name has to take 1 to {MAX_TOKEN} bytes in a subject, and `{name:.40}` does not"
        );
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(token)
}

/// The name that `text` is the token of. Another client's text, which is no token, stays as it is.
pub fn name_of(text: &str) -> String {
    let name = percent_decode_str(&text.replace('=', "%")).decode_utf8_lossy().into_owned();
    if token(&name).is_ok_and(|token| token == text) { name } else { text.to_owned() }
}

/// JSON in printable ASCII, which any header can hold.
pub fn header_json(value: &impl serde::Serialize) -> String {
    let json = serde_json::to_string(value).unwrap_or_default();
    let spell = |unit: u16| match unit {
        0x20..0x7f => char::from(unit as u8).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    json.encode_utf16().map(spell).collect()
}

pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.as_str())
}

/// What has no format comes from another kind of client, and counts as the first.
pub fn check_format(format: Option<&str>) -> Result<()> {
    match format {
        None | Some("1") => Ok(()),
        Some(other) => Err(Error::new(
            ErrorKind::Io,
            format!("NATS holds data of format {other}, and this Pleach reads only 1"),
        )
        .help("use the release that wrote it, or a later one")),
    }
}

/// A payload, or the name of the object that holds it.
#[derive(Clone)]
pub enum Body {
    Inline(Bytes),
    Object(String),
}

impl Body {
    pub fn of(headers: &HeaderMap, payload: &Bytes) -> Self {
        header(headers, OBJECT)
            .map_or_else(|| Self::Inline(payload.clone()), |name| Self::Object(name.to_owned()))
    }

    /// The headers and the payload of a message with this body.
    pub fn message(&self, id: &str, fields: &[(&str, &str)]) -> (HeaderMap, Bytes) {
        let mut headers = HeaderMap::new();
        [(ID, id), (FORMAT, "1")]
            .iter()
            .chain(fields)
            .for_each(|&(name, value)| headers.insert(name, value));
        match self {
            Self::Inline(bytes) => (headers, bytes.clone()),
            Self::Object(name) => {
                headers.insert(OBJECT, name.as_str());
                (headers, Bytes::new())
            }
        }
    }
}

impl Broker {
    /// Puts a payload into the object store if it would leave too little of the server's limit for headers.
    pub(super) fn pack(&self, bytes: Bytes) -> Result<Body> {
        if bytes.len() <= self.client.max_payload() / 2 {
            return Ok(Body::Inline(bytes));
        }
        // An object outlasts the messages that name it, and a new name never disturbs a reader.
        let (store, name) =
            (self.create_object_store(PAYLOADS, 15 * DAY)?, crate::delta::random_name());
        self.put_object(&store, &name, "", &bytes).map(|()| Body::Object(name))
    }

    pub(super) fn unpack(&self, body: &Body) -> Result<Bytes> {
        match body {
            Body::Inline(bytes) => Ok(bytes.clone()),
            Body::Object(name) => {
                self.create_object_store(PAYLOADS, 15 * DAY)?;
                let found = self.object(PAYLOADS, name, |_| true)?.map(|(_, bytes)| bytes);
                found.ok_or_else(|| Error::input(format!("the object {name} is not in {PAYLOADS}")))
            }
        }
    }

    /// How many bytes a header of varying length may take.
    pub(super) fn header_room(&self) -> usize {
        (self.client.max_payload() / 8).min(16 << 10)
    }
}

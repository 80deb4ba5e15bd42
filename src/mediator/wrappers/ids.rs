//! Hole ids that a client can hold but not make up: `issuer.content.signature`.
//!
//! Each opening of a source is a new issuer with a new key, so an id dies with its snapshot.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ring::hmac;
use ring::rand::SystemRandom;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::mediator::Fragment;
use crate::{Error, ErrorKind, Result};

pub struct Issuer {
    name: String,
    key: hmac::Key,
}

impl Issuer {
    pub fn new() -> Result<Self> {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new())
            .map_err(|_| Error::new(ErrorKind::Io, "the system gives no random numbers"))?;
        Ok(Self { name: BASE64.encode(&hmac::sign(&key, b"").as_ref()[..6]), key })
    }

    pub fn id(&self, content: &impl Serialize) -> String {
        let content = serde_json::to_vec(content).expect("a hole is plain data");
        let signature = hmac::sign(&self.key, &content);
        format!("{}.{}.{}", self.name, BASE64.encode(content), BASE64.encode(signature))
    }

    pub fn hole(&self, content: &impl Serialize) -> Fragment {
        Fragment::Hole(self.id(content))
    }

    pub fn read<T: DeserializeOwned>(&self, id: &str) -> Result<T> {
        let forged = || Error::input("this node id was not given out by the source");
        let parts: Vec<&str> = id.split('.').collect();
        let [issuer, content, signature] = parts[..] else { return Err(forged()) };
        let (Ok(content), Ok(signature)) = (BASE64.decode(content), BASE64.decode(signature))
        else {
            return Err(forged());
        };
        if issuer != self.name {
            let stale = Error::input("this node id is stale: it belongs to another snapshot");
            return Err(stale.help("start again from the root"));
        }
        hmac::verify(&self.key, &content, &signature).map_err(|_| forged())?;
        serde_json::from_slice(&content).map_err(|_| forged())
    }
}

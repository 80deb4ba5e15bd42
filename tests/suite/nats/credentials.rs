//! A server in operator mode, with keys and JWTs in the forms that `nsc` writes.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

use super::{free_port, start_server};
use crate::support::Folder;

/// An nkey: the letter of its role, and the byte that its seed repeats.
#[derive(Clone, Copy)]
struct Key(u8, u8);

/// Base32 of `bytes` and their CRC-16.
fn spell(mut bytes: Vec<u8>) -> String {
    let shift = |crc: u16, _| (crc << 1) ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    let crc = bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ (u16::from(byte) << 8), shift));
    bytes.extend(crc.to_le_bytes());
    let bit = |at: usize| bytes.get(at / 8).map_or(0, |byte| usize::from(byte >> (7 - at % 8)) & 1);
    let digit = |at: usize| (at..at + 5).fold(0, |digit, at| 2 * digit + bit(at));
    let letter = |at| char::from(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"[digit(at)]);
    (0..8 * bytes.len()).step_by(5).map(letter).collect()
}

impl Key {
    fn pair(self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&[self.1; 32]).unwrap()
    }

    fn public(self) -> String {
        spell([&[(self.0 - b'A') << 3], self.pair().public_key().as_ref()].concat())
    }

    fn seed(self) -> String {
        let letters = (u16::from(b'S' - b'A') << 11) | (u16::from(self.0 - b'A') << 6);
        spell([&letters.to_be_bytes()[..], &[self.1; 32]].concat())
    }

    fn issue(self, subject: Self, claims: Value) -> String {
        let header = json!({"typ": "JWT", "alg": "ed25519-nkey"});
        let body = json!({"iss": self.public(), "sub": subject.public(), "iat": 1, "nats": claims});
        let text = [header, body].map(|it| BASE64_URL_SAFE_NO_PAD.encode(it.to_string())).join(".");
        format!("{text}.{}", BASE64_URL_SAFE_NO_PAD.encode(self.pair().sign(text.as_bytes())))
    }
}

#[test]
fn a_credentials_file_works_however_it_is_saved() {
    let (operator, system, account, user) =
        (Key(b'O', 1), Key(b'A', 2), Key(b'A', 3), Key(b'U', 4));
    let limits = json!({
        "subs": -1, "data": -1, "payload": -1, "conn": -1, "wildcards": true,
        "disk_storage": -1, "streams": -1, "consumer": -1,
    });
    let settings = format!(
        "operator: \"{}\"\nsystem_account: {system}\nresolver: MEMORY
         resolver_preload {{ {system}: \"{}\", {}: \"{}\" }}",
        operator.issue(operator, json!({"type": "operator", "version": 2})),
        operator.issue(system, json!({"type": "account", "version": 2})),
        account.public(),
        operator.issue(account, json!({"type": "account", "version": 2, "limits": limits})),
        system = system.public(),
    );
    let (port, folder) = (free_port(), Folder::with(&[]));
    let _server = start_server(folder.path(), "nats", port, &settings);

    let claims = json!({"type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1});
    let block = |kind, text| format!("-----BEGIN {kind}-----\n{text}\n------END {kind}------\n\n");
    let file = |key: Key| {
        block("NATS USER JWT", account.issue(user, claims.clone()))
            + &block("USER NKEY SEED", key.seed())
    };
    let url = format!("nats://127.0.0.1:{port}");
    let subscribe = ["subscribe", "ann", "/a", "--nats", &url, "--nats-creds", "ann.creds"];
    let windows = format!("\u{feff}{}", file(user).replace('\n', "\r\n"));
    let windows = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [file(user).into_bytes(), file(user).trim_end().into(), windows] {
        folder.write("ann.creds", saved);
        folder.output(&subscribe);
    }
    folder.write("ann.creds", file(Key(b'U', 5)));
    folder.refuses(&subscribe, &["authorization"]);
}

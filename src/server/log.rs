//! The log: one JSON object a line, on standard error.

use std::io::Write;
use std::time::SystemTime;

use serde_json::Value;

pub fn info(event: &str, fields: Value) {
    write("info", event, fields);
}

pub fn error(event: &str, fields: Value) {
    write("error", event, fields);
}

fn write(level: &str, event: &str, fields: Value) {
    let time = humantime::format_rfc3339_millis(SystemTime::now());
    let mut line = format!(r#"{{"time":"{time}","level":"{level}","event":"{event}""#);
    for (name, value) in fields.as_object().into_iter().flatten() {
        line += &format!(r#","{name}":{value}"#);
    }
    // A log that nobody reads is no reason to stop serving.
    let _ = std::io::stderr().write_all((line + "}\n").as_bytes());
}

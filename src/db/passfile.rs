//! The password file, `~/.pgpass`: lines of `host:port:database:user:password`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use super::conninfo::Conninfo;

/// The password on the first line that matches. Like libpq, ignores a file that others can read.
pub fn password_for(host: &Conninfo) -> Option<String> {
    let path = host.file("passfile", ".pgpass")?;
    if fs::metadata(&path).ok()?.permissions().mode() & 0o077 != 0 {
        return None;
    }
    let text = String::from_utf8_lossy(&fs::read(path).ok()?).into_owned();
    let lines = text.trim_start_matches('\u{feff}').lines().filter(|line| !line.starts_with('#'));
    lines.map(fields).find_map(|fields| {
        let matches =
            ["host", "port", "dbname", "user"].iter().zip(&fields).all(|(keyword, field)| {
                let local = *keyword == "host" && host.is_socket() && field == "localhost";
                local || field == "*" || host.get(keyword) == Some(field)
            });
        fields.into_iter().nth(4).filter(|_| matches)
    })
}

fn fields(line: &str) -> Vec<String> {
    let (mut fields, mut field) = (Vec::new(), String::new());
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => field.push(characters.next().unwrap_or('\\')),
            ':' => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    fields.push(field);
    fields
}

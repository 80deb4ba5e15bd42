//! `exchange`, `exchange --draft` and `watch --exchange`.

mod cases;
mod errors;
mod live;
mod naive;
mod random;
mod real;

use crate::support::{Folder, root_of};

/// Rows with any of four attributes, which is source enough for most cases.
const ROWS: &str = "<!ELEMENT s (r*)> <!ELEMENT r (#PCDATA | r)*>
    <!ATTLIST r a CDATA #IMPLIED b CDATA #IMPLIED c CDATA #IMPLIED d CDATA #IMPLIED>";
const COMMAND: [&str; 3] = ["exchange", "x.xchg", "s.xml"];

/// The setting's text starts on line 1.
fn case(target_dtd: &str, setting: &str, rows: &str) -> Folder {
    Folder::with(&[
        ("s.dtd", ROWS),
        ("t.dtd", target_dtd),
        ("x.xchg", &format!("{setting}\nsource dtd 's.dtd'; target dtd 't.dtd';")),
        ("s.xml", &format!("<s>{rows}</s>")),
    ])
}

/// What `arguments` write from the root on, once xmllint has found it valid.
#[track_caller]
fn valid_output(folder: &Folder, arguments: &[&str]) -> String {
    let xml = folder.output(arguments);
    folder.write("t.xml", &xml);
    let judged = folder.xmllint(&["--valid", "--noout", "t.xml"]);
    assert!(judged.status.success(), "{}\n{xml:.2000}", String::from_utf8_lossy(&judged.stderr));
    root_of(&xml).replace('"', "'")
}

#[track_caller]
fn solved(target_dtd: &str, setting: &str, rows: &str) -> String {
    valid_output(&case(target_dtd, setting, rows), &COMMAND)
}

fn example(name: &str) -> String {
    format!("{}/examples/exchange/{name}", env!("CARGO_MANIFEST_DIR"))
}

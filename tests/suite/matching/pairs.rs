//! The correspondence format.

use crate::support::Folder;

const CHECK: [&str; 6] = ["mapping", "check", "a.dtd", "b.dtd", "--pairs", "p.tsv"];

fn folder() -> Folder {
    Folder::with(&[
        ("a.dtd", "<!ELEMENT a (name, a?)> <!ELEMENT name (#PCDATA)> <!ATTLIST a n CDATA ''>"),
        ("b.dtd", "<!ELEMENT b (título)> <!ELEMENT título (#PCDATA)>"),
    ])
}

#[test]
fn pairs_are_read_as_people_save_them() {
    let folder = folder();
    let plain = "/a\t/b\t1\n/a/@n\t/b/título\t0.85\n";
    let utf16 = format!("\u{FEFF}{plain}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        plain,
        "\u{FEFF}from\tto\tscore\r\n/a\t/b\t\r\n\t\t\r\n/a/n\t/b/título\t85%",
        "Pairs of 1/2/2026\n\"From\";\"To\"\n\"/a\";\"/b\"\n\"/a/@n\";\"/b/título\";\"0,85\"\n",
        "# ours, theirs\n/a,/b\n/a/,/b\n  /a/@n   /b/título  .85 # unsure\n",
    ];
    for bytes in texts.map(|text| text.as_bytes().to_vec()).into_iter().chain([utf16]) {
        folder.write("p.tsv", bytes);
        assert_eq!(folder.output(&CHECK), plain);
    }
}

#[test]
fn a_malformed_pair_is_refused_at_its_line() {
    let folder = folder();
    for (line, cause) in [
        ("/a/name", "the second path is missing"),
        ("a/name\t/b", "`a/name` is not a path"),
        ("name\ttitle", "`name` is not a path"),
        ("/a//name\t/b", "`/a//name` is not a path"),
        ("/a/@n/x\t/b", "`/a/@n/x` is not a path"),
        ("/a/name\t/b\t1.5", "`1.5` is not a number from 0 to 1"),
        ("/a/name\t/b\t#N/A", "`#N/A` is not a number"),
        ("/a/name\t/b\tNaN", "`NaN` is not a number"),
        ("/a/name\t/b\t0.5\t0.6", "is not a number"),
        ("/a\t/b\t0.5", "line 1 gives this pair another score"),
        ("/a/nme\t/b", "did you mean `name`"),
        ("/a/a/name\t/b", "go on from /a"),
        ("/b\t/a", "the wrong way round"),
    ] {
        folder.write("p.tsv", format!("/a\t/b\n{line}\n"));
        folder.refuses(&CHECK, &["p.tsv:2:1", cause]);
    }
    for (text, cause) in [("words\n", "not a path"), ("to,from\n/a,/b", "swap the first two")] {
        folder.write("p.tsv", text);
        folder.refuses(&CHECK, &["p.tsv:1:1", cause]);
    }
    folder.write("p.tsv", "");
    folder.refuses(&CHECK, &["p.tsv has no pairs"]);
}

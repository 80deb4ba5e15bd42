//! Other people's documents, with libxml2's XPath as the judge.

use super::{Folder, valid_output};
use crate::support::corpus;

fn xpath(folder: &Folder, file: &str, expression: &str) -> String {
    let found = folder.xmllint(&["--loaddtd", "--noent", "--xpath", expression, file]);
    assert!(found.status.success(), "{expression}: {}", String::from_utf8_lossy(&found.stderr));
    String::from_utf8(found.stdout).unwrap()
}

/// Each pair is an expression on the source and one on the target, with the same result.
fn check(source: &str, target_dtd: &str, setting: &str, pairs: &[(&str, &str)]) {
    let Some(source) = corpus(source) else { return };
    let header =
        format!("source dtd '{}'; target dtd 't.dtd';", source.with_extension("dtd").display());
    let folder = Folder::with(&[("t.dtd", target_dtd), ("x.xchg", &(header + setting))]);
    let source = source.to_str().unwrap();
    valid_output(&folder, &["exchange", "x.xchg", source]);
    for (before, after) in pairs {
        let expected = xpath(&folder, source, before);
        assert!(!["", "0"].contains(&expected.trim()), "{before} finds nothing");
        assert_eq!(xpath(&folder, "t.xml", after), expected, "{after}");
    }
}

#[test]
fn dblp_is_regrouped_by_author() {
    check(
        "dblp/dblp.xml",
        "<!ELEMENT authors (author*)> <!ELEMENT author (work+)> <!ATTLIST author name CDATA #REQUIRED>
         <!ELEMENT work (#PCDATA)> <!ATTLIST work key CDATA #REQUIRED year CDATA #IMPLIED>",
        "dblp[*(@key = $k)[author(text() = $a), title(text() = $t)]] => authors/author(@name = $a)/work(@key = $k, text() = $t);
         dblp[*(@key = $k)[author(text() = $a), year(text() = $y)]] => authors/author(@name = $a)/work(@key = $k, @year = $y);
         key /authors: author (@name); key /authors/author: work (@key);",
        &[
            ("count(//author[not(. = preceding::author)])", "count(/authors/author)"),
            ("count(/dblp/*/author)", "count(//work)"),
            ("sum(/dblp/*[author][not(author[2])]/year)", "sum(//work[not(@key = preceding::work/@key or @key = following::work/@key)]/@year)"),
            ("string(/dblp/*[author = 'Manish Singh 0001']/title)", "string(//author[@name = 'Manish Singh 0001']/work)"),
        ],
    );
}

#[test]
fn xmark_people_are_joined_with_their_auctions() {
    check(
        "xmark/auction.xml",
        "<!ELEMENT people (person*)> <!ELEMENT person (name, bought*, sells*)> <!ATTLIST person id ID #REQUIRED> <!ELEMENT name (#PCDATA)>
         <!ELEMENT bought EMPTY> <!ATTLIST bought item CDATA #REQUIRED from IDREF #REQUIRED> <!ELEMENT sells (#PCDATA)>",
        "site/people/person(@id = $p)/name(text() = $n) => people/person(@id = $p)/name(text() = $n);
         site[//person(@id = $p), //closed_auction[buyer(@person = $b), seller(@person = $s), itemref(@item = $i)]] where $p = $b
           => people/person(@id = $p)/bought(@item = $i, @from = $s);
         site[//open_auction[seller(@person = $p), itemref(@item = $i)], //item(@id = $i)/name(text() = $n)]
           => people/person(@id = $p)/sells(text() = $n);
         key /people: person (@id);",
        &[
            ("count(//people/person)", "count(//person)"),
            ("count(//closed_auction)", "count(//bought)"),
            ("count(//person[@id = //open_auction/seller/@person])", "count(//person[sells])"),
        ],
    );
}

//! `pleach match`.

use super::example;
use crate::support::{Folder, corpus};

/// The pairs that `match` prints, without their scores.
fn matched(folder: &Folder, arguments: &[&str]) -> Vec<String> {
    let printed = folder.output(&[&["match"], arguments].concat());
    printed.lines().map(|line| line.rsplit_once('\t').unwrap().0.replace('\t', " ")).collect()
}

/// A DTD of `parent: child child; …`, in which all other elements hold text.
fn dtd(outline: &str) -> String {
    let rules: Vec<_> = outline.split("; ").map(|rule| rule.split_once(": ").unwrap()).collect();
    let mut leaves =
        std::collections::BTreeSet::from_iter(rules.iter().flat_map(|it| it.1.split(' ')));
    leaves.retain(|leaf| rules.iter().all(|rule| rule.0 != *leaf));
    let inner =
        rules.iter().map(|(name, all)| format!("<!ELEMENT {name} ({})>", all.replace(' ', ",")));
    inner.chain(leaves.iter().map(|leaf| format!("<!ELEMENT {leaf} (#PCDATA)>"))).collect()
}

fn folder(from: &str, to: &str) -> Folder {
    Folder::with(&[("a.dtd", &dtd(from)), ("b.dtd", &dtd(to))])
}

#[test]
fn names_match_by_words_abbreviations_and_spelling() {
    let folder = folder(
        "r: CUST_NO crsTitle reciever zip colour",
        "r: weight PostalCode Receiver course-title customerNumber",
    );
    let expected = [
        "/r /r",
        "/r/CUST_NO /r/customerNumber",
        "/r/crsTitle /r/course-title",
        "/r/reciever /r/Receiver",
        "/r/zip /r/PostalCode",
    ];
    assert_eq!(matched(&folder, &["a.dtd", "b.dtd"]), expected);
}

#[test]
fn the_path_tells_equal_names_apart() {
    let folder = folder(
        "r: home work; home: city; work: city",
        "r: workCity at_home; at_home: address; address: town",
    );
    let best = matched(&folder, &["a.dtd", "b.dtd", "--best"]);
    for pair in ["/r/home/city /r/at_home/address/town", "/r/work/city /r/workCity"] {
        assert!(best.contains(&pair.to_owned()), "{best:?}");
    }
}

#[test]
fn types_tell_equal_names_apart() {
    let element = |(name, of): &(&str, &str)| format!("<element name='{name}' type='{of}'/>");
    let xsd = |elements: &[(&str, &str)]| {
        let elements: String = elements.iter().map(element).collect();
        format!(
            "<schema xmlns='http://www.w3.org/2001/XMLSchema'><element name='r'><complexType><all>{elements}</all></complexType></element></schema>"
        )
    };
    let (from, to) = (xsd(&[("due", "date")]), xsd(&[("due1", "decimal"), ("due2", "dateTime")]));
    let folder = Folder::with(&[("a.xsd", &from), ("b.xsd", &to)]);
    assert_eq!(matched(&folder, &["a.xsd", "b.xsd"]), ["/r /r", "/r/due /r/due2"]);
}

#[test]
fn the_users_synonyms_count() {
    let folder = folder("r: Kunde Straße", "r: street client");
    let arguments = ["a.dtd", "b.dtd", "--synonyms", "s.txt"];
    folder.write("s.txt", "# German\r\nKunde;customer\r\n\r\nStraße\tweg\nweg = street\n");
    assert_eq!(
        matched(&folder, &arguments),
        ["/r /r", "/r/Kunde /r/client", "/r/Straße /r/street"]
    );
    assert_eq!(matched(&folder, &arguments[..2]), ["/r /r"]);
    folder.write("s.txt", "a1, b1\nKunde customer\n");
    folder.refuses(&[&["match"], &arguments[..]].concat(), &["s.txt:2:1", "at least two terms"]);
}

#[test]
fn a_confirmed_pair_draws_its_children_along() {
    let folder = folder("r: x y; x: name; y: name", "r: p q; p: name; q: name");
    folder.write("yes.tsv", "/r/x\t/r/q\n/r/y\t/r/p\n");
    let expected =
        ["/r /r", "/r/x /r/q", "/r/x/name /r/q/name", "/r/y /r/p", "/r/y/name /r/p/name"];
    assert_eq!(matched(&folder, &["a.dtd", "b.dtd", "--confirmed", "yes.tsv"]), expected);
    let rest = matched(&folder, &["a.dtd", "b.dtd", "--rejected", "yes.tsv", "--threshold", "0"]);
    assert!(!rest.contains(&"/r/x /r/q".to_owned()));
}

#[test]
fn the_best_mapping_feeds_derive_unchanged() {
    let folder = example();
    let schemas = ["supplier.xsd", "buyer.dtd"];
    let run = |command: &[&str], more: &[&str]| folder.output(&[command, &schemas, more].concat());
    run(&["match"], &["--synonyms", "synonyms.txt", "--best", "-o", "best.tsv"]);
    run(&["mapping", "derive"], &["--pairs", "best.tsv", "-o", "order.map"]);
    folder.output(&["rewrite", "--mapping", "order.map", "order.xml", "-o", "new.xml"]);
    let query = "/ORDER[ORDER_DATE = '2024-05-06']/ORDER_LINE[PRICE > 10]/QUANTITY/text()";
    assert_eq!(folder.output(&["xpath", "new.xml", query]), "40\n");
}

#[test]
fn too_many_comparisons_are_refused() {
    let level = |n| format!("a{n}: a{0} b{0}; b{n}: a{0} b{0}", n + 1);
    let outline = Vec::from_iter((0..13).map(level)).join("; ");
    let arguments = ["match", "a.dtd", "b.dtd", "--from-root", "a0", "--to-root", "b0"];
    folder(&outline, &outline).refuses(&arguments, &["16383 paths against 16383"]);
}

#[test]
fn real_schemas_have_every_path_that_their_gold_files_name() {
    let Some(data) = corpus("purchase-orders") else { return };
    let folder = Folder::with(&[]);
    let xcbl = "xcbl/ordermanagement/v1_0/ordermanagement.xsd";
    for (from, to, gold, root, count) in [
        ("Excel.xdr", "Apertum.xdr", "Excel_Apertum", "/", 79),
        ("CIDXPOSCHEMA.xdr", "Excel.xdr", "CIDXPOSCHEMA_Excel", "/", 65),
        (
            "opentrans/openTRANS_ORDERCHANGE_1_0.xsd",
            xcbl,
            "OpenTransAll_XcblOrder",
            "/ORDERCHANGE",
            160,
        ),
    ] {
        let gold = std::fs::read_to_string(data.join(format!("gold/{gold}.tsv"))).unwrap();
        let lines: Vec<_> = gold.lines().filter(|line| line.starts_with(root)).collect();
        folder.write("p.tsv", lines.join("\n"));
        let [from, to] = [from, to].map(|schema| data.join(schema).display().to_string());
        let checked = folder.output(&["mapping", "check", &from, &to, "--pairs", "p.tsv"]);
        assert_eq!(checked.lines().count(), count);
    }
}

#[test]
fn lines_of_synonyms_that_share_a_term_are_one_group() {
    let folder = folder("r: w0 other", "r: w5000 else");
    let lines = String::from_iter((0..5000).map(|n| format!("w{n}, w{}\r\n", n + 1)));
    folder.write("s.txt", format!("\u{FEFF}sep=,\r\n{lines}"));
    assert_eq!(
        matched(&folder, &["a.dtd", "b.dtd", "--synonyms=s.txt"]),
        ["/r /r", "/r/w0 /r/w5000"]
    );
}

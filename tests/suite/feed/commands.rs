//! `filter` and `rewrite`.

use crate::support::{Folder, assert_contains};

#[test]
fn a_bad_subscription_or_document_does_not_stop_the_others() {
    let subscriptions =
        "# comment\nann\t//a\nbad\t//a[b = ]\n/r/*[2]\n//x:y\n//a[. = $v]\nann\t/r\n";
    let folder = Folder::with(&[
        ("s", subscriptions),
        ("1.xml", "<r><a/><b/></r>"),
        ("2.xml", "<r>\n<a></r>"),
        ("3.xml", "<a/>"),
    ]);
    let outcome =
        folder.pleach(&["filter", "--subscriptions", "s", "1.xml", "2.xml", "3.xml"]).assert();
    let outcome = outcome.code(1).stdout("1.xml\tann\n1.xml\t4\n3.xml\tann\n");
    let errors = String::from_utf8_lossy(&outcome.get_output().stderr);
    assert_contains(&errors, &["s:3:13", "s:5:3", "s:6:9", "2.xml:2:", "1 of 3 documents"]);
}

#[test]
fn subscription_files_are_read_as_editors_save_them() {
    let folder = Folder::with(&[("d.xml", "<r xmlns='urn:r'><a>é</a></r>")]);
    let text =
        "\u{feff}xmlns:p=\"urn:r\"\r\n\r\n ann \t//p:a[. = 'é'] \t\r\nxmlns='urn:r'\r\nbob\t/r\r\n";
    for bytes in
        [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        folder.write("s", bytes);
        assert_eq!(
            folder.output(&["filter", "--subscriptions", "s", "d.xml"]),
            "d.xml\tann\nd.xml\tbob\n"
        );
    }
}

#[test]
fn a_spreadsheets_quotes_are_dropped_and_its_swapped_columns_refused() {
    let folder = Folder::with(&[
        ("d.xml", "<a>x</a>"),
        ("s", "\"ann\"\t\"/a[. = \"\"x\"\"]\"\nbob\t\"/b\""),
    ]);
    assert_eq!(folder.output(&["filter", "--subscriptions", "s", "d.xml"]), "d.xml\tann\n");
    folder.write("s", "/a\tann");
    folder
        .refuses(&["filter", "--subscriptions", "s", "d.xml"], &["s:1:4", "the name comes first"]);
}

#[test]
fn every_strategy_reads_standard_input() {
    let folder =
        Folder::with(&[("s", "hit\t/g/b/a\nmiss\t/g/a"), ("m", "rename /r g\nexchange /r/a b")]);
    for strategy in ["static", "streaming", "intrusive", "query"] {
        let mut command = folder.pleach(&[
            "filter",
            "--subscriptions",
            "s",
            "--mapping",
            "m",
            "--strategy",
            strategy,
            "-",
        ]);
        command
            .write_stdin("<r xmlns:x='urn:x'><a><b/></a></r>")
            .assert()
            .success()
            .stdout("-\thit\n");
    }
    folder.write("d.xml", "<r><a>1<b/></a></r>");
    assert_contains(
        &folder.output(&["rewrite", "--mapping", "m", "d.xml"]),
        &["<g><b><a>1</a></b></g>"],
    );
    folder.write("d.xml", "<other/>");
    folder.refuses(
        &["rewrite", "--mapping", "m", "d.xml", "-o", "out.xml"],
        &["d.xml:1:1", "root is <r>, not <other>"],
    );
    folder.write("m", "\r\n");
    folder.refuses(&["rewrite", "--mapping", "m", "d.xml"], &["m is empty"]);
}

#[test]
fn deep_documents_are_matched_up_to_a_limit() {
    let nested = |depth| format!("<r>{}x{}</r>", "<a>".repeat(depth), "</a>".repeat(depth));
    let folder = Folder::with(&[
        ("s", "//a[a = 'x']\n//a[not(*)]/.."),
        ("m", "recur /r/a/a /r/a\ninsert /r/a w {a}"),
    ]);
    folder.write("d.xml", nested(30_000));
    assert_eq!(folder.output(&["filter", "--subscriptions", "s", "d.xml"]), "d.xml\t1\nd.xml\t2\n");
    folder.refuses(
        &["filter", "--subscriptions", "s", "--mapping", "m", "d.xml"],
        &["nested more than 2000 deep"],
    );
    folder.write("s", "/r");
    folder.write("d.xml", nested(1_000_001));
    folder
        .refuses(&["filter", "--subscriptions", "s", "d.xml"], &["nested more than 1000000 deep"]);
}

#[test]
fn a_header_is_passed_over_and_other_separators_are_refused() {
    let folder = Folder::with(&[("d.xml", "<a><b/></a>"), ("s", "ann    //b")]);
    let command = ["filter", "--subscriptions", "s", "d.xml"];
    folder.refuses(&command, &["s:1:1", "separated by a tab"]);
    folder.write("s", "ann;//b");
    folder.refuses(&command, &["separated by a tab"]);
    folder.write("s", "Name\tXPath\na / b\na and /a");
    assert_eq!(folder.output(&command), "d.xml\t2\nd.xml\t3\n");
    folder.write("d.xml", "<XPath/>");
    assert_eq!(folder.output(&command), "");
}

#[test]
fn nested_subscriptions_and_deep_mappings_stay_small() {
    let nested = format!("/r{}{}", "[contains(a".repeat(30), ", 'x')]".repeat(30));
    let folder = Folder::with(&[
        ("s", &format!("{nested}\n//z")),
        ("m", &format!("rename /r{} z", "/a".repeat(1400))),
        ("d.xml", &format!("<r>{}x{}</r>", "<a>".repeat(1400), "</a>".repeat(1400))),
    ]);
    let command = ["filter", "--subscriptions=s", "--mapping=m", "--strategy=query", "d.xml"];
    assert_eq!(folder.output(&command), "d.xml\t1\nd.xml\t2\n");
}

#[test]
fn copies_that_would_fill_the_memory_are_refused() {
    let document = format!("<r><e><!--{}-->{}</e></r>", "x".repeat(1 << 20), "<h/>".repeat(1100));
    let folder = Folder::with(&[("s", "/r"), ("m", "exchange /r/e h"), ("d.xml", &document)]);
    let command = ["filter", "--subscriptions=s", "--mapping=m", "--strategy=static", "d.xml"];
    folder.refuses(&command, &["rewritten document is larger than 1 GiB"]);
    folder.write("m", "exchange /r/e h\ninsert /r w {e/h}");
    folder.refuses(&command, &["would hold more than 1 GiB"]);
}

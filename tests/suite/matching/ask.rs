//! `pleach ask`.

use super::example;
use crate::support::{Folder, Project, assert_contains, pleach, stdout_of};

const CONTACT: &str = "//INVOICE_PARTY//CONTACT_NAME";
const NAME: &str = "/ORDER/INVOICE_PARTY/CONTACT_NAME";

fn ask<'a>(query: &'a str, more: &[&'a str]) -> Vec<&'a str> {
    [&["ask", "supplier.xsd", "buyer.dtd", "order.xml", query], more].concat()
}

fn given<'a>(query: &'a str, more: &[&'a str]) -> Vec<&'a str> {
    [&ask(query, &["--mappings", "mappings.jsonl"]), more].concat()
}

fn errors_of(folder: &Folder, arguments: &[&str]) -> String {
    let outcome = folder.pleach(arguments).assert().success();
    String::from_utf8_lossy(&outcome.get_output().stderr).into_owned()
}

#[test]
fn the_papers_example_gives_cathy_bob_and_alice() {
    let folder = example();
    for algorithm in ["shared", "blocks", "basic"] {
        let answers = folder.output(&given(CONTACT, &["--algorithm", algorithm]));
        assert_eq!(answers, "0.3\tCathy\n0.3\tBob\n0.2\tAlice\n");
    }
    assert_eq!(folder.output(&given(CONTACT, &["--top", "2"])), "0.3\tCathy\n0.3\tBob\n");
    // One of the four most probable mappings has no pair for the name, and is passed over.
    let of_four = folder.output(&given(CONTACT, &["--top-mappings", "4"]));
    assert_eq!(of_four, "0.3\tCathy\n0.2\tBob\n0.2\tAlice\n");
    let json = folder.output(&given(CONTACT, &["--top", "1", "--json"]));
    assert_eq!(json, "{\"answer\":\"Cathy\",\"probability\":0.3}\n");
}

#[test]
fn explain_shows_the_pairs_behind_an_answer() {
    let expected = format!(
        "0.3\tBob\n\t/Order/BillToParty\t/ORDER/INVOICE_PARTY\t0.2\n\
         \t/Order/SellerParty\t/ORDER/INVOICE_PARTY\t0.1\n\
         \t/Order/BillToParty/ReceivingContact/ContactName\t{NAME}\t0.3\n"
    );
    let query = format!("{CONTACT}[starts-with(., 'B')]");
    assert_eq!(example().output(&given(&query, &["--explain"])), expected);
}

#[test]
fn verdicts_narrow_given_mappings() {
    let folder = example();
    folder.write("bob.tsv", format!("/Order/BillToParty/ReceivingContact/ContactName\t{NAME}"));
    assert_eq!(folder.output(&given(CONTACT, &["--confirmed", "bob.tsv"])), "1\tBob\n");
    let others = folder.output(&given(CONTACT, &["--rejected", "bob.tsv"]));
    assert_eq!(others, "0.4286\tCathy\n0.2857\tAlice\n");
    folder.write("root.tsv", "/Order\t/ORDER");
    folder.refuses(&given(CONTACT, &["--rejected", "root.tsv"]), &["no mapping agrees"]);
}

#[test]
fn pairs_and_their_printed_mappings_give_the_same_answers() {
    let folder = example();
    folder.output(&["match", "supplier.xsd", "buyer.dtd", "-o", "p.tsv"]);
    folder.output(&["mapping", "top", "--pairs", "p.tsv", "-n", "20", "-o", "mappings.jsonl"]);
    let query = "ORDER/ORDER_LINE[PRICE < 10 and not(QUANTITY = 0)]/DESCRIPTION";
    let answers = folder.output(&ask(query, &["--pairs", "p.tsv", "-n", "20"]));
    assert!(answers.ends_with("\tTwine\n") && answers.lines().count() == 1, "{answers}");
    assert_eq!(folder.output(&given(query, &[])), answers);
    assert_eq!(folder.output(&ask(query, &["-n", "20"])), answers);
}

#[test]
fn nodes_go_together_where_the_source_nests_them_otherwise() {
    let folder = Folder::with(&[
        (
            "a.dtd",
            "<!ELEMENT r (by*)> <!ELEMENT by (book*)> <!ELEMENT book (#PCDATA)> <!ATTLIST by n CDATA ''>",
        ),
        ("b.dtd", "<!ELEMENT s (work*)> <!ELEMENT work (author)> <!ELEMENT author (#PCDATA)>"),
        ("p.tsv", "/r/by/book\t/s/work\n/r/by/@n\t/s/work/author"),
        (
            "d.xml",
            "<r><by n='A'><book>1</book><book>2\n</book></by><by n='B'><book>3</book></by></r>",
        ),
    ]);
    let ask = |query| {
        folder.output(&["ask", "a.dtd", "b.dtd", "--pairs", "p.tsv", "-n", "1", "d.xml", query])
    };
    assert_eq!(ask("//work[author = 'A']"), "1\t1\n1\t2&#10;\n");
    assert_eq!(ask("//work[. = 3]/author"), "1\tB\n");
}

#[test]
fn an_element_with_children_answers_with_its_xml_or_its_text() {
    let (folder, xml) = (example(), "<SellerParty><ContactName>Dave</ContactName></SellerParty>");
    let best =
        |query, more: &[&str]| folder.output(&given(query, &[&["--top", "1"], more].concat()));
    assert_eq!(best("//SUPPLIER_PARTY", &[]), format!("0.9\t{xml}\n"));
    assert_eq!(best("//SUPPLIER_PARTY", &["--text"]), "0.9\tDave\n");
}

#[test]
fn a_recursive_live_view_is_asked_at_every_depth() {
    let project = Project::new(
        "CREATE TABLE parts (name text, parent text);
         INSERT INTO parts VALUES ('bike', ''), ('wheel', 'bike'), ('spoke', 'wheel'), ('bell', 'bike')",
        "<!ELEMENT bom (part*)> <!ELEMENT part (part*)> <!ATTLIST part name CDATA #REQUIRED>",
        "root bom; bom { part <- SELECT name FROM parts WHERE parent = ''; }
         part { @name = $part.name; part <- SELECT name FROM parts WHERE parent = $part.name; }",
    );
    project.write(
        "to.dtd",
        "<!ELEMENT kit (item*)> <!ELEMENT item (title, item*)> <!ELEMENT title (#PCDATA)>",
    );
    project.write(
        "p.tsv",
        "/bom/part\t/kit/item\n/bom/part/part\t/kit/item/item\n/bom/part/@name\t/kit/item/title",
    );
    let ask = |query| {
        let mut command = pleach();
        command
            .current_dir(project.path(""))
            .args(["ask", "view.dtd", "to.dtd", "view.atg", query]);
        stdout_of(command.args(["--pairs", "p.tsv", "-n", "1", "--db", project.db.url()]))
    };
    assert_eq!(ask("//item[not(item)]/title"), "1\tbell\n1\tspoke\n");
    assert_eq!(ask("//item/item/item/title"), "1\tspoke\n");
    project.db.execute("INSERT INTO parts VALUES ('rim', 'wheel')");
    assert_eq!(ask("//item[title = 'wheel']/item/title"), "1\trim\n1\tspoke\n");
}

#[test]
fn a_query_that_cannot_be_answered_says_why() {
    let folder = example();
    for (query, cause) in [
        ("//CONTACT_NAM", "did you mean `CONTACT_NAME`"),
        ("//ORDER_LINE[PRIZE]", "no `PRIZE` under /ORDER/ORDER_LINE"),
        ("//ORDER_LINE[", "EXPR:1:"),
        ("//ORDER_LINE[2]", "a position"),
        ("//PRICE/..", "does not lead down"),
        ("count(//PRICE)", "not one path"),
        ("/", "does not start with an element"),
        ("//ORDER_LINE[PRICE > QUANTITY]", "joins two paths"),
        ("/ORDER[count(ORDER_LINE) > 1]", "more than the text of one node"),
        (&"/ORDER".repeat(101), "more than 100 steps"),
        (&format!("/ORDER{}", "[1 = 1]".repeat(100)), "more than 100 steps"),
    ] {
        folder.refuses(&given(query, &[]), &[cause]);
    }
    let warnings = errors_of(&folder, &given("//ORDER_LINE/PRICE", &[]));
    assert_contains(&warnings, &["no mapping has a pair for /ORDER/ORDER_LINE", "with //"]);
    folder.write("order.xml", "<ORDER/>");
    folder.refuses(&given(CONTACT, &[]), &["the document's root is <ORDER>"]);
}

#[test]
fn a_query_that_fits_in_too_many_ways_is_refused() {
    let folder = Folder::with(&[
        ("a.dtd", "<!ELEMENT a (a?, b?)> <!ELEMENT b (a?)>"),
        ("p.tsv", "/a\t/a\n/a/b\t/a/b"),
        ("d.xml", "<a/>"),
    ]);
    let query = "//*".repeat(40);
    folder.refuses(
        &["ask", "a.dtd", "a.dtd", "--pairs", "p.tsv", "d.xml", &query],
        &["more than 20000 ways"],
    );
}

#[test]
fn malformed_mappings_are_refused_at_their_line() {
    let folder = example();
    for (line, cause) in [
        (r#"{"probability":0.5,"pairs":[["/Order"]]}"#, "not a mapping"),
        (r#"{"pairs":[]}"#, "missing field `probability`"),
        (r#"{"probability":-1,"pairs":[]}"#, "not from 0 to 1"),
        (r#"{"probability":0.7,"pairs":[]}"#, "add up to more than 1"),
        (
            r#"{"probability":0,"pairs":[["/Order","/ORDER"],["/Order/Item","/ORDER"]]}"#,
            "in two pairs",
        ),
        (r#"{"probability":0,"pairs":[["/Order/Itm","/ORDER"]]}"#, "did you mean `Item`"),
    ] {
        folder.write(
            "mappings.jsonl",
            format!("{{\"probability\":0.5,\"pairs\":[]}}\r\n\r\n{line}\r\n"),
        );
        folder.refuses(&given(CONTACT, &[]), &["mappings.jsonl:3:", cause]);
    }
}

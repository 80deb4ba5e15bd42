//! `pleach mapping top`.

use crate::support::Folder;

const PAIRS: &str = "/a/x\t/b/p\t0.6\n/a/x\t/b/q\t0.5\n/a/y\t/b/p\t0.4\n";

fn top<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [&["mapping", "top", "--pairs", "p.tsv"], more].concat()
}

#[test]
fn mappings_are_printed_best_first_with_their_shares() {
    let expected = r#"{"score":0.9,"probability":0.45,"pairs":[["/a/x","/b/q"],["/a/y","/b/p"]]}
{"score":0.6,"probability":0.3,"pairs":[["/a/x","/b/p"]]}
{"score":0.5,"probability":0.25,"pairs":[["/a/x","/b/q"]]}
"#;
    let folder = Folder::with(&[("p.tsv", PAIRS)]);
    assert_eq!(folder.output(&top(&["-n", "3"])), expected);
    let all = folder.output(&top(&[]));
    assert_eq!(all.lines().nth(4), Some(r#"{"score":0.0,"probability":0.0,"pairs":[]}"#));
}

#[test]
fn verdicts_narrow_the_mappings_and_must_not_contradict() {
    let folder = Folder::with(&[("p.tsv", PAIRS), ("one.tsv", "/a/x\t/b/p")]);
    let only = "{\"score\":0.6,\"probability\":1.0,\"pairs\":[[\"/a/x\",\"/b/p\"]]}\n";
    assert_eq!(folder.output(&top(&["--confirmed", "one.tsv"])), only);
    assert_eq!(folder.output(&top(&["--rejected", "one.tsv"])).lines().count(), 4);
    folder
        .refuses(&top(&["--confirmed", "p.tsv"]), &["p.tsv:2:1", "/a/x is in two confirmed pairs"]);
    let both = top(&["--confirmed", "one.tsv", "--rejected", "one.tsv"]);
    folder.refuses(&both, &["both confirmed and rejected"]);
}

#[test]
fn too_much_work_is_refused() {
    let star: String = (0..2500).map(|n| format!("/a\t/b{n}\n")).collect();
    let folder = Folder::with(&[("p.tsv", &star)]);
    folder.refuses(&top(&["-n", "10001"]), &["more than 10000 mappings"]);
    folder.refuses(&top(&["-n", "9000"]), &["2500 pairs compete", "at most 8000 mappings"]);
    folder.pleach(&top(&["-n", "0"])).assert().code(2);
}

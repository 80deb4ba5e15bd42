//! `pleach import-go`.

use assert_cmd::assert::Assert;

use crate::support::{TestDb, corpus, pleach};

const OBO: &str = r#"format-version: 1.4
data-version: releases/2020-03-04
! A comment.

[Term]
id: GO:1
name: root

[Term]
id: GO:2
name: a\Wb\! {c}-d \\ é {source="x"} ! not part of the name
alt_id: GO:20
is_a: GO:1 ! root
relationship: part_of GO:1

[Term]
id: GO:3
name: three
is_a: GO:20
is_a: GO:404
is_a: GO:1 {gci_relation="in_taxon", gci_filler="NCBITaxon:1"}
relationship: has_part GO:1
relationship: regulates GO:1

[Term]
id: GO:4
name: gone
is_obsolete: true

[Typedef]
id: part_of
name: part of
"#;

fn gaf(lines: &[[&str; 5]]) -> String {
    let line = |[source, id, qualifier, term, name]: &[&str; 5]| {
        format!(
            "{source}\t{id}\tSYM\t{qualifier}\t{term}\tPMID:1\tIDA\t\tF\t{name}\t\tprotein\ttaxon:1\t20200101\tX\t\t\n"
        )
    };
    format!("!gaf-version: 2.2\n{}", lines.iter().map(line).collect::<String>())
}

/// Imports files that are given as flag and content.
fn import(db: &TestDb, files: &[(&str, &[u8])], flags: &[&str]) -> Assert {
    let folder = tempfile::tempdir().unwrap();
    let mut command = pleach();
    command.current_dir(&folder).args(["import-go", "--db", db.url()]).args(flags);
    for (index, (flag, content)) in files.iter().enumerate() {
        std::fs::write(folder.path().join(format!("f{index}")), content).unwrap();
        command.args([flag, format!("f{index}").as_str()]);
    }
    command.assert()
}

fn messages(outcome: Assert) -> String {
    String::from_utf8(outcome.get_output().stderr.clone()).unwrap()
}

fn rows(db: &TestDb, table: &str) -> String {
    db.value(&format!("SELECT coalesce(string_agg(t::text, ' ' ORDER BY t), '') FROM {table} t"))
}

#[test]
fn release_files_fill_the_tables() {
    let db = TestDb::new();
    let first = gaf(&[
        ["U", "P1", "enables", "GO:20", "\"one, quoted\""],
        ["U", "P1", "enables", "GO:2", "one, quoted"],
        ["U", "P1", "NOT|enables", "GO:3", "one"],
        ["U", "P2", "enables", "GO:4", ""],
    ]);
    let second = gaf(&[["V", "P1", "", "GO:1", "other"]]);
    let files = [("--obo", OBO), ("--gaf", &first), ("--gaf", &second)];
    let summary =
        messages(import(&db, &files.map(|(flag, text)| (flag, text.as_bytes())), &[]).success());
    assert_eq!(rows(&db, "primary_terms"), "(GO:1,root,2020-03-04)");
    assert_eq!(db.value("SELECT name FROM terms WHERE go_id = 'GO:2'"), r"a b! {c}-d \ é");
    assert_eq!(rows(&db, "ancestors"), "(GO:1,GO:2) (GO:2,GO:3)");
    assert_eq!(rows(&db, "main"), r#"(P1,"one, quoted",U) (P2,SYM,U) (V:P1,other,V)"#);
    assert_eq!(rows(&db, "protein2go"), "(P1,GO:2) (V:P1,GO:1)");
    assert_eq!(summary.matches("left out: 1 ").count(), 4, "{summary}");

    import(&db, &[("--obo", OBO.as_bytes())], &["--with-regulates"]).success();
    assert_eq!(rows(&db, "ancestors"), "(GO:1,GO:2) (GO:1,GO:3) (GO:2,GO:3)");
    import(&db, &[("--gaf", second.as_bytes())], &[]).success();
    assert_eq!(rows(&db, "protein2go"), "(P1,GO:1)");
}

#[test]
fn a_newer_release_writes_only_what_differs() {
    let db = TestDb::new();
    import(&db, &[("--obo", OBO.as_bytes())], &[]).success();
    let versions = "SELECT string_agg(xmin::text, ' ') FROM \
        (SELECT xmin FROM terms WHERE go_id = 'GO:2' UNION ALL SELECT xmin FROM ancestors) kept";
    let before = db.value(versions);
    let newer = OBO.replace("2020-03-04", "2021-05-06").replace("three", r"thr\nee");
    let utf16: Vec<u8> = format!("\u{feff}{}", newer.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let summary = messages(import(&db, &[("--obo", &utf16)], &[]).success());
    assert!(summary.contains("2 rows: 1 updated\n"), "{summary}");
    assert_eq!(db.value(versions), before);
    assert!(rows(&db, "terms").ends_with(",2020-03-04) (GO:3,\"thr\nee\",2021-05-06)"));
}

#[test]
fn bad_files_are_refused_with_their_line_and_change_nothing() {
    let db = TestDb::new();
    let annotations = gaf(&[["U", "P1", "", "GO:1", "one"]]);
    for (flag, content, expected) in [
        ("--obo", &b"<?xml version='1.0'?>"[..], "f0:1:1"),
        ("--obo", b"[Term]\nid: GO:1\nis_a: root", "f0:3:1"),
        ("--obo", b"[Term]\nid: GO:1\nname: caf\xe9\n", "f0:3:"),
        ("--obo", b"[Term]\nname: x", "must start with its id"),
        ("--obo", b"[Term]\nid: GO:1\nname: \x1b[32mx", "U+001B"),
        ("--obo", b"", "holds no [Term]"),
        ("--obo", b"\x1f\x8b\x08\0", "cannot read f0"),
        ("--gaf", b"!gaf-version: 2.2\n", "holds no annotation"),
        ("--gaf", b"!gaf-version: 2.2\nU\tP1\n", "but this has 2"),
        ("--gaf", annotations.as_bytes(), "--obo"),
    ] {
        let message = messages(import(&db, &[(flag, content)], &[]).code(1));
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(db.value("to_regclass('terms') IS NULL"), "true");

    db.execute("CREATE TABLE main AS SELECT 'mine'");
    assert!(messages(import(&db, &[], &[]).code(1)).contains("a table `main` already"));
    assert_eq!(rows(&db, "main"), "(mine)");
}

#[test]
fn the_bundled_release_is_imported_and_restored() {
    let db = TestDb::new();
    let count = || {
        let tables = ["primary_terms", "terms", "ancestors", "main", "protein2go"];
        db.value(&tables.map(|table| format!("(SELECT count(*) FROM {table})")).join(" + "))
    };
    import(&db, &[], &[]).success();
    assert_eq!(count(), "426862");
    db.execute("UPDATE terms SET name = 'x' WHERE go_id = 'GO:0000001'");
    let summary = messages(import(&db, &[], &["--with-regulates"]).success());
    assert_eq!(count(), "435520");
    assert!(summary.contains(": 1 updated") && summary.contains(": 8,658 inserted"), "{summary}");
    assert_eq!(summary.matches("unchanged").count(), 3);
}

#[test]
fn real_releases_are_read() {
    let Some(folder) = corpus("go") else { return };
    let db = TestDb::new();
    let run = |arguments: &[&str]| {
        let mut command = pleach();
        command.current_dir(&folder).args(["import-go", "--db", db.url()]).args(arguments);
        command.assert().success();
        db.value("(SELECT count(*) FROM terms) + (SELECT count(*) FROM primary_terms)")
    };
    assert_eq!(
        run(&["--obo", "obo/cellular_component-2008.obo", "--gaf", "gaf/test-uniprot.gaf"]),
        "2065"
    );
    assert_eq!(rows(&db, "primary_terms"), "(GO:0005575,cellular_component,2008-02-19)");
    assert_eq!(run(&["--obo", "obo/goslim_generic-2016.obo"]), "149");
    let newest = ["--obo", "obo/goslim_generic-2026.obo", "--gaf", "gaf/yeast-2025-12-04.gaf.gz"];
    assert_eq!(run(&newest), "141");
    assert_eq!(
        db.value("SELECT name FROM main WHERE protein_id = 'A0A023PZB3'"),
        "Protein FMP49, mitochondrial"
    );
}

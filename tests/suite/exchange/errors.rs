//! Settings that are at fault, and sources that have no solution.

use super::{COMMAND, case};

const DTD: &str = "<!ELEMENT t (w*, one?)> <!ELEMENT w ((m | n)?, (two, two)?)> <!ELEMENT one (#PCDATA)>
    <!ATTLIST w a CDATA #IMPLIED b CDATA #IMPLIED kind (x | y) #IMPLIED id ID #IMPLIED ref IDREF #IMPLIED>
    <!ELEMENT m EMPTY> <!ELEMENT n EMPTY> <!ELEMENT two EMPTY> <!ATTLIST two a CDATA #IMPLIED>";
const COPY: &str = "s//r(@a = $a, @b = $b) => t/w(@a = $a, @b = $b);";
const ROWS: &str = "<r a='1' b='p'/><r a='2' b='p'><r/><r a='1' b='q'/></r>";

#[test]
fn no_solution_names_the_constraint_the_values_and_the_source_nodes() {
    let (first, last) = (
        "'p' is from /s/r[1] in s.xml, by the dependency at line 1",
        "'q' is from /s/r[2]/r[2] in s.xml",
    );
    for (setting, phrases) in [
        (format!("{COPY}\nkey /t: w (@a);"), &["@b of <w> would be both 'p' and 'q'", "x.xchg:2:1", "two <w> agree on @a = '1'", first, last][..]),
        (format!("{COPY}\n\nfd /t: w (@a) -> @b;"), &["x.xchg:3:1", "agree on @a = '1'", first, last]),
        (format!("{COPY}\nfd /t: w (@a = '1') -> @b = 'p';"), &["a <w> has @a = '1'", "a constraint's right side", last]),
        ("s//r(@b = $b) => t/one(text() = $b);".to_owned(), &["only one <one>", "t.dtd:1", first, last]),
        ("s//r(@b = $b) => t/w where $b = 'p';".to_owned(), &["'q' would have to equal 'p'", "x.xchg:1:28", last]),
        (
            "s//r(@a = $a, @b = 'p') => t/w(@a = $a)/m;\ns//r(@a = $a, @b = 'q') => t/w(@a = $a)/n;\nkey /t: w (@a);".to_owned(),
            &["both <m> and <n>", "x.xchg:3:1", "@a = '1'", "a <m> is from /s/r[1]", "a <n> is from /s/r[2]/r[2]"],
        ),
        ("s//r(@a = $a, @b = $b) => t/w(@b = 'all')/two(@a = $a) where $b = $b; key /t: w (@b);".to_owned(), &["more than 2 <two>"]),
        ("s => t/w/two; key /t/w: two (@a); fd /t/w: two () -> @a = 'x';".to_owned(), &["needs children that a key makes one"]),
        ("s//r(@b = $b) => t/w(@kind = $b);".to_owned(), &["@kind is 'p', which is not one of (x|y)", first]),
        ("s => t/w(@kind = $k);".to_owned(), &["@kind is not known", "--nulls"]),
        ("s//r(@a = $a, @b = $b) => t/w(@a = $a, @id = $b);".to_owned(), &["an earlier element has 'p' too", "/s/r[2] in"]),
        ("s//r(@b = $b) => t/w(@ref = $b);".to_owned(), &["no element has that ID", first]),
    ] {
        let folder = case(DTD, &setting, ROWS);
        folder.refuses(&COMMAND, phrases);
        folder.write("kept.xml", "before");
        folder.refuses(&[&COMMAND[..], &["-o", "kept.xml"]].concat(), &[]);
        assert_eq!(std::fs::read_to_string(folder.path().join("kept.xml")).unwrap(), "before");
    }
}

#[test]
fn a_faulty_setting_is_refused_at_its_place() {
    for (setting, phrases) in [
        ("s[rr] => t;", &["declares no element <rr>", ":1:3", "did you mean `r`"][..]),
        ("s/r/s => t;", &["allows no <s> in <r>", ":1:5"]),
        ("s//r(@aa = $a) => t;", &["gives <r> no @aa", ":1:6"]),
        ("s(text() = $a) => t;", &["allows no text in <s>"]),
        ("s => t/m;", &["allows no <m> in <t>", ":1:8"]),
        ("s => t//m;", &["cannot use `//`"]),
        ("s => t[*];", &["has to name each element"]),
        ("s => t/w[m, n];", &["<m> and <n> exclude each other", ":1:13"]),
        ("s => t/w(@kind = 'z');", &["@kind cannot be 'z'"]),
        ("s => t;\ns => w;", &["the target's root is <t>", ":2:6"]),
        (
            "s/r(@a = $name) where $nam = 'x' => t;",
            &["no source pattern binds $nam", "did you mean `name`"],
        ),
        ("s/r(@a = $a) where $a = 'x' and $a = 'y' => t;", &["can never hold", ":1:33"]),
        ("s => t; key /t: w (two/@a);", &["several <two>"]),
        ("s => t; key /w: m ();", &["the target's root is <t>"]),
        ("s => t; fd /t: w (@a);", &["expected `->`"]),
        ("s/r(@a = x) => t;", &["a `$variable`, or a constant", ":1:10"]),
        ("s[r => t;", &["expected `]`"]),
        ("s => t", &["expected `;`", ":2:1"]),
        ("", &["has no dependency"]),
        ("source dtd 'gone.dtd';", &["gone.dtd", ":1:12"]),
        (&format!("s{} => t;", "/r".repeat(100_000)), &["nested more than 100 deep"]),
        ("r => t;", &["the root of s.xml is <s>, where no pattern"]),
    ] {
        case(DTD, setting, ROWS).refuses(&COMMAND, phrases);
    }
}

#[test]
fn a_target_past_the_limits_is_refused() {
    let rows: String = (0..8000).map(|n| format!("<r a='{n}'/>")).collect();
    let product = case(DTD, "s[r(@a = $a), r(@a = $b)] => t/w(@a = $a, @b = $b);", &rows);
    product.refuses(&COMMAND, &["more than 50000000 matches", "x.xchg:1:1", "every combination"]);
    let doubling: String =
        (0..60).map(|n| format!("<!ELEMENT e{n} (e{0}, e{0})>", n + 1)).collect();
    let required =
        case(&format!("<!ELEMENT t (e0)> {doubling} <!ELEMENT e60 EMPTY>"), "s => t;", "");
    required.refuses(&[&COMMAND[..], &["--max-nodes", "1000"]].concat(), &["more than 1000 nodes"]);
    required.refuses(&COMMAND, &["more than 50000000 nodes"]);
    let long = format!("{rows}<r b='{}'/>", "x".repeat(600_000));
    case(DTD, "s[r(@a = $a), r(@b = $b)] => t/w(@a = $a, @b = $b);", &long)
        .refuses(&COMMAND, &["larger than 4000000000 bytes"]);
    case("<!ELEMENT t (t)>", "s => t;", "").refuses(&COMMAND, &["no valid content of <t>"]);
}

#[test]
fn a_deep_source_needs_no_stack() {
    let rows = format!("{}<r a='1' b='2'/>{}", "<r>".repeat(100_000), "</r>".repeat(100_000));
    assert_eq!(super::solved(DTD, COPY, &rows), "<t><w a='1' b='2'/></t>");
}

#[test]
fn the_search_for_an_order_ends() {
    let dtd = "<!ELEMENT t (((a | b), c)*, t)> <!ELEMENT a (#PCDATA)> <!ELEMENT b (#PCDATA)> <!ELEMENT c EMPTY>";
    let rows: String = (0..400).map(|n| format!("<r a='{n}'/>")).collect();
    case(dtd, "s/r(@a = $a) => t[a(text() = $a), b(text() = $a)];", &rows)
        .refuses(&COMMAND, &["an order of the children of <t> was given up"]);
}

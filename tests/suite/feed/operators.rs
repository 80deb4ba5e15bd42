//! What each operator does to a document, and the mappings that are refused.

use pleach::feed::Mapping;

use super::rewritten;
use crate::support::assert_contains;

#[test]
fn each_operator_gives_the_documented_order() {
    let document = r#"<r><e k="1"><a/><s>1</s><h>x</h>t<s>2</s><h/></e></r>"#;
    for (operator, expected) in [
        ("rename /r/e/s z", r#"<e k="1"><a/><z>1</z><h>x</h>t<z>2</z><h/></e>"#),
        ("rename /r/e/@k z", r#"<e z="1"><a/><s>1</s><h>x</h>t<s>2</s><h/></e>"#),
        ("to-element /r/e @k", "<e><k>1</k><a/><s>1</s><h>x</h>t<s>2</s><h/></e>"),
        ("insert /r/e v/w {s}", r#"<e k="1"><a/><h>x</h>t<h/><v><w><s>1</s><s>2</s></w></v></e>"#),
        ("insert+ /r/e w", r#"<e k="1"><w><a/><s>1</s><h>x</h>t<s>2</s><h/></w></e>"#),
        ("upgrade /r/e {s, a}", r#"<e k="1"><h>x</h>t<h/></e><a/><s>1</s><s>2</s>"#),
        ("upgrade+ /r/e", r#"<e k="1"/><a/><s>1</s><h>x</h>t<s>2</s><h/>"#),
        ("downgrade /r/e {a} h", r#"<e k="1"><s>1</s>t<s>2</s><h>x<a/></h><h><a/></h></e>"#),
        (
            "exchange /r/e h",
            r#"<h>x<e k="1"><a/><s>1</s>t<s>2</s></e></h><h><e k="1"><a/><s>1</s>t<s>2</s></e></h>"#,
        ),
    ] {
        assert_eq!(
            rewritten(&Mapping::parse(operator).unwrap(), document),
            format!("<r>{expected}</r>"),
            "{operator}"
        );
    }
}

#[test]
fn a_missing_child_loses_nothing() {
    for (operator, expected) in [
        ("exchange /r/e h", "<h><e><a/></e></h>"),
        ("downgrade /r/e {a} h", "<e><h><a/></h></e>"),
        ("downgrade /r/e {s} h", "<e><a/></e>"),
        ("insert /r/e w {s}", "<e><a/></e>"),
    ] {
        assert_eq!(
            rewritten(&Mapping::parse(operator).unwrap(), "<r><e><a/></e></r>"),
            format!("<r>{expected}</r>")
        );
    }
}

#[test]
fn operators_follow_recursion_and_each_other() {
    let mapping = "\u{FEFF}recur /r/n/kids/n /r/n\nrename /r/n node\nupgrade+ /r/n/kids\ninsert /r/n in {kids/n}";
    assert_eq!(
        rewritten(
            &Mapping::parse(mapping).unwrap(),
            "<r><n><kids><n><kids><n/></kids></n></kids></n></r>"
        ),
        "<r><node><kids/><in><node><kids/><in><node/></in></node></in></node></r>"
    );
}

#[test]
fn a_bad_mapping_is_refused_with_its_place() {
    let many: String = (0..501).map(|number| format!("upgrade+ /r/e{number}\n")).collect();
    for (mapping, parts) in [
        ("\nrenam /r x", ["mapping:2:1", "did you mean `rename`?"]),
        ("rename /r", ["mapping:1:1", "expected `rename PATH NAME`"]),
        ("rename /r 1x", ["mapping:1:11", "not the name"]),
        ("insert /r w {a", ["mapping:1:14", "not closed"]),
        ("rename /r a\nrename /s b", ["mapping:2:9", "one root"]),
        ("exchange /r a", ["mapping:1:10", "several roots"]),
        ("upgrade /r/a {b}\nupgrade /r/a {b}", ["mapping:2:15", "not a child element"]),
        ("downgrade /r {a} a", ["mapping:1:", "into itself"]),
        ("format 2", ["mapping:1:8", "a later Pleach"]),
        (&many, ["mapping:501:", "at most 500"]),
    ] {
        assert_contains(&Mapping::parse(mapping).unwrap_err().to_string(), &parts);
    }
}

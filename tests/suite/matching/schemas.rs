//! Schema trees, as `mapping paths` prints them.

use crate::support::Folder;

#[track_caller]
fn assert_paths(folder: &Folder, arguments: &[&str], expected: &[&str]) {
    let printed = folder.output(&[&["mapping", "paths"], arguments].concat()).replace('\t', " ");
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn a_dtd_unfolds_with_its_recursion_cut() {
    let dtd = "<!ELEMENT name (#PCDATA)> <!ELEMENT note (#PCDATA | name)*> <!ELEMENT a EMPTY>
        <!ELEMENT part (((name, a) | (note, name)), a, part*, b+)> <!ELEMENT b ANY>
        <!ATTLIST part id ID #REQUIRED kind (x|y) 'x' xmlns CDATA #FIXED 'urn:p'>";
    let folder = Folder::with(&[("s.dtd", dtd)]);
    let expected = [
        "/part 1 -",
        "/part/@id 1 text",
        "/part/@kind ? code",
        "/part/name 1 text",
        "/part/a + -",
        "/part/note ? text",
        "/part/note/name * text",
        "/part/part * - recurs to /part",
        "/part/b + text",
    ];
    assert_paths(&folder, &["s.dtd"], &expected);
    assert_paths(&folder, &["s.dtd", "--root", "note", "--depth", "0"], &["/note 1 text"]);
}

#[test]
fn one_of_several_roots_must_be_chosen() {
    let dtd = "<!ELEMENT order (id)> <!ELEMENT invoice (id)> <!ELEMENT id (#PCDATA)>";
    let folder = Folder::with(&[("s.dtd", dtd)]);
    folder.refuses(&["mapping", "paths", "s.dtd"], &["several roots: order, invoice", "--root"]);
    folder.refuses(&["mapping", "paths", "s.dtd", "--root", "Order"], &["did you mean `order`"]);
    assert_paths(&folder, &["s.dtd", "--root", "order"], &["/order 1 -", "/order/id 1 text"]);
}

#[test]
fn a_schema_that_unfolds_too_far_is_refused() {
    let doubling = |n| {
        let next = n + 1;
        format!("<!ELEMENT a{n} (a{next}, b{next})> <!ELEMENT b{n} (a{next}, b{next})>")
    };
    let wide: String = (0..60).map(doubling).collect();
    let deep: String = (0..300).map(|n| format!("<!ELEMENT a{n} (a{})>", n + 1)).collect();
    let folder = Folder::with(&[("wide.dtd", &wide), ("deep.dtd", &deep)]);
    folder.refuses(&["mapping", "paths", "wide.dtd", "--root", "a0"], &["more than 200000 paths"]);
    folder.refuses(&["mapping", "paths", "deep.dtd"], &["more than 200 levels"]);
}

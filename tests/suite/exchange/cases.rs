//! What each part of the semantics gives.

use super::{COMMAND, Folder, case, example, solved, valid_output};
use crate::support::assert_contains;

const PAIRS: &str = "<!ELEMENT t (w*)> <!ELEMENT w EMPTY> <!ATTLIST w a CDATA #IMPLIED b CDATA #IMPLIED c CDATA #IMPLIED>";

#[test]
fn the_writers_example_merges_and_fills_gaps() {
    let folder =
        Folder::with(&[("writers.dtd", &std::fs::read_to_string(example("writers.dtd")).unwrap())]);
    let arguments = ["exchange", &example("writers.xchg"), &example("staff.xml")];
    let book = "<work type='book' title='The Woven Tree' year='2004' source='press'/>";
    let hedges = "<work type='paper' title='On Laying Hedges' year='1998' source='_:n1'/>";
    let grafts = "<work type='paper' title='Grafts' year='2001' source='_:n2'/>";
    assert_eq!(
        valid_output(&folder, &arguments),
        format!(
            "<writers><writer name='Ash'>{hedges}{grafts}{book}</writer><writer name='Birch'>{hedges}</writer>\
             <writer name='Cedar'>{book}</writer></writers>"
        )
    );
    folder
        .pleach(&arguments)
        .assert()
        .stderr("nodes: 13 before merging, 9 after; nulls: 6 made, 4 resolved, 2 left\n");
    assert_contains(
        &valid_output(&folder, &[&arguments[..], &["--pretty"]].concat()),
        &["'Cedar'>\n    <work"],
    );
}

#[test]
fn source_patterns_select_join_and_descend() {
    let rows = "<r a='1' b='2'>x<r a='2' b='2'>y<r a='3' b='1'/></r></r><r a='1' b='2'/>";
    for (source, pairs) in [
        ("s[r(@a = $a, @b = $b)]", "1 2"),
        ("s[//r(@a = $a, @b = $b)]", "1 2, 2 2, 3 1"),
        ("//r(@a = $a, @b = $b) where $a = $b", "2 2"),
        ("//*(@a = $a, @b = $b) where $b = 1", "3 1"),
        ("s//r(@a = $a)//r(@a = $b)", "1 2, 1 3, 2 3"),
        ("s/r[@a = $a, r(text() = $b)]", "1 y"),
        ("s/r(@a = $a, text() = $b)", "1 xy, 1 "),
        ("s[//r(@a = $a, @b = $k), //r(@a = $k, @b = $b)]", "1 2, 2 2, 3 2"),
        ("s//r(@a = $a, @b = '1'), s/r(@b = $b)", "3 2"),
        ("s//r(@a = $a, @b = $b, @c = $c)", ""),
    ] {
        let element = |(a, b)| format!("<w a='{a}' b='{b}'/>");
        let inside: String =
            pairs.split(", ").filter_map(|it| it.split_once(' ')).map(element).collect();
        let expected =
            if inside.is_empty() { "<t/>".to_owned() } else { format!("<t>{inside}</t>") };
        assert_eq!(
            solved(PAIRS, &format!("{source} => t[w(@a = $a, @b = $b)];"), rows),
            expected,
            "{source}"
        );
    }
}

#[test]
fn sources_are_joined_across_files_and_keep_their_text() {
    let folder = case(
        PAIRS,
        "source dtd 'u.dtd'; s/r(@a = $k, @b = $a), u(@k = $k, @v = $b) => t/w(@a = $a, @b = $b);",
        "<r a='1' b='&lt;&#10;é'/>",
    );
    folder.write("u.dtd", "<!ELEMENT u EMPTY> <!ATTLIST u k CDATA #REQUIRED v CDATA #REQUIRED>");
    folder.write("1.xml", "<u k='1' v='&amp;'/>");
    folder.write("2.xml", "<u k='2' v='no'/>");
    let arguments = [&COMMAND[..], &["1.xml", "2.xml"]].concat();
    assert_eq!(valid_output(&folder, &arguments), "<t><w a='&lt;&#10;é' b='&amp;'/></t>");
}

#[test]
fn a_null_gives_way_everywhere_and_takes_no_label_from_the_data() {
    let setting = "s/r(@a = $a) => t[w(@a = $a, @b = $x), w(@a = 'copy', @b = $y, @c = $a)] where $x = $y;
                   s/r(@a = $a, @b = $b) => t/w(@a = $a, @b = $b); key /t: w (@a, @b); fd /t: w (@a = '1') -> @b;";
    assert_eq!(
        solved(PAIRS, setting, "<r a='1' b='_:n1'/><r a='2'/>"),
        "<t><w a='1' b='_:n1'/><w a='copy' b='_:n1' c='1'/><w a='2' b='_:n2'/><w a='copy' b='_:n2' c='2'/></t>"
    );
}

#[test]
fn inferences_follow_a_long_chain_in_either_direction() {
    let dtd = "<!ELEMENT t (e*)> <!ELEMENT e EMPTY> <!ATTLIST e id CDATA #REQUIRED x CDATA #REQUIRED y CDATA #REQUIRED>";
    // Two rails of nulls are tied at the start, and each rung ties the next.
    let setting = "s/r(@a = $a, @b = $b) => t[e(@id = $a, @x = $x, @y = $y), e(@id = $b, @x = $y)];
                   s/r(@c = $a) => t/e(@id = $a, @x = 'start'); key /t: e (@id); fd /t: e (@x) -> @y;";
    let rung = |n: usize| {
        ["l", "r"].map(|rail| format!("<r a='{rail}{n}' b='{rail}{}'/>", n + 1)).concat()
    };
    for rungs in [(0..3000).map(rung).collect::<String>(), (0..3000).rev().map(rung).collect()] {
        let report = case(dtd, setting, &format!("{rungs}<r c='l0'/><r c='r0'/>"))
            .pleach(&COMMAND)
            .output()
            .unwrap();
        assert_contains(&String::from_utf8_lossy(&report.stderr), &["6,003 after", "3,001 left"]);
    }
}

#[test]
fn children_are_ordered_and_completed_with_the_least() {
    let leaves = "<!ELEMENT a EMPTY> <!ELEMENT b EMPTY> <!ELEMENT c EMPTY> <!ELEMENT big (a, b)> <!ELEMENT loop (loop)>
                  <!ELEMENT guess EMPTY> <!ATTLIST guess v (x | y) #REQUIRED>";
    for (model, given, expected) in [
        ("(a, b?, c*)", "c, b, c, b", "a b c c"),
        ("(a | b)*", "b, a, b", "b a b"),
        ("(a, b)*", "b, b, a", "a b a b"),
        ("(a+, b)*", "b, b, a, a", "a b a b"),
        ("((big | loop | guess | c), a)", "a", "c a"),
        ("((a, b, c) | (b, a))", "a", "b a"),
        ("(a, (b, a)*)", "a, a, a", "a b a b a"),
        ("(a, b, a)", "a", "a b a"),
        ("(c, (a | b)*, c)", &["a"; 20].join(", "), &format!("c {} c", ["a"; 20].join(" "))),
        ("(a, b)+", &["b"; 20].join(", "), &["a b"; 20].join(" ")),
    ] {
        let xml =
            solved(&format!("<!ELEMENT t {model}> {leaves}"), &format!("s => t[{given}];"), "");
        let names: String = expected.split(' ').map(|name| format!("<{name}/>")).collect();
        assert_eq!(xml, format!("<t>{names}</t>"), "{model}");
    }
}

#[test]
fn completion_waits_for_merging_and_takes_part_in_the_chase() {
    let dtd = "<!ELEMENT t (w*)> <!ATTLIST t xmlns CDATA #FIXED 'urn:t'> <!ELEMENT w ((m | n), info)>
               <!ATTLIST w a CDATA #REQUIRED g CDATA 'all'> <!ELEMENT m EMPTY> <!ELEMENT n EMPTY> <!ELEMENT info (#PCDATA)>";
    let setting =
        "s/r(@a = $a) => t/w(@a = $a); s/r(@a = $a, @b = $b) => t/w(@a = $a)[n, info(text() = $b)];
                   key /t/w (@a); fd /t: w (@g) -> info;";
    assert_eq!(
        solved(dtd, setting, "<r a='1'/><r a='1' b='x'/><r a='2'/>"),
        "<t xmlns='urn:t'><w a='1' g='all'><n/><info>x</info></w><w a='2' g='all'><m/><info>x</info></w></t>"
    );
}

#[test]
fn keys_hold_within_their_context() {
    let dtd = "<!ELEMENT t (p*)> <!ELEMENT p (p*)> <!ATTLIST p a CDATA #IMPLIED>";
    let (rule, rows) = (
        "s/r(@a = $a, @b = $b) => t/p/p(@a = $a)/p(@a = $b);",
        "<r a='1' b='x'/><r a='1' b='y'/><r a='1' b='x'/><r a='2' b='x'/>",
    );
    let (one, two) = ("<p a='1'><p a='x'/><p a='y'/></p>", "<p a='2'><p a='x'/></p>");
    // Two nodes that are one have one parent.
    assert_eq!(
        solved(dtd, &format!("{rule} key /t: p/p (@a);"), rows),
        format!("<t><p>{one}</p><p>{two}</p></t>")
    );
    assert_eq!(
        solved(dtd, &format!("{rule} key /t: p (); key //p: p (@a);"), rows),
        format!("<t><p>{one}{two}</p></t>")
    );
}

#[test]
fn unknown_values_are_labelled_left_out_or_empty() {
    let dtd = "<!ELEMENT t (n, m?)> <!ATTLIST t a CDATA #IMPLIED> <!ELEMENT n (#PCDATA)> <!ELEMENT m (#PCDATA)>";
    let folder = case(dtd, "s => t(@a = $x)[n(text() = $y), m(text() = $x)];", "");
    let with = |nulls| [&COMMAND[..], &["--nulls", nulls]].concat();
    assert_eq!(valid_output(&folder, &with("label")), "<t a='_:n1'><n>_:n2</n><m>_:n1</m></t>");
    assert_eq!(valid_output(&folder, &with("omit")), "<t><n/></t>");
    assert_eq!(valid_output(&folder, &with("empty")), "<t a=''><n/><m/></t>");
    folder.write("t.dtd", dtd.replace("CDATA #IMPLIED", "NMTOKEN #REQUIRED"));
    folder.refuses(&with("omit"), &["@a is #REQUIRED, but its value is not known"]);
    folder.refuses(&with("empty"), &["@a is not known", "not a name token"]);
}

#[test]
fn a_null_can_be_an_id_that_others_refer_to() {
    let dtd = "<!ELEMENT t (w*, use*)> <!ELEMENT w EMPTY> <!ELEMENT use EMPTY>
               <!ATTLIST w id ID #REQUIRED a CDATA #REQUIRED> <!ATTLIST use w IDREF #REQUIRED>";
    let setting = "s/r(@a = $a, @b = $b) => t[w(@id = $id, @a = $a), use(@w = $id)] where $b = $b; key /t: w (@a);";
    assert_eq!(
        solved(dtd, setting, "<r a='x' b='1'/><r a='y' b='1'/><r a='x' b='2'/>"),
        "<t><w id='_:n1' a='x'/><w id='_:n2' a='y'/><use w='_:n1'/><use w='_:n2'/><use w='_:n1'/></t>"
    );
}

#[test]
fn a_draft_runs_as_it_is() {
    let folder = Folder::with(&[
        ("s.dtd", "<!ELEMENT shelf (book*, film*)> <!ELEMENT book (title, by+)> <!ATTLIST book year CDATA #IMPLIED>
                   <!ELEMENT title (#PCDATA)> <!ELEMENT by (#PCDATA)> <!ELEMENT film (by)> <!ATTLIST film title CDATA #REQUIRED>"),
        ("t.dtd", "<!ELEMENT people (person*)> <!ELEMENT person (name, work*)> <!ELEMENT name (#PCDATA)>
                   <!ELEMENT work (#PCDATA)> <!ATTLIST work year CDATA #IMPLIED>"),
        ("s.xml", "<shelf><book year='1'><title>A</title><by>Ash</by><by>Elm</by></book><book><title>B</title><by>Ash</by></book>
                   <film title='C'><by>Elm</by></film></shelf>"),
        ("pairs", "/shelf/book\t/people/person/work\t0.4\n/shelf/book/by\t/people/person/name\n/shelf/film/by\t/people/person/name\n\
                   /shelf/book/title\t/people/person/work\n/shelf/film/@title\t/people/person/work\n/shelf/book/@year\t/people/person/work/@year\n"),
    ]);
    folder.output(&["exchange", "--draft", "s.dtd", "t.dtd", "--pairs", "pairs", "-o", "x.xchg"]);
    assert_eq!(
        valid_output(&folder, &COMMAND),
        "<people><person><name>Ash</name><work year='1'>A</work><work>B</work></person>\
         <person><name>Elm</name><work year='1'>A</work><work>C</work></person></people>"
    );
    folder.write("pairs", folder.output(&["match", "s.dtd", "t.dtd", "--best"]));
    folder.output(&["exchange", "--draft", "s.dtd", "t.dtd", "--pairs", "pairs", "-o", "x.xchg"]);
    assert_contains(&valid_output(&folder, &COMMAND), &["year='1'"]);
}

//! Each construct of the grammar language.

use super::publish_by_every_plan;
use crate::support::{Project, assert_contains, root_of, stdout_of};

const TABLES: &str = "
    CREATE TABLE p (id int PRIMARY KEY, name text, tags text[]);
    INSERT INTO p VALUES (1, 'one', '{a}'), (2, NULL, '{}');
    CREATE TABLE c (id int PRIMARY KEY, pid int, v text);
    INSERT INTO c VALUES (1, 1, 'b'), (2, 1, 'a')";
const DTD: &str = r#"
    <!ELEMENT r ANY> <!ELEMENT p ANY> <!ELEMENT q ANY> <!ELEMENT e EMPTY> <!ELEMENT v (#PCDATA)>
    <!ELEMENT if (#PCDATA)> <!ELEMENT for (#PCDATA)> <!ELEMENT text (#PCDATA)>
    <!ELEMENT key (#PCDATA)> <!ELEMENT else (#PCDATA)> <!ELEMENT my-v.2 (#PCDATA)>
    <!ATTLIST p a CDATA #IMPLIED b CDATA "default" list NMTOKENS #IMPLIED>"#;

/// Each case is a grammar's blocks, then `=>` and the content of its root. `%%` ends it.
#[track_caller]
fn check(cases: &str) {
    let project = Project::new(TABLES, DTD, "");
    for (grammar, expected) in cases.split("%%").map(|case| case.split_once("=>").unwrap()) {
        project.set(DTD, &format!("root r; {grammar}"));
        let expected = format!("<r>{}</r>", expected.trim());
        assert_eq!(root_of(&project.publish()), expected, "{grammar}");
        // With so little memory, every list is streamed.
        let streamed = stdout_of(project.command("publish").arg("--max-memory=4000"));
        assert_eq!(root_of(&streamed), expected, "{grammar}");
    }
}

#[test]
fn children_and_tuples() {
    check(
        r#"r { e; v = 1 + 1; v = NULL; v? = NULL; v? = 'x'; v; } => <e/><v>2</v><v/><v>x</v><v/>
        %% r { v <- VALUES (2), (1), (2); e <- SELECT FROM c; } => <v>1</v><v>2</v><v>2</v><e/><e/>
        %% r { p <- TABLE p; } p { q = $p; } q { v = $q.name; }
           => <p><q><v>one</v></q></p><p><q><v/></q></p>
        %% r { q = (1 AS a, 'x' AS "B"); } q { v = $q.A + 1; v = $q."B"; } => <q><v>2</v><v>x</v></q>
        %% r { p <- TABLE p { q? = ($p.name, NULL AS other) { v = $q.name; } } }
           => <p><q><v>one</v></q></p><p/>
        %% r { q = NULL::int; } q { v = coalesce($q, 7); } => <q><v>7</v></q>
        %% r { p <- TABLE p { q <- SELECT v FROM c WHERE pid = $p.id { v = $p.name || $q; } } } q { e; }
           => <p><q><v>onea</v></q><q><v>oneb</v></q></p><p/>
        %% r { p = 1 { p = $p + 1 { v = $p; } v = $p; } } => <p><p><v>2</v></p><v>1</v></p>
        %% r { q = 3; } q { if $q > 1 { q = $q - 1; } text() = $q; } => <q><q><q>1</q>2</q>3</q>
        %% r { p key (id) <- TABLE p { v = 'a' = ANY ($p.tags); v = $p.tags[1]; } }
           => <p><v>true</v><v>a</v></p><p><v>false</v><v/></p>
        %% r { p <- TABLE p { v = (SELECT sum($p.id) FROM c); } } => <p><v>2</v></p><p><v>4</v></p>"#,
    );
}

#[test]
fn loops_choices_and_text() {
    check(
        "r { for $c in TABLE c { text() = $c.id; v = $c.v; } } => 1<v>b</v>2<v>a</v>
        %% r { for $p in TABLE p { for $c in SELECT v FROM c WHERE pid = $p.id { v = $c || $p.id; } e; } }
           => <v>a1</v><v>b1</v><e/><e/>
        %% r { for $n in SELECT generate_series(0, 3) {
                 if $n = 0 { e; } else if 2 / $n = 2 { v = 6 / $n; } else if NULL { p; } else { q; } } }
           => <e/><v>6</v><q/><q/>
        %% r { for $n in VALUES (0), (2) { if $n <> 0 { v = 4 / $n; } } } => <v>2</v>
        %% r { v { text() = 'a'; text() = NULL; text() = 1; } v { text() = ''; } } => <v>a1</v><v/>",
    );
}

#[test]
fn attributes() {
    check(
        r#"r { p <- TABLE p { e; @b = $p.id; @a = $p.name; } } => <p a="one" b="1"><e/></p><p b="2"><e/></p>
        %% r { p <- TABLE p { if $p.id = 1 { @a = true; } else { @a = 1 / ($p.id - 1); @b = 'x'; } } }
           => <p a="true"/><p a="1" b="x"/>
        %% r { p <- TABLE p { @a = (SELECT count(*) FROM c WHERE pid = $p.id); } } => <p a="2"/><p a="0"/>
        %% r { p <- TABLE p { @list <- SELECT v FROM c WHERE pid = $p.id; } } => <p list="a b"/><p/>
        %% r { p { @list <- SELECT v FROM c ORDER BY id; @a <- SELECT v FROM c ORDER BY pid LIMIT 1; } }
           => <p a="a" list="b a"/>"#,
    );
}

#[test]
fn names_comments_and_definitions() {
    check(
        r#"r { if = 1; for = 2; text = 3; key key (id) <- SELECT 4 AS id; IF true { e; } else = 5; }
           => <if>1</if><for>2</for><text>3</text><key>4</key><e/><else>5</else>
        %% r { my-v.2 = 1; } "my-v.2" { TEXT() = $"my-v.2" + 1; } => <my-v.2>2</my-v.2>
        %% /* a /* nested */ } */ r { -- }
             v = '--;}' /* ; */ || $$ $r {$$; } => <v>--;} $r {</v>
        %% define double(n) = $n + $n; define label(row) = $row.name || $double($row.id) * 2;
           r { p <- TABLE p { v? = $label($p); } } => <p><v>one4</v></p><p/>
        %% define below(id) = SELECT v FROM c WHERE pid = $id ORDER BY id;
           r { v <- $below(1); } => <v>b</v><v>a</v>"#,
    );
}

#[test]
fn parameters_are_bound_values() {
    let project = Project::new(
        TABLES,
        DTD,
        "root r; param since date = '2020-01-01'; param name text; param n int = 1;
         r { v = $since + $n; v = $name; p <- TABLE p { v <- SELECT $name FROM c WHERE pid = $p.id LIMIT $n; } }",
    );
    let xml =
        project.publish_with(&["--param", "name='; DROP TABLE c; --", "--param=since=2021-02-03"]);
    let name = "<v>'; DROP TABLE c; --</v>";
    assert_eq!(root_of(&xml), format!("<r><v>2021-02-04</v>{name}<p>{name}</p><p/></r>"));
    let error = project.publish_error(&["--param=name=", "--param=n=x"]);
    assert_contains(&error, &["in the value of `$n`"]);
    for (argument, message) in
        [("n=2", "give --param name=VALUE"), ("nane=x", "did you mean `name`")]
    {
        let refused = project.command("publish").args(["--param", argument]).assert().code(2);
        assert_contains(&String::from_utf8_lossy(&refused.get_output().stderr), &[message]);
    }
}

#[test]
fn fixed_attributes_and_namespaces_need_no_rule() {
    let project = Project::new(
        TABLES,
        r#"<!ELEMENT r (x:c*)> <!ELEMENT x:c (#PCDATA)>
           <!ATTLIST r xmlns:x CDATA #FIXED "urn:x" xmlns CDATA "urn:r" v CDATA #FIXED "1 &lt; 2">"#,
        "root r; r { x:c <- SELECT v FROM c; }",
    );
    assert_eq!(
        publish_by_every_plan(&project),
        r#"<r xmlns:x="urn:x" xmlns="urn:r" v="1 &lt; 2"><x:c>a</x:c><x:c>b</x:c></r>"#
    );
}

#[test]
fn the_prolog_names_the_dtd() {
    let project = Project::new("", DTD, "");
    for (line, expected) in [
        ("", r#"SYSTEM "view.dtd""#),
        ("doctype system 'urn:a b?c=%41';", r#"SYSTEM "urn:a%20b?c=%41""#),
        ("DOCTYPE PUBLIC '-//A//B' 'b.dtd';", r#"PUBLIC "-//A//B" "b.dtd""#),
    ] {
        project.set(DTD, &format!("root e; {line}"));
        assert_eq!(
            stdout_of(&mut project.command("publish")),
            format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE e {expected}>\n<e/>\n")
        );
    }
}

#[test]
fn pretty_indents_element_content_alone() {
    let project = Project::new(
        TABLES,
        r#"<!ELEMENT r (l, l, g, m, s)> <!ELEMENT g (l)> <!ELEMENT l (v*)> <!ELEMENT m (#PCDATA | l)*>
           <!ELEMENT s (l)> <!ATTLIST s xml:space (preserve) "preserve"> <!ELEMENT v (#PCDATA)>"#,
        "root r; r { for $all in SELECT { l = 2; l = 1; g { l = 1; } m { l = 1; } s { l = 1; } } }
         l { v <- SELECT v FROM c WHERE pid = $l AND v = 'a'; }",
    );
    assert_eq!(
        root_of(&project.publish_with(&["--pretty"])),
        "<r>\n  <l/>\n  <l>\n    <v>a</v>\n  </l>\n  <g>\n    <l>\n      <v>a</v>\n    </l>\n  </g>\n  \
         <m><l><v>a</v></l></m>\n  <s xml:space=\"preserve\"><l><v>a</v></l></s>\n</r>"
    );
}

#[test]
fn files_are_read_however_they_were_saved() {
    let grammar = "-- encoding: windows-1252\ndtd 'view.dtd';\nroot é;\né { text() = '€\n'; }\n";
    let dtd = "<?xml version='1.0' encoding='windows-1252'?>\n<!ELEMENT é (#PCDATA)>\n";
    let savers: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{text}").into(),
        |text| text.replace("windows-1252", "UTF-8").replace('\n', "\r\n").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| encoding_rs::WINDOWS_1252.encode(text).0.into(),
    ];
    let project = Project::new("", "", "");
    for save in savers {
        project.write("view.atg", save(grammar));
        project.write("view.dtd", save(dtd));
        assert_eq!(root_of(&stdout_of(&mut project.command("publish"))), "<é>€\n</é>");
    }
}

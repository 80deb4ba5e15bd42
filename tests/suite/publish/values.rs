//! How values read in the document.

use super::publish_by_every_plan;
use crate::support::{Project, assert_contains, root_of, stdout_of, xmllint};

const DTD: &str = "<!ELEMENT r (v*)> <!ELEMENT v (#PCDATA)> <!ATTLIST v a CDATA #IMPLIED>";
const BOTH: &str = "root r; r { v <- SELECT id, v FROM t { @a = $v.v; text() = $v.v; } }";

const FORMATS: &[(&str, &str)] = &[
    ("true", "true"),
    ("-9223372036854775807", "-9223372036854775807"),
    ("1e25", "10000000000000000000000000"),
    ("0.0000000100", "0.0000000100"),
    ("'NaN'::numeric", "NaN"),
    ("0.1::float8 + 0.2", "0.30000000000000004"),
    ("0.1::float4", "0.1"),
    ("'NaN'::float8", "NaN"),
    ("'Infinity'::float4", "INF"),
    ("'-Infinity'::float8", "-INF"),
    ("date '2022-07-01'", "2022-07-01"),
    ("date 'infinity'", "infinity"),
    ("timestamp '2022-07-01 09:30'", "2022-07-01T09:30:00"),
    ("timestamp '2022-07-01 09:30:00.25'", "2022-07-01T09:30:00.25"),
    ("timestamptz '2022-07-01 09:30+02'", "2022-07-01T07:30:00Z"),
    ("timestamptz '-infinity'", "-infinity"),
    ("interval '1 day 90 minutes'", "P1DT1H30M"),
    (r"'\x00ff10fb'::bytea", "AP8Q+w=="),
    ("'ab'::char(8)", "ab      "),
    (r#"'{"b":1,"a":"<"}'::jsonb"#, r#"{"a": "&lt;", "b": 1}"#),
    ("'<b>bold</b>'::xml", "&lt;b&gt;bold&lt;/b&gt;"),
    ("'10.0.0.1'::inet", "10.0.0.1"),
    ("B'101'", "101"),
    ("ARRAY['a b', NULL]", r#"{"a b",NULL}"#),
    ("int4range(1, 5)", "[1,5)"),
];

#[test]
fn each_type_has_one_text_whatever_the_settings_and_the_route() {
    let project = Project::new("", DTD, "");
    let name = project.db.value("current_database()");
    for setting in [
        "TimeZone = 'Asia/Tokyo'",
        "DateStyle = 'German'",
        "IntervalStyle = sql_standard",
        "extra_float_digits = -3",
        "bytea_output = escape",
    ] {
        project.db.execute(&format!("ALTER DATABASE {name} SET {setting}"));
    }
    // As an expression, as a column, composed into a query, and sent back as a parameter.
    let rules = FORMATS.iter().map(|(sql, _)| {
        format!(
            "v = {sql}; for $x in SELECT {sql} AS it {{
               v = $x; v = coalesce($x, NULL); v <- SELECT $x; }}\n"
        )
    });
    project.set(DTD, &format!("root r; r {{ {} }}", rules.collect::<String>()));
    let expected = FORMATS.iter().map(|(_, text)| format!("<v>{text}</v>").repeat(4));
    assert_eq!(root_of(&project.publish()), format!("<r>{}</r>", expected.collect::<String>()));
}

#[test]
fn long_bytes_stay_on_one_line() {
    let project = Project::new("", DTD, "root r; r { v = repeat('a', 300)::bytea; }");
    assert_eq!(root_of(&project.publish()), format!("<r><v>{}</v></r>", "YWFh".repeat(100)));
}

#[test]
fn text_reads_back_unchanged() {
    let text = "a\r\nb\rc\td \"e\" 'f' ]]> <!-- &amp; é😀\u{85}\u{2028} $v {} \\ ";
    let project = Project::new("CREATE TABLE t (id int, v text)", DTD, BOTH);
    project.db.client().execute("INSERT INTO t VALUES (1, $1)", &[&text]).unwrap();
    project.write("out.xml", project.publish());
    for path in ["string(/r/v)", "string(/r/v/@a)"] {
        let read = xmllint(&["--xpath", path], &project.path("out.xml")).unwrap();
        assert_eq!(read.trim_end_matches('\n'), text);
    }
}

#[test]
fn forbidden_characters_follow_the_policy() {
    let project = Project::new("CREATE TABLE t (id int, v text)", DTD, BOTH);
    for (code, name) in [(26, "U+001A"), (65535, "U+FFFF")] {
        project.db.execute(&format!(
            "TRUNCATE t; INSERT INTO t VALUES (1, 'ok'), (7, 'a' || chr({code}))"
        ));
        assert_contains(&project.publish_error(&[]), &[name, "/r/v[2]", "$v.id = '7'"]);
        let replaced = project.publish_with(&["--invalid-chars=replace"]);
        assert_contains(&replaced, &["<v a=\"a\u{fffd}\">a\u{fffd}</v>"]);
        assert_contains(&project.publish_with(&["--invalid-chars=drop"]), &[r#"<v a="a">a</v>"#]);
    }
    project.set(DTD, "root r; r { v = chr(1); }");
    assert_contains(&project.publish_error(&[]), &["U+0001", "at /r/v[1]"]);
}

#[test]
fn null_and_the_empty_string_differ() {
    let project = Project::new(
        "CREATE TABLE t (id int, v text); INSERT INTO t VALUES (1, NULL), (2, '')",
        "<!ELEMENT r (p*)> <!ELEMENT p (e, o?)> <!ELEMENT e (#PCDATA)> <!ELEMENT o (#PCDATA)>
         <!ATTLIST p a CDATA #IMPLIED>",
        "root r; r { p <- TABLE t { @a = $p.v; e = $p.v; o? = $p.v; } }",
    );
    assert_eq!(publish_by_every_plan(&project), r#"<r><p><e/></p><p a=""><e/><o/></p></r>"#);
    project.write("view.dtd", project.read("view.dtd").replace("IMPLIED", "REQUIRED"));
    assert_contains(&project.publish_error(&[]), &["#REQUIRED", "/r/p[1]", "$p.v = NULL"]);
    project.db.execute("DELETE FROM t WHERE v IS NULL");
    assert_eq!(root_of(&project.publish()), r#"<r><p a=""><e/><o/></p></r>"#);
}

#[test]
fn equal_values_with_different_spellings_stay_apart() {
    let project = Project::new(
        "CREATE TABLE t AS SELECT unnest('{1.00,1.0,NaN,-Infinity}'::numeric[]) AS v",
        "<!ELEMENT r (p*)> <!ELEMENT p (v*)> <!ELEMENT v (#PCDATA)>",
        "root r; r { p <- TABLE t { v <- SELECT $p || '=' || v FROM t WHERE v = $p; } }",
    );
    assert_eq!(
        publish_by_every_plan(&project),
        "<r><p><v>-Infinity=-Infinity</v></p><p><v>1.0=1.0</v><v>1.0=1.00</v></p>\
         <p><v>1.00=1.0</v><v>1.00=1.00</v></p><p><v>NaN=NaN</v></p></r>"
    );
}

#[test]
fn a_database_in_a_legacy_encoding_sorts_by_code_point() {
    let project = Project::new("", DTD, "root r; r { v <- SELECT v FROM t LIMIT 2; }");
    let name = project.db.value("current_database()");
    project.db.execute(&format!("CREATE DATABASE {name}_cp TEMPLATE template0 ENCODING 'WIN1252'"));
    let url = format!("{}_cp", project.db.url());
    let mut client = postgres::Client::connect(&url, postgres::NoTls).unwrap();
    client.batch_execute("CREATE TABLE t AS SELECT unnest('{€,é,z}'::text[]) AS v").unwrap();
    let mut command = crate::support::pleach();
    let xml = stdout_of(command.arg("publish").arg(project.path("view.atg")).args(["--db", &url]));
    assert_eq!(root_of(&xml), "<r><v>z</v><v>é</v></r>");
}

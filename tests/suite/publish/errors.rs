//! Errors say where, why, and what to do.

use crate::support::{Project, assert_contains};

const TABLES: &str = "
    CREATE TABLE parents (id int PRIMARY KEY, name text);
    INSERT INTO parents VALUES (1, 'a b'), (2, NULL)";
const DTD: &str = r#"
    <!ELEMENT r ANY> <!ELEMENT pair (name, value)> <!ELEMENT some (value+)> <!ELEMENT one (value?)>
    <!ELEMENT name (#PCDATA)> <!ELEMENT value (#PCDATA)> <!ELEMENT my-name (#PCDATA)>
    <!ELEMENT e EMPTY> <!ELEMENT needy EMPTY> <!ELEMENT linked EMPTY>
    <!ATTLIST e id ID #IMPLIED ref IDREF #IMPLIED refs IDREFS #IMPLIED size (s | m) #IMPLIED
                token NMTOKEN #IMPLIED version CDATA #FIXED "1">
    <!ATTLIST needy must CDATA #REQUIRED>
    <!ATTLIST linked to IDREF "home">"#;

/// Each line is a grammar, with `^` where the error must point, then `=>` and parts of the message.
#[track_caller]
fn check(cases: &str, arguments: &[&str]) {
    let project = Project::new(TABLES, DTD, "");
    let mut failures = Vec::new();
    for (marked, parts) in cases.trim().lines().map(|case| case.split_once(" => ").unwrap()) {
        let marked = format!("root r;\n{}", marked.trim().replace('↵', "\n"));
        project.set(DTD, &marked.replace('^', ""));
        let lines: Vec<&str> = marked[..marked.find('^').unwrap()].split('\n').collect();
        let place =
            format!("view.atg:{}:{}\n", lines.len(), lines[lines.len() - 1].chars().count() + 1);
        let error = project.publish_error(arguments);
        if !parts.split(" … ").chain([&*place]).all(|part| error.contains(part)) {
            failures.push(format!("{marked}\nexpected: {parts}\n{error}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn syntax_errors() {
    check(
        "
        r { } ^/* open => comment is never closed
        r { name = ^$q$open; } => never closed
        r { name = ^(1; } => lacks its `)`
        r { name = 1^); } => closes nothing
        r { name = ^; } => expected an SQL expression
        r { name ^1; } => expected `<-`, `=`
        r { name <- ^1; } => write `=` in place of `<-`
        r { name = ^SELECT 1; } => write `<-`
        r { name = 1^, value = 2; } => found a list
        r { for $x ^SELECT 1 { } } => expected `in`
        r { name = ^$ 1; } => variable's name
        r { } ^r { } => given twice
        ^root r; => `root` is given twice
        parm ^x int; => did you mean `param`
        define twice(n) = $n; r { name = ^$twise(1); } => did you mean `twice`
        define twice(n) = $n; r { name = ^$twice(1, 2); } => takes 1 argument
        define id(row) = $row.id; r { name = $id(^1); } => needs a whole variable
        param a int = 1; param b int = ^$a; => cannot use a variable",
        &[],
    );
}

#[test]
fn what_can_never_be_valid() {
    check(
        r#"
        r { ^nane = 1; } => declares no element <nane> … did you mean `name`
        r { pair { ^value = 1; } } => <value> cannot stand here in <pair>, where <name> can follow
        r { pair ^{ name = 1; } } => <pair> is incomplete: <value> must follow … (name, value)
        r { ^pair; } => write a block `pair { … }`
        r { pair { ^text() = 1; } } => cannot hold text
        r { e { ^name = 1; } } => where no element can follow
        r { needy ^{ } } => requires the attribute `must`
        r { e { ^@sise = 's'; } } => did you mean `size`
        r { e { ^@size = 'xl'; } } => is not one of (s|m)
        r { e { ^@version = '2'; } } => #FIXED
        r { e { @size = 's'; ^@size = 'm'; } } => twice
        r { e { ^for $x in SELECT 1 { @token = $x; } } } => twice
        r { name = 1; } name { text() = ^$nam; } => no variable `$nam` … did you mean `$name`
        r { pair = 1; } pair { name = ^$r; value; } => in scope: $pair
        r { my-name = 1 { text() = ^$my-name; } } => quote the name: `$"my-name"`
        r { pair ^{ name = 1↵value = 2; } } => if a new rule starts on line 3"#,
        &[],
    );
}

#[test]
fn faults_in_sql() {
    check(
        r#"
        r { name <- SELECT 'é' FROM ^parent; } => does not exist … did you mean `parents`
        r { name <- SELECT id↵FROM parents↵WHERE ^nane = 'x'; } => "nane" does not exist … parents.name
        r { name <- SELECT id FROM parents ORDER BY ^nane; } => "nane" does not exist
        r { name <- SELECT id FROM parents ^WHERE; } => ends too soon
        r { e <- TABLE parents { @token = ^$e.nane; } } => its fields: id, name … did you mean `name`
        r { e <- TABLE parents { @token = ^$e; } } => has 2 fields
        r { e <- TABLE parents { @token = $e.id ^+ $e.name; } } => integer + text
        r { e <- SELECT 1 AS a, 2 AS a { @token = ^$e.a; } } => more than one field
        r { ^name <- TABLE parents; } => must be one field … text() = $name.FIELD
        r { e key (^idd) <- TABLE parents; } => did you mean `id`
        r { name = ^generate_series(1, 2); } => exactly one value
        r { if ^1 { e; } } => must be type boolean
        r { name = 1↵^value = 2; } => end the one before with `;`
        r { e <- SELECT (1, 2) AS a { @token = (SELECT ^$e::text); } } => cannot be passed to SQL
        r { ^name <- SELECT 1 / (id - 2) FROM parents; } => division by zero
        r { ^e <- TABLE parents {↵@token = 1 / ($e.id - 2); } } => division by zero … values on line 3
        r { ^name <- SELECT id FROM parents FOR UPDATE; } => read-only transaction
        r { name <- WITH ^gone AS (DELETE FROM parents RETURNING id) TABLE gone; } => data-modifying
        param n ^integr = 1; => "integr" does not exist"#,
        &[],
    );
}

const GUARDS: &str = "
    r { some <- TABLE parents { ^value <- SELECT 1 WHERE $some.id = 1; } } => needs a <value> … at /r/some[2], where $some.id = '2'
    r { one { ^value <- SELECT id FROM parents; } } => no further <value> … at /r/one[1]
    r { pair <- TABLE parents { ^name? = $pair.name; value; } } => needs a <name> … /r/pair[2]
    r { needy <- TABLE parents { ^@must = $needy.name; } } => #REQUIRED … /r/needy[2]
    r { needy <- TABLE parents { if $needy.id = 1 { ^@must = 'x'; } } } => #REQUIRED … /r/needy[2]
    r { e <- TABLE parents { ^@size = $e.name; } } => 'a b', which is not one of (s|m) … /r/e[1]
    r { e <- TABLE parents { ^@token = $e.name; } } => not a name token
    r { e <- TABLE parents { ^@version = $e.id; } } => #FIXED … /r/e[2]
    r { e <- TABLE parents { ^@id = $e.id; } } => not an XML name
    r { e <- VALUES ('x'), ('x') { ^@id = $e; } } => the ID 'x' occurs twice … /r/e[2]
    r { e { @id = 'a'; } e <- TABLE parents { ^@refs = $e.name; } } => the IDREF 'b' refers to no ID … /r/e[2]
    r { ^linked; } => the IDREF 'home' refers to no ID
    r { ^r; } => cycle";

#[test]
fn guards_name_the_rule_the_path_and_the_row() {
    check(GUARDS, &[]);
}

#[test]
fn guards_say_the_same_when_lists_are_streamed() {
    check(GUARDS, &["--max-memory=1200"]);
}

#[test]
fn missing_files_and_absurd_grammars_are_refused() {
    let project = Project::new("", DTD, "");
    for (grammar, message) in [
        (String::new(), "does not name its DTD"),
        ("dtd 'view.dtd';".to_owned(), "does not name its root"),
        ("root r;\ndtd 'absent.dtd';".to_owned(), "view.atg:2:"),
        ("dtd 'view.dtd'; root r; r { e;".to_owned(), "this `{` is never closed"),
        ("r {".repeat(100_000), "nested more than"),
        (format!("r {{ e = {}", "(".repeat(100_000)), "nested more than"),
        (format!("r {{ {}", "if true { } else ".repeat(100_000)), "branches"),
    ] {
        project.write("view.atg", grammar);
        assert_contains(&project.publish_error(&[]), &[message]);
    }
}

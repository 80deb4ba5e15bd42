//! `pleach check` and `pleach explain`.

use crate::support::{Project, assert_contains, error_of, pleach, root_of, stdout_of};

const TABLES: &str = "
    CREATE TABLE p (id int PRIMARY KEY, name text);
    CREATE TABLE c (id int PRIMARY KEY, pid int, v text);
    INSERT INTO p VALUES (1, 'one');
    INSERT INTO c VALUES (1, 1, 'x')";
const DTD: &str = "<!ELEMENT r (p*)> <!ELEMENT p (c+)> <!ELEMENT c (#PCDATA)>
    <!ATTLIST p id ID #REQUIRED>";
const GRAMMAR: &str = "root r;
r { p <- SELECT id FROM p; }
p { @id = 'p' || $p.id;
    c <- SELECT v FROM c WHERE pid = $p.id ORDER BY id DESC; }";

#[test]
fn check_lists_the_guards() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    assert_eq!(
        stdout_of(&mut project.command("check")),
        "view.atg:3:1: guard: the children of <p> match (c+)\n\
         view.atg:3:5: guard: `id` of <p> is a name, and unique in the document\n\
         view.atg:3:5: guard: `id` of <p> is not NULL\n\
         view.atg fits its DTD and the database, with 3 guards\n"
    );
    assert_eq!(root_of(&project.publish()), r#"<r><p id="p1"><c>x</c></p></r>"#);
    project.db.execute("DELETE FROM c");
    assert_contains(&project.publish_error(&[]), &["<p> needs a <c>", "view.atg:4:5"]);
}

#[test]
fn check_does_the_static_part_without_a_database() {
    let project = Project::new("", DTD, GRAMMAR);
    assert_contains(&error_of(&mut project.command("check")), &["\"p\" does not exist"]);
    let (unnamed, unreachable) =
        (vec![], vec!["--db".to_owned(), project.db.url().to_owned() + "_absent"]);
    for arguments in [unnamed, unreachable] {
        let mut command = pleach();
        command.env_clear().env("PLEACH_HOME", project.path("home"));
        let output = command.arg("check").arg(project.path("view.atg")).args(arguments).unwrap();
        assert_contains(&String::from_utf8_lossy(&output.stderr), &["the SQL was not checked"]);
        assert_contains(&String::from_utf8_lossy(&output.stdout), &["fits its DTD, with 3 guards"]);
    }
}

#[test]
fn check_warns_and_needs_no_parameter_values() {
    let project = Project::new(
        TABLES,
        "<!ELEMENT r ((a, b) | (a, a))> <!ELEMENT a (#PCDATA)> <!ELEMENT b EMPTY>",
        "root r; param least int;
         r { a = (SELECT string_agg(v, ',') FROM c WHERE id > $least); a = 1; }
         b { }",
    );
    let output = project.command("check").unwrap();
    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        &["`string_agg` has no ORDER BY", "no rule uses the block of <b>", "is not deterministic"],
    );
}

#[test]
fn explain_shows_sql_order_composition_and_plan() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    assert_contains(
        &stdout_of(&mut project.command("explain")),
        &[
            "rule 1: r → p  (view.atg:2:5)",
            "streamed through a cursor",
            "composed    ('p' || id)",
            "WHERE pid = $p.id",
            "DESC, (v) COLLATE \"C\"",
            "a join with each batch of buds; once for all buds, from about",
            " a bud, or ",
        ],
    );
    let forced = stdout_of(project.command("explain").args(["--plan=lateral", "--statements"]));
    assert_contains(&forced, &["LATERAL over each batch of buds\n", "unnest($1::text[])"]);
}

//! `pleach init`

use std::fs;

use assert_cmd::Command;

use crate::support::{Project, assert_contains, corpus, error_of, pleach, root_of, stdout_of};

fn init(project: &Project) -> Command {
    let mut command = pleach();
    command.current_dir(project.path("")).args(["init", "--dtd", "view.dtd"]);
    command.args(["--db", project.db.url()]);
    command
}

/// A project with the guessed grammar, which has passed `check`.
#[track_caller]
fn guessed(sql: &str, dtd: &str) -> Project {
    let project = Project::new(sql, dtd, "");
    stdout_of(init(&project).args(["-o", "view.atg", "--force"]));
    assert_contains(&stdout_of(&mut project.command("check")), &["fits its DTD and the database"]);
    project
}

#[test]
fn links_are_guessed_from_names_where_no_key_is_declared() {
    let rows = "
        INSERT INTO terms VALUES ('GO:1', 'top', '2020-01-01'), ('GO:2', 'low', '2020-01-02');
        INSERT INTO ancestors VALUES ('GO:1', 'GO:2');
        INSERT INTO main VALUES ('P1', 'one', 'src');
        INSERT INTO protein2go VALUES ('P1', 'GO:2')";
    let sql = format!("{}{rows}", include_str!("../../fixtures/go/schema.sql"));
    assert_eq!(
        root_of(&guessed(&sql, include_str!("../../grammars/go.dtd")).publish()),
        "<db><term><children><term><children/><id>GO:2</id><tname>low</tname>\
         <updated>2020-01-02</updated><proteins><protein><pname>one</pname><pid>P1</pid>\
         <source>src</source></protein></proteins></term></children><id>GO:1</id>\
         <tname>top</tname><updated>2020-01-01</updated><proteins/></term></db>"
    );
}

#[test]
fn awkward_names_are_quoted() {
    let project = guessed(
        r#"CREATE TABLE "Order" ("Id" int PRIMARY KEY, "user" text, "Ship to" text);
           CREATE TABLE order_lines ("Order" int REFERENCES "Order", "from" text);
           INSERT INTO "Order" VALUES (1, 'ann', NULL); INSERT INTO order_lines VALUES (1, 'x')"#,
        "<!ELEMENT all (my-order | order)*> <!ELEMENT order (user, (ship-to | if), line*)>
         <!ELEMENT my-order ((user, if)+, (user, if)?)> <!ATTLIST order key ID #REQUIRED>
         <!ELEMENT user (#PCDATA)> <!ELEMENT ship-to (#PCDATA)> <!ELEMENT if EMPTY>
         <!ELEMENT line EMPTY> <!ATTLIST line from CDATA #REQUIRED>",
    );
    assert_eq!(
        root_of(&project.publish()),
        r#"<all><order key="Order-1"><user>ann</user><if/><line from="x"/></order></all>"#
    );
}

#[test]
fn chinook_needs_no_edit() {
    let Some(script) = corpus("chinook/Chinook_PostgreSql.sql") else { return };
    let project = guessed(
        fs::read_to_string(script).unwrap().split_once("\\c chinook;").unwrap().1,
        "<!ELEMENT shop (artists, employee*, customer*)> <!ELEMENT artists (artist*)>
         <!ELEMENT artist (name, album*)> <!ELEMENT album (title, track*)>
         <!ELEMENT track (name, genre, composer?)> <!ATTLIST track id ID #REQUIRED>
         <!ELEMENT employee (lastName, employee*)> <!ELEMENT customer (lastName, invoice*)>
         <!ELEMENT invoice (line+)> <!ATTLIST invoice date CDATA #REQUIRED>
         <!ELEMENT line EMPTY> <!ATTLIST line track IDREF #REQUIRED price CDATA #REQUIRED>
         <!ELEMENT name (#PCDATA)> <!ELEMENT title (#PCDATA)> <!ELEMENT genre (#PCDATA)>
         <!ELEMENT composer (#PCDATA)> <!ELEMENT lastName (#PCDATA)>",
    );
    assert!(!project.read("view.atg").contains("-- TODO"), "{}", project.read("view.atg"));
    let xml = project.publish();
    assert_eq!((xml.matches("<track ").count(), xml.matches("<employee>").count()), (3503, 8));
    assert_contains(
        &xml,
        &[
            "<artist><name>AC/DC</name><album><title>For Those About To Rock",
            "<genre>Rock</genre>",
            r#"<invoice date="2021-01-01T00:00:00"><line track="track-2" price="0.99"/>"#,
        ],
    );
}

#[test]
fn other_peoples_dtds_give_grammars_that_pass_the_check() {
    let Some(corpus) = corpus("") else { return };
    let read = |path| String::from_utf8_lossy(&fs::read(corpus.join(path)).unwrap()).into_owned();
    let mondial = guessed(&read("mondial/mondial-schema.psql"), &read("mondial/mondial.dtd"));
    assert_contains(
        &mondial.read("view.atg"),
        &[
            "FROM province t WHERE t.country = $country.code",
            "FROM citypops t WHERE t.city = $city.name AND t.country = $city.country",
        ],
    );
    guessed("", &read("dblp/dblp.dtd"));
    guessed("", &read("xmark/auction.dtd"));
}

#[test]
fn it_finds_the_dtd_from_the_grammars_folder_and_overwrites_nothing() {
    let project = Project::new("", "<!ELEMENT a (b)> <!ELEMENT b (#PCDATA)>", "root b;");
    assert_contains(&error_of(init(&project).args(["-o", "view.atg"])), &["exists already"]);
    assert!(project.read("view.atg").starts_with("root b;"));
    assert_contains(&error_of(init(&project).args(["--root", "B"])), &["did you mean `b`"]);
    fs::create_dir(project.path("below")).unwrap();
    stdout_of(init(&project).args(["-o", "below/new.atg", "--root", "b"]));
    assert_contains(&project.read("below/new.atg"), &["dtd '../view.dtd';\nroot b;"]);
}

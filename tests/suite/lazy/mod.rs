//! Virtual views, wrappers and the mediator.

mod answers;
mod navigation;
mod queries;
mod sources;
mod xpath;

use pleach::{Database, Grammar, Options, View};

use crate::support::Project;

fn view_of(project: &Project) -> View {
    let grammar = Grammar::load(project.path("view.atg")).unwrap();
    View::new(&Database::connect(project.db.url()).unwrap(), &grammar, &Options::default()).unwrap()
}

const SHOP_DTD: &str = "<!ELEMENT shop (item*, note)> <!ELEMENT item (name, price?, parts)>
    <!ATTLIST item id CDATA #REQUIRED> <!ELEMENT parts (part*)> <!ELEMENT part (#PCDATA)>
    <!ELEMENT name (#PCDATA)> <!ELEMENT price (#PCDATA)> <!ELEMENT note (#PCDATA)>";

/// `count` items of two parts each. Items with a negative id are not published.
fn shop(count: usize) -> Project {
    let sql = format!(
        "CREATE TABLE item (id int PRIMARY KEY, name text, price numeric);
         INSERT INTO item SELECT n, 'item ' || n, nullif(n % 5, 0) FROM generate_series(1, {count}) n;
         INSERT INTO item VALUES (-1, 'secret', 1);
         CREATE TABLE part AS SELECT id, 'part ' || id || side AS name
           FROM item, unnest('{{a,b}}'::text[]) side;
         CREATE INDEX ON part (id); ANALYZE"
    );
    let grammar = "root shop;
        shop { item <- SELECT * FROM item WHERE id > 0 ORDER BY id; note = 'the end'; }
        item { @id = $item.id; name = $item.name; price? = $item.price; parts = $item.id; }
        parts { part <- SELECT name FROM part WHERE id = $parts; }";
    Project::new(&sql, SHOP_DTD, grammar)
}

/// Parts 1, 2 and 3 hold each other in a ring, below part 0. Part 9 is apart from them.
fn ring() -> Project {
    Project::new(
        "CREATE TABLE link (up, down) AS VALUES (NULL, 0), (0, 1), (1, 2), (2, 3), (3, 1), (NULL, 9)",
        "<!ELEMENT all (p*)> <!ELEMENT p (p*)> <!ATTLIST p n CDATA #REQUIRED>",
        "root all; all { p <- SELECT down FROM link WHERE up IS NULL; }
         p { @n = $p; p <- SELECT down FROM link WHERE up = $p; }",
    )
}

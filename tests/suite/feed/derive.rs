//! From correspondences to operators.

use std::collections::BTreeMap;

use fastrand::Rng;
use pleach::feed::Mapping;
use pleach::{Correspondences, Schema};

use super::random::{children, seeds};
use super::{Parsed, compile, example, rewritten};
use crate::support::{Folder, assert_contains};

/// `tree` is as in `r: a b; a: c @k`.
fn dtd_of(tree: &str) -> String {
    let (mut models, mut attributes) = (BTreeMap::new(), String::new());
    for (name, inside) in tree.split(';').filter_map(|it| it.trim().split_once(':')) {
        let (own, elements): (Vec<_>, Vec<_>) =
            inside.split_whitespace().partition(|it| it.starts_with('@'));
        own.iter()
            .for_each(|it| attributes += &format!("<!ATTLIST {name} {} CDATA #IMPLIED>", &it[1..]));
        for &element in &elements {
            models.entry(element).or_insert("(#PCDATA)".to_owned());
        }
        models.insert(
            name,
            if elements.is_empty() {
                "(#PCDATA)".to_owned()
            } else {
                format!("({})*", elements.join("|"))
            },
        );
    }
    models.iter().map(|(name, model)| format!("<!ELEMENT {name} {model}>")).collect::<String>()
        + &attributes
}

pub fn schema_of(tree: &str) -> Schema {
    let folder = Folder::with(&[("s.dtd", &dtd_of(tree))]);
    Schema::load(folder.path().join("s.dtd"), tree.split(':').next()).unwrap()
}

fn derived(local: &str, global: &str, pairs: &str) -> Mapping {
    let pairs = Correspondences::parse(&pairs.replace(';', "\n")).unwrap();
    let derived = Mapping::derive(&schema_of(local), &schema_of(global), &pairs).unwrap();
    assert!(derived.unhonoured.is_empty(), "{:?}", derived.unhonoured);
    derived.mapping
}

#[test]
fn each_of_the_six_rules_gives_its_operator() {
    for (local, global, pairs, expected) in [
        ("r: a", "r: b", "/r/a /r/b", "rename /r/a b"),
        ("r: @k", "r: k", "/r/@k /r/k", "to-element /r @k"),
        ("r: a b", "r: v b; v: w; w: a", "/r/a /r/v/w/a", "insert /r v/w {a}"),
        ("r: a; a: b c", "r: a b; a: c", "/r/a /r/a; /r/a/b /r/b", "upgrade /r/a {b}"),
        ("r: a; a: b", "r: a b", "/r/a /r/a; /r/a/b /r/b", "upgrade+ /r/a"),
        ("r: a b", "r: a; a: b", "/r/a /r/a; /r/b /r/a/b", "downgrade /r {b} a"),
        ("r: a; a: b", "r: b; b: a", "/r/a /r/b/a; /r/a/b /r/b", "exchange /r/a b"),
    ] {
        assert_eq!(derived(local, global, pairs).to_string(), format!("format 1\n{expected}\n"));
    }
}

#[test]
fn an_exchange_through_a_wrapper_keeps_each_author_with_its_own_articles() {
    let pairs = "/r/author /r/article/author; /r/author/works/article /r/article";
    let mapping = derived(
        "r: author; author: works @id; works: article",
        "r: article; article: author",
        pairs,
    );
    let document = "<r><author id='1'><works><article>A</article></works></author><author id='2'><works><article>B</article></works></author></r>";
    assert_eq!(
        rewritten(&mapping, document),
        r#"<r><article>A<author id="1"><works/></author></article><article>B<author id="2"><works/></author></article></r>"#
    );
}

#[test]
fn recursion_and_a_single_record_are_mapped() {
    let mapping = derived(
        "r: n; n: id kids; kids: n",
        "g: node; node: key node",
        "/r/n /g/node; /r/n/id /g/node/key",
    );
    assert_eq!(
        rewritten(&mapping, "<r><n><kids><n><id>2</id></n></kids></n></r>"),
        "<g><node><kids/><node><key>2</key></node></node></g>"
    );
    let mapping = derived(
        "book: t",
        "books: book; book: title",
        "/book /books/book; /book/t /books/book/title",
    );
    assert_eq!(
        rewritten(&mapping, "<book><t>x</t></book>"),
        "<books><book><title>x</title></book></books>"
    );
}

#[test]
fn any_one_to_one_pairs_of_elements_are_honoured() {
    for seed in seeds(150) {
        let random = &mut Rng::with_seed(seed);
        let [local, mut global] = ["l", "g"].map(|letter| {
            let mut paths = vec![format!("/{letter}")];
            (1..10).for_each(|at| {
                paths.push(format!("{}/{letter}{at}", paths[random.usize(at / 3..at)]))
            });
            paths
        });
        let tree = |paths: &[String]| {
            let entry = |path: &String| {
                format!(
                    "{}: {};",
                    path.rsplit('/').next().unwrap(),
                    children(paths, path).join(" ")
                )
            };
            paths.iter().map(entry).collect::<String>()
        };
        let trees = [tree(&local), tree(&global)];
        random.shuffle(&mut global[1..]);
        let pairs: Vec<_> =
            local.iter().zip(&global).skip(1).filter(|_| random.usize(..4) > 0).collect();
        let mapping = derived(
            &trees[0],
            &trees[1],
            &pairs.iter().map(|(from, to)| format!("{from} {to};")).collect::<String>(),
        );
        let judge = Parsed::new(rewritten(&mapping, marked(&local, "/l")).as_bytes());
        for (from, to) in pairs {
            let check =
                format!("count({to}[@was = '{from}']) = 1 and count(//*[@was = '{from}']) = 1");
            assert!(judge.is_true(&compile(&check)), "seed {seed}: {from} {to}\n{mapping}");
        }
    }
}

/// One element for each path, which it names.
fn marked(paths: &[String], path: &str) -> String {
    let inside: String =
        children(paths, path).iter().map(|it| marked(paths, &format!("{path}/{it}"))).collect();
    format!("<{0} was='{path}'>{inside}</{0}>", path.rsplit('/').next().unwrap())
}

#[test]
fn pairs_that_cannot_be_honoured_are_named() {
    let pairs = "/r/a\t/g/x\t0.4\n/r/b\t/g/x\t0.9\n/r/c\t/g/@k\n/r/b/@k\t/g/y/@k\n/r/d\t/g\n";
    let (local, global) = (dtd_of("r: a b c d; b: @k"), dtd_of("g: x y @k; y: @k"));
    let folder = Folder::with(&[("l.dtd", &local), ("g.dtd", &global), ("p", pairs)]);
    let arguments = ["mapping", "derive", "l.dtd", "g.dtd", "--pairs", "p", "--strict"];
    assert_contains(&folder.output(&arguments[..6]), &["rename /r/b x"]);
    folder.refuses(
        &arguments,
        &[
            "p:1:1",
            "/r/b goes to /g/x",
            "an element into an attribute",
            "to another element",
            "only the root",
            "4 of 5",
        ],
    );
}

#[test]
fn the_example_mappings_are_what_their_pairs_give() {
    let global = Schema::load(example("courses.dtd"), None).unwrap();
    for school in ["reed", "uwm", "wsu"] {
        let file = |ending: &str| example(&format!("{school}.{ending}"));
        let (local, pairs) = (
            Schema::load(file("dtd"), None).unwrap(),
            Correspondences::load(file("pairs")).unwrap(),
        );
        let mapping = Mapping::derive(&local, &global, &pairs).unwrap().mapping;
        assert_eq!(mapping.to_string(), std::fs::read_to_string(file("map")).unwrap());
    }
}

//! Subscriptions on a live view.

use std::collections::BTreeMap;

use fastrand::Rng;
use pleach::feed::{LiveFilter, Subscription};
use pleach::{Database, Grammar, Options, View, WatchOptions, Watcher};
use serde_json::{Value, json};

use super::random::{self, Words, pick, seeds};
use super::{Parsed, compile, rewritten};
use crate::support::{Project, assert_contains, error_of, stdout_of};

/// Node 4 occurs in two places.
const TABLES: &str = "
    CREATE TABLE node (id int PRIMARY KEY, name text, tag text);
    CREATE TABLE edge (parent int, child int, PRIMARY KEY (parent, child));
    CREATE TABLE item (id int PRIMARY KEY, node int, v text);
    INSERT INTO node SELECT id, 'x', NULL FROM generate_series(1, 6) id;
    INSERT INTO edge VALUES (0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (0, 5);
    INSERT INTO item VALUES (1, 4, '1'), (2, 5, '2');";
const DTD: &str = "
    <!ELEMENT r (n*)> <!ELEMENT n (t?, k, m)> <!ELEMENT k (n*)> <!ELEMENT m (#PCDATA | i)*>
    <!ELEMENT t (#PCDATA)> <!ELEMENT i (#PCDATA)> <!ATTLIST n p CDATA #IMPLIED q CDATA #IMPLIED>";
const GRAMMAR: &str = "root r;
    r { n <- SELECT n.* FROM edge JOIN node n ON id = child WHERE parent = 0; }
    n { @p = $n.tag; @q = $n.id; t? = $n.name; k = $n.id; m = $n.id; }
    k { n <- SELECT n.* FROM edge JOIN node n ON id = child WHERE parent = $k; }
    m { for $row in SELECT id, v FROM item WHERE node = $m { i = $row.v; text() = $row.v; } }";
const WORDS: Words<'static> = Words(&["n", "n", "k", "m", "i", "t"], &["p", "q"]);

fn watcher_of(project: &Project, options: &WatchOptions) -> Watcher {
    let grammar = Grammar::load(project.path("view.atg")).unwrap();
    let view =
        View::new(&Database::connect(project.db.url()).unwrap(), &grammar, &Options::default());
    view.unwrap().watch(options).unwrap()
}

fn statement(random: &mut Rng) -> String {
    let (a, b, value) = (
        random.usize(1..=6),
        random.usize(1..=6),
        pick(random, &["'1'", "'2'", "'x'", "'<&'", "''", "NULL"]),
    );
    match random.usize(..12) {
        0 | 1 => format!("UPDATE node SET name = {value} WHERE id = {a};"),
        2 | 3 => format!("UPDATE node SET tag = {value} WHERE id IN ({a}, {b});"),
        4 | 5 => {
            format!("INSERT INTO edge VALUES ({}, {a}) ON CONFLICT DO NOTHING;", random.usize(..a))
        }
        6 => format!("DELETE FROM edge WHERE child = {a} AND parent % 2 = {b} % 2 AND child > 1;"),
        7 => format!("DELETE FROM item WHERE id = {a};"),
        8 => format!("UPDATE item SET v = {value} WHERE node = {a};"),
        _ => format!(
            "INSERT INTO item VALUES ({a}, {b}, {value}) ON CONFLICT (id) DO UPDATE SET node = {b};"
        ),
    }
}

fn counted(found: Vec<String>) -> BTreeMap<String, i64> {
    let mut counts = BTreeMap::new();
    found.into_iter().for_each(|it| *counts.entry(it).or_default() += 1);
    counts
}

#[test]
fn notices_turn_each_result_into_the_next_as_libxml2_finds_them() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    let (mut watcher, mut client) =
        (watcher_of(&project, &WatchOptions::default()), project.db.client());
    let (paths, mut told) =
        (["/r", "/r/n", "/r/n/t", "/r/n/k", "/r/n/m", "/r/n/m/i", "/r/n/k/n"].map(String::from), 0);
    watcher.poll().unwrap();
    for seed in seeds(14) {
        let random = &mut Rng::with_seed(seed);
        let recursion = if seed % 2 == 0 { "recur /r/n/k/n /r/n\n" } else { "" };
        let mapping = random::mapping(random, &paths, &WORDS, recursion.into(), seed as usize % 5);
        println!("seed {seed}\n{mapping}");
        let judge = |watcher: &Watcher| {
            let mut xml = Vec::new();
            watcher.reader().current().unwrap().write_to(&mut xml).unwrap();
            Parsed::new(rewritten(&mapping, xml).as_bytes())
        };
        let mut filter =
            LiveFilter::new(&watcher.reader().current().unwrap(), Some(&mapping)).unwrap();
        let (mut held, mut before) = (BTreeMap::new(), judge(&watcher));
        for step in 0..12 {
            let newcomers = if step == 0 { 60 } else { 8 * usize::from(step % 3 == 0) };
            for xpath in (0..newcomers).map(|_| random::subscription(random, &WORDS)) {
                let known = counted(before.select(&compile(&xpath)));
                held.insert(filter.insert(&Subscription::new(&xpath).unwrap()), (xpath, known));
            }
            for _ in 0..2 {
                let id = *random.choice(held.keys()).unwrap();
                filter.remove(id);
                held.remove(&id);
            }
            client
                .batch_execute(
                    &(0..random.usize(1..4)).map(|_| statement(random)).collect::<String>(),
                )
                .unwrap();
            let Some(delta) = watcher.poll().unwrap() else { continue };
            for notice in filter.advance(&delta).unwrap() {
                let (xpath, known) = held.get_mut(&notice.subscription).unwrap();
                let [old, new] =
                    [notice.before, notice.after].map(|it| it.map(|it| it.to_string()));
                assert_ne!(old, new, "{xpath}");
                old.into_iter()
                    .for_each(|it| *known.entry(it).or_default() -= notice.occurrences as i64);
                new.into_iter()
                    .for_each(|it| *known.entry(it).or_default() += notice.occurrences as i64);
                told += 1;
            }
            before = judge(&watcher);
            for (xpath, known) in held.values_mut() {
                known.retain(|_, count| *count != 0);
                assert_eq!(*known, counted(before.select(&compile(xpath))), "step {step}: {xpath}");
            }
            assert_contains(filter.advance(&delta).unwrap_err().message(), &["are at version"]);
        }
    }
    assert!(told > 1000, "{told}");
}

/// Runs `sql`, and gives the notices of `watch --once` in short.
fn told(project: &Project, sql: &str, more: &[&str]) -> Vec<String> {
    project.db.execute(sql);
    let arguments = ["--once", "--state", "state", "--format", "json", "--subscriptions", "s"];
    let lines = stdout_of(project.command("watch").args(arguments).args(more));
    let matches = lines.lines().flat_map(|it| {
        serde_json::from_str::<Value>(it).unwrap()["matches"].as_array().unwrap().clone()
    });
    let short = |it: Value| {
        json!([it["subscription"], it["op"], it["old"], it["new"], it["occurrences"]]).to_string()
    };
    matches.map(|it| short(it).replace("\\\"", "'").replace(['"', '[', ']'], "")).collect()
}

#[test]
fn a_match_is_gained_changed_and_lost_once_however_often_it_occurs() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    project.write(
        "s",
        "items\t//n[@q = 4]/m/i\ntagged\t//n[@p]/t\nfirst\t/r/n[2]/m/i[1]\ntotal\tcount(//i)",
    );
    assert!(told(&project, "", &[]).is_empty());
    let told = |sql| told(&project, sql, &[]);
    assert_eq!(
        told("INSERT INTO item VALUES (3, 4, 'new')"),
        ["items,gained,null,<i>new</i>,2", "total,changed,3,5,1"]
    );
    assert_eq!(told("UPDATE item SET v = 'b' WHERE id = 2"), ["first,changed,<i>2</i>,<i>b</i>,1"]);
    assert_eq!(told("UPDATE node SET tag = 'on' WHERE id = 4"), ["tagged,gained,null,<t>x</t>,2"]);
    assert_eq!(
        told("UPDATE node SET name = 'y' WHERE id = 4"),
        ["tagged,changed,<t>x</t>,<t>y</t>,2"]
    );
    assert!(told("UPDATE edge SET parent = 1 WHERE (parent, child) = (2, 4)").is_empty());
    assert_eq!(
        told("DELETE FROM item WHERE id = 1"),
        ["items,lost,<i>1</i>,null,2", "total,changed,5,3,1"]
    );
}

#[test]
fn a_search_of_a_long_text_finds_what_spans_its_parts() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    project.write("s", "seam\t/r/n[contains(., 'é!x')][starts-with(., 'xx')]/@q\ninner\t/r/n[contains(k, 'mid')]/@q\nnever\t/r[contains(., '!!')]/n/@q");
    assert!(told(&project, "", &[]).is_empty());
    let long =
        "UPDATE item SET v = repeat('é', 300) || 'mid' || repeat('é', 300) || '!' WHERE id = 1";
    assert_eq!(told(&project, long, &[]), ["seam,gained,null,1,1", "inner,gained,null,1,1"]);
    assert_eq!(
        told(&project, "UPDATE node SET name = 'y' WHERE id = 3", &[]),
        ["seam,lost,1,null,1"]
    );
}

#[test]
fn only_what_does_not_look_down_is_evaluated_anew() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    project.write("s", "//n[.//i = 1]/@q | //t/text()\n//n[count(k/n[2]) = 1]\n//i/..\n//n[");
    let errors = error_of(project.command("watch").args(["--once", "--subscriptions", "s"]));
    assert_contains(&errors, &["subscription 3 is evaluated anew", "s:4:5", "1 of 4"]);
    assert_eq!(errors.matches("evaluated anew").count(), 1);
}

#[test]
fn a_mapping_and_namespaces_apply_to_a_live_view() {
    let project =
        Project::new(TABLES, &format!("{DTD} <!ATTLIST r xmlns CDATA #FIXED 'urn:r'>"), GRAMMAR);
    project.write("s", "xmlns:p='urn:r'\nnames\t//p:node[p:q = 4]/p:about\nplain\t//node");
    project.write(
        "m",
        "recur /r/n/k/n /r/n\nrename /r/n node\nto-element /r/n @q\ninsert /r/n about {t}",
    );
    assert!(told(&project, "", &["--mapping", "m"]).is_empty());
    assert_eq!(
        told(&project, "UPDATE node SET name = 'y' WHERE id = 4", &["--mapping", "m"]),
        [
            "names,changed,<about xmlns='urn:r'><t>x</t></about>,<about xmlns='urn:r'><t>y</t></about>,2"
        ]
    );
    project.command("watch").args(["--subscriptions", "s", "--format", "patch"]).assert().code(2);
}

#[test]
fn a_version_that_was_stored_but_never_told_is_told_after_a_restart() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    project.write("s", "list\t//n[@q = 4]/m\ntag\t//@p");
    project.db.execute("INSERT INTO item VALUES (3, 4, 'a'), (4, 4, 'b'), (5, 4, 'c')");
    let mut watcher = watcher_of(&project, &WatchOptions::default().state(project.path("state")));
    watcher.poll().unwrap();
    project.db.execute("DELETE FROM item WHERE id IN (3, 4); INSERT INTO item VALUES (6, 4, 'd'); UPDATE node SET tag = 'on' WHERE id = 5");
    assert!(watcher.poll().unwrap().is_some());
    drop(watcher);
    assert_eq!(
        told(&project, "", &[]),
        [
            "list,changed,<m><i>1</i>1<i>a</i>a<i>b</i>b<i>c</i>c</m>,<m><i>1</i>1<i>c</i>c<i>d</i>d</m>,2",
            "tag,gained,null,on,1"
        ]
    );
}

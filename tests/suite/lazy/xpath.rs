//! `pleach xpath` on a grammar.

use super::{ring, shop};
use crate::publish::random::generate::Case;
use crate::support::{Project, assert_contains, error_of, root_of, stdout_of, xmllint};

/// The answer, and the rows and queries that it took.
#[track_caller]
fn work(project: &Project, arguments: &[&str]) -> (String, u64, u64) {
    let output = project.command("xpath").args(arguments).args(["--text", "--stats"]).unwrap();
    let stats = String::from_utf8(output.stderr).unwrap();
    let numbers: Vec<u64> = stats.split(' ').filter_map(|word| word.parse().ok()).collect();
    (String::from_utf8(output.stdout).unwrap().trim_end().to_owned(), numbers[0], numbers[1])
}

#[test]
fn only_the_needed_rows_are_read() {
    let project = shop(3_000);
    for (expression, answer, rows, queries) in [
        ("/shop/item[2]/parts/part[1]", "part 2a", 10, 2),
        ("/shop/item[@id = 2500]/name", "item 2500", 1, 1),
        ("/shop/item[name = 'item 77' and price = '2']//part", "part 77a\npart 77b", 3, 2),
        ("/shop/item[name/text() = 'secret']", "", 0, 1),
        ("/shop/item[name = \"'; --\"]", "", 0, 1),
        ("/shop/note", "the end", 0, 0),
        ("count(//nothing)", "0", 0, 0),
        ("count(//price)", "2400", 3_000, 1),
        ("boolean(//part)", "true", 10, 2),
        ("/shop/item[3][name = 'item 4']", "", 8, 1),
        ("/shop/item[@id = 7]/following-sibling::*[1]/name", "item 8", 3_000, 1),
    ] {
        assert_eq!(
            work(&project, &[expression]),
            (answer.to_owned(), rows, queries),
            "{expression}"
        );
    }
    assert_eq!(work(&project, &["//name", "--limit=2"]), ("item 1\nitem 2".to_owned(), 8, 1));
    assert_eq!(work(&project, &["/shop/item[@id = $n]/name", "--var=n=9"]).1, 1);
}

#[test]
fn a_scan_is_batched() {
    let project = shop(3_000);
    for (expression, answer) in
        [("count(//part)", "6000"), ("/shop/item/parts/part[. = 'part 2999b']", "part 2999b")]
    {
        let (found, rows, queries) = work(&project, &[expression]);
        assert_eq!(found, answer);
        assert!(queries < 30 && rows < 16_000, "{expression}: {rows} rows, {queries} queries");
    }
}

#[test]
fn a_cycle_is_an_error_only_where_it_is_met() {
    let project = ring();
    assert_eq!(work(&project, &["/all/p[2]/@n"]).0, "9");
    let error = error_of(project.command("xpath").arg("count(//p)"));
    assert_contains(&error, &["has a cycle", "= '2') → ($p.down = '3') → ($p.down = '1')"]);
    project
        .db
        .execute("INSERT INTO link SELECT n, 9 + (n - 8) % 100 FROM generate_series(9, 108) n");
    assert_contains(&error_of(project.command("xpath").arg("/all/p[2]")), &["cycle", "90 more"]);
    let error = error_of(project.command("xpath").args(["/all/p[2]", "--max-depth=20"]));
    assert_contains(&error, &["deeper than the limit of 20"]);
}

#[test]
fn guards_and_sql_errors_stop_what_reads_them() {
    let project = Project::new(
        "CREATE TABLE t AS SELECT generate_series(1, 40) AS n",
        "<!ELEMENT r (a*)> <!ELEMENT a (b+)> <!ATTLIST a k (x|y) #IMPLIED> <!ELEMENT b (#PCDATA)>",
        "root r; r { a <- SELECT n FROM t; }
         a { @k = CASE $a WHEN 2 THEN 'z' END;
             b <- SELECT 1 / (30 - n) || CASE n WHEN 4 THEN chr(1) ELSE '' END
                    FROM t WHERE n = $a AND n <> 3; }",
    );
    assert_eq!(work(&project, &["count(/r/a[position() < 30]/b)"]).0, "28");
    for (expression, phrase) in [
        ("/r/a[2]", "the attribute `k` of <a> is 'z'"),
        ("/r/a[3]", "<a> needs a <b>"),
        ("/r/a[4]", "U+0001"),
        ("/r/a[30]", "division by zero"),
    ] {
        assert_contains(
            &error_of(project.command("xpath").arg(expression)),
            &[phrase, "view.atg:"],
        );
    }
}

/// A path to a random element of the document, some of whose steps test a value that is there.
fn random_path(document: &roxmltree::Document<'_>, random: &mut fastrand::Rng) -> String {
    let elements: Vec<_> = document.descendants().filter(|it| it.is_element()).collect();
    let way: Vec<_> = random.choice(&elements).unwrap().ancestors().collect();
    let mut path = String::new();
    for element in way.iter().rev().skip(1) {
        path += if random.u8(..6) == 0 { "//" } else { "/" };
        path += element.tag_name().name();
        let leaves = element.children().filter(|it| it.is_element() && it.children().count() < 2);
        let mut values: Vec<_> =
            leaves.map(|it| (it.tag_name().name().to_owned(), it.text().unwrap_or(""))).collect();
        values.extend(element.attributes().map(|it| (format!("@{}", it.name()), it.value())));
        values.extend(element.text().map(|text| (".".to_owned(), text)));
        match (random.u8(..5), random.choice(values)) {
            (0, _) => path += &format!("[{}]", random.u8(1..3)),
            (1, Some((name, value))) if value.parse::<u8>().is_ok() => {
                path += &format!("[{name} = {value}]");
            }
            (1..4, Some((name, value))) if !value.contains('\'') => {
                path += &format!("[{name} = '{value}']");
            }
            _ => {}
        }
    }
    let endings =
        ["", "", "//*", "//*/*", "/node()", "/..", "/preceding-sibling::*", "/following::*"];
    path + random.choice(endings).unwrap()
}

#[test]
fn random_views_answer_as_xmllint_does_on_the_published_document() {
    let project = Project::new("", "", "");
    let (mut random, mut nonempty) = (fastrand::Rng::with_seed(6), 0);
    for seed in 0..std::env::var("PLEACH_SEEDS").map_or(6, |count| count.parse().unwrap()) {
        let case = Case::new(seed);
        project.db.execute(&case.sql);
        project.set(&case.dtd, &case.grammar());
        let published = project.command("publish").output().unwrap();
        if !published.status.success() || published.stdout.len() > 5_000 {
            continue;
        }
        let xml = String::from_utf8(published.stdout).unwrap();
        project.write("out.xml", root_of(&xml));
        let document = roxmltree::Document::parse(root_of(&xml)).unwrap();
        for buffer in ["--buffer=1", "--buffer=1GB"] {
            let whole = stdout_of(project.command("xpath").args(["/*", "--null", buffer]));
            assert_eq!(whole.trim_end_matches('\0'), root_of(&xml), "seed {seed}");
            for _ in 0..3 {
                let path = random_path(&document, &mut random);
                let summary = format!(
                    "concat(count({path}), ' ', name(({path})[2]), ' ', {path}, ' ', ({path})[last()])"
                );
                let expected = xmllint(&["--xpath", &summary], &project.path("out.xml")).unwrap();
                let found = stdout_of(project.command("xpath").args([&summary, buffer]));
                assert_eq!(found.trim_end(), expected.trim_end(), "seed {seed}: {path}");
                nonempty += usize::from(!found.starts_with('0'));
            }
        }
    }
    assert!(nonempty > 2, "{nonempty}");
}

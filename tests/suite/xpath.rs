//! `pleach xpath`.

use std::path::Path;

use fastrand::Rng;

use crate::support::{Folder, corpus, pleach};

const SHOP: &str = r#"<!DOCTYPE shop [<!ATTLIST item key ID #IMPLIED unit CDATA "kg">]>
<shop xmlns:x="urn:x"><item key="a">one
two</item><!--c--><x:item x:n="&lt;">3<b/></x:item><d xmlns="urn:d">4</d></shop>"#;

#[test]
fn results_are_printed_one_a_line() {
    let folder = Folder::with(&[("d.xml", SHOP)]);
    for (arguments, expected) in [
        (&["//x:item"][..], "<x:item xmlns:x=\"urn:x\" x:n=\"&lt;\">3<b/></x:item>\n"),
        (&["//@* | //comment()"], "a\nkg\n<!--c-->\n<\n"),
        (&["/*/*", "--text"], "one&#10;two\n3\n4\n"),
        (&["//text()", "--null", "--limit", "2"], "one\ntwo\u{0}3\0"),
        (&["name(id($k))", "--var", "k=b a"], "item\n"),
        (&["//d"], ""),
        (&["//p:d + //d", "--ns", "p=urn:d", "--ns", "=urn:d"], "8\n"),
        (&["-1 div 0"], "-Infinity\n"),
        (
            &["concat(-0, ' ', 1 div round(-0.2), ' ', round(2.5), ' ', number('1e3'))"],
            "0 -Infinity 3 NaN\n",
        ),
        (&["1000000000000 * 1000000000000"], "1000000000000000000000000\n"),
        (&["name(//@key/following::*[1]) = name(//b/preceding::*[1]/following::*)"], "true\n"),
        (&["div div div * * or and"], "false\n"),
    ] {
        assert_eq!(folder.output(&[&["xpath", "d.xml"], arguments].concat()), expected);
    }
}

#[test]
fn a_bad_expression_is_refused_with_its_column() {
    let folder = Folder::with(&[("d.xml", SHOP)]);
    for (expression, phrase) in [
        ("//é[1", "expected `]`, but the expression ends\n  ┌─ EXPR:1:6"),
        ("a[contians(., 'x')]", "did you mean `contains`?"),
        ("count(1)", "`count` needs nodes, but this is a number\n  ┌─ EXPR:1:7"),
        ("substring('a')", "takes 2 or 3 arguments, not 1"),
        ("a/y:b", "the prefix `y` is not bound\n  ┌─ EXPR:1:3"),
        ("$v", "`$v` has no value"),
        (&"(".repeat(5000), "nested more than 128 deep"),
        (&"1+".repeat(5000), "nested more than 128 deep"),
    ] {
        folder.refuses(&["xpath", "d.xml", expression], &[phrase]);
    }
    let prefixes = String::from_iter((0..300).map(|n| format!(" xmlns:p{n}='urn:p'")));
    folder.write("d.xml", format!("<r{prefixes}/>"));
    folder.refuses(&["xpath", "d.xml", "/r"], &["more than 256 namespace prefixes"]);
}

#[test]
fn deep_and_wide_documents_take_no_stack_and_no_quadratic_time() {
    let n = 50_000;
    let deep = format!("{}x{}", "<a>".repeat(n), "</a>".repeat(n));
    let folder =
        Folder::with(&[("deep.xml", &deep), ("wide.xml", &format!("<r>{}</r>", "<a/>".repeat(n)))]);
    assert_eq!(folder.output(&["xpath", "deep.xml", "/"]), deep + "\n");
    for (file, path) in [
        ("deep.xml", "//a//a"),
        ("deep.xml", "//a/a"),
        ("deep.xml", "//a/ancestor::a"),
        ("wide.xml", "//a/following::a"),
        ("wide.xml", "//a/preceding-sibling::a"),
        ("wide.xml", "//a[preceding-sibling::a[1]]"),
    ] {
        assert_eq!(folder.output(&["xpath", file, &format!("count({path})")]), "49999\n", "{path}");
    }
    let nested = format!("count({}a{})", "a/a/a/a/a/a/a/a[".repeat(120), "]".repeat(120));
    assert_eq!(folder.output(&["xpath", "deep.xml", &nested]), "1\n");
}

fn random_element(random: &mut Rng, depth: usize, count: &mut usize) -> String {
    *count += 1;
    let name = ["a", "b", "c"][random.usize(..3)];
    let tag = format!("<{name} n='{count}'{}>", ["", " v='1'", " v='2'"][random.usize(..3)]);
    let children: String = (0..if depth == 0 { 0 } else { random.usize(2..5) })
        .map(|_| match random.usize(..6) {
            0 => random.usize(1..3).to_string(),
            1 => "<!--1-->".to_owned(),
            _ => random_element(random, depth - 1, count),
        })
        .collect();
    format!("{tag}{children}</{name}>")
}

fn random_path(random: &mut Rng, depth: usize) -> String {
    let axes = "ancestor ancestor-or-self child child descendant descendant-or-self following \
        following-sibling parent preceding preceding-sibling self";
    let pick = |random: &mut Rng, words: &'static str| {
        random.choice(words.split(' ').collect::<Vec<_>>()).unwrap()
    };
    let step = |random: &mut Rng| {
        let how = pick(random, "= != < >=");
        let predicate = match random.usize(..if depth == 0 { 9 } else { 14 }) {
            0 => format!("[{}]", pick(random, "1 2 last() last()-1")),
            1 => format!("[position(){how}2]"),
            2 => format!("[{}{how}@v][1]", pick(random, "1 '2' true() . //c/@v")),
            9 | 10 => format!("[{}]", random_path(random, depth - 1)),
            11 => format!("[not({})]", random_path(random, depth - 1)),
            12 => format!("[{}/@v{how}*/@v]", random_path(random, depth - 1)),
            _ => String::new(),
        };
        format!(
            "{}::{}{predicate}",
            pick(random, axes),
            pick(random, "a b * * node() node() text()")
        )
    };
    let first = step(random);
    (0..random.usize(..3))
        .fold(first, |path, _| format!("{path}{}{}", pick(random, "/ / //"), step(random)))
}

#[test]
fn random_paths_select_what_xmllint_selects() {
    let (mut random, folder) = (Rng::with_seed(3), Folder::with(&[]));
    let mut selecting = 0;
    for _ in 0..25 {
        folder.write("d.xml", random_element(&mut random, 3, &mut 0));
        let mut path = || format!("//{}", random_path(&mut random, 1));
        let paths: Vec<_> =
            (0..40).map(|n| if n % 8 == 0 { path() + "|" + &path() } else { path() }).collect();
        let summary = |p| format!("count({p}), ' ', sum(({p})/@n), ' ', ({p})[self::*][2]/@n, ';'");
        let all = format!("concat({})", paths.iter().map(summary).collect::<Vec<_>>().join(","));
        let ours = folder.output(&["xpath", "d.xml", &all]);
        let theirs = String::from_utf8(folder.xmllint(&["--xpath", &all, "d.xml"]).stdout).unwrap();
        assert_eq!(theirs.matches(';').count(), paths.len());
        for ((ours, theirs), path) in ours.split(';').zip(theirs.split(';')).zip(&paths) {
            assert_eq!(ours, theirs, "{path}");
            selecting += usize::from(!ours.starts_with('0'));
        }
    }
    assert!(selecting > 300, "{selecting}");
}

/// The results of an expression, or `None` if it is refused.
fn results(file: &Path, expression: &str, flags: &[String]) -> Option<Vec<String>> {
    let outcome =
        pleach().args(["xpath", "--null"]).args(flags).arg(file).arg(expression).output().unwrap();
    assert!(matches!(outcome.status.code(), Some(0 | 1)), "{expression}: {outcome:?}");
    let printed = String::from_utf8(outcome.stdout).unwrap();
    outcome.status.success().then(|| printed.split_terminator('\0').map(str::to_owned).collect())
}

#[test]
fn the_jaxen_cases_pass() {
    const EXTENSIONS: [&str; 5] =
        ["evaluate(", "document(", "upper-case(", "lower-case(", "ends-with("];
    let Some(root) = corpus("jaxen") else { return };
    let listing = root.join("xml/test/tests.xml");
    let ask = |expression: &str| results(&listing, expression, &[]).unwrap();
    let (mut passed, mut skipped) = (0, 0);
    for number in 1..=ask("//test | //valueOf").len() {
        let case = format!("(//test | //valueOf)[{number}]");
        let fields = [
            "ancestor::document/@url",
            "ancestor::context/@select",
            "parent::test/@select",
            "@select",
            "@count",
            "@exception",
            "self::valueOf",
        ];
        let fields = fields.map(|field| format!("{case}/{field}, '¦'")).join(", ");
        let fields = ask(&format!("concat({fields}, name({case}))")).concat();
        let [url, context, outer, select, count, exception, value, kind] =
            fields.split('¦').collect::<Vec<_>>()[..]
        else {
            panic!("{fields}")
        };
        if EXTENSIONS.iter().any(|name| select.contains(name) || outer.contains(name)) {
            skipped += 1;
            continue;
        }
        let mut flags = Vec::new();
        for (flag, nodes, marker) in [("--ns", "namespace::*", ':'), ("--var", "../@var:*", '$')] {
            let nodes = format!("({case}/{nodes})");
            let values =
                if select.replace("::", "").contains(marker) { ask(&nodes) } else { Vec::new() };
            for (value, index) in values.iter().zip(1..) {
                let name = ask(&format!("local-name({nodes}[{index}])")).concat();
                flags.push(format!("{flag}={name}={value}"));
            }
        }
        flags.push(format!("--var=expected={value}"));
        let evaluate = |expression: &str| results(&root.join(url), expression, &flags);
        // Where one case holds another, its own context is the document.
        let context = if outer.is_empty() { context } else { outer };
        let check = match kind {
            "valueOf" => format!("string({select}) = $expected"),
            _ if count.is_empty() => select.to_owned(),
            _ => format!("count({select}) = {count}"),
        };
        if exception == "true" {
            assert_eq!(evaluate(select), None, "{select}");
        } else {
            // The command starts at the document, so a predicate supplies the case's context.
            let holds = format!("({context}) and not(({context})[not({check})])");
            assert_eq!(evaluate(&holds), Some(vec!["true".into()]), "{url}: {holds}");
        }
        passed += 1;
    }
    assert_eq!((passed, skipped), (277, 19));
}

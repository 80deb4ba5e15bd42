//! `pleach patch`.

use fastrand::Rng;

use crate::support::Folder;

const PATCH: [&str; 3] = ["patch", "d.xml", "p.xml"];

#[track_caller]
fn patched(document: &str, patch: &str) -> String {
    Folder::with(&[("d.xml", document), ("p.xml", patch)]).output(&PATCH)
}

#[test]
fn each_operation_works_on_each_kind_of_node() {
    let document = r#"<r k="1">a<e/> <!--c--> <?p d?></r>"#;
    for (operations, expected) in [
        ("<add sel='r/e'>x<f/></add>", r#"<r k="1">a<e>x<f/></e> <!--c--> <?p d?></r>"#),
        (
            "<add sel='r' pos='prepend'><f/>&lt;</add><remove sel='r/text()[1]'/>",
            r#"<r k="1"><f/><e/> <!--c--> <?p d?></r>"#,
        ),
        (
            "<add sel='r' pos='before'><!--t--></add><add sel='r' pos='after'>\n<?z?></add>",
            "<!--t--><r k=\"1\">a<e/> <!--c--> <?p d?></r>\n<?z?>",
        ),
        (
            "<add sel='r/e' type='@n'>\"&#10;</add><remove sel='r/@k'/>",
            r#"<r>a<e n="&quot;&#10;"/> <!--c--> <?p d?></r>"#,
        ),
        (
            "<replace sel='*[@k=1]/@k'/><replace sel='//e'>\n <f>1</f>\n</replace>",
            r#"<r k="">a<f>1</f> <!--c--> <?p d?></r>"#,
        ),
        (
            "<replace sel='r/comment()'><!--n--></replace><replace sel='r/processing-instruction(\"p\")'><?q?></replace>",
            r#"<r k="1">a<e/> <!--n--> <?q?></r>"#,
        ),
        (
            "<remove sel='r/comment()[1]' ws='both'/><replace sel='r/text()'/>",
            r#"<r k="1"><e/><?p d?></r>"#,
        ),
        (
            "<remove sel='r/e'/><remove sel='r/node()[2]'/><replace sel='r/text()[.=\"a  \"]'>b</replace>",
            r#"<r k="1">b<?p d?></r>"#,
        ),
        ("<replace sel='/*'><s><t/></s></replace><remove sel='s/t'/>", "<s/>"),
    ] {
        assert_eq!(patched(document, &format!("<diff>{operations}</diff>")), expected);
    }
}

#[test]
fn names_are_matched_and_written_by_namespace() {
    let document = r#"<r xmlns="urn:d" xmlns:x="urn:x"><x:e x:a="1"/></r>"#;
    for (operations, expected) in [
        ("<add sel='r'><y:f y:b='2'><g/></y:f></add>", r#"<x:e x:a="1"/><x:f x:b="2"><g/></x:f>"#),
        (
            "<replace sel='/*/y:e/@y:a'>2</replace><add sel='r/y:e' type='@y:b'/>",
            r#"<x:e x:a="2" x:b=""/>"#,
        ),
        (
            "<replace sel='r/*' xmlns:z='urn:z'><z:f><z:g/></z:f></replace>",
            r#"<z:f xmlns:z="urn:z"><z:g/></z:f>"#,
        ),
        ("<replace sel='*/*' xmlns=''><f/></replace>", r#"<f xmlns=""/>"#),
        (
            "<add sel='r/*' type='@x:a' xmlns:x='urn:other'/>",
            r#"<x:e x:a="1" xmlns:x_="urn:other" x_:a=""/>"#,
        ),
        (
            "<add sel='r/*' type='namespace::n'>urn:1</add><replace sel='r/*/namespace::n'>urn:2</replace>",
            r#"<x:e x:a="1" xmlns:n="urn:2"/>"#,
        ),
        (
            "<add sel='r/*' type='namespace::n'>urn:1</add><remove sel='r/*/namespace::n'/>",
            r#"<x:e x:a="1"/>"#,
        ),
    ] {
        let patch = format!("<diff xmlns='urn:d' xmlns:y='urn:x'>{operations}</diff>");
        assert_eq!(patched(document, &patch), document.replace(r#"<x:e x:a="1"/>"#, expected));
    }
}

#[test]
fn a_refusal_names_its_condition_and_leaves_the_file_alone() {
    let document = r#"<r k="1" xmlns:x="urn:x">a<e/><e x:a="1"/></r>"#;
    let folder = Folder::with(&[("d.xml", document)]);
    for (operation, condition) in [
        ("<remove sel='r/e'/>", "unlocated-node: `r/e` selects more than one node"),
        ("<remove sel='/*/*[3]'/>", "unlocated-node: `/*/*[3]` selects no node"),
        ("<remove sel='r'/>", "invalid-root-element-operation"),
        ("<add sel='r' pos='after'><s/></add>", "invalid-root-element-operation"),
        ("<add sel='r' pos='before'>x</add>", "invalid-xml-prolog-operation"),
        ("<replace sel='r/e[1]'>x</replace>", "invalid-node-types"),
        ("<replace sel='r/@k'><e/></replace>", "invalid-node-types"),
        ("<add sel='r/text()[1]'>x</add>", "invalid-node-types"),
        ("<remove sel='r/e[1]' ws='before'/>", "invalid-whitespace-directive"),
        ("<add sel='r' type='@k'>2</add>", "invalid-attribute-value"),
        ("<add sel='r' pos='under'/>", "invalid-attribute-value"),
        ("<remove sel='r['/>", "invalid-attribute-value"),
        ("<remove sel='r/y:e'/>", "invalid-namespace-prefix"),
        ("<add sel='r' type='@y:a'/>", "invalid-namespace-prefix"),
        ("<remove sel='r/namespace::x'/>", "invalid-namespace-prefix"),
        ("<replace sel='r/e[1]/namespace::x'>urn:y</replace>", "invalid-namespace-uri"),
        ("<move sel='r'/>", "invalid-patch-directive"),
        ("<remove/>", "invalid-diff-format"),
    ] {
        folder.write(
            "p.xml",
            format!("<diff><add sel='r'>ok</add></diff>\n<diff>{operation}</diff>"),
        );
        folder.refuses(&["patch", "d.xml", "p.xml", "-o", "d.xml"], &[condition, "p.xml:2:7"]);
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("d.xml")).unwrap(), document);
}

#[test]
fn the_dtd_orders_new_attributes_if_it_can_be_read() {
    let prolog = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE r SYSTEM \"r.dtd\">\n";
    let document = format!("{prolog}<r a=\"&u;\" c=\"3\">&u;</r>\n");
    let folder = Folder::with(&[("d.xml", &document), ("p.xml", "")]);
    assert_eq!(folder.output(&PATCH), document);
    folder.write("p.xml", "<diff><add sel='r' type='@b'>2</add></diff>\n");
    assert_eq!(folder.output(&PATCH), format!("{prolog}<r a=\"&u;\" c=\"3\" b=\"2\">&u;</r>\n"));
    folder.write(
        "r.dtd",
        "<!ENTITY u 'ü'><!ATTLIST r a CDATA '' b ID #IMPLIED c CDATA '' d CDATA '4'>",
    );
    assert_eq!(folder.output(&PATCH), format!("{prolog}<r a=\"ü\" b=\"2\" c=\"3\">ü</r>\n"));
}

#[test]
fn the_output_is_utf8_and_says_so() {
    let folder =
        Folder::with(&[("p.xml", "<?xml version='1.0'?><diff><remove sel='id(\"i\")'/></diff>")]);
    let doctype = "<!DOCTYPE r [<!ATTLIST e k ID #IMPLIED>]>";
    let body = b"<r>\xE9<e k='i'></e ><![CDATA[<]]></r>";
    folder.write(
        "d.xml",
        [b"<?xml version='1.0' encoding='latin1'?>", doctype.as_bytes(), body].concat(),
    );
    let expected = format!("<?xml version='1.0' encoding='UTF-8'?>{doctype}<r>é&lt;</r>");
    assert_eq!(folder.output(&PATCH), expected);
}

#[test]
fn deep_and_wide_documents_are_patched() {
    let (open, close) = ("<a>".repeat(30_000), "</a>".repeat(30_000));
    let patch = format!("<diff><replace sel='{}/text()'>y</replace></diff>", "/*".repeat(30_000));
    assert!(patched(&format!("{open}x{close}"), &patch) == format!("{open}y{close}"));
    let operations: String =
        (1..=2000).map(|n| format!("<remove sel='/r/b[{}]'/>", n * 9)).collect();
    let result = patched(
        &format!("<r>{}</r>", "<a/><b/>".repeat(20_000)),
        &format!("<diff>{operations}</diff>"),
    );
    let kept = |n: usize| if n % 10 == 9 { "<a/>" } else { "<a/><b/>" };
    assert!(result == format!("<r>{}</r>", (1..=20_000).map(kept).collect::<String>()));
}

/// A plain tree to apply the same operations to.
#[derive(Clone)]
enum Node {
    Text(String),
    Element(char, Vec<Node>),
}

fn random_nodes(random: &mut Rng, depth: usize) -> Vec<Node> {
    let mut nodes = (0..random.usize(..4))
        .map(|_| match depth > 0 && random.usize(..3) > 0 {
            true => Node::Element(random.char('a'..='b'), random_nodes(random, depth - 1)),
            false => Node::Text(
                ["é", "&amp;", "&#13;", "long "][random.usize(..4)].repeat(random.usize(1..40)),
            ),
        })
        .collect();
    join_text(&mut nodes);
    nodes
}

fn join_text(nodes: &mut Vec<Node>) {
    nodes.dedup_by(|second, first| match (first, second) {
        (Node::Text(first), Node::Text(second)) => {
            first.push_str(second);
            true
        }
        _ => false,
    });
}

fn xml(nodes: &[Node]) -> String {
    let one = |node: &Node| match node {
        Node::Text(text) => text.clone(),
        Node::Element(name, children) if children.is_empty() => format!("<{name}/>"),
        Node::Element(name, children) => format!("<{name}>{}</{name}>", xml(children)),
    };
    nodes.iter().map(one).collect()
}

/// Edits somewhere in `nodes`, the children of `path`, and gives the operation that does the same.
fn random_edit(random: &mut Rng, nodes: &mut Vec<Node>, path: &str) -> String {
    let new = random_nodes(random, 3);
    let content = xml(&new);
    let Some(index) = random.choice(0..nodes.len()) else {
        *nodes = new;
        return format!("<add sel='{path}'>{content}</add>");
    };
    let tests = |node: &Node| match node {
        Node::Text(_) => ["node()", "text()", "text()[true()]"].map(str::to_owned),
        Node::Element(name, _) => ["*[true()]".to_owned(), "*".to_owned(), name.to_string()],
    };
    let test = random.choice(tests(&nodes[index])).unwrap();
    let passes = |node: &&Node| test == "node()" || tests(node).contains(&test);
    let path = format!("{path}/{test}[{}]", nodes[..=index].iter().filter(passes).count());
    let (range, new, operation) = match (&mut nodes[index], random.usize(..10)) {
        (Node::Element(_, children), 4..) => return random_edit(random, children, &path),
        (Node::Element(..), 3) => {
            let new = vec![Node::Element('a', new)];
            let operation = format!("<replace sel='{path}'>{}</replace>", xml(&new));
            (index..index + 1, new, operation)
        }
        (_, 0) => (index..index, new, format!("<add sel='{path}' pos='before'>{content}</add>")),
        (_, 1 | 3..6) => {
            (index + 1..index + 1, new, format!("<add sel='{path}' pos='after'>{content}</add>"))
        }
        _ => (index..index + 1, Vec::new(), format!("<remove sel='{path}'/>")),
    };
    nodes.splice(range, new);
    join_text(nodes);
    operation
}

#[test]
fn random_patches_do_what_they_do_to_a_plain_tree() {
    for seed in 0..30 {
        let mut random = Rng::with_seed(seed);
        let mut nodes = random_nodes(&mut random, 6);
        let document = |nodes: &[Node]| xml(&[Node::Element('r', nodes.to_vec())]);
        let before = document(&nodes);
        let version = |_| format!("<diff>{}</diff>\n", random_edit(&mut random, &mut nodes, "/*"));
        let patch: String = (0..150).map(version).collect();
        assert!(patched(&before, &patch) == document(&nodes), "seed {seed}");
    }
}

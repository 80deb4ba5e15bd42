//! `pleach query`: the examples, the work that it does, its plans and its refusals.

use pleach::ErrorKind;
use pleach::mediator::Mediator;

use super::shop;
use crate::support::{Folder, Project, TestDb, assert_contains, pleach, stdout_of};

const HOMES: [&str; 2] = ["--source=homesSrc=homes.xml", "--source=schoolsSrc=schools.xml"];

fn example(name: &str, arguments: &[&str]) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/query");
    stdout_of(pleach().current_dir(folder).args(["query", name]).args(arguments))
}

/// The answer over the view `v`, the table `t` and the table `p`, and the statistics.
fn run(project: &Project, query: &str, arguments: &[&str]) -> (String, String) {
    let mut command = pleach();
    command.current_dir(project.path("")).args(["query", "-", "--stats", "--db", project.db.url()]);
    command.args(["-sv=view.atg", "-st=table:item", "-sp=table:public.part"]).args(arguments);
    let output = command.write_stdin(query).unwrap();
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

#[test]
fn homes_with_their_schools() {
    let expected = "<answer><med_home><home id=\"h1\"><addr>La Jolla</addr><zip>91220</zip><price>1250000</price></home>\
        <school><dir>Smith</dir><zip>91220</zip></school><school><dir>Bar</dir><zip>91220</zip></school></med_home>\
        <med_home><home id=\"h2\"><addr>El Cajon</addr><zip>91223</zip><price>480000</price></home>\
        <school><dir>Hart</dir><zip>91223</zip></school></med_home></answer>\n";
    assert_eq!(example("homes.xmas", &HOMES), expected);
    let composed = [HOMES[0], "--source=near=homes.xmas", HOMES[1], "--explain"];
    let names = "<directors><name>Bar</name><name>Smith</name></directors>\n";
    assert_eq!(example("directors.xmas", &composed[..3]), names);
    assert_contains(
        &example("directors.xmas", &composed),
        &["homes.home → $H  (asks for zip = '91220')"],
    );
}

#[test]
fn the_gene_ontology_joins_a_file() {
    let db = TestDb::new();
    db.execute(
        "CREATE TABLE terms (go_id, name, updated) AS VALUES ('GO:0003674', 'molecular_function', current_date),
           ('GO:0003824', 'catalytic activity', current_date), ('GO:0016740', 'transferase activity', current_date);
         CREATE TABLE primary_terms AS SELECT * FROM terms WHERE go_id = 'GO:0003674';
         CREATE TABLE ancestors (parent_id, child_id) AS VALUES ('GO:0003674', 'GO:0003824'), ('GO:0003824', 'GO:0016740');
         CREATE TABLE protein2go (protein_id text, go_id text); CREATE TABLE main (protein_id text, name text, source text)",
    );
    assert_eq!(
        example(
            "watched.xmas",
            &["-sgo=../../grammars/go.atg", "-slist=watchlist.xml", "--db", db.url()]
        ),
        "<report><term id=\"GO:0003824\" owner=\"enzymes\" name=\"catalytic activity\">\
         <kind>transferase activity</kind></term></report>\n"
    );
}

#[test]
fn work_does_not_follow_the_size_of_the_sources() {
    let projects = [200, 20_000].map(shop);
    for (conditions, class) in [
        ("v shop.item $X", "\nbounded:"),
        ("t item.row $X OR p part.row $X", "\nbounded:"),
        (
            "v shop.item $X AND $X name._ $N AND $N = 'item 150'",
            "\nbrowsable: `select $N = 'item 150'`",
        ),
        (
            "p part.row $P AND $P id._ $I AND v shop.item $X AND $X @id $I",
            "\nbrowsable: `join $I =",
        ),
        (
            "v shop.item $X AND $X @id $I AND t item.row $R AND $R id._ $I",
            "\nbrowsable: `join $I =",
        ),
    ] {
        let query = format!("CONSTRUCT <a> $X {{$X}} </a> WHERE {conditions}");
        let [small, large] =
            projects.each_ref().map(|project| run(project, &query, &["--limit=3"]));
        assert_eq!(small.1, large.1, "{conditions}");
        assert!(small.0.contains("item 1") && small.1.contains(" navigations, "), "{small:?}");
        let (plan, idle) = run(&projects[0], &query, &["--explain"]);
        assert_contains(&plan, &[class]);
        assert_eq!(idle.matches(": 0 navigations, 0 fills, 0 rows").count(), 3, "{idle}");
    }
    for (query, operator) in [
        ("CONSTRUCT <a> $N {$N} </a> WHERE t item.row.name._ $N ORDER BY $N", "`orderBy $N`"),
        (
            "CONSTRUCT <a><g> $R {$R} </g> {$P} </a> WHERE t item.row $R AND $R price._ $P",
            "`groupBy {$P}`",
        ),
        (
            "CONSTRUCT <a> $I {$I} </a> WHERE v shop.item.@id $I AND NOT t item._.price._ $I",
            "`difference`",
        ),
    ] {
        assert_contains(
            &run(&projects[0], query, &["--explain"]).0,
            &[&format!("\nunbrowsable: {operator}")],
        );
        assert_contains(&run(&projects[0], query, &["--limit=1"]).1, &["fills, 201 rows"]);
    }
}

#[test]
fn a_join_turns_from_lookups_to_one_scan() {
    let query = "CONSTRUCT <a> <m> $I $N {$N} </m> {$R, $I} </a>
        WHERE t item.row $R AND $R id._ $I AND p part.row $P AND $P id._ $I AND $P name._ $N";
    let (answer, stats) = run(&shop(900), query, &[]);
    let all: String =
        [-1].into_iter().chain(1..=900).map(|n| format!("<m>{n}part {n}apart {n}b</m>")).collect();
    assert_eq!(answer, format!("<a>{all}</a>\n"));
    let fills = stats.lines().last().unwrap().split(' ').nth(3).unwrap();
    assert!(fills.parse::<u32>().unwrap() < 520, "{stats}");
}

#[test]
fn copies_keep_their_namespaces_and_labels_can_be_data() {
    let folder = Folder::with(&[
        ("d.xml", "<r xmlns:n='urn:n'>\n <n:e k='x'>1 &lt; 2</n:e>\n <a.b k='y z'/>\n</r>"),
        ("copy.xmas", "% all\nconstruct <a> $E {$E} </> where d r._ $E;"),
        (
            "label.xmas",
            "CONSTRUCT <a> <$K> $T '!' </$K> {$K $T} </a> WHERE <r><n:e k=$K>$T</n:e></r> IN d",
        ),
        ("bad.xmas", "CONSTRUCT <a> <$K/> {$K} </a> WHERE d r.\"a.b\".@k $K"),
    ]);
    assert_eq!(
        folder.output(&["query", "copy.xmas", "-sd=d.xml"]),
        "<a><n:e xmlns:n=\"urn:n\" k=\"x\">1 &lt; 2</n:e><a.b xmlns:n=\"urn:n\" k=\"y z\"/></a>\n"
    );
    assert_eq!(folder.output(&["query", "label.xmas", "-sd=d.xml"]), "<a><x>1 &lt; 2!</x></a>\n");
    folder.refuses(
        &["query", "bad.xmas", "-sd=d.xml"],
        &["\"y z\" is not an XML name", "bad.xmas:1:15"],
    );
}

#[test]
fn a_faulty_query_is_refused_with_its_place() {
    let folder = Folder::with(&[("d.xml", "<r/>")]);
    let with = |conditions: &str| format!("CONSTRUCT <a> $X {{$X}} </a> WHERE {conditions}");
    for (query, phrase) in [
        (String::new(), "expected `CONSTRUCT`"),
        ("CONSTRUCT <a> $X </a> WHERE doc r $X".into(), "write {$X} after it"),
        ("CONSTRUCT <a> $X </a> {$X} WHERE doc r $X".into(), "one root element"),
        ("CONSTRUCT <a></b> WHERE doc r $X".into(), "does not close <a>"),
        ("CONSTRUCT <a k='1' k='2'/> WHERE doc r $X".into(), "given twice"),
        (with("dok r $X"), "did you mean `doc`"),
        (with("doc r $Y"), "`$X` is not bound"),
        (with("doc r $X AND $Y = 1"), "`$Y` is not bound"),
        (with("doc r $X OR doc r $Y"), "`$X` is not bound"),
        (with("doc r $X AND $Y a $Z AND $Z a $Y"), "`$Y` is not bound"),
        (with("doc r. $X"), "expected a step"),
        (with("doc r $X doc"), "expected `AND`"),
        (with(&format!("doc r{} $X", ".a".repeat(64))), "more than 64 steps"),
        (with(&"(".repeat(100_000)), "nests more than 64 deep"),
        (with(&format!("doc r $X{}", " AND $X = 1".repeat(200))), "more than 200 conditions"),
    ] {
        folder.write("q.xmas", &query);
        folder.refuses(&["query", "q.xmas", "-sdoc=d.xml"], &[phrase, "q.xmas:1:"]);
    }
    folder.pleach(&["query", "q.xmas", "-sd=d.xml", "-sd=d.xml"]).assert().code(2);
}

#[test]
fn what_an_operator_holds_is_limited() {
    let rows = (0..500).map(|n| format!("<e k='{n}'>{n}{}</e>", "x".repeat(1000)));
    let folder = Folder::with(&[("d.xml", &format!("<r>{}</r>", String::from_iter(rows)))]);
    let count = |query: &str, max_memory| {
        let mut mediator = Mediator::default().max_memory(max_memory);
        mediator.add_file("d", folder.path().join("d.xml"))?;
        mediator.add_query("q", &format!("\u{FEFF}CONSTRUCT <a> {query}"))?;
        mediator.root("q")?.children().try_fold(0, |count, child| child.map(|_| count + 1))
    };
    assert_eq!(count("$E {$E} </a> WHERE d r.e $E", 0).unwrap(), 500);
    for (query, holder) in [
        ("$E {$E} </a> WHERE d r.e $E AND $E @k $K ORDER BY $K", "ORDER BY"),
        (
            "$E {$E} </a> WHERE d r.e $E AND $E @k $K AND d r.e $F AND $F @k $K AND $F != $K",
            "a join",
        ),
        ("<g> $T {$T} </g> {$K} </a> WHERE d r._ $E AND $E @k $K AND $E _ $T", "a grouping"),
        ("<g> $T </g> {$T} </a> WHERE d r.e._ $T", "a grouping"),
    ] {
        assert_eq!(count(query, 2_000_000).unwrap(), 500, "{query}");
        let error = count(query, 400_000).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit);
        assert_contains(error.message(), &[&format!("{holder} needs more than 400")]);
    }
}

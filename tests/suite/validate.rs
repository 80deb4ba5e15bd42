//! `pleach validate`, and through it the reader and the DTD parser.

use std::io::Write;

use crate::support::{Folder, corpus, pleach};

const VALIDATE: [&str; 2] = ["validate", "d.xml"];

#[track_caller]
fn refuses(document: &str, phrases: &[&str]) {
    Folder::with(&[("d.xml", document)]).refuses(&VALIDATE, phrases);
}

#[test]
fn the_w3c_cases_get_their_verdicts() {
    let Some(root) = corpus("xmlconf") else { return };
    let cases = std::fs::read_to_string(root.join("cases.tsv")).unwrap();
    let mut wrong = Vec::new();
    for case in cases.lines().skip(1) {
        let [_, verdict, path] = case.split('\t').collect::<Vec<_>>()[..] else { panic!("{case}") };
        let mut command = pleach();
        command.arg("validate").arg(root.join(path));
        if path == "sun/valid/ext02.xml" {
            // It reads entities from another folder, which takes the user's leave.
            command.assert().code(1);
            command.arg("--allow-path").arg(&root);
        }
        let outcome = command.output().unwrap();
        let message = String::from_utf8_lossy(&outcome.stderr);
        // A file that could not be read would be the right verdict for the wrong reason.
        let unread = message.contains("cannot read") || message.contains("not allowed");
        if unread || outcome.status.code() != Some(i32::from(verdict == "invalid")) {
            wrong.push(format!("{case}\n{message}"));
        }
    }
    assert_eq!(cases.lines().count(), 392);
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn real_documents_are_valid() {
    let Some(root) = corpus("") else { return };
    for arguments in [
        "dblp/dblp.xml",
        "xmark/auction.xml",
        "mondial/mondial-europe.xml",
        "go/dtds/test.obo-xml --dtd go/dtds/obo-xml.dtd",
        "go/dtds/gotest.obo-xml --dtd go/dtds/obo-xml.dtd",
    ] {
        pleach().current_dir(&root).arg("validate").args(arguments.split(' ')).assert().success();
    }
}

#[test]
fn each_problem_is_reported_with_its_place() {
    let document = "<!DOCTYPE r [<!ELEMENT r (a+, b)> <!ELEMENT a EMPTY> <!ELEMENT b (#PCDATA)>
<!ATTLIST a key ID #REQUIRED ref IDREFS #IMPLIED size (s|m) 's'>]>
<r><a key='x' ref='y z'/>
é<a key='x' size='l'/>
<a kye='y'>.</a></r>";
    refuses(
        document,
        &[
            "in <r>, expected <a> or <b>, found text\n  ┌─ d.xml:3:26",
            "key=\"x\" is the ID of an earlier element\n  ┌─ d.xml:4:2",
            "size=\"l\" is not one of (s|m)",
            "did you mean `key`?",
            "lacks the required attribute `key`",
            "<a> is EMPTY, but has content\n  ┌─ d.xml:5:12",
            "no element has the ID \"z\"\n  ┌─ d.xml:3:4",
            "not valid: 8 errors",
        ],
    );
}

#[test]
fn a_broken_dtd_is_reported_with_its_place() {
    for (dtd, phrase) in [
        ("<!ELEMENT r EMPTY>\n<!ELEMENT r ANY>", "declared twice\n  ┌─ r.dtd:2:11"),
        ("<!ELEMENT r (a, b | c)>", "expected `,` or `)`, found `|`\n  ┌─ r.dtd:1:19"),
        ("<!ELEMENT r (#PCDATA | a)>", "(#PCDATA | a | b)*"),
        ("<!ATTLIST r a ID #IMPLIED b ID #IMPLIED>", "two ID attributes"),
        ("<!ATTLIST r a (x|y) 'z'>", "the default \"z\" of `a` is not one of (x|y)"),
        ("<!ATTLIST r a CDTA #IMPLIED>", "did you mean `CDATA`?"),
        ("<!ENTITY % a '&#37;a;'> %a;", "refers to itself"),
        ("<![INCLUDE[", "no closing `]]>`"),
        (&format!("<!ELEMENT r {}>", "(".repeat(100_000)), "nested more than 128 deep"),
        (&format!("<!ELEMENT r ((a|b)*, a{})>", ", (a|b)".repeat(14)), "over 10000 states"),
    ] {
        let folder = Folder::with(&[("d.xml", "<r/>"), ("r.dtd", dtd)]);
        folder.refuses(&["validate", "d.xml", "--dtd", "r.dtd"], &[phrase]);
    }
}

#[test]
fn a_model_need_not_be_deterministic() {
    let dtd = "<!DOCTYPE r [<!ELEMENT r ((a|b)*, a, b)> <!ELEMENT a EMPTY> <!ELEMENT b EMPTY>]>";
    Folder::with(&[("d.xml", &format!("{dtd}<r><a/><b/><a/><a/><b/></r>"))]).output(&VALIDATE);
    refuses(&format!("{dtd}<r><a/><b/><a/></r>"), &["expected <a> or <b>, found </r>"]);
}

#[test]
fn a_document_cannot_loosen_the_dtd_that_it_is_held_against() {
    let document = "<!DOCTYPE r [<!ENTITY e 'x'> <!ATTLIST r a CDATA #IMPLIED>]><r a='1'>&e;</r>";
    let folder = Folder::with(&[("d.xml", document), ("r.dtd", "<!ELEMENT r (#PCDATA)>")]);
    folder
        .refuses(&["validate", "d.xml", "--dtd", "r.dtd"], &["`a` is not an attribute", "1 error"]);
}

#[test]
fn damaged_documents_get_the_verdict_of_xmllint() {
    let sound = r#"<?xml version="1.0" standalone='no'?><!-- c --><!DOCTYPE r [
<!ELEMENT r (a|b)*><!ELEMENT a (#PCDATA|b)*><!ELEMENT b EMPTY><?p d?><!ENTITY e "x<b/>&#38;lt;">
<!ENTITY f 'é'><!ATTLIST a i ID #IMPLIED k (u|v) "u" t CDATA #IMPLIED>]>
<r> <a i="n" t='&f;>"'>t&e;&#x41;&amp;]]<![CDATA[<]]]><b/></a ><?q?><a k=' v'/><!----></r> "#;
    let (mut random, folder) = (fastrand::Rng::with_seed(7), Folder::with(&[]));
    let mut accepted = 0;
    for _ in 0..300 {
        let mut text: Vec<_> = sound.chars().collect();
        // libxml2 lets a few faults in the first two declarations pass.
        let at = random.usize(sound.find(" r [").unwrap() + 1..text.len());
        let stray = random.choice("<>&;\"'[]-!?/= x\u{1}".chars().collect::<Vec<_>>());
        text.splice(at..at + random.usize(..2), stray.filter(|_| random.bool()));
        let text = String::from_iter(text);
        folder.write("d.xml", &text);
        let theirs = folder.xmllint(&["--noout", "--valid", "d.xml"]).status.success();
        let ours = folder.pleach(&VALIDATE).output().unwrap();
        assert_eq!(ours.status.code(), Some(i32::from(!theirs)), "{text}\n{ours:?}");
        accepted += usize::from(theirs);
    }
    assert!((30..270).contains(&accepted), "{accepted}");
}

#[test]
fn markup_may_straddle_the_edge_of_the_buffer() {
    let part = "<e a='>&amp;'>é]]<![CDATA[]]]]>&#233;&n;<!--c--><?p d?></e\r\n>";
    let folder = Folder::with(&[]);
    // The first piece that is read has 1024 bytes.
    for shift in 0..=part.len() {
        let prolog = "<!DOCTYPE r [<!ENTITY n 'N'>]><r>";
        let padding = " ".repeat(1024 - prolog.len() - shift);
        folder.write("d.xml", format!("{prolog}{padding}{part}</r>"));
        let expected = "<e a=\"&gt;&amp;\">é]]]]éN<!--c--><?p d?></e>\n";
        assert_eq!(folder.output(&["xpath", "d.xml", "//e"]), expected, "{shift}");
    }
    let far = format!("<!DOCTYPE r [<!ELEMENT r ANY>]>\n<r>{}]]></r>", "é".repeat(200_000));
    refuses(&far, &["cannot hold `]]>`", "d.xml:2:200004"]);
}

#[test]
fn every_way_to_save_the_files_reads_the_same() {
    let document = "<?xml version='1.0' encoding='E'?>\n<!DOCTYPE é SYSTEM 'r.dtd'>\n<é>ü\n&n;</é>";
    let dtd = "<?xml encoding='E'?>\n<!ELEMENT é (#PCDATA)>\n<!ENTITY n 'ß\n.'>";
    type Save = fn(&str) -> Vec<u8>;
    let ways: [(&str, Save); 6] = [
        ("UTF-8", |text| format!("\u{FEFF}{text}").into()),
        ("UTF-8", |text| text.replace('\n', "\r\n").into()),
        ("UTF-16", |text| {
            format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
        }),
        ("UTF-16", |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        ("windows-1252", |text| text.chars().map(|c| c as u8).collect()),
        ("UTF-8", |text| {
            let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
            packer.write_all(text.as_bytes()).unwrap();
            packer.finish().unwrap()
        }),
    ];
    for (label, save) in ways {
        let folder = Folder::with(&[]);
        folder.write("d.xml", save(&document.replace("'E'", &format!("'{label}'"))));
        folder.write("r.dtd", save(&dtd.replace("'E'", &format!("'{label}'"))));
        folder.output(&VALIDATE);
        assert_eq!(folder.output(&["xpath", "d.xml", "string(é)"]), "ü\nß\n.\n");
    }
    let folder = Folder::with(&[]);
    folder.write("d.xml", b"<r>\ncaf\xE9</r>");
    folder.refuses(&VALIDATE, &["not UTF-8", "d.xml:2:4", "encoding="]);
}

#[test]
fn expansion_and_depth_are_limited() {
    let level = |n: usize| format!("<!ENTITY e{n} '{}'>", format!("&e{};", n - 1).repeat(10));
    let levels: String = (1..10).map(level).collect();
    let leaf = "x".repeat(1000);
    let dtd = format!("<!DOCTYPE r [<!ELEMENT r ANY><!ENTITY e0 '{leaf}'>{levels}]>");
    refuses(&format!("{dtd}<r>&e9;</r>"), &["expands too far"]);
    refuses(&format!("{dtd}<r a='&e9;'/>"), &["expands too far"]);
    refuses("<!DOCTYPE r [<!ELEMENT r ANY><!ENTITY e '&e;'>]><r>&e;</r>", &["refers to itself"]);
    refuses(&format!("{dtd}{}", "<r>".repeat(1_000_001)), &["more than 1000000 deep"]);
    let chain = String::from_iter((1..70).map(|n| format!("<!ENTITY e{n} '&e{};'>", n + 1)));
    refuses(
        &format!("<!DOCTYPE r [<!ELEMENT r ANY>{chain}]><r>&e1;</r>"),
        &["nested in 64 others"],
    );
}

#[test]
fn a_dtd_cannot_take_memory_and_time_out_of_all_proportion() {
    let many = |count, part: &dyn Fn(usize) -> String| String::from_iter((0..count).map(part));
    let refuses_dtd = |dtd: String, root: &str, phrase: &str| {
        refuses(&format!("<!DOCTYPE r [{dtd}]>{root}"), &[phrase])
    };
    // Each model stays below the limit of states.
    let optional = format!("<!ELEMENT r (a{})>", many(9_000, &|n| format!(", e{n}?")));
    refuses_dtd(optional, "<r/>", "take over 20000000 steps to compile");
    let defaults = |count| {
        format!(
            "<!ELEMENT r ANY><!ATTLIST r {}>",
            many(count, &|n| format!("{:a<99}{n} CDATA '' ", ""))
        )
    };
    refuses_dtd(defaults(2_001), "<r/>", "more than 2000 attributes");
    let folder = Folder::with(&[(
        "d.xml",
        &format!("<!DOCTYPE r [{}]><r>{}</r>", defaults(2_000), "<r/>".repeat(100_000)),
    )]);
    folder.refuses(&["xpath", "d.xml", "/"], &["the default attributes expand too far"]);
    // All on one line, with a list as long, and a fault at the end.
    let long = format!(
        "<!ELEMENT r (#PCDATA{})*>{}",
        many(50_000, &|n| format!("|é{n}")),
        many(50_000, &|n| format!("<!ELEMENT é{n} ANY>"))
    );
    let column = format!("d.xml:1:{}\n", "<!DOCTYPE r [".len() + long.chars().count() + 1);
    refuses_dtd(long + "oops", "<r/>", &column);
}

#[test]
fn a_document_reads_only_what_it_is_allowed_to() {
    let folder = Folder::with(&[
        ("dtds/r.dtd", "<!ELEMENT r (#PCDATA)><!ENTITY beside SYSTEM 'beside.txt'>"),
        ("dtds/beside.txt", "a"),
        ("docs/sub dir/below.txt", "b"),
        ("docs/.hidden", "private"),
        ("outside.txt", "private"),
    ]);
    std::os::unix::fs::symlink("../outside.txt", folder.path().join("docs/link.txt")).unwrap();
    let refer_to = |system: &str| {
        let doctype =
            format!("<!DOCTYPE r SYSTEM '../dtds/r.dtd' [<!ENTITY e SYSTEM '{system}'>]>");
        folder.write("docs/d.xml", format!("{doctype}<r>&beside;&e;</r>"));
    };
    let read = ["xpath", "docs/d.xml", "string(r)", "--allow-path", "."];
    refer_to("sub%20dir/below.txt");
    assert_eq!(folder.output(&read[..3]), "ab\n");
    let absolute = format!("file://{}/outside.txt", folder.path().display());
    for system in ["../outside.txt", "link.txt", ".hidden", &absolute] {
        refer_to(system);
        folder.refuses(&read[..3], &["is not allowed", "--allow-path"]);
        assert_eq!(folder.output(&read), "aprivate\n");
    }
    folder.write("docs/d.xml", "<!DOCTYPE r SYSTEM '../outside.txt'><r/>");
    folder.refuses(&["validate", "docs/d.xml"], &["is not allowed"]);
}

#[test]
fn a_remote_dtd_is_never_fetched_and_stops_only_validation() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let address = server.local_addr().unwrap();
    let document = format!("<!DOCTYPE r SYSTEM 'http://{address}/r.dtd'><r>M&uuml;ller</r>");
    let folder = Folder::with(&[("d.xml", &document)]);
    folder.refuses(&VALIDATE, &["fetches nothing", "--dtd", "--catalog"]);
    let read = folder.pleach(&["xpath", "d.xml", "string(r)"]).assert().stdout("M&uuml;ller\n");
    assert!(read.success().get_output().stderr.starts_with(b"warning: "));
    assert!(server.accept().is_err());
}

#[test]
fn catalogs_map_identifiers_to_files() {
    let folder = Folder::with(&[
        ("docs/d.xml", "<!DOCTYPE r PUBLIC '-//X//DTD  R//EN' 'urn:x:dtds/r.dtd'><r/>"),
        ("store/r.dtd", "<!ENTITY % part SYSTEM 'r.mod'>%part;"),
        ("store/r.mod", "<!ELEMENT r EMPTY>"),
        ("next.xml", "<catalog><public publicId='-//X//DTD R//EN' uri='store/r.dtd'/></catalog>"),
    ]);
    let validate = ["validate", "docs/d.xml", "--catalog", "c.xml"];
    let list = |entry: &str| {
        let namespace = "urn:oasis:names:tc:entity:xmlns:xml:catalog";
        folder.write("c.xml", format!("<catalog xmlns='{namespace}'>{entry}</catalog>"));
    };
    for entry in [
        "<system systemId='urn:x:dtds/r.dtd' uri='store/r.dtd'/>",
        "<group xml:base='store/'><systemSuffix systemIdSuffix='/r.dtd' uri='r.dtd'/></group>",
        "<delegatePublic publicIdStartString='-//X//' catalog='next.xml'/>",
        "<nextCatalog catalog='c.xml'/><nextCatalog catalog='next.xml'/>",
        "<rewriteSystem systemIdStartString='urn:x:dtds/' rewritePrefix='store/'/>",
    ] {
        list(entry);
        folder.output(&validate);
        folder
            .pleach(&validate[..2])
            .env("XML_CATALOG_FILES", "absent.xml c.xml")
            .assert()
            .success();
    }
    folder.write("docs/d.xml", "<!DOCTYPE r SYSTEM 'urn:x:dtds/../next.xml'><r/>");
    folder.refuses(&validate, &["not a local file"]);
}

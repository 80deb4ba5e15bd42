//! The grammars that come with Pleach, and someone else's DTD over someone else's database.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::publish_by_every_plan;
use crate::support::{Project, assert_contains, corpus, pleach, xmllint};

fn in_project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn example(grammar: &str, dtd: &Path, sql: &str) -> Project {
    let project = Project::new(sql, "", "");
    project.write("view.atg", fs::read(in_project(grammar)).unwrap());
    project.write(dtd.file_name().unwrap().to_str().unwrap(), fs::read(dtd).unwrap());
    project
}

fn bundled(name: &str, sql: &str) -> Project {
    example(&format!("grammars/{name}.atg"), &in_project(&format!("grammars/{name}.dtd")), sql)
}

#[test]
fn the_bill_of_materials() {
    let project = bundled("bom", include_str!("../../../fixtures/bom.sql"));
    let hub = r#"<part number="H-1"><name>Hub</name><uses quantity="1"><part number="A-1"><name>Axle</name><price>4.20</price></part></uses><uses quantity="2">"#;
    let xml = publish_by_every_plan(&project);
    assert_eq!((xml.matches(hub).count(), xml.matches("<part ").count()), (2, 16));
    project.db.execute("UPDATE parts SET price = NULL WHERE number = 'A-1'");
    assert_contains(
        &project.publish_error(&[]),
        &[
            "<part> needs a <uses>",
            "/products/part[1]/uses[2]/part[1]/uses[1]/part[1]/uses[1]/part[1]",
        ],
    );
}

#[test]
fn the_catalogue() {
    let project = bundled("catalogue", include_str!("../../../fixtures/catalogue.sql"));
    assert_contains(
        &publish_by_every_plan(&project),
        &[
            r#"<catalogue xmlns="urn:example:catalogue" xmlns:dc="http://purl.org/dc/elements/1.1/" currency="EUR"><maker id="maker-2">Grünwerk</maker>"#,
            r#"Lays a hedge. <em>Very</em> sharp, if you use the <see product="product-2">whetstone</see>.</description><price>48.50</price>"#,
            "<withdrawn>2024-03-01</withdrawn><facts><label>Length</label><value>100 m</value></facts>",
            r#"goes-with="product-1 product-3" stock="none">"#,
            "</dc:title><on-request/>",
        ],
    );
    let converted = project.publish_with(&["--param=currency=GBP", "--param=rate=0.5"]);
    assert_contains(&converted, &[r#"currency="GBP""#, "<price>24.25</price>"]);
}

#[test]
fn mondial() {
    let Some(folder) = corpus("mondial") else { return };
    let read = |name| fs::read_to_string(folder.join(name)).unwrap();
    let sql = read("mondial-schema.psql") + &read("mondial-inputs.psql") + "; ANALYZE";
    let project = example("tests/mondial/mondial.atg", &folder.join("mondial.dtd"), &sql);
    project.write("out.xml", project.publish());
    let evaluate = |path: &str| {
        let value = xmllint(&["--loaddtd", "--xpath", path], &project.path("out.xml"));
        value.unwrap().trim().to_owned()
    };
    for name in ["country", "city", "continent", "organization", "language", "sea"] {
        let rows = project.db.value(&format!("SELECT count(*) FROM {name}"));
        assert_eq!(evaluate(&format!("count(//{name})")), rows, "{name}");
    }
    assert_eq!(evaluate("count(id('D')/province)"), "16");
    assert_eq!(evaluate("string(id(id('D')/@capital)/name)"), "Berlin");
    assert_eq!(
        evaluate("string(id(id(//organization[abbrev='EU']/@headq)/@country)/name)"),
        "Belgium"
    );
}

/// The length and a hash of what `command` prints after some lines.
fn digest(command: &mut Command, skipped_lines: usize) -> (u64, u64) {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    for _ in 0..skipped_lines {
        output.skip_until(b'\n').unwrap();
    }
    let (mut length, mut hasher, mut block) = (0, DefaultHasher::new(), Vec::new());
    while output.by_ref().take(1 << 20).read_to_end(&mut block).unwrap() > 0 {
        length += block.len() as u64;
        let mut checksum = flate2::Crc::new();
        checksum.update(&block);
        hasher.write_u32(checksum.sum());
        block.clear();
    }
    assert!(child.wait().unwrap().success());
    (length, hasher.finish())
}

#[test]
fn the_whole_gene_ontology_is_what_the_oracle_writes() {
    let project = bundled("go", "");
    let url = project.db.url();
    pleach().args(["import-go", "--db", url]).assert().success();
    let mut publish = Command::new(env!("CARGO_BIN_EXE_pleach"));
    let ours = digest(publish.arg("publish").arg(project.path("view.atg")).args(["--db", url]), 2);
    assert_eq!(ours.0, 450_157_873);
    assert_eq!(
        ours,
        digest(Command::new("python3").arg(in_project("benches/go/oracle")).arg(url), 0)
    );

    let branch = ["--param=branch=molecular_function", "-o", "branch.xml"];
    project.command("publish").args(branch).assert().success();
    let path = project.path("branch.xml");
    assert!(File::open(&path).unwrap().metadata().unwrap().len() > 1_000_000);
    assert_eq!(xmllint(&["--stream", "--valid", "--noout"], &path), Ok(String::new()));
}

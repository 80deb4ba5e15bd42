//! The documents' commands.

use std::path::Path;

use crate::support::{Folder, TestCluster, assert_contains, corpus, pleach, stdout_of};

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |it| it.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn the_tutorial_prints_what_it_says() {
    let Some(chinook) = corpus("chinook/Chinook_PostgreSql.sql") else { return };
    let (page, folder, cluster) =
        (include_str!("../../docs/tutorial.md"), Folder::with(&[]), TestCluster::new());
    std::fs::copy(&chinook, folder.path().join(chinook.file_name().unwrap())).unwrap();
    let programs = Path::new(env!("CARGO_BIN_EXE_pleach")).parent().unwrap();
    let mut shell = assert_cmd::Command::new("sh");
    shell.current_dir(folder.path()).env("PLEACH_HOME", cluster.home()).env_remove("DATABASE_URL");
    shell.env("PATH", format!("{}:{}", programs.display(), std::env::var("PATH").unwrap()));
    let output = shell
        .args(["-ec", &format!("exec 2>&1\n{}", blocks(page, "sh").collect::<String>())])
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{printed}");
    assert_contains(&printed, &blocks(page, "text").flat_map(str::lines).collect::<Vec<_>>());
}

#[test]
fn the_readme_s_first_view_works() {
    let page = include_str!("../../README.md");
    let grammar = blocks(page, "sql").next().unwrap();
    let (dtd_line, rules) = grammar.split_once('\n').unwrap();
    let tables = "CREATE TABLE part (id int PRIMARY KEY, name text, within int); INSERT INTO part VALUES (1, 'cart', NULL), (2, 'wheel', 1)";
    let project = crate::support::Project::new(tables, dtd_line.split_once("--").unwrap().1, rules);
    assert_contains(
        &project.publish(),
        &["<parts><part><name>cart</name><part><name>wheel</name></part></part></parts>"],
    );
}

#[test]
fn there_are_completions_and_manual_pages() {
    assert_contains(
        &stdout_of(pleach().args(["completions", "bash"])),
        &["--max-depth", "import-go"],
    );
    let folder = Folder::with(&[]);
    folder.output(&["man", "man1"]);
    let page = |name: &str| std::fs::read_to_string(folder.path().join("man1").join(name)).unwrap();
    assert_contains(
        &(page("pleach.1") + &page("pleach-watch.1")),
        &["pleach\\-publish(1)", "\\-\\-capture"],
    );
}

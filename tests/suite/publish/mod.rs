//! `pleach publish` and the grammar language.

mod errors;
mod examples;
mod language;
mod queries;
pub mod random;
mod runs;
mod shapes;
mod values;

use crate::support::{Project, root_of};

const PLANS: [&str; 4] = ["--plan=auto", "--plan=lateral", "--plan=join", "--plan=once"];

/// The root element, which is valid and the same under every plan.
#[track_caller]
fn publish_by_every_plan(project: &Project) -> String {
    let xml = project.publish();
    for plan in &PLANS[1..] {
        assert_eq!(project.publish_with(&[plan]), xml, "{plan}");
    }
    root_of(&xml).to_owned()
}

/// The last line of a successful publish, as rows and queries.
fn work_of(project: &Project, arguments: &[&str]) -> (u64, u64) {
    let output = project.command("publish").args(["-o", "out.xml"]).args(arguments).unwrap();
    let summary = String::from_utf8(output.stderr).unwrap().replace(',', "");
    let words: Vec<&str> = summary.split_whitespace().collect();
    let [.., rows, "rows", "from", queries, "queries"] = words[..] else { panic!("{summary}") };
    (rows.parse().unwrap(), queries.parse().unwrap())
}

//! Random DTDs, grammars and data: every plan gives what a naive evaluator gives, if xmllint finds
//! that valid, and otherwise a guard's error. `PLEACH_SEEDS=500` runs more cases.

pub mod generate;
mod naive;

use generate::Case;
use naive::Failure;

use super::PLANS;
use crate::support::{Project, xmllint};

#[test]
fn every_plan_agrees_with_a_naive_evaluator_and_xmllint() {
    let seeds = std::env::var("PLEACH_SEEDS").map_or(30, |count| count.parse().unwrap());
    let project = Project::new("", "", "");
    let mut client = project.db.client();
    let (mut valid, mut invalid, mut streamed) = (0, 0, 0);
    for seed in 0..seeds {
        let case = Case::new(seed);
        client.batch_execute(&case.sql).unwrap();
        project.set(&case.dtd, &case.grammar());
        let expected = match naive::evaluate(&case, &mut client) {
            Err(Failure::TooLarge) => continue,
            Err(Failure::Cycle) => None,
            Ok(xml) => {
                project.write("naive.xml", &xml);
                xmllint(&["--valid", "--noout"], &project.path("naive.xml")).ok().map(|_| xml)
            }
        };
        *(if expected.is_some() { &mut valid } else { &mut invalid }) += 1;
        for option in PLANS.iter().chain(&["--max-memory=6kB", "--max-memory=40kB"]) {
            let output = project.command("publish").arg(option).output().unwrap();
            let error = String::from_utf8_lossy(&output.stderr);
            if option.contains("memory") && error.contains("the pool grows past") {
                // A recursive part must fit whole.
                continue;
            }
            streamed += u64::from(option.contains("memory"));
            let context =
                format!("seed {seed}, {option}\n{}\n{}\n{error}", case.dtd, case.grammar());
            match &expected {
                Some(xml) => assert_eq!(&String::from_utf8_lossy(&output.stdout), xml, "{context}"),
                None => assert!(
                    output.status.code() == Some(1) && error.contains("= at /"),
                    "{context}"
                ),
            }
        }
    }
    assert!(
        valid > seeds / 3 && invalid > seeds / 10 && streamed > seeds,
        "{valid} {invalid} {streamed}"
    );
}

//! Any sequence of moves, with any buffer, sees what an eager evaluation sees.

use pleach::mediator::{Mediator, Node};

use super::view_of;
use crate::publish::random::generate::Case;
use crate::support::{Project, root_of};

pub fn xml_of(node: &Node) -> String {
    let mut bytes = Vec::new();
    node.write_xml(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// Moves down or right from any node seen so far, in `lazy` and in the parsed `xml` alike.
#[track_caller]
pub fn assert_navigates_like(lazy: Node, xml: &str, seed: u64) {
    let document = roxmltree::Document::parse(xml).unwrap();
    let mut random = fastrand::Rng::with_seed(seed);
    let mut seen = vec![(lazy, document.root_element())];
    for _ in 0..100 {
        let (lazy, eager) =
            &seen[if random.bool() { seen.len() - 1 } else { random.usize(..seen.len()) }];
        let (lazy, eager) = match random.u8(..3) {
            0 => (lazy.first_child().unwrap(), eager.first_child()),
            _ => (lazy.next_sibling().unwrap(), eager.next_sibling()),
        };
        assert_eq!(lazy.is_some(), eager.is_some(), "seed {seed}: {lazy:?} {eager:?}");
        let Some((lazy, eager)) = lazy.zip(eager) else { continue };
        match lazy.name() {
            Some(name) => assert_eq!(name, eager.tag_name().name(), "seed {seed}"),
            None => assert_eq!(
                Some(&*lazy.text().unwrap()),
                eager.is_text().then(|| eager.text().unwrap())
            ),
        }
        let attributes = eager.attributes().map(|it| (it.name(), it.value()));
        assert!(lazy.attributes().eq(attributes), "seed {seed}: {eager:?}");
        seen.push((lazy, eager));
    }
    assert_eq!(xml_of(&seen[0].0), xml, "seed {seed}");
}

#[test]
fn random_moves_in_random_views_and_in_their_files() {
    let (project, mut checked) = (Project::new("", "", ""), 0);
    for seed in 0..std::env::var("PLEACH_SEEDS").map_or(8, |count| count.parse().unwrap()) {
        let case = Case::new(seed);
        project.db.execute(&case.sql);
        project.set(&case.dtd, &case.grammar());
        let (view, mut published) = (view_of(&project), Vec::new());
        if view.publish(&mut published).is_err() || published.len() > 5_000 {
            continue;
        }
        let published = String::from_utf8(published).unwrap();
        project.write("out.xml", root_of(&published));
        for buffer in [1, 1 << 30] {
            let mut mediator = Mediator::with_buffer(buffer);
            mediator.add_view("view", &view).unwrap();
            mediator.add_file("file", project.path("out.xml")).unwrap();
            for name in ["view", "file"] {
                assert_navigates_like(
                    mediator.root(name).unwrap(),
                    root_of(&published),
                    seed ^ buffer,
                );
            }
        }
        checked += 1;
    }
    assert!(checked > 1, "{checked}");
}

#[test]
fn long_lists_read_the_same_through_any_buffer() {
    let project = super::shop(50);
    let (view, published) = (view_of(&project), project.publish());
    for buffer in [1, 32_000, 1 << 30] {
        let mut mediator = Mediator::with_buffer(buffer);
        mediator.add_view("shop", &view).unwrap();
        assert_navigates_like(mediator.root("shop").unwrap(), root_of(&published), buffer);
        let before = mediator.work("shop").unwrap().rows;
        assert_eq!(xml_of(&mediator.root("shop").unwrap()), root_of(&published));
        let read_again = mediator.work("shop").unwrap().rows > before;
        assert_eq!(read_again, buffer < 1 << 30, "only a small buffer evicts");
    }
}

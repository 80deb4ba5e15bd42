//! The studio in a real browser. The steps are in web/tests.

use super::*;

#[test]
fn the_studio_works_in_chromium() {
    let web = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("web");
    assert!(web.join("node_modules").exists(), "run scripts/test, which installs what this needs");
    let project = parts();
    let served = Served::start(&project, OPEN);
    let mut node = Command::new("node");
    node.current_dir(web)
        .arg("tests/studio.test.js")
        .env("STUDIO_GRAMMAR", project.path("view.atg"));
    let output = node.env("STUDIO_URL", &served.url).env("STUDIO_TOKEN", TOKEN).output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&said));
    assert!(project.publish().contains("<name>horn!</name>"));
}

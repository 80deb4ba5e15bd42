//! `--shard`, `snapshot` and `join`.

use crate::support::{
    Project, Running, assert_contains, error_of, pleach, root_of, stdout_of, wait_for,
};

const TABLES: &str = "CREATE TABLE item (id int PRIMARY KEY, name text, likes int); CREATE TABLE note (text text);
    INSERT INTO item SELECT g, repeat('<?pleach end?>', g % 3), 301 - g FROM generate_series(1, 300) g;
    INSERT INTO note VALUES ('a'), ('a'), ('b')";
const DTD: &str = "<!ELEMENT shop (title?, item*, rule?, note*)> <!ELEMENT item (#PCDATA)> <!ELEMENT title (#PCDATA)>
    <!ELEMENT rule EMPTY> <!ELEMENT note (#PCDATA)> <!ATTLIST item id ID #REQUIRED likes IDREF #IMPLIED>";
const GRAMMAR: &str = "root shop; shop {
    title? = (SELECT max(text) FROM note);
    item <- SELECT id, name, likes FROM item ORDER BY name DESC { @id = 'i' || $item.id; @likes = 'i' || $item.likes; text() = $item.name; }
    if EXISTS (SELECT FROM note) { rule; }
    note <- SELECT text FROM note; }";
const FILES: [&str; 3] = ["1.xml", "2.xml.gz", "3.xml"];

fn publish_shard(project: &Project, index: usize, snapshot: &str) {
    let shard = format!("{}/3", index + 1);
    stdout_of(project.command("publish").args([
        "--shard",
        &shard,
        "--snapshot",
        snapshot,
        "-o",
        FILES[index],
    ]));
}

/// Publishes all shards of one snapshot, while `sql` runs after the first.
fn publish_shards(project: &Project, sql: &str) -> String {
    let holder = Running::pleach(
        &project.path(""),
        "snapshot",
        &["snapshot", "view.atg", "--db", project.db.url()],
    );
    wait_for(&project.path("snapshot.out"), "\n");
    let snapshot = project.read("snapshot.out").trim().to_owned();
    publish_shard(project, 0, &snapshot);
    project.db.execute(sql);
    (1..3).for_each(|index| publish_shard(project, index, &snapshot));
    holder.stop();
    snapshot
}

fn join(project: &Project, files: &[&str]) -> assert_cmd::Command {
    let mut command = pleach();
    command.current_dir(project.path("")).arg("join").args(files);
    command
}

#[test]
fn shards_of_one_snapshot_join_to_the_very_same_bytes() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    for sql in [
        "DELETE FROM note; DELETE FROM item WHERE id NOT IN (1, 300)",
        "DELETE FROM item",
        "SELECT",
    ] {
        let whole = project.publish();
        publish_shards(&project, sql);
        assert_eq!(stdout_of(&mut join(&project, &[FILES[2], FILES[0], FILES[1]])), whole);
        assert!(project.read(FILES[0]).matches("<item ").count() <= 150);
    }
}

#[test]
fn join_refuses_what_is_not_one_valid_document() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    let ended = publish_shards(&project, "UPDATE item SET likes = 999 WHERE id = 7");
    let refuses = |files: &[&str], reason| {
        assert_contains(&error_of(join(&project, files).args(["-o", "whole.xml"])), &[reason]);
        assert!(!project.path("whole.xml").exists());
    };
    refuses(&FILES[..2], "the shard 3/3 is missing");
    refuses(&[&FILES[..], &FILES[..1]].concat(), "4 files for 3 shards");
    refuses(&["view.dtd"], "view.dtd is not a shard");
    let third = project.read(FILES[2]);
    project.write(FILES[2], &third[..third.len() / 2]);
    refuses(&FILES, "3.xml is cut short");
    stdout_of(project.command("publish").args(["--shard", "3/3", "-o", FILES[2]]));
    refuses(&FILES, "different states of the database");
    publish_shards(&project, "SELECT");
    refuses(&FILES, "i999");
    assert_contains(&project.publish_error(&["--snapshot", &ended]), &["lasts only while"]);
    project.set("<!ELEMENT shop (#PCDATA)>", "root shop; shop { text() = 'x'; }");
    assert_contains(&project.publish_error(&["--shard", "1/2"]), &["cannot be split"]);
}

#[test]
fn a_watched_shard_is_a_view_of_its_own() {
    let project = Project::new(TABLES, DTD, GRAMMAR);
    let watch = |shard: &str| {
        let flags = [
            "--once",
            "--format",
            "json",
            "--shard",
            shard,
            "--state",
            &shard[..1],
            "-o",
            "shard.xml",
        ];
        let deltas = stdout_of(project.command("watch").args(flags));
        let published = stdout_of(project.command("publish").args(["--shard", shard]));
        let unmarked: String = root_of(&published)
            .split("<?pleach ")
            .map(|it| it.split_once("?>").map_or(it, |it| it.1))
            .collect();
        assert_eq!(root_of(&project.read("shard.xml")), unmarked);
        deltas
    };
    assert_eq!(["1/2", "2/2"].map(watch), ["", ""]);
    project.db.execute("UPDATE item SET likes = 1 WHERE id = 5");
    let deltas = ["1/2", "2/2"].map(watch).concat();
    assert_eq!(deltas.lines().count(), 1);
    assert_contains(&deltas, &["-of-2\"", "\"version\":2", "\"attribute\""]);
    project.db.execute("INSERT INTO item SELECT g, 'new' FROM generate_series(400, 420) g; DELETE FROM item WHERE id BETWEEN 100 AND 120");
    assert!(["1/2", "2/2"].map(watch).iter().all(|deltas| deltas.lines().count() == 1));
}

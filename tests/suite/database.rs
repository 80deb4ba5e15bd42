//! `pleach db`, and how commands find their database.

use std::os::unix::fs::PermissionsExt;

use crate::support::{TestCluster, pleach};

#[test]
fn the_private_server_keeps_its_data_and_is_closed_to_others() {
    let cluster = TestCluster::new();
    let db = cluster.database();
    let command =
        |action| pleach().args(["db", action]).env("PLEACH_HOME", cluster.home()).assert();
    db.execute("CREATE TABLE kept AS SELECT 7 AS n");
    let url = command("url").success().get_output().stdout.clone();
    command("start").success().stdout(url);

    cluster.stop();
    command("url").code(1).stdout("");
    command("stop").success().stderr("The private server was not running\n");
    cluster.start();
    assert_eq!(db.value("TABLE kept"), "7");
    assert_eq!(db.value("current_setting('listen_addresses')"), "");
    let sockets = db.value("current_setting('unix_socket_directories')");
    let mode = std::fs::metadata(sockets.trim_matches('"')).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o700);
}

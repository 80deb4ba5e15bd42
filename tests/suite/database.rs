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

#[test]
fn the_private_server_runs_from_a_closed_folder_with_a_long_odd_name() {
    let parent = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&parent, PermissionsExt::from_mode(0o700)).unwrap();
    let home = parent.path().join("it's, a \"long\" name ".repeat(6));
    let command = |action| pleach().args(["db", action]).env("PLEACH_HOME", &home).assert();
    let url = String::from_utf8(command("start").success().get_output().stdout.clone()).unwrap();
    let answer =
        std::process::Command::new("psql").args([url.trim(), "-XAtc", "SELECT 7"]).output();
    command("stop").success();
    std::fs::remove_dir_all(home.join("postgres").canonicalize().unwrap()).unwrap();
    assert_eq!(answer.unwrap().stdout, b"7\n");
}

#[test]
fn the_option_comes_before_the_variables_and_they_before_the_private_server() {
    let cluster = TestCluster::new();
    let (folder, db) = (tempfile::tempdir().unwrap(), cluster.database());
    let obo = folder.path().join("one.obo");
    std::fs::write(&obo, "[Term]\nid: GO:1\n").unwrap();
    let sockets = db.value("trim(current_setting('unix_socket_directories'), '\"')");
    let import = |arguments: &[&str], variables: &[(&str, &str)]| {
        let mut command = pleach();
        command.env_clear().env("PLEACH_HOME", cluster.home()).envs(variables.iter().copied());
        let output =
            command.args(["import-go", "--obo"]).arg(&obo).args(arguments).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    let url = db.url_as("from_url");
    let variables = [("DATABASE_URL", url.as_str()), ("PGHOST", &sockets), ("PGUSER", "from_pg")];
    assert!(
        import(&["--db", &db.url_as("from_flag")], &variables)
            .contains("\"from_flag\" does not exist")
    );
    assert!(import(&[], &variables).contains("\"from_url\" does not exist"));
    assert!(import(&[], &variables[1..]).contains("\"from_pg\" does not exist"));
    assert!(import(&[], &[]).contains("1 inserted"));
    cluster.stop();
    assert!(import(&[], &[]).contains("pleach db start"));
}

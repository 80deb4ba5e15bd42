//! Connecting as users do: by every kind of string, with passwords, over TLS and through a pooler.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use super::conninfo::Conninfo;
use super::testing::{TestCluster, TestDb};
use super::*;
use crate::{Error, ErrorKind, Result};

fn value(conninfo: &str, query: &str) -> Result<String> {
    let mut connection = Database::connect(conninfo)?.connection()?;
    Ok(connection.query_one(&format!("SELECT ({query})::text"), &[])?.get(0))
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn shell(folder: &Path, script: &str) {
    let output = Command::new("sh").args(["-ec", script]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn connection_strings_are_read_as_libpq_reads_them() {
    let environment = |name: &str| {
        Some(
            match name {
                "PGUSER" => "env",
                "PGHOST" => "/run",
                _ => return None,
            }
            .to_owned(),
        )
    };
    for (text, expected) in [
        ("postgres://a:p%2Fw@d@h:1/d%20b?sslmode=require", "a p/w@d h 1 d b require"),
        ("postgresql://[::1]:1,h2/d", "env  ::1 1 d prefer|env  h2 5432 d prefer"),
        ("postgresql:///d?host=%2Ftmp&user=a", "a  /tmp 5432 d prefer"),
        (r"host = h password='a \'b\' ://' dbname=d\ b", "env a 'b' :// h 5432 d b prefer"),
        ("shop", "env  /run 5432 shop prefer"),
        ("", "env  /run 5432 env prefer"),
    ] {
        let hosts = Conninfo::parse(text).unwrap().with_defaults(environment).each_host().unwrap();
        let keywords = ["user", "password", "host", "port", "dbname", "sslmode"];
        let shown =
            hosts.iter().map(|host| keywords.map(|it| host.get(it).unwrap_or("")).join(" "));
        assert_eq!(shown.collect::<Vec<_>>().join("|"), expected);
    }
}

#[test]
fn a_malformed_string_is_refused_without_its_password() {
    for text in [
        "postgresql://a:secret/x@h/d",
        "postgresql://a:secret/d",
        "mysql://a:secret@h/d",
        "password='secret",
        "password=my secret=x",
        "password=secret sslmode=verify",
        "password=secret hots=h",
        "password=secret connect_timeout=soon",
        "password=secret host=a,b,c port=1,2",
    ] {
        let error = Database::connect(text).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Input && !format!("{error:?}").contains("secret"),
            "{error}"
        );
    }
}

#[test]
fn sessions_are_pinned_and_come_back_clean() {
    let db = TestDb::new();
    let url = format!("{}?options=-cTimeZone%3DJapan%20-cDateStyle%3DGerman", db.url());
    assert_eq!(value(&url, "to_timestamp(0)").unwrap(), "1970-01-01 00:00:00+00");

    let database = db.database();
    let mut connection = database.connection().unwrap();
    let statement = connection.prepare_cached("SELECT to_regclass('t') IS NULL").unwrap();
    connection.begin("BEGIN; CREATE TABLE t ()").unwrap();
    drop(connection);
    let mut connection = database.connection().unwrap();
    assert!(connection.query_one(&statement, &[]).unwrap().get::<_, bool>(0));
    connection.forget_statements();

    let text = r#"a'b\"c"#;
    let sql = format!("SELECT {} AS {}", quote_literal(text), quote_identifier(text));
    assert_eq!(connection.query_one(&sql, &[]).unwrap().get::<_, &str>(text), text);

    let refused = Error::from(connection.batch_execute("SELECT no_such()").unwrap_err());
    assert_eq!((refused.kind(), refused.sql_state()), (ErrorKind::Database, Some("42883")));
    assert!(refused.to_string().contains("= help: No function matches"));
    let ended = connection.batch_execute("SELECT pg_terminate_backend(pg_backend_pid())");
    assert_eq!(Error::from(ended.unwrap_err()).kind(), ErrorKind::Connection);
    drop(connection);
    database.connection().unwrap().batch_execute("SELECT 1").unwrap();
}

#[test]
fn passwords_and_tls_mean_what_they_mean_in_libpq() {
    let cluster = TestCluster::new();
    cluster.database().execute("CREATE ROLE ann LOGIN PASSWORD 's3:cret'; CREATE ROLE bob LOGIN");
    let (port, home) = (free_port(), cluster.home());
    shell(
        home,
        r"new='openssl req -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'
        for name in root stranger; do $new -x509 -subj /CN=$name -keyout $name.key -out $name.crt; done
        echo subjectAltName=DNS:localhost > names
        for name in server bob; do
            $new -subj /CN=$name -keyout $name.key | openssl x509 -req -CA root.crt -CAkey root.key \
                -set_serial 1 -extfile names -out $name.crt
        done
        printf '%s\n' '# a comment' 'other:*:*:ann:wrong' 'localhost:*:*:ann:s3\:cret' > passwords
        chmod 600 passwords server.key
        cp -p server.crt server.key root.crt postgres/data
        cd postgres/data
        printf '%s\n' 'local all all trust' 'host all ann 127.0.0.1/32 scram-sha-256' \
            'hostssl all bob 127.0.0.1/32 cert' > pg_hba.conf
        chown $(ls -nd . | awk '{print $3}') server.key",
    );
    let settings = [("ssl", "on"), ("ssl_ca_file", "root.crt"), ("listen_addresses", "127.0.0.1")];
    cluster.configure(&[&settings[..], &[("port", &port.to_string())]].concat());
    cluster.stop();
    let encrypted = |options: &str| {
        let options = options.replace('~', home.to_str().unwrap());
        let conninfo = format!(
            "host=localhost hostaddr=127.0.0.1 port={port} dbname=pleach user=ann {options}"
        );
        let outcome = value(&conninfo, "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()");
        outcome.unwrap_or_else(|error| format!("{error:?}"))
    };
    assert!(encrypted("").starts_with("Connection: cannot connect to database \"pleach\""));
    cluster.start();

    let bob = "user=bob sslcert=~/bob.crt sslkey=~/bob.key";
    for (options, expected) in [
        ("", "true"),
        ("sslmode=disable", "false"),
        ("sslmode=allow", "false"),
        ("sslmode=require channel_binding=require", "true"),
        ("sslmode=require sslrootcert=~/stranger.crt", "UnknownIssuer"),
        ("sslmode=prefer sslrootcert=~/stranger.crt", "false"),
        ("sslmode=verify-ca sslrootcert=~/root.crt host=other password=s3:cret", "true"),
        ("sslmode=verify-full sslrootcert=~/root.crt host=other", "not valid for name"),
        ("sslmode=verify-full sslrootcert=~/root.crt", "true"),
        ("sslmode=verify-full sslrootcert=system", "UnknownIssuer"),
        ("sslmode=verify-full sslrootcert=~/names", "no PEM certificate"),
        ("password=s3cret", "password authentication failed"),
        ("passfile=~/names", "PGPASSWORD"),
        (&format!("{bob} sslmode=allow"), "true"),
        (&format!("{bob} sslmode=disable"), "no pg_hba.conf entry"),
    ] {
        let outcome = encrypted(&format!("passfile=~/passwords {options}"));
        assert!(outcome.contains(expected) && !outcome.contains("cret"), "{options}: {outcome}");
    }
}

#[test]
fn a_pooler_works_in_session_mode_and_is_refused_in_transaction_mode() {
    let db = TestDb::new();
    let server = Conninfo::parse(db.url()).unwrap();
    let [host, name] = ["host", "dbname"].map(|keyword| server.get(keyword).unwrap());
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let target = format!("host={host} dbname={name} user=pleach pool_mode");
    let settings = format!(
        "[databases]\nsession = {target}=session\ntransaction = {target}=transaction\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
    );
    fs::write(folder.path().join("pooler.ini"), settings).unwrap();
    fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let mut pooler = Command::new("pgbouncer");
    if let Some(account) = programs::Account::owner_of(Path::new(host)) {
        account.apply_to(&mut pooler);
    }
    pooler.arg(folder.path().join("pooler.ini")).stdout(Stdio::null()).stderr(Stdio::null());
    let mut pooler = pooler.spawn().expect("pgbouncer is installed");
    (0..200).find(|_| {
        std::thread::sleep(std::time::Duration::from_millis(25));
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    let through = |pool| {
        value(&format!("postgresql://ann@127.0.0.1:{port}/{pool}"), "current_setting('jit')")
    };
    let outcomes = ["session", "transaction"].map(through);
    pooler.kill().and_then(|()| pooler.wait()).unwrap();
    assert_eq!(outcomes[0].as_ref().unwrap(), "off");
    assert!(outcomes[1].as_ref().unwrap_err().message().contains("transaction mode"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_dropped_database_leaves_no_thread_behind() {
    (0..200).for_each(|_| drop(Database::connect("unused").unwrap()));
    // Other tests have threads too, but not so many.
    let have_ended = (0..100).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        fs::read_dir("/proc/self/task").unwrap().count() < 200
    });
    assert!(have_ended);
}

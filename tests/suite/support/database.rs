//! Real databases for tests. The unit tests include this file too, through `db::testing`.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use postgres::{Client, NoTls};

use super::{start_server, stop_server};

/// Waits for its input to close, which happens however the test process ends, and then cleans up.
const JANITOR: &str = r#"
    read -r _
    status="$1/postgres/data/postmaster.pid"
    if [ -f "$status" ] && kill -QUIT "$(head -n 1 "$status")"; then
        for _ in $(seq 200); do [ -f "$status" ] && sleep 0.05; done
    fi
    rm -rf "$(readlink "$1/postgres")" "$1"
"#;

/// A private server. Only a test that stops or reconfigures the server needs one of its own.
pub struct TestCluster {
    home: PathBuf,
    url: String,
    janitor: Child,
}

impl TestCluster {
    pub fn new() -> Self {
        let home = tempfile::Builder::new().prefix("pleach-test-").tempdir().unwrap().keep();
        std::fs::set_permissions(&home, PermissionsExt::from_mode(0o755)).unwrap();
        let mut janitor = Command::new("sh");
        janitor.args(["-c", JANITOR, "janitor"]).arg(&home).process_group(0);
        janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        let cluster = Self { janitor: janitor.spawn().unwrap(), url: start_server(&home), home };
        cluster.configure(&[("fsync", "off"), ("full_page_writes", "off")]);
        cluster
    }

    /// What to put in `PLEACH_HOME` to mean this server.
    pub fn home(&self) -> &Path {
        &self.home
    }

    /// Changes settings. Those that a reload does not apply need `stop` and `start`.
    pub fn configure(&self, settings: &[(&str, &str)]) {
        let mut client = Client::connect(&self.url, NoTls).unwrap();
        for (name, value) in settings {
            client.batch_execute(&format!("ALTER SYSTEM SET {name} = '{value}'")).unwrap();
        }
        client.batch_execute("SELECT pg_reload_conf()").unwrap();
    }

    pub fn stop(&self) {
        stop_server(self.home());
    }

    pub fn start(&self) {
        start_server(self.home());
    }

    /// A fresh, empty database.
    pub fn database(&self) -> TestDb {
        static CREATED: AtomicU32 = AtomicU32::new(0);
        let name = format!("test_{}", CREATED.fetch_add(1, Ordering::Relaxed));
        let mut client = Client::connect(&self.url, NoTls).unwrap();
        client.batch_execute(&format!("CREATE DATABASE {name} TEMPLATE template0")).unwrap();
        let (server, _) = self.url.rsplit_once('/').unwrap();
        TestDb { url: format!("{server}/{name}"), cluster_url: self.url.clone(), name }
    }
}

impl Drop for TestCluster {
    fn drop(&mut self) {
        // `wait` closes the janitor's input first.
        self.janitor.wait().unwrap();
    }
}

/// A database that is dropped with this value.
pub struct TestDb {
    name: String,
    url: String,
    cluster_url: String,
}

impl TestDb {
    /// A fresh, empty database on the server that this process's tests share.
    pub fn new() -> Self {
        static SHARED: LazyLock<TestCluster> = LazyLock::new(TestCluster::new);
        SHARED.database()
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// The URL for another role. Roles belong to the whole server, so give each a unique name.
    pub fn url_as(&self, role: &str) -> String {
        self.url.replacen("//pleach@", &format!("//{role}@"), 1)
    }

    /// A plain superuser connection, as an application would have.
    pub fn client(&self) -> Client {
        Client::connect(&self.url, NoTls).unwrap()
    }

    /// Runs statements as one transaction, on a connection of their own.
    #[track_caller]
    pub fn execute(&self, sql: &str) {
        if let Err(error) = self.client().batch_execute(sql) {
            panic!("{error:?}\nin: {sql}");
        }
    }

    /// The one value that `query` returns, as text.
    #[track_caller]
    pub fn value(&self, query: &str) -> String {
        self.client().query_one(&format!("SELECT ({query})::text"), &[]).unwrap().get(0)
    }
}

impl Drop for TestDb {
    fn drop(&mut self) {
        // This only frees space early: the server may be stopped, and the janitor removes all.
        if let Ok(mut client) = Client::connect(&self.cluster_url, NoTls) {
            let _ = client.batch_execute(&format!("DROP DATABASE {} WITH (FORCE)", self.name));
        }
    }
}

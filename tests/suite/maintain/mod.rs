//! Maintenance: `watch`, `update` and `compare`, and the library behind them.

mod commands;
mod deltas;
mod faults;
mod hard_cases;
mod model;
mod plans;
mod readers;

use pleach::{
    Capture, Database, Delta, Error, Grammar, Options, View, WatchOptions, Watcher, Work,
};

use crate::support::{Project, pleach, stdout_of};

/// The tables that the cases share.
const TABLES: &str = "
    CREATE TABLE p (id int PRIMARY KEY, name text);
    CREATE TABLE c (id int PRIMARY KEY, pid int, v text);
    CREATE TABLE n (id int PRIMARY KEY, parent int);
    INSERT INTO p VALUES (1, 'one'), (2, 'two'), (3, 'three');
    INSERT INTO c VALUES (10, 1, 'a'), (11, 1, 'b'), (20, 2, 'c');
    INSERT INTO n VALUES (1, NULL), (2, 1);";
const DTD: &str = "
    <!ELEMENT r (p | c | n)*> <!ELEMENT p (name?, c*)> <!ELEMENT name (#PCDATA)>
    <!ELEMENT c (#PCDATA)> <!ELEMENT n (n*)>
    <!ATTLIST p id CDATA #IMPLIED> <!ATTLIST c id CDATA #IMPLIED> <!ATTLIST n id CDATA #IMPLIED>";
const PARENTS: &str = "root r;
    r { p <- SELECT id, name FROM p ORDER BY id; }
    p { @id = $p.id; name? = $p.name;
        c <- SELECT id, v FROM c WHERE pid = $p.id ORDER BY id { @id = $c.id; text() = $c.v; } }";
const TREE: &str = "root r;
    r { n <- SELECT id FROM n WHERE id = 1; }
    n { @id = $n; n <- SELECT id FROM n WHERE parent = $n; }";

/// A grammar with `query` as the rule for the children of each parent.
fn children_from(query: &str) -> String {
    format!(
        "root r; r {{ p <- SELECT id, name FROM p ORDER BY id; }}
         p {{ @id = $p.id; c <- {query} {{ text() = $c.v; }} }}"
    )
}

fn view_of(project: &Project) -> Result<View, Error> {
    let grammar = Grammar::load(project.path("view.atg"))?;
    View::new(&Database::connect(project.db.url())?, &grammar, &Options::default())
}

fn published(view: &View) -> Result<String, Error> {
    let mut xml = Vec::new();
    view.publish(&mut xml).map(|_| String::from_utf8(xml).unwrap())
}

fn written(write: impl FnOnce(&mut Vec<u8>) -> pleach::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn patched(project: &Project, xml: &str, patch: &str) -> String {
    project.write("old.xml", xml);
    project.write("patch.xml", patch);
    stdout_of(pleach().arg("patch").arg(project.path("old.xml")).arg(project.path("patch.xml")))
}

/// A watched project. Each poll is checked, unasked: the view equals a fresh publish, the patch
/// turns the previous document into it, and the version grows exactly if the XML differs.
struct Watched {
    watcher: Option<Watcher>,
    options: WatchOptions,
    xml: String,
    version: u64,
    project: Project,
}

/// What one poll gave.
struct Polled {
    delta: Option<Delta>,
    work: Work,
}

impl Polled {
    fn changes(&self) -> Vec<serde_json::Value> {
        let line = written(|out| self.delta.as_ref().expect("a delta").write_json(out));
        serde_json::from_str::<serde_json::Value>(&line).unwrap()["changes"]
            .as_array()
            .unwrap()
            .clone()
    }

    /// The changes in short: `-old +new`.
    fn summary(&self) -> String {
        let side = |sign, xml: &serde_json::Value| xml.as_str().map(|xml| format!("{sign}{xml}"));
        let changes = self.delta.iter().flat_map(|_| self.changes());
        changes
            .flat_map(|it| [side('-', &it["old"]), side('+', &it["new"])])
            .flatten()
            .collect::<Vec<_>>()
            .join(" ")
    }
}

impl Watched {
    fn new(sql: &str, dtd: &str, grammar: &str) -> Self {
        Self::start(Project::new(sql, dtd, grammar), WatchOptions::default())
    }

    fn start(project: Project, options: WatchOptions) -> Self {
        let mut watched = Self { watcher: None, options, xml: String::new(), version: 1, project };
        watched.resume();
        assert!(watched.watcher().poll().unwrap().is_none());
        watched.xml = watched.current();
        assert_eq!(watched.xml, watched.project.publish());
        watched
    }

    /// Runs `case` with a state folder, once in each capture mode.
    fn in_both_modes(sql: &str, dtd: &str, grammar: &str, case: impl Fn(&mut Self)) {
        for capture in [Capture::Triggers, Capture::Wal] {
            println!("capture: {capture:?}");
            let project = Project::new(sql, dtd, grammar);
            let options = WatchOptions::default().capture(capture).state(project.path("state"));
            let mut watched = Self::start(project, options);
            case(&mut watched);
            watched.uninstall();
        }
    }

    /// Frees the replication slot, of which the shared server has only so many.
    fn uninstall(mut self) {
        self.watcher = None;
        stdout_of(pleach().args([
            "monitor",
            "uninstall",
            "view.atg",
            "--db",
            self.project.db.url(),
        ]));
    }

    fn watcher(&mut self) -> &mut Watcher {
        self.watcher.as_mut().expect("a running watcher")
    }

    fn stop(&mut self) {
        self.watcher.take().unwrap().close().unwrap();
    }

    fn resume(&mut self) {
        self.watcher = Some(view_of(&self.project).unwrap().watch(&self.options).unwrap());
    }

    fn current(&mut self) -> String {
        let version = self.watcher().reader().current().unwrap();
        assert_eq!(version.number(), self.version);
        written(|out| version.write_to(out).map(drop))
    }

    #[track_caller]
    fn try_poll(&mut self) -> Result<Polled, Error> {
        let polled = self.watcher().poll();
        self.check(polled, view_of(&self.project).and_then(|view| published(&view)))
    }

    #[track_caller]
    fn check(
        &mut self,
        polled: Result<Option<Delta>, Error>,
        fresh: Result<String, Error>,
    ) -> Result<Polled, Error> {
        let (delta, fresh) = match (polled, fresh) {
            (Ok(delta), Ok(fresh)) => (delta, fresh),
            (Err(error), Err(_)) => {
                assert_eq!(self.current(), self.xml, "the last valid version stays");
                return Err(error);
            }
            (polled, fresh) => panic!("the watcher gave {polled:?}, and a publish {fresh:?}"),
        };
        assert_eq!(delta.is_some(), fresh != self.xml, "{delta:?}\nold {}\nnew {fresh}", self.xml);
        if let Some(delta) = &delta {
            self.version += 1;
            assert_eq!(delta.version(), self.version);
            let patch = written(|out| delta.write_patch(out));
            assert_eq!(patch.lines().count(), 1);
            assert_eq!(
                patched(&self.project, &self.xml, &patch),
                fresh,
                "{patch}\nold {}",
                self.xml
            );
        }
        assert_eq!(self.current(), fresh);
        self.xml = fresh;
        Ok(Polled { delta, work: self.watcher().work() })
    }

    #[track_caller]
    fn poll(&mut self) -> Polled {
        self.try_poll().unwrap()
    }

    #[track_caller]
    fn step(&mut self, sql: &str) -> Polled {
        println!("{sql}");
        self.project.db.execute(sql);
        self.poll()
    }

    /// Each of `statements` must change the XML.
    #[track_caller]
    fn changes(&mut self, statements: &[&str]) {
        for sql in statements {
            assert!(self.step(sql).delta.is_some(), "no delta for {sql}");
        }
    }

    /// Like `changes`, and none may lead to a recompute.
    #[track_caller]
    fn increments(&mut self, statements: &[&str]) {
        for sql in statements {
            let Polled { delta, work } = self.step(sql);
            assert!(delta.is_some() && !work.recomputed, "{work:?} and {delta:?} for {sql}");
        }
    }

    /// The error that the watcher gives after `sql`.
    #[track_caller]
    fn refuses(&mut self, sql: &str) -> String {
        self.project.db.execute(sql);
        self.try_poll().err().expect("an error").to_string()
    }
}

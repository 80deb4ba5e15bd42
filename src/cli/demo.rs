//! `pleach demo`: a tour of the main jobs, on the Gene Ontology in the private server.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::changes::Format;
use super::print::{say, write_whole};
use super::signals::Stop;
use super::subscriptions::Subscribers;
use super::{compare, db, publish, serve, update};
use crate::db::PrivateServer;
use crate::delta::{Script, Trial};
use crate::dtd::{self, Access};
use crate::feed::{Listed, Subscription};
use crate::output::Output;
use crate::server::{self, Server, Settings};
use crate::{Database, Error, Grammar, Options, Result, Version, View, ontology};

const FILES: [(&str, &str); 2] = [
    ("go.atg", include_str!("../../grammars/go.atg")),
    ("go.dtd", include_str!("../../grammars/go.dtd")),
];
const RENAME: &str =
    "UPDATE terms SET name = 'kinase activity, renamed' WHERE go_id = 'GO:0016301'";
const ANNOTATE: &str = "INSERT INTO protein2go VALUES ('P04637', 'GO:0004672')";
const SUBSCRIPTION: &str = "//term[id='GO:0006355']/proteins/protein";
const REGULATE: &str = "INSERT INTO protein2go VALUES ('P68871', 'GO:0006355')";

/// Show the main jobs on real Gene Ontology data, in a database of the private server
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach demo --full\n  pleach demo --serve")]
pub struct Args {
    /// Publish the whole ontology (450 MB), not only the molecular-function branch
    #[arg(long)]
    full: bool,
    /// Where to put the grammar, its DTD and the document
    #[arg(long, value_name = "DIR", default_value = "pleach-demo")]
    dir: PathBuf,
    /// In place of the tour, open the whole ontology in the studio, ready to edit
    #[arg(long, conflicts_with = "full")]
    serve: bool,
    /// The address of the studio
    #[arg(long, value_name = "ADDR", default_value = serve::ADDRESS, requires = "serve")]
    listen: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let server = PrivateServer::from_env()?;
        let was_running = server.url().is_some();
        if !was_running {
            db::stop_if_interrupted(&server);
        }
        let toured = server.database_url("demo").and_then(|url| {
            (if self.serve { self.studio(&url) } else { self.tour(&url) }).map(|()| url)
        });
        let stopped = if was_running { Ok(false) } else { server.stop() };
        let (url, grammar) = (toured?, self.dir.join("go.atg"));
        stopped?;
        heading("Go on by yourself");
        say(format!(
            "pleach db start\nexport DATABASE_URL='{url}'\npleach watch {}",
            grammar.display()
        ));
        Ok(())
    }

    fn studio(&self, url: &str) -> Result<()> {
        let token = server::random_token()?;
        let settings = Settings {
            token: Some(token.clone()),
            allows_updates: true,
            allows_edits: true,
            ..Settings::new(&self.listen)
        };
        let path = self.dir.join("go.atg");
        let view = View::new(&self.load(url)?, &Grammar::load(&path)?, &Options::default())?;
        let stop = Stop::on_signal();
        let server = Server::start(vec![(path, view)], settings)?;
        heading("Open the studio; Ctrl-C stops it");
        let link = format!("{}/#token={token}", server.url());
        serve::until_stopped(server, &link, &stop)
    }

    fn load(&self, url: &str) -> Result<Database> {
        heading("Load the Gene Ontology into the private server");
        let database = Database::connect(url)?;
        say(ontology::import_bundled(&database, false)?.to_string().trim_end());
        fs::create_dir_all(&self.dir).map_err(|cause| Error::file("create", &self.dir, cause))?;
        FILES.iter().try_for_each(|(name, text)| write_if_absent(&self.dir.join(name), text))?;
        Ok(database)
    }

    fn tour(&self, url: &str) -> Result<()> {
        let database = self.load(url)?;
        let (started, document) = (Instant::now(), self.dir.join("go.xml"));
        heading(&format!(
            "Publish {} as {}",
            if self.full { "all of it" } else { "one branch" },
            document.display()
        ));
        let options = if self.full {
            Options::default()
        } else {
            Options::default().parameter("branch", "molecular_function")
        };
        let view = View::new(&database, &Grammar::load(self.dir.join("go.atg"))?, &options)?;
        publish::publish(&view, Some(&document), false, started)?;

        heading("Validate it against the DTD");
        let verdict = dtd::validate(&document, None, &Access::default(), 1)?;
        verdict.problems.into_iter().try_for_each(Err)?;
        say(format!("valid: {} elements", indicatif::HumanCount(verdict.elements)));

        heading("Apply SQL, and see the XML delta");
        say(format!("{RENAME};\n{ANNOTATE};"));
        update::update(
            &view,
            &Script::parse("demo", &format!("{RENAME}; {ANNOTATE}"))?,
            true,
            Format::Text,
        )?;

        heading("Compare maintenance with recomputing");
        say(format!("{ANNOTATE};"));
        compare::compare(&view, &Script::parse("demo", ANNOTATE)?, false)?;

        heading("Tell a subscriber what it has gained");
        say(format!("regulators\t{SUBSCRIPTION}\n{REGULATE};"));
        feed(&View::new(&database, &Grammar::load(self.dir.join("go.atg"))?, &Options::default())?)
    }
}

/// Does what `watch --subscriptions` does, for an update that is then rolled back.
fn feed(view: &View) -> Result<()> {
    let mut trial = Trial::begin(view)?;
    let document = trial.document()?;
    let Some(delta) = trial.update(&Script::parse("demo", REGULATE)?)? else { return Ok(()) };
    let before = Version {
        epoch: delta.epoch().into(),
        number: delta.version() - 1,
        document,
        is_partial: false,
    };
    let accepted = vec![("regulators".to_owned(), Subscription::new(SUBSCRIPTION)?)];
    let mut subscribers =
        Subscribers::new(&Listed { accepted, refused: Vec::new() }, None, &before, &[])?;
    subscribers.tell(&delta, Format::Text, &mut Output::open(None)?)
}

fn heading(text: &str) {
    say(format!("\n── {text}"));
}

/// A file from an earlier run may have been edited since.
fn write_if_absent(path: &Path, text: &str) -> Result<()> {
    if path.exists() { Ok(()) } else { write_whole(Some(path), text) }
}

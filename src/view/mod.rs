//! A view is a grammar over a database. This plans its queries, expands buds into the pool, checks
//! the guards, and writes the XML.

pub(crate) mod cost;
pub(crate) mod document;
pub(crate) mod expand;
pub(crate) mod explain;
pub(crate) mod fetch;
pub(crate) mod guard;
pub(crate) mod identifiers;
pub(crate) mod join;
pub(crate) mod lazy;
mod link;
mod options;
pub(crate) mod plan;
pub(crate) mod pool;
mod publish;
pub(crate) mod seal;
pub(crate) mod shard;
pub(crate) mod template;
pub(crate) mod tree;
pub(crate) mod tuple;
pub(crate) mod walk;
pub(crate) mod write;

use std::io::Write;
use std::sync::Arc;

pub use document::Document;
use expand::Evaluator;
pub(crate) use options::Limits;
pub use options::Options;
use plan::Program;
pub use template::InvalidChars;

use crate::db::Catalog;
use crate::{Database, Grammar, Result};

/// A grammar over a database, with its SQL checked and planned.
///
/// ```no_run
/// use pleach::{Database, Grammar, Options, View};
///
/// let view = View::new(&Database::from_env()?, &Grammar::load("grammars/go.atg")?, &Options::default())?;
/// let published = view.publish(std::fs::File::create("go.xml")?)?;
/// println!("{} bytes", published.bytes);
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone)]
pub struct View {
    pub(crate) database: Database,
    pub(crate) program: Arc<Program>,
    pub(crate) options: Options,
}

/// What a publish took.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Published {
    /// The size of the document.
    pub bytes: u64,
    /// The number of times that a rule was run.
    pub queries: u64,
    /// The number of rows that the database sent.
    pub rows: u64,
    /// The number of nodes built in the pool.
    pub nodes: u64,
}

impl View {
    /// Has PostgreSQL check each rule of `grammar`, and plans them. No rule is run.
    pub fn new(database: &Database, grammar: &Grammar, options: &Options) -> Result<Self> {
        let program =
            Program::compile(grammar, options, &mut Catalog::new(&mut database.connection()?))?;
        Ok(Self {
            database: database.clone(),
            program: Arc::new(program),
            options: options.clone(),
        })
    }

    /// The whole view as of one snapshot, in a pool.
    pub(crate) fn evaluate(&self) -> Result<Document> {
        let Self { database, program, options } = self;
        let mut connection = database.connection()?;
        connection.begin(&program.opening())?;
        let mut evaluator =
            Evaluator::new(program, &mut connection, Some(database), options.strategy);
        let (mut pool, mut buds) = (pool::Pool::new(program.layout.clone()), Vec::new());
        pool.intern_row(0, "", 0, &mut buds);
        evaluator.complete(&mut pool, buds, None, &mut |_| ())?;
        seal::seal_whole(&mut pool, program)?;
        Ok(pool.document().clone())
    }

    /// Writes the document as of one snapshot. It streams, so after an error `out` may hold the
    /// start of a document, but never a whole one.
    pub fn publish(&self, mut out: impl Write + Send) -> Result<Published> {
        let mut connection = self.database.connection()?;
        connection.begin(&self.program.opening())?;
        if let Some(snapshot) = &self.options.snapshot {
            let imported = connection.batch_execute(&format!(
                "SET TRANSACTION SNAPSHOT {}",
                crate::db::quote_literal(snapshot)
            ));
            imported.map_err(|cause| {
                crate::Error::from(cause)
                    .help("a snapshot lasts only while its `pleach snapshot` runs")
            })?;
        }
        let evaluator = Evaluator::new(
            &self.program,
            &mut connection,
            Some(&self.database),
            self.options.strategy,
        );
        publish::publish(evaluator, self.options.pretty, self.options.window_budget(), &mut out)
    }
}

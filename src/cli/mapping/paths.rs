//! `pleach mapping paths`: prints a schema's tree.

use std::io::Write;
use std::path::PathBuf;

use crate::Result;
use crate::cli::access::AccessArgs;
use crate::cli::print::OutputArgs;
use crate::cli::schemas;

/// List the paths of a schema, as correspondences spell them
///
/// Each line has a path, how often it occurs in its parent (1, ?, * or +), the type of its text,
/// and for a recursive element the path where its children are listed.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pleach mapping paths grammars/go.dtd")]
pub struct Args {
    /// A DTD, an XSD or an XDR file
    schema: PathBuf,
    /// The root element, if the schema has several
    #[arg(long, value_name = "NAME")]
    root: Option<String>,
    /// Leave out what lies more than N levels below the root
    #[arg(long, value_name = "N")]
    depth: Option<usize>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    access: AccessArgs,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let access = self.access.access()?;
        let schema = schemas::load(&self.schema, self.root.as_deref(), "--root", &access)?;
        let mut output = self.output.open()?;
        let mut id = 0;
        while let Some(node) = schema.nodes().get(id) {
            let occurs = [["1", "+"], ["?", "*"]][node.optional as usize][node.repeats as usize];
            let text = node.text.map_or("-", |text| text.name());
            write!(output, "{}\t{occurs}\t{text}", schema.path(id))?;
            if let Some(earlier) = node.recurs_to {
                write!(output, "\trecurs to {}", schema.path(earlier))?;
            }
            writeln!(output)?;
            id = if Some(node.depth) == self.depth { schema.subtree(id).end } else { id + 1 };
        }
        output.finish(false)
    }
}

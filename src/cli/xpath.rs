//! `pleach xpath`: evaluates an expression and prints one result a line.

use std::io::{self, Write};
use std::path::PathBuf;

use super::lazy::LazyArgs;
use super::print::{OutputArgs, say};
use super::source::{SourceArgs, is_grammar};
use crate::Result;
use crate::error::Place;
use crate::output::Output;
use crate::view::lazy::VirtualView;
use crate::xml::{self, Cursor, Kind, Tree};
use crate::xpath::{Bindings, Type, XPath};

/// Evaluate an XPath 1.0 expression, and print one result a line
///
/// Elements are printed as XML, attributes and text as their values. A line end within a node is
/// printed as &#10; unless --null is given. On a grammar, only the SQL that the answer needs is run.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    pleach xpath go.xml \"//term[id='GO:0003674']/tname/text()\"\n  \
    pleach xpath go.atg '/db/term[2]/children/term[1]/tname' --stats\n  \
    pleach xpath feed.xml 'count(//a:entry)' --ns a=http://www.w3.org/2005/Atom")]
pub struct Args {
    /// A grammar (.atg) or an XML file, gzipped or not; `-` is standard input
    source: PathBuf,
    #[arg(value_name = "EXPR", allow_hyphen_values = true)]
    /// The expression
    expression: String,
    /// Bind a prefix, besides those that the root element declares; `=URI` binds names without one
    #[arg(long = "ns", value_name = "PREFIX=URI", value_parser = parse_binding)]
    namespaces: Vec<(String, String)>,
    /// Give the variable $NAME a string
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_binding)]
    variables: Vec<(String, String)>,
    /// Print the text of elements instead of their XML
    #[arg(long)]
    text: bool,
    /// End each result with a zero byte instead of a line end
    #[arg(long, short = '0')]
    null: bool,
    /// Stop after this many nodes
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    lazy: LazyArgs,
    #[command(flatten)]
    opening: SourceArgs,
}

fn parse_binding(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("it has no `=`")?;
    Ok((name.to_owned(), value.to_owned()))
}

impl Args {
    pub fn run(self) -> Result<()> {
        let xpath = XPath::parse(&self.expression, &Place::in_text("EXPR", "", 0))?;
        if !is_grammar(&self.source) {
            return self.print_results(&xpath, &self.opening.file(&self.source)?);
        }
        let view = VirtualView::open(&self.opening.view(&self.source)?, self.lazy.buffer())?;
        self.print_results(&xpath, &&view)?;
        if self.lazy.stats {
            let reads = view.reads();
            say(format!("{} rows from {} queries", reads.rows, reads.queries));
        }
        Ok(())
    }

    fn print_results(&self, xpath: &XPath, tree: &impl Tree) -> Result<()> {
        let document = Cursor::new(tree);
        let bindings = self.bindings(&document)?;
        xpath
            .check_prefixes(&bindings)
            .map_err(|error| error.help("bind it with --ns PREFIX=URI"))?;
        let mut output = self.output.open()?;
        let ending = if self.null { b"\0" } else { b"\n" };
        let mut left = self.limit.unwrap_or(u64::MAX);
        if xpath.expr.result_type() != Type::Nodes {
            output.write_all(xpath.evaluate(&document, &bindings)?.into_string()?.as_bytes())?;
            output.write_all(ending)?;
        } else if left > 0 {
            xpath.select(&document, &bindings, |node| {
                self.print_node(&node, &mut OneLine { output: &mut output, raw: self.null })?;
                output.write_all(ending)?;
                left -= 1;
                Ok(left > 0)
            })?;
        }
        output.finish(false)
    }

    fn bindings(&self, document: &Cursor<'_, impl Tree>) -> Result<Bindings> {
        let mut bindings = Bindings::default();
        let mut child = document.first_child()?;
        while let Some(other) = child.as_ref().filter(|child| child.kind() != Kind::Element) {
            child = other.next_sibling()?;
        }
        bindings.namespaces = child.map(|root| root.namespaces().clone()).unwrap_or_default();
        bindings.namespaces.bind("", "")?;
        for (prefix, uri) in &self.namespaces {
            bindings.namespaces.bind(prefix, uri)?;
        }
        bindings.variables.extend(self.variables.iter().cloned());
        Ok(bindings)
    }

    fn print_node(&self, node: &Cursor<'_, impl Tree>, out: &mut impl Write) -> Result<()> {
        if self.text || matches!(node.kind(), Kind::Text | Kind::Attribute | Kind::Namespace) {
            return Ok(out.write_all(node.string_value()?.as_bytes())?);
        }
        xml::write_node(node, out)
    }
}

/// Keeps what is written to it on one line, unless it is `raw`.
struct OneLine<'a> {
    output: &'a mut Output,
    raw: bool,
}

impl Write for OneLine<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match memchr::memchr(b'\n', bytes).filter(|_| !self.raw) {
            Some(0) => self.output.write_all(b"&#10;").map(|()| 1),
            end => self.output.write(&bytes[..end.unwrap_or(bytes.len())]),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

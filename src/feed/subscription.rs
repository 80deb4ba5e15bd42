//! Subscriptions, and the file that lists them.

use std::path::Path;
use std::sync::Arc;

use super::pattern::{Pattern, Translator};
use crate::error::Place;
use crate::xml::{declared_prefix, is_name, read_text};
use crate::xpath::{Bindings, XPath};
use crate::{Error, Result};

/// A checked XPath 1.0 expression. A document matches if its value there is true as a boolean: a
/// path matches if it selects anything.
///
/// ```
/// use pleach::feed::Subscription;
///
/// let entries = Subscription::with_namespaces("//a:entry", &[("a", "http://www.w3.org/2005/Atom")])?;
/// assert_eq!(entries.as_str(), "//a:entry");
/// assert!(Subscription::new("//a:entry").is_err());
/// # Ok::<(), pleach::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Subscription {
    pub(super) text: Arc<str>,
    pub(crate) namespaces: Arc<[(String, String)]>,
}

impl Subscription {
    /// Checks `xpath`. An error has its line and column.
    pub fn new(xpath: &str) -> Result<Self> {
        Self::with_namespaces(xpath, &[])
    }

    /// Like [`Subscription::new`], with prefixes and their URIs. The empty prefix puts element names
    /// that have none in a namespace.
    pub fn with_namespaces(xpath: &str, namespaces: &[(&str, &str)]) -> Result<Self> {
        let namespaces =
            namespaces.iter().map(|&(prefix, uri)| (prefix.into(), uri.into())).collect();
        Self::checked(xpath, namespaces, &Place::in_text("subscription", "", 0))
    }

    /// The expression as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn checked(
        text: &str,
        namespaces: Arc<[(String, String)]>,
        origin: &Place,
    ) -> Result<Self> {
        let subscription = Self { text: text.into(), namespaces };
        let xpath = XPath::parse(text, origin)?;
        let bindings = subscription.bindings().map_err(|error| error.at(origin.clone()))?;
        let advice = "bind it on a line above, as in xmlns:p=\"URI\"";
        xpath.check_prefixes(&bindings).map_err(|error| error.help(advice))?;
        xpath.refuse_variables()?;
        Ok(subscription)
    }

    pub(super) fn bindings(&self) -> Result<Bindings> {
        let mut bindings = Bindings::default();
        self.namespaces
            .iter()
            .try_for_each(|(prefix, uri)| bindings.namespaces.bind(prefix, uri))?;
        Ok(bindings)
    }

    /// Parsed anew, since the text takes a tenth of the memory.
    pub(crate) fn parsed(&self) -> (XPath, Bindings) {
        let xpath = XPath::parse(&self.text, &Place::default());
        xpath.ok().zip(self.bindings().ok()).expect("a subscription is checked when it is made")
    }

    /// The form for the index, if it has one.
    pub(super) fn pattern(&self) -> Option<Pattern> {
        let (xpath, bindings) = self.parsed();
        Translator::new(&bindings.namespaces).condition(&xpath.expr)
    }
}

/// The lines of a subscriptions file: those that are good, with their names, and the others' errors.
#[derive(Default)]
pub struct Listed {
    pub accepted: Vec<(String, Subscription)>,
    pub refused: Vec<Error>,
}

impl Listed {
    pub fn load(path: &Path) -> Result<Self> {
        let (text, file) = (read_text(path)?, path.display().to_string());
        let (mut listed, mut namespaces) = (Self::default(), Arc::<[(String, String)]>::default());
        for (line, number) in text.lines().zip(1..) {
            if line.trim().is_empty() || line.trim_start().starts_with('#') {
                continue;
            }
            if let Some(binding) = binding(line) {
                let others = namespaces.iter().filter(|other| other.0 != binding.0).cloned();
                namespaces = others.chain([binding.clone()]).collect();
                continue;
            }
            let line = line.trim_end();
            let (name, xpath) = match line.split_once('\t') {
                Some((name, xpath)) if !name.trim().is_empty() => (unquoted(name.trim()), xpath),
                _ => (number.to_string(), line),
            };
            let is_first = listed.accepted.is_empty() && listed.refused.is_empty();
            // A header row.
            if is_first && xpath != line && unquoted(xpath.trim()).eq_ignore_ascii_case("xpath") {
                continue;
            }
            let column = line[..line.len() - xpath.len()].chars().count() + 1;
            let origin = Place { file: file.clone(), line: number, column, excerpt: String::new() };
            match Subscription::checked(&unquoted(xpath), namespaces.clone(), &origin) {
                Ok(_) if name.starts_with('/') && !xpath.contains('/') => {
                    listed
                        .refused
                        .push(Error::input("the name comes first, and then the XPath").at(origin));
                }
                Ok(_) if xpath == line && has_spaces_for_tab(line) => {
                    listed.refused.push(
                        Error::input("a name and its XPath are separated by a tab")
                            .at(origin)
                            .help("if this is one path, take out the space before its `/`"),
                    );
                }
                Ok(subscription) => listed.accepted.push((name, subscription)),
                Err(error)
                    if xpath == line && [" /", ",/", ";/"].iter().any(|it| line.contains(it)) =>
                {
                    listed.refused.push(error.help("a name and its XPath are separated by a tab"));
                }
                Err(error) => listed.refused.push(error),
            }
        }
        Ok(listed)
    }
}

/// As XPath, `ann //a` is the path `ann//a`, which would silently match nothing.
fn has_spaces_for_tab(line: &str) -> bool {
    let mut words = line.split_whitespace();
    words.next().is_some_and(is_name)
        && words.next().is_some_and(|it| it.starts_with('/') && !matches!(it, "/" | "//"))
}

/// A field without the quotes that a spreadsheet put around it. As XPath it would be a mere string,
/// which matches everything.
fn unquoted(field: &str) -> String {
    let inside = field.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let inside = inside.filter(|text| !text.replace("\"\"", "").contains('"'));
    inside.map_or_else(|| field.to_owned(), |text| text.replace("\"\"", "\""))
}

/// `xmlns:prefix="URI"` or `xmlns="URI"`
fn binding(line: &str) -> Option<(String, String)> {
    let (name, value) = line.split_once('=').filter(|(name, _)| is_name(name.trim()))?;
    let unquoted = |quote: char| value.trim().strip_prefix(quote)?.strip_suffix(quote);
    Some((
        declared_prefix(name.trim())?.to_owned(),
        unquoted('"').or_else(|| unquoted('\''))?.to_owned(),
    ))
}

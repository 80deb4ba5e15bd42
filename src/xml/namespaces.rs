//! Prefixes, and the namespaces that they stand for at a place in a document.

use std::rc::Rc;

use crate::{Error, ErrorKind, Result};

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
const MAX_PREFIXES: usize = 256;

/// The prefix, empty if there is none, and the local part.
pub fn split_name(name: &str) -> (&str, &str) {
    match name.bytes().position(|byte| byte == b':') {
        Some(colon) if colon > 0 => (&name[..colon], &name[colon + 1..]),
        _ => ("", name),
    }
}

/// The prefix that an attribute declares, if it is `xmlns:prefix`, or `xmlns` for the empty one.
pub fn declared_prefix(attribute: &str) -> Option<&str> {
    let rest = attribute.strip_prefix("xmlns")?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix(':') }
}

/// The attribute that declares `prefix`.
pub fn declaration_name(prefix: &str) -> String {
    if prefix.is_empty() { "xmlns".to_owned() } else { format!("xmlns:{prefix}") }
}

/// The bindings in scope. Cloning is cheap, so each open element can have its own.
#[derive(Clone, Debug, Default)]
pub struct Namespaces(Option<Rc<Vec<Binding>>>);

type Binding = Rc<(String, String)>;

impl Namespaces {
    /// Binds `prefix`, the empty one being the default namespace. An empty `uri` unbinds it.
    pub fn bind(&mut self, prefix: &str, uri: &str) -> Result<()> {
        if self.uri(prefix).unwrap_or("") == uri {
            return Ok(());
        }
        let bindings = Rc::make_mut(self.0.get_or_insert_default());
        bindings.retain(|binding| binding.0 != prefix);
        if bindings.len() >= MAX_PREFIXES {
            let message = format!("more than {MAX_PREFIXES} namespace prefixes are in scope");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if !uri.is_empty() {
            bindings.push(Rc::new((prefix.to_owned(), uri.to_owned())));
        }
        Ok(())
    }

    /// The bindings inside an element that has `attributes`, as names and values.
    pub fn enter<N: AsRef<str>, V: AsRef<str>>(
        &self,
        attributes: impl IntoIterator<Item = (N, V)>,
    ) -> Result<Self> {
        let mut inner = self.clone();
        for (name, value) in attributes {
            if let Some(prefix) = declared_prefix(name.as_ref()) {
                inner.bind(prefix, value.as_ref())?;
            }
        }
        Ok(inner)
    }

    /// Each prefix with its URI, `xml` first.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        let declared = self.0.iter().flat_map(|bindings| bindings.iter());
        [("xml", XML_NAMESPACE)].into_iter().chain(declared.map(|b| (b.0.as_str(), b.1.as_str())))
    }

    pub fn uri(&self, prefix: &str) -> Option<&str> {
        self.iter().find(|binding| binding.0 == prefix).map(|binding| binding.1)
    }

    /// The namespace URI, empty if there is none, and the local part of a name. DTDs allow a prefix
    /// that nothing declares: such a name is all local part.
    pub fn expand<'a>(&'a self, name: &'a str, is_element: bool) -> (&'a str, &'a str) {
        let (prefix, local) = split_name(name);
        let uri = if prefix.is_empty() && !is_element { None } else { self.uri(prefix) };
        uri.map_or(("", name), |uri| (uri, local))
    }
}

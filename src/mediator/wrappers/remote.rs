//! A view that `pleach serve` holds, read through its node routes as of one version.
//!
//! ```text
//! root()         GET …/root                               <db> 20 children ⟨0.0/20⟩ </db>
//! fill(0.0/20)   GET …/nodes/0.0?version=…&offset=20      the next 20, then 40, then 80 …
//! ```

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::Value;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::mediator::{Fragment, Wrapper};
use crate::{Error, ErrorKind, Result};

const FIRST_PAGE: usize = 20;
const LARGEST_PAGE: usize = 1_000;
const LEVELS: usize = 3;
const PATIENCE: Duration = Duration::from_secs(60);
const LARGEST_ANSWER: u64 = 256 << 20;

/// Some children of the element with an id, or else of the root.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub id: Option<&'a str>,
    pub offset: usize,
    pub limit: usize,
    pub levels: usize,
}

/// A wrapper over whatever gives nodes in the server's JSON.
pub struct Paged<F>(pub F);

#[derive(Deserialize)]
#[serde(untagged)]
enum Node {
    Element {
        id: String,
        name: String,
        attributes: Vec<(String, String)>,
        count: usize,
        children: Vec<Node>,
    },
    Text {
        text: String,
    },
}

impl Node {
    /// Its children start at `offset`.
    fn into_fragment(self, offset: usize) -> Fragment {
        match self {
            Self::Text { text } => Fragment::Text(text),
            Self::Element { id, name, attributes, count, children } => {
                let end = offset + children.len();
                let rest = (end < count).then(|| Fragment::Hole(format!("{id}/{end}")));
                let children =
                    children.into_iter().map(|child| child.into_fragment(0)).chain(rest).collect();
                Fragment::Element { name, attributes, children }
            }
        }
    }
}

impl<F: Fn(Wanted<'_>) -> Result<Value>> Paged<F> {
    fn page(&self, id: Option<&str>, offset: usize) -> Result<Fragment> {
        let wanted =
            Wanted { id, offset, limit: offset.clamp(FIRST_PAGE, LARGEST_PAGE), levels: LEVELS };
        let node = match self.0(wanted) {
            Err(error) if error.kind() == ErrorKind::Limit => {
                self.0(Wanted { limit: 1, levels: 1, ..wanted })
            }
            other => other,
        };
        let node = serde_json::from_value::<Node>(node?)
            .map_err(|_| Error::input("the server's answer is not a node"))?;
        Ok(node.into_fragment(offset))
    }
}

impl<F: Fn(Wanted<'_>) -> Result<Value>> Wrapper for Paged<F> {
    fn root(&self) -> Result<Fragment> {
        self.page(None, 0)
    }

    fn fill(&self, hole: &str) -> Result<Vec<Fragment>> {
        let parts = hole.rsplit_once('/').and_then(|(id, offset)| Some((id, offset.parse().ok()?)));
        match parts.map(|(id, offset)| self.page(Some(id), offset)).transpose()? {
            Some(Fragment::Element { children, .. }) => Ok(children),
            _ => Err(Error::input(format!("`{hole}` is not a hole of this view"))),
        }
    }
}

/// `url` is that of the view, such as `http://localhost:8040/views/go`.
#[allow(deprecated, reason = "ring is the provider of the database connections too")]
pub fn open(url: &str, token: Option<String>) -> Result<impl Wrapper + 'static> {
    let url = url.trim_end_matches('/').trim_end_matches("/document").to_owned();
    let roots =
        url.starts_with("https").then(rustls_native_certs::load_native_certs).map(|it| it.certs);
    let roots = roots.iter().flatten().map(|it| Certificate::from_der(it).to_owned());
    let tls = (TlsConfig::builder().root_certs(RootCerts::from(roots)))
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = ureq::Agent::config_builder().tls_config(tls.build()).http_status_as_error(false);
    let agent: ureq::Agent = config.max_redirects(0).timeout_global(Some(PATIENCE)).build().into();
    let get = move |route: &str, query: &[(&str, String)]| -> Result<Value> {
        let request =
            agent.get(format!("{url}/{route}")).query_pairs(query.iter().map(|it| (it.0, &it.1)));
        let request = token
            .iter()
            .fold(request, |it, token| it.header("authorization", format!("Bearer {token}")));
        let broken =
            |cause| Error::new(ErrorKind::Connection, format!("cannot read {url}: {cause}"));
        let mut response = request.call().map_err(broken)?;
        let body = response
            .body_mut()
            .with_config()
            .limit(LARGEST_ANSWER)
            .read_to_vec()
            .map_err(broken)?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        let error = |kind, cause: &str| Error::new(kind, format!("cannot read {url}: {cause}"));
        match (response.status().as_u16(), answer["error"]["message"].as_str()) {
            (200, _) if answer["version"].is_string() => Ok(answer),
            (401, Some(cause)) => {
                Err(error(ErrorKind::Input, cause).help("put it in PLEACH_TOKEN"))
            }
            (422, Some(cause)) => Err(error(ErrorKind::Limit, cause)),
            (_, cause) => {
                Err(error(ErrorKind::Input, cause.unwrap_or("the answer is not Pleach's"))
                    .help("a view's URL ends in /views/NAME"))
            }
        }
    };
    let version = get("root", &[("depth", "0".to_owned())])?["version"]
        .as_str()
        .unwrap_or_default()
        .to_owned();
    Ok(Paged(move |Wanted { id, offset, limit, levels }: Wanted<'_>| {
        let [offset, limit, depth] = [offset, limit, levels].map(|number| number.to_string());
        let query =
            [("version", version.clone()), ("offset", offset), ("limit", limit), ("depth", depth)];
        Ok(get(&id.map_or("root".to_owned(), |id| format!("nodes/{id}")), &query)?["node"].take())
    }))
}

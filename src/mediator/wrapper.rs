//! The protocol between the mediator and a source: get the root, and fill a hole.
//!
//! ```text
//! root()     <homes> ⟨1⟩ </homes>
//! fill(1)    <home>…</home> <home>…</home> ⟨2⟩
//! fill(2)    <home>…</home>
//! ```
//!
//! The wrapper chooses how much each answer holds, and keeps no list of the holes that it gave out.

use serde::{Deserialize, Serialize};

use crate::Result;
pub use crate::xml::Equality;

/// A part of a document. In JSON it is `{"element": {…}}`, `{"text": "…"}` or `{"hole": "…"}`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fragment {
    /// An element, with as much of its content as the wrapper likes.
    Element {
        /// With its prefix.
        name: String,
        /// Names and values, namespace declarations among them.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        attributes: Vec<(String, String)>,
        /// In document order.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        children: Vec<Fragment>,
    },
    /// A whole text node: never empty, and never next to another, even across a hole.
    Text(String),
    /// Any number of siblings that are not explored yet, perhaps none. Its id is all that
    /// [`Wrapper::fill`] needs, however often and however late it is called.
    Hole(String),
}

/// A source that gives one unchanging document piece by piece. To fail, make an error of an
/// [`io::Error`](std::io::Error).
///
/// ```
/// use pleach::mediator::{Fragment, Mediator, Wrapper};
///
/// fn element(name: &str, child: Fragment) -> Fragment {
///     Fragment::Element { name: name.into(), attributes: Vec::new(), children: vec![child] }
/// }
///
/// /// `<all><n>1</n><n>2</n>…`, without end.
/// struct Numbers;
///
/// impl Wrapper for Numbers {
///     fn root(&self) -> pleach::Result<Fragment> {
///         Ok(element("all", Fragment::Hole("1".into())))
///     }
///
///     fn fill(&self, hole: &str) -> pleach::Result<Vec<Fragment>> {
///         let number: u64 = hole.parse().map_err(std::io::Error::other)?;
///         let rest = Fragment::Hole((number + 1).to_string());
///         Ok(vec![element("n", Fragment::Text(hole.into())), rest])
///     }
/// }
///
/// let mut mediator = Mediator::default();
/// mediator.add_wrapper("numbers", Numbers)?;
/// assert_eq!(mediator.root("numbers")?.children().nth(2).expect("a third")?.text()?, "3");
/// # Ok::<(), pleach::Error>(())
/// ```
pub trait Wrapper {
    /// The root element.
    fn root(&self) -> Result<Fragment>;

    /// What a hole stands for. Unless that is nothing, it must hold more than holes.
    fn fill(&self, hole: &str) -> Result<Vec<Fragment>>;

    /// For a hole that is all the content of an element, a narrower one: it may lack any sibling
    /// but the elements called `name` for which `equality` holds. A wrapper gives `None` unless it
    /// can find those without a scan, and the path leads to at most one node in each.
    fn select(&self, _hole: &str, _name: &str, _equality: &Equality) -> Result<Option<String>> {
        Ok(None)
    }

    /// How many rows a database has sent so far, if the source is one.
    fn rows(&self) -> Option<u64> {
        None
    }
}

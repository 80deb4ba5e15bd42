//! A query in the XMAS algebra: a pipeline of operators over bindings, under the answer's template.
//!
//! ```text
//! tupleDestroy ◀ createElement ◀ concatenate ◀ groupBy        the template
//!     ◀ orderBy ◀ join ◀ select ◀ getDescendants ◀ source     the pipeline
//!                   ▲
//!                   └── project ◀ getDescendants ◀ source     the pipeline of another source
//! ```

mod explain;
mod groups;
mod pushdown;
mod translate;

use std::cell::Cell;
use std::rc::Rc;

use super::Equality;
use super::buffer::Buffer;
use super::language::{Condition, Element, Path, Query, Var, Variables};
use super::run::{JoinMemory, Made};
use super::value::Value;
use crate::Result;

/// Where a source's document comes from.
#[derive(Clone)]
pub enum Origin {
    Wrapped(Rc<Buffer>),
    Query(Rc<Plan>),
}

pub type Sources = Vec<(String, Origin)>;
pub type Pipeline = Vec<Rc<Operator>>;

pub struct Plan {
    /// What it was made from, to be planned anew with the selections of a query over its answer.
    pub query: Query,
    sources: Sources,
    variables: Variables,
    pub construct: Rc<Element>,
    pub pipeline: Pipeline,
    /// What each operator may hold, in bytes.
    pub max_memory: u64,
}

pub enum Operator {
    Source {
        name: String,
        origin: Origin,
        to: Var,
    },
    Descendants(Descendants),
    Select(Condition),
    Project(Vec<Var>),
    Join(Join),
    /// Each branch in turn, for each binding.
    Union(Vec<Pipeline>),
    /// Drops the bindings for which the pipeline gives any.
    Difference(Pipeline),
    /// With the bytes that it may hold.
    OrderBy(Vec<(Var, bool)>, u64),
}

pub struct Descendants {
    pub from: Var,
    pub path: Rc<Path>,
    pub to: Var,
    /// Selections further on, which the source is asked to apply to the last step.
    pub equalities: Vec<Equality>,
    pub lookup: Option<Lookup>,
}

/// The key of a join, as one more equality whenever its variable comes bound.
#[derive(Clone)]
pub struct Lookup {
    pub path: Vec<String>,
    pub key: Var,
    /// Set once a source has declined to apply it.
    pub is_declined: Rc<Cell<bool>>,
}

pub struct Join {
    pub right: Pipeline,
    /// A variable of the left side and one of the right, whose texts must be equal.
    pub keys: Option<(Var, Var)>,
    pub lookup: Option<Lookup>,
    pub memory: JoinMemory,
}

impl Origin {
    pub fn root(&self) -> Result<Value> {
        match self {
            Self::Wrapped(buffer) => buffer.root().map(Value::Element),
            Self::Query(plan) => Made::root(plan),
        }
    }
}

/// The operators of a pipeline and of its joins, from the outermost loop to the innermost.
fn loops(pipeline: &Pipeline) -> Vec<&Operator> {
    let with_right_side = pipeline.iter().flat_map(|operator| match &**operator {
        Operator::Join(join) => loops(&join.right),
        other => vec![other],
    });
    with_right_side.collect()
}

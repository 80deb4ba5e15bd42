//! The normal form of a grammar: each rule has a query, and a template for each row of it.
//!
//! ```text
//! term <- SELECT go_id, name …           <term>
//! term { children = $term.go_id;           <children> list of rule 2 for (field 0) </children>
//!        tname    = $term.name; }          <tname> field 1 </tname>
//!                                        </term>
//! ```
//!
//! Everything that follows from a row alone is in its template. Everything that depends on the
//! database is a list: the rows of one rule for one tuple of arguments. An expression is a rule
//! with exactly one row. Templates are stored in state folders, so their names are a format.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::tuple;
use crate::db::Format;
use crate::dtd::{AttributeDecl, AttributeKind, ElementDecl};

/// An index into [`Layout::templates`]. Rule 0 has no query, and its one row is the document.
pub type RuleId = usize;

/// All that is needed to turn nodes into XML.
#[derive(Serialize, Deserialize)]
pub struct Layout {
    pub prolog: String,
    /// The DTD as one file, for whoever serves the document.
    pub dtd: String,
    pub invalid_chars: InvalidChars,
    pub templates: Vec<Template>,
}

/// What to do with a character that XML 1.0 forbids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum InvalidChars {
    /// Fail, and name the row.
    #[default]
    Error,
    /// Write U+FFFD in its place.
    Replace,
    /// Leave it out.
    Drop,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Template {
    pub steps: Vec<Step>,
    /// The lists that a row leads to, in the order of its edges.
    pub slots: Vec<Slot>,
    /// The grammar's names for the leading fields of a row, such as `$term.go_id`.
    pub field_names: Vec<String>,
    /// The fields that tell a changed row from another row.
    pub key: Vec<usize>,
    pub is_expression: bool,
    /// The number of elements in each row's XML, if it is fixed and no text stands between them.
    pub width: Option<usize>,
    /// Whether an `ID` or `IDREF` attribute can occur in or below a row.
    #[serde(skip)]
    pub reaches_identifiers: bool,
    #[serde(skip)]
    pub at: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Slot {
    pub rule: RuleId,
    /// The row's fields that make the list's tuple.
    pub arguments: Vec<usize>,
    /// The tests that lead to it, each with the outcome that does.
    pub conditions: Vec<(Test, bool)>,
    /// How many of the row's own elements are around it.
    pub depth: u32,
}

#[derive(Serialize, Deserialize)]
pub enum Step {
    Element(Element),
    Text(Value),
    /// The rows of the list in this slot.
    List(usize),
    When(Test, Vec<Step>, Vec<Step>),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Test {
    AnyNotNull(Vec<usize>),
    Equals(usize, String),
}

#[derive(Serialize, Deserialize)]
pub struct Element {
    pub name: String,
    /// In the DTD's order.
    pub attributes: Vec<Attribute>,
    pub content: Vec<Step>,
    /// Whether the DTD allows only elements in it, so that white space means nothing there.
    pub is_element_only: bool,
    /// The declaration to check its children against, if only the data can decide.
    #[serde(skip)]
    pub guard: Option<Arc<ElementDecl>>,
    #[serde(skip)]
    pub at: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Attribute {
    pub name: String,
    /// One for each branch that sets it. At most one is not NULL.
    pub values: Vec<Value>,
    #[serde(skip)]
    pub guard: Option<AttributeDecl>,
    #[serde(skip)]
    pub at: usize,
}

#[derive(Serialize, Deserialize)]
pub enum Value {
    Constant(Option<String>),
    Field(usize, Format),
    /// The result of the expression in this slot, which is the first field of its one row.
    Expression(usize, Format),
}

impl Test {
    pub fn holds(&self, row: &str) -> bool {
        match self {
            Self::AnyNotNull(fields) => {
                fields.iter().any(|&index| tuple::field(row, index).is_some())
            }
            Self::Equals(index, text) => tuple::field(row, *index) == Some(text),
        }
    }

    /// The steps that follow from this test on `row`.
    pub fn choose<'a>(&self, row: &str, then: &'a [Step], otherwise: &'a [Step]) -> &'a [Step] {
        if self.holds(row) { then } else { otherwise }
    }
}

impl Attribute {
    pub fn is_identifier(&self) -> bool {
        use AttributeKind::{Id, Idref, Idrefs};
        self.guard.as_ref().is_some_and(|declared| matches!(declared.kind, Id | Idref | Idrefs))
    }
}

/// Whether `wanted` holds for one of `steps` or of the steps inside them, on any branch.
pub fn any_step(steps: &[Step], wanted: &impl Fn(&Step) -> bool) -> bool {
    steps.iter().any(|step| {
        wanted(step)
            || match step {
                Step::Element(element) => any_step(&element.content, wanted),
                Step::When(_, then, otherwise) => {
                    any_step(then, wanted) || any_step(otherwise, wanted)
                }
                Step::Text(_) | Step::List(_) => false,
            }
    })
}

impl Template {
    /// Whether this is an expression that makes nothing itself, as those that attributes read.
    pub fn is_attribute(&self) -> bool {
        self.is_expression && self.steps.is_empty()
    }
}

impl Layout {
    /// Whether the DTD gives this attribute the type `ID`.
    pub fn is_id(&self, element: &str, attribute: &str) -> bool {
        let declares = |step: &Step| match step {
            Step::Element(found) if found.name == element => {
                let named = found.attributes.iter().filter(|it| it.name == attribute);
                named.flat_map(|it| &it.guard).any(|it| matches!(it.kind, AttributeKind::Id))
            }
            _ => false,
        };
        self.templates.iter().any(|template| any_step(&template.steps, &declares))
    }

    /// Whether an `ID` or `IDREF` attribute can occur below `steps` of `template`.
    pub fn reaches_identifiers(&self, template: &Template, steps: &[Step]) -> bool {
        any_step(steps, &|step| match step {
            Step::Element(element) => element.attributes.iter().any(Attribute::is_identifier),
            Step::List(slot) => self.templates[template.slots[*slot].rule].reaches_identifiers,
            _ => false,
        })
    }

    /// Fills in what each template knows only through those below it.
    pub fn finish(&mut self) {
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for rule in (0..self.templates.len()).rev() {
                let template = &self.templates[rule];
                let found = (
                    self.reaches_identifiers(template, &template.steps),
                    self.width(template, &template.steps),
                );
                changed |= found != (template.reaches_identifiers, template.width);
                let template = &mut self.templates[rule];
                (template.reaches_identifiers, template.width) = found;
            }
        }
    }

    fn width(&self, template: &Template, steps: &[Step]) -> Option<usize> {
        let width = |step: &Step| match step {
            Step::Element(_) => Some(1),
            Step::Text(_) => None,
            Step::List(slot) => {
                let below = &self.templates[template.slots[*slot].rule];
                below.width.filter(|_| below.is_expression)
            }
            Step::When(_, then, otherwise) => self
                .width(template, then)
                .filter(|&width| Some(width) == self.width(template, otherwise)),
        };
        steps.iter().map(width).sum()
    }
}

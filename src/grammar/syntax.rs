//! A grammar as it was written. Every `at` is a byte offset into its text.

use super::{Sql, Variable};

pub struct Syntax {
    pub dtd: Spelled,
    pub root: Spelled,
    pub doctype: Option<Doctype>,
    pub parameters: Vec<Parameter>,
    /// The top-level blocks, by element.
    pub blocks: Vec<(String, Body)>,
}

/// A name or a string, with where it stands.
pub struct Spelled {
    pub text: String,
    pub at: usize,
}

/// What the `DOCTYPE` line says in place of the DTD's path.
pub struct Doctype {
    pub public: Option<String>,
    pub system: String,
}

pub struct Parameter {
    pub name: String,
    pub type_name: Sql,
    pub default: Option<Sql>,
    pub at: usize,
}

/// The rules between two braces.
#[derive(Default)]
pub struct Body {
    pub rules: Vec<Rule>,
    pub at: usize,
    pub end: usize,
}

pub struct Rule {
    pub action: Action,
    pub at: usize,
    /// After its last character, or after white space and comments that follow.
    pub end: usize,
}

pub enum Action {
    /// `e <- QUERY`
    Each { element: String, key: Vec<Spelled>, query: Sql, block: Option<Body> },
    /// `e = VALUE`, `e? = VALUE` and `e`
    One { element: String, optional: bool, value: Value, block: Option<Body> },
    /// `@a = EXPR`
    Attribute { name: String, value: Sql },
    /// `text() = EXPR`
    Text(Sql),
    /// `for $row in QUERY { … }`
    For { variable: String, key: Vec<Spelled>, query: Sql, body: Body },
    /// `if COND { … } else if COND { … } else { … }`
    If { branches: Vec<(Sql, Body)>, otherwise: Body },
}

pub enum Value {
    Expression(Sql),
    Tuple(Vec<(String, Sql)>),
}

impl Syntax {
    pub fn block(&self, element: &str) -> Option<&Body> {
        self.blocks.iter().find(|(name, _)| name == element).map(|(_, body)| body)
    }
}

impl Rule {
    /// The SQL that stands in the rule itself, not in the bodies under it.
    pub fn sql(&self) -> Vec<&Sql> {
        match &self.action {
            Action::Each { query, .. } | Action::For { query, .. } => vec![query],
            Action::One { value: Value::Tuple(fields), .. } => {
                fields.iter().map(|(_, sql)| sql).collect()
            }
            Action::One { value: Value::Expression(sql), .. }
            | Action::Attribute { value: sql, .. }
            | Action::Text(sql) => vec![sql],
            Action::If { branches, .. } => {
                branches.iter().map(|(condition, _)| condition).collect()
            }
        }
    }

    /// The variable that the rule binds, and the bodies that stand in it.
    pub fn bodies(&self) -> (Option<&str>, Vec<&Body>) {
        match &self.action {
            Action::Each { element, block, .. } | Action::One { element, block, .. } => {
                (Some(element), block.iter().collect())
            }
            Action::For { variable, body, .. } => (Some(variable), vec![body]),
            Action::If { branches, otherwise } => {
                (None, branches.iter().map(|(_, body)| body).chain([otherwise]).collect())
            }
            Action::Attribute { .. } | Action::Text(_) => (None, Vec::new()),
        }
    }

    /// The variables that the bodies in this rule take from around it.
    pub fn captured_variables(&self) -> Vec<&Variable> {
        let (bound, bodies) = self.bodies();
        let rules = bodies.into_iter().flat_map(|body| &body.rules);
        let used = rules.flat_map(|rule| {
            let own = rule.sql().into_iter().flat_map(Sql::variables);
            own.chain(rule.captured_variables())
        });
        used.filter(|variable| Some(variable.name.as_str()) != bound).collect()
    }
}

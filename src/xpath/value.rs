//! The four types of value, and XPath's conversions between them.

use std::rc::Rc;

use crate::Result;
use crate::xml::{Cursor, Tree, is_space};

pub enum Value<'t, T: Tree> {
    /// In document order, each once.
    Nodes(Rc<[Cursor<'t, T>]>),
    Boolean(bool),
    Number(f64),
    String(String),
}

impl<T: Tree> Value<'_, T> {
    pub fn to_boolean(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Boolean(truth) => *truth,
            Self::Number(number) => *number != 0.0 && !number.is_nan(),
            Self::String(text) => !text.is_empty(),
        }
    }

    pub fn into_number(self) -> Result<f64> {
        match self {
            Self::Boolean(truth) => Ok(f64::from(u8::from(truth))),
            Self::Number(number) => Ok(number),
            other => Ok(parse_number(&other.into_string()?)),
        }
    }

    pub fn into_string(self) -> Result<String> {
        Ok(match self {
            Self::Nodes(nodes) => match nodes.first() {
                Some(first) => first.string_value()?.into_owned(),
                None => String::new(),
            },
            Self::Boolean(truth) => truth.to_string(),
            Self::Number(f64::INFINITY) => "Infinity".to_owned(),
            Self::Number(f64::NEG_INFINITY) => "-Infinity".to_owned(),
            // Adding zero turns -0 into 0. Like XPath, Rust writes `NaN` and never an exponent.
            Self::Number(number) => (number + 0.0).to_string(),
            Self::String(text) => text,
        })
    }
}

/// `S? '-'? (Digits ('.' Digits?)? | '.' Digits) S?`, and NaN for anything else
pub fn parse_number(text: &str) -> f64 {
    let text = text.trim_matches(is_space);
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let plain = unsigned.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    text.parse().ok().filter(|_| plain).unwrap_or(f64::NAN)
}

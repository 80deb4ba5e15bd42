//! The core function library. The parser has checked the arguments, and supplied the context node
//! where one was left out.

use foldhash::HashMap;

use super::evaluate::{Context, Evaluator};
use super::paths::in_order;
use super::syntax::{Expr, Function};
use super::value::{Value, parse_number};
use crate::Result;
use crate::xml::{Cursor, Tree, is_space};

impl<'t, T: Tree> Evaluator<'_, 't, T> {
    pub fn call(
        &self,
        function: Function,
        arguments: &[Expr],
        context: &Context<'_, 't, T>,
    ) -> Result<Value<'t, T>> {
        let string = |index: usize| self.string(&arguments[index], context);
        let number = |index: usize| self.number(&arguments[index], context);
        let name = |part: fn(&Cursor<'t, T>) -> String| {
            let first = self.first(&arguments[0], context)?;
            Ok(Value::String(first.as_ref().map(part).unwrap_or_default()))
        };
        Ok(match function {
            Function::Last => Value::Number(context.size as f64),
            Function::Position => Value::Number(context.position as f64),
            Function::Count => {
                let mut count = 0.0;
                self.visit(&arguments[0], context, &mut |_| {
                    count += 1.0;
                    Ok(true)
                })?;
                Value::Number(count)
            }
            Function::Id => Value::Nodes(self.by_id(&arguments[0], context)?.into()),
            Function::LocalName => return name(|node| node.expanded_name().1.to_owned()),
            Function::NamespaceUri => return name(|node| node.expanded_name().0.to_owned()),
            Function::Name => return name(|node| node.label().to_owned()),
            Function::String => Value::String(string(0)?),
            Function::Concat => {
                Value::String((0..arguments.len()).map(string).collect::<Result<_>>()?)
            }
            Function::StartsWith => Value::Boolean(string(0)?.starts_with(&string(1)?)),
            Function::Contains => Value::Boolean(string(0)?.contains(&string(1)?)),
            Function::SubstringBefore | Function::SubstringAfter => {
                let (text, separator) = (string(0)?, string(1)?);
                let (before, after) = text.split_once(&separator).unwrap_or_default();
                Value::String(
                    if function == Function::SubstringBefore { before } else { after }.to_owned(),
                )
            }
            Function::Substring => {
                let start = round(number(1)?);
                let end =
                    if arguments.len() > 2 { start + round(number(2)?) } else { f64::INFINITY };
                Value::String(substring(&string(0)?, start..end))
            }
            Function::StringLength => Value::Number(string(0)?.chars().count() as f64),
            Function::NormalizeSpace => {
                Value::String(words(&string(0)?).collect::<Vec<_>>().join(" "))
            }
            Function::Translate => Value::String(translate(&string(0)?, &string(1)?, &string(2)?)),
            Function::Boolean => Value::Boolean(self.boolean(&arguments[0], context)?),
            Function::Not => Value::Boolean(!self.boolean(&arguments[0], context)?),
            Function::True => Value::Boolean(true),
            Function::False => Value::Boolean(false),
            Function::Lang => Value::Boolean(has_language(context.node, &string(0)?)?),
            Function::Number => Value::Number(number(0)?),
            Function::Sum => {
                let mut sum = 0.0;
                self.each_string(&arguments[0], context, |text| sum += parse_number(text))?;
                Value::Number(sum)
            }
            Function::Floor => Value::Number(number(0)?.floor()),
            Function::Ceiling => Value::Number(number(0)?.ceil()),
            Function::Round => Value::Number(round(number(0)?)),
        })
    }

    fn by_id(&self, ids: &Expr, context: &Context<'_, 't, T>) -> Result<Vec<Cursor<'t, T>>> {
        let index = match self.ids.get() {
            Some(index) => index,
            None => self.index_ids().map(|index| self.ids.get_or_init(|| index))?,
        };
        let mut found = Vec::new();
        self.each_string(ids, context, |text| {
            found.extend(words(text).filter_map(|id| index.get(id)).cloned());
        })?;
        Ok(in_order(found))
    }

    fn index_ids(&self) -> Result<HashMap<String, Cursor<'t, T>>> {
        let mut index = HashMap::default();
        let mut next = self.document.first_child()?;
        while let Some(at) = next {
            for id in at.attributes(|name| name == "xml:id" || at.tree().is_id(at.label(), name))? {
                index.entry(id.string_value()?.into_owned()).or_insert_with(|| at.clone());
            }
            next = at.next_below(0)?;
        }
        Ok(index)
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|word| !word.is_empty())
}

/// Halves go up, and the sign of a zero is kept.
fn round(number: f64) -> f64 {
    let floor = number.floor();
    (if number - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(number)
}

/// The characters whose positions, counted from 1, are in `range`.
fn substring(text: &str, range: std::ops::Range<f64>) -> String {
    let numbered = text.chars().zip(1usize..);
    numbered.filter(|&(_, position)| range.contains(&(position as f64))).map(|(c, _)| c).collect()
}

fn translate(text: &str, from: &str, to: &str) -> String {
    let replacement = |c| from.chars().position(|other| other == c).map(|at| to.chars().nth(at));
    text.chars().filter_map(|c| replacement(c).unwrap_or(Some(c))).collect()
}

fn has_language<T: Tree>(node: &Cursor<'_, T>, wanted: &str) -> Result<bool> {
    for above in node.ancestors_or_self() {
        if let Some(attribute) = above.attributes(|name| name == "xml:lang")?.first() {
            let language = format!("{}-", attribute.string_value()?).to_ascii_lowercase();
            return Ok(language.starts_with(&format!("{wanted}-").to_ascii_lowercase()));
        }
    }
    Ok(false)
}

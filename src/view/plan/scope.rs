//! What the variables of a grammar stand for, at one place in a template.

use crate::Result;
use crate::db::SqlType;
use crate::grammar::{Source, Variable};
use crate::view::template::Value;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Binding {
    /// A field of the row.
    Field(usize, SqlType),
    /// A literal or a parameter: its SQL, and its text in the document.
    Constant(String, Option<String>),
}

impl Binding {
    pub fn value(&self) -> Value {
        match self {
            Self::Field(index, of_type) => Value::Field(*index, of_type.format()),
            Self::Constant(_, text) => Value::Constant(text.clone()),
        }
    }
}

pub type Fields = Vec<(String, Binding)>;

/// Variables with their fields. A later one hides an earlier one of the same name.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Scope(pub Vec<(String, Fields)>);

impl Scope {
    pub fn with(&self, variable: &str, fields: Fields) -> Self {
        Self(self.0.iter().cloned().chain([(variable.to_owned(), fields)]).collect())
    }

    pub fn fields(&self, variable: &str) -> &[(String, Binding)] {
        self.0.iter().rfind(|(name, _)| name == variable).map_or(&[], |(_, fields)| fields)
    }

    /// The fields that a use of a variable reads: the one it names, or all.
    pub fn read_by(&self, used: &Variable, source: &Source) -> Result<&[(String, Binding)]> {
        let fields = self.fields(&used.name);
        let Some(wanted) = &used.field else { return Ok(fields) };
        let named = |name: &str| {
            (0..fields.len()).filter(|&index| fields[index].0 == name).collect::<Vec<_>>()
        };
        let exact = named(wanted);
        match (if exact.is_empty() { named(&wanted.to_ascii_lowercase()) } else { exact })[..] {
            [index] => Ok(&fields[index..=index]),
            [] => {
                let error =
                    source.error(used.at, format!("`${}` has no field `{wanted}`", used.name));
                Err(error
                    .note(listing(fields))
                    .suggest(wanted, fields.iter().map(|(name, _)| name.as_str())))
            }
            _ => {
                let error = source
                    .error(used.at, format!("`${}` has more than one field `{wanted}`", used.name));
                Err(error.help("give the columns different names with AS"))
            }
        }
    }

    /// The one value that a variable stands for in SQL.
    pub fn resolve(&self, used: &Variable, source: &Source) -> Result<&Binding> {
        match self.read_by(used, source)? {
            [(_, binding)] => Ok(binding),
            fields => {
                let message =
                    format!("`${}` has {} fields, so it is not one value", used.name, fields.len());
                Err(source
                    .error(used.at, message)
                    .note(listing(fields))
                    .help(format!("write `${}.FIELD`", used.name)))
            }
        }
    }
}

pub fn listing(fields: &[(String, Binding)]) -> String {
    let names: Vec<&str> = fields.iter().map(|(name, _)| name.as_str()).collect();
    if names.is_empty() {
        "it has no fields".to_owned()
    } else {
        format!("its fields: {}", names.join(", "))
    }
}

/// What a rule takes from the row above it: some fields, and a scope in which they are renumbered.
#[derive(Default)]
pub struct Closure {
    pub scope: Scope,
    /// For each argument: the field of the row above, its type, and its name.
    pub arguments: Vec<(usize, SqlType, String)>,
}

impl Closure {
    /// Takes in what `uses` read in `outer`, and gives the arguments that hold it.
    pub fn take<'a>(
        &mut self,
        uses: impl IntoIterator<Item = &'a Variable>,
        outer: &Scope,
        source: &Source,
    ) -> Result<Vec<usize>> {
        let mut taken = Vec::new();
        for used in uses {
            let fields = outer.read_by(used, source)?;
            let mut inner = Fields::new();
            for (name, binding) in fields {
                let Binding::Field(index, of_type) = binding else {
                    inner.push((name.clone(), binding.clone()));
                    continue;
                };
                let argument =
                    self.arguments.iter().position(|(other, ..)| other == index).unwrap_or_else(
                        || {
                            self.arguments.push((
                                *index,
                                of_type.clone(),
                                field_name(&used.name, name, outer.fields(&used.name).len()),
                            ));
                            self.arguments.len() - 1
                        },
                    );
                taken.push(argument);
                inner.push((name.clone(), Binding::Field(argument, of_type.clone())));
            }
            match self.scope.0.iter_mut().find(|(name, _)| *name == used.name) {
                Some((_, known)) if used.field.is_none() => *known = inner,
                Some((_, known)) => known.extend(
                    inner.into_iter().filter(|field| !known.contains(field)).collect::<Vec<_>>(),
                ),
                None => self.scope.0.push((used.name.clone(), inner)),
            }
        }
        taken.sort_unstable();
        taken.dedup();
        Ok(taken)
    }
}

/// How a grammar names one of a variable's `count` fields.
pub fn field_name(variable: &str, field: &str, count: usize) -> String {
    let spelled = Variable::spell(variable);
    if count == 1 && field == variable { spelled } else { format!("{spelled}.{field}") }
}

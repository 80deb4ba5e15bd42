//! Gives a grammar's parameters their values. In every statement they are `$1`, `$2`, ….

use super::describe::Describer;
use super::scope::{Binding, Scope};
use crate::db::{TextColumn, TextParameter};
use crate::grammar::{Sql, Syntax};
use crate::{Error, ErrorKind, Options, Result};

pub fn bind(
    syntax: &Syntax,
    options: &Options,
    describer: &mut Describer<'_, '_>,
) -> Result<Scope> {
    let (source, given) = (describer.source, &options.parameters);
    let declared = || syntax.parameters.iter().map(|parameter| parameter.name.as_str());
    if let Some((name, _)) = given.iter().find(|(name, _)| !declared().any(|known| known == name)) {
        let error =
            Error::new(ErrorKind::Usage, format!("{} declares no parameter `{name}`", source.file));
        return Err(error.suggest(name, declared()));
    }
    let (mut scope, mut typed) = (Scope::default(), Vec::new());
    for parameter in &syntax.parameters {
        let name = &parameter.name;
        let value = given.iter().rfind(|(given, _)| given == name).map(|(_, value)| value);
        let mut no_variables = |used: &crate::grammar::Variable| {
            Err(source.error(used.at, "a default value cannot use a variable"))
        };
        let bound = Sql::of_text("NULL");
        let input = match (value, &parameter.default) {
            (Some(_), _) => &bound,
            (None, Some(default)) => default,
            (None, None) if options.unset_parameters_are_null => &bound,
            (None, None) => {
                let error =
                    Error::new(ErrorKind::Usage, format!("the parameter `{name}` has no value"));
                return Err(error
                    .at(source.place(parameter.at))
                    .help(format!("give --param {name}=VALUE")));
            }
        };
        let cast = Sql::compose("CAST({} AS {})", &[input, &parameter.type_name], parameter.at)
            .render(&mut no_variables)?;
        let of_type = describer.expression_type("(SELECT) AS one", &cast)?;
        let cast = if value.is_some() { cast.text.replacen("NULL", "$1", 1) } else { cast.text };
        let values = Vec::from_iter(value.map(|value| TextParameter(Some(value))));
        let values: Vec<_> = values.iter().map(|value| value as _).collect();
        let row = describer
            .catalog
            .connection
            .query_one(&format!("SELECT {}", of_type.as_text(&cast)), &values);
        let row = row.map_err(|cause| {
            Error::from(cause)
                .at(source.place(parameter.at))
                .note(format!("in the value of `${name}`"))
        })?;
        let text = row.get::<_, Option<TextColumn<'_>>>(0).map(|column| column.0);
        typed.push(format!("${}::{}", typed.len() + 1, of_type.name));
        let shown = text.map(|text| of_type.format().apply(text).into_owned());
        scope = scope.with(
            name,
            vec![(name.clone(), Binding::Constant(format!("({})", typed[typed.len() - 1]), shown))],
        );
        describer.parameters.push(text.map(str::to_owned));
    }
    if !typed.is_empty() {
        describer.prelude = format!("WITH pleach_parameters AS (SELECT {}) ", typed.join(", "));
    }
    Ok(scope)
}

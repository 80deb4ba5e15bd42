//! Parses `.atg` text. Keywords are not reserved: `key`, `if` and `root` can all name elements.

use super::clauses::with_ties_broken;
use super::scanner::Scanner;
use super::syntax::{Doctype, Parameter, Spelled};
use super::{Action, Body, Clauses, Rule, Source, Sql, Syntax, TokenKind, Value, Variable};
use crate::Result;

const MAX_BLOCK_DEPTH: usize = 100;
const MAX_BRANCHES: usize = 300;
const MAX_SQL_TOKENS: usize = 200_000;

struct Parser<'a> {
    source: &'a Source,
    scanner: Scanner<'a>,
    definitions: Vec<Definition>,
    depth: usize,
}

/// A piece of SQL with a name, which stands in for each `$name(…)`.
struct Definition {
    name: String,
    parameters: Vec<String>,
    sql: Sql,
}

/// grammar ::= (dtd | root | doctype | param | define | NAME body)*
pub fn parse(source: &Source) -> Result<Syntax> {
    let mut parser =
        Parser { source, scanner: Scanner::new(source), definitions: Vec::new(), depth: 0 };
    let (mut dtd, mut root, mut doctype) = (None, None, None);
    let mut parameters: Vec<Parameter> = Vec::new();
    let mut blocks: Vec<(String, Body)> = Vec::new();
    loop {
        let at = parser.scanner.skip_space()?;
        if parser.scanner.rest().is_empty() {
            break;
        }
        let name = parser.scanner.expect_name("`dtd`, `root`, `param` or a block")?;
        let twice = |what: String| Err(source.error(at, format!("{what} is given twice")));
        if parser.scanner.peek("{")? {
            if blocks.iter().any(|(other, _)| *other == name) {
                return twice(format!("the block of <{name}>"));
            }
            blocks.push((name, Body { at, ..parser.parse_body()? }));
            continue;
        }
        let value_at = parser.scanner.at;
        let repeated = match name.to_ascii_lowercase().as_str() {
            "dtd" => {
                let text = parser.scanner.expect_string("the DTD's path")?;
                dtd.replace(Spelled { text, at: value_at }).is_some()
            }
            "root" => root.replace(parser.parse_name("the root element's name")?).is_some(),
            "doctype" => doctype.replace(parser.parse_doctype()?).is_some(),
            "param" => {
                let parameter = parser.parse_parameter()?;
                if parameters.iter().any(|other| other.name == parameter.name) {
                    return twice(format!("the parameter `{}`", parameter.name));
                }
                parameters.push(parameter);
                false
            }
            "define" => parser.parse_definition().map(|()| false)?,
            _ => {
                let error = parser.scanner.expected(&format!("`{{` after `{name}`"));
                return Err(error.suggest(&name, ["dtd", "root", "doctype", "param", "define"]));
            }
        };
        if repeated {
            return twice(format!("`{name}`"));
        }
        parser.scanner.expect(";")?;
    }
    let missing = |what, line| {
        source.error(0, format!("the grammar does not name {what}")).help(format!("add `{line}`"))
    };
    let dtd = dtd.ok_or_else(|| missing("its DTD", "dtd 'FILE.dtd';"))?;
    let root = root.ok_or_else(|| missing("its root element", "root NAME;"))?;
    Ok(Syntax { dtd, root, doctype, parameters, blocks })
}

impl Parser<'_> {
    fn parse_name(&mut self, what: &str) -> Result<Spelled> {
        Ok(Spelled { at: self.scanner.skip_space()?, text: self.scanner.expect_name(what)? })
    }

    /// names ::= '(' (NAME (',' NAME)*)? ')'
    fn parse_names(&mut self, what: &str) -> Result<Vec<Spelled>> {
        self.scanner.expect("(")?;
        let mut names = Vec::new();
        while !self.scanner.eat(")")? {
            if !names.is_empty() {
                self.scanner.expect(",")?;
            }
            self.scanner.eat("$")?;
            names.push(self.parse_name(what)?);
        }
        Ok(names)
    }

    /// doctype ::= 'doctype' ('system' | 'public' STRING) STRING ';'
    fn parse_doctype(&mut self) -> Result<Doctype> {
        let at = self.scanner.at;
        let public = match self.scanner.eat_keyword("public")? {
            true => Some(self.scanner.expect_string("the public identifier")?),
            false if self.scanner.eat_keyword("system")? => None,
            false => return Err(self.scanner.expected("`system` or `public`")),
        };
        let allowed = |c: char| c.is_ascii_alphanumeric() || " -'()+,./:=?;!*#@$_%".contains(c);
        if let Some(bad) = public.iter().flat_map(|id| id.chars()).find(|&c| !allowed(c)) {
            return Err(self.source.error(at, format!("a public identifier cannot hold {bad:?}")));
        }
        Ok(Doctype { public, system: self.scanner.expect_string("the DTD's address")? })
    }

    /// param ::= 'param' NAME TYPE ('=' EXPR)? ';'
    fn parse_parameter(&mut self) -> Result<Parameter> {
        let Spelled { text: name, at } = self.parse_name("the parameter's name")?;
        let type_name = self.scanner.expect_sql("the parameter's type", &["="])?;
        let default =
            self.scanner.eat("=")?.then(|| self.parse_sql("a default value")).transpose()?;
        Ok(Parameter { name, type_name, default, at })
    }

    /// define ::= 'define' NAME names '=' SQL ';'
    fn parse_definition(&mut self) -> Result<()> {
        let Spelled { text: name, at } = self.parse_name("a name")?;
        if self.definitions.iter().any(|other| other.name == name) {
            return Err(self.source.error(at, format!("`{name}` is defined twice")));
        }
        let parameters =
            self.parse_names("a parameter's name")?.into_iter().map(|name| name.text).collect();
        self.scanner.expect("=")?;
        let sql = self.parse_sql("an SQL expression")?;
        self.definitions.push(Definition { name, parameters, sql });
        Ok(())
    }

    /// body ::= '{' rule* '}'
    fn parse_body(&mut self) -> Result<Body> {
        let at = self.scanner.skip_space()?;
        self.scanner.expect("{")?;
        self.depth += 1;
        if self.depth > MAX_BLOCK_DEPTH {
            return Err(self
                .source
                .error(at, format!("blocks are nested more than {MAX_BLOCK_DEPTH} deep")));
        }
        let mut rules = Vec::new();
        while !self.scanner.eat("}")? {
            if self.scanner.rest().is_empty() {
                return Err(self.source.error(at, "this `{` is never closed"));
            }
            rules.push(Rule {
                at: self.scanner.at,
                action: self.parse_action()?,
                end: self.scanner.at,
            });
        }
        let end = self.scanner.at;
        self.scanner.eat(";")?;
        self.depth -= 1;
        Ok(Body { rules, at, end })
    }

    /// rule ::= '@' attribute | 'text' '(' ')' '=' EXPR ';' | 'for' for | 'if' if | child
    fn parse_action(&mut self) -> Result<Action> {
        if self.scanner.eat("@")? {
            return self.parse_attribute();
        }
        let start = self.scanner.clone();
        if self.scanner.eat_keyword("text")? && self.scanner.eat("(")? {
            self.scanner.expect(")")?;
            self.scanner.expect("=")?;
            let value = self.parse_expression()?;
            return self.scanner.expect(";").map(|()| Action::Text(value));
        }
        self.scanner = start.clone();
        if self.scanner.eat_keyword("for")? && self.scanner.peek("$")? {
            return self.parse_for();
        }
        self.scanner = start.clone();
        if self.scanner.eat_keyword("if")? && !self.continues_a_child()? {
            return self.parse_if();
        }
        self.scanner = start;
        self.parse_child()
    }

    /// Whether what follows a name shows it to be an element's.
    fn continues_a_child(&mut self) -> Result<bool> {
        let mut ahead = self.scanner.clone();
        ahead.skip_space()?;
        Ok(["=", "<-", "?", ";", "{"].iter().any(|symbol| ahead.rest().starts_with(symbol))
            || ahead.eat_keyword("key")?)
    }

    /// attribute ::= NAME ('=' EXPR | '<-' QUERY) ';'
    fn parse_attribute(&mut self) -> Result<Action> {
        let Spelled { text: name, at } = self.parse_name("an attribute's name")?;
        let value = if self.scanner.eat("<-")? {
            let query = self.parse_query()?;
            let pattern = match Clauses::of(&query).order.is_empty() {
                false => "nullif(array_to_string(ARRAY({}), ' '), '')",
                true => {
                    "(SELECT string_agg(token::text, ' ' ORDER BY token::text COLLATE \"C\") \
                     FROM unnest(ARRAY({})) AS pleach_tokens (token))"
                }
            };
            Sql::compose(pattern, &[&with_ties_broken(&query)], at)
        } else {
            self.scanner.expect("=")?;
            self.parse_expression()?
        };
        self.scanner.expect(";").map(|()| Action::Attribute { name, value })
    }

    /// for ::= VARIABLE key 'in' QUERY body
    fn parse_for(&mut self) -> Result<Action> {
        self.scanner.expect("$")?;
        let variable = self.scanner.expect_name("a variable's name")?;
        let key = self.parse_key()?;
        if !self.scanner.eat_keyword("in")? {
            return Err(self.scanner.expected("`in`"));
        }
        Ok(Action::For { variable, key, query: self.parse_query()?, body: self.parse_body()? })
    }

    /// if ::= EXPR body ('else' 'if' EXPR body)* ('else' body)?
    fn parse_if(&mut self) -> Result<Action> {
        let mut branches = Vec::new();
        loop {
            if branches.len() == MAX_BRANCHES {
                let message = format!("an `if` can have at most {MAX_BRANCHES} branches");
                return Err(self.source.error(self.scanner.at, message));
            }
            branches.push((self.parse_expression()?, self.parse_body()?));
            let before = self.scanner.clone();
            if self.scanner.eat_keyword("else")? {
                if self.scanner.eat_keyword("if")? {
                    continue;
                }
                if self.scanner.peek("{")? {
                    return Ok(Action::If { branches, otherwise: self.parse_body()? });
                }
            }
            self.scanner = before;
            return Ok(Action::If { branches, otherwise: Body::default() });
        }
    }

    /// key ::= ('key' names)?
    fn parse_key(&mut self) -> Result<Vec<Spelled>> {
        if self.scanner.eat_keyword("key")? {
            self.parse_names("a column's name")
        } else {
            Ok(Vec::new())
        }
    }

    /// child ::= NAME (key '<-' QUERY | '?'? '=' value)? (';' | body)
    fn parse_child(&mut self) -> Result<Action> {
        let element = self.scanner.expect_name("a rule or `}`")?;
        let key = self.parse_key()?;
        if !key.is_empty() || self.scanner.peek("<-")? {
            self.scanner.expect("<-")?;
            return Ok(Action::Each {
                element,
                key,
                query: self.parse_query()?,
                block: self.parse_ending()?,
            });
        }
        let optional = self.scanner.eat("?")?;
        let value = if optional || self.scanner.peek("=")? {
            self.scanner.expect("=")?;
            let sql = self.parse_expression()?;
            tuple_fields(&sql).map_or(Value::Expression(sql), Value::Tuple)
        } else if self.scanner.peek(";")? || self.scanner.peek("{")? {
            Value::Tuple(Vec::new())
        } else {
            return Err(self
                .scanner
                .expected(&format!("`<-`, `=`, `;` or `{{` after `{element}`")));
        };
        Ok(Action::One { element, optional, value, block: self.parse_ending()? })
    }

    fn parse_ending(&mut self) -> Result<Option<Body>> {
        if self.scanner.peek("{")? {
            self.parse_body().map(Some)
        } else {
            self.scanner.expect(";").map(|()| None)
        }
    }

    fn parse_query(&mut self) -> Result<Sql> {
        let query = self.parse_sql("a query")?;
        if !query.starts_a_query() {
            let error =
                self.source.error(query.at(), "a query starts with SELECT, WITH, VALUES or TABLE");
            return Err(error.help("for a single value, write `=` in place of `<-`"));
        }
        Ok(query)
    }

    fn parse_expression(&mut self) -> Result<Sql> {
        let sql = self.parse_sql("an SQL expression")?;
        if sql.starts_a_query() && !sql.0[0].is_symbol("(") {
            let error = self.source.error(sql.at(), "expected an expression, but found a query");
            return Err(error.help("write `<-` for one element a row, or put the query in parentheses for its one value"));
        }
        if let Some((_, comma)) = sql.top_level().find(|(_, token)| token.is_symbol(",")) {
            let error = self.source.error(comma.at, "expected one expression, but found a list");
            return Err(
                error.help("end each rule with `;`, and write a tuple as `(EXPR AS a, EXPR AS b)`")
            );
        }
        Ok(sql)
    }

    fn parse_sql(&mut self, what: &str) -> Result<Sql> {
        let sql = self.scanner.expect_sql(what, &[])?;
        self.expand_definitions(&sql)
    }

    fn expand_definitions(&self, sql: &Sql) -> Result<Sql> {
        let (mut expanded, mut index) = (Vec::new(), 0);
        while let Some(token) = sql.0.get(index) {
            index += 1;
            let is_call =
                sql.0.get(index).is_some_and(|next| next.is_symbol("(") && next.spacing.is_empty());
            let (TokenKind::Variable(call), true) = (&token.kind, is_call) else {
                expanded.push(token.clone());
                continue;
            };
            let Some(definition) = self.definitions.iter().find(|known| known.name == call.name)
            else {
                let error =
                    self.source.error(call.at, format!("`{}` is not defined above", call.name));
                return Err(error.suggest(
                    &call.name,
                    self.definitions.iter().map(|known| known.name.as_str()),
                ));
            };
            let close = sql.closing(index);
            let arguments =
                self.expand_definitions(&sql.slice(index + 1..close))?.split_at_commas();
            index = close + 1;
            if arguments.len() != definition.parameters.len() {
                let (wanted, given) = (definition.parameters.len(), arguments.len());
                let plural = if wanted == 1 { "" } else { "s" };
                return Err(self.source.error(
                    call.at,
                    format!("`{}` takes {wanted} argument{plural}, not {given}", call.name),
                ));
            }
            let mut body = Sql::default();
            for inner in &definition.sql.0 {
                let named = |used: &Variable| {
                    definition.parameters.iter().position(|name| *name == used.name)
                };
                match &inner.kind {
                    TokenKind::Variable(used) => body.0.extend(match named(used) {
                        Some(position) => self.argument(&arguments[position], used)?.0,
                        None => vec![inner.clone()],
                    }),
                    _ => body.0.push(inner.clone()),
                }
                if expanded.len() + body.0.len() > MAX_SQL_TOKENS {
                    return Err(self.source.error(
                        call.at,
                        format!("this grows past {MAX_SQL_TOKENS} tokens of SQL"),
                    ));
                }
            }
            expanded.extend(Sql::compose(" ({})", &[&body], call.at).0);
        }
        Ok(Sql(expanded))
    }

    /// What a definition's parameter stands for where it is `used`.
    fn argument(&self, given: &Sql, used: &Variable) -> Result<Sql> {
        match (given.as_variable(), &used.field) {
            (Some(_), None) => Ok(Sql::compose(" {}", &[given], used.at)),
            (None, None) => Ok(Sql::compose(" ({})", &[given], used.at)),
            (Some(Variable { field: None, .. }), Some(field)) => {
                Ok(Sql::compose(" {}", &[&given.with_field(field)], used.at))
            }
            (_, Some(field)) => {
                let message = format!("`${}.{field}` needs a whole variable here", used.name);
                Err(self.source.error(given.0.first().map_or(used.at, |it| it.at), message))
            }
        }
    }
}

/// value ::= '(' field (',' field)* ')', where field ::= EXPR 'AS' NAME | '$' NAME '.' NAME
fn tuple_fields(sql: &Sql) -> Option<Vec<(String, Sql)>> {
    let inside =
        sql.unwrapped().filter(|inside| !inside.starts_a_query() || inside.0[0].is_symbol("("))?;
    let items = inside.split_at_commas();
    let field = |item: &Sql| match item.split_alias() {
        Some((value, name)) => Some((name, value)),
        None if items.len() > 1 => Some((item.as_variable()?.field.clone()?, item.clone())),
        None => None,
    };
    items.iter().map(field).collect()
}

//! Evaluates a grammar node by node, with one query for each rule of each element.

use postgres::{Client, SimpleQueryMessage};

use super::generate::{Case, Query, Rule};

const MAX_QUERIES: usize = 2_000;
const FIELDS: [(&str, &str); 3] = [("id", "int"), ("v", "text"), ("w", "numeric")];

pub enum Failure {
    Cycle,
    TooLarge,
}

type Tuple = Vec<Option<String>>;
type Scope = [(String, Tuple)];

struct Evaluator<'a> {
    case: &'a Case,
    client: &'a mut Client,
    /// The top-level blocks that are open.
    path: Vec<(String, Tuple)>,
    queries: usize,
}

#[derive(Default)]
struct Content {
    attributes: String,
    children: String,
}

pub fn evaluate(case: &Case, client: &mut Client) -> Result<String, Failure> {
    let mut evaluator = Evaluator { case, client, path: Vec::new(), queries: 0 };
    let root = evaluator.element("r", Tuple::new(), None, &[])?;
    Ok(format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!DOCTYPE r SYSTEM \"view.dtd\">\n{root}\n"
    ))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn tags(name: &str, Content { attributes, children }: Content) -> String {
    match children.is_empty() {
        true => format!("<{name}{attributes}/>"),
        false => format!("<{name}{attributes}>{children}</{name}>"),
    }
}

impl Evaluator<'_> {
    fn run(&mut self, sql: &str, scope: &Scope) -> Result<Vec<Tuple>, Failure> {
        self.queries += 1;
        if self.queries > MAX_QUERIES || self.path.len() > 60 {
            return Err(Failure::TooLarge);
        }
        let mut sql = sql.to_owned();
        for (variable, tuple) in scope.iter().rev() {
            for ((field, of_type), value) in FIELDS.iter().zip(tuple) {
                let literal = value.as_ref().map_or("NULL".to_owned(), |text| format!("'{text}'"));
                sql = sql
                    .replace(&format!("${variable}.{field}"), &format!("({literal}::{of_type})"));
            }
        }
        let messages =
            self.client.simple_query(&sql).unwrap_or_else(|it| panic!("{it:?} in {sql}"));
        let rows = messages.into_iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => {
                Some((0..row.len()).map(|column| row.get(column).map(str::to_owned)).collect())
            }
            _ => None,
        });
        Ok(rows.collect())
    }

    fn value(&mut self, expression: &str, scope: &Scope) -> Result<Option<String>, Failure> {
        Ok(self.run(&format!("SELECT {expression}"), scope)?.remove(0).remove(0))
    }

    fn rows(&mut self, query: &Query, scope: &Scope) -> Result<Vec<Tuple>, Failure> {
        let Query { select, order, limit } = query;
        let comma = if order.is_empty() { "" } else { "," };
        let ties = r#"id, v COLLATE "C", w, w::text COLLATE "C""#;
        self.run(
            &format!("SELECT * FROM ({select}) q ORDER BY {order}{comma} {ties} {limit}"),
            scope,
        )
    }

    fn element(
        &mut self,
        name: &str,
        tuple: Tuple,
        block: Option<&[Rule]>,
        scope: &Scope,
    ) -> Result<String, Failure> {
        let (own, mut content) = ((name.to_owned(), tuple), Content::default());
        if let Some(rules) = block {
            self.rules(rules, &[scope, &[own]].concat(), &mut content)?;
        } else if self.path.contains(&own) {
            return Err(Failure::Cycle);
        } else {
            let (_, rules) = self.case.blocks.iter().find(|(other, _)| other == name).unwrap();
            self.path.push(own.clone());
            self.rules(rules, &[own], &mut content)?;
            self.path.pop();
        }
        Ok(tags(name, content))
    }

    fn rules(&mut self, rules: &[Rule], scope: &Scope, out: &mut Content) -> Result<(), Failure> {
        for rule in rules {
            match rule {
                Rule::Each(name, query, block) => {
                    for row in self.rows(query, scope)? {
                        out.children += &self.element(name, row, block.as_deref(), scope)?;
                    }
                }
                Rule::One(name, fields, block) => {
                    let row = self.run(&format!("SELECT {}", fields.join(", ")), scope)?.remove(0);
                    out.children += &self.element(name, row, block.as_deref(), scope)?;
                }
                Rule::Leaf { name, optional, value } => {
                    if let Some(text) = self.value(value, scope)?.or((!optional).then(String::new))
                    {
                        out.children +=
                            &tags(name, Content { children: escape(&text), ..Content::default() });
                    }
                }
                Rule::Text(value) => {
                    out.children += &escape(&self.value(value, scope)?.unwrap_or_default())
                }
                Rule::Attribute(name, value) => {
                    if let Some(text) = self.value(value, scope)? {
                        out.attributes +=
                            &format!(" {name}=\"{}\"", escape(&text).replace('"', "&quot;"));
                    }
                }
                Rule::For(variable, query, body) => {
                    for row in self.rows(query, scope)? {
                        self.rules(body, &[scope, &[(variable.clone(), row)]].concat(), out)?;
                    }
                }
                Rule::If(condition, yes, no) => {
                    let holds = self.value(condition, scope)?.as_deref() == Some("t");
                    self.rules(if holds { yes } else { no }, scope, out)?;
                }
            }
        }
        Ok(())
    }
}

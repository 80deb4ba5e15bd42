//! Writes a first grammar for a DTD, with rules guessed from the database's names and keys.
//!
//! Starting at the root, each element is given a table, or else shares its parent's row. Where
//! nothing fits, a rule that makes nothing stands in, marked `TODO`, so the result passes `check`.

mod names;
mod queries;
mod tables;

use std::collections::HashSet;

use queries::{Context, Rows};
use tables::TableId;
pub use tables::Tables;

use crate::dtd::{
    AttributeDecl, AttributeDefault, AttributeKind, Content, Dtd, ElementDecl, Particle, Repeat,
    Term,
};
use crate::grammar::Variable;
use crate::{Error, Result};

pub const TODO: &str = "-- TODO";
/// Blocks in place repeat what is below them, which must not multiply.
const MAX_NESTED_BLOCKS: usize = 2;

struct Writer<'a> {
    dtd: &'a Dtd,
    tables: &'a Tables,
    /// The top-level blocks, in the order in which they were called for.
    blocks: Vec<(&'a ElementDecl, Option<TableId>)>,
    nested: usize,
}

/// Some rules, and a condition under which the first of them has anything to make.
struct Rules {
    lines: Vec<String>,
    condition: Option<String>,
}

/// The grammar's text. Without a `root`, that is the first element that no other contains.
pub fn write(dtd: &Dtd, dtd_path: &str, root: Option<&str>, tables: &Tables) -> Result<String> {
    let root = match root {
        Some(name) => dtd.element(name).ok_or_else(|| {
            Error::input(format!("{dtd_path} declares no element <{name}>"))
                .suggest(name, dtd.elements().map(|element| element.name.as_str()))
        })?,
        None => {
            let contained: HashSet<&str> = dtd.elements().flat_map(children_of).collect();
            let outermost = dtd.elements().find(|element| !contained.contains(&*element.name));
            let root = outermost.or(dtd.elements().next());
            root.ok_or_else(|| Error::input(format!("{dtd_path} declares no element")))?
        }
    };
    let mut text = format!(
        "-- These rules are guesses: read each one, and complete those marked TODO.\n\
         dtd '{}';\nroot {};\n",
        dtd_path.replace('\'', "''"),
        spelled(&root.name)
    );
    let mut writer = Writer { dtd, tables, blocks: vec![(root, None)], nested: 0 };
    let mut written = 0;
    while let Some(&(element, table)) = writer.blocks.get(written) {
        let block = braced(spelled(&element.name), writer.body(element, table));
        text += &format!("\n{}\n", block.join("\n"));
        written += 1;
    }
    Ok(text)
}

fn spelled(name: &str) -> String {
    if name.contains("--") { format!("\"{name}\"") } else { name.to_owned() }
}

fn braced(head: String, body: Vec<String>) -> Vec<String> {
    let body = body.into_iter().map(|line| format!("  {line}"));
    [format!("{head} {{")].into_iter().chain(body).chain(["}".to_owned()]).collect()
}

fn children_of(element: &ElementDecl) -> Vec<&str> {
    let (mut names, mut pending) = (Vec::new(), Vec::new());
    match &element.content {
        Content::Children(model) => pending.push(model),
        Content::Mixed(listed) => names.extend(listed.iter().map(String::as_str)),
        Content::Empty | Content::Any => {}
    }
    while let Some(particle) = pending.pop() {
        match &particle.term {
            Term::Name(name) => names.push(name),
            Term::Sequence(parts) | Term::Choice(parts) => pending.extend(parts),
        }
    }
    names
}

/// How often a part occurs if it stands `inner` times in a group that occurs `outer` times.
fn combined(outer: Repeat, inner: Repeat) -> Repeat {
    match (outer, inner) {
        (Repeat::One, other) | (other, Repeat::One) => other,
        _ if outer == inner => outer,
        _ => Repeat::Star,
    }
}

impl<'a> Writer<'a> {
    fn body(&mut self, element: &'a ElementDecl, table: Option<TableId>) -> Vec<String> {
        let context = Context { element: &element.name, table };
        let mut lines: Vec<String> =
            element.attributes.iter().filter_map(|it| self.attribute(it, context)).collect();
        match &element.content {
            Content::Empty => {}
            Content::Children(model) => lines.extend(self.part(model, Repeat::One, context).lines),
            Content::Mixed(_) | Content::Any => {
                lines.push(match table.map(|it| self.tables.all[it].text_for(&element.name)) {
                    Some(column) => format!("text() = {};", context.field(column)),
                    None => format!("text() = NULL;  {TODO}"),
                });
                for name in children_of(element) {
                    lines.extend(self.child(name, Repeat::Star, context).lines);
                }
            }
        }
        lines
    }

    fn attribute(&self, attribute: &AttributeDecl, context: Context<'_>) -> Option<String> {
        let value = context.table.and_then(|id| {
            let table = &self.tables.all[id];
            let column = table.column_for(&attribute.name, context.element);
            let key: Vec<&str> = table.key.iter().map(String::as_str).collect();
            match attribute.kind {
                AttributeKind::Id if !key.is_empty() => Some(self.tables.id_of(id, &key, context)),
                AttributeKind::Idref | AttributeKind::Idrefs => {
                    self.tables.reference(column?, context)
                }
                _ => column.map(|column| context.field(column)),
            }
        });
        let name = spelled(&attribute.name);
        match (&attribute.default, value) {
            (AttributeDefault::Fixed(_), _) => None,
            (_, Some(value)) => Some(format!("@{name} = {value};")),
            (AttributeDefault::Required, None) => Some(format!("@{name} = NULL;  {TODO}")),
            (_, None) => Some(format!("-- @{name} = …;")),
        }
    }

    fn part(&mut self, particle: &'a Particle, outer: Repeat, context: Context<'_>) -> Rules {
        let repeat = combined(outer, particle.repeat);
        let parts = match &particle.term {
            Term::Name(name) => return self.child(name, repeat, context),
            Term::Sequence(parts) | Term::Choice(parts) => parts,
        };
        let is_choice = matches!(particle.term, Term::Choice(_));
        let repeats = matches!(repeat, Repeat::Star | Repeat::Plus);
        let inner = match () {
            () if parts.len() == 1 => repeat,
            () if is_choice && repeats => Repeat::Star,
            () => Repeat::One,
        };
        let parts: Vec<Rules> = parts.iter().map(|part| self.part(part, inner, context)).collect();
        if is_choice && !repeats && parts.len() > 1 {
            return choice(parts, repeat == Repeat::Optional);
        }
        let is_whole = parts.len() == 1 || is_choice || repeat == Repeat::One;
        let condition = parts.first().and_then(|first| first.condition.clone());
        let rules = Rules { lines: parts.into_iter().flat_map(|it| it.lines).collect(), condition };
        match () {
            () if is_whole => rules,
            () if repeats => {
                let mut lines = braced("for $row in SELECT WHERE false".to_owned(), rules.lines);
                lines[0] += &format!("  {TODO}");
                Rules { lines, condition: None }
            }
            () => choice(vec![rules], true),
        }
    }

    fn child(&mut self, name: &str, repeat: Repeat, context: Context<'_>) -> Rules {
        let Some(element) = self.dtd.element(name) else {
            let lines = vec![format!("{TODO}: the DTD does not declare <{name}>")];
            return Rules { lines, condition: None };
        };
        let holds_text = matches!(&element.content, Content::Mixed(names) if names.is_empty());
        let is_leaf = holds_text && element.attributes.is_empty();
        let repeats = matches!(repeat, Repeat::Star | Repeat::Plus);
        let (head, own) = (spelled(name), context.table.map(|table| &self.tables.all[table]));
        let mark = if matches!(repeat, Repeat::One | Repeat::Plus) { "" } else { "?" };
        let assign = |value: &str| format!("{head}{mark} = {value}");
        let column = own.and_then(|table| table.column_for(name, context.element));
        let rows = self.rows_for(element, context).into_iter().find(|rows| match column {
            // A column is nearer than a table, unless it only refers to that table.
            Some(column) if holds_text && !repeats => {
                rows.is_single && self.tables.reference(column, context).is_some()
            }
            Some(_) if holds_text => !rows.is_single,
            _ => repeats || rows.is_single,
        });
        let condition = (rows.as_ref().map(|rows| format!("EXISTS (SELECT {})", rows.source)))
            .or(column.map(|column| format!("{} IS NOT NULL", context.field(column))));
        let lines = match (rows, column) {
            (Some(rows), _) if is_leaf => {
                let text = self.tables.all[rows.table].text_for(name);
                let query = self.tables.select(&format!("t.{text}"), &rows);
                let rule = if repeats {
                    format!("{head} <- {query}")
                } else {
                    assign(&format!("({query})"))
                };
                vec![rule + ";"]
            }
            (Some(rows), _) => {
                let rule = format!("{head} <- {}", self.tables.select("t.*", &rows));
                self.ending(rule, element, Some(rows.table))
            }
            (None, Some(column)) if is_leaf => vec![assign(&context.field(column)) + ";"],
            (None, Some(column)) if holds_text => {
                let mut body: Vec<_> = element
                    .attributes
                    .iter()
                    .filter_map(|it| self.attribute(it, context))
                    .collect();
                body.push(format!("text() = {};", Variable::spell(name)));
                braced(assign(&context.field(column)), body)
            }
            (None, _) if is_leaf => vec![match self.value_nearby(name, context) {
                Some(value) => assign(&value) + ";",
                None => format!("{};  {TODO}", assign("NULL")),
            }],
            (None, _) if repeat == Repeat::One || self.is_wrapper(element, repeat) => {
                let shared = context.table.filter(|_| !holds_text);
                let whole = format!("{head} = {}", Variable::spell(context.element));
                self.ending(if shared.is_some() { whole } else { head }, element, shared)
            }
            (None, _) => self.placeholder(element),
        };
        Rules { lines, condition }
    }

    fn rows_for(&self, element: &ElementDecl, context: Context<'_>) -> Vec<Rows> {
        let candidates = self.tables.candidates(&element.name, context.table).into_iter();
        let is_recursive = self.is_recursive(element);
        candidates.filter_map(|table| self.tables.rows(table, context, is_recursive)).collect()
    }

    /// A column for `name` in a table that has one row for the row of `context`.
    fn value_nearby(&self, name: &str, context: Context<'_>) -> Option<String> {
        let links = self.tables.links.iter().filter(|link| Some(link.to) == context.table);
        links.into_iter().find_map(|link| {
            let rows = self.tables.rows(link.from, context, false).filter(|it| it.is_single)?;
            let column = self.tables.all[link.from].column_for(name, context.element)?;
            Some(format!("({})", self.tables.select(&format!("t.{column}"), &rows)))
        })
    }

    /// Whether an optional element only groups others, and so may as well be there.
    fn is_wrapper(&self, element: &ElementDecl, repeat: Repeat) -> bool {
        repeat == Repeat::Optional
            && element.attributes.is_empty()
            && matches!(element.content, Content::Children(_))
            && element.automaton.accepts(crate::dtd::Automaton::START)
            && children_of(element).len() == 1
    }

    fn is_recursive(&self, element: &ElementDecl) -> bool {
        let (mut seen, mut pending) = (HashSet::new(), children_of(element));
        while let Some(name) = pending.pop() {
            if seen.insert(name) {
                pending.extend(self.dtd.element(name).map(children_of).unwrap_or_default());
            }
        }
        seen.contains(&*element.name)
    }

    /// Ends `rule` with `;` if the element's top-level block can read a row of `table`, and else
    /// with a block in place.
    fn ending(
        &mut self,
        rule: String,
        element: &'a ElementDecl,
        table: Option<TableId>,
    ) -> Vec<String> {
        match self.block_of(element) {
            None => self.blocks.push((element, table)),
            Some(known) if known == table => {}
            Some(_) if self.nested == MAX_NESTED_BLOCKS => return self.placeholder(element),
            Some(_) => {
                self.nested += 1;
                let body = self.body(element, table);
                self.nested -= 1;
                return braced(rule, body);
            }
        }
        vec![rule + ";"]
    }

    fn block_of(&self, element: &ElementDecl) -> Option<Option<TableId>> {
        self.blocks.iter().find(|(known, _)| known.name == element.name).map(|&(_, table)| table)
    }

    /// A rule that makes no `element`, but has the columns that its block reads.
    fn placeholder(&mut self, element: &'a ElementDecl) -> Vec<String> {
        let known = self.block_of(element);
        self.blocks.extend(known.is_none().then_some((element, None)));
        let from = known.flatten().map(|table| format!("* FROM {} ", self.tables.all[table].name));
        let (name, from) = (spelled(&element.name), from.unwrap_or_default());
        vec![format!("{name} <- SELECT {from}WHERE false;  {TODO}")]
    }
}

fn choice(branches: Vec<Rules>, is_optional: bool) -> Rules {
    let (mut lines, last) = (Vec::new(), branches.len() - 1);
    for (number, Rules { lines: body, condition }) in branches.into_iter().enumerate() {
        let before = if number == 0 { "" } else { "} else " };
        lines.push(match condition {
            _ if number == last && !is_optional => format!("{before}{{"),
            Some(condition) => format!("{before}if {condition} {{"),
            None => format!("{before}if false {{  {TODO}"),
        });
        lines.extend(body.into_iter().map(|line| format!("  {line}")));
    }
    lines.push("}".to_owned());
    Rules { lines, condition: None }
}

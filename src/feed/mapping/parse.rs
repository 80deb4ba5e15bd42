//! Reads a mapping file, and follows its operators on the roles to see that each can apply.

use super::{Move, Operator, Plan, ROOT, Role, RoleId};
use crate::error::Place;
use crate::xml::{declared_prefix, is_name};
use crate::{Error, Result};

/// Bounds the call stack of a rewriter, and the work for each event.
const MAX_MOVES: usize = 500;

const FORMS: [(&str, &str); 10] = [
    ("format", "1"),
    ("recur", "PATH ANCESTOR"),
    ("rename", "PATH NAME"),
    ("to-element", "PATH @ATTRIBUTE"),
    ("insert", "PATH NAME/NAME… {CHILD, …}"),
    ("insert+", "PATH NAME/NAME…"),
    ("upgrade", "PATH {CHILD, …}"),
    ("upgrade+", "PATH"),
    ("downgrade", "PATH {CHILD, …} CHILD"),
    ("exchange", "PATH CHILD"),
];

/// `line ::= operator word* ('{' word (',' word)* '}')? word*`. All are slices of the file's text.
struct Line<'a> {
    operator: &'a str,
    words: Vec<&'a str>,
    members: Option<Vec<&'a str>>,
}

struct Parser<'a> {
    file: &'a str,
    text: &'a str,
    plan: Plan,
}

pub fn parse(file: &str, text: &str) -> Result<Plan> {
    let mut parser = Parser { file, text, plan: Plan { text: text.to_owned(), ..Plan::default() } };
    let lines = text.lines().filter_map(|line| parser.split(line).transpose());
    let mut lines = lines.collect::<Result<Vec<_>>>()?;
    // Paths lead through recursion, and a + form moves also the roles that later lines mention.
    lines.sort_by_key(|line| line.operator != "recur");
    let mut moves = Vec::new();
    for line in &lines {
        moves.extend(parser.resolve(line)?.map(|found| (line, found)));
    }
    parser.lay_out()?;
    for (line, mut found) in moves {
        parser.follow(line, &mut found)?;
        parser.plan.moves.push(found);
    }
    Ok(parser.plan)
}

impl<'a> Parser<'a> {
    fn error(&self, word: &str, message: impl Into<String>) -> Error {
        let offset = word.as_ptr().addr() - self.text.as_ptr().addr();
        Error::input(message).at(Place::in_text(self.file, self.text, offset))
    }

    fn split(&self, line: &'a str) -> Result<Option<Line<'a>>> {
        let line = line.split('#').next().unwrap_or(line);
        let words = |text: &'a str| {
            text.split(|c: char| c.is_whitespace() || c == ',').filter(|it| !it.is_empty())
        };
        let (before, members, after) = match line.split_once('{') {
            Some((before, rest)) => match rest.split_once('}') {
                Some((inside, after)) => (before, Some(words(inside).collect::<Vec<_>>()), after),
                None => return Err(self.error(rest, "this `{` is not closed on its line")),
            },
            None => (line, None, ""),
        };
        let mut words = words(before).chain(words(after));
        let Some(written) = words.next() else {
            return members.map_or(Ok(None), |_| Err(self.error(line, "the line has no operator")));
        };
        let Some(&(operator, form)) =
            FORMS.iter().find(|form| form.0.eq_ignore_ascii_case(written))
        else {
            let error = self.error(written, format!("`{written}` is not an operator"));
            return Err(error.suggest(written, FORMS.map(|form| form.0)));
        };
        let line = Line { operator, words: words.collect(), members };
        let (has_members, parts) = (form.contains('{'), form.split(' ').count());
        if line.words.len() != parts - 2 * usize::from(has_members)
            || line.members.as_ref().map(Vec::is_empty) != has_members.then_some(false)
        {
            return Err(self.error(written, format!("expected `{operator} {form}`")));
        }
        Ok(Some(line))
    }

    fn role(&mut self, id: RoleId) -> &mut Role {
        &mut self.plan.roles[id as usize]
    }

    fn check_name(&self, name: &str) -> Result<()> {
        match is_name(name) && declared_prefix(name).is_none() {
            true => Ok(()),
            false => {
                Err(self
                    .error(name, format!("`{name}` is not the name of an element or attribute")))
            }
        }
    }

    fn add(&mut self, parent: Option<RoleId>, step: String) -> RoleId {
        let id = self.plan.roles.len() as RoleId;
        parent.into_iter().for_each(|parent| self.role(parent).steps.push((step.clone(), id)));
        let (name, is_element) =
            (step.trim_start_matches(['@', '+']).to_owned(), !step.starts_with('@'));
        self.plan.roles.push(Role { step, name, parent, is_element, ..Role::default() });
        id
    }

    /// `path ::= '/'? step ('/' step)*` and `step ::= '..' | ('@' | '+')? Name`
    fn path(&mut self, from: Option<RoleId>, path: &'a str) -> Result<RoleId> {
        let (mut at, steps) = match path.strip_prefix('/') {
            Some(steps) => (None, steps),
            None if from.is_some() => (from, path),
            None => return Err(self.error(path, "the path must start at the root, with `/`")),
        };
        for step in steps.split('/') {
            if step != ".." || at.is_none() {
                self.check_name(
                    step.strip_prefix(['@', '+']).filter(|_| at.is_some()).unwrap_or(step),
                )?;
            }
            at = Some(match at.map(|at| self.plan.role(at)) {
                None if self.plan.roles.is_empty() => self.add(None, step.to_owned()),
                None if self.plan.role(ROOT).step == step => ROOT,
                None => {
                    let root = &self.plan.role(ROOT).step;
                    return Err(self.error(
                        step,
                        format!("other paths start at <{root}>, and a mapping has one root"),
                    ));
                }
                Some(role) if step == ".." => {
                    role.parent.ok_or_else(|| self.error(step, "the root has no parent"))?
                }
                Some(role) => match role.below(step) {
                    Some(known) => known,
                    None if step.starts_with('+') => {
                        return Err(self
                            .error(step, format!("no line above inserts `{}` here", &step[1..])));
                    }
                    None if role.step.starts_with(['@', '+']) => {
                        let error = self.error(
                            step,
                            format!("`{}` has no `{step}` in the publisher's document", role.step),
                        );
                        return Err(error
                            .help("a path names an element by where it was before any operator"));
                    }
                    None => self.add(at, step.to_owned()),
                },
            });
        }
        Ok(at.unwrap_or(ROOT))
    }

    /// Finds the roles of a line, and applies it unless it is a move.
    fn resolve(&mut self, line: &Line<'a>) -> Result<Option<Move>> {
        let (first, last) = (line.words[0], line.words[line.words.len() - 1]);
        match line.operator {
            "format" if first == "1" => return Ok(None),
            "format" => {
                return Err(self.error(first, format!("format {first} needs a later Pleach")));
            }
            "recur" => return self.recur(first, last).map(|()| None),
            _ => {}
        }
        let subject = self.path(None, first)?;
        let members = line.members.iter().flatten().map(|member| self.path(Some(subject), member));
        let members = Some(members.collect::<Result<Vec<_>>>()?).filter(|all| !all.is_empty());
        let operator = match line.operator {
            "rename" => {
                self.check_name(last)?;
                self.role(subject).name = last.to_owned();
                return Ok(None);
            }
            "to-element" => {
                let attribute = self.path(Some(subject), last)?;
                if !self.plan.role(attribute).is_attribute() {
                    return Err(self.error(last, "expected an attribute, such as `@code`"));
                }
                self.role(attribute).is_element = true;
                return Ok(None);
            }
            "insert" | "insert+" => {
                let mut chain = vec![subject];
                for name in last.split('/') {
                    self.check_name(name)?;
                    let (above, step) = (chain[chain.len() - 1], format!("+{name}"));
                    if self.plan.role(above).below(&step).is_some() {
                        let error = self.error(name, format!("`{name}` is inserted here already"));
                        return Err(error.help(format!(
                            "move more into it with `downgrade {first} {{…}} {step}`"
                        )));
                    }
                    chain.push(self.add(Some(above), step));
                }
                Operator::Insert(chain.split_off(1))
            }
            "downgrade" => Operator::Downgrade(self.path(Some(subject), last)?),
            "exchange" => Operator::Exchange(self.path(Some(subject), last)?),
            _ => Operator::Upgrade,
        };
        Ok(Some(Move { subject, operator, members, moved: Vec::new(), parents: Vec::new() }))
    }

    fn recur(&mut self, path: &'a str, ancestor: &'a str) -> Result<()> {
        let parts = path.rsplit_once('/').filter(|(above, step)| {
            format!("{above}/").starts_with(&format!("{ancestor}/"))
                && ancestor.rsplit('/').next() == Some(step)
        });
        let Some((above, step)) = parts else {
            return Err(self.error(ancestor, "expected an ancestor of the same name"));
        };
        let (above, ancestor) = (self.path(None, above)?, self.path(None, ancestor)?);
        if self.plan.role(above).below(step).is_some() {
            return Err(self.error(path, "another `recur` line leads through this path"));
        }
        self.role(above).steps.push((step.to_owned(), ancestor));
        self.plan.is_recursive = true;
        Ok(())
    }

    /// Gives each role the children that it has before any move.
    fn lay_out(&mut self) -> Result<()> {
        for id in 0..self.plan.roles.len() as RoleId {
            let below = self
                .plan
                .role(id)
                .steps
                .iter()
                .filter(|step| !step.0.starts_with('+'))
                .map(|step| step.1);
            let (children, attributes): (Vec<_>, Vec<_>) =
                below.partition(|&it| self.plan.role(it).is_element);
            let mut names: Vec<_> = attributes.iter().map(|&it| &self.plan.role(it).name).collect();
            names.sort();
            if let Some(twice) = names.windows(2).find(|pair| pair[0] == pair[1]) {
                let (element, name) = (&self.plan.role(id).step, twice[0]);
                return Err(Error::input(format!(
                    "{} gives <{element}> two attributes called `{name}`",
                    self.file
                )));
            }
            let role = self.role(id);
            (role.children, role.contents) = (children, vec![id]);
        }
        Ok(())
    }

    fn check(&self, line: &Line<'a>, found: &Move) -> Result<()> {
        let (first, subject) = (line.words[0], self.plan.role(found.subject));
        if self.plan.moves.len() >= MAX_MOVES {
            return Err(self.error(
                first,
                format!("a mapping can move elements on at most {MAX_MOVES} lines"),
            ));
        }
        if !subject.is_element {
            return Err(self
                .error(first, "this is an attribute")
                .help("make it an element with `to-element`"));
        }
        if found.subject == ROOT
            && matches!(found.operator, Operator::Upgrade | Operator::Exchange(_))
        {
            return Err(self.error(
                first,
                format!("`{}` at the root would give a document several roots", line.operator),
            ));
        }
        let members = line.members.iter().flatten().zip(found.members.iter().flatten().copied());
        for (word, role) in members.chain(line.words.last().zip(found.host())) {
            if !subject.children.contains(&role) {
                let error = self.error(
                    word,
                    format!("`{word}` is not a child element of `{first}` at this line"),
                );
                return Err(
                    error.help("operators apply in order, each to the result of those above")
                );
            }
            if Some(role) == found.host() && (found.lists(role) || role == found.subject) {
                return Err(self.error(word, format!("`{word}` cannot move into itself")));
            }
        }
        Ok(())
    }

    /// Rearranges the roles as `found` rearranges a document.
    fn follow(&mut self, line: &Line<'a>, found: &mut Move) -> Result<()> {
        self.check(line, found)?;
        let subject = self.role(found.subject);
        let (children, contents) = match (&found.members, &found.operator) {
            (_, Operator::Exchange(host)) => (vec![*host], Vec::new()),
            (Some(members), _) => (members.clone(), Vec::new()),
            (None, _) => (subject.children.clone(), std::mem::take(&mut subject.contents)),
        };
        subject.children.retain(|child| !children.contains(child));
        let parents =
            (0..).zip(&self.plan.roles).filter(|(_, role)| role.children.contains(&found.subject));
        let parents: Vec<RoleId> = parents.map(|(id, _)| id).collect();
        (found.moved, found.parents) = (children.clone(), parents.clone());
        let receivers = match &found.operator {
            Operator::Insert(chain) => vec![chain.iter().fold(found.subject, |above, &new| {
                self.role(above).children.push(new);
                new
            })],
            Operator::Upgrade => parents,
            Operator::Downgrade(host) => vec![*host],
            Operator::Exchange(host) => {
                parents
                    .iter()
                    .for_each(|&it| self.role(it).children.retain(|&child| child != found.subject));
                self.role(*host).children.push(found.subject);
                parents
            }
        };
        for receiver in receivers {
            let role = self.role(receiver);
            for (list, more) in [(&mut role.children, &children), (&mut role.contents, &contents)] {
                list.extend(more);
                list.sort_unstable();
                list.dedup();
            }
        }
        Ok(())
    }
}

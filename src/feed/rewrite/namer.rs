//! Gives each element its role and its new name, and turns attributes into elements.

use crate::feed::events::{Attributes, Event, Sink, Start};
use crate::feed::mapping::{Plan, ROOT, Role, RoleId, UNLISTED};
use crate::xml::{declaration_name, declared_prefix};
use crate::{Error, Result};

pub struct Namer<'a> {
    plan: &'a Plan,
    /// The role of the first element, if that is not the root of a document.
    first: Option<RoleId>,
    open: Vec<RoleId>,
    /// How many elements are open inside the last that has a role.
    unlisted: usize,
    /// The declarations of open elements below the root, with their depths. A child may move away
    /// from them, so it repeats them.
    declared: Vec<(usize, String, String)>,
    packed: String,
}

impl Plan {
    /// The role of an element called `name` in one with the role `parent`, or else at the root.
    #[inline]
    pub fn role_in(&self, parent: Option<RoleId>, name: &str) -> Result<RoleId> {
        match (parent, self.roles.first()) {
            (Some(UNLISTED), _) | (_, None) => Ok(UNLISTED),
            (Some(parent), _) => Ok(self.role(parent).below(name).unwrap_or(UNLISTED)),
            (None, Some(root)) if root.step == name => Ok(ROOT),
            (None, Some(root)) => Err(Error::input(format!(
                "the mapping is for documents whose root is <{}>, not <{name}>",
                root.step
            ))),
        }
    }
}

impl<'a> Namer<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            first: None,
            open: Vec::new(),
            unlisted: 0,
            declared: Vec::new(),
            packed: String::new(),
        }
    }

    /// For a stream of one element that has `role`, and is not the root.
    pub fn below(plan: &'a Plan, role: RoleId) -> Self {
        Self { first: Some(role), open: vec![UNLISTED], ..Self::new(plan) }
    }

    #[inline]
    pub fn put(&mut self, event: Event<'_>, out: &mut impl Sink) -> Result<()> {
        match event {
            Event::Start(start) => return self.start(start, out),
            Event::End if self.unlisted > 0 => self.unlisted -= 1,
            Event::End => {
                self.open.pop();
                while self.declared.pop_if(|it| it.0 > self.open.len()).is_some() {}
            }
            _ => {}
        }
        out.put(event)
    }

    fn start(&mut self, start: Start<'_>, out: &mut impl Sink) -> Result<()> {
        let mut start = Start { id: None, ..start };
        if self.unlisted > 0 {
            self.unlisted += 1;
            return out.put(Event::Start(start));
        }
        let plan = self.plan;
        start.role = self
            .first
            .take()
            .map_or_else(|| plan.role_in(self.open.last().copied(), start.name), Ok)?;
        let role = plan.roles.get(start.role as usize);
        match role {
            Some(role) => {
                self.open.push(start.role);
                start.name = &role.name;
            }
            None => self.unlisted = 1,
        }
        if start.attributes.0.is_empty() && self.declared.is_empty() {
            return out.put(Event::Start(start));
        }
        let listed =
            || role.iter().flat_map(|role| &role.steps).filter(|step| step.0.starts_with('@'));
        let listed = || listed().map(|step| (step.1, plan.role(step.1)));
        let role_of = |name: &str| listed().find(|(_, role)| role.step[1..] == *name);
        self.packed.clear();
        for (name, value) in start.attributes.iter() {
            match role_of(name) {
                Some((_, Role { is_element: false, name, .. })) => {
                    Attributes::push(&mut self.packed, name, value)
                }
                Some(_) => {}
                None if listed().any(|(_, other)| !other.is_element && other.name == name) => {}
                None => Attributes::push(&mut self.packed, name, value),
            }
        }
        self.repeat_declarations(start.attributes, role.is_some());
        out.put(Event::Start(Start { attributes: Attributes(&self.packed), ..start }))?;
        for (name, value) in start.attributes.iter() {
            let Some((id, role)) = role_of(name).filter(|(_, role)| role.is_element) else {
                continue;
            };
            out.put(Event::Start(Start::bare(&role.name, id)))?;
            if !value.is_empty() {
                out.put(Event::Text(value))?;
            }
            out.put(Event::End)?;
        }
        Ok(())
    }

    fn repeat_declarations(&mut self, own: Attributes<'_>, has_role: bool) {
        for (_, prefix, uri) in self.declared.iter().rev() {
            if !Attributes(&self.packed)
                .iter()
                .any(|(name, _)| declared_prefix(name) == Some(prefix))
            {
                Attributes::push(&mut self.packed, &declaration_name(prefix), uri);
            }
        }
        let depth = self.open.len();
        if has_role && depth > 1 && !self.plan.moves.is_empty() {
            self.declared.extend(
                own.declarations().map(|(prefix, uri)| (depth, prefix.to_owned(), uri.to_owned())),
            );
        }
    }
}

//! A setting that has been checked against its DTDs, with names turned into numbers.
//!
//! Dependencies and constraints are sorted by their text, so their order in the file decides
//! nothing, not even the order of siblings.

mod fit;
mod parse;
pub mod syntax;

use std::path::{Path, PathBuf};

use fit::{Elements, Fit};
use syntax::{Dependency, FieldPath, Pattern, Term, Test, Word};

use super::model::{ElementId, Model};
use super::symbols::{Symbol, Symbols};
use crate::dtd::{Access, Dtd};
use crate::grammar::Source;
use crate::{Result, xml};

pub struct Setting {
    pub source: Source,
    pub symbols: Symbols,
    pub source_dtds: Vec<PathBuf>,
    pub target: Model,
    pub prolog: String,
    pub root: ElementId,
    pub rules: Vec<Rule>,
    /// Outer keys come first.
    pub constraints: Vec<Constraint>,
}

/// A dependency, ready to run.
pub struct Rule {
    pub dependency: Dependency,
    /// What each variable stands for, once the source's equalities are applied.
    pub meanings: Vec<Term>,
    /// The source variables that the target uses. Each distinct binding of these makes a fragment.
    pub shared: Vec<usize>,
    /// The variables found only on the right.
    pub unknown: Vec<usize>,
    pub fragment: Fragment,
}

pub struct Fragment {
    pub element: ElementId,
    pub is_single: bool,
    /// Slots, and what goes into them.
    pub values: Vec<(usize, Term)>,
    pub children: Vec<Fragment>,
}

pub struct Constraint {
    pub written: syntax::Constraint,
    pub context: Vec<(bool, ElementId)>,
    pub target: Vec<ElementId>,
    pub fields: Vec<Field>,
    pub result: Option<Field>,
}

/// One value below a node: a way down through children that occur at most once, and a slot.
pub struct Field {
    pub steps: Vec<ElementId>,
    pub slot: usize,
    pub constant: Option<Symbol>,
}

impl Setting {
    /// With `only`, the setting may name no DTD but those files.
    pub fn load(path: &Path, access: &Access, only: Option<&[PathBuf]>) -> Result<Self> {
        let source = Source { file: path.display().to_string(), text: xml::read_text(path)? };
        let mut symbols = Symbols::default();
        let mut syntax = parse::parse(&source, &mut symbols)?;
        let beside = |dtd: &Word| path.parent().unwrap_or(Path::new("")).join(&dtd.text);
        let model = |dtd: &Word| {
            if only.is_some_and(|files| !files.contains(&beside(dtd))) {
                return Err(source.error(dtd.at, format!("no file `{}` was sent", dtd.text)));
            }
            let loaded = Dtd::load(&beside(dtd), access).map_err(|it| it.at(source.place(dtd.at)));
            loaded.map(|loaded| Model::new(loaded, &dtd.text))
        };
        let Some(target_dtd) = &syntax.target_dtd else {
            let error = source.error(0, "the setting names no target DTD");
            return Err(error.help("add a line such as: target dtd 'partner.dtd';"));
        };
        let sources: Vec<Model> = syntax.source_dtds.iter().map(model).collect::<Result<_>>()?;
        let mut compiler = Compiler { source: &source, symbols, target: model(target_dtd)? };
        let Some(root_name) = syntax.dependencies.first().map(|it| it.target.name.clone()) else {
            let error = source.error(0, "the setting has no dependency");
            return Err(error.help("write: source pattern => target pattern;"));
        };
        let root = compiler.only(&root_name, compiler.fit().all(), "")?;

        let mut rules = Vec::new();
        for dependency in syntax.dependencies.drain(..) {
            dependency.sources.iter().try_for_each(|it| compiler.check_source(it, &sources))?;
            rules.push(compiler.rule(dependency, root)?);
        }
        let constraints = syntax.constraints.drain(..).map(|it| compiler.constraint(it, root));
        let mut constraints: Vec<Constraint> = constraints.collect::<Result<_>>()?;
        rules.sort_by_cached_key(|rule| rule.dependency.whole.text.clone());
        constraints.sort_by_cached_key(|it| {
            (it.context.len() + it.target.len(), it.written.whole.text.clone())
        });

        let Compiler { symbols, target, .. } = compiler;
        let prolog = xml::prolog(&root_name.text, xml::Address::Path(&target_dtd.text));
        let source_dtds = syntax.source_dtds.iter().map(beside).collect();
        Ok(Self { source, symbols, source_dtds, target, prolog, root, rules, constraints })
    }

    pub fn source_patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.rules.iter().flat_map(|rule| &rule.dependency.sources)
    }
}

struct Compiler<'a> {
    source: &'a Source,
    symbols: Symbols,
    target: Model,
}

impl Compiler<'_> {
    fn fit(&self) -> Fit<'_> {
        Fit { model: &self.target, source: self.source, symbols: &self.symbols }
    }

    /// The target's element of this name, which must be one of `candidates`.
    fn only(&self, name: &Word, candidates: Elements, parent: &str) -> Result<ElementId> {
        match self.fit().named(name, candidates, parent)?.first() {
            Some(&element) if name.text != "*" => Ok(element),
            _ => Err(self.source.error(name.at, "the target has to name each element")),
        }
    }

    fn child(&self, parent: ElementId, name: &Word, at_any_depth: bool) -> Result<ElementId> {
        self.only(name, self.fit().inside(parent, at_any_depth), self.target.name(parent))
    }

    /// A pattern must fit one of the DTDs. The error is that of one which knows its root.
    fn check_source(&self, pattern: &Pattern, models: &[Model]) -> Result<()> {
        let mut failure = None;
        for model in models {
            let fit = Fit { model, ..self.fit() };
            match fit.pattern(pattern, fit.all(), "") {
                Ok(_) => return Ok(()),
                Err(error) if failure.is_none() || model.find(&pattern.name.text).is_some() => {
                    failure = Some(error)
                }
                Err(_) => {}
            }
        }
        failure.map_or(Ok(()), Err)
    }

    fn rule(&mut self, dependency: Dependency, root: ElementId) -> Result<Rule> {
        let (target, root_name) = (&dependency.target, self.target.name(root));
        if target.name.text != root_name {
            let message = format!("the target's root is <{root_name}> in the first dependency");
            return Err(self.source.error(target.name.at, message));
        }
        self.fit().pattern(target, Elements::from([root]), "")?;
        let bound: Vec<Term> = dependency.sources.iter().flat_map(Pattern::terms).collect();
        let meanings = self.meanings(&dependency, &bound)?;
        let equated = dependency.target_equalities.iter().flat_map(|it| it.terms);
        let used = target.terms().into_iter().chain(equated).filter_map(Term::variable);
        let mut used: Vec<usize> = used.filter_map(|it| meanings[it].variable()).collect();
        used.sort_unstable();
        used.dedup();
        let (shared, unknown) = used.iter().partition(|&&it| bound.contains(&Term::Variable(it)));
        let fragment = self.fragment(target, root, true)?;
        Ok(Rule { dependency, meanings, shared, unknown, fragment })
    }

    /// Gives equal variables one name, so that an equality becomes a join.
    fn meanings(&self, dependency: &Dependency, bound: &[Term]) -> Result<Vec<Term>> {
        let mut meanings: Vec<Term> = (0..dependency.variables.len()).map(Term::Variable).collect();
        for equality in &dependency.source_equalities {
            let loose = equality.terms.into_iter().filter(|term| !bound.contains(term));
            if let Some(variable) = loose.filter_map(Term::variable).next() {
                let Word { text, at } = &dependency.variables[variable];
                let known = bound.iter().filter_map(|it| it.variable());
                let error = self.source.error(*at, format!("no source pattern binds ${text}"));
                return Err(error.suggest(text, known.map(|it| &*dependency.variables[it].text)));
            }
            let (old, new) = match equality
                .terms
                .map(|it| it.variable().map_or(it, |it| meanings[it]))
            {
                [old @ Term::Variable(_), new] | [new, old @ Term::Variable(_)] => (old, new),
                [one, other] if one == other => continue,
                _ => return Err(self.source.error(equality.at, "this equality can never hold")),
            };
            meanings.iter_mut().filter(|it| **it == old).for_each(|it| *it = new);
        }
        Ok(meanings)
    }

    fn fragment(
        &mut self,
        pattern: &Pattern,
        element: ElementId,
        is_single: bool,
    ) -> Result<Fragment> {
        if pattern.is_descendant {
            let error = self.source.error(pattern.name.at, "a target pattern cannot use `//`");
            return Err(error.help("name each element on the way"));
        }
        let slot =
            |test: &Test| (self.target.slot(element, &test.field, &mut self.symbols), test.term);
        let (values, mut children) = (pattern.tests.iter().map(slot).collect(), Vec::new());
        for pattern in &pattern.children {
            let child = self.child(element, &pattern.name, pattern.is_descendant)?;
            let is_single = self.target.content(element).is_single(child);
            children.push(self.fragment(pattern, child, is_single)?);
        }
        Ok(Fragment { element, is_single, values, children })
    }

    fn constraint(&mut self, written: syntax::Constraint, root: ElementId) -> Result<Constraint> {
        let (mut context, mut target, mut element) = (Vec::new(), Vec::new(), root);
        for (is_descendant, name) in &written.context {
            let root_name = self.target.name(root);
            element = match (context.is_empty(), is_descendant) {
                (true, _) if name.text == root_name => root,
                (true, false) => {
                    let message = format!("the target's root is <{root_name}>");
                    return Err(self.source.error(name.at, message).help("put a space after `:`"));
                }
                _ => self.child(element, name, *is_descendant)?,
            };
            context.push((*is_descendant, element));
        }
        for name in &written.target {
            element = self.child(element, name, false)?;
            target.push(element);
        }
        let fields =
            written.fields.iter().map(|it| self.field(element, it)).collect::<Result<_>>()?;
        let result = written.result.as_ref().map(|it| self.field(element, it)).transpose()?;
        Ok(Constraint { written, context, target, fields, result })
    }

    fn field(&mut self, mut element: ElementId, path: &FieldPath) -> Result<Field> {
        let mut steps = Vec::new();
        for name in &path.steps {
            let child = self.child(element, name, false)?;
            if !self.target.content(element).is_single(child) {
                let (parent, child) = (self.target.name(element), &name.text);
                let message =
                    format!("<{parent}> can have several <{child}>, so this is not one value");
                return Err(self.source.error(name.at, message));
            }
            steps.push(child);
            element = child;
        }
        let term = path.constant.map_or(Term::Variable(0), Term::Constant);
        self.fit().test(element, &Test { field: path.field.clone(), term, at: path.at })?;
        let slot = self.target.slot(element, &path.field, &mut self.symbols);
        self.target.constrain(element, slot);
        Ok(Field { steps, slot, constant: path.constant })
    }
}

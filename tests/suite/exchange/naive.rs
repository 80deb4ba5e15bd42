//! Patterns, constraints and the chase, done the slow and obvious way, with no code of Pleach's.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};

/// Values by attribute or by variable. `$` starts a variable, and `_:` a null.
pub type Values = BTreeMap<String, String>;

/// An element of a document, or of a pattern.
#[derive(Clone, Debug, Default)]
pub struct Element {
    pub name: String,
    pub is_descendant: bool,
    pub attributes: Values,
    pub children: Vec<Element>,
}

#[derive(Clone)]
pub struct Constraint {
    /// Below the root.
    pub context: Vec<&'static str>,
    pub target: Vec<&'static str>,
    pub fields: Vec<Field>,
    pub result: Option<Field>,
}

#[derive(Clone)]
pub struct Field {
    pub child: Option<&'static str>,
    pub attribute: &'static str,
    pub constant: Option<String>,
}

/// Child positions, from the root down.
type Address = Vec<usize>;

pub enum Breach {
    Twins(Address, Address),
    Differ(String, String),
}

impl Element {
    pub fn parse(xml: &str) -> Self {
        fn of(node: roxmltree::Node<'_, '_>) -> Element {
            Element {
                name: node.tag_name().name().to_owned(),
                is_descendant: false,
                attributes: node
                    .attributes()
                    .map(|it| (it.name().to_owned(), it.value().to_owned()))
                    .collect(),
                children: node.children().filter(|it| it.is_element()).map(of).collect(),
            }
        }
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        of(roxmltree::Document::parse_with_options(xml, options).unwrap().root_element())
    }

    pub fn xml(&self) -> String {
        let attributes: String =
            self.attributes.iter().map(|(name, value)| format!(" {name}='{value}'")).collect();
        format!(
            "<{0}{attributes}>{1}</{0}>",
            self.name,
            self.children.iter().map(Self::xml).collect::<String>()
        )
    }

    pub fn descendants(&self) -> Vec<&Self> {
        self.children.iter().flat_map(|child| [vec![child], child.descendants()].concat()).collect()
    }

    /// Every way to extend `binding` so that this pattern matches `node`.
    pub fn bindings(&self, node: &Self, mut binding: Values) -> BTreeSet<Values> {
        let mut agrees = |(name, term): (&String, &String)| {
            node.attributes.get(name).is_some_and(|value| match term.starts_with('$') {
                true => binding.entry(term.clone()).or_insert(value.clone()) == value,
                false => term == value,
            })
        };
        if self.name != node.name || !self.attributes.iter().all(&mut agrees) {
            return BTreeSet::new();
        }
        self.children.iter().fold(BTreeSet::from([binding]), |so_far, pattern| {
            let nodes = if pattern.is_descendant {
                node.descendants()
            } else {
                node.children.iter().collect()
            };
            so_far
                .iter()
                .flat_map(|it| nodes.iter().flat_map(|node| pattern.bindings(node, it.clone())))
                .collect()
        })
    }

    pub fn values_mut(&mut self) -> Vec<&mut String> {
        self.attributes
            .values_mut()
            .chain(self.children.iter_mut().flat_map(Self::values_mut))
            .collect()
    }

    fn at(&self, address: &[usize]) -> &Self {
        address.iter().fold(self, |node, &index| &node.children[index])
    }

    fn at_mut(&mut self, address: &[usize]) -> &mut Self {
        address.iter().fold(self, |node, &index| &mut node.children[index])
    }

    fn select(&self, start: Address, path: &[&str]) -> Vec<Address> {
        path.iter().fold(vec![start], |found, name| {
            let below = |address: &Address| {
                let named =
                    self.at(address).children.iter().enumerate().filter(|(_, it)| it.name == *name);
                named.map(|(index, _)| [&address[..], &[index]].concat()).collect::<Vec<_>>()
            };
            found.iter().flat_map(below).collect()
        })
    }

    fn read(&self, field: &Field) -> Option<&String> {
        let holder =
            field.child.map_or(Some(self), |name| self.children.iter().find(|it| it.name == name));
        holder?.attributes.get(field.attribute)
    }

    /// Applies one mend after the other. False if two constants clash.
    pub fn chase(&mut self, constraints: &[Constraint]) -> bool {
        while let Some(breach) = constraints.iter().find_map(|it| it.breach(self)) {
            let mut equal = Vec::new();
            match breach {
                Breach::Differ(one, other) => equal.push((one, other)),
                Breach::Twins(one, other) => {
                    let fork = one.iter().zip(&other).position(|(a, b)| a != b).unwrap();
                    let gone = self.at_mut(&one[..fork]).children.remove(other[fork]);
                    let kept = self.at_mut(&one[..=fork]);
                    for (name, value) in gone.attributes {
                        equal.push((
                            kept.attributes.entry(name).or_insert(value.clone()).clone(),
                            value,
                        ));
                    }
                    kept.children.extend(gone.children);
                }
            }
            while let Some((one, other)) = equal.pop() {
                let (null, value) = if one.starts_with("_:") { (one, other) } else { (other, one) };
                if !null.starts_with("_:") && null != value {
                    return false;
                }
                let everywhere =
                    self.values_mut().into_iter().chain(equal.iter_mut().flat_map(|(a, b)| [a, b]));
                everywhere.filter(|it| **it == null).for_each(|it| it.clone_from(&value));
            }
        }
        true
    }
}

impl Constraint {
    pub fn breach(&self, root: &Element) -> Option<Breach> {
        for context in root.select(Vec::new(), &self.context) {
            let mut seen: BTreeMap<Vec<&String>, Address> = BTreeMap::new();
            for address in root.select(context, &self.target) {
                let node = root.at(&address);
                let read = |field: &Field| {
                    node.read(field).filter(|it| field.constant.as_ref().is_none_or(|c| c == *it))
                };
                let Some(values) = self.fields.iter().map(read).collect::<Option<Vec<_>>>() else {
                    continue;
                };
                let Some(result) = &self.result else {
                    match seen.insert(values, address.clone()) {
                        Some(twin) => return Some(Breach::Twins(twin, address)),
                        None => continue,
                    }
                };
                let Some(own) = node.read(result) else { continue };
                let first = root.at(seen.entry(values).or_insert(address)).read(result);
                if let Some(wanted) = result.constant.as_ref().or(first).filter(|&it| it != own) {
                    return Some(Breach::Differ(wanted.clone(), own.clone()));
                }
            }
        }
        None
    }
}

/// As a pattern.
impl Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let term =
            |term: &String| if term.starts_with('$') { term.clone() } else { format!("'{term}'") };
        let tests: Vec<String> =
            self.attributes.iter().map(|(name, it)| format!("@{name} = {}", term(it))).collect();
        write!(
            f,
            "{}{}({})",
            if self.is_descendant { "//" } else { "" },
            self.name,
            tests.join(", ")
        )?;
        let children: Vec<String> = self.children.iter().map(Self::to_string).collect();
        if children.is_empty() { Ok(()) } else { write!(f, "[{}]", children.join(", ")) }
    }
}

impl Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.child.iter().try_for_each(|child| write!(f, "{child}/"))?;
        write!(f, "@{}", self.attribute)?;
        self.constant.iter().try_for_each(|constant| write!(f, " = '{constant}'"))
    }
}

impl Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields: Vec<String> = self.fields.iter().map(Field::to_string).collect();
        let (kind, context) = (
            if self.result.is_some() { "fd" } else { "key" },
            [&["/t"], &self.context[..]].concat(),
        );
        write!(
            f,
            "{kind} {}: {} ({})",
            context.join("/"),
            self.target.join("/"),
            fields.join(", ")
        )?;
        self.result.iter().try_for_each(|result| write!(f, " -> {result}"))
    }
}

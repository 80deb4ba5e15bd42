//! The parsed form of an expression, with its abbreviations spelt out.

#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Or(Vec<Expr>),
    And(Vec<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    Arithmetic(Operator, Box<[Expr; 2]>),
    Negate(Box<Expr>),
    Union(Vec<Expr>),
    Path(Path),
    /// A node-set with predicates, as in `(//a)[1]`.
    Filter(Box<Expr>, Vec<Expr>),
    Call(Function, Vec<Expr>),
    Variable(String),
    Literal(String),
    Number(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Nodes,
    Boolean,
    Number,
    String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    pub start: Start,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Start {
    Document,
    Context,
    Nodes(Box<Expr>),
}

/// `//a` is the one step `descendant::a`, unless a predicate of `a` counts positions.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub axis: Axis,
    pub test: Test,
    pub predicates: Vec<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Ancestor,
    AncestorOrSelf,
    Attribute,
    Child,
    Descendant,
    DescendantOrSelf,
    Following,
    FollowingSibling,
    Namespace,
    Parent,
    Preceding,
    PrecedingSibling,
    Itself,
}

pub(super) const AXES: [(&str, Axis); 13] = [
    ("ancestor", Axis::Ancestor),
    ("ancestor-or-self", Axis::AncestorOrSelf),
    ("attribute", Axis::Attribute),
    ("child", Axis::Child),
    ("descendant", Axis::Descendant),
    ("descendant-or-self", Axis::DescendantOrSelf),
    ("following", Axis::Following),
    ("following-sibling", Axis::FollowingSibling),
    ("namespace", Axis::Namespace),
    ("parent", Axis::Parent),
    ("preceding", Axis::Preceding),
    ("preceding-sibling", Axis::PrecedingSibling),
    ("self", Axis::Itself),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Test {
    /// A name as written, with its prefix.
    Name(String),
    /// `prefix:*`
    InNamespace(String),
    /// `*`
    AnyName,
    Node,
    Text,
    Comment,
    Instruction(Option<String>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Last,
    Position,
    Count,
    Id,
    LocalName,
    NamespaceUri,
    Name,
    String,
    Concat,
    StartsWith,
    Contains,
    SubstringBefore,
    SubstringAfter,
    Substring,
    StringLength,
    NormalizeSpace,
    Translate,
    Boolean,
    Not,
    True,
    False,
    Lang,
    Number,
    Sum,
    Floor,
    Ceiling,
    Round,
}

/// Each function's name, its least and greatest number of arguments, and its type.
pub(super) const FUNCTIONS: [(&str, Function, usize, usize, Type); 27] = [
    ("last", Function::Last, 0, 0, Type::Number),
    ("position", Function::Position, 0, 0, Type::Number),
    ("count", Function::Count, 1, 1, Type::Number),
    ("id", Function::Id, 1, 1, Type::Nodes),
    ("local-name", Function::LocalName, 0, 1, Type::String),
    ("namespace-uri", Function::NamespaceUri, 0, 1, Type::String),
    ("name", Function::Name, 0, 1, Type::String),
    ("string", Function::String, 0, 1, Type::String),
    ("concat", Function::Concat, 2, usize::MAX, Type::String),
    ("starts-with", Function::StartsWith, 2, 2, Type::Boolean),
    ("contains", Function::Contains, 2, 2, Type::Boolean),
    ("substring-before", Function::SubstringBefore, 2, 2, Type::String),
    ("substring-after", Function::SubstringAfter, 2, 2, Type::String),
    ("substring", Function::Substring, 2, 3, Type::String),
    ("string-length", Function::StringLength, 0, 1, Type::Number),
    ("normalize-space", Function::NormalizeSpace, 0, 1, Type::String),
    ("translate", Function::Translate, 3, 3, Type::String),
    ("boolean", Function::Boolean, 1, 1, Type::Boolean),
    ("not", Function::Not, 1, 1, Type::Boolean),
    ("true", Function::True, 0, 0, Type::Boolean),
    ("false", Function::False, 0, 0, Type::Boolean),
    ("lang", Function::Lang, 1, 1, Type::Boolean),
    ("number", Function::Number, 0, 1, Type::Number),
    ("sum", Function::Sum, 1, 1, Type::Number),
    ("floor", Function::Floor, 1, 1, Type::Number),
    ("ceiling", Function::Ceiling, 1, 1, Type::Number),
    ("round", Function::Round, 1, 1, Type::Number),
];

impl Expr {
    pub fn result_type(&self) -> Type {
        match self {
            Self::Or(_) | Self::And(_) | Self::Compare(..) => Type::Boolean,
            Self::Arithmetic(..) | Self::Negate(_) | Self::Number(_) => Type::Number,
            Self::Union(_) | Self::Path(_) | Self::Filter(..) => Type::Nodes,
            Self::Variable(_) | Self::Literal(_) => Type::String,
            Self::Call(function, _) => FUNCTIONS[*function as usize].4,
        }
    }

    /// The parts that are evaluated in the same context as the whole: all but predicates.
    pub fn operands(&self) -> &[Self] {
        match self {
            Self::Or(all) | Self::And(all) | Self::Union(all) | Self::Call(_, all) => all,
            Self::Compare(_, pair) | Self::Arithmetic(_, pair) => &pair[..],
            Self::Negate(one)
            | Self::Filter(one, _)
            | Self::Path(Path { start: Start::Nodes(one), .. }) => std::slice::from_ref(one),
            _ => &[],
        }
    }

    /// Whether `function` is called in this expression's own context.
    pub(super) fn calls(&self, function: Function) -> bool {
        matches!(self, Self::Call(called, _) if *called == function)
            || self.operands().iter().any(|operand| operand.calls(function))
    }

    /// Whether, as a predicate, it looks at a node's position among the others.
    pub(super) fn is_positional(&self) -> bool {
        self.result_type() == Type::Number
            || self.calls(Function::Position)
            || self.calls(Function::Last)
    }

    pub(super) fn depth(&self) -> usize {
        let predicates: Vec<_> = match self {
            Self::Filter(_, predicates) => predicates.iter().collect(),
            Self::Path(path) => path.steps.iter().flat_map(|step| &step.predicates).collect(),
            _ => Vec::new(),
        };
        1 + self.operands().iter().chain(predicates).map(Self::depth).max().unwrap_or(0)
    }
}

impl Step {
    /// Whether a predicate looks at a node's position among the others.
    pub fn is_positional(&self) -> bool {
        self.predicates.iter().any(Expr::is_positional)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_function_is_its_own_index_in_the_table() {
        assert!(super::FUNCTIONS.iter().enumerate().all(|(index, row)| row.1 as usize == index));
    }
}

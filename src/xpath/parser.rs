//! Parses tokens into an [`Expr`]. The production of XPath 1.0 stands above each function.

use super::XPath;
use super::lexer::{self, Token};
use super::syntax::{
    AXES, Axis, Comparison, Expr, FUNCTIONS, Function, Operator, Path, Start, Step, Test, Type,
};
use crate::error::Place;
use crate::xml::split_name;
use crate::{Error, ErrorKind, Result};

/// Bounds every recursion over an expression. Runs of `or`, `and`, `|` and `/` are flat.
const MAX_DEPTH: usize = 128;
const NODE_TYPES: [&str; 4] = ["node", "text", "comment", "processing-instruction"];

pub(super) fn parse(text: &str, origin: &Place) -> Result<XPath> {
    let tokens = lexer::tokens(text);
    let mut parser = Parser { text, origin, tokens, next: 0, depth: 0, prefixes: Vec::new() };
    let expr = parser.parse_expr(0)?;
    if parser.peek(0) != Token::End {
        return Err(parser.expected("an operator or the end"));
    }
    let first_variable =
        parser.tokens.iter().position(|token| matches!(token.0, Token::Variable(_)));
    Ok(XPath {
        expr,
        first_variable: first_variable.map(|at| parser.place(at)),
        prefixes: parser.prefixes,
    })
}

struct Parser<'a> {
    text: &'a str,
    origin: &'a Place,
    tokens: Vec<(Token<'a>, usize)>,
    next: usize,
    depth: usize,
    prefixes: Vec<(String, Place)>,
}

#[derive(Clone, Copy)]
enum Infix {
    Or,
    And,
    Compare(Comparison),
    Arithmetic(Operator),
}

/// The operator that `token` is after an operand, and how tightly it binds.
fn infix(token: Token<'_>) -> Option<(Infix, u8)> {
    let (Token::Name(word) | Token::Symbol(word)) = token else { return None };
    Some(match word {
        "or" => (Infix::Or, 1),
        "and" => (Infix::And, 2),
        "=" => (Infix::Compare(Comparison::Equal), 3),
        "!=" => (Infix::Compare(Comparison::NotEqual), 3),
        "<" => (Infix::Compare(Comparison::Less), 4),
        "<=" => (Infix::Compare(Comparison::LessOrEqual), 4),
        ">" => (Infix::Compare(Comparison::Greater), 4),
        ">=" => (Infix::Compare(Comparison::GreaterOrEqual), 4),
        "+" => (Infix::Arithmetic(Operator::Add), 5),
        "-" => (Infix::Arithmetic(Operator::Subtract), 5),
        "*" => (Infix::Arithmetic(Operator::Multiply), 6),
        "div" => (Infix::Arithmetic(Operator::Divide), 6),
        "mod" => (Infix::Arithmetic(Operator::Modulo), 6),
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    /// `OrExpr` down to `MultiplicativeExpr`: the operators that bind tighter than `floor`
    fn parse_expr(&mut self, floor: u8) -> Result<Expr> {
        self.depth += 1;
        self.check_depth(self.depth)?;
        let mut left = match self.eat("-") {
            true => Expr::Negate(Box::new(self.parse_expr(u8::MAX)?)),
            false => self.parse_union()?,
        };
        while let Some((operator, binding)) = infix(self.peek(0)).filter(|found| found.1 > floor) {
            self.next += 1;
            let right = self.parse_expr(binding)?;
            match (operator, &mut left) {
                (Infix::Or, Expr::Or(all)) | (Infix::And, Expr::And(all)) => all.push(right),
                _ => {
                    left = match operator {
                        Infix::Or => Expr::Or(vec![left, right]),
                        Infix::And => Expr::And(vec![left, right]),
                        Infix::Compare(how) => Expr::Compare(how, Box::new([left, right])),
                        Infix::Arithmetic(how) => Expr::Arithmetic(how, Box::new([left, right])),
                    };
                    self.check_depth(self.depth + left.depth())?;
                }
            }
        }
        self.depth -= 1;
        Ok(left)
    }

    /// `UnionExpr ::= PathExpr ('|' PathExpr)*`
    fn parse_union(&mut self) -> Result<Expr> {
        let mut all = Vec::new();
        loop {
            let start = self.next;
            let part = self.parse_path()?;
            let more = self.eat("|");
            if !more && all.is_empty() {
                return Ok(part);
            }
            self.require_nodes(&part, start, "`|`")?;
            all.push(part);
            if !more {
                return Ok(Expr::Union(all));
            }
        }
    }

    /// `PathExpr ::= LocationPath | FilterExpr (('/' | '//') RelativeLocationPath)?`
    fn parse_path(&mut self) -> Result<Expr> {
        let (first, mut steps) = (self.next, Vec::new());
        let is_call = matches!(self.peek(0), Token::Name(name) if !NODE_TYPES.contains(&name))
            && self.peek(1) == Token::Symbol("(");
        let start = if self.peek(0) == Token::Symbol("/") && !starts_step(self.peek(1)) {
            self.next += 1;
            return Ok(Expr::Path(Path { start: Start::Document, steps }));
        } else if self.at_slash() {
            Start::Document
        } else if starts_step(self.peek(0)) && !is_call {
            steps.push(self.parse_step()?);
            Start::Context
        } else {
            let filter = self.parse_filter()?;
            if !self.at_slash() {
                return Ok(filter);
            }
            self.require_nodes(&filter, first, "`/`")?;
            Start::Nodes(Box::new(filter))
        };
        while self.at_slash() {
            let descends = !self.eat("/") && self.eat("//");
            let mut step = self.parse_step()?;
            if descends && step.axis == Axis::Child && !step.is_positional() {
                step.axis = Axis::Descendant;
            } else if descends {
                steps.push(any_node(Axis::DescendantOrSelf));
            }
            steps.push(step);
        }
        Ok(Expr::Path(Path { start, steps }))
    }

    /// `Step ::= (AxisName '::' | '@')? NodeTest Predicate* | '.' | '..'`
    fn parse_step(&mut self) -> Result<Step> {
        let axis = match (self.peek(0), self.peek(1)) {
            _ if self.eat(".") => return Ok(any_node(Axis::Itself)),
            _ if self.eat("..") => return Ok(any_node(Axis::Parent)),
            _ if self.eat("@") => Axis::Attribute,
            (Token::Name(name), Token::Symbol("::")) => {
                let Some(&(_, axis)) = AXES.iter().find(|axis| axis.0 == name) else {
                    let error = self.error(self.next, format!("`{name}` is not an axis"));
                    return Err(error.suggest(name, AXES.map(|axis| axis.0)));
                };
                self.next += 2;
                axis
            }
            _ => Axis::Child,
        };
        Ok(Step { axis, test: self.parse_test()?, predicates: self.parse_predicates()? })
    }

    /// `NodeTest ::= NameTest | NodeType '(' ')' | 'processing-instruction' '(' Literal ')'`
    fn parse_test(&mut self) -> Result<Test> {
        if self.eat("*") {
            return Ok(Test::AnyName);
        }
        let (Token::Name(name), at) = (self.peek(0), self.next) else {
            return Err(self.expected("a name, `*` or a test such as `text()`"));
        };
        self.next += 1;
        if !self.eat("(") {
            let (prefix, local) = split_name(name);
            if !prefix.is_empty() && self.prefixes.iter().all(|known| known.0 != prefix) {
                self.prefixes.push((prefix.to_owned(), self.place(at)));
            }
            return Ok(if local == "*" {
                Test::InNamespace(prefix.into())
            } else {
                Test::Name(name.into())
            });
        }
        let test = match (name, self.peek(0)) {
            ("node", _) => Test::Node,
            ("text", _) => Test::Text,
            ("comment", _) => Test::Comment,
            ("processing-instruction", Token::Literal(target)) => {
                self.next += 1;
                Test::Instruction(Some(target.to_owned()))
            }
            ("processing-instruction", _) => Test::Instruction(None),
            _ => {
                let error = self.error(at, format!("in XPath 1.0, `{name}()` cannot be a step"));
                return Err(error.suggest(name, NODE_TYPES));
            }
        };
        self.expect(")").map(|()| test)
    }

    /// `Predicate ::= '[' Expr ']'`
    fn parse_predicates(&mut self) -> Result<Vec<Expr>> {
        let mut predicates = Vec::new();
        while self.eat("[") {
            predicates.push(self.parse_expr(0)?);
            self.expect("]")?;
        }
        Ok(predicates)
    }

    /// `FilterExpr ::= ('$' QName | '(' Expr ')' | Literal | Number | FunctionCall) Predicate*`
    fn parse_filter(&mut self) -> Result<Expr> {
        let (token, start) = (self.peek(0), self.next);
        self.next += 1;
        let primary = match token {
            Token::Variable(name) => Expr::Variable(name.to_owned()),
            Token::Literal(text) => Expr::Literal(text.to_owned()),
            Token::Number(number) => Expr::Number(number),
            Token::Name(name) => self.parse_call(name, start)?,
            Token::Symbol("(") => {
                let inner = self.parse_expr(0)?;
                self.expect(")").map(|()| inner)?
            }
            _ => {
                self.next = start;
                return Err(self.expected("an expression"));
            }
        };
        let predicates = self.parse_predicates()?;
        if predicates.is_empty() {
            return Ok(primary);
        }
        self.require_nodes(&primary, start, "a predicate")?;
        Ok(Expr::Filter(Box::new(primary), predicates))
    }

    /// `FunctionCall ::= FunctionName '(' (Expr (',' Expr)*)? ')'`
    fn parse_call(&mut self, name: &str, start: usize) -> Result<Expr> {
        use Function::{Count, LocalName, Name, NamespaceUri, Sum};
        let Some(&(_, function, least, most, _)) = FUNCTIONS.iter().find(|row| row.0 == name)
        else {
            let error = self.error(start, format!("XPath 1.0 has no function `{name}`"));
            return Err(error.suggest(name, FUNCTIONS.map(|row| row.0)));
        };
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return Err(self.expected("`,` or `)`"));
            }
            let (at, argument) = (self.next, self.parse_expr(0)?);
            if matches!(function, Count | Sum | Name | LocalName | NamespaceUri) {
                self.require_nodes(&argument, at, &format!("`{name}`"))?;
            }
            arguments.push(argument);
        }
        if !(least..=most).contains(&arguments.len()) {
            let wanted = match (least, most) {
                (1, 1) => "1 argument".to_owned(),
                (_, usize::MAX) => format!("{least} or more arguments"),
                _ if least == most => format!("{least} arguments"),
                _ => format!("{least} or {most} arguments"),
            };
            let message = format!("`{name}` takes {wanted}, not {}", arguments.len());
            return Err(self.error(start, message));
        }
        if arguments.is_empty() && most == 1 {
            arguments.push(Expr::Path(Path { start: Start::Context, steps: Vec::new() }));
        }
        Ok(Expr::Call(function, arguments))
    }

    fn require_nodes(&self, expr: &Expr, token: usize, user: &str) -> Result<()> {
        let found = match expr.result_type() {
            Type::Nodes => return Ok(()),
            Type::Boolean => "a boolean",
            Type::Number => "a number",
            Type::String => "a string",
        };
        Err(self.error(token, format!("{user} needs nodes, but this is {found}")))
    }

    fn check_depth(&self, depth: usize) -> Result<()> {
        if depth <= MAX_DEPTH {
            return Ok(());
        }
        let message = format!("the expression is nested more than {MAX_DEPTH} deep");
        Err(Error::new(ErrorKind::Limit, message).at(self.place(self.next)))
    }

    fn peek(&self, ahead: usize) -> Token<'a> {
        self.tokens.get(self.next + ahead).map_or(Token::End, |token| token.0)
    }

    fn at_slash(&self) -> bool {
        matches!(self.peek(0), Token::Symbol("/" | "//"))
    }

    fn eat(&mut self, symbol: &'static str) -> bool {
        let found = self.peek(0) == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, symbol: &'static str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { Err(self.expected(&format!("`{symbol}`"))) }
    }

    fn offset(&self, token: usize) -> usize {
        self.tokens.get(token).map_or(self.text.len(), |token| token.1)
    }

    fn place(&self, token: usize) -> Place {
        let mut place = Place::in_text(&self.origin.file, self.text, self.offset(token));
        if place.line == 1 {
            place.column += self.origin.column.saturating_sub(1);
        }
        place.line += self.origin.line.saturating_sub(1);
        place
    }

    fn error(&self, token: usize, message: String) -> Error {
        Error::input(message).at(self.place(token))
    }

    fn expected(&self, what: &str) -> Error {
        let written = self.text[self.offset(self.next)..self.offset(self.next + 1)].trim_end();
        let message = match self.peek(0) {
            Token::Stray(quote @ ('"' | '\'')) => format!("the string has no closing {quote}"),
            Token::Stray(c) => format!("expected {what}, found `{c}`"),
            Token::End => format!("expected {what}, but the expression ends"),
            _ => format!("expected {what}, found `{written}`"),
        };
        self.error(self.next, message)
    }
}

fn starts_step(token: Token<'_>) -> bool {
    matches!(token, Token::Name(_) | Token::Symbol("*" | "@" | "." | ".."))
}

fn any_node(axis: Axis) -> Step {
    Step { axis, test: Test::Node, predicates: Vec::new() }
}

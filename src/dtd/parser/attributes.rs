//! Parses attribute-list declarations.

use std::mem::discriminant;

use foldhash::HashSet;

use super::Parser;
use crate::dtd::{AttributeDecl, AttributeDefault, AttributeKind};
use crate::{Error, ErrorKind, Result, xml};

/// Of one element. Each of its tags is held against all of them.
const MAX_ATTRIBUTES: usize = 2_000;

impl Parser<'_> {
    /// `AttlistDecl ::= '<!ATTLIST' S Name (S Name S AttType S DefaultDecl)* S? '>'`
    pub(super) fn parse_attribute_list(&mut self) -> Result<()> {
        let element = self.input.expect_name("an element's name")?;
        while self.input.skip_space()? && !self.input.rest().starts_with('>') {
            let name = self.input.expect_name("an attribute's name or `>`")?;
            self.input.expect_space()?;
            let kind = self.parse_attribute_kind()?;
            self.input.expect_space()?;
            let default = self.parse_attribute_default(&kind)?;
            self.declare_attribute(&element, AttributeDecl { name, kind, default })?;
        }
        Ok(())
    }

    fn declare_attribute(&mut self, element: &str, attribute: AttributeDecl) -> Result<()> {
        let AttributeDecl { name, kind, default } = &attribute;
        if let Some(value) = default.value() {
            if *kind == AttributeKind::Id {
                self.input.problem(format!("the ID `{name}` must be #REQUIRED or #IMPLIED"));
            } else if let Err(reason) = kind.check_syntax(value) {
                self.input.problem(format!("the default \"{value}\" of `{name}` {reason}"));
            }
        }
        let list = self.parsed.attributes.entry(element.to_owned()).or_default();
        if list.iter().any(|earlier| earlier.name == *name) {
            return Ok(()); // The first declaration binds.
        }
        if list.len() >= MAX_ATTRIBUTES {
            let message = format!("<{element}> has more than {MAX_ATTRIBUTES} attributes");
            return Err(Error::new(ErrorKind::Limit, message).at(self.input.place()));
        }
        if matches!(kind, AttributeKind::Id | AttributeKind::Notation(_))
            && let Some(twin) = list.iter().find(|a| discriminant(&a.kind) == discriminant(kind))
        {
            let kind = if *kind == AttributeKind::Id { "ID" } else { "NOTATION" };
            let both = format!("`{}` and `{name}`", twin.name);
            self.input.problem(format!("<{element}> has two {kind} attributes, {both}"));
        }
        if self.external {
            self.parsed.declared_externally.insert(format!("{element} {name}"));
        }
        list.push(attribute);
        Ok(())
    }

    /// `AttType ::= 'CDATA' | TokenizedType | 'NOTATION' S '(' Name ('|' Name)* ')' | Enumeration`
    fn parse_attribute_kind(&mut self) -> Result<AttributeKind> {
        use AttributeKind::*;
        if self.input.rest().starts_with('(') {
            return self.parse_alternatives(xml::nmtoken_len).map(Enumeration);
        }
        let word = self.input.expect_name("an attribute type such as CDATA")?;
        if word == "NOTATION" {
            self.input.expect_space()?;
            let names = self.parse_alternatives(xml::name_len)?;
            self.notation_uses.extend(names.iter().map(|name| (name.clone(), self.input.place())));
            return Ok(Notation(names));
        }
        let kinds = [Cdata, Id, Idref, Idrefs, Entity, Entities, Nmtoken, Nmtokens];
        let keywords = kinds.each_ref().map(AttributeKind::to_string);
        match keywords.iter().position(|keyword| *keyword == word) {
            Some(position) => Ok(kinds[position].clone()),
            None => Err(self
                .input
                .error(format!("`{word}` is not an attribute type"))
                .suggest(&word, keywords.iter().map(String::as_str))),
        }
    }

    /// `Enumeration ::= '(' S? Nmtoken (S? '|' S? Nmtoken)* S? ')'`
    fn parse_alternatives(&mut self, measure: fn(&str) -> usize) -> Result<Vec<String>> {
        self.input.expect("(")?;
        let (mut tokens, mut seen) = (Vec::new(), HashSet::default());
        loop {
            self.input.skip_space()?;
            let token = self.input.expect_token("a name", measure)?;
            match seen.insert(token.clone()) {
                true => tokens.push(token),
                false => self.input.problem(format!("`{token}` is listed twice")),
            }
            self.input.skip_space()?;
            if self.input.eat(")") {
                return Ok(tokens);
            }
            if !self.input.eat("|") {
                return Err(self.input.expected("`|` or `)`"));
            }
        }
    }

    /// `DefaultDecl ::= '#REQUIRED' | '#IMPLIED' | (('#FIXED' S)? AttValue)`
    fn parse_attribute_default(&mut self, kind: &AttributeKind) -> Result<AttributeDefault> {
        if self.input.eat("#REQUIRED") {
            return Ok(AttributeDefault::Required);
        }
        if self.input.eat("#IMPLIED") {
            return Ok(AttributeDefault::Implied);
        }
        let fixed = self.input.eat("#FIXED");
        if fixed {
            self.input.expect_space()?;
        } else if !self.input.at_quote() {
            return Err(self.input.expected("#REQUIRED, #IMPLIED, #FIXED or a value in quotes"));
        }
        let raw = self.input.expect_quoted("the default value")?;
        let mut value = String::new();
        (self.parsed.dtd.entities.expand_attribute(&raw, &mut value, &mut self.input.budget))
            .map_err(|error| error.at(self.input.place()))?;
        if *kind != AttributeKind::Cdata {
            value = xml::collapse_spaces(&value).unwrap_or(value);
        }
        Ok(if fixed { AttributeDefault::Fixed(value) } else { AttributeDefault::Value(value) })
    }
}

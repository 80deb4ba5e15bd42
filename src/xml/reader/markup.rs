//! Reads the markup that starts with `<!` or `<?`.

use super::{Reader, Resolver, Stage, Token};
use crate::xml::{is_blank, is_space, name_len};
use crate::{Error, Result};

impl<R: Resolver> Reader<R> {
    pub(super) fn read_other_markup(&mut self) -> Result<(Token, usize)> {
        let rest = self.window.rest();
        if rest.starts_with("<?") {
            self.read_instruction()
        } else if rest.starts_with("<!--") {
            self.read_comment()
        } else if rest.starts_with("<![CDATA[") && self.depth() > 0 {
            Ok(self.read_cdata("<![CDATA[".len()))
        } else if rest.starts_with("<!DOCTYPE") {
            self.read_doctype()
        } else {
            let other = if self.depth() > 0 { "<![CDATA[" } else { "<!DOCTYPE" };
            Err(Error::input(format!("expected `<!--` or `{other}`")))
        }
    }

    /// `Comment ::= '<!--' ((Char - '-') | ('-' (Char - '-')))* '-->'`
    fn read_comment(&mut self) -> Result<(Token, usize)> {
        let end = self.window.find("<!--".len(), "--")?;
        let end = end.ok_or_else(|| Error::input("the comment has no closing `-->`"))?;
        self.window.ensure(end + "-->".len())?;
        if !self.window.rest()[end..].starts_with("-->") {
            return Err(self.error_ahead(end, Error::input("a comment cannot hold `--`")));
        }
        Ok((Token::Comment, end + "-->".len()))
    }

    /// `PI ::= '<?' PITarget (S Char*)? '?>'`
    fn read_instruction(&mut self) -> Result<(Token, usize)> {
        let end = self.instruction_end()?;
        let body = &self.window.rest()[2..end];
        let (target, data) = body.split_at(name_len(body));
        let at_start = self.stage == Stage::Start || (self.is_sequence && self.depth() == 0);
        if target == "xml" && at_start {
            self.standalone = parse_declaration(data, true)?;
            return Ok((Token::Prolog, end + 2));
        }
        if target.eq_ignore_ascii_case("xml") {
            return Err(Error::input("`<?xml …?>` can only stand at the very start of a file")
                .help("remove what is before it, white space too, and write it in lower case"));
        }
        if target.is_empty() || data.starts_with(|c| !is_space(c)) {
            return Err(Error::input("a processing instruction looks like `<?name data?>`"));
        }
        Ok((Token::Instruction { target_length: target.len() }, end + 2))
    }

    fn instruction_end(&mut self) -> Result<usize> {
        let end = self.window.find(2, "?>")?;
        end.ok_or_else(|| Error::input("the processing instruction has no closing `?>`"))
    }

    /// `TextDecl ::= '<?xml' VersionInfo? EncodingDecl S? '?>'`, which may open an external entity
    pub(super) fn text_declaration_length(&mut self) -> Result<usize> {
        self.window.ensure("<?xml ".len())?;
        if !self.window.rest().strip_prefix("<?xml").is_some_and(|s| s.starts_with(is_space)) {
            return Ok(0);
        }
        let end = self.instruction_end()?;
        parse_declaration(&self.window.rest()["<?xml".len()..end], false).map(|_| end + 2)
    }

    fn read_doctype(&mut self) -> Result<(Token, usize)> {
        if self.stage > Stage::BeforeDoctype {
            return Err(Error::input("a document has one DOCTYPE at most, before its root"));
        }
        // Without an end the resolver gets all the text, and says what is wrong with it.
        let length = self.doctype_length()?.unwrap_or(self.window.rest().len());
        self.declare(Some(length))?;
        Ok((Token::Prolog, length))
    }

    fn doctype_length(&mut self) -> Result<Option<usize>> {
        let (mut from, mut in_subset) = (1, false);
        while let Some(at) = self.window.find_byte(from, |byte| b"\"'<>[]".contains(&byte))? {
            self.window.ensure(at + "<!--".len())?;
            from = at + 1;
            let (opening, closing) = match &self.window.rest().as_bytes()[at..] {
                [b'>', ..] if !in_subset => return Ok(Some(from)),
                [b'"', ..] => ("\"", "\""),
                [b'\'', ..] => ("'", "'"),
                [b'<', b'?', ..] => ("<?", "?>"),
                [b'<', b'!', b'-', b'-', ..] => ("<!--", "-->"),
                other => {
                    in_subset = other[0] == b'[' || (in_subset && other[0] != b']');
                    continue;
                }
            };
            let Some(end) = self.window.find(at + opening.len(), closing)? else { break };
            from = end + closing.len();
        }
        Ok(None)
    }

    /// Asks for the declarations, given the length of the DOCTYPE that is next to be read.
    pub(super) fn declare(&mut self, doctype_length: Option<usize>) -> Result<()> {
        let window = &self.window;
        let doctype = doctype_length.map(|end| (&window.rest()[..end], window.place(window.at)));
        self.declarations = self.resolver.declarations(doctype)?;
        self.declarations.entities.standalone &= self.standalone;
        self.stage = Stage::BeforeRoot;
        Ok(())
    }
}

/// `XMLDecl ::= '<?xml' VersionInfo EncodingDecl? SDDecl? S? '?>'`, without its two ends
///
/// Says whether the document is standalone.
fn parse_declaration(mut rest: &str, of_document: bool) -> Result<bool> {
    let mut take = |name: &str| {
        let after = rest.strip_prefix(is_space)?.trim_start_matches(is_space).strip_prefix(name)?;
        let after = after.trim_start_matches(is_space).strip_prefix('=')?;
        let mut after = after.trim_start_matches(is_space).chars();
        let quote = after.next().filter(|quote| matches!(quote, '"' | '\''))?;
        let value;
        (value, rest) = after.as_str().split_once(quote)?;
        Some(value)
    };
    let (version, encoding, standalone) = (take("version"), take("encoding"), take("standalone"));
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit());
    let is_label = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
    };
    let well_formed = is_blank(rest)
        && version.map_or(!of_document, |text| text.strip_prefix("1.").is_some_and(is_number))
        && encoding.is_none_or(is_label)
        && standalone.is_none_or(|text| of_document && matches!(text, "yes" | "no"));
    if !well_formed {
        return Err(Error::input("the XML declaration is malformed")
            .help(r#"write it as <?xml version="1.0" encoding="UTF-8"?>"#));
    }
    Ok(standalone == Some("yes"))
}

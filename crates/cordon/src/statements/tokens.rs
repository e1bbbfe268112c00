//! Reads a statement's tokens, a phrase at a time.

use cordon_guard::engine::{self as guard, byte_offset, fold, fold_parts};
use cordon_policy::{PUBLIC, TableName};
use datafusion::common::TableReference;
use sqlparser::ast::{Expr, Query, Spanned};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use crate::catalog::RoleCatalog;
use crate::session::known::switch;
use crate::{Error, Limits, Place, Result, SqlState};

/// The first words of statements that SQL has and Cordon does not.
const UNSUPPORTED: &str = "ALTER ANALYZE ATTACH CHECKPOINT CLOSE CLUSTER COMMENT CREATE DECLARE DETACH DO DROP FETCH \
    LISTEN LOAD LOCK MERGE NOTIFY REASSIGN REFRESH REINDEX REPLACE SECURITY TABLE UNLISTEN USE VACUUM";

pub(crate) struct Tokens<'s> {
    sql: &'s str,
    pub(super) parser: Parser<'static>,
}

/// The name of a table, view or index as it was written.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) reference: TableReference,
    pub(super) place: Option<Place>,
}

impl Name {
    /// A name that a program or an argument gave: as SQL has it, or else as it stands.
    pub(crate) fn from_text(text: &str) -> Result<Self> {
        if text.is_empty() || text.contains('\0') {
            return Err(Error::new(SqlState::Syntax, "the table needs a name"));
        }
        let as_sql = Tokens::new(text, &Limits::default())
            .and_then(|mut tokens| Ok((tokens.table()?, tokens.is_exhausted())));
        let reference = as_sql
            .ok()
            .filter(|(_, is_all)| *is_all)
            .map_or_else(|| TableReference::bare(text), |(name, _)| name.reference);
        Ok(Self { reference, place: None })
    }

    /// The table or view that it means, whether or not the role may use that.
    pub(super) fn existing(&self, catalog: &RoleCatalog) -> Result<TableName> {
        catalog.existing(&self.reference).map_err(|error| error.at(self.place))
    }
}

/// A part of a statement that will be stored as its author wrote it.
#[derive(Clone, Debug)]
pub(crate) struct Fragment<T> {
    pub(super) text: String,
    pub(super) tree: T,
}

impl<'s> Tokens<'s> {
    pub(super) fn new(sql: &'s str, limits: &Limits) -> Result<Self> {
        Ok(Self { sql, parser: guard::parser(sql, limits)? })
    }

    /// Whether the words of `phrase` come next, unquoted and in any letter case.
    pub(super) fn sees(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(ahead, wanted)| match self.peek(ahead) {
            Token::Word(word) => word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted),
            _ => false,
        })
    }

    pub(super) fn peek(&self, ahead: usize) -> &Token {
        &self.parser.peek_nth_token_ref(ahead).token
    }

    pub(crate) fn eat(&mut self, phrase: &str) -> bool {
        let is_next = self.sees(phrase);
        phrase.split(' ').filter(|_| is_next).for_each(|_| self.parser.advance_token());
        is_next
    }

    pub(crate) fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub(super) fn expect(&mut self, phrase: &'static str) -> Result<()> {
        self.expect_any(&[phrase]).map(drop)
    }

    pub(crate) fn expect_any(&mut self, phrases: &[&'static str]) -> Result<&'static str> {
        self.eat_any(phrases).map_or_else(|| self.expected(&phrases.join(" or ")), Ok)
    }

    pub(super) fn expected<T>(&self, what: &str) -> Result<T> {
        Ok(self.parser.expected_ref(what, self.parser.peek_token_ref())?)
    }

    pub(super) fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    pub(super) fn expect_token(&mut self, token: &Token) -> Result<()> {
        Ok(self.parser.expect_token(token).map(drop)?)
    }

    pub(crate) fn eat_comma(&mut self) -> bool {
        self.eat_token(&Token::Comma)
    }

    /// Whether `CASCADE` comes next. `RESTRICT`, which is the default, is passed over too.
    pub(super) fn cascade(&mut self) -> bool {
        self.eat_any(&["CASCADE", "RESTRICT"]) == Some("CASCADE")
    }

    /// Refuses the first of `phrases` that comes next, as SQL that Cordon does not run.
    pub(super) fn refuse(&self, phrases: &[&str], hint: &str) -> Result<()> {
        let found = phrases.iter().find(|phrase| self.sees(phrase));
        found.map_or(Ok(()), |phrase| {
            Err(Error::new(SqlState::Unsupported, format!("{phrase} is not supported"))
                .with_hint(hint)
                .at(self.place()))
        })
    }

    /// Where the next token is.
    pub(super) fn place(&self) -> Option<Place> {
        guard::place(self.parser.peek_token_ref().span)
    }

    /// One name, folded to lower case unless it is quoted.
    pub(crate) fn name(&mut self) -> Result<String> {
        if !matches!(self.peek(0), Token::Word(word) if !word.value.is_empty()) {
            return self.expected("a name");
        }
        Ok(fold(&self.parser.parse_identifier()?))
    }

    /// A role's name, or `PUBLIC`.
    pub(super) fn grantee(&mut self) -> Result<String> {
        self.refuse(&["CURRENT_USER", "CURRENT_ROLE", "SESSION_USER"], "name the role")?;
        if self.eat("PUBLIC") { Ok(PUBLIC.into()) } else { self.name() }
    }

    pub(super) fn table(&mut self) -> Result<Name> {
        if !matches!(self.peek(0), Token::Word(_)) {
            return self.expected("a name");
        }
        let name = self.parser.parse_object_name(false)?;
        let place = guard::place(name.span());
        let reference = match fold_parts(&name)?.as_slice() {
            parts if parts.iter().any(String::is_empty) => None,
            [table] => Some(TableReference::bare(&**table)),
            [schema, table] => Some(TableReference::partial(&**schema, &**table)),
            [catalog, schema, table] => Some(TableReference::full(&**catalog, &**schema, &**table)),
            _ => None,
        };
        let malformed =
            || Error::new(SqlState::Syntax, "a name has one to three parts, none of them empty").at(place);
        Ok(Name { reference: reference.ok_or_else(malformed)?, place })
    }

    /// A string literal.
    pub(super) fn text(&mut self) -> Result<String> {
        let text = match self.peek(0) {
            Token::SingleQuotedString(text)
            | Token::EscapedStringLiteral(text)
            | Token::UnicodeStringLiteral(text) => text.clone(),
            Token::DollarQuotedString(text) => text.value.clone(),
            _ => return self.expected("text in single quotes"),
        };
        self.parser.advance_token();
        Ok(text)
    }

    /// The value of an option or a setting: a word, a number or a string.
    pub(super) fn value(&mut self) -> Result<String> {
        match self.peek(0).clone() {
            Token::Word(_) => self.name(),
            Token::Number(digits, _) => {
                self.parser.advance_token();
                Ok(digits)
            }
            Token::Minus if matches!(self.peek(1), Token::Number(..)) => {
                self.parser.advance_token();
                Ok(format!("-{}", self.value()?))
            }
            _ => self.text(),
        }
    }

    /// `(name = value, ...)`, where `=` may be left out, and the value too if it is `true`.
    pub(super) fn options(&mut self) -> Result<Vec<(String, String)>> {
        self.list_in_brackets(|tokens| {
            let name = tokens.value()?.to_lowercase();
            let has_value =
                tokens.eat_token(&Token::Eq) || !matches!(tokens.peek(0), Token::Comma | Token::RParen);
            Ok((name, if has_value { tokens.value()? } else { "true".into() }))
        })
    }

    /// One or more items, with commas between.
    pub(super) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_comma() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(super) fn in_brackets<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(&Token::LParen)?;
        let inside = inside(self)?;
        self.expect_token(&Token::RParen).map(|()| inside)
    }

    pub(super) fn list_in_brackets<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.in_brackets(|tokens| tokens.list(item))
    }

    /// Names in brackets, or none if no bracket opens here or a query follows it.
    pub(super) fn column_names(&mut self) -> Result<Vec<String>> {
        let is_list = *self.peek(0) == Token::LParen && matches!(self.peek(2), Token::Comma | Token::RParen);
        let is_list = is_list && matches!(self.peek(1), Token::Word(_));
        if is_list { self.list_in_brackets(Self::name) } else { Ok(Vec::new()) }
    }

    /// What `clause` reads, if `phrase` comes next.
    pub(super) fn after<T>(
        &mut self,
        phrase: &str,
        clause: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(phrase).then(|| clause(self)).transpose()
    }

    pub(super) fn expression(&mut self) -> Result<Expr> {
        Ok(self.parser.parse_expr()?)
    }

    /// The arguments of a call, which may be none and may then lack their brackets.
    pub(super) fn arguments(&mut self, argument: impl FnMut(&mut Self) -> Result<Expr>) -> Result<Vec<Expr>> {
        if *self.peek(0) != Token::LParen || self.parser.consume_tokens(&[Token::LParen, Token::RParen]) {
            return Ok(Vec::new());
        }
        self.list_in_brackets(argument)
    }

    pub(super) fn query(&mut self) -> Result<Query> {
        Ok(*self.parser.parse_query()?)
    }

    /// `(expression)`, as in `USING` and `CHECK`.
    pub(super) fn condition(&mut self) -> Result<Fragment<Expr>> {
        self.in_brackets(|tokens| tokens.fragment(Self::expression))
    }

    /// What `read` reads, with its text.
    pub(super) fn fragment<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Fragment<T>> {
        let start = byte_offset(self.sql, self.parser.peek_token_ref().span.start);
        let tree = read(self)?;
        let end = byte_offset(self.sql, self.parser.get_current_token().span.end);
        let text = self
            .sql
            .get(start..end)
            .ok_or_else(|| ParserError::ParserError("an incomplete clause".into()))?;
        Ok(Fragment { text: text.into(), tree })
    }

    pub(super) fn is_at_end(&self) -> bool {
        matches!(self.peek(0), Token::EOF | Token::SemiColon)
    }

    pub(super) fn is_exhausted(&self) -> bool {
        *self.peek(0) == Token::EOF
    }

    pub(super) fn finish(&self) -> Result<()> {
        if self.is_at_end() { Ok(()) } else { self.expected("the end of the statement") }
    }

    pub(super) fn unknown_statement(&self) -> Error {
        let first = self.peek(0).to_string().to_uppercase();
        let error = if UNSUPPORTED.split_whitespace().any(|word| self.sees(word)) {
            let names_a_kind =
                ["ALTER", "CREATE", "DROP"].contains(&&*first) && matches!(self.peek(1), Token::Word(_));
            let kind = if names_a_kind { format!(" {}", self.peek(1)).to_uppercase() } else { String::new() };
            Error::new(SqlState::Unsupported, format!("{first}{kind} is not supported"))
                .with_hint("docs/statements.md lists the statements")
        } else if *self.peek(0) == Token::Backslash {
            Error::new(SqlState::Syntax, "syntax error: no statement starts with a backslash")
                .with_hint("psql's commands work in psql, through cordon serve; in cordon sql, try .help")
        } else {
            Error::new(SqlState::Syntax, format!("syntax error: no statement starts with {}", self.peek(0)))
        };
        error.at(self.place())
    }
}

/// An option's value as PostgreSQL reads a boolean.
pub(super) fn boolean(option: &str, value: &str) -> Result<bool> {
    let word = switch(&value.to_lowercase()).map(|word| word == "on");
    word.ok_or_else(|| Error::new(SqlState::BadArgument, format!("{option} must be true or false")))
}

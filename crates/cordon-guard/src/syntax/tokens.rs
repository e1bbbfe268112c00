//! The limits that must hold before a syntax tree exists, since even dropping one recurses.

use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::dialect::Sql;
use super::{PG_CATALOG, place};
use crate::{Error, Limits, Result, SqlState};

/// A join or a set operation deepens the plan, which costs far more than deepening an expression.
const RELATIONAL_OPERATOR: usize = 10;
/// A chain of these cannot be made shallow as one of `OR` is, and takes time by the square of its length.
const ARITHMETIC_OPERATOR: usize = 4;
const TYPE_DEPTH: usize = 16;

/// A parser over `sql`, if that is one statement within the limits.
pub fn parser(sql: &str, limits: &Limits) -> Result<Parser<'static>> {
    if sql.len() > limits.statement_bytes {
        let message = format!("the statement is longer than {} bytes", limits.statement_bytes);
        return Err(Error::new(SqlState::TooLarge, message)
            .with_hint("split it, load the data with cordon import, or raise --max-statement-size"));
    }
    let mut tokens = Tokenizer::new(&Sql, sql).tokenize_with_location().map_err(ParserError::from)?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    if sql.contains('\0') {
        return Err(Error::new(SqlState::Syntax, "SQL text cannot hold a NUL character")
            .with_hint("pass such text as a parameter, or build it with chr(0)"));
    }
    check_single(&tokens)?;
    check_depth(&tokens, limits)?;
    check_types(&tokens)?;
    check_numbers(&tokens)?;
    let tokens = with_plain_type_names(tokens);
    // The parser counts a subquery as several levels, and also nests without brackets.
    let recursion_limit = limits.nesting_depth.saturating_mul(4);
    Ok(Parser::new(Sql::for_tokens(tokens.len()))
        .with_recursion_limit(recursion_limit)
        .with_tokens_with_locations(tokens))
}

pub(super) fn is_pg_catalog(token: &Token) -> bool {
    matches!(token, Token::Word(word) if word.value.eq_ignore_ascii_case(PG_CATALOG))
}

/// The parser knows `text` in a cast, but not `pg_catalog.text` or `pg_catalog."text"`.
fn with_plain_type_names(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let starts_type = |token: &Token| match token {
        Token::Word(word) => word.keyword == Keyword::AS,
        other => *other == Token::DoubleColon,
    };
    let mut kept: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut is_type = false;
    for token in tokens {
        match kept.as_slice() {
            [.., before, schema]
                if token.token == Token::Period
                    && starts_type(&before.token)
                    && is_pg_catalog(&schema.token) =>
            {
                kept.pop();
                is_type = true;
            }
            _ => kept.push(match (std::mem::take(&mut is_type), &token.token) {
                (true, Token::Word(word)) => {
                    TokenWithSpan::new(Token::make_word(&word.value, None), token.span)
                }
                _ => token,
            }),
        }
    }
    kept
}

/// Some of sqlparser's clauses would read past a semicolon.
fn check_single(tokens: &[TokenWithSpan]) -> Result<()> {
    let mut after_the_end = tokens.iter().skip_while(|next| next.token != Token::SemiColon);
    after_the_end.find(|next| next.token != Token::SemiColon).map_or(Ok(()), |second| {
        Err(Error::new(SqlState::Syntax, "only one statement can run at a time")
            .with_hint("run them in turn; a session has execute_script for that")
            .at(place(second.span)))
    })
}

/// `1_000` would be 1, under the name `_000`.
fn check_numbers(tokens: &[TokenWithSpan]) -> Result<()> {
    for (number, next) in
        tokens.iter().zip(tokens.iter().skip(1)).filter(|(one, next)| one.span.end == next.span.start)
    {
        if matches!((&number.token, &next.token), (Token::Number(..), Token::Word(word)) if word.value.starts_with('_'))
        {
            return Err(
                Error::new(SqlState::Syntax, "a number cannot have an underscore").at(place(next.span))
            );
        }
    }
    Ok(())
}

/// `INT[][]` and `ARRAY<ARRAY<INT>>` nest without the parser's count, and Arrow recurses heavily on them.
fn check_types(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut dimensions, mut angles) = (0, 0_usize);
    for (token, next) in tokens.iter().zip(tokens.iter().skip(1)) {
        match (&token.token, &next.token) {
            (Token::RBracket, Token::LBracket) => dimensions += 1,
            (Token::RBracket, _) => dimensions = 0,
            (Token::Word(word), Token::Lt) if matches!(word.keyword, Keyword::ARRAY | Keyword::STRUCT) => {
                angles += 1
            }
            (Token::Gt, _) => angles = angles.saturating_sub(1),
            (Token::ShiftRight, _) => angles = angles.saturating_sub(2),
            _ => {}
        }
        if dimensions + angles > TYPE_DEPTH {
            return Err(Error::new(
                SqlState::TooComplex,
                format!("a type is nested more than {TYPE_DEPTH} deep"),
            )
            .at(place(token.span)));
        }
    }
    Ok(())
}

/// The operators met so far within one pair of brackets.
#[derive(Default)]
struct Level {
    /// In the list item that is being read.
    in_item: usize,
    /// The longest chain inside any bracket of that item.
    inside_item: usize,
    /// The longest chain of any finished item.
    longest_item: usize,
    /// Joins and set operations, which commas do not end.
    relational: usize,
}

impl Level {
    fn chain(&self) -> usize {
        self.relational + self.longest_item.max(self.in_item + self.inside_item)
    }

    fn end_item(&mut self) {
        self.longest_item = self.longest_item.max(self.in_item + self.inside_item);
        (self.in_item, self.inside_item) = (0, 0);
    }
}

/// Bounds the depth of the tree from above: any token but a value or a plain name may add a level.
fn check_depth(tokens: &[TokenWithSpan], limits: &Limits) -> Result<()> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    for token in tokens {
        match &token.token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                level.in_item += usize::from(token.token == Token::LBracket);
                outer.push(std::mem::take(&mut level));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                let inner = std::mem::replace(&mut level, outer.pop().unwrap_or_default());
                level.inside_item = level.inside_item.max(inner.chain());
            }
            Token::Comma => level.end_item(),
            Token::Word(word) => match word.keyword {
                Keyword::WHEN | Keyword::SELECT => level.end_item(),
                Keyword::JOIN | Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS => {
                    level.relational += RELATIONAL_OPERATOR;
                }
                Keyword::NoKeyword | Keyword::ID | Keyword::NAME | Keyword::VALUE | Keyword::NULL => {}
                _ => level.in_item += 1,
            },
            Token::Plus
            | Token::Minus
            | Token::Mul
            | Token::Div
            | Token::Mod
            | Token::StringConcat
            | Token::DoubleColon => level.in_item += ARITHMETIC_OPERATOR,
            Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_) | Token::Period => {}
            _ => level.in_item += 1,
        }
        let refusal = if outer.len() > limits.nesting_depth {
            Error::from(ParserError::RecursionLimitExceeded)
        } else if level.chain() > limits.operator_chain {
            Error::new(SqlState::TooComplex, "the statement chains too many operators")
                .with_hint("use IN with a list or join a table of the values, or raise --max-operator-chain")
        } else {
            continue;
        };
        return Err(refusal.at(place(token.span)));
    }
    Ok(())
}

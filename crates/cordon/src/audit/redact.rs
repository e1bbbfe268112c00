//! A statement's text without its literals or comments, either of which may hold a secret.

use cordon_guard::engine::parser;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::statements::Statement;
use crate::{Limits, holds_secret};

const HOLE: &str = "?";

/// `sql` with `?` for each literal. In text that is no statement, any word may be a part of one.
pub(crate) fn redacted(sql: &str, limits: &Limits) -> String {
    let Ok(tokens) = parser(sql, limits).map(|parser| parser.into_tokens()) else { return HOLE.into() };
    let is_statement = Statement::parse(sql, limits).is_ok();
    let names_end = match &tokens[..] {
        [first, ..] if matches!(&first.token, Token::Word(word) if word.keyword == Keyword::PRAGMA) => {
            usize::from(is_statement) * 2
        }
        _ if is_statement => value_of_set(&tokens).unwrap_or(tokens.len()),
        _ => 0,
    };
    let keywords_end = if !is_statement && holds_secret(sql) { 2 } else { tokens.len() };

    let (mut text, mut previous) = (String::new(), None::<&TokenWithSpan>);
    for (index, next) in tokens.iter().enumerate().filter(|(_, next)| next.token != Token::SemiColon) {
        if previous.is_some_and(|previous| previous.span.end != next.span.start) {
            text.push(' ');
        }
        let shown = next.token.to_string();
        let is_kept = match &next.token {
            _ if index >= keywords_end => false,
            Token::Word(word) if matches!(word.keyword, Keyword::TRUE | Keyword::FALSE) => false,
            Token::Word(word) => index < names_end || (!is_statement && word.keyword != Keyword::NoKeyword),
            Token::Placeholder(_) => is_statement,
            _ => !shown.contains(|c: char| c.is_alphanumeric() || "'\"$".contains(c)),
        };
        text += if is_kept { &shown } else { HOLE };
        if index >= keywords_end {
            break;
        }
        previous = Some(next);
    }
    text
}

/// Where the value starts in `SET name = value`, which takes it without quotes too.
fn value_of_set(tokens: &[TokenWithSpan]) -> Option<usize> {
    let is =
        |token: &TokenWithSpan, keyword| matches!(&token.token, Token::Word(word) if word.keyword == keyword);
    let operator = tokens.iter().position(|token| token.token == Token::Eq || is(token, Keyword::TO))?;
    is(tokens.first()?, Keyword::SET).then_some(operator + 1)
}

//! A constraint's text as tokens.

use std::cmp::Ordering;
use std::iter::{Peekable, Zip};
use std::ops::RangeFrom;
use std::str::Chars;

use super::error::Mistake;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// A keyword, or an attribute with its dots.
    Word(String),
    Text(String),
    Number(f64),
    Compare(Comparison),
    And,
    Or,
    Not,
    Open,
    Close,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Comparison {
    pub(super) fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::AtMost => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::AtLeast => ordering.is_ge(),
        }
    }

    pub(super) fn needs_order(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }
}

type Characters<'a> = Peekable<Zip<RangeFrom<usize>, Chars<'a>>>;

/// Each token, after the number of the character at which it starts.
pub(super) fn tokens(text: &str) -> Result<Vec<(usize, Token)>, Mistake> {
    let mut rest: Characters<'_> = (1..).zip(text.chars()).peekable();
    let mut tokens = Vec::new();
    while let Some((at, first)) = rest.next() {
        let mut then = |wanted| rest.next_if(|(_, next)| *next == wanted).is_some();
        let token = match first {
            _ if first.is_whitespace() => continue,
            '(' => Token::Open,
            ')' => Token::Close,
            ',' => Token::Comma,
            '&' if then('&') => Token::And,
            '|' if then('|') => Token::Or,
            '=' if then('=') => Token::Compare(Comparison::Equal),
            '!' if then('=') => Token::Compare(Comparison::NotEqual),
            '<' if then('=') => Token::Compare(Comparison::AtMost),
            '>' if then('=') => Token::Compare(Comparison::AtLeast),
            '!' => Token::Not,
            '<' => Token::Compare(Comparison::Less),
            '>' => Token::Compare(Comparison::Greater),
            '&' | '|' | '=' => return Err(Mistake::at(at, format!("write {first}{first}, not {first}"))),
            '"' | '\'' => Token::Text(string(at, first, &mut rest)?),
            '0'..='9' | '-' | '.' => {
                let digits = run(first, &mut rest, |c| c.is_ascii_alphanumeric() || ".+-".contains(c));
                let number = digits.parse().ok().filter(|number: &f64| number.is_finite());
                let not_a_number =
                    || Mistake::at(at, format!("{digits} is not a number; put text in quotes"));
                Token::Number(number.ok_or_else(not_a_number)?)
            }
            _ if first.is_ascii_alphabetic() => {
                Token::Word(run(first, &mut rest, |c| c.is_ascii_alphanumeric() || "._".contains(c)))
            }
            _ => return Err(Mistake::at(at, format!("{first:?} has no meaning outside quotes"))),
        };
        tokens.push((at, token));
    }
    Ok(tokens)
}

fn run(first: char, rest: &mut Characters<'_>, belongs: impl Fn(char) -> bool) -> String {
    let others = std::iter::from_fn(|| rest.next_if(|(_, next)| belongs(*next)).map(|(_, next)| next));
    std::iter::once(first).chain(others).collect()
}

fn string(start: usize, quote: char, rest: &mut Characters<'_>) -> Result<String, Mistake> {
    let mut text = String::new();
    loop {
        match rest.next() {
            None => return Err(Mistake::at(start, format!("this string needs a closing {quote}"))),
            Some((_, next)) if next == quote => return Ok(text),
            Some((at, '\\')) => match rest.next() {
                Some((_, escaped @ ('\\' | '"' | '\''))) => text.push(escaped),
                _ => return Err(Mistake::at(at, "only a quote or a backslash may follow a backslash")),
            },
            Some((_, next)) => text.push(next),
        }
    }
}

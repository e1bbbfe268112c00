//! The constraint language's grammar.
//!
//! ```text
//! any    = all { "||" all }
//! all    = factor { "&&" factor }
//! factor = "!" factor | "(" any ")" | operand [ comparison operand | "in" "(" operand { "," operand } ")" ]
//! ```

use std::iter::Peekable;
use std::vec;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, Utc};

use super::error::Mistake;
use super::token::{Comparison, Token, tokens};

const MAX_CHARACTERS: usize = 65_536;
/// Chains of `&&` and `||` are flat, so this bounds every recursion over a condition.
const MAX_DEPTH: usize = 32;

#[derive(Debug)]
pub(super) enum Condition {
    Any(Vec<Condition>),
    All(Vec<Condition>),
    Not(Box<Condition>),
    Compare(Operand, Comparison, Operand),
    In(Operand, Vec<Operand>),
}

#[derive(Debug)]
pub(super) struct Operand {
    pub(super) character: usize,
    pub(super) term: Term,
}

#[derive(Debug)]
pub(super) enum Term {
    Text(String),
    Number(f64),
    Boolean(bool),
    Operation,
    Initiator,
    Time,
    Parameter(String),
    Tee(Measurement),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Measurement {
    Platform,
    Enclave,
    Signer,
    Plat,
    Boot,
    Application,
}

pub(super) fn parse(text: &str) -> Result<Condition, Mistake> {
    let length = text.chars().count();
    if length > MAX_CHARACTERS {
        return Err(Mistake::at(MAX_CHARACTERS, "the constraint is too long; divide it into several"));
    }
    let mut parser = Parser { tokens: tokens(text)?.into_iter().peekable(), end: length + 1 };
    let condition = parser.any(0)?;
    match parser.tokens.next() {
        None => Ok(condition),
        Some((at, _)) => Err(Mistake::at(at, "expected &&, || or the end of the constraint")),
    }
}

/// A date, or a date and a time, in UTC unless it has a zone.
pub(super) fn parse_time(text: &str) -> Option<DateTime<Utc>> {
    let text = text.trim().trim_end_matches(" UTC").replacen('T', " ", 1);
    let with_time = ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"].into_iter().find_map(|format| {
        let zoned = DateTime::parse_from_str(&text, &format!("{format} %#z")).map(|time| time.to_utc());
        zoned.or_else(|_| NaiveDateTime::parse_from_str(&text, format).map(|time| time.and_utc())).ok()
    });
    let midnight = |date: NaiveDate| date.and_time(NaiveTime::MIN).and_utc();
    with_time.or_else(|| NaiveDate::parse_from_str(&text, "%Y-%m-%d").ok().map(midnight))
}

struct Parser {
    tokens: Peekable<vec::IntoIter<(usize, Token)>>,
    end: usize,
}

impl Parser {
    fn any(&mut self, depth: usize) -> Result<Condition, Mistake> {
        let parts = self.separated(&Token::Or, |parser| parser.all(depth))?;
        Ok(<[_; 1]>::try_from(parts).map_or_else(Condition::Any, |[only]| only))
    }

    fn all(&mut self, depth: usize) -> Result<Condition, Mistake> {
        self.separated(&Token::And, |parser| parser.factor(depth)).map(Condition::All)
    }

    fn factor(&mut self, depth: usize) -> Result<Condition, Mistake> {
        if depth > MAX_DEPTH {
            return Err(self.mistake(format!("nested more than {MAX_DEPTH} deep; simplify the constraint")));
        }
        if self.take(&Token::Not) {
            return Ok(Condition::Not(Box::new(self.factor(depth + 1)?)));
        }
        if self.take(&Token::Open) {
            let inner = self.any(depth + 1)?;
            return self.expect(&Token::Close, "a closing parenthesis").map(|()| inner);
        }
        let left = self.operand()?;
        if self.take(&Token::Word("in".into())) {
            self.expect(&Token::Open, "a list in parentheses")?;
            let list = self.separated(&Token::Comma, Self::operand)?;
            self.expect(&Token::Close, "a comma or a closing parenthesis")?;
            return Ok(Condition::In(left, list));
        }
        if let Some(&(_, Token::Compare(comparison))) = self.tokens.peek() {
            self.tokens.next();
            return Ok(Condition::Compare(left, comparison, self.operand()?));
        }
        if matches!(left.term, Term::Boolean(_) | Term::Parameter(_)) {
            let truth = Operand { character: left.character, term: Term::Boolean(true) };
            return Ok(Condition::Compare(left, Comparison::Equal, truth));
        }
        Err(self.mistake("expected ==, !=, <, <=, >, >= or in"))
    }

    fn operand(&mut self) -> Result<Operand, Mistake> {
        let character = self.position();
        let term = match self.tokens.next().map(|(_, token)| token) {
            Some(Token::Text(text)) => Term::Text(text),
            Some(Token::Number(number)) => Term::Number(number),
            Some(Token::Word(word)) => named(&word).ok_or_else(|| {
                Mistake::at(
                    character,
                    format!("unknown attribute {word}; put text in quotes, or use {ATTRIBUTES}"),
                )
            })?,
            _ => return Err(Mistake::at(character, "expected an attribute, a string or a number")),
        };
        Ok(Operand { character, term })
    }

    fn separated<T>(
        &mut self,
        separator: &Token,
        part: impl Fn(&mut Self) -> Result<T, Mistake>,
    ) -> Result<Vec<T>, Mistake> {
        let mut parts = vec![part(self)?];
        while self.take(separator) {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    fn take(&mut self, wanted: &Token) -> bool {
        self.tokens.next_if(|(_, token)| token == wanted).is_some()
    }

    fn expect(&mut self, wanted: &Token, description: &str) -> Result<(), Mistake> {
        if self.take(wanted) { Ok(()) } else { Err(self.mistake(format!("expected {description}"))) }
    }

    fn position(&mut self) -> usize {
        self.tokens.peek().map_or(self.end, |(at, _)| *at)
    }

    fn mistake(&mut self, problem: impl Into<String>) -> Mistake {
        Mistake::at(self.position(), problem)
    }
}

const ATTRIBUTES: &str = "r.op, r.op.params.NAME, r.initiator_party_id, r.execution_time, \
    r.env.tee.platform, r.env.tee.sgx.mr_enclave|mr_signer or r.env.tee.tdx.mr_plat|mr_boot|mr_ta";

fn named(word: &str) -> Option<Term> {
    Some(match word {
        "true" => Term::Boolean(true),
        "false" => Term::Boolean(false),
        "r.op" | "r.op_name" => Term::Operation,
        "r.initiator_party_id" => Term::Initiator,
        "r.execution_time" | "r.env.request_time" => Term::Time,
        "r.env.tee.platform" => Term::Tee(Measurement::Platform),
        // TrustedFlow's published examples have the second spelling.
        "r.env.tee.sgx.mr_enclave" | "r.env.tee.sgx.mr_encalve" => Term::Tee(Measurement::Enclave),
        "r.env.tee.sgx.mr_signer" => Term::Tee(Measurement::Signer),
        "r.env.tee.tdx.mr_plat" => Term::Tee(Measurement::Plat),
        "r.env.tee.tdx.mr_boot" => Term::Tee(Measurement::Boot),
        "r.env.tee.tdx.mr_ta" => Term::Tee(Measurement::Application),
        _ => Term::Parameter(word.strip_prefix("r.op.params.")?.to_owned()),
    })
}

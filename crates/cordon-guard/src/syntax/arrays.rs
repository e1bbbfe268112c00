//! PostgreSQL's array literals, such as `'{1,2}'`, which DataFusion would take for one string.

use std::iter::Peekable;
use std::str::Chars;

use sqlparser::ast::{Array, BinaryOperator, DataType, Expr, Value};

use super::build::{literal_text, take, text};
use crate::{Error, Result, SqlState};

/// As in PostgreSQL.
const MAX_DIMENSIONS: usize = 6;

/// Rewrites `expr` itself, and not its parts.
pub(super) fn translate(expr: &mut Expr) -> Result<()> {
    match expr {
        Expr::Cast { expr: value, data_type: DataType::Array(_), .. } => {
            if let Some(elem) = elements(value)? {
                **value = Expr::Array(Array { elem, named: true });
            }
        }
        // In a list, each element takes the type of what it is compared with.
        Expr::AnyOp { left, compare_op: op @ BinaryOperator::Eq, right, .. }
        | Expr::AllOp { left, compare_op: op @ BinaryOperator::NotEq, right } => {
            let negated = *op == BinaryOperator::NotEq;
            match elements(right)? {
                Some(list) if list.is_empty() => *expr = Expr::value(Value::Boolean(negated)),
                Some(list) => *expr = Expr::InList { expr: take(left).into(), list, negated },
                None => {}
            }
        }
        _ => {}
    }
    Ok(())
}

/// The elements of `array`, if it is a string literal.
fn elements(array: &Expr) -> Result<Option<Vec<Expr>>> {
    let Some(literal) = literal_text(array) else { return Ok(None) };
    let mut reader = Reader(literal.chars().peekable());
    match reader.array(MAX_DIMENSIONS) {
        Some(elements) if reader.peek().is_none() => Ok(Some(elements)),
        _ => Err(Error::new(SqlState::BadCast, "an array literal is malformed")
            .with_hint(r#"write it as '{1,2}' or '{"a b",c}', or as ARRAY[1, 2]"#)),
    }
}

struct Reader<'a>(Peekable<Chars<'a>>);

impl Reader<'_> {
    fn array(&mut self, dimensions: usize) -> Option<Vec<Expr>> {
        self.eat('{').then_some(())?;
        let mut elements = Vec::new();
        while !self.eat('}') {
            (elements.is_empty() || self.eat(',')).then_some(())?;
            elements.push(match self.peek()? {
                '{' => Expr::Array(Array { elem: self.array(dimensions.checked_sub(1)?)?, named: true }),
                '"' => self.quoted()?,
                _ => self.bare()?,
            });
        }
        Some(elements)
    }

    fn quoted(&mut self) -> Option<Expr> {
        self.0.next();
        let element = self.until(&['"'])?;
        self.eat('"').then(|| text(element))
    }

    fn bare(&mut self) -> Option<Expr> {
        match self.until(&['"', ',', '{', '}'])?.trim_end() {
            "" => None,
            null if null.eq_ignore_ascii_case("null") => Some(Expr::value(Value::Null)),
            element => Some(text(element)),
        }
    }

    fn until(&mut self, ends: &[char]) -> Option<String> {
        let mut element = String::new();
        while let Some(c) = self.0.next_if(|c| !ends.contains(c)) {
            element.push(if c == '\\' { self.0.next()? } else { c });
        }
        Some(element)
    }

    /// Skips white space, and looks at what follows.
    fn peek(&mut self) -> Option<char> {
        while self.0.next_if(char::is_ascii_whitespace).is_some() {}
        self.0.peek().copied()
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.peek() == Some(wanted) && self.0.next().is_some()
    }
}

//! One parameter of an operation: its type, its range and its default.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Bound, RangeBounds};

use serde_json::Value;

use crate::{Error, Result};

/// A parameter of an operation.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    /// As in `name => value`.
    pub name: &'static str,
    /// What it takes.
    pub kind: Kind,
    /// What leaving it out means.
    pub omitted: Omitted,
}

/// The values that a parameter takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The name of a table to read.
    Input,
    /// The name of a model or a rule to read.
    Model,
    /// The name of a table, model or rule to make.
    Output,
    /// The name of a column.
    Column,
    /// Names of different columns. One string stands for a list of one.
    Columns,
    /// A value of a column, kept as text.
    Value,
    /// One of these words.
    Choice(&'static [&'static str]),
    /// True or false.
    Boolean,
    /// A whole number between these, inclusive.
    Integer(u64, u64),
    /// A number within these bounds.
    Number(Bound<f64>, Bound<f64>),
}

/// What leaving a parameter out means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Omitted {
    /// An error.
    Required,
    /// This value, as JSON.
    Default(&'static str),
    /// A value that depends on the input's columns.
    FromInput,
}

impl Parameter {
    /// The value in its one canonical form, so that a policy judges what the operation uses.
    pub(crate) fn check(&self, value: Value) -> Result<Value> {
        let is_name = |value: &Value| value.as_str().is_some_and(|name| !name.is_empty());
        let checked = match (self.kind, value) {
            (Kind::Input | Kind::Model | Kind::Output | Kind::Column, name) => Some(name).filter(is_name),
            (Kind::Columns, name @ Value::String(_)) => is_name(&name).then(|| Value::Array(vec![name])),
            (Kind::Columns, Value::Array(names)) => {
                let different: BTreeSet<_> = names.iter().filter_map(Value::as_str).collect();
                (different.len() == names.len()).then_some(Value::Array(names))
            }
            (Kind::Value, text @ Value::String(_)) => Some(text),
            (Kind::Value, other @ (Value::Number(_) | Value::Bool(_))) => Some(other.to_string().into()),
            (Kind::Choice(choices), Value::String(word)) => {
                choices.contains(&word.as_str()).then(|| word.into())
            }
            (Kind::Boolean, truth @ Value::Bool(_)) => Some(truth),
            (Kind::Integer(low, high), number) => {
                number.as_u64().filter(|number| (low..=high).contains(number)).map(Value::from)
            }
            (Kind::Number(low, high), number) => {
                number.as_f64().filter(|number| (low, high).contains(number)).map(Value::from)
            }
            (Kind::Columns | Kind::Value | Kind::Choice(_) | Kind::Boolean, _) => None,
        };
        checked.ok_or_else(|| Error::argument(self.name, format!("it must be {}", self.kind)))
    }
}

/// As in error messages and in the manual.
impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Input => f.write_str("the name of a table"),
            Self::Model => f.write_str("the name of a model or rule"),
            Self::Output => f.write_str("a new name"),
            Self::Column => f.write_str("the name of a column"),
            Self::Columns => f.write_str("an array of different column names"),
            Self::Value => f.write_str("a string, a number or a boolean"),
            Self::Choice(choices) => write!(f, "'{}'", choices.join("' or '")),
            Self::Boolean => f.write_str("true or false"),
            Self::Integer(low, u64::MAX) => write!(f, "a whole number, {low} or more"),
            Self::Integer(low, high) => write!(f, "a whole number from {low} to {high}"),
            Self::Number(low, high) => {
                let limit = |bound: &Bound<f64>, included, excluded| match bound {
                    Bound::Included(limit) => Some(format!("{included} {limit}")),
                    Bound::Excluded(limit) => Some(format!("{excluded} {limit}")),
                    Bound::Unbounded => None,
                };
                let limits = [limit(low, "at least", "above"), limit(high, "at most", "below")];
                write!(f, "a number, {}", limits.into_iter().flatten().collect::<Vec<_>>().join(" and "))
            }
        }
    }
}

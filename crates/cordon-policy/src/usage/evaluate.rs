//! The truth of a constraint for one use, in SQL's three-valued logic: `None` is unknown.

use std::cmp::Ordering;

use chrono::{DateTime, Utc};
use serde_json::Value as Json;

use super::syntax::{Condition, Measurement, Operand, Term, parse_time};
use super::token::Comparison;
use super::{OperationName, Tee, Use};

#[derive(Clone, Copy)]
enum Value<'a> {
    Text(&'a str),
    Number(f64),
    Boolean(bool),
    Time(DateTime<Utc>),
    Operation(OperationName),
    Measurement(&'a str),
}

impl Condition {
    pub(super) fn truth(&self, used: &Use<'_>) -> Option<bool> {
        let compare = |left: &Operand, right: &Operand| order(left.value(used)?, right.value(used)?);
        match self {
            Self::Any(parts) => settled_by(true, parts.iter().map(|part| part.truth(used))),
            Self::All(parts) => settled_by(false, parts.iter().map(|part| part.truth(used))),
            Self::Not(inner) => inner.truth(used).map(|truth| !truth),
            Self::Compare(left, comparison, right) => {
                compare(left, right).map(|found| comparison.holds(found))
            }
            Self::In(left, list) => {
                settled_by(true, list.iter().map(|right| compare(left, right).map(Ordering::is_eq)))
            }
        }
    }

    /// Whether it can be true only of code, or a signer, that it spells out.
    pub(super) fn pins_code(&self) -> bool {
        let is_code = |operand: &Operand| {
            matches!(
                operand.term,
                Term::Tee(Measurement::Enclave | Measurement::Signer | Measurement::Application)
            )
        };
        let is_literal = |operand: &Operand| matches!(operand.term, Term::Text(_));
        match self {
            Self::All(parts) => parts.iter().any(Self::pins_code),
            Self::Compare(left, Comparison::Equal, right) => {
                is_code(left) && is_literal(right) || is_literal(left) && is_code(right)
            }
            Self::In(left, list) => is_code(left) && list.iter().all(is_literal),
            Self::Any(_) | Self::Not(_) | Self::Compare(..) => false,
        }
    }
}

/// `||` is settled by one true part and `&&` by one false part, whatever else is unknown.
fn settled_by(decisive: bool, parts: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut outcome = Some(!decisive);
    for part in parts {
        match part {
            Some(truth) if truth == decisive => return part,
            Some(_) => {}
            None => outcome = None,
        }
    }
    outcome
}

fn order(left: Value<'_>, right: Value<'_>) -> Option<Ordering> {
    match (left, right) {
        (Value::Text(left), Value::Text(right)) => Some(left.cmp(right)),
        (Value::Text(_), _) => order(right, left).map(Ordering::reverse),
        (Value::Number(left), Value::Number(right)) => left.partial_cmp(&right),
        (Value::Boolean(left), Value::Boolean(right)) => Some(left.cmp(&right)),
        (Value::Time(left), Value::Time(right)) => Some(left.cmp(&right)),
        (Value::Time(left), Value::Text(right)) => Some(left.cmp(&parse_time(right)?)),
        (Value::Operation(operation), Value::Text(name)) => Some(operation.is(name).cmp(&true)),
        (Value::Measurement(left), Value::Text(right) | Value::Measurement(right)) => {
            Some(left.to_lowercase().cmp(&right.to_lowercase()))
        }
        _ => None,
    }
}

impl Operand {
    fn value<'a>(&'a self, used: &Use<'a>) -> Option<Value<'a>> {
        Some(match &self.term {
            Term::Text(text) => Value::Text(text),
            Term::Number(number) => Value::Number(*number),
            Term::Boolean(truth) => Value::Boolean(*truth),
            Term::Operation => Value::Operation(used.operation),
            Term::Initiator => Value::Text(used.who.name()),
            Term::Time => Value::Time(used.time.into()),
            Term::Tee(measurement) => Value::Measurement(measure(used.tee?, *measurement)?),
            Term::Parameter(name) => match used.parameters.get(name)? {
                Json::String(text) => Value::Text(text),
                Json::Number(number) => Value::Number(number.as_f64()?),
                Json::Bool(truth) => Value::Boolean(*truth),
                Json::Null | Json::Array(_) | Json::Object(_) => return None,
            },
        })
    }
}

fn measure(tee: &Tee, measurement: Measurement) -> Option<&str> {
    match (tee, measurement) {
        (_, Measurement::Platform) => Some(tee.platform()),
        (Tee::Sgx(sgx), Measurement::Enclave) => sgx.mr_enclave.as_deref(),
        (Tee::Sgx(sgx), Measurement::Signer) => sgx.mr_signer.as_deref(),
        (Tee::Tdx(tdx), Measurement::Plat) => tdx.mr_plat.as_deref(),
        (Tee::Tdx(tdx), Measurement::Boot) => tdx.mr_boot.as_deref(),
        (Tee::Tdx(tdx), Measurement::Application) => tdx.mr_ta.as_deref(),
        (Tee::Sgx(_) | Tee::Tdx(_), _) => None,
    }
}

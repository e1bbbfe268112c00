//! The part of a predicate that SQLite can use to skip rows.

use cordon_guard::engine::{granted_rows, slot_of};
use cordon_store::{Comparison, Hint, ScanField};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::{split_binary, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

/// What a column of a lookup's key equals.
pub(super) enum KeyValue {
    Constant(ScalarValue),
    Slot(usize),
}

impl KeyValue {
    pub(super) fn given<'a>(&'a self, slots: &'a [ScalarValue]) -> Option<&'a ScalarValue> {
        match self {
            Self::Constant(value) => Some(value),
            Self::Slot(number) => slots.get(*number),
        }
    }
}

/// The name of the column and the value, if `predicate` says that the one equals the other.
pub(super) fn equality(predicate: &Expr) -> Option<(&str, KeyValue)> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = predicate else { return None };
    let (column, value) = if left.try_as_col().is_some() { (left, right) } else { (right, left) };
    let constant = || value.as_literal().cloned().map(KeyValue::Constant);
    Some((
        &column.try_as_col()?.name,
        slot_of(value).map(|(number, _)| KeyValue::Slot(number)).or_else(constant)?,
    ))
}

/// A condition that every row which passes `predicate` passes too, if there is a useful one.
pub(super) fn hint(predicate: &Expr, field_named: &impl Fn(&str) -> Option<ScanField>) -> Option<Hint> {
    let field = |expr: &Expr| field_named(&expr.try_as_col()?.name);
    match predicate {
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) => {
            let parts: Vec<_> =
                split_conjunction(predicate).into_iter().filter_map(|part| hint(part, field_named)).collect();
            (!parts.is_empty()).then_some(Hint::All(parts))
        }
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) => {
            let parts = split_binary(predicate, Operator::Or).into_iter().map(|part| hint(part, field_named));
            parts.collect::<Option<_>>().map(Hint::Any)
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let (field, op, value) = match field(left) {
                Some(field) => (field, *op, right),
                None => (field(right)?, op.swap()?, left),
            };
            let value = value.as_literal()?.to_array().ok()?;
            match op {
                Operator::Eq => Some(Hint::OneOf(field, value)),
                Operator::Lt | Operator::LtEq => Some(Hint::Compare(field, Comparison::AtMost, value)),
                Operator::Gt | Operator::GtEq => Some(Hint::Compare(field, Comparison::AtLeast, value)),
                _ => None,
            }
        }
        Expr::InList(list) if !list.negated => {
            let values =
                list.list.iter().map(|value| value.as_literal().cloned()).collect::<Option<Vec<_>>>()?;
            Some(Hint::OneOf(field(&list.expr)?, ScalarValue::iter_to_array(values).ok()?))
        }
        other => granted_rows(other).cloned().map(Hint::Among),
    }
}

//! Comparisons that DataFusion would fail, or get wrong, for the types that it chooses.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::{Between, BinaryExpr, Cast, Expr, ExprSchemable, Operator, cast, lit};
use sqlparser::ast::BinaryOperator;

use crate::syntax::time_for_arrow;

/// Gives text or a date the type of the timestamp that it is compared with, and `'\x41'` that of bytes.
///
/// DataFusion would convert both sides to nanoseconds, which end in the year 2262, so that
/// `valid_to < '9999-12-31'` fails.
pub(super) fn typed_alike(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let operands = compared(&mut expr);
    let types: Vec<_> =
        operands.iter().map(|operand| operand.get_type(schema).unwrap_or(DataType::Null)).collect();
    let timestamps = types
        .iter()
        .filter_map(|ty| if let DataType::Timestamp(unit, zone) = ty { Some((*unit, zone)) } else { None });
    let common = match timestamps.max() {
        // Text may have digits that a column of whole seconds lacks.
        Some((unit, zone)) => DataType::Timestamp(unit.max(TimeUnit::Microsecond), zone.clone()),
        None if types.iter().any(|ty| matches!(ty, DataType::Binary | DataType::BinaryView)) => {
            DataType::Binary
        }
        None => return Transformed::no(expr),
    };
    for (operand, ty) in operands.into_iter().zip(&types) {
        if matches!(ty, DataType::Utf8 | DataType::Utf8View | DataType::Date32 | DataType::Timestamp(..))
            && *ty != common
        {
            *operand = read_as_postgres(cast(std::mem::take(operand), common.clone())).data;
        }
    }
    Transformed::yes(expr)
}

/// The operands, if `expr` is a comparison.
pub(super) fn compared(expr: &mut Expr) -> Vec<&mut Expr> {
    use Operator::{Eq, Gt, GtEq, IsDistinctFrom, IsNotDistinctFrom, Lt, LtEq, NotEq};
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => vec![left, right],
        Expr::Between(Between { expr, low, high, .. }) => vec![expr, low, high],
        Expr::InList(list) => [&mut *list.expr].into_iter().chain(&mut list.list).collect(),
        _ => Vec::new(),
    }
}

/// Reads text that is compared with an interval as one. DataFusion refuses that before any rewrite runs.
#[derive(Debug)]
pub(super) struct TextAsInterval;

impl ExprPlanner for TextAsInterval {
    fn plan_binary_op(
        &self,
        mut expr: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let RawBinaryExpr { op: Eq | NotEq | Lt | LtEq | Gt | GtEq, left, right } = &mut expr else {
            return Ok(PlannerResult::Original(expr));
        };
        let (text, other) = if right.as_literal().is_some() { (right, left) } else { (left, right) };
        if let Some(ScalarValue::Utf8(_)) = text.as_literal()
            && let Ok(interval @ DataType::Interval(_)) = other.get_type(schema)
        {
            *text = cast(std::mem::take(text), interval);
        }
        Ok(PlannerResult::Original(expr))
    }
}

/// A cast of a literal in a form that PostgreSQL reads and Arrow does not.
pub(super) fn read_as_postgres(mut expr: Expr) -> Transformed<Expr> {
    let Expr::Cast(Cast { expr: literal, field }) = &mut expr else { return Transformed::no(expr) };
    let Some(ScalarValue::Utf8(Some(text))) = literal.as_literal() else { return Transformed::no(expr) };
    **literal = match field.data_type() {
        ty if ty.is_temporal() => lit(time_for_arrow(text, ty).into_owned()),
        DataType::Binary if let Some(bytes) = bytes_of(text) => lit(bytes),
        _ => return Transformed::no(expr),
    };
    Transformed::yes(expr)
}

/// The bytes that text stands for: hex after `\x`, and else its own.
pub fn bytes_of(text: &str) -> Option<Vec<u8>> {
    text.strip_prefix("\\x").map_or_else(|| Some(text.into()), |digits| hex::decode(digits).ok())
}

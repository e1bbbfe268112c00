//! Which of a caller's predicates may run on hidden rows: those that cannot fail on any value.
//!
//! They are what lets a lookup reach an index, and a range skip Parquet row groups.

use datafusion::common::{Column, DFSchema, ExprSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Distinct, Expr, LogicalPlan, Operator};

use crate::lookup::slot_of;

/// Whether `predicate` only compares columns that `may_pass` with literals or slots of their own type.
///
/// Call it after type coercion, which adds the casts that can fail.
pub(super) fn is_leakproof(predicate: &Expr, schema: &DFSchema, may_pass: &impl Fn(&Column) -> bool) -> bool {
    let is_safe = |expr: &Expr| is_leakproof(expr, schema, may_pass);
    let is_column = |expr: &Expr| matches!(expr, Expr::Column(column) if may_pass(column));
    let is_comparable = |column: &Expr, value: &Expr| {
        let given =
            value.as_literal().map(ScalarValue::data_type).or_else(|| Some(slot_of(value)?.1.clone()));
        column.try_as_col().zip(given).is_some_and(|(column, given)| {
            may_pass(column) && schema.data_type(column).is_ok_and(|ty| !ty.is_nested() && *ty == given)
        })
    };
    match predicate {
        Expr::Column(_) => is_column(predicate),
        // The optimiser may fold part of a predicate after it was accepted.
        Expr::Literal(..) => true,
        Expr::Not(inner)
        | Expr::IsTrue(inner)
        | Expr::IsFalse(inner)
        | Expr::IsNotTrue(inner)
        | Expr::IsNotFalse(inner) => is_safe(inner),
        Expr::IsNull(inner) | Expr::IsNotNull(inner) => is_column(inner),
        Expr::InList(list) => list.list.iter().all(|value| is_comparable(&list.expr, value)),
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::And | Operator::Or, right }) => {
            is_safe(left) && is_safe(right)
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op:
                Operator::Eq
                | Operator::NotEq
                | Operator::Lt
                | Operator::LtEq
                | Operator::Gt
                | Operator::GtEq
                | Operator::IsDistinctFrom
                | Operator::IsNotDistinctFrom,
            right,
        }) => is_comparable(left, right) || is_comparable(right, left),
        _ => false,
    }
}

/// For each column of `plan`, whether it is a table's column, unchanged.
///
/// A predicate on any other column would take the expression behind it along when pushed down, and
/// run that on rows which the plan leaves out.
pub(crate) fn passed_through(plan: &LogicalPlan) -> Vec<bool> {
    let inputs: Vec<_> =
        plan.inputs().into_iter().map(|input| (input.schema(), passed_through(input))).collect();
    let is_passed = |column: &Column| {
        inputs.iter().any(|(schema, passed)| {
            schema.maybe_index_of_column(column).and_then(|i| passed.get(i)) == Some(&true)
        })
    };
    let is_bare = |expr: &Expr| matches!(expr.clone().unalias(), Expr::Column(column) if is_passed(&column));
    let width = plan.schema().fields().len();
    let mut passed: Vec<_> = match plan {
        LogicalPlan::TableScan(_) => vec![true; width],
        LogicalPlan::Projection(projection) => projection.expr.iter().map(is_bare).collect(),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.iter().map(is_bare).collect(),
        LogicalPlan::Filter(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Union(_)
        | LogicalPlan::Distinct(Distinct::All(_)) => (0..width)
            .map(|index| inputs.iter().all(|(_, passed)| passed.get(index) == Some(&true)))
            .collect(),
        // A predicate on a key is copied to the other side, whatever that computes.
        LogicalPlan::Join(_) if plan.expressions().iter().flat_map(Expr::column_refs).all(is_passed) => {
            plan.schema().columns().iter().map(is_passed).collect()
        }
        _ => Vec::new(),
    };
    passed.resize(width, false);
    passed
}

//! `INTERSECT ALL` and `EXCEPT ALL` count how often a row occurs. DataFusion only asks whether it does.
//!
//! Numbering the copies of each row on both sides makes those the same question.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, JoinType, NullEquality, Result};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder};

use super::plans::columns_of;

const COPIES: [&str; 2] = ["\0left copy", "\0right copy"];

/// For a plan as it was written, in which no other join takes NULLs for equal.
pub(crate) fn count_copies(plan: LogicalPlan) -> Result<LogicalPlan> {
    let counted = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Join(join) if is_multiset_operation(&join) => numbered_join(join).map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    });
    counted.data()
}

/// Without `ALL`, the left side is made distinct first.
fn is_multiset_operation(join: &Join) -> bool {
    matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        && join.null_equality == NullEquality::NullEqualsNull
        && !matches!(*join.left, LogicalPlan::Distinct(_))
}

fn numbered_join(join: Join) -> Result<LogicalPlan> {
    let Join { left, right, mut on, filter, join_type, join_constraint, null_equality, schema, null_aware } =
        join;
    let [left_copy, right_copy] = COPIES.map(|name| Expr::Column(Column::new_unqualified(name)));
    let (left, right) = (numbered(left, COPIES[0])?, numbered(right, COPIES[1])?);
    on.push((left_copy, right_copy));
    let join = Join::try_new(left, right, on, filter, join_type, join_constraint, null_equality, null_aware)?;
    LogicalPlanBuilder::from(LogicalPlan::Join(join)).project(columns_of(&schema))?.build()
}

fn numbered(rows: Arc<LogicalPlan>, name: &str) -> Result<Arc<LogicalPlan>> {
    let copy = row_number().partition_by(columns_of(rows.schema())).build()?;
    LogicalPlanBuilder::from(rows).window([copy.alias(name)])?.build().map(Arc::new)
}

//! Steps that several rewrites of a plan have in common.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, ExprSchema, Result, ScalarValue};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{AggregateUDF, Expr, LogicalPlan, WindowFunctionDefinition, lit, not};

use crate::planner::too_complex;

/// `node` with `rewrite` applied to each part of its expressions, which keep the names that other nodes know them by.
pub(super) fn rewrite_parts(
    node: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(&mut rewrite)?.update_data(|expr| name.restore(expr)))
    })
}

/// The function and the arguments, if `expr` calls an aggregate for a group or over a window.
pub(crate) fn aggregate_in(expr: &mut Expr) -> Option<(&mut Arc<AggregateUDF>, &[Expr])> {
    match expr {
        Expr::AggregateFunction(call) => Some((&mut call.func, &call.params.args)),
        Expr::WindowFunction(call) => match &mut **call {
            WindowFunction { fun: WindowFunctionDefinition::AggregateUDF(function), params } => {
                Some((function, &params.args))
            }
            WindowFunction { fun: WindowFunctionDefinition::WindowUDF(_), .. } => None,
        },
        _ => None,
    }
}

/// `expr`, which is over `row`, as a subquery must write it.
pub(super) fn seen_from_inside(expr: Expr, row: &DFSchema) -> Result<Expr> {
    let outside = expr.transform_up(|part| match part {
        Expr::Column(column) => {
            Ok(Transformed::yes(Expr::OuterReferenceColumn(row.field_from_column(&column)?.clone(), column)))
        }
        other => Ok(Transformed::no(other)),
    });
    outside.data()
}

pub(super) fn negating(is_negated: bool, test: Expr) -> Expr {
    if is_negated { not(test) } else { test }
}

pub(super) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

pub(super) fn first_column(plan: &LogicalPlan) -> Expr {
    plan.schema().iter().next().map_or_else(|| lit(ScalarValue::Null), Expr::from)
}

/// Whether a node of `plan` or of its subqueries passes `test`.
pub(super) fn any_node(plan: &LogicalPlan, mut test: impl FnMut(&LogicalPlan) -> bool) -> Result<bool> {
    let end = plan.apply_with_subqueries(|node| {
        Ok(if test(node) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    Ok(end == TreeNodeRecursion::Stop)
}

/// For a rewrite that makes copies, and so would multiply a plan at each level of nesting.
pub(super) fn require_at_most(most_nodes: usize, plan: &LogicalPlan) -> Result<()> {
    let mut nodes = 0;
    let is_too_large = any_node(plan, |_| {
        nodes += 1;
        nodes > most_nodes
    })?;
    if is_too_large { Err(too_complex().into()) } else { Ok(()) }
}

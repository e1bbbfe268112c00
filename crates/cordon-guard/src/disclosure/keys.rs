//! The grouping keys as they were written.
//!
//! So that a query can select them, DataFusion adds to the keys of `GROUP BY id` every column that `id`
//! determines. Judged as keys, those would refuse the query, or put it under a threshold.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::builder::add_group_by_exprs_from_dependencies;
use datafusion::logical_expr::{Aggregate, Distinct, Expr, LogicalPlan};

/// `plan` without the keys that are repeated, or that were added and that nothing reads.
pub(crate) fn with_written_keys(plan: LogicalPlan) -> crate::Result<LogicalPlan> {
    let pruned = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Projection(_) | LogicalPlan::Distinct(Distinct::On(_)) => {
            above_grouping(node, &mut HashSet::new())
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(pruned.data()?)
}

/// Follows the clauses of one `SELECT` down to its grouping, and notes the columns that they `read`.
fn above_grouping(node: LogicalPlan, read: &mut HashSet<Column>) -> Result<Transformed<LogicalPlan>> {
    node.apply_expressions(|expr| {
        read.extend(expr.column_refs().into_iter().cloned());
        Ok(TreeNodeRecursion::Continue)
    })?;
    node.apply_subqueries(|subquery| {
        let LogicalPlan::Subquery(subquery) = subquery else { return Ok(TreeNodeRecursion::Continue) };
        read.extend(subquery.outer_ref_columns.iter().filter_map(|outer| match outer {
            Expr::OuterReferenceColumn(_, column) => Some(column.clone()),
            _ => None,
        }));
        Ok(TreeNodeRecursion::Continue)
    })?;
    let node = node.map_children(|input| match input {
        LogicalPlan::Aggregate(aggregate) => pruned(aggregate, read),
        LogicalPlan::Filter(_) | LogicalPlan::Window(_) | LogicalPlan::Sort(_) => above_grouping(input, read),
        other => Ok(Transformed::no(other)),
    })?;
    if node.transformed { node.map_data(LogicalPlan::recompute_schema) } else { Ok(node) }
}

fn pruned(aggregate: Aggregate, read: &HashSet<Column>) -> Result<Transformed<LogicalPlan>> {
    let all = &aggregate.group_expr;
    let implies_the_rest = |written: &usize| {
        let keys = all.iter().take(*written).cloned().collect();
        add_group_by_exprs_from_dependencies(keys, aggregate.input.schema()).is_ok_and(|keys| keys == *all)
    };
    let written = (1..all.len()).find(implies_the_rest).unwrap_or(all.len());
    let is_read = |key: &Expr| key.try_as_col().is_none_or(|column| read.contains(column));
    let mut seen = HashSet::new();
    let keys = all
        .iter()
        .enumerate()
        .filter(|(position, key)| (*position < written || is_read(key)) && seen.insert(*key));
    let keys: Vec<_> = keys.map(|(_, key)| key.clone()).collect();
    if keys.len() == all.len() {
        return Ok(Transformed::no(LogicalPlan::Aggregate(aggregate)));
    }
    let aggregate = Aggregate::try_new(Arc::clone(&aggregate.input), keys, aggregate.aggr_expr)?;
    Ok(Transformed::yes(LogicalPlan::Aggregate(aggregate)))
}

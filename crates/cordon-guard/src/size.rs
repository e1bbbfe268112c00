//! The two ways in which a small plan can take a great deal of memory that no pool counts.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::planner::too_complex;
use crate::{Limits, Result};

/// How large a constant may grow when it is repeated for each row of a batch.
const REPEATED_BYTES: usize = 16 << 20;

/// `state` with batches so short that each constant of `plan` can be repeated for every row of one.
pub(crate) fn fitted_to_constants(
    state: &Arc<SessionState>,
    plan: &LogicalPlan,
) -> Result<Arc<SessionState>> {
    let mut largest = 1;
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                largest = part.as_literal().map_or(0, |value| value.size()).max(largest);
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    let (mut state, rows) = (state.clone(), (REPEATED_BYTES / largest).max(1));
    if rows < state.config().batch_size() {
        let config = Arc::make_mut(&mut state).config_mut();
        *config = config.clone().with_batch_size(rows);
    }
    Ok(state)
}

/// For each column of `plan`, the size of its expression once the optimiser has copied each input's
/// expression to every place that uses it. A few nested doublings would otherwise fill the memory.
pub(crate) fn inlined_sizes(plan: &LogicalPlan, limits: &Limits) -> Result<HashMap<String, usize>> {
    let mut sizes = HashMap::new();
    for input in plan.inputs() {
        sizes.extend(inlined_sizes(input, limits)?);
    }
    plan.apply_subqueries(|subquery| {
        Ok(inlined_sizes(subquery, limits).map(|_| TreeNodeRecursion::Continue)?)
    })?;
    let mut own = Vec::new();
    plan.apply_expressions(|expr| {
        own.push(inlined_size(expr, &sizes));
        Ok(TreeNodeRecursion::Continue)
    })?;
    if own.iter().any(|size| *size > limits.plan_size) {
        return Err(too_complex());
    }
    Ok(match plan {
        LogicalPlan::Projection(_) => {
            plan.schema().fields().iter().map(|field| field.name().clone()).zip(own).collect()
        }
        _ => sizes,
    })
}

fn inlined_size(expr: &Expr, columns: &HashMap<String, usize>) -> usize {
    let copies = match expr {
        Expr::Column(column) => return columns.get(&column.name).copied().unwrap_or(1),
        // These are simplified to forms that repeat their first operand.
        Expr::Between(_) => 2,
        Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => 2,
        _ => 1,
    };
    let (mut size, mut factor) = (1_usize, copies);
    let _ = expr.apply_children(|child| {
        size = size
            .saturating_add(inlined_size(child, columns).saturating_mul(std::mem::replace(&mut factor, 1)));
        Ok(TreeNodeRecursion::Continue)
    });
    size
}

//! The ways in which a small plan can take a great deal of stack, or of memory that no pool counts.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};

use crate::planner::too_complex;
use crate::{Error, Limits, Result, SqlState};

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

/// How large an expression is once the optimiser has put each column's own expression in its place.
#[derive(Clone, Copy, Default)]
struct Extent {
    size: usize,
    depth: usize,
}

/// By the names of a plan's columns. Those that come straight from a table are left out.
type Extents = HashMap<String, Extent>;

impl Extent {
    fn of(expr: &Expr, columns: &Extents) -> Self {
        let mut copies = match expr {
            Expr::Column(column) if let Some(extent) = columns.get(&column.name) => return *extent,
            Expr::Alias(alias) => return Self::of(&alias.expr, columns),
            // These are simplified to forms that repeat their first operand.
            Expr::Between(_) => 2,
            Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => 2,
            _ => 1,
        };
        let mut whole = Self { size: 1, depth: 1 };
        let _ = expr.apply_children(|child| {
            let part = Self::of(child, columns);
            whole.size =
                whole.size.saturating_add(part.size.saturating_mul(std::mem::replace(&mut copies, 1)));
            whole.depth = whole.depth.max(part.depth + 1);
            Ok(TreeNodeRecursion::Continue)
        });
        whole
    }
}

/// Refuses a plan that the optimiser would make too large or too deep.
///
/// It copies each input's expression to every place that uses it. A few nested doublings would fill the
/// memory, and a series of `WITH` queries that are each within the limits would overflow the stack.
pub(crate) fn check_growth(plan: &LogicalPlan, limits: &Limits) -> Result<()> {
    extents(plan, limits.operator_chain / 2 + limits.nesting_depth, limits).map(drop)
}

fn extents(plan: &LogicalPlan, levels_left: usize, limits: &Limits) -> Result<Extents> {
    let levels_left = levels_left.checked_sub(1).ok_or_else(too_deep)?;
    let names = || plan.schema().fields().iter().map(|field| field.name());
    let mut columns = Extents::new();
    for input in plan.inputs() {
        let mut found = extents(input, levels_left, limits)?;
        if matches!(plan, LogicalPlan::Union(_)) {
            let by_position = names().zip(input.schema().fields());
            found =
                by_position.filter_map(|(name, own)| Some((name.clone(), *found.get(own.name())?))).collect();
        }
        for (name, Extent { size, depth }) in found {
            let known = columns.entry(name).or_default();
            *known = Extent { size: known.size.max(size), depth: known.depth.max(depth) };
        }
    }
    plan.apply_subqueries(|subquery| {
        Ok(extents(subquery, levels_left, limits).map(|_| TreeNodeRecursion::Continue)?)
    })?;
    let mut own = Vec::new();
    plan.apply_expressions(|expr| {
        own.push(Extent::of(expr, &columns));
        Ok(TreeNodeRecursion::Continue)
    })?;
    if own.iter().any(|extent| extent.size > limits.plan_size) {
        return Err(too_complex());
    }
    if own.iter().any(|extent| extent.depth > limits.operator_chain.saturating_add(limits.nesting_depth)) {
        return Err(too_deep());
    }
    let computed = names().cloned().zip(own);
    Ok(match plan {
        LogicalPlan::Projection(_) => computed.collect(),
        LogicalPlan::Aggregate(aggregate) => computed.take(aggregate.group_expr.len()).collect(),
        _ => columns,
    })
}

fn too_deep() -> Error {
    Error::new(
        SqlState::TooComplex,
        "the statement is too deep once its subqueries and WITH queries are joined up",
    )
    .with_hint("store an intermediate result with CREATE TABLE AS, or raise --max-operator-chain")
}

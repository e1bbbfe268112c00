//! Plans a rule's subqueries so that the governed rows stream past them.
//!
//! A subquery becomes a join. Left to itself, DataFusion would hold the whole table in memory for
//! it, or choose by counts that include hidden rows, which would then show in the order of the result.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Join, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;

pub(super) async fn plan_streaming(
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let Some(state) = session.as_any().downcast_ref::<SessionState>() else {
        return session.create_physical_plan(plan).await;
    };
    let mut state = state.clone();
    let optimizer = &mut state.config_mut().options_mut().optimizer;
    (optimizer.join_reordering, optimizer.repartition_joins, optimizer.enable_round_robin_repartition) =
        (false, false, false);
    let plan = probing_with_rows(state.optimize(plan)?)?;
    state.query_planner().create_physical_plan(&plan, &state).await
}

/// The governed rows are on the left of each join, which is the side that a hash join holds.
fn probing_with_rows(plan: LogicalPlan) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Join(join) if is_of_a_subquery(&join) => {
            let rows = Arc::new(probing_with_rows(Arc::unwrap_or_clone(join.left))?);
            let Join { right: subquery, on, filter, join_type, join_constraint, null_equality, .. } = join;
            let on = on.into_iter().map(|(row, other)| (other, row)).collect();
            Join::try_new(subquery, rows, on, filter, join_type.swap(), join_constraint, null_equality, false)
                .map(LogicalPlan::Join)
        }
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::Limit(_) => {
            plan.map_children(|input| probing_with_rows(input).map(Transformed::yes)).data()
        }
        other => Ok(other),
    }
}

fn is_of_a_subquery(join: &Join) -> bool {
    !join.null_aware
        && matches!(
            join.join_type,
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark | JoinType::Left
        )
}

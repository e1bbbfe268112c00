//! DataFusion knows an aggregate's column by a name that leaves casts out. So to it `sum(x)` and
//! `sum(x::DOUBLE)` are one column, and a query that has both is refused.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawAggregateExpr, RawWindowExpr};

/// Gives each argument that has a cast a name that has it too.
#[derive(Debug)]
pub(super) struct NameCasts;

impl ExprPlanner for NameCasts {
    fn plan_aggregate(&self, mut call: RawAggregateExpr) -> Result<PlannerResult<RawAggregateExpr>> {
        call.args.iter_mut().for_each(name_in_full);
        Ok(PlannerResult::Original(call))
    }

    fn plan_window(&self, mut call: RawWindowExpr) -> Result<PlannerResult<RawWindowExpr>> {
        call.args.iter_mut().for_each(name_in_full);
        Ok(PlannerResult::Original(call))
    }
}

/// A constant stays as it is, since some functions need it as such.
fn name_in_full(argument: &mut Expr) {
    let has_cast = argument.exists(|part| Ok(matches!(part, Expr::Cast(_) | Expr::TryCast(_))));
    if has_cast.unwrap_or(false) && argument.any_column_refs() {
        let name = argument.to_string();
        *argument = std::mem::take(argument).alias(name);
    }
}

//! An expression that can fail runs only on the rows that its query has kept so far.
//!
//! DataFusion would divide by zero in both `SELECT b, a / b + c FROM t WHERE b <> 0` and
//! `WHERE b <> 0 AND a / b > 1`. The barrier does not rely on this, but users do.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr, conjunction_opt, split_conjunction};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::projection::{ProjectionExec, remove_unnecessary_projections};

/// Each filter is a level of the plan, so a very long conjunction keeps its last parts together.
const MAX_STACKED: usize = 16;

/// DataFusion's `ProjectionPushdown`, for the projections that compute nothing.
#[derive(Debug)]
pub(super) struct ColumnPushdown;

impl PhysicalOptimizerRule for ColumnPushdown {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_down(|node| {
            if computes(&*node) { Ok(Transformed::no(node)) } else { remove_unnecessary_projections(node) }
        })
        .data()
    }

    fn name(&self) -> &str {
        "ColumnPushdown"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Projections that follow one another are merged before they are moved.
fn computes(node: &dyn ExecutionPlan) -> bool {
    node.downcast_ref::<ProjectionExec>().is_some_and(|projection| {
        projection.expr().iter().any(|column| column.expr.downcast_ref::<Column>().is_none())
            || computes(&**projection.input())
    })
}

/// Runs the parts of a conjunction that cannot fail first, and then each of the others in turn.
#[derive(Debug)]
pub(super) struct StackFilters;

impl PhysicalOptimizerRule for StackFilters {
    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        let stacked = plan.transform_up(|node| {
            match node.downcast_ref::<FilterExec>().map(stack).transpose()?.flatten() {
                Some(stacked) => Ok(Transformed::yes(stacked)),
                None => Ok(Transformed::no(node)),
            }
        });
        stacked.data()
    }

    fn name(&self) -> &str {
        "StackFilters"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn stack(filter: &FilterExec) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let (mut fallible, safe): (Vec<_>, Vec<_>) =
        split_conjunction(filter.predicate()).into_iter().cloned().partition(can_fail);
    let rest = fallible.split_off(fallible.len().min(MAX_STACKED));
    let mut levels: Vec<_> =
        conjunction_opt(safe).into_iter().chain(fallible).chain(conjunction_opt(rest)).collect();
    let Some(last) = levels.pop().filter(|_| !levels.is_empty()) else { return Ok(None) };
    let mut input = filter.input().clone();
    for level in levels {
        input = Arc::new(FilterExecBuilder::new(level, input).with_batch_size(filter.batch_size()).build()?);
    }
    Ok(Some(Arc::new(FilterExecBuilder::from(filter).with_predicate(last).with_input(input).build()?)))
}

fn can_fail(expr: &Arc<dyn PhysicalExpr>) -> bool {
    let is_risky = |part: &Arc<dyn PhysicalExpr>| {
        part.downcast_ref::<CastExpr>().is_some()
            || part.downcast_ref::<ScalarFunctionExpr>().is_some()
            || part
                .downcast_ref::<BinaryExpr>()
                .is_some_and(|binary| matches!(binary.op(), Operator::Divide | Operator::Modulo))
    };
    expr.exists(|part| Ok(is_risky(part))).unwrap_or(true)
}

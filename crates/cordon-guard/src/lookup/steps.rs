//! The nodes of a physical plan, as what each does to one batch.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::{FilterExec, batch_filter};
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::projection::ProjectionExec;

use crate::Result;
use crate::leaf::{Leaf, LeafExec, record_batch};
use crate::table::BarrierExec;

pub(super) enum Step {
    Filter(Arc<dyn PhysicalExpr>),
    Pick(Vec<usize>),
    Compute(Vec<Arc<dyn PhysicalExpr>>, SchemaRef),
    Skip(usize),
    Take(usize),
    Cross(BarrierExec),
}

/// Adds the steps of `node` in the order in which rows take them, and gives the leaf where those start.
///
/// `None` if there is a node of any other kind, or the leaf has no key.
pub(super) fn gather(
    node: &Arc<dyn ExecutionPlan>,
    steps: &mut Vec<Step>,
) -> Option<(Arc<dyn Leaf>, SchemaRef)> {
    if let Some(source) = node.downcast_ref::<LeafExec>() {
        return source.leaf.is_keyed().then(|| (source.leaf.clone(), node.schema()));
    }
    if let Some(barrier) = node.downcast_ref::<BarrierExec>() {
        return gather(barrier.inner(), steps).inspect(|_| steps.push(Step::Cross(barrier.clone())));
    }
    let [input] = node.children()[..] else { return None };
    let source = gather(input, steps)?;
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        steps.push(Step::Filter(filter.predicate().clone()));
        steps.extend(filter.projection().as_ref().map(|columns| Step::Pick(columns.to_vec())));
    } else if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        let values = projection.expr().iter().map(|value| value.expr.clone());
        steps.push(Step::Compute(values.collect(), node.schema()));
    } else if let Some(limit) = node.downcast_ref::<GlobalLimitExec>() {
        steps.push(Step::Skip(limit.skip()));
    } else if !(node.is::<LocalLimitExec>() || node.is::<CooperativeExec>()) {
        return None;
    }
    steps.extend(node.fetch().map(Step::Take));
    Some(source)
}

impl Step {
    pub(super) fn apply(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let count = rows.num_rows();
        Ok(match self {
            Self::Filter(predicate) => batch_filter(rows, predicate)?,
            Self::Pick(columns) => rows.project(columns)?,
            Self::Compute(values, columns) => {
                let arrays = values.iter().map(|value| Ok(value.evaluate(rows)?.into_array(count)?));
                record_batch(columns, (count, arrays.collect::<Result<_>>()?))?
            }
            Self::Skip(skipped) => rows.slice(count.min(*skipped), count.saturating_sub(*skipped)),
            Self::Take(most) => rows.slice(0, count.min(*most)),
            Self::Cross(barrier) => barrier.release(rows)?,
        })
    }
}

//! The physical barrier.
//!
//! It reports no children. So no optimiser rule, present or future, can move an expression into it,
//! and no ordering, metrics or statistics come out of it, but for a rough [`estimate`](super::estimate) of its rows.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use cordon_policy::quote_name;
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as DataFusionResult, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::StreamExt;

use super::{Blame, scrub};
use crate::leaf::record_batch;
use crate::{Error, Result, SqlState};

#[derive(Clone, Debug)]
pub(crate) struct BarrierExec {
    inner: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    /// For each column, whether it was computed. A NULL there may still have a raw value behind it.
    pub(crate) computed: Arc<[bool]>,
    /// If set, `inner` ends with a misfit column, and these are the columns that may be named.
    pub(crate) misfits: Option<Arc<BTreeSet<String>>>,
    pub(crate) blame: Blame,
    estimated_rows: Option<usize>,
}

impl BarrierExec {
    pub(crate) fn new(
        inner: Arc<dyn ExecutionPlan>,
        schema: SchemaRef,
        computed: Arc<[bool]>,
        misfits: Option<Arc<BTreeSet<String>>>,
        blame: Blame,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(inner.output_partitioning().partition_count()),
            inner.pipeline_behavior(),
            inner.boundedness(),
        );
        Self { inner, properties: Arc::new(properties), computed, misfits, blame, estimated_rows: None }
    }

    pub(super) fn of_about(self, estimated_rows: Option<usize>) -> Self {
        Self { estimated_rows, ..self }
    }

    /// What is behind the barrier, for those from whom nothing there is hidden.
    pub(crate) fn inner(&self) -> &Arc<dyn ExecutionPlan> {
        &self.inner
    }

    pub(crate) fn release(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        self.raise_misfit(batch)?;
        let schema = self.schema();
        let columns = batch.columns().iter().zip(schema.fields()).zip(&*self.computed).map(
            |((column, field), computed)| {
                let ty = field.data_type();
                let column = if column.data_type() == ty { column.clone() } else { cast(column, ty)? };
                let may_hold_more = ty.is_nested() || (*computed && column.null_count() > 0);
                if may_hold_more { scrub(&column) } else { Ok(column) }
            },
        );
        record_batch(&schema, (batch.num_rows(), columns.collect::<Result<_>>()?))
    }

    fn raise_misfit(&self, batch: &RecordBatch) -> Result<()> {
        let (Some(visible), Some(misfits)) = (&self.misfits, batch.columns().last()) else { return Ok(()) };
        if misfits.null_count() == misfits.len() {
            return Ok(());
        }
        let column = misfits.as_string_opt::<i32>().and_then(|names| names.iter().flatten().next());
        let error = Error::misfit(column.unwrap_or_default());
        Err(if column.is_some_and(|column| visible.contains(column)) { error.screened() } else { error })
    }
}

impl Error {
    /// A stored value that does not fit its column's type.
    #[doc(hidden)]
    pub fn misfit(column: &str) -> Self {
        Self::new(
            SqlState::BadData,
            format!("column {} holds a value that does not fit its type", quote_name(column)),
        )
        .with_hint("the table's owner can correct it with UPDATE, or in the file that holds it")
    }
}

impl DisplayAs for BarrierExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for BarrierExec {
    fn name(&self) -> &str {
        "BarrierExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// Never exact, or the optimiser would answer `count(*)` with it.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        asked: &StatisticsArgs,
    ) -> DataFusionResult<Arc<Statistics>> {
        let parts = asked.partition().map_or(1, |_| self.properties.partitioning.partition_count().max(1));
        let rows =
            self.estimated_rows.map_or(Precision::Absent, |rows| Precision::Inexact(rows.div_ceil(parts)));
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }

    /// A recursive query runs its plan once for each round.
    fn reset_state(self: Arc<Self>) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let inner = reset_plan_states(self.inner.clone())?;
        Ok(Arc::new(Self { inner, ..Arc::unwrap_or_clone(self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> DataFusionResult<SendableRecordBatchStream> {
        let barrier = self.clone();
        let batches =
            self.inner.execute(partition, context).map_err(|error| self.blame.screen(error.into()))?;
        let released = batches.map(move |batch| {
            let batch = batch.map_err(Error::from).and_then(|batch| barrier.release(&batch));
            Ok(batch.map_err(|error| barrier.blame.screen(error))?)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), released)))
    }
}

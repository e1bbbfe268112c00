//! A plan node that pulls its batches from an iterator.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result as DataFusionResult;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};

use crate::Result;

/// Each batch as its number of rows and its columns, of which there may be none.
pub(super) type Batches = Box<dyn Iterator<Item = Result<(usize, Vec<ArrayRef>)>> + Send>;

pub(super) struct PullExec {
    description: String,
    properties: Arc<PlanProperties>,
    /// Called for each run, of which a recursive query makes many.
    start: Box<dyn Fn() -> Batches + Send + Sync>,
}

impl PullExec {
    pub(super) fn new(
        description: String,
        schema: SchemaRef,
        start: impl Fn() -> Batches + Send + Sync + 'static,
    ) -> Self {
        let (columns, one_part) = (EquivalenceProperties::new(schema), Partitioning::UnknownPartitioning(1));
        let properties =
            PlanProperties::new(columns, one_part, EmissionType::Incremental, Boundedness::Bounded);
        Self { description, properties: Arc::new(properties), start: Box::new(start) }
    }
}

impl fmt::Debug for PullExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

impl DisplayAs for PullExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let schema = self.schema();
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        write!(f, "{}, columns=[{}]", self.description, columns.join(", "))
    }
}

impl ExecutionPlan for PullExec {
    fn name(&self) -> &str {
        "PullExec"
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

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> DataFusionResult<SendableRecordBatchStream> {
        let schema = self.schema();
        let batches = (self.start)().map(move |batch| {
            let (rows, columns) = batch?;
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), futures::stream::iter(batches))))
    }
}

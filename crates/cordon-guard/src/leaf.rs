//! A plan node without inputs, around anything that gives rows.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties};
use futures::StreamExt;
use futures::stream::BoxStream;

use crate::Result;

/// Some rows, as their number and their columns, of which there may be none.
pub type Batch = (usize, Vec<ArrayRef>);

/// The rows of one part of a [`Leaf`].
pub type Batches = BoxStream<'static, Result<Batch>>;

/// Where a plan gets rows. It shows as one line of an explanation.
pub trait Leaf: Any + fmt::Display + Send + Sync {
    /// Reads one of its parts. A recursive query does so once for each round.
    fn start(&self, part: usize, context: Arc<TaskContext>) -> Result<Batches>;

    /// How many parts can be read at once.
    fn parts(&self) -> usize {
        1
    }

    /// The same rows in more parts, but no more than `_most`.
    fn split(&self, _most: usize) -> Option<Arc<dyn Leaf>> {
        None
    }

    /// Whether it can [look its rows up](Self::look_up).
    fn is_keyed(&self) -> bool {
        false
    }

    /// Its rows for these values of a [`Lookup`](crate::engine::Lookup)'s slots, if they are few and at hand.
    fn look_up(&self, _slots: &[ScalarValue]) -> Option<Batch> {
        None
    }
}

/// The node of a [`Leaf`].
pub struct LeafExec {
    pub(crate) leaf: Arc<dyn Leaf>,
    properties: Arc<PlanProperties>,
}

impl LeafExec {
    /// A plan that reads `leaf`, whose rows have `columns`.
    pub fn plan(leaf: Arc<dyn Leaf>, columns: SchemaRef) -> Arc<dyn ExecutionPlan> {
        let parts = Partitioning::UnknownPartitioning(leaf.parts());
        let columns = EquivalenceProperties::new(columns);
        let properties = PlanProperties::new(columns, parts, EmissionType::Incremental, Boundedness::Bounded);
        Arc::new(Self { leaf, properties: Arc::new(properties) })
    }

    /// The leaf that `node` reads, if it is an `L`.
    pub fn of<L: Leaf>(node: &dyn ExecutionPlan) -> Option<&L> {
        (&*node.downcast_ref::<Self>()?.leaf as &dyn Any).downcast_ref()
    }
}

/// `batch` with the names and types of `columns`.
pub fn record_batch(columns: &SchemaRef, (rows, arrays): Batch) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(columns.clone(), arrays, &options)?)
}

impl fmt::Debug for LeafExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.leaf.fmt(f)
    }
}

impl DisplayAs for LeafExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let schema = self.schema();
        let columns: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        write!(f, "{}, columns=[{}]", self.leaf, columns.join(", "))
    }
}

impl ExecutionPlan for LeafExec {
    fn name(&self) -> &str {
        "LeafExec"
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

    fn repartitioned(
        &self,
        most: usize,
        _: &ConfigOptions,
    ) -> DataFusionResult<Option<Arc<dyn ExecutionPlan>>> {
        Ok(self.leaf.split(most).map(|leaf| Self::plan(leaf, self.schema())))
    }

    fn execute(&self, part: usize, context: Arc<TaskContext>) -> DataFusionResult<SendableRecordBatchStream> {
        let columns = self.schema();
        let batches = self.leaf.start(part, context)?.map(move |batch| Ok(record_batch(&columns, batch?)?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

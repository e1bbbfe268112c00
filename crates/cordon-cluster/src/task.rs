//! One stage of a query, as a node into which Ballista cannot see.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, LazyLock};

use ballista_core::execution_plans::UnresolvedShuffleExec;
use cordon_guard::engine::{Bytes, foreseen_panic, record_batch};
use cordon_guard::{Error, SqlState};
use cordon_process::{WORKERS_PER_CORE, cores, start_threads};
use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, SchemaRef, UInt64Type};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, InputDistributionRequirements,
    Partitioning, PlanProperties,
};
use futures::{FutureExt, TryStreamExt};
use tokio::runtime::Runtime;
use tokio::sync::mpsc::Sender;

use crate::Plan;
use crate::codec::Codec;
use crate::failure::{for_client, of_task};

/// Ballista's own threads have too small a stack for a deep plan.
static THREADS: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| start_threads(cores() * WORKERS_PER_CORE));

#[derive(Clone)]
pub(crate) struct TaskExec {
    /// The packed plan, in which an unresolved shuffle with the number `n` stands for the `n`th input.
    pub(crate) work: Arc<[u8]>,
    /// The tickets, and then the inputs. Ballista gives a task its share by dropping and renumbering the
    /// partitions of its leaves, so each partition of the tickets holds the number that it had.
    children: Vec<Plan>,
    properties: Arc<PlanProperties>,
}

impl TaskExec {
    /// The stage that runs `work`, which was packed from `plan`.
    pub(crate) fn stage(work: Bytes, plan: &Plan, inputs: Vec<Plan>) -> Result<Plan> {
        let ticket =
            |number| RecordBatch::try_from_iter([("part", Arc::new(UInt64Array::from(vec![number])) as _)]);
        let parts = 0..plan.output_partitioning().partition_count().max(1) as u64;
        let tickets = parts.map(|number| Ok(vec![ticket(number)?])).collect::<Result<Vec<_>>>()?;
        let tickets: Plan = MemorySourceConfig::try_new_exec(&tickets, ticket(0)?.schema(), None)?;
        Ok(Self::plan(work.into(), plan.schema(), [tickets].into_iter().chain(inputs).collect()))
    }

    pub(crate) fn plan(work: Arc<[u8]>, columns: SchemaRef, children: Vec<Plan>) -> Plan {
        let parts = children.first().map_or(0, |tickets| tickets.output_partitioning().partition_count());
        let (columns, parts) =
            (EquivalenceProperties::new(columns), Partitioning::UnknownPartitioning(parts));
        let properties = PlanProperties::new(columns, parts, EmissionType::Incremental, Boundedness::Bounded);
        Arc::new(Self { work, children, properties: Arc::new(properties) })
    }

    async fn run(
        self,
        partition: usize,
        context: Arc<TaskContext>,
        output: &Sender<Result<RecordBatch>>,
    ) -> Result<()> {
        let ticket = self.child(0)?.execute(partition, context.clone())?.try_next().await?;
        let part = ticket
            .and_then(|ticket| ticket.columns().first()?.as_primitive_opt::<UInt64Type>()?.iter().next()?);
        let part = part.ok_or_else(|| internal_datafusion_err!("a task has no ticket"))?;
        let work = Codec::guard_in(&context).unpack_plan(&self.work)?.transform_up(|node| {
            Ok(match node.downcast_ref::<UnresolvedShuffleExec>() {
                Some(input) => Transformed::yes(self.child(input.stage_id + 1)?),
                None => Transformed::no(node),
            })
        })?;
        let mut batches = work.data.execute(part as usize, context)?;
        while let Some(batch) = batches.try_next().await? {
            let batch = record_batch(
                &self.schema(),
                (batch.num_rows(), batch.columns().iter().map(compact).collect()),
            )?;
            if output.send(Ok(batch)).await.is_err() {
                break;
            }
        }
        Ok(())
    }

    /// With its partitions apart, as the work expects them.
    fn child(&self, index: usize) -> Result<Plan> {
        let child =
            self.children.get(index).ok_or_else(|| internal_datafusion_err!("a task lacks an input"))?;
        Ok(child
            .downcast_ref::<CoalescePartitionsExec>()
            .map_or(child, CoalescePartitionsExec::input)
            .clone())
    }
}

/// A column of views holds whole pages of its file, which must not reach a shuffle file.
fn compact(column: &ArrayRef) -> ArrayRef {
    match column.data_type() {
        DataType::Utf8View => Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
        _ => column.clone(),
    }
}

impl ExecutionPlan for TaskExec {
    fn name(&self) -> &str {
        "TaskExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.children.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Ok(Self::plan(self.work.clone(), self.schema(), children))
    }

    /// Ballista leaves whole an input that is needed in one piece. The work reads only its own part of it.
    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let inputs = self.children.iter().skip(1).map(|_| Distribution::SinglePartition);
        InputDistributionRequirements::new(
            [Distribution::UnspecifiedDistribution].into_iter().chain(inputs).collect(),
        )
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.children.len()]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let threads =
            THREADS.as_ref().map_err(|cause| internal_datafusion_err!("cannot start threads: {cause}"))?;
        let mut batches = RecordBatchReceiverStream::builder(self.schema(), 2);
        let (task, output) = (self.clone(), batches.tx());
        let run = async move {
            match AssertUnwindSafe(task.run(partition, context, &output)).catch_unwind().await {
                Ok(result) => result.map_err(of_task),
                Err(panic) => Err(for_client(foreseen_panic(&*panic).unwrap_or_else(|| {
                    Error::new(SqlState::Internal, "internal error on an executor; please report it")
                }))),
            }
        };
        batches.spawn_on(run, threads.handle());
        Ok(batches.build())
    }
}

impl DisplayAs for TaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The work holds rules and the rows of small tables, which are not for a report of failure.
impl fmt::Debug for TaskExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

//! The proof that a plan was checked, and the one way to run it.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source_as_provider;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};

use crate::disclosure::{self, Enforced};
use crate::planner::Report;
use crate::size::{fitted_to_constants, inlined_sizes};
use crate::syntax::display_name;
use crate::table::{Blame, Exposed, scrub};
use crate::{Error, Limits, Result, SqlState, repair};

/// A query that reads nothing but governed tables, under one identity. Only the guard makes these.
///
/// It holds the rules as they were when it was planned, so plan again for each use.
pub struct SecuredPlan {
    /// As it was written.
    plan: LogicalPlan,
    /// What runs in its place, if it reads a table under disclosure constraints.
    enforced: Option<Enforced>,
    state: Arc<SessionState>,
    tables: Vec<Arc<Report>>,
}

/// A plan that is ready to run.
#[derive(Clone)]
pub(crate) struct Physical {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
}

impl SecuredPlan {
    /// The only constructor.
    pub(crate) fn verify(plan: LogicalPlan, mut state: Arc<SessionState>, limits: &Limits) -> Result<Self> {
        let tables = verify(&plan, limits)?;
        let is_constrained = tables.iter().any(|table| table.is_constrained);
        let enforced = is_constrained.then(|| disclosure::enforce(&plan, &state, limits)).transpose()?;
        if enforced.as_ref().is_some_and(|enforced| enforced.is_discreet) {
            // Rows would come out in the order of the hashes of their keys.
            Arc::make_mut(&mut state).config_mut().options_mut().optimizer.repartition_joins = false;
        }
        Ok(Self { plan, enforced, state, tables })
    }

    /// Starts the query. Rows are computed as they are read, and dropping the stream stops it.
    pub async fn execute(&self) -> Result<RowStream> {
        self.run(self.physical().await?)
    }

    /// The plan as written.
    pub(crate) fn logical(&self) -> &LogicalPlan {
        &self.plan
    }

    pub(crate) fn tables(&self) -> &[Arc<Report>] {
        &self.tables
    }

    pub(crate) fn is_constrained(&self) -> bool {
        self.enforced.is_some()
    }

    pub(crate) fn notices(&self) -> impl Iterator<Item = &str> {
        self.enforced.iter().flat_map(|enforced| &enforced.notices).map(String::as_str)
    }

    pub(crate) fn optimized(&self) -> Result<LogicalPlan> {
        let plan = self.enforced.as_ref().map_or(&self.plan, |enforced| &enforced.plan);
        Ok(self.state.optimize(&repair::before_analysis(plan.clone())?)?)
    }

    pub(crate) async fn physical(&self) -> Result<Physical> {
        let plan = self.optimized()?;
        let state = fitted_to_constants(&self.state, &plan)?;
        let plan = state.query_planner().create_physical_plan(&plan, &*state).await?;
        if self.is_discreet() {
            disclosure::rehearse(&*plan)?;
        }
        Ok(Physical { plan, context: state.task_ctx() })
    }

    fn is_discreet(&self) -> bool {
        self.enforced.as_ref().is_some_and(|enforced| enforced.is_discreet)
    }

    pub(crate) fn run(&self, physical: Physical) -> Result<RowStream> {
        let types = physical.plan.schema();
        let fields = self.plan.schema().fields().iter().zip(types.fields());
        let fields = fields
            .map(|(named, typed)| Field::new(display_name(named.name()), typed.data_type().clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));

        let blame = if self.is_discreet() { Blame::Constraints } else { Blame::Nobody };
        let hides_something = self.is_constrained() || self.tables.iter().any(|table| table.has_barrier);
        let output = schema.clone();
        let batches = execute_stream(physical.plan, physical.context)?.map(move |batch| {
            let batch = batch.map_err(|error| blame.screen(error.into()))?;
            let columns = batch
                .columns()
                .iter()
                .map(|column| if hides_something { scrub(column) } else { Ok(column.clone()) });
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(output.clone(), columns.collect::<Result<_>>()?, &options)?)
        });
        Ok(RowStream { schema, batches: batches.boxed() })
    }
}

impl fmt::Debug for SecuredPlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredPlan").finish_non_exhaustive()
    }
}

/// Refuses a plan with anything in it but reading, and lists the tables that it reads.
pub(crate) fn verify(plan: &LogicalPlan, limits: &Limits) -> Result<Vec<Arc<Report>>> {
    let mut tables: Vec<Arc<Report>> = Vec::new();
    plan.apply_with_subqueries(|node| {
        let is_reading = match node {
            LogicalPlan::TableScan(scan) => match Exposed::of(scan) {
                Some(table) => {
                    let new =
                        table.report().filter(|report| !tables.iter().any(|seen| Arc::ptr_eq(seen, report)));
                    tables.extend(new.cloned());
                    true
                }
                None => source_as_provider(&scan.source)?.is::<CteWorkTable>(),
            },
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::Window(_)
            | LogicalPlan::Aggregate(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Join(_)
            | LogicalPlan::Repartition(_)
            | LogicalPlan::Union(_)
            | LogicalPlan::EmptyRelation(_)
            | LogicalPlan::Subquery(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Limit(_)
            | LogicalPlan::Values(_)
            | LogicalPlan::Distinct(_)
            | LogicalPlan::Unnest(_)
            | LogicalPlan::RecursiveQuery(_) => true,
            LogicalPlan::Statement(_)
            | LogicalPlan::Explain(_)
            | LogicalPlan::Analyze(_)
            | LogicalPlan::Extension(_)
            | LogicalPlan::Dml(_)
            | LogicalPlan::Ddl(_)
            | LogicalPlan::Copy(_)
            | LogicalPlan::DescribeTable(_) => false,
        };
        if !is_reading {
            return Err(Error::new(SqlState::Unsupported, "a query can only read tables").into());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    inlined_sizes(plan, limits)?;
    Ok(tables)
}

/// The rows of a running query, as Arrow batches.
pub struct RowStream {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
}

impl RowStream {
    /// The names and types of the columns. Names may repeat.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Reads all the remaining rows into one batch.
    pub async fn collect_all(self) -> Result<RecordBatch> {
        let batches: Vec<_> = self.batches.try_collect().await?;
        Ok(concat_batches(&self.schema, &batches)?)
    }
}

impl Stream for RowStream {
    type Item = Result<RecordBatch>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.batches.poll_next_unpin(context)
    }
}

impl fmt::Debug for RowStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RowStream").field("schema", &self.schema).finish_non_exhaustive()
    }
}

//! The proof that a plan was checked, and the one way to run it.

use std::collections::HashMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::stream::BoxStream;
use futures::{Stream, StreamExt, TryStreamExt};

use crate::planner::{Report, too_complex};
use crate::syntax::display_name;
use crate::table::{Exposed, scrub};
use crate::{Error, Limits, Result, SqlState, repair};

/// A query that reads nothing but governed tables, under one identity. Only the guard makes these.
///
/// It holds the rules as they were when it was planned, so plan again for each use.
pub struct SecuredPlan {
    plan: LogicalPlan,
    state: Arc<SessionState>,
    tables: Vec<Arc<Report>>,
}

impl SecuredPlan {
    /// The only constructor.
    pub(crate) fn verify(plan: LogicalPlan, state: Arc<SessionState>, limits: &Limits) -> Result<Self> {
        Ok(Self { tables: verify(&plan, limits)?, plan, state })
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

    pub(crate) fn optimized(&self) -> Result<LogicalPlan> {
        Ok(self.state.optimize(&repair::subqueries(self.plan.clone())?)?)
    }

    pub(crate) async fn physical(&self) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.state.query_planner().create_physical_plan(&self.optimized()?, &*self.state).await?)
    }

    pub(crate) fn run(&self, physical: Arc<dyn ExecutionPlan>) -> Result<RowStream> {
        let types = physical.schema();
        let fields = self.plan.schema().fields().iter().zip(types.fields());
        let fields = fields
            .map(|(named, typed)| Field::new(display_name(named.name()), typed.data_type().clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));

        let hides_something = self.tables.iter().any(|table| table.has_barrier);
        let output = schema.clone();
        let batches = execute_stream(physical, self.state.task_ctx())?.map(move |batch| {
            let batch = batch?;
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

/// For each column of `plan`, the size of its expression once the optimiser has copied each input's
/// expression to every place that uses it. A few nested doublings would otherwise fill the memory.
fn inlined_sizes(plan: &LogicalPlan, limits: &Limits) -> Result<HashMap<String, usize>> {
    let mut sizes = HashMap::new();
    for input in plan.inputs() {
        sizes.extend(inlined_sizes(input, limits)?);
    }
    plan.apply_subqueries(|subquery| {
        Ok(inlined_sizes(subquery, limits).map(|_| TreeNodeRecursion::Continue)?)
    })?;
    let mut own = Vec::new();
    plan.apply_expressions(|expr| {
        own.push(inlined_size(expr, &sizes));
        Ok(TreeNodeRecursion::Continue)
    })?;
    if own.iter().any(|size| *size > limits.plan_size) {
        return Err(too_complex());
    }
    Ok(match plan {
        LogicalPlan::Projection(_) => {
            plan.schema().fields().iter().map(|field| field.name().clone()).zip(own).collect()
        }
        _ => sizes,
    })
}

fn inlined_size(expr: &Expr, columns: &HashMap<String, usize>) -> usize {
    let copies = match expr {
        Expr::Column(column) => return columns.get(&column.name).copied().unwrap_or(1),
        // These are simplified to forms that repeat their first operand.
        Expr::Between(_) => 2,
        Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => 2,
        _ => 1,
    };
    let (mut size, mut factor) = (1_usize, copies);
    let _ = expr.apply_children(|child| {
        size = size
            .saturating_add(inlined_size(child, columns).saturating_mul(std::mem::replace(&mut factor, 1)));
        Ok(TreeNodeRecursion::Continue)
    });
    size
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

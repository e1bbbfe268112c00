//! The proof that a plan was checked, and the one way to run it.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use datafusion::arrow::array::RecordBatch;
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

use crate::cluster::{Cluster, Site, Travelling, Whereabouts};
use crate::disclosure::{self, Enforced};
use crate::leaf::record_batch;
use crate::planner::Report;
use crate::size::{check_growth, fitted_to_constants};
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
    cluster: Option<Arc<dyn Cluster>>,
}

/// A plan that is ready to run.
#[derive(Clone)]
pub(crate) struct Physical {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    /// That plan, or one that has the cluster run it.
    runner: Arc<dyn ExecutionPlan>,
    pub(crate) site: Option<Site>,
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
        Ok(Self { plan, enforced, state, tables, cluster: None })
    }

    /// The same plan, to be run on `cluster` if it reads files and can travel.
    pub(crate) fn on(self, cluster: Option<Arc<dyn Cluster>>) -> Self {
        Self { cluster, ..self }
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
        self.optimized_in(&self.state)
    }

    fn optimized_in(&self, state: &SessionState) -> Result<LogicalPlan> {
        let plan = self.enforced.as_ref().map_or(&self.plan, |enforced| &enforced.plan);
        Ok(state.optimize(&repair::before_analysis(plan.clone())?)?)
    }

    /// Where it runs depends on the plan alone. A cluster that then fails is an error.
    pub(crate) async fn physical(&self) -> Result<Physical> {
        let Some(cluster) = &self.cluster else { return self.physical_in(&self.state).await };
        let whereabouts = self.tables.iter().map(|table| table.whereabouts_throughout()).max();
        let reason = match whereabouts.unwrap_or_default() {
            Whereabouts::Here => "it reads a table that is sealed, encrypted or in PostgreSQL".into(),
            Whereabouts::Portable if !cluster.takes_stored_tables_alone() => {
                "it reads no external file".into()
            }
            Whereabouts::Portable | Whereabouts::Files => {
                let mut state = SessionState::clone(&self.state);
                cluster.configure(state.config_mut());
                state.config_mut().set_extension(Arc::new(Travelling));
                let physical = self.physical_in(&Arc::new(state)).await?;
                match cluster.dispatch(physical.plan.clone(), physical.context.session_config()) {
                    Ok(runner) => {
                        return Ok(Physical {
                            runner,
                            site: Some(Site::Cluster(cluster.clone())),
                            ..physical
                        });
                    }
                    Err(obstacle) => obstacle.message().into(),
                }
            }
        };
        Ok(Physical { site: Some(Site::Here(reason)), ..self.physical_in(&self.state).await? })
    }

    async fn physical_in(&self, state: &Arc<SessionState>) -> Result<Physical> {
        let plan = self.optimized_in(state)?;
        let state = fitted_to_constants(state, &plan)?;
        let plan = state.query_planner().create_physical_plan(&plan, &*state).await?;
        if self.is_discreet() {
            disclosure::rehearse(&*plan)?;
        }
        Ok(Physical { runner: plan.clone(), plan, site: None, context: state.task_ctx() })
    }

    fn is_discreet(&self) -> bool {
        self.enforced.as_ref().is_some_and(|enforced| enforced.is_discreet)
    }

    pub(crate) fn delivery(&self, physical: &dyn ExecutionPlan) -> Delivery {
        let types = physical.schema();
        let fields = self.plan.schema().fields().iter().zip(types.fields());
        let fields = fields
            .map(|(named, typed)| Field::new(display_name(named.name()), typed.data_type().clone(), true));
        Delivery {
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            hides_something: self.is_constrained() || self.tables.iter().any(|table| table.has_barrier),
        }
    }

    pub(crate) fn run(&self, physical: Physical) -> Result<RowStream> {
        let blame = if self.is_discreet() { Blame::Constraints } else { Blame::Nobody };
        let delivery = self.delivery(&*physical.plan);
        let schema = delivery.schema.clone();
        let batches = execute_stream(physical.runner, physical.context)?
            .map(move |batch| delivery.deliver(&batch.map_err(|error| blame.screen(error.into()))?));
        Ok(RowStream { schema, batches: batches.boxed() })
    }
}

/// The last step of every result.
pub(crate) struct Delivery {
    schema: SchemaRef,
    hides_something: bool,
}

impl Delivery {
    /// `rows` under the caller's names, with nothing else left in their buffers.
    pub(crate) fn deliver(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let columns = rows.columns().iter();
        let columns =
            columns.map(|column| if self.hides_something { scrub(column) } else { Ok(column.clone()) });
        record_batch(&self.schema, (rows.num_rows(), columns.collect::<Result<_>>()?))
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
    check_growth(plan, limits)?;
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

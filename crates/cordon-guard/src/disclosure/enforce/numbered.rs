//! Row numbers for a table that has none, such as a file.
//!
//! A row must get the same number in every scan of a query. So a scan that is asked for them reads
//! the whole table, always in the same parts, and no optimiser sees inside it.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::Int64Array;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, project_schema};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::StreamExt;

use crate::catalog::HANDLE;
use crate::leaf::{Batches, Leaf, LeafExec};

/// A number is that of the row's part, followed by this many bits for its place there.
const ROW_BITS: u32 = 44;

#[derive(Debug)]
pub(crate) struct Numbered {
    inner: Arc<dyn TableProvider>,
    schema: SchemaRef,
}

impl Numbered {
    /// `table` with a [`HANDLE`] as its last column, unless it has one.
    pub(crate) fn around(table: Arc<dyn TableProvider>) -> Arc<dyn TableProvider> {
        let schema = table.schema();
        if schema.index_of(HANDLE).is_ok() {
            table
        } else {
            Arc::new(Self { schema: with_handle(&schema), inner: table })
        }
    }
}

#[async_trait]
impl TableProvider for Numbered {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(&self, predicates: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Exact, Inexact};
        let offers = self.inner.supports_filters_pushdown(predicates)?;
        Ok(offers.into_iter().map(|offer| if offer == Exact { Inexact } else { offer }).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let handle = self.inner.schema().fields().len();
        let wanted = projection.cloned().unwrap_or_else(|| (0..=handle).collect());
        if !wanted.contains(&handle) {
            return self.inner.scan(state, Some(&wanted), predicates, limit).await;
        }
        let own: Vec<_> = wanted.iter().copied().filter(|index| *index != handle).collect();
        let whole = self.inner.scan(state, Some(&own), &[], None).await?;
        let split = whole.repartitioned(state.config().target_partitions(), state.config_options())?;
        let position = wanted.iter().take_while(|index| **index != handle).count();
        let rows = Numbering { inner: split.unwrap_or(whole), position };
        Ok(LeafExec::plan(Arc::new(rows), project_schema(&self.schema, Some(&wanted))?))
    }
}

/// The rows of `inner`, with their numbers as the column at `position`.
pub(crate) struct Numbering {
    pub(crate) inner: Arc<dyn ExecutionPlan>,
    pub(crate) position: usize,
}

impl Leaf for Numbering {
    fn parts(&self) -> usize {
        self.inner.output_partitioning().partition_count()
    }

    fn start(&self, part: usize, context: Arc<TaskContext>) -> crate::Result<Batches> {
        // Otherwise a part that is done would go on with the files of another.
        let mut config = context.session_config().clone();
        config.options_mut().execution.enable_file_stream_work_stealing = false;
        let context = TaskContext::default().with_session_config(config).with_runtime(context.runtime_env());
        let (position, mut next) = (self.position, (part as i64) << ROW_BITS);
        let numbered = self.inner.execute(part, Arc::new(context))?.map(move |batch| {
            let (_, mut columns, rows) = batch?.into_parts();
            let first = next;
            next += rows as i64;
            columns.insert(position, Arc::new(Int64Array::from_iter_values(first..next)));
            Ok((rows, columns))
        });
        Ok(numbered.boxed())
    }
}

impl fmt::Display for Numbering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Numbering")
    }
}

fn with_handle(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().cloned().chain([Field::new(HANDLE, DataType::Int64, false).into()]);
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

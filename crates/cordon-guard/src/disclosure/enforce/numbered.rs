//! Row numbers for a table that has none, such as a file.
//!
//! A row must get the same number in every scan of a query. So a scan that is asked for them reads
//! the whole table, one part after the other.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use crate::catalog::HANDLE;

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
        let plan = self.inner.scan(state, Some(&own), &[], None).await?;
        let order =
            wanted.iter().map(|index| own.iter().position(|own| own == index).unwrap_or(own.len())).collect();
        let schema = with_handle(&plan.schema());
        let rows = Arc::new(InOrder { plan, schema: schema.clone() });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![rows], Some(&order), [], false, limit)?))
    }
}

#[derive(Debug)]
struct InOrder {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
}

impl PartitionStream for InOrder {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (plan, schema, mut next) = (self.plan.clone(), self.schema.clone(), 0);
        let parts = stream::iter(0..plan.output_partitioning().partition_count());
        let batches =
            parts.map(move |part| plan.execute(part, context.clone())).try_flatten().map(move |batch| {
                let (_, mut columns, rows) = batch?.into_parts();
                columns.push(Arc::new(Int64Array::from_iter_values((next..).take(rows))));
                next += rows as i64;
                Ok(RecordBatch::try_new(schema.clone(), columns)?)
            });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}

fn with_handle(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().cloned().chain([Field::new(HANDLE, DataType::Int64, false).into()]);
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

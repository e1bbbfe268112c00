//! The files as a table.

use std::sync::Arc;

use async_trait::async_trait;
use cordon_guard::Result;
use cordon_policy::FileFormat;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result as DataFusionResult, project_schema};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;

use super::{DelimitedScan, Files, parquet, partitions};
use crate::with_misfits;

/// The files' own columns, then those of their folders, and unless they are Parquet then the misfits.
#[derive(Debug)]
pub(super) struct FileTable {
    files: Files,
    in_files: SchemaRef,
    in_paths: SchemaRef,
    schema: SchemaRef,
}

impl FileTable {
    pub(super) fn new(files: Files, columns: &Schema, partitions: usize) -> Self {
        let (in_files, in_paths) =
            columns.fields().split_at(columns.fields().len().saturating_sub(partitions));
        let [in_files, in_paths] = [in_files, in_paths].map(|fields| Arc::new(Schema::new(fields)));
        let schema = if files.format == FileFormat::Parquet {
            Arc::new(columns.clone())
        } else {
            with_misfits(columns)
        };
        Self { files, in_files, in_paths, schema }
    }

    async fn plan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let Files { location, format, .. } = &self.files;
        let (store, output) =
            (state.runtime_env().object_store(&location.store)?, project_schema(&self.schema, projection)?);
        let files = partitions::prune(
            location,
            location.list(&*store, *format).await?,
            &self.in_paths,
            predicates,
            state,
        )?;
        if files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(output)));
        }
        if *format != FileFormat::Parquet {
            return DelimitedScan::plan(&self.files, &files, &self.in_paths, output);
        }
        let columns = TableSchema::builder(self.in_files.clone())
            .with_table_partition_cols(self.in_paths.fields().clone())
            .build();
        parquet::plan(&location.store, files, columns, projection, limit, state).await
    }
}

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    /// Parquet's row groups are skipped later, by the predicates of the physical plan.
    fn supports_filters_pushdown(
        &self,
        predicates: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Inexact, Unsupported};
        let offer = |predicate: &&Expr| {
            if partitions::decide(&self.in_paths, predicate) { Inexact } else { Unsupported }
        };
        Ok(predicates.iter().map(offer).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        predicates: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        Ok(self
            .plan(state, projection, predicates, limit)
            .await
            .map_err(|cause| self.files.audience.tell(cause))?)
    }
}

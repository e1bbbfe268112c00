//! An external table of CSV or JSON files, read as `cordon import` reads them.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use cordon_files::{Chunk, DataFile, Misfits, ReadOptions};
use cordon_guard::engine::MISFIT;
use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result as DataFusionResult, project_schema};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::ExternalFiles;
use super::pull::{Batches, PullExec};
use crate::failure::file_error;
use crate::{Error, Result};

/// The files' columns, then [`MISFIT`].
#[derive(Debug)]
pub(super) struct DelimitedTable {
    files: ExternalFiles,
    schema: SchemaRef,
}

impl DelimitedTable {
    pub(super) fn new(files: ExternalFiles, columns: &Schema) -> Self {
        let misfit = Arc::new(Field::new(MISFIT, DataType::Utf8, true));
        Self { files, schema: Arc::new(Schema::new([&**columns.fields(), &[misfit]].concat())) }
    }
}

#[async_trait]
impl TableProvider for DelimitedTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let (paths, output) = (self.files.list()?, project_schema(&self.schema, projection)?);
        let description = format!("FileScan: table={}, files={}", self.files.table, paths.len());
        let reader = Arc::new(Reader {
            files: self.files.clone(),
            options: self.files.read_options()?,
            output: output.clone(),
        });
        Ok(Arc::new(PullExec::new(description, output, move || {
            let reader = reader.clone();
            Box::new(paths.clone().into_iter().flat_map(move |path| reader.clone().read(&path)))
        })))
    }
}

struct Reader {
    files: ExternalFiles,
    options: ReadOptions,
    output: SchemaRef,
}

impl Reader {
    fn read(self: Arc<Self>, path: &Path) -> Batches {
        let columns = self.output.fields().iter().filter(|field| field.name() != MISFIT).cloned();
        let columns = Arc::new(Schema::new(columns.collect::<Vec<_>>()));
        match DataFile::open(path, &self.options).and_then(|file| file.read(columns, Misfits::Flag)) {
            Ok(chunks) => Box::new(chunks.map(move |chunk| self.arrange(chunk))),
            Err(cause) => Box::new(std::iter::once(self.arrange(Err(cause)))),
        }
    }

    /// Moves the chunk's last column, its misfits, to where the scan wants them, or raises them.
    fn arrange(&self, chunk: cordon_files::Result<Chunk>) -> Result<(usize, Vec<ArrayRef>)> {
        let (_, mut columns, rows) =
            chunk.map_err(|cause| self.files.explain(file_error(cause)))?.rows.into_parts();
        if let Some(misfits) = columns.pop() {
            match self.output.index_of(MISFIT) {
                Ok(position) => columns.insert(position, misfits),
                Err(_) => misfits
                    .as_string::<i32>()
                    .iter()
                    .flatten()
                    .try_for_each(|column| Err(Error::misfit(column)))?,
            }
        }
        Ok((rows, columns))
    }
}

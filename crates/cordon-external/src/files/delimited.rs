//! CSV and JSON files, which are read as `cordon import` reads them.

use std::fmt;
use std::sync::Arc;

use cordon_files::{Chunk, CopyFormat, DataFile, Misfits, ReadOptions};
use cordon_guard::engine::{Batch, Batches, Leaf, LeafExec, MISFIT, record_batch};
use cordon_guard::{Error, Result, SqlState};
use cordon_policy::FileFormat;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::execution::TaskContext;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::logical_expr::binary::binary_numeric_coercion;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use futures::StreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};
use serde::{Deserialize, Serialize};

use super::Files;
use super::download::Download;
use super::location::local_path;
use crate::failure::raise;
use crate::{Audience, Inspection, file_error};

/// A scan of some CSV or JSON files. It holds no credential, so it can be sent to another machine.
#[derive(Clone, Serialize, Deserialize)]
pub struct DelimitedScan {
    reading: Reading,
    files: Vec<TextFile>,
    /// The columns that come from the names of folders.
    in_paths: Vec<String>,
    parts: usize,
    audience: Audience,
    #[serde(skip, default = "no_columns")]
    output: SchemaRef,
}

#[derive(Clone, Serialize, Deserialize)]
struct Reading {
    /// `None` for this machine's files.
    bucket: Option<String>,
    options: Vec<(String, String)>,
}

#[derive(Clone, Serialize, Deserialize)]
struct TextFile {
    path: String,
    size: u64,
    tag: Option<String>,
    /// Its value of each column that comes from a folder.
    values: Vec<Option<String>>,
}

/// Surveys every file, so that the types hold all the values.
pub(super) async fn inspect(
    table: &Files,
    files: &[ObjectMeta],
    store: Arc<dyn ObjectStore>,
    declared: Option<Schema>,
) -> Result<Inspection> {
    let (reading, files) = (Reading::of(table), files.iter().map(TextFile::of).collect::<Vec<_>>());
    let survey = move || {
        let mut surveys = files
            .iter()
            .map(|file| reading.open(file, &store)?.survey(declared.as_ref()).map_err(file_error));
        let first = surveys.next().ok_or_else(|| Error::new(SqlState::UnknownFile, "there is no file"))??;
        let columns = surveys.try_fold(Schema::clone(&first.schema), |columns, other| {
            other.map(|other| holding_both(&columns, &other.schema))
        })?;
        Ok::<_, Error>(Inspection {
            columns,
            options: first.options.pairs().into_iter().collect(),
            notices: first.notices,
        })
    };
    let found = tokio::task::spawn_blocking(survey).await;
    found.map_err(|_| Error::new(SqlState::Internal, "reading a file failed"))?.map_err(|error| {
        match error.hint().is_some_and(|hint| hint.contains("--")) {
            true => error
                .with_detail("here a flag such as --date-order dmy is written OPTIONS (date_order 'dmy')"),
            false => error,
        }
    })
}

impl DelimitedScan {
    pub(super) fn plan(
        table: &Files,
        files: &[PartitionedFile],
        in_paths: &Schema,
        output: SchemaRef,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let spelt = |value: &ScalarValue| {
            let texts = CopyFormat::spell(&value.to_array()?).map_err(file_error)?;
            Ok(texts.iter().flatten().next().map(String::from))
        };
        let files = files.iter().map(|file| {
            let values = file.partition_values.iter().map(spelt).collect::<Result<_>>()?;
            Ok(TextFile { values, ..TextFile::of(&file.object_meta) })
        });
        let scan = Self {
            reading: Reading::of(table),
            files: files.collect::<Result<_>>()?,
            in_paths: in_paths.fields().iter().map(|field| field.name().clone()).collect(),
            parts: 1,
            audience: table.audience.clone(),
            output: no_columns(),
        };
        Ok(scan.giving(output))
    }

    /// The plan that reads these columns of the files.
    pub fn giving(self, output: SchemaRef) -> Arc<dyn ExecutionPlan> {
        LeafExec::plan(Arc::new(Self { output: output.clone(), ..self }), output)
    }

    fn read(
        &self,
        file: &TextFile,
        store: &Arc<dyn ObjectStore>,
    ) -> Result<impl Iterator<Item = Result<Batch>>> {
        let is_in_file = |name: &String| name != MISFIT && !self.in_paths.contains(name);
        let columns = self.output.fields().iter().filter(|field| is_in_file(field.name())).cloned();
        let columns = Arc::new(Schema::new(columns.collect::<Vec<_>>()));
        let chunks = self
            .reading
            .open(file, store)
            .and_then(|opened| opened.read(columns, Misfits::Flag).map_err(file_error));
        let told = |cause| self.audience.tell(cause);
        Ok(chunks
            .map_err(told)?
            .map(move |chunk| self.arrange(chunk.map_err(file_error).map_err(told)?, file)))
    }

    /// Adds the columns of the file's folders, and moves the chunk's last column, its misfits, into place.
    fn arrange(&self, chunk: Chunk, file: &TextFile) -> Result<Batch> {
        let (_, mut columns, rows) = chunk.rows.into_parts();
        let misfits = columns.pop();
        for (position, field) in self.output.fields().iter().enumerate() {
            if let Some((_, text)) =
                self.in_paths.iter().zip(&file.values).find(|(name, _)| *name == field.name())
            {
                let value = CopyFormat::parse([text.as_deref()], field.data_type()).map_err(file_error)?;
                columns.insert(position, ScalarValue::try_from_array(&value, 0)?.to_array_of_size(rows)?);
            } else if let Some(misfits) = misfits.clone().filter(|_| field.name() == MISFIT) {
                columns.insert(position, misfits);
            }
        }
        misfits.iter().filter(|_| self.output.index_of(MISFIT).is_err()).try_for_each(raise)?;
        Ok((rows, columns))
    }
}

impl Leaf for DelimitedScan {
    fn parts(&self) -> usize {
        self.parts
    }

    fn split(&self, most: usize) -> Option<Arc<dyn Leaf>> {
        let parts = most.min(self.files.len());
        (parts > self.parts).then(|| Arc::new(Self { parts, ..self.clone() }) as _)
    }

    fn start(&self, part: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let url = self
            .reading
            .bucket
            .as_ref()
            .map_or(Ok(ObjectStoreUrl::local_filesystem()), ObjectStoreUrl::parse)?;
        let store = context.runtime_env().object_store(url).map_err(|cause| self.audience.tell(cause))?;
        let (scan, mut batches) = (self.clone(), RecordBatchReceiverStream::builder(self.output.clone(), 1));
        let sender = batches.tx();
        batches.spawn_blocking(move || {
            for file in scan.files.iter().skip(part).step_by(scan.parts) {
                for batch in scan.read(file, &store)? {
                    if sender.blocking_send(Ok(record_batch(&scan.output, batch?)?)).is_err() {
                        return Ok(());
                    }
                }
            }
            Ok(())
        });
        Ok(batches
            .build()
            .map(|batch| Ok(batch?.into_parts()).map(|(_, columns, rows)| (rows, columns)))
            .boxed())
    }
}

impl fmt::Display for DelimitedScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "FileScan: table={}, files={}", self.audience.table, self.files.len())
    }
}

impl Reading {
    fn of(table: &Files) -> Self {
        let format = (table.format == FileFormat::Json).then(|| ("file_format".into(), "json".into()));
        let given = table.reading_options().map(|(name, value)| (name.clone(), value.clone()));
        let bucket = table.location.is_remote().then(|| table.location.store.to_string());
        Self { bucket, options: format.into_iter().chain(given).collect() }
    }

    fn open(&self, file: &TextFile, store: &Arc<dyn ObjectStore>) -> Result<DataFile> {
        let mut options = ReadOptions::default();
        self.options.iter().try_for_each(|(name, value)| options.set(name, value)).map_err(file_error)?;
        let path = Path::parse(&file.path).map_err(|cause| Error::new(SqlState::Io, cause))?;
        if self.bucket.is_none() {
            return DataFile::open(&local_path(&path)?, &options).map_err(file_error);
        }
        let download = Download::new(store.clone(), path, file.size, file.tag.clone());
        DataFile::from_stream(&file.path, file.size, move || Ok(Box::new(download.clone())), &options)
            .map_err(file_error)
    }
}

impl TextFile {
    fn of(file: &ObjectMeta) -> Self {
        Self { path: file.location.to_string(), size: file.size, tag: file.e_tag.clone(), values: Vec::new() }
    }
}

fn no_columns() -> SchemaRef {
    Arc::new(Schema::empty())
}

/// The columns of both, each with a type that holds the values of both. One that was left out could be a marker.
fn holding_both(columns: &Schema, others: &Schema) -> Schema {
    let widened = columns.fields().iter().map(|column| match others.field_with_name(column.name()) {
        Ok(other) if other.data_type() != column.data_type() => {
            let ty = binary_numeric_coercion(column.data_type(), other.data_type());
            Field::new(column.name(), ty.unwrap_or(DataType::Utf8), true)
        }
        _ => Field::clone(column),
    });
    let added = others.fields().iter().filter(|other| columns.index_of(other.name()).is_err());
    Schema::new(widened.chain(added.map(|other| Field::clone(other))).collect::<Vec<_>>())
}

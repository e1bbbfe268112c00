//! The files behind an external table.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cordon_files::{DataFile, ReadOptions};
use cordon_guard::engine::plain_type;
use cordon_policy::{External, FileFormat, TableName};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl};
use datafusion::execution::SessionState;
use datafusion::logical_expr::binary::binary_numeric_coercion;
use url::Url;

use super::delimited::DelimitedTable;
use crate::failure::file_error;
use crate::{Error, Result, SqlState, runtime};

/// The option that says how many of a Parquet table's last columns come from folder names like `year=2024`.
const PARTITIONS: &str = "partition_columns";

#[derive(Clone, Debug)]
pub(crate) struct ExternalFiles {
    pub(super) table: TableName,
    format: FileFormat,
    /// A file, or a folder of them.
    path: PathBuf,
    options: BTreeMap<String, String>,
    /// Whether the caller may be told where the files are and what is wrong in them.
    may_see_cause: bool,
}

/// What a look at the files found.
pub(crate) struct Inspection {
    pub(crate) columns: Schema,
    /// With these, the files read the same way ever after.
    pub(crate) options: BTreeMap<String, String>,
    pub(crate) notices: Vec<String>,
}

impl ExternalFiles {
    pub(crate) fn find(
        table: &TableName,
        external: &External,
        database: &Path,
        may_see_cause: bool,
    ) -> Result<Self> {
        let path = database.parent().unwrap_or(database).join(&external.location);
        let files = Self {
            table: table.clone(),
            format: external.format,
            path,
            options: external.options.clone(),
            may_see_cause,
        };
        let path = files.path.canonicalize().map_err(|cause| files.unreadable(&cause))?;
        Ok(Self { path, ..files })
    }

    /// The files as a table with `columns`.
    pub(crate) fn table(self, columns: SchemaRef) -> Result<Arc<dyn TableProvider>> {
        if self.format != FileFormat::Parquet {
            return Ok(Arc::new(DelimitedTable::new(self, &columns)));
        }
        let partitions = self.options.get(PARTITIONS).and_then(|count| count.parse().ok()).unwrap_or(0);
        let (in_files, in_paths) =
            columns.fields().split_at(columns.fields().len().saturating_sub(partitions));
        let in_paths =
            in_paths.iter().map(|field| (field.name().clone(), field.data_type().clone())).collect();
        let config = ListingTableConfig::new(self.url()?)
            .with_listing_options(self.parquet().with_table_partition_cols(in_paths))
            .with_schema(Arc::new(Schema::new(in_files)));
        Ok(Arc::new(ListingTable::try_new(config)?))
    }

    /// Finds the columns, or checks the `declared` ones against the files.
    pub(crate) async fn inspect(
        &self,
        declared: Option<&Schema>,
        engine: &SessionState,
    ) -> Result<Inspection> {
        let files = self.list()?;
        let Some((first, others)) = files.split_first() else {
            return Err(Error::new(
                SqlState::UnknownFile,
                format!("{} holds no file of that format", self.path.display()),
            ));
        };
        if self.format == FileFormat::Parquet {
            return self.inspect_parquet(declared, engine).await;
        }
        let options = self.read_options()?;
        let survey = |path: &Path| {
            runtime::blocking(|| DataFile::open(path, &options)?.survey(declared)).map_err(|cause| {
                let error = file_error(cause);
                let names_a_flag = error.hint().is_some_and(|hint| hint.contains("--"));
                if names_a_flag {
                    error.with_detail(
                        "here a flag such as --date-order dmy is written OPTIONS (date_order 'dmy')",
                    )
                } else {
                    error
                }
            })
        };
        let (mut survey, others) = (survey(first)?, others.iter().map(|path| survey(path)));
        for other in others {
            survey.schema = Arc::new(holding_both(&survey.schema, &other?.schema));
        }
        let options = survey.options.pairs().into_iter().collect();
        Ok(Inspection { columns: Arc::unwrap_or_clone(survey.schema), options, notices: survey.notices })
    }

    async fn inspect_parquet(&self, declared: Option<&Schema>, engine: &SessionState) -> Result<Inspection> {
        if declared.is_some() || !self.options.is_empty() {
            return Err(Error::new(
                SqlState::Unsupported,
                "a Parquet table takes no list of columns and no options",
            )
            .with_hint("its files say all that; a view can choose or convert columns"));
        }
        let (url, parquet) = (self.url()?, self.parquet());
        let in_files = parquet.infer_schema(engine, &url).await?;
        let mut in_paths =
            if self.path.is_dir() { parquet.infer_partitions(engine, &url).await? } else { Vec::new() };
        in_paths.retain(|name| in_files.index_of(name).is_err());
        let options = BTreeMap::from([(PARTITIONS.into(), in_paths.len().to_string())]);
        let in_files = in_files
            .fields()
            .iter()
            .map(|field| Field::new(field.name(), plain_type(field.data_type()), true));
        let columns = in_files.chain(in_paths.iter().map(|name| Field::new(name, DataType::Utf8, true)));
        Ok(Inspection { columns: Schema::new(columns.collect::<Vec<_>>()), options, notices: Vec::new() })
    }

    /// The one file, or those of the table's format in the folder and below it, by name.
    pub(super) fn list(&self) -> Result<Vec<PathBuf>> {
        let extensions: &[&str] = match self.format {
            FileFormat::Parquet => &["parquet"],
            FileFormat::Csv => &["csv", "tsv"],
            FileFormat::Json => &["json", "jsonl", "ndjson"],
        };
        if !self.path.is_dir() {
            return Ok(vec![self.path.clone()]);
        }
        let (mut files, mut folders) = (Vec::new(), vec![self.path.clone()]);
        while let Some(folder) = folders.pop() {
            let entries = folder.read_dir().and_then(Iterator::collect::<io::Result<Vec<_>>>);
            for entry in entries.map_err(|cause| self.unreadable(&cause))? {
                let path = entry.path();
                let has = |wanted: &&str| {
                    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted))
                };
                if entry.file_name().to_string_lossy().starts_with('.') {
                    continue;
                } else if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    folders.push(path);
                } else if extensions.iter().any(has) {
                    files.push(path);
                }
            }
        }
        files.sort();
        Ok(files)
    }

    pub(super) fn read_options(&self) -> Result<ReadOptions> {
        let mut options = ReadOptions::default();
        if self.format == FileFormat::Json {
            options.set("file_format", "json").map_err(file_error)?;
        }
        self.options.iter().try_for_each(|(key, value)| options.set(key, value)).map_err(file_error)?;
        Ok(options)
    }

    /// The cause can quote a column that is hidden from the caller.
    pub(super) fn explain(&self, cause: Error) -> Error {
        let error = Error::new(cause.state(), format!("the data behind {} cannot be read", self.table));
        if self.may_see_cause {
            cause.hint().into_iter().fold(error.with_detail(cause.message()), Error::with_hint)
        } else {
            error.with_hint("its owner sees the cause when reading it")
        }
    }

    fn unreadable(&self, cause: &io::Error) -> Error {
        let state =
            if cause.kind() == io::ErrorKind::NotFound { SqlState::UnknownFile } else { SqlState::Io };
        let cause = Error::new(state, format!("{}: {cause}", self.path.display()));
        self.explain(cause.with_hint("a relative LOCATION starts at the folder of the database file"))
    }

    fn parquet(&self) -> ListingOptions {
        let extension = if self.path.is_dir() { ".parquet" } else { "" };
        ListingOptions::new(Arc::new(ParquetFormat::default())).with_file_extension(extension)
    }

    /// Made from a URL, since a path would be read as a pattern.
    fn url(&self) -> Result<ListingTableUrl> {
        let url = if self.path.is_dir() {
            Url::from_directory_path(&self.path)
        } else {
            Url::from_file_path(&self.path)
        };
        let url = url.map_err(|()| self.unreadable(&io::ErrorKind::InvalidFilename.into()))?;
        Ok(ListingTableUrl::try_new(url, None)?)
    }
}

/// `columns`, each with a type that also holds the values of its namesake in `others`.
fn holding_both(columns: &Schema, others: &Schema) -> Schema {
    let widened = columns.fields().iter().map(|column| match others.field_with_name(column.name()) {
        Ok(other) if other.data_type() != column.data_type() => {
            let ty = binary_numeric_coercion(column.data_type(), other.data_type());
            Field::new(column.name(), ty.unwrap_or(DataType::Utf8), true)
        }
        _ => Field::clone(column),
    });
    Schema::new(widened.collect::<Vec<_>>())
}

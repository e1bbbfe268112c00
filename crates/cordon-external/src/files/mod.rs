//! A table of Parquet, CSV or JSON files, on this machine or in a bucket.
//!
//! Each scan lists the files anew ([`location`]), reads columns from the names of their folders and drops
//! those that a predicate rules out ([`partitions`]), and has [`parquet`] or [`delimited`] read the rest.

mod delimited;
mod download;
mod location;
mod parquet;
mod partitions;
mod s3;
mod table;

use std::collections::BTreeMap;
use std::sync::Arc;

use cordon_guard::{Error, Result, SqlState};
use cordon_policy::FileFormat;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::catalog::{Session, TableProvider};

pub use self::delimited::DelimitedScan;
use self::location::Location;
pub(crate) use self::s3::{S3_OPTIONS, Stores};
use self::table::FileTable;
use crate::{Audience, Declared, Inspection, Site};

/// The option that says how many of a table's last columns come from folder names like `year=2024`.
const PARTITIONS: &str = "partition_columns";

#[derive(Debug)]
pub(crate) struct Files {
    format: FileFormat,
    location: Location,
    options: BTreeMap<String, String>,
    audience: Audience,
}

impl Files {
    pub(crate) fn at(Site { definition, folder, audience }: Site<'_>) -> Result<Self> {
        let location = Location::of(definition, folder).map_err(|cause| audience.tell(cause))?;
        Ok(Self { format: definition.format, location, options: definition.options.clone(), audience })
    }

    pub(crate) fn with(self, columns: &Schema) -> Arc<dyn TableProvider> {
        let partitions = self.options.get(PARTITIONS).and_then(|count| count.parse().ok()).unwrap_or(0);
        Arc::new(FileTable::new(self, columns, partitions))
    }

    pub(crate) async fn inspect(&self, declared: &Declared, state: &dyn Session) -> Result<Inspection> {
        let store = state.runtime_env().object_store(&self.location.store)?;
        let files = self.location.list(&*store, self.format).await?;
        if files.is_empty() {
            return Err(Error::new(
                SqlState::UnknownFile,
                format!("{} holds no file of that format", self.location),
            )
            .with_hint(
                "a folder gives the files with the format's extension, and a pattern such as 'folder/*' all",
            ));
        }
        let mut found = match self.format {
            FileFormat::Parquet if declared.columns.is_some() || self.reading_options().next().is_some() => {
                return Err(Error::new(
                    SqlState::Unsupported,
                    "a Parquet table takes no list of columns and no such option",
                )
                .with_hint("its files say all that; a view can choose or convert columns"));
            }
            FileFormat::Parquet => parquet::inspect(&files, &store, state).await?,
            _ => delimited::inspect(self, &files, store, declared.columns.clone()).await?,
        };
        let in_paths = partitions::columns(&self.location, &files, &found.columns, declared)?;
        if let Some(listed) = &declared.columns {
            found.columns = self.as_listed(listed, &found.columns, &in_paths)?;
        }
        found.options.insert(PARTITIONS.into(), in_paths.len().to_string());
        found
            .options
            .extend(self.options.clone().into_iter().filter(|(name, _)| S3_OPTIONS.contains(&name.as_str())));
        Ok(Inspection { columns: Schema::new([&**found.columns.fields(), &in_paths].concat()), ..found })
    }

    /// The `listed` columns that files hold, in that order. In JSON, the rows so far may have left some out.
    fn as_listed(&self, listed: &Schema, found: &Schema, in_paths: &[FieldRef]) -> Result<Schema> {
        let is_in_paths = |name: &str| in_paths.iter().any(|column| column.name().eq_ignore_ascii_case(name));
        let in_files = listed.fields().iter().filter(|column| !is_in_paths(column.name()));
        let columns = in_files.map(|column| match found.field_with_name(column.name()) {
            Ok(column) => Ok(column.clone()),
            Err(_) if self.format == FileFormat::Json => Ok(column.as_ref().clone().with_nullable(true)),
            Err(_) => {
                Err(Error::new(SqlState::UnknownColumn, format!("no file has the column {}", column.name()))
                    .with_hint("leave it out of the list, or add it to the files"))
            }
        });
        Ok(Schema::new(columns.collect::<Result<Vec<_>>>()?))
    }

    /// The options that say how to read each file.
    fn reading_options(&self) -> impl Iterator<Item = (&String, &String)> {
        let is_for_the_bucket = |name: &str| self.location.is_remote() && S3_OPTIONS.contains(&name);
        self.options.iter().filter(move |(name, _)| *name != PARTITIONS && !is_for_the_bucket(name))
    }
}

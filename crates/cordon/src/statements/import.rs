//! Loading a data file into a table.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use cordon_files::{DataFile, Misfits, ReadOptions};
use cordon_policy::TableName;
use datafusion::arrow::datatypes::Schema;

use super::table::create_for;
use super::tokens::Name;
use super::write::{Incoming, load, writable_columns};
use super::{Context, Outcome};
use crate::failure::file_error;
use crate::{Result, runtime};

/// A CSV, TSV, JSON, JSON Lines or Parquet file, and the table that it is for.
///
/// The file is read with this program's rights, and written with the session's.
///
/// ```
/// use cordon::{Database, Import};
///
/// # #[tokio::main] async fn main() -> cordon::Result<()> {
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("visits.csv");
/// # std::fs::write(&path, "Ward;Day\n007;03/04/2024\n").unwrap();
/// # let mut session = Database::open(folder.path().join("a.db"))?.session("admin").await?;
/// let import = Import::open("visits", path, [("date_order", "dmy")])?;
/// assert_eq!(session.import(import).await?.rows_affected(), Some(1));
/// # Ok(()) }
/// ```
pub struct Import {
    table: Name,
    file: Box<DataFile>,
}

impl Import {
    /// Opens the file. `table` is a name as SQL has it, or else is taken as it stands.
    ///
    /// The `options` are the flags of `cordon import` with `_` for `-`, and override what is detected.
    pub fn open<'a>(
        table: &str,
        path: impl Into<PathBuf>,
        options: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self> {
        Ok(Self { table: Name::from_text(table)?, file: Box::new(open_file(path.into(), options)?) })
    }

    /// Has `report` called, from another thread, with the work done so far and the work in all.
    #[must_use]
    pub fn on_progress(mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.file.on_progress(report);
        self
    }

    pub(super) async fn run(self, context: &mut Context) -> Result<Outcome> {
        let (table, columns) = match context.catalog.find(&self.table.reference) {
            Some(table) => {
                let columns = writable_columns(context, &table, &[]).await?;
                (table, Some(columns))
            }
            None => {
                let table = context.place_for(&self.table)?;
                context.is_free(&table, false)?;
                (table, None)
            }
        };
        Ok(Outcome::counted("IMPORT", load_file(*self.file, &table, columns.as_ref(), context).await?))
    }
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import").field("table", &self.table.reference).finish_non_exhaustive()
    }
}

pub(super) fn open_file<'a>(
    path: PathBuf,
    options: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<DataFile> {
    let mut read_options = ReadOptions::default();
    options.into_iter().try_for_each(|(key, value)| read_options.set(key, value)).map_err(file_error)?;
    DataFile::open(&path, &read_options).map_err(file_error)
}

/// Loads `file` into those `columns` of `table` that it has, or without any into a new table.
pub(super) async fn load_file(
    mut file: DataFile,
    table: &TableName,
    columns: Option<&Schema>,
    context: &mut Context,
) -> Result<usize> {
    let survey = runtime::blocking(|| file.survey(columns)).map_err(file_error)?;
    context.notices.extend(survey.notices);
    if columns.is_none() {
        create_for(table, &survey.schema, context)?;
    }
    let chunks = file.read(Arc::clone(&survey.schema), Misfits::Fail).map_err(file_error)?;
    let rows = runtime::ahead(chunks.map(|chunk| chunk.map(Incoming::from).map_err(file_error)));
    load(context, table, &survey.schema, rows).await
}

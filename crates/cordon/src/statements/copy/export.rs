//! Writes the rows of `COPY ... TO`.

use std::io::{BufWriter, Write};
use std::path::Path;

use cordon_files::{CopyFormat, OutputFormat, ResultWriter};
use cordon_guard::RowStream;
use datafusion::arrow::json::LineDelimitedWriter;
use datafusion::error::DataFusionError;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::Compression;
use datafusion::parquet::file::properties::WriterProperties;
use futures::TryStreamExt;
use tempfile::NamedTempFile;

use super::Layout;
use crate::failure::{file_error, io_error};
use crate::{Error, Result, SqlState};

/// The file appears whole or not at all, and only its owner can read it.
pub(super) async fn to_file(rows: RowStream, layout: &Layout, path: &Path, database: &Path) -> Result<usize> {
    let located = |cause| io_error(cause).within(format_args!("cannot write {}", path.display()));
    // Following a link such as /dev/stdout would replace whatever file is behind it.
    let is_special = path.symlink_metadata().is_ok_and(|found| !found.is_file());
    let path = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(located)?;
    let database = database.canonicalize().map_err(io_error)?.into_os_string().to_string_lossy().into_owned();
    let is_database = path
        .to_string_lossy()
        .strip_prefix(&database)
        .is_some_and(|rest| ["", "-wal", "-shm", "-journal"].contains(&rest));
    if is_database || is_special {
        return Err(Error::new(SqlState::BadArgument, format!("COPY will not replace {}", path.display()))
            .with_hint("name an ordinary file, which is no link and not the database, or use STDOUT"));
    }
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(&path))
        .map_err(|cause| located(cause.kind().into()))?;
    let count = write(rows, layout, file.as_file_mut()).await?;
    file.as_file().sync_all().and_then(|()| Ok(file.persist(&path)?)).map_err(located)?;
    Ok(count)
}

pub(super) async fn write(rows: RowStream, layout: &Layout, out: &mut (dyn Write + Send)) -> Result<usize> {
    let (schema, mut out) = (rows.schema(), BufWriter::new(out));
    let count = match layout {
        Layout::Postgres(format) => as_postgres(rows, format, &mut out).await?,
        Layout::File(format) if format == "parquet" => {
            let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
            let mut writer =
                ArrowWriter::try_new(&mut out, schema, Some(properties)).map_err(DataFusionError::from)?;
            let count =
                each_batch(rows, |batch| Ok(writer.write(batch).map_err(DataFusionError::from)?)).await?;
            writer.close().map(|_| count).map_err(DataFusionError::from)?
        }
        Layout::File(format) if format == "jsonl" => {
            let mut writer = LineDelimitedWriter::new(&mut out);
            each_batch(rows, |batch| Ok(writer.write(batch)?)).await?
        }
        Layout::File(format) => {
            let mut writer = ResultWriter::new(
                &mut out,
                if format == "json" { OutputFormat::Json } else { OutputFormat::Csv },
                schema,
            );
            let count = each_batch(rows, |batch| writer.write(batch).map_err(file_error)).await?;
            writer.finish().map(|()| count).map_err(file_error)?
        }
    };
    out.flush().map(|()| count).map_err(io_error)
}

async fn as_postgres(rows: RowStream, format: &CopyFormat, out: &mut (impl Write + Send)) -> Result<usize> {
    format.write_header(&rows.schema(), out).map_err(file_error)?;
    each_batch(rows, |batch| format.write(batch, out).map_err(file_error)).await
}

async fn each_batch(
    mut rows: RowStream,
    mut write: impl FnMut(&crate::arrow::array::RecordBatch) -> Result<()>,
) -> Result<usize> {
    let mut count = 0;
    while let Some(batch) = rows.try_next().await? {
        write(&batch)?;
        count += batch.num_rows();
    }
    Ok(count)
}

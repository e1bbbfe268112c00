//! One table as an Arrow IPC stream inside encrypted frames.

use std::io::{Read, Write};

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;
use arrow::error::ArrowError;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use arrow::row::{RowConverter, SortField};

use crate::channel::{Channel, Table};
use crate::frames::{FrameReader, FrameWriter};
use crate::{Digest, Error, Result};

/// Encrypts one table. Unless it is [finished](Self::finish), the other side refuses the table.
pub struct Encryptor<W: Write> {
    writer: StreamWriter<FrameWriter<W>>,
    schema: SchemaRef,
}

impl<W: Write> Encryptor<W> {
    pub(crate) fn new(channel: &Channel, table: Table, schema: SchemaRef, writer: W) -> Result<Self> {
        let writer = StreamWriter::try_new(FrameWriter::new(channel, table, writer)?, &schema);
        Ok(Self { writer: writer.map_err(unsendable)?, schema })
    }

    /// Adds rows, which must have the table's types.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let columns =
            batch.columns().iter().map(visible_values).collect::<Result<_, _>>().map_err(unsendable)?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), columns, &options);
        batch.and_then(|batch| self.writer.write(&batch)).map_err(unsendable)
    }

    /// The writer, so that a buffer can be emptied between batches.
    pub fn get_mut(&mut self) -> &mut W {
        self.writer.get_mut().get_mut()
    }

    /// Ends the table. A worker puts the digest in its receipt.
    pub fn finish(self) -> Result<(W, Digest)> {
        self.writer.into_inner().map_err(unsendable)?.finish()
    }
}

/// The batches of one table. It is whole only if they end without an error.
pub struct Decryptor<R: Read> {
    /// `None` after the end, or an error.
    reader: Option<StreamReader<FrameReader<R>>>,
    schema: SchemaRef,
    attested: Option<Digest>,
}

impl<R: Read> Decryptor<R> {
    pub(crate) fn new(channel: &Channel, table: Table, attested: Option<Digest>, reader: R) -> Result<Self> {
        let reader =
            StreamReader::try_new(FrameReader::new(channel, table, reader)?, None).map_err(damaged)?;
        Ok(Self { schema: reader.schema(), reader: Some(reader), attested })
    }

    /// The table's columns.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }
}

impl<R: Read> Iterator for Decryptor<R> {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut reader = self.reader.take()?;
        match reader.next() {
            Some(Ok(batch)) => {
                self.reader = Some(reader);
                Some(Ok(batch))
            }
            Some(Err(error)) => Some(Err(damaged(error))),
            None => match reader.get_mut().finish() {
                Ok(digest) if self.attested.is_none_or(|attested| attested == digest) => None,
                Ok(_) => Some(Err(Error::Binding)),
                Err(error) => Some(Err(error)),
            },
        }
    }
}

/// A column's values in fresh buffers. IPC sends buffers whole, and after a filter or a mask they
/// still hold what was hidden: under NULLs, in a dictionary, or in the bytes that views point into.
fn visible_values(column: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let converter = RowConverter::new(vec![SortField::new(column.data_type().clone())])?;
    let rebuilt = converter.convert_rows(&converter.convert_columns(std::slice::from_ref(column))?)?.pop();
    cast(&rebuilt.ok_or_else(|| ArrowError::ComputeError("a column was lost".into()))?, column.data_type())
}

fn unsendable(error: ArrowError) -> Error {
    if let ArrowError::IoError(_, cause) = error { cause.into() } else { Error::Unsendable }
}

fn damaged(error: ArrowError) -> Error {
    if let ArrowError::IoError(_, cause) = error {
        cause.downcast().unwrap_or(Error::Damaged)
    } else {
        Error::Damaged
    }
}

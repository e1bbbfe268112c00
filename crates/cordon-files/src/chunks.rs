//! Records to Arrow batches of bounded size.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, StringArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use crate::error::{Error, Result, unsupported};
use crate::options::ReadOptions;
use crate::record::{Record, Records};
use crate::value::{ColumnBuilder, Origin};

pub(crate) const MAX_CHUNK_ROWS: usize = 8192;
pub(crate) const MAX_CHUNK_BYTES: usize = 16 << 20;

/// What to do with a cell that does not fit the type of its column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Misfits {
    /// Stop with an error that names the line, the column and the value.
    Fail,
    /// Read it as NULL. One more text column at the end of each batch names the first such column
    /// of the row, and is NULL for a row that has none.
    Flag,
}

/// Some consecutive rows of a file; never none.
#[derive(Debug)]
pub struct Chunk {
    /// The rows.
    pub rows: RecordBatch,
    /// The line on which each row starts, from 1. For Parquet, the number of the row.
    pub lines: Vec<u64>,
}

/// The rows of a file, a [`Chunk`] at a time. It ends after the first error.
pub struct Chunks {
    next: Option<Box<dyn FnMut() -> Result<Option<Chunk>> + Send>>,
}

impl Chunks {
    pub(crate) fn new(next: impl FnMut() -> Result<Option<Chunk>> + Send + 'static) -> Self {
        Self { next: Some(Box::new(next)) }
    }
}

impl Iterator for Chunks {
    type Item = Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = self.next.as_mut()?().transpose();
        if !matches!(item, Some(Ok(_))) {
            self.next = None;
        }
        item
    }
}

/// Puts columns together into chunks, and applies the policy on [`Misfits`].
pub(crate) struct Assembler {
    schema: SchemaRef,
    misfits: Misfits,
    /// For each row up to the last flagged one, the field of its first misfit.
    flags: Vec<Option<usize>>,
}

impl Assembler {
    pub(crate) fn new(schema: &Schema, misfits: Misfits) -> Self {
        // NOT NULL is the caller's to check, with the line numbers that it gets.
        let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        let flag = (misfits == Misfits::Flag).then(|| Field::new("$misfit", DataType::Utf8, true));
        let schema =
            Schema::new_with_metadata(fields.chain(flag).collect::<Vec<_>>(), schema.metadata().clone());
        Self { schema: Arc::new(schema), misfits, flags: Vec::new() }
    }

    pub(crate) fn misfit(&mut self, row: usize, field: usize, error: impl FnOnce() -> Error) -> Result<()> {
        if self.misfits == Misfits::Fail {
            return Err(error());
        }
        self.flags.resize(self.flags.len().max(row + 1), None);
        if let Some(flag) = self.flags.get_mut(row) {
            flag.get_or_insert(field);
        }
        Ok(())
    }

    pub(crate) fn assemble(&mut self, mut columns: Vec<ArrayRef>, lines: Vec<u64>) -> Result<Chunk> {
        if self.misfits == Misfits::Flag {
            self.flags.resize(lines.len(), None);
            let names = self.flags.drain(..).map(|flag| Some(self.schema.fields().get(flag?)?.name()));
            columns.push(Arc::new(names.collect::<StringArray>()));
        }
        let options = RecordBatchOptions::new().with_row_count(Some(lines.len()));
        let rows =
            RecordBatch::try_new_with_options(self.schema.clone(), columns, &options).map_err(unsupported)?;
        Ok(Chunk { rows, lines })
    }
}

/// Types the cells of a text format.
pub(crate) struct RecordChunks {
    records: Box<dyn Records>,
    record: Record,
    schema: SchemaRef,
    options: ReadOptions,
    outputs: Vec<Output>,
    /// How many of the header's columns have been offered to the outputs.
    columns_seen: usize,
    assembler: Assembler,
    ended: bool,
}

struct Output {
    /// The index of its cell in a record; unknown until a JSON file first uses the key.
    source: Option<usize>,
    builder: ColumnBuilder,
}

impl RecordChunks {
    pub(crate) fn start(
        records: Box<dyn Records>,
        schema: SchemaRef,
        options: ReadOptions,
        origin: Origin,
        misfits: Misfits,
    ) -> Result<Chunks> {
        let outputs = schema
            .fields()
            .iter()
            .map(|field| Ok(Output { source: None, builder: ColumnBuilder::new(field, origin)? }));
        let mut chunks = Self {
            records,
            record: Record::default(),
            options,
            outputs: outputs.collect::<Result<_>>()?,
            columns_seen: 0,
            assembler: Assembler::new(&schema, misfits),
            schema,
            ended: false,
        };
        Ok(Chunks::new(move || chunks.next_chunk()))
    }

    fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let (mut lines, mut bytes) = (Vec::new(), 0);
        while !self.ended && lines.len() < MAX_CHUNK_ROWS && bytes < MAX_CHUNK_BYTES {
            self.ended = !self.records.read(&mut self.record)?;
            if !self.ended {
                self.bind_new_columns();
                self.append_record(lines.len())?;
                lines.push(self.record.line);
                // Even a NULL takes a slot.
                bytes += self.record.bytes() + self.outputs.len() * size_of::<i128>();
            }
        }
        if lines.is_empty() {
            return Ok(None);
        }
        let columns = self.outputs.iter_mut().map(|output| output.builder.finish()).collect::<Result<_>>()?;
        self.assembler.assemble(columns, lines).map(Some)
    }

    fn bind_new_columns(&mut self) {
        let header = self.records.header();
        if self.columns_seen == header.columns().len() {
            return;
        }
        self.columns_seen = header.columns().len();
        for (output, found) in self.outputs.iter_mut().zip(header.locate(&self.schema, &self.options)) {
            if let Some((index, column)) = found {
                output.source = Some(index);
                output.builder.forms = self.options.forms(&column.name);
            }
        }
    }

    fn append_record(&mut self, row: usize) -> Result<()> {
        let null_word = self.options.null_word();
        for (field, Output { source, builder }) in self.outputs.iter_mut().enumerate() {
            let cell = source.map(|index| self.record.cell(index).unless(null_word)).unwrap_or_default();
            if !builder.append(cell) {
                let name = self.schema.field(field).name();
                let error =
                    || builder.misfit(cell.text).at_cell(self.record.line, source.unwrap_or(field), name);
                self.assembler.misfit(row, field, error)?;
            }
        }
        Ok(())
    }
}

//! Parquet files, whose columns come with types.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

use arrow::array::{Array, ArrayRef};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, IntervalUnit, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::ColumnChunkMetaData;

use crate::chunks::{Assembler, Chunks, MAX_CHUNK_BYTES, MAX_CHUNK_ROWS, Misfits};
use crate::error::{Error, ErrorKind, Result, unsupported};
use crate::header::Header;
use crate::options::ReadOptions;
use crate::output::Printer;
use crate::record::{Cell, Syntax};
use crate::source::{Progress, Source};
use crate::survey::{Draft, Survey};
use crate::target::Target;
use crate::value::{ColumnBuilder, Origin, UTC};

pub(crate) struct ParquetFile {
    metadata: ArrowReaderMetadata,
    header: Header,
}

impl ParquetFile {
    pub(crate) fn open(source: &Source) -> Result<Self> {
        let file = source.rewound()?;
        let metadata = decode(|| ArrowReaderMetadata::load(&file, ArrowReaderOptions::new()))?;
        let header = Header::new(metadata.schema().fields().iter().map(|field| field.name().as_str()))?;
        Ok(Self { metadata, header })
    }

    pub(crate) fn survey(&self, target: Option<&Target<'_>>, options: &ReadOptions) -> Result<Survey> {
        let mut draft = Draft::new(&self.header, target, options)?;
        for (index, (column, field)) in
            self.header.columns().iter().zip(self.metadata.schema().fields()).enumerate()
        {
            let is_text = options.text.contains(&column.name);
            draft.add(index, column, if is_text { DataType::Utf8 } else { storable(field.data_type()) })?;
        }
        draft.finish()
    }

    pub(crate) fn read(
        &self,
        source: &Source,
        schema: &Schema,
        options: &ReadOptions,
        misfits: Misfits,
        progress: Option<Progress>,
    ) -> Result<Chunks> {
        let sources = self.header.require(schema, options)?;
        let conversions = schema.fields().iter().zip(sources).map(|(field, (source, column))| {
            let mut builder = ColumnBuilder::new(field, Origin::Parquet)?;
            builder.forms = options.forms(&column.name);
            let null_word = options.null_word().map(str::to_owned);
            Ok(Conversion { source, field: field.as_ref().clone(), builder, null_word })
        });
        let mut conversions = conversions.collect::<Result<Vec<_>>>()?;
        let mut projected: Vec<_> = conversions.iter().map(|conversion| conversion.source).collect();
        projected.sort_unstable();
        projected.dedup();

        let reader =
            ParquetRecordBatchReaderBuilder::new_with_metadata(source.rewound()?, self.metadata.clone())
                .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), projected.clone()))
                .with_batch_size(self.batch_rows());
        let mut batches = decode(|| reader.build())?;
        let mut assembler = Assembler::new(schema, misfits);
        let (size, all_rows) = (source.size, self.metadata.metadata().file_metadata().num_rows().max(1));
        let mut rows_done = 0;
        Ok(Chunks::new(move || {
            let Some(batch) = decode(|| batches.next().transpose())? else { return Ok(None) };
            let columns = conversions.iter_mut().enumerate().map(|(field, conversion)| {
                let array = batch.column(projected.partition_point(|&index| index < conversion.source));
                conversion.apply(array, rows_done, |row, error| assembler.misfit(row, field, || error))
            });
            let columns = columns.collect::<Result<_>>()?;
            let lines = (rows_done + 1..).take(batch.num_rows()).collect();
            rows_done += batch.num_rows() as u64;
            if let Some(progress) = &progress {
                progress((size as f64 * (rows_done as f64 / all_rows as f64)) as u64);
            }
            assembler.assemble(columns, lines).map(Some)
        }))
    }

    /// As many rows as fit a chunk, going by the row group whose rows are widest.
    fn batch_rows(&self) -> usize {
        let bytes = |column: &ColumnChunkMetaData| {
            column.unencoded_byte_array_data_bytes().unwrap_or(0).max(column.uncompressed_size())
        };
        let row_bytes = self.metadata.metadata().row_groups().iter().map(|group| {
            group.columns().iter().map(bytes).fold(0, i64::saturating_add) / group.num_rows().max(1)
        });
        let widest = usize::try_from(row_bytes.max().unwrap_or(0)).unwrap_or(usize::MAX);
        (MAX_CHUNK_BYTES / widest.max(1)).clamp(1, MAX_CHUNK_ROWS)
    }
}

/// Brings one column of the file to the type that was asked for.
struct Conversion {
    source: usize,
    field: Field,
    builder: ColumnBuilder,
    null_word: Option<String>,
}

impl Conversion {
    /// Arrow's casts round and truncate without a word. So a change of type goes through text,
    /// where a value fits exactly or not at all.
    fn apply(
        &mut self,
        array: &ArrayRef,
        rows_before: u64,
        mut misfit: impl FnMut(usize, Error) -> Result<()>,
    ) -> Result<ArrayRef> {
        let (from, to) = (array.data_type(), self.field.data_type());
        let is_string = is_string(from);
        if self.null_word.is_none() && (from == to || (is_string && *to == DataType::Utf8)) {
            return cast(array, to).map_err(unsupported);
        }
        let printer = Printer::new(array)?;
        let syntax = if is_string { Syntax::String } else { Syntax::Literal };
        let mut text = String::new();
        for row in 0..array.len() {
            let cell = printer.text(row, &mut text).map(|text| Cell { text, syntax });
            let cell = cell.unwrap_or_default().unless(self.null_word.as_deref());
            if !self.builder.append(cell) {
                let number = rows_before + row as u64 + 1;
                let place = format!("row {number}, column {} ({})", self.source + 1, self.field.name());
                misfit(row, self.builder.misfit(cell.text).at(place))?;
            }
        }
        self.builder.finish()
    }
}

fn is_string(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_string(values),
        other => other.is_string(),
    }
}

/// The type of table column that holds every value of `data_type`.
fn storable(data_type: &DataType) -> DataType {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => storable(values),
        Float16 => Float32,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Date32 | Date64 => Date32,
        Time32(_) | Time64(_) => Time64(TimeUnit::Nanosecond),
        Timestamp(unit, zone) => Timestamp(*unit, zone.as_ref().map(|_| UTC.into())),
        Duration(_) | Interval(_) => Interval(IntervalUnit::MonthDayNano),
        Boolean => Boolean,
        number if number.is_numeric() => number.clone(),
        _ => Utf8,
    }
}

/// Runs a step of the decoder, which reports some damage by panicking. No state outlives a failed
/// step, since reading ends at the first error.
fn decode<T, E: fmt::Display>(step: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let cause = match panic::catch_unwind(AssertUnwindSafe(step)) {
        Ok(Ok(decoded)) => return Ok(decoded),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "its data is damaged".to_owned(),
    };
    Err(Error::new(ErrorKind::Malformed, format!("the file is not readable as Parquet: {cause}"))
        .with_hint("check that the file is complete, or name its format with --file-format"))
}

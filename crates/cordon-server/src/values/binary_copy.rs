//! `COPY` in the binary format: a signature, rows as the protocol has them, and a row of width -1.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use bytes::{BufMut, Bytes};
use cordon::arrow::array::RecordBatch;
use cordon::arrow::datatypes::{Schema, SchemaRef};
use cordon::{Error, Result, SqlState};
use cordon_files::Chunk;

use super::parameter::converted;
use super::{Fields, Format, Formats, decode, wire_type};

const SIGNATURE: &[u8; 11] = b"PGCOPY\n\xff\r\n\0";
const END: i16 = -1;
const CHUNK_ROWS: usize = 8192;
const CHUNK_BYTES: usize = 16 << 20;
/// As for the other formats.
const ROW_BYTES: usize = 256 << 20;

/// Gives the data in pieces of one row. Clients expect the signature in the same piece as the first.
pub(crate) struct Writer {
    pending: Vec<u8>,
}

impl Default for Writer {
    /// No flags, and no extension of the header.
    fn default() -> Self {
        Self { pending: [SIGNATURE.as_slice(), &[0; 8]].concat() }
    }
}

impl Writer {
    pub(crate) fn rows(&mut self, rows: &RecordBatch) -> Result<Vec<Bytes>> {
        let fields = Fields::new(rows, &Formats::All(Format::Binary))?;
        let piece = |row| {
            self.pending.put_i16(fields.width());
            self.pending.put(fields.of_row(row)?);
            Ok(std::mem::take(&mut self.pending).into())
        };
        (0..rows.num_rows()).map(piece).collect()
    }

    pub(crate) fn finish(mut self) -> Bytes {
        self.pending.put_i16(END);
        self.pending.into()
    }
}

pub(crate) fn read(input: impl BufRead, columns: SchemaRef) -> Result<impl Iterator<Item = Result<Chunk>>> {
    let mut reader = Reader { input, rows: 0, has_ended: false };
    if reader.take()? != *SIGNATURE || u32::from_be_bytes(reader.take()?) >> 16 != 0 {
        return Err(malformed("the data does not start as binary COPY does"));
    }
    let extension = u32::from_be_bytes(reader.take()?);
    io::copy(&mut reader.input.by_ref().take(extension.into()), &mut io::sink()).map_err(|_| cut_short())?;
    Ok(std::iter::from_fn(move || reader.chunk(&columns).transpose()))
}

struct Reader<R> {
    input: R,
    rows: u64,
    has_ended: bool,
}

impl<R: BufRead> Reader<R> {
    fn chunk(&mut self, columns: &Schema) -> Result<Option<Chunk>> {
        let (mut bytes, mut lines) = (Vec::new(), Vec::new());
        let mut ranges = vec![Vec::new(); columns.fields().len()];
        while lines.len() < CHUNK_ROWS && bytes.len() < CHUNK_BYTES && self.start_row(ranges.len())? {
            let limit = bytes.len() + ROW_BYTES;
            for column in &mut ranges {
                column.push(self.field(&mut bytes, limit)?);
            }
            lines.push(self.rows);
        }
        if lines.is_empty() {
            return Ok(None);
        }
        let arrays = columns.fields().iter().zip(ranges).map(|(column, ranges)| {
            let fields: Vec<_> = ranges.into_iter().map(|range| bytes.get(range?)).collect();
            decode::column(&fields, &wire_type(column.data_type()))
                .and_then(|values| converted(&values, column.data_type()))
                .map(|values| (column.name(), values))
                .map_err(|cause| cause.within(format_args!("column {}", column.name())))
        });
        Ok(Some(Chunk { rows: RecordBatch::try_from_iter(arrays.collect::<Result<Vec<_>>>()?)?, lines }))
    }

    /// Whether there is another row. As in PostgreSQL, the data may end without its marker.
    fn start_row(&mut self, width: usize) -> Result<bool> {
        if self.has_ended || self.is_exhausted() {
            return Ok(false);
        }
        self.rows += 1;
        match i16::from_be_bytes(self.take()?) {
            END if self.is_exhausted() => self.has_ended = true,
            END => return Err(malformed("data follows the marker that ends it")),
            given if usize::try_from(given) == Ok(width) => {}
            given => {
                return Err(malformed(format!("row {} has {given} values for {width} columns", self.rows)));
            }
        }
        Ok(!self.has_ended)
    }

    /// Adds the next value to `bytes`, and tells where it is there unless it is NULL.
    fn field(&mut self, bytes: &mut Vec<u8>, limit: usize) -> Result<Option<Range<usize>>> {
        let length = match i32::from_be_bytes(self.take()?) {
            -1 => return Ok(None),
            length => usize::try_from(length).map_err(|_| malformed("a value has a negative length"))?,
        };
        let range = bytes.len()..bytes.len() + length;
        if range.end > limit {
            let message = format!("row {} is longer than {} MB", self.rows, ROW_BYTES >> 20);
            return Err(Error::new(SqlState::TooLarge, message));
        }
        let read = self.input.by_ref().take(length as u64).read_to_end(bytes);
        if read.is_ok_and(|read| read == length) { Ok(Some(range)) } else { Err(cut_short()) }
    }

    fn is_exhausted(&mut self) -> bool {
        self.input.fill_buf().is_ok_and(<[u8]>::is_empty)
    }

    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes).map(|()| bytes).map_err(|_| cut_short())
    }
}

fn cut_short() -> Error {
    malformed("the data breaks off")
}

fn malformed(message: impl std::fmt::Display) -> Error {
    Error::new(SqlState::BadFile, message)
        .with_hint("check that it was written with FORMAT binary, for these columns")
}

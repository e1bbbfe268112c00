//! Stored values, collected into the arrays of one batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use rusqlite::types::ValueRef;

use crate::handle::Handle;
use crate::value::Decoder;
use crate::{Column, Error, Result, ScanField, Table};

/// A batch ends early once its text and bytes reach this size.
pub(crate) const BATCH_BYTES: usize = 32 << 20;

/// The rows read so far.
pub(crate) struct Batch<'a> {
    table: &'a Table,
    fields: &'a [ScanField],
    max_rows: usize,
    bytes: usize,
    rows: usize,
    /// If they are among the fields.
    handles: Option<Vec<Handle>>,
    /// For each field that is a column, its index, its definition and its values.
    columns: Vec<(usize, &'a Column, Decoder<'a>)>,
    /// For each row, its first column that does not fit, if that is among the fields.
    misfits: Option<Vec<Option<&'a str>>>,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(table: &'a Table, fields: &'a [ScanField], max_rows: usize) -> Self {
        let columns = fields.iter().filter_map(|field| match field {
            ScanField::Column(index) => Some((*index, table.columns.get(*index)?)),
            ScanField::Handle | ScanField::Misfit => None,
        });
        let columns = columns.map(|(index, column)| (index, column, Decoder::new(&column.ty))).collect();
        let misfits = fields.contains(&ScanField::Misfit).then(Vec::new);
        let handles = fields.contains(&ScanField::Handle).then(Vec::new);
        Self { table, fields, max_rows, bytes: 0, rows: 0, handles, columns, misfits }
    }

    /// The columns that are collected.
    pub(crate) fn columns(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().map(|(_, column, _)| *column)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.rows >= self.max_rows || self.bytes >= BATCH_BYTES
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rows == 0
    }

    /// The size of its text and bytes.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds a row. `value` is given a column's position among [`Self::columns`], and its index in the table.
    #[inline]
    pub(crate) fn push<'v, E: Into<Error>>(
        &mut self,
        handle: impl FnOnce() -> Result<Handle>,
        value: impl Fn(usize, usize) -> Result<ValueRef<'v>, E>,
    ) -> Result<()> {
        self.rows += 1;
        if let Some(handles) = &mut self.handles {
            handles.push(handle()?);
        }
        let mut misfit = None;
        for (position, (index, column, values)) in self.columns.iter_mut().enumerate() {
            // Taken apart where it lies: moving a value that was just written stalls the processor.
            let fits = match value(position, *index) {
                Ok(ValueRef::Integer(number)) => values.push_integer(number),
                Ok(ValueRef::Real(number)) => values.push(ValueRef::Real(number)),
                Ok(ValueRef::Null) => values.push(ValueRef::Null),
                Ok(ValueRef::Text(bytes)) => {
                    self.bytes += bytes.len();
                    values.push(ValueRef::Text(bytes))
                }
                Ok(ValueRef::Blob(bytes)) => {
                    self.bytes += bytes.len();
                    // A column without a type reads as text, whatever it holds.
                    match column.is_untyped() && str::from_utf8(bytes).is_err() {
                        true => values.push(format!("\\x{}", hex::encode(bytes)).as_str().into()),
                        false => values.push(ValueRef::Blob(bytes)),
                    }
                }
                Err(error) => return Err(error.into()),
            };
            if !fits {
                misfit.get_or_insert(column.name.as_str());
            }
        }
        match (&mut self.misfits, misfit) {
            (Some(misfits), _) => misfits.push(misfit),
            (None, Some(column)) => return Err(Error::Misfit(column.into())),
            (None, None) => {}
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<(usize, Vec<ArrayRef>)> {
        let mut columns = self.columns.into_iter();
        let arrays = self.fields.iter().map(|field| match field {
            ScanField::Column(_) => columns.next().ok_or(Error::Damaged)?.2.finish(),
            ScanField::Handle => Ok(Handle::to_array(self.table, self.handles.iter().flatten().map(Some))),
            ScanField::Misfit => {
                Ok(Arc::new(StringArray::from_iter(self.misfits.iter().flatten())) as ArrayRef)
            }
        });
        Ok((self.rows, arrays.collect::<Result<_>>()?))
    }
}

//! Rows on their way into a table.

use std::collections::HashSet;

use cordon_store::Values;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use datafusion::arrow::compute::filter;
use datafusion::common::ScalarValue;

use crate::{Error, Result};

/// New values, in the types of their columns, for new rows or for rows that exist.
#[derive(Clone, Debug)]
pub(super) struct Rows {
    pub(super) values: Values,
    /// The rows that they are for, if those exist.
    pub(super) handles: Option<ArrayRef>,
    /// The line of its file that each came from, if they came from one.
    pub(super) lines: Vec<u64>,
}

impl Rows {
    pub(super) fn column(&self, index: usize) -> Option<&ArrayRef> {
        self.values.columns.iter().find(|(given, _)| *given == index).map(|(_, values)| values)
    }

    pub(super) fn memory_size(&self) -> usize {
        let arrays = self.values.columns.iter().map(|(_, values)| values).chain(&self.handles);
        arrays.map(|array| array.to_data().get_slice_memory_size().unwrap_or_default()).sum()
    }

    pub(super) fn filter(&self, keep: &BooleanArray) -> Result<Self> {
        let columns = self.values.columns.iter().map(|(index, values)| Ok((*index, filter(values, keep)?)));
        Ok(Self {
            values: Values { rows: keep.true_count(), columns: columns.collect::<Result<_>>()? },
            handles: self.handles.as_ref().map(|handles| filter(handles, keep)).transpose()?,
            lines: self
                .lines
                .iter()
                .zip(keep.values())
                .filter(|(_, keep)| *keep)
                .map(|(line, _)| *line)
                .collect(),
        })
    }

    /// `error` with the line that `row` came from.
    pub(super) fn blame(&self, row: usize, error: Error) -> Error {
        let Some(line) = self.lines.get(row) else { return error };
        error.within(format_args!("line {line}"))
    }
}

/// The rows that a statement has met so far.
#[derive(Default)]
pub(super) struct Seen(HashSet<ScalarValue>);

impl Seen {
    pub(super) const BYTES_PER_ROW: usize = 2 * size_of::<ScalarValue>();

    /// Adds `handles`, and tells for each whether it is new.
    pub(super) fn add(&mut self, handles: &dyn Array) -> Result<BooleanArray> {
        (0..handles.len())
            .map(|row| Ok(Some(self.0.insert(ScalarValue::try_from_array(handles, row)?))))
            .collect()
    }
}

/// The first row for which a CHECK fails. NULL passes.
pub(in crate::statements) fn first_false(results: &dyn Array) -> Option<usize> {
    results.as_boolean_opt()?.iter().position(|passes| passes == Some(false))
}

//! Rows as bytes that are equal just when SQL would call the rows equal.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use arrow::row::{RowConverter, Rows, SortField};

use crate::Result;

/// Roughly what a hash table spends on a key, beside its bytes.
pub(crate) const ENTRY_BYTES: usize = 80;

pub(crate) struct Keys {
    rows: Rows,
    nulls: Option<NullBuffer>,
}

impl Keys {
    pub(crate) fn of(columns: &[ArrayRef]) -> Result<Self> {
        let columns = columns.iter().map(canonical).collect::<Result<Vec<_>>>()?;
        let fields = columns.iter().map(|column| SortField::new(column.data_type().clone())).collect();
        let with_nulls = |nulls: Option<NullBuffer>, column: &ArrayRef| {
            NullBuffer::union(nulls.as_ref(), column.logical_nulls().as_ref())
        };
        let nulls = columns.iter().fold(None, with_nulls);
        Ok(Self { rows: RowConverter::new(fields)?.convert_columns(&columns)?, nulls })
    }

    /// Each row's key, or `None` if any of its columns is NULL.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Option<&[u8]>> {
        let is_whole = |row| self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        self.rows.iter().enumerate().map(move |(row, key)| is_whole(row).then(|| key.data()))
    }
}

/// The type of the values, whether or not they are in a dictionary.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        plain => plain,
    }
}

/// Floats have two zeros and many NaNs, whose bytes differ.
fn canonical(column: &ArrayRef) -> Result<ArrayRef> {
    if !value_type(column.data_type()).is_floating() {
        return Ok(column.clone());
    }
    let floats = cast(column, &DataType::Float64)?;
    let one_form = |value: f64| if value.is_nan() { f64::NAN } else { value + 0.0 };
    Ok(Arc::new(floats.as_primitive::<Float64Type>().unary::<_, Float64Type>(one_form)))
}

//! Small results that the engine makes itself, such as those of `SHOW`.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::ScalarValue;

use crate::{Parameter, Result};

pub(crate) const TEXT: DataType = DataType::Utf8;
pub(crate) const NUMBER: DataType = DataType::Int64;
pub(crate) const FLAG: DataType = DataType::Boolean;

/// Rows of `N` values.
pub(crate) struct Listing<const N: usize> {
    columns: [(&'static str, DataType); N],
    values: [Vec<ScalarValue>; N],
}

impl<const N: usize> Listing<N> {
    pub(crate) fn new(columns: [(&'static str, DataType); N]) -> Self {
        Self { columns, values: std::array::from_fn(|_| Vec::new()) }
    }

    pub(crate) fn push(&mut self, row: [Parameter; N]) {
        self.values.iter_mut().zip(row).for_each(|(column, value)| column.push(value.0));
    }

    pub(crate) fn finish(self) -> Result<RecordBatch> {
        let arrays = self.columns.iter().zip(self.values).map(|((_, ty), values)| {
            let values = values.iter().map(|value| value.cast_to(ty)).collect::<Result<Vec<_>, _>>()?;
            Ok(if values.is_empty() { new_empty_array(ty) } else { ScalarValue::iter_to_array(values)? })
        });
        let arrays = arrays.collect::<Result<_>>()?;
        let fields: Vec<_> = self.columns.into_iter().map(|(name, ty)| Field::new(name, ty, true)).collect();
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    }
}
